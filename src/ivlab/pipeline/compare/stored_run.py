"""A run's results in any folder, and what their records say that each was made from.

The folder may come from any release, and may lack some results or all of its records.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ivlab.artifacts.provenance import (
    METADATA_KEY,
    RECORDS,
    RESULTS,
    Provenance,
    parse_versioned_json,
    record_path,
)
from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.audit.status import current_checksum
from ivlab.pipeline.config.paths import ChunkPath

DRAW_SETTINGS = ("seed", "replications", "bootstrap", "splits")
IDLE_SETTINGS = ("chunk_size", "run", "index", "sources")  # no table's values depend on these

# Records have a user's simulation under derived keys, such as "simulation.NAME.summary.grid".
DERIVED_PREFIX = re.compile(r"^simulation\.([^.]+)\.(?:summary\.|scoring\.)?")


@dataclass
class Origin:
    """All that some results rest on, back to the data and the random streams.

    Attributes:
        draws: The settings that say only which random draws are made, and how many.
        settings: The other settings that can affect a value. Both go by dotted key.
        code: The digest of each rule's code.
        data: The SHA-256 of each input that is not a result.
        versions: Those of Python and of each package. Results made at other times may have several.
    """

    draws: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    code: dict[str, str | None] = field(default_factory=dict)
    data: dict[str, str] = field(default_factory=dict)
    versions: dict[str, set[str]] = field(default_factory=dict)

    @property
    def is_simulation(self) -> bool:
        """Whether the results rest on Monte Carlo replications."""
        return any(key.endswith(".replications") for key in self.draws)

    @property
    def scope(self) -> dict[str, Any]:
        """The cells that are simulated, and the estimators' keys without their values."""
        grids = {key: value for key, value in self.settings.items() if ".grid" in key}
        estimators = {key: None for key in self.settings if ".estimators." in key}
        return grids | estimators

    def add_settings(self, settings: Mapping[str, Any]) -> None:
        """Sort a record's settings into `draws` and `settings`, under the config's own keys."""
        for recorded_key, value in dotted_items(settings):
            key = DERIVED_PREFIX.sub(r"simulations.\1.", recorded_key).replace(".spec.", ".")
            parts = key.split(".")
            if parts[0] in IDLE_SETTINGS or parts[-1] in IDLE_SETTINGS:
                continue

            # In these sections, a name such as "bootstrap" means something else.
            is_free_name = ".published." in key or ".grid." in key
            if parts[-1] in DRAW_SETTINGS and not is_free_name:
                self.draws[key] = value
            else:
                self.settings[key] = value


def changed_keys(a: Mapping[str, Any], b: Mapping[str, Any]) -> list[str]:
    """The keys that both have, with other values."""
    return [key for key in a if key in b and a[key] != b[key]]


