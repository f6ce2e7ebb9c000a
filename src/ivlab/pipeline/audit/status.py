"""The one owner of "is this result current?". The planner and `ivlab audit` both ask it.

Only content counts: of a result, of its inputs, of its code and of its settings.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ivlab.artifacts.files import checksum
from ivlab.artifacts.project import locate, setting
from ivlab.artifacts.provenance import RECORDS, RESULTS, Provenance, read_record, recorded_files
from ivlab.datasets.download import RAW, Source
from ivlab.datasets.steps import recorded_status, status_file
from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.audit.code_digest import code_digest
from ivlab.pipeline.audit.withheld import Withheld
from ivlab.pipeline.config.run import PAPERS, Config, Run, chunk_files, with_derived_settings

FAULTS = ("altered", "missing", "stale", "unrecorded")
TARGETS = ("all", *PAPERS, "studies", "simulations")
BY_NAME = ("studies", "simulations")  # folders of results/ with a folder per entry of the config


@dataclass(frozen=True)
class Finding:
    """`status` is "ok", one of the faults, "unused" (the config does not make it) or "withheld".

    What an archive withheld is current but absent: no fault, though a run that needs it makes it.
    """

    status: str
    reason: str = ""

    def about(self, path: Path) -> str:
        return f"{self.status}: {path}" + f" ({self.reason})" * bool(self.reason)


def _is_papers_chunk(path: Path) -> bool:
    """The config names these. A user's simulation uses whichever of its chunks are there."""
    return len(path.parts) == 5 and path.parts[2] == "chunks" and path.parts[1] not in BY_NAME


def is_chunk(path: Path) -> bool:
    users = len(path.parts) == 7 and path.parts[1:4:2] == ("simulations", "chunks")
    return users or _is_papers_chunk(path)


def chunk_folder(path: Path) -> Path:
    """The folder that holds all the chunks of this chunk's simulation."""
    return Path(*path.parts[:4])


@cache
def _checksum(path: Path, *stamp: int) -> str:
    """The stamp only spares one process from reading a file twice."""
    return checksum(path)


def current_checksum(path: Path) -> str | None:
    if not path.is_file():
        return None
    stat = path.stat()
    return _checksum(path, stat.st_dev, stat.st_ino, stat.st_size, stat.st_ctime_ns)


