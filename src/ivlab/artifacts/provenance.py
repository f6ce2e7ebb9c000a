"""Results with their provenance. docs/audit.md describes the format.

A result is a file under results/. Its provenance says which rule, code, settings and inputs made
it. Its record is that provenance with the file's own SHA-256, kept as JSON under
results/provenance/. A Parquet table also carries its provenance in its metadata, so that a copy
of the file alone still says where it came from.
"""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivlab import __version__
from ivlab.artifacts.files import checksum, write_atomically
from ivlab.errors import FileError, NewerFormatError

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
METADATA_KEY = b"ivlab"
RESULTS = Path("results")
RECORDS = RESULTS / "provenance"
PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "highspy",
    "numba",
    "matplotlib",
    "cvxpy",
    "formulaic",
)
RECORD_KEYS = {"rule", "modules", "code_digest", "settings", "arguments", "inputs", "sha256"}
REMEDY = "Delete it and run the same command again."

Provenance = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    """The installed versions of Python and of the packages on which results depend."""
    packages = {name: version(name) for name in PACKAGES}

    # A clone runs its own code, so the metadata of an installed ivlab may be another copy's.
    return {"python": platform.python_version(), "ivlab": __version__, **packages}


def record_path(path: Path) -> Path:
    """Where the record of a file under results/ is kept."""
    return RECORDS / f"{path.relative_to(RESULTS)}.json"


def _damaged_provenance(path: Path) -> FileError:
    return FileError(f"The provenance of {path} is damaged. {REMEDY}")


def parse_versioned_json(text: bytes, path: Path) -> Provenance:
    """Parse JSON that has a `format_version`. Errors name `path` as the file it describes.

    Raises:
        NewerFormatError: If a later release wrote it in a format that this one does not know.
        FileError: If it is not such JSON.
    """
    try:
        provenance = json.loads(text)
        is_newer = provenance["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise _damaged_provenance(path) from None

    if is_newer:
        raise NewerFormatError(
            f"{path} has format version {provenance['format_version']}, and this ivlab reads up to "
            f"version {FORMAT_VERSION}. Upgrade ivlab to open it."
        )
    return provenance


def read_record(path: Path) -> Provenance | None:
    """The record of a result, or None if the file has none or is not under results/."""
    if not path.is_relative_to(RESULTS) or not record_path(path).is_file():
        return None

    record = parse_versioned_json(record_path(path).read_bytes(), path)
    if not RECORD_KEYS.issubset(record):
        raise _damaged_provenance(path)
    return record


def recorded_files() -> list[Path]:
    """Every result that was ever written here, whether or not it still exists."""
    # A record has two suffixes, as in table1.parquet.json. The run's own JSON files have one.
    records = set(RECORDS.rglob("*.*.json"))
    return sorted(RESULTS / record.relative_to(RECORDS).with_suffix("") for record in records)


def verified_checksum(path: Path) -> str:
    """A file's checksum, which must be the recorded one if it is a result."""
    actual = checksum(path)
    record = read_record(path)
    if record and record["sha256"] != actual:
        raise FileError(f"{path} is damaged: it is not the file that its rule wrote. {REMEDY}")
    return actual


def save(path: Path, content: bytes | memoryview, provenance: Provenance) -> None:
    """Write a result and its record."""
    record = {**provenance, "sha256": hashlib.sha256(content).hexdigest()}

    # The record goes first: a file that exists then always has its own.
    write_atomically(record_path(path), json.dumps(record, indent=1).encode())
    write_atomically(path, content)


def save_table(path: Path, table: "pa.Table", provenance: Provenance) -> None:
    """Write a table as Parquet, with its provenance in the metadata, and write its record."""
    save(path, encode_table(table, provenance), provenance)


def encode_table(table: "pa.Table", provenance: Provenance) -> memoryview:
    """The bytes of a table's Parquet file."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Only labels are dictionary-encoded. Trying that on estimates is most of the time of writing
    # them, and never pays.
    label_columns = [
        field.name
        for field in table.schema
        if pa.types.is_dictionary(field.type) or field.type in (pa.string(), pa.large_string())
    ]
    table = table.replace_schema_metadata({METADATA_KEY: json.dumps(provenance)})

    buffer = pa.BufferOutputStream()
    pq.write_table(table, buffer, compression="zstd", use_dictionary=label_columns)
    return memoryview(buffer.getvalue())


def load_table(path: Path, columns: list[str] | None = None) -> tuple["pa.Table", Provenance]:
    """Read a table that `save_table` wrote, and the provenance in its metadata.

    Args:
        path: The Parquet file.
        columns: The columns to read, or None for all. An empty list reads only the provenance.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            metadata = file.schema_arrow.metadata or {}
            provenance = parse_versioned_json(metadata.get(METADATA_KEY, b""), path)
            return file.read(columns, use_threads=False), provenance
    except FileNotFoundError:
        raise FileError(f"{path} does not exist. Run the workflow to make it.") from None
    except (pa.ArrowException, OSError):
        raise FileError(f"{path} is damaged: it is not a whole Parquet file. {REMEDY}") from None
