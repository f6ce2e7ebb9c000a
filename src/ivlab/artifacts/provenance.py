"""Results with their provenance. docs/audit.md describes the format."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ivlab.artifacts.files import checksum, write_atomically
from ivlab.errors import FileError, NewerFormatError

if TYPE_CHECKING:
    import pyarrow as pa

FORMAT_VERSION = 1
METADATA_KEY = b"ivlab"
RESULTS = Path("results")
RECORDS = RESULTS / "provenance"
PACKAGES = ("ivlab", "numpy", "scipy", "pandas", "pyarrow", "highspy", "numba", "matplotlib")
RECORD_KEYS = {"rule", "modules", "code_digest", "settings", "arguments", "inputs", "sha256"}
REMEDY = "Delete it and run the same command again."

Provenance = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in PACKAGES}}


def record_path(path: Path) -> Path:
    """Where the provenance and checksum of a file under results/ are kept."""
    return RECORDS / f"{path.relative_to(RESULTS)}.json"


def parsed(text: bytes, path: Path) -> Provenance:
    try:
        provenance = json.loads(text)
        newer = provenance["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise FileError(f"The provenance of {path} is damaged. {REMEDY}") from None
    if newer:
        raise NewerFormatError(
            f"{path} has format version {provenance['format_version']}, and this ivlab reads up to "
            f"version {FORMAT_VERSION}. Upgrade ivlab to open it."
        )
    return provenance


def read_record(path: Path) -> Provenance | None:
    if not path.is_relative_to(RESULTS) or not record_path(path).is_file():
        return None
    record = parsed(record_path(path).read_bytes(), path)
    if not set(record) >= RECORD_KEYS:
        raise FileError(f"The provenance of {path} is damaged. {REMEDY}")
    return record


def recorded_files() -> list[Path]:
    """Every result that was ever written here, whether or not it still exists."""
    records = set(RECORDS.rglob("*.*.json"))
    return sorted(RESULTS / record.relative_to(RECORDS).with_suffix("") for record in records)


def verified_checksum(path: Path) -> str:
    """A file's checksum, which must be the recorded one if it is a result."""
    actual, record = checksum(path), read_record(path)
    if record and record["sha256"] != actual:
        raise FileError(f"{path} is damaged: it is not the file that its rule wrote. {REMEDY}")
    return actual


def save(path: Path, content: bytes | memoryview, provenance: Provenance) -> None:
    record = {**provenance, "sha256": hashlib.sha256(content).hexdigest()}
    # The record goes first: a file that exists then always has its own.
    write_atomically(record_path(path), json.dumps(record, indent=1).encode())
    write_atomically(path, content)


def save_table(path: Path, table: "pa.Table", provenance: Provenance) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # Trying a dictionary on estimates is most of the time of writing them, and never pays.
    repeated = [
        field.name
        for field in table.schema
        if pa.types.is_dictionary(field.type) or field.type in (pa.string(), pa.large_string())
    ]
    sink = pa.BufferOutputStream()
    table = table.replace_schema_metadata({METADATA_KEY: json.dumps(provenance)})
    pq.write_table(table, sink, compression="zstd", use_dictionary=repeated)
    save(path, memoryview(sink.getvalue()), provenance)


def load_table(path: Path, columns: list[str] | None = None) -> tuple["pa.Table", Provenance]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            provenance = parsed((file.schema_arrow.metadata or {}).get(METADATA_KEY, b""), path)
            return file.read(columns, use_threads=False), provenance
    except FileNotFoundError:
        raise FileError(f"{path} does not exist. Run the workflow to make it.") from None
    except (pa.ArrowException, OSError):
        raise FileError(f"{path} is damaged: it is not a whole Parquet file. {REMEDY}") from None
