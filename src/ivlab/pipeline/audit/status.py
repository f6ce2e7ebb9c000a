"""The one owner of the question "is this result current?". A run and `ivlab audit` both ask it.

Every result has a record in results/provenance/, which its job wrote: the result's checksum, and
the settings, code and inputs from which it was made. The audit holds each of these against the
folder as it is now. Only content counts, never a clock time, and none of the user's code is run.

A file gets the first status that applies:

    unrecorded   It exists, but no rule is known to have written it.
    altered      It is not the file that its record describes.
    unused       No run under its owner's config would make it.
    missing      It was written and is gone.
    stale        Its settings, code, rule or inputs have changed, or one of its inputs is stale.
    withheld     It is current, but an archive left it out. A run that needs it makes it again.
    ok           It is current.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ivlab.artifacts.files import checksum
from ivlab.artifacts.project import locate, setting
from ivlab.artifacts.provenance import RECORDS, RESULTS, Provenance, read_record, recorded_files
from ivlab.datasets.download import sources
from ivlab.datasets.steps import recorded_status, status_file
from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.audit.code_digest import code_digest
from ivlab.pipeline.audit.rules import Rules
from ivlab.pipeline.audit.withheld import Withheld
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import BY_NAME, ChunkPath, is_chunk, owner_of
from ivlab.pipeline.config.run import Config, chunk_files
from ivlab.simulations.users_files import new_files

# A run mends these faults. An unrecorded file is for its owner to move away.
MENDABLE_FAULTS = ("altered", "missing", "stale")
FAULTS = (*MENDABLE_FAULTS, "unrecorded")
CURRENT = ("ok", "withheld")


@dataclass(frozen=True)
class FileStatus:
    """What the audit says of one file: one of the statuses above, and a reason if it needs one."""

    status: str
    reason: str = ""

    def about(self, path: Path) -> str:
        """A line such as "stale: results/a.parquet (its code has changed)"."""
        if self.reason:
            return f"{self.status}: {path} ({self.reason})"
        return f"{self.status}: {path}"


class Audit:
    """An audit of results/ in the current folder. Each file is judged once, and then remembered.

    Args:
        folder: The commands whose settings the results should have been made with.
        plan: Given by a run alone. For each file that the run's targets need, it has the part of
            the record that its rule would write now.
        rules: What today's rules say of the results, if there is no plan to tell that.
            `replanning.full_audit` finds it out.
    """

    def __init__(
        self,
        folder: Folder,
        plan: Mapping[Path, Provenance] | None = None,
        rules: Rules | None = None,
    ) -> None:
        self.folder = folder
        self.plan = plan or {}
        self.rules = rules or Rules(self.plan)

        self.withheld = Withheld.read()
        if self.plan:
            # A run reads its inputs where its config says, wherever an archive has put them.
            self.withheld = Withheld(self.withheld.files)

        self._findings: dict[Path, FileStatus] = {}
        self._wanted_chunks_by_folder: dict[Path, set[Path]] = {}
        self._new_files_by_listing: dict[str, list[str]] = {}

        # The name of each data set, by the file that records whether it could be downloaded.
        self._sources = {Path(status_file(name)): name for name in sources()}

    def finding(self, path: Path) -> FileStatus:
        """The status of one file, which may depend on those of its inputs."""
        if path not in self._findings:
            # This stands only while the file's inputs are judged, and ends a cycle among them.
            self._findings[path] = FileStatus("altered", "its record lists it among its own inputs")
            self._findings[path] = self._judge(path)

        return self._findings[path]

    def everything(self) -> dict[Path, FileStatus]:
        """The status of every result that is here, and of those that should be."""
        present = {path for path in RESULTS.rglob("*") if _is_result(path)}

        findings = {}
        for path in sorted(present | set(recorded_files())):
            finding = self.finding(path)
            if path in present or finding.status != "unused":
                findings[path] = finding

        return findings

    def modules(self, record: Provenance) -> list[str]:
        """The code that a record names, with a user's files where an archive has put them."""
        modules = []
        for name in record["modules"]:
            file, colon, function = name.rpartition(":")
            modules.append(self.withheld.moved.get(file, file) + colon + function)

        return modules

    def input_checksum(self, name: str) -> str | None:
        """The checksum of an input as it is now or, if an archive withheld it, as it was then."""
        return current_checksum(self.withheld.place(name)) or self.withheld.files.get(name)

    def _config_of(self, path: Path) -> Config:
        return self.folder.config_of(owner_of(path))

    def _judge(self, path: Path) -> FileStatus:
        actual_checksum = current_checksum(path)
        exists = actual_checksum is not None

        try:
            record = read_record(path)
        except NewerFormatError:
            raise
        except FileError:
            if exists:
                return FileStatus("altered", "its record is damaged")
            return FileStatus("unused")

        if record is None and self.folder.is_made_by_the_user(path):
            return FileStatus("unused", "a rule of your own makes it")
        if record is None:
            return FileStatus("unrecorded" if exists else "missing")
        if exists and actual_checksum != record["sha256"]:
            return FileStatus("altered", "it is not the file that its rule wrote")

        return self._judge_by_record(path, record, exists)

    def _judge_by_record(self, path: Path, record: Provenance, exists: bool) -> FileStatus:
        """The status of a file that is either absent or just as its record describes it."""
        if path not in self.plan:
            reason = next(self._reasons_for_disuse(path, record), None)
            if reason:
                return FileStatus("unused", reason)

        is_withheld = self.withheld.files.get(path.as_posix()) == record["sha256"]
        if not exists and not is_withheld:
            return FileStatus("missing")

        reason = next(self._reasons_for_staleness(path, record), None)
        if reason:
            return FileStatus("stale", reason)

        return FileStatus("ok" if exists else "withheld")

    def _reasons_for_disuse(self, path: Path, record: Provenance) -> Iterator[str]:
        """Why no run under its owner's config would make the file."""
        owner = owner_of(path)
        if owner.section in BY_NAME and self.folder.run_of(owner) is None:
            yield f"the config has no {'.'.join(owner).rstrip('.')}"

        if path in self.rules.without_rule:
            yield "no rule makes it now"

        chunk = ChunkPath.parse(path)
        if chunk and chunk.is_papers and path not in self._wanted_chunks(chunk):
            yield "its replications are not asked for"

        for key in record["settings"]:
            if setting(self._config_of(path), key) is None:
                yield f"the config has no {key}"

        inputs = [locate(name) for name in record["inputs"]]
        data_sets = [self._sources[file] for file in inputs if file in self._sources]

        if record["rule"] == "tidy":
            for name in data_sets:
                if recorded_status(name).get("available") is False:
                    yield f"{name} could not be obtained"
        elif not data_sets:
            # A step that is told of the downloads makes do without them. Any other shares the fate
            # of its inputs.
            yield from self._reasons_of_unused_inputs(inputs)

    def _reasons_of_unused_inputs(self, inputs: list[Path]) -> Iterator[str]:
        for file in inputs:
            # A spare chunk does not make a summary unused: the summary is made again without it.
            if not file.is_relative_to(RESULTS) or is_chunk(file):
                continue

            finding = self.finding(file)
            if finding.status == "unused" and finding.reason:
                yield finding.reason

    def _reasons_for_staleness(self, path: Path, record: Provenance) -> Iterator[str]:
        """What has changed since the file was made. Callers stop at the first reason."""
        for key, value in record["settings"].items():
            # They are compared as text, since the order of a grid's keys is that of its cells.
            if json.dumps(setting(self._config_of(path), key)) != json.dumps(value):
                yield f"the setting {key} has changed"

        if code_digest(self.modules(record)) != record["code_digest"]:
            yield "its code has changed"

        if path in self._sources and self._raw_data_has_changed(self._sources[path]):
            yield "the data in data/raw/ has changed"

        yield from self._changed_inputs(record)

        for name in self._new_files(record):
            yield f"there is a new file among those that it read, {name}"

        if self.rules.have_changed_for(path, record):
            yield "its rule has changed"

    def _new_files(self, record: Provenance) -> list[str]:
        """The files that have appeared in the folders that a user's code listed."""
        listed = record.get("listed", {})

        # A simulation's chunks have listed the same folders, which are searched only once.
        key = json.dumps(listed)
        if key not in self._new_files_by_listing:
            self._new_files_by_listing[key] = new_files(listed)

        return self._new_files_by_listing[key]

    def _raw_data_has_changed(self, name: str) -> bool:
        """Whether a run would now read a data set from another file than the latest did."""
        file_then = recorded_status(name).get("file")
        local_copy = sources()[name].local_copy()
        if local_copy:
            return local_copy.as_posix() != file_then

        return file_then is not None and file_then not in self.withheld.absent()

    def _changed_inputs(self, record: Provenance) -> Iterator[str]:
        """The inputs that differ from the recorded ones, or are stale themselves."""
        chunks_read: dict[Path, list[ChunkPath]] = {}

        for name, recorded_checksum in record["inputs"].items():
            file = self.withheld.place(name)
            if self.input_checksum(name) != recorded_checksum:
                change = "has changed" if file.exists() else "is missing"
                yield f"its input {file} {change}"
            if file.is_relative_to(RESULTS) and self.finding(file).status == "stale":
                yield f"its input {file} is stale"

            chunk = ChunkPath.parse(file)
            if chunk and chunk.is_papers:
                chunks_read.setdefault(chunk.folder, []).append(chunk)

        # A paper's summary is not given the number of replications. It shows in the chunks alone.
        for chunks in chunks_read.values():
            if {chunk.path for chunk in chunks} != self._wanted_chunks(chunks[0]):
                yield f"the replications of {chunks[0].key} have changed"

    def _wanted_chunks(self, chunk: ChunkPath) -> set[Path]:
        """All the chunks that the config asks of the paper's simulation to which this belongs."""
        if chunk.folder not in self._wanted_chunks_by_folder:
            try:
                files = chunk_files(self._config_of(chunk.path), chunk.section, chunk.simulation)
            except KeyError:
                files = []
            self._wanted_chunks_by_folder[chunk.folder] = set(map(Path, files))

        return self._wanted_chunks_by_folder[chunk.folder]


def _is_result(path: Path) -> bool:
    """Whether a path under results/ is a file that some rule should have written."""
    is_bookkeeping = path.is_relative_to(RECORDS) or path == RESULTS / "README.md"
    return path.is_file() and not is_bookkeeping and not path.name.startswith(".")


def current_checksum(path: Path) -> str | None:
    """The SHA-256 of a file as it is now, or None if there is no such file."""
    if not path.is_file():
        return None

    stat = path.stat()
    return _cached_checksum(path, (stat.st_dev, stat.st_ino, stat.st_size, stat.st_ctime_ns))


@cache
def _cached_checksum(path: Path, stamp: tuple[int, ...]) -> str:
    """The stamp changes with any write, and only spares one process from reading a file twice."""
    return checksum(path)