class Audit:
    """Of results/ in the current folder, against a config. Each file is judged once.

    A planner also knows the `plan`: by file, the part of its record that a rule would write now.
    """

    def __init__(self, config: Config, plan: Mapping[Path, Provenance] | None = None) -> None:
        self.config, self.plan = with_derived_settings(config), plan or {}
        # A run reads its inputs where its config says, wherever an archive has put them.
        self.withheld = Withheld(Withheld.read().files) if plan else Withheld.read()
        self._findings: dict[Path, Finding] = {}
        self._wanted = cache(self._wanted_chunks)
        self._sources = {Path(status_file(name)): name for name in self.config["sources"]}

    def finding(self, path: Path) -> Finding:
        if path not in self._findings:
            self._findings[path] = Finding("altered", "its record lists it among its own inputs")
            self._findings[path] = self._judge(path)
        return self._findings[path]

    def _judge(self, path: Path) -> Finding:
        actual = current_checksum(path)
        try:
            record = read_record(path)
        except NewerFormatError:
            raise
        except FileError:
            return Finding("altered", "its record is damaged") if actual else Finding("unused")
        if record is None:
            return Finding("unrecorded" if actual else "missing")
        if actual and actual != record["sha256"]:
            return Finding("altered", "it is not the file that its rule wrote")
        if path not in self.plan and (reason := next(self._disuse(path, record), None)):
            return Finding("unused", reason)
        if not actual and self.withheld.files.get(path.as_posix()) != record["sha256"]:
            return Finding("missing")
        reason = next(self._changes(path, record), None)
        return Finding("stale", reason) if reason else Finding("ok" if actual else "withheld")

    def modules(self, record: Provenance) -> list[str]:
        """A record's code, with a user's files where an archive has put them."""
        named = (name.rpartition(":") for name in record["modules"])
        return [self.withheld.moved.get(file, file) + colon + rest for file, colon, rest in named]

    def input_checksum(self, name: str) -> str | None:
        """Of an input as it is now or, if an archive withheld it, as it was then."""
        return current_checksum(self.withheld.place(name)) or self.withheld.files.get(name)

    def _disuse(self, path: Path, record: Provenance) -> Iterator[str]:
        """Why no run under this config would make the file."""
        if _is_papers_chunk(path) and path not in self._wanted(path.parent):
            yield "its replications are not asked for"
        for key in record["settings"]:
            if setting(self.config, key) is None:
                yield f"the config has no {key}"
        inputs = list(map(locate, record["inputs"]))
        downloads = [self._sources[each] for each in inputs if each in self._sources]
        if record["rule"] == "tidy":
            yield from (f"{name} could not be obtained" for name in downloads if self._lacks(name))
        elif not downloads:  # a step that is told of the downloads makes do without them
            for each in inputs:
                if each.is_relative_to(RESULTS) and not is_chunk(each):
                    finding = self.finding(each)
                    if finding.status == "unused" and finding.reason:
                        yield finding.reason

    def _lacks(self, name: str) -> bool:
        return recorded_status(name).get("available") is False

    def _changes(self, path: Path, record: Provenance) -> Iterator[str]:
        for key, value in record["settings"].items():
            # As text, since the order of a grid's keys is the order of its cells.
            if json.dumps(setting(self.config, key)) != json.dumps(value):
                yield f"the setting {key} has changed"
        if code_digest(self.modules(record)) != record["code_digest"]:
            yield "its code has changed"
        if name := self._sources.get(path):
            copy = Source(**self.config["sources"][name]).local_copy()
            used = recorded_status(name).get("file")
            if (copy and copy.as_posix()) != used and (copy or used not in self.withheld.absent()):
                yield "the data in data/raw/ has changed"
        inputs = {self.withheld.place(name): name for name in record["inputs"]}
        for each, name in inputs.items():
            if self.input_checksum(name) != record["inputs"][name]:
                yield f"its input {each} {'has changed' if each.exists() else 'is missing'}"
            if each.is_relative_to(RESULTS) and self.finding(each).status == "stale":
                yield f"its input {each} is stale"
        for folder in {each.parent for each in inputs if _is_papers_chunk(each)}:
            if self._wanted(folder) != {each for each in inputs if each.parent == folder}:
                yield f"the replications of {folder.parts[1]}.{folder.name} have changed"
        if planned := self.plan.get(path):
            undeclared = {name for name in record["inputs"] if name.startswith(f"{RAW}/")}
            undeclared |= set(record.get("opened", []))
            keys = planned.keys() - {"inputs"}
            then, now = (
                json.dumps([each.get(key) for key in keys], sort_keys=True)  # 1 is not 1.0
                for each in (record, planned)
            )
            if then != now or (set(record["inputs"]) ^ set(planned["inputs"])) - undeclared:
                yield "its rule has changed"

    def _wanted_chunks(self, folder: Path) -> set[Path]:
        try:
            return set(map(Path, chunk_files(self.config, folder.parts[1], folder.name)))
        except KeyError:
            return set()

    def everything(self) -> dict[Path, Finding]:
        """Every result that is here, and those that should be."""
        present = {
            path
            for path in RESULTS.rglob("*")
            if path.is_file() and not path.is_relative_to(RECORDS) and not path.name.startswith(".")
        }
        paths = sorted((present | set(recorded_files())) - {RESULTS / "README.md"})
        findings = {path: self.finding(path) for path in paths}
        return {path: f for path, f in findings.items() if path in present or f.status != "unused"}


def remedy(run: Run, findings: Mapping[Path, Finding]) -> str | None:
    """The command that mends what a run can mend, and does whatever the latest left undone."""
    targets = set() if run.finished else set(run.targets or ["all"])
    targets |= {target_of(path) for path, f in findings.items() if f.status in FAULTS[:3]}
    return run.command(fewest(targets)) if targets else None


def target_of(path: Path) -> str:
    """The named target that makes a result, or else the result itself."""
    folder = path.parts[1] if len(path.parts) > 2 else "all"
    return folder if folder in TARGETS else str(path)


def fewest(targets: set[str]) -> list[str]:
    return sorted(targets - set(TARGETS[1:]) if "all" in targets else targets)