def dotted_items(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested settings: {"a": {"b": 1}} gives ("a.b", 1)."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _code_label(path: Path, record: Provenance) -> str:
    """A name for the code that made a result. Each of a user's estimators has code of its own."""
    chunk = ChunkPath.parse(path)
    folder = chunk.folder / chunk.estimator if chunk else path.parent
    return f"{folder}/, rule {record.get('rule')}"


def _replication_counts(paths: Iterable[Path]) -> dict[str, int]:
    """How many replications each simulation has, going by the names of its chunks."""
    counts: dict[str, int] = {}
    for path in paths:
        chunk = ChunkPath.parse(path)
        stop = path.stem.partition("-")[2]
        if chunk and stop.isdigit():
            key = f"{chunk.key}.replications"
            counts[key] = max(counts.get(key, 0), int(stop))
    return counts


class StoredRun:
    """A folder of results. Methods take paths as the records give them, starting with results/.

    Attributes:
        directory: Where that results/ really is.
        files: Every result in it.
    """

    def __init__(self, folder: Path) -> None:
        """`folder` holds a results/, or is itself one under any name."""
        is_results = (folder / RECORDS.name).is_dir() and not (folder / RECORDS).is_dir()
        self.directory = folder if is_results else folder / RESULTS
        if not self.directory.is_dir():
            advice = "Unpack it first." if folder.suffix == ".zip" else "Give a run's folder."
            raise FileError(f"There is no {RESULTS}/ in {folder}. {advice}")

        self.files: set[Path] = set()
        for file in self.directory.rglob("*"):
            path = RESULTS / file.relative_to(self.directory)
            if (
                file.is_file()
                and not path.is_relative_to(RECORDS)
                and not path.name.startswith(".")
            ):
                self.files.add(path)
        self.files.discard(RESULTS / "README.md")

        self._records: dict[Path, Provenance] = {}

    @cached_property
    def results(self) -> dict[Path, list[Path]]:
        """The files of each result: a simulation's chunks under their folder, or one file alone.

        Where a summary names its chunks, any others are an older run's, and are left out.
        """
        results = {}
        chunks_by_folder: dict[Path, list[Path]] = {}
        used: set[Path] = set()
        for path in sorted(self.files):
            chunk = ChunkPath.parse(path)
            if chunk:
                chunks_by_folder.setdefault(chunk.folder, []).append(path)
            else:
                results[path] = [path]
                used.update(self.inputs(path))

        for folder, chunks in chunks_by_folder.items():
            results[folder] = [path for path in chunks if path in used] or chunks
        return results

    def _on_disk(self, path: Path) -> Path:
        return self.directory / path.relative_to(RESULTS)

    def checksum(self, path: Path) -> str | None:
        """The file's SHA-256, or None if it is absent."""
        return current_checksum(self._on_disk(path))

    def is_altered(self, path: Path) -> bool:
        """Whether the file has a recorded checksum, and does not match it."""
        return self.record(path).get("sha256") not in (None, self.checksum(path))

    def record(self, path: Path) -> Provenance:
        """From provenance/, or else from the table itself. Empty if it is absent or damaged."""
        if path not in self._records:
            try:
                self._records[path] = self._read_record(path)
            except NewerFormatError:
                raise
            except (FileError, OSError, pa.ArrowException):
                self._records[path] = {}
        return self._records[path]

    def _read_record(self, path: Path) -> Provenance:
        file = self._on_disk(path)
        record_file = self._on_disk(record_path(path))
        if record_file.is_file():
            return parse_versioned_json(record_file.read_bytes(), file)

        metadata = pq.read_schema(file).metadata or {}
        return parse_versioned_json(metadata.get(METADATA_KEY, b""), file)

    def inputs(self, path: Path) -> list[Path]:
        """The results from which this one was made."""
        inputs = [Path(name) for name in self.record(path).get("inputs", [])]
        return [source for source in inputs if source.is_relative_to(RESULTS)]

    def columns(self, path: Path) -> list[str]:
        """The names of a table's columns, or none if it cannot be read."""
        try:
            return pq.read_schema(self._on_disk(path)).names
        except (pa.ArrowException, OSError):
            return []

    def read(self, path: Path) -> pd.DataFrame:
        """A Parquet table, with or without provenance."""
        try:
            with pq.ParquetFile(self._on_disk(path)) as file:
                table = file.read(use_threads=False)
        except (pa.ArrowException, OSError):
            raise FileError(f"{self._on_disk(path)} is not a whole Parquet file") from None
        return table.to_pandas(use_threads=False).reset_index(drop=True)

    def _with_ancestors(self, paths: Iterable[Path]) -> list[Path]:
        """Some results and all those from which they were made, each once."""
        seen = set(paths)
        pending = sorted(seen)
        lineage = []
        while pending:
            path = pending.pop()
            lineage.append(path)
            for source in self.inputs(path):
                if source not in seen:
                    seen.add(source)
                    pending.append(source)
        return lineage

    def origin(self, paths: Iterable[Path]) -> Origin:
        """Merge the records of some results and of all that they were made from."""
        lineage = self._with_ancestors(paths)

        # A chunk's record has no total number of replications. Any record that has one overrides.
        origin = Origin(draws=_replication_counts(lineage))
        for path in lineage:
            record = self.record(path)
            if not record:
                continue

            origin.add_settings(record.get("settings", {}))
            origin.code[_code_label(path, record)] = record.get("code_digest")
            for package, version in record.get("versions", {}).items():
                origin.versions.setdefault(package, set()).add(version)
            for name, sha256 in record.get("inputs", {}).items():
                if not Path(name).is_relative_to(RESULTS):
                    origin.data[name] = sha256
        return origin
