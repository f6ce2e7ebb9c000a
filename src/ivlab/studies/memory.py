"""How much memory a study's jobs ask for. Snakemake imports this at every start: keep it light.

Snakemake passes each job's `wildcards`, `input` and `attempt` by those names. The attempt counts
from 1, and the answer is in megabytes.
"""

from pathlib import Path
from typing import Any

FLOOR_MB = 1000

# Reading takes so many bytes per byte of the file. A packed or columnar file is several times
# smaller than its table.
UNPACKED_FACTOR = 8
PACKED_FACTOR = 40
UNPACKED_SUFFIXES = (".csv", ".tsv", ".txt", ".dta", ".sav", ".sas7bdat", ".xpt")

# Estimating takes so many bytes for each row, and for each cell of the data and their dummies.
BYTES_PER_ROW = 3000
BYTES_PER_CELL = 150
MAX_DUMMIES = 200  # a study refuses more
MAX_DUMMY_CELLS = 5 * 10**7  # so does a formula


def _megabytes(n_bytes: float, attempt: int) -> int:
    """The floor plus these bytes, doubled for each retry."""
    return (FLOOR_MB + int(n_bytes / 1e6)) * 2 ** (attempt - 1)


def for_reading(wildcards: Any, input: Any, attempt: int) -> int:
    """For the tidy step, by the size of the user's file."""
    path = Path(input.file)
    if not path.is_file():
        return _megabytes(0, attempt)

    factor = UNPACKED_FACTOR if path.suffix.lower() in UNPACKED_SUFFIXES else PACKED_FACTOR
    return _megabytes(factor * path.stat().st_size, attempt)


def _n_dummies(path: str, study: dict[str, Any]) -> int:
    """How many dummies are built in full, which only the bounds for a binary x require."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    absorbed = study.get("absorb", [])
    if isinstance(absorbed, str):
        absorbed = [absorbed]

    with pq.ParquetFile(path) as file:
        x = file.read([study["x"]]).column(0)
        if len(x.unique()) != 2:
            return 0

        factors = []
        for field in file.schema_arrow:
            is_categorical = pa.types.is_dictionary(field.type)
            if field.name in absorbed or (is_categorical and field.name != study.get("clusters")):
                factors.append(field.name)
        n_levels = sum(len(column.unique()) for column in file.read(factors).columns)

    return min(n_levels, MAX_DUMMIES)


def _n_observations(path: str, study: dict[str, Any], n_rows: int) -> int:
    """How many rows the methods work on. Frequency weights repeat each row."""
    import pyarrow.parquet as pq

    if study.get("weights_type") != "frequency" or "weights" not in study:
        return n_rows

    with pq.ParquetFile(path) as file:
        counts = file.read([study["weights"]]).column(0)
    return int(counts.to_numpy().sum(dtype=float))


def for_estimating(studies: dict[str, Any], wildcards: Any, input: Any, attempt: int) -> int:
    """For the steps that read the tidy data, given the config's `studies`.

    It goes by rows and columns and not by the file's size, since dummies pack to almost nothing.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(input.data)
        n_dummies = _n_dummies(input.data, studies[wildcards.name])
        n_rows = _n_observations(input.data, studies[wildcards.name], metadata.num_rows)
    except (OSError, LookupError, pa.ArrowException):  # Snakemake asks again once the file is made
        return _megabytes(0, attempt)

    n_cells = n_rows * metadata.num_columns + min(n_rows * n_dummies, MAX_DUMMY_CELLS)
    return _megabytes(BYTES_PER_ROW * n_rows + BYTES_PER_CELL * n_cells, attempt)
