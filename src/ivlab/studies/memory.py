"""How much memory a study's jobs ask for. Snakemake imports this at every start: keep it light."""

from pathlib import Path
from typing import Any

FLOOR_MB = 1000
# Per byte of the file. A packed or columnar file is several times smaller than its table.
TEXT_FACTOR, PACKED_FACTOR = 8, 40
UNPACKED = (".csv", ".tsv", ".txt", ".dta", ".sav", ".sas7bdat", ".xpt")
BYTES_PER_ROW, BYTES_PER_CELL = 3000, 150
MAX_DUMMIES = 200  # a study refuses more
MAX_DUMMY_CELLS = 5 * 10**7  # so does a formula


def _asked(size: float, attempt: int) -> int:
    """Each retry doubles it."""
    return (FLOOR_MB + int(size / 1e6)) * 2 ** (attempt - 1)


def for_reading(wildcards: Any, input: Any, attempt: int) -> int:
    path = Path(input.file)
    factor = TEXT_FACTOR if path.suffix.lower() in UNPACKED else PACKED_FACTOR
    return _asked(factor * path.stat().st_size if path.is_file() else 0, attempt)


def _dummies(path: str, study: dict[str, Any]) -> int:
    """Only the treatment-effect bounds, for a binary x, build dummies in full."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        if len(file.read([study["x"]]).column(0).unique()) != 2:
            return 0
        absorbed = [absorb] if isinstance(absorb := study.get("absorb", []), str) else absorb
        names = [
            field.name
            for field in file.schema_arrow
            if field.name in absorbed
            or (pa.types.is_dictionary(field.type) and field.name != study.get("clusters"))
        ]
        return min(sum(len(column.unique()) for column in file.read(names).columns), MAX_DUMMIES)


def for_estimating(studies: dict[str, Any], wildcards: Any, input: Any, attempt: int) -> int:
    """By rows and columns, since a file of dummies packs to almost nothing."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        shape, dummies = pq.read_metadata(input.data), _dummies(input.data, studies[wildcards.name])
    except (OSError, LookupError, pa.ArrowException):  # Snakemake asks again once the file is made
        return _asked(0, attempt)
    cells = shape.num_rows * shape.num_columns + min(shape.num_rows * dummies, MAX_DUMMY_CELLS)
    return _asked(BYTES_PER_ROW * shape.num_rows + BYTES_PER_CELL * cells, attempt)
