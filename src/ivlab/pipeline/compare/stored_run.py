"""A run's results in any folder, and what their records say that each was made from."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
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
    parsed,
    record_path,
)
from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.audit.status import chunk_folder, current_checksum, is_chunk

DRAW_SETTINGS = ("seed", "replications", "bootstrap", "splits")
IDLE_SETTINGS = ("chunk_size", "run", "index", "sources")  # no table's values depend on these
PARTS = re.compile(r"^simulation\.([^.]+)\.(?:summary\.|scoring\.)?")  # of a user's simulation


@dataclass
class Origin:
    """All that some results rest on, back to the data and the random streams.

    Attributes:
        draws: The settings that say only which random draws are made, and how many.
        code: The digest of each rule's code.
        data: The SHA-256 of each input that is not a result.
    """

    draws: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    code: dict[str, Any] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, Any] = field(default_factory=dict)

    @property
    def is_simulation(self) -> bool:
        return any(key.endswith(".replications") for key in self.draws)

    @property
    def scope(self) -> dict[str, Any]:
        """The cells and the estimators that are simulated."""
        grids = {key: value for key, value in self.settings.items() if ".grid" in key}
        return grids | {key: None for key in self.settings if ".estimators." in key}


def changed(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return [key for key in one if key in other and one[key] != other[key]]


def dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


class Stored:
    """Paths are as in the records: they start with results/."""

    def __init__(self, folder: Path) -> None:
        is_results = (folder / RECORDS.name).is_dir() and not (folder / RECORDS).is_dir()
        self.root = folder if is_results else folder / RESULTS
        if not self.root.is_dir():
            advice = "Unpack it first." if folder.suffix == ".zip" else "Give a run's folder."
            raise FileError(f"There is no {RESULTS}/ in {folder}. {advice}")
        inner = (path.relative_to(self.root) for path in self.root.rglob("*") if path.is_file())
        self.files = {
            RESULTS / path
            for path in inner
            if path.parts[0] != RECORDS.name and not path.name.startswith(".")
        } - {RESULTS / "README.md"}
        self._records: dict[Path, Provenance] = {}

    def place(self, path: Path) -> Path:
        return self.root / path.relative_to(RESULTS)

    def checksum(self, path: Path) -> str | None:
        return current_checksum(self.place(path))

    def is_altered(self, path: Path) -> bool:
        return self.record(path).get("sha256") not in (None, self.checksum(path))

    def record(self, path: Path) -> Provenance:
        """From provenance/, or else from the table itself. Empty if neither has one."""
        if path not in self._records:
            self._records[path], beside = {}, self.place(record_path(path))
            try:
                with suppress(OSError, pa.ArrowException):
                    if beside.is_file():
                        self._records[path] = parsed(beside.read_bytes(), self.place(path))
                    elif text := (pq.read_schema(self.place(path)).metadata or {}).get(
                        METADATA_KEY
                    ):
                        self._records[path] = parsed(text, self.place(path))
            except NewerFormatError:
                raise
            except FileError:
                pass
        return self._records[path]

    def inputs(self, path: Path) -> list[Path]:
        names = map(Path, self.record(path).get("inputs", []))
        return [name for name in names if name.is_relative_to(RESULTS)]

    def columns(self, path: Path) -> list[str]:
        try:
            return pq.read_schema(self.place(path)).names
        except (pa.ArrowException, OSError):
            return []

    def read(self, path: Path) -> pd.DataFrame:
        try:
            with pq.ParquetFile(self.place(path)) as file:
                table = file.read(use_threads=False)
        except (pa.ArrowException, OSError):
            raise FileError(f"{self.place(path)} is not a whole Parquet file") from None
        return table.to_pandas(use_threads=False).reset_index(drop=True)

    def chunks(self) -> dict[Path, list[Path]]:
        """By simulation. Where a summary names its chunks, the rest are an older run's."""
        used = {each for path in self.files if not is_chunk(path) for each in self.inputs(path)}
        found: dict[Path, list[Path]] = {}
        for path in sorted(filter(is_chunk, self.files)):
            found.setdefault(chunk_folder(path), []).append(path)
        return {name: [p for p in paths if p in used] or paths for name, paths in found.items()}

    def origin(self, paths: Iterable[Path]) -> Origin:
        origin, seen, counts = Origin(), set(paths), dict[str, int]()
        pending = sorted(seen)
        while pending:
            record = self.record(path := pending.pop())
            if is_chunk(path) and (stop := path.stem.partition("-")[2]).isdigit():
                key = f"{path.parts[1]}.{path.parts[3 if len(path.parts) == 5 else 2]}.replications"
                counts[key] = max(counts.get(key, 0), int(stop))
            for key, value in dotted(record.get("settings", {})):
                key = PARTS.sub(r"simulations.\1.", key).replace(".spec.", ".")
                first, last = key.partition(".")[0], key.rpartition(".")[2]
                if first not in IDLE_SETTINGS and last not in IDLE_SETTINGS:
                    is_draw = last in DRAW_SETTINGS and not re.search(r"\.(published|grid)\.", key)
                    (origin.draws if is_draw else origin.settings)[key] = value
            if record:
                folder = Path(*path.parent.parts[:5])  # for a user's chunk, its estimator's
                origin.code[f"{folder}/, rule {record.get('rule')}"] = record.get("code_digest")
            origin.versions |= record.get("versions", {})
            for name, digest in record.get("inputs", {}).items():
                if not Path(name).is_relative_to(RESULTS):
                    origin.data[name] = digest
                elif Path(name) not in seen:
                    seen.add(Path(name))
                    pending.append(Path(name))
        origin.draws = counts | origin.draws
        return origin
