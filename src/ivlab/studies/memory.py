"""How much memory a study's jobs ask for. Snakemake imports this at every start: keep it light."""

from pathlib import Path
from typing import Any

FLOOR_MB = 1000
# Per byte of the file. A packed or columnar file is several times smaller than its table.
TEXT_FACTOR, PACKED_FACTOR = 8, 40
UNPACKED = (".csv", ".tsv", ".txt", ".dta", ".sav", ".sas7bdat", ".xpt")
BYTES_PER_ROW, BYTES_PER_CELL = 3000, 100


def _asked(size: float, attempt: int) -> int:
    """Each retry doubles it."""
    return (FLOOR_MB + int(size / 1e6)) * 2 ** (attempt - 1)


def for_reading(wildcards: Any, input: Any, attempt: int) -> int:
    path = Path(input.file)
    factor = TEXT_FACTOR if path.suffix.lower() in UNPACKED else PACKED_FACTOR
    return _asked(factor * path.stat().st_size if path.is_file() else 0, attempt)


def for_estimating(wildcards: Any, input: Any, attempt: int) -> int:
    """By rows and columns, since a file of dummies packs to almost nothing."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        shape = pq.read_metadata(input.data)
    except (OSError, pa.ArrowException):  # Snakemake asks again once the file has been made
        return _asked(0, attempt)
    return _asked(shape.num_rows * (BYTES_PER_ROW + BYTES_PER_CELL * shape.num_columns), attempt)
