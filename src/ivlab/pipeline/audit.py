"""Whether each result is still what its recorded inputs, code and settings would give."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ivlab.artifacts.files import checksum
from ivlab.artifacts.project import locate, setting
from ivlab.artifacts.provenance import RECORDS, RESULTS, Provenance, read_record, recorded_files
from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.config import Config, chunk_files, current_config
from ivlab.pipeline.digest import code_digest

REMEDIES = {
    "altered": "Delete what is altered, then run the workflow again.",
    "missing": "Run the workflow again to remake what is missing.",
    "stale": "Run the workflow again to update what is stale.",
    "unrecorded": "No rule is known to have written what is unrecorded. Move it out of results/.",
}


@dataclass(frozen=True)
class Finding:
    status: str
    reason: str = ""


def is_chunk(path: Path) -> bool:
    return len(path.parts) == 5 and path.parts[2] == "chunks" and path.parts[1] != "studies"


class Audit:
    """Of results/ in the current folder. Each file is read and judged once."""

    def __init__(self) -> None:
        if not RECORDS.is_dir():
            raise FileError("There are no results here. Run this in the folder that has results/.")
        self._checksums: dict[Path, str | None] = {}
        self._findings: dict[Path, Finding] = {}

    @cached_property
    def config(self) -> Config:
        return current_config()

    def checksum(self, path: Path) -> str | None:
        if path not in self._checksums:
            self._checksums[path] = checksum(path) if path.is_file() else None
        return self._checksums[path]

    def finding(self, path: Path) -> Finding:
        if path not in self._findings:
            self._findings[path] = Finding("altered", "its record lists it among its own inputs")
            self._findings[path] = self._judge(path)
        return self._findings[path]

    def _judge(self, path: Path) -> Finding:
        try:
            record = read_record(path)
        except NewerFormatError:
            raise
        except FileError as error:
            return Finding("altered", str(error))
        if self.checksum(path) is None:
            return Finding("missing")
        if record is None:
            return Finding("unrecorded")
        if self.checksum(path) != record["sha256"]:
            return Finding("altered", "it is not the file that its rule wrote")
        reason = next(self._changes(record), None)
        return Finding("stale", reason) if reason else Finding("ok")

    def _changes(self, record: Provenance) -> Iterator[str]:
        for key, value in record["settings"].items():
            try:
                if setting(self.config, key) != value:
                    yield f"the setting {key} has changed"
            except (KeyError, TypeError):
                yield f"the setting {key} is gone"
        if code_digest(record["modules"]) != record["code_digest"]:
            yield "its code has changed"
        inputs = {locate(name): digest for name, digest in record["inputs"].items()}
        for path, digest in inputs.items():
            if self.checksum(path) != digest:
                yield f"its input {path} {'has changed' if path.exists() else 'is missing'}"
            if path.is_relative_to(RESULTS) and self.finding(path).status == "stale":
                yield f"its input {path} is stale"
        for folder in {path.parent for path in inputs if is_chunk(path)}:
            if self._wanted(folder) != {path for path in inputs if path.parent == folder}:
                yield f"the replications of {folder.parts[1]}.{folder.name} have changed"

    def _wanted(self, folder: Path) -> set[Path]:
        try:
            return set(map(Path, chunk_files(self.config, folder.parts[1], folder.name)))
        except KeyError:
            return set()

    def everything(self) -> dict[Path, Finding]:
        """Chunks that the latest run does not need may be old or gone, but not altered."""
        present = {
            path
            for path in RESULTS.rglob("*")
            if path.is_file() and not path.is_relative_to(RECORDS) and not path.name.startswith(".")
        }
        findings = {}
        for path in sorted((present | set(recorded_files())) - {RESULTS / "README.md"}):
            finding = self.finding(path)
            spare = is_chunk(path) and path not in self._wanted(path.parent)
            if not (spare and finding.status in ("stale", "missing")):
                findings[path] = finding
        return findings
