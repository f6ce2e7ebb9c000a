"""Noticing which files a user's code reads, so that a change to one makes the results stale.

Python tells the hooks of `sys.addaudithook` of each file that it opens, each folder that it lists
and each SQLite database that it connects to. `compiled_readers` adds Parquet and the like. What
another program opens is not seen: for that there are the key `depends`, and `recheck`.

A job's record gains two entries. `opened` names the inputs that were found in this way. `listed`
has each glob pattern with the files that it matched, so that the audit can notice a new one.
"""

import glob
import json
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import source_from_cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote, urlsplit

from ivlab.artifacts.files import checksum
from ivlab.artifacts.job import Job
from ivlab.artifacts.project import portable_name
from ivlab.simulations.compiled_readers import READ_EVENT, announce_reads
from ivlab.simulations.user_code import dependencies_of
from ivlab.simulations.users_files import (
    declared_paths,
    is_users_file,
    matching_files,
    whole_folder,
)
from ivlab.source_code.sources import is_library

EVENTS = {
    "open",
    READ_EVENT,
    "sqlite3.connect",
    "ctypes.dlopen",
    "glob.glob/2",
    "pathlib.Path.glob",
    "pathlib.Path.rglob",
    "os.listdir",
    "os.scandir",
}
# The functions of the standard library that list a whole folder on their caller's behalf.
LISTING_FUNCTIONS = ("iterdir", "walk", "_walk")


@contextmanager
def files_read(job: Job) -> Iterator[None]:
    """Add to the job's inputs what `depends` names, and the files that are read meanwhile.

    So a population read from a file counts, as does a module that is imported by name. Files that
    the code writes for itself do not, nor does the code that the digest already covers.
    Processes that are forked meanwhile are covered too.
    """
    code_files = dependencies_of(job.provenance["modules"]).code
    announce_reads()

    with tempfile.TemporaryFile("a+b", buffering=0) as journal:
        recorder = _Recorder(
            Path.cwd(), time.time(), {file.resolve() for file in code_files}, journal
        )
        for path in declared_paths(job.settings.get("depends", [])):
            recorder.declare(path)

        sys.addaudithook(recorder.on_audit_event)
        try:
            with chdir(recorder.working_folder):  # comes back here, wherever the user's code moves
                yield
        finally:
            recorder.is_active = False  # a hook cannot be removed

        inputs, listed = recorder.findings()

    record = job.provenance
    record["opened"] = sorted({*record.get("opened", []), *inputs})
    record["inputs"] |= inputs
    if listed:
        record["listed"] = record.get("listed", {}) | listed


@dataclass
class _Recorder:
    """Notes what is read, written and listed.

    Attributes:
        working_folder: Where the job runs.
        start_time: A file that has changed since then is taken for the job's own product.
        code_files: The files that the digest covers.
        journal: A line of JSON for each note. It is a file, so that a forked worker's notes reach
            the job even if that worker crashes.
        seen: The events so far. Each is looked at once.
        is_active: Whether to record at all.
    """

    working_folder: Path
    start_time: float
    code_files: set[Path]
    journal: IO[bytes]
    seen: set[tuple[str, ...]] = field(default_factory=set)
    is_active: bool = True

    def declare(self, path: Path) -> None:
        """Count a file, or all the files in a folder, whatever the code does with them."""
        path = _as_named(path)
        files = self._note_pattern(whole_folder(path)) if path.is_dir() else [path]
        for file in files:
            self._note("declared", str(file), checksum(file))

    def on_audit_event(self, event: str, details: tuple[Any, ...]) -> None:
        if event not in EVENTS or not self.is_active:
            return
        if isinstance(details[0], int):  # a descriptor, which has no name
            return

        key = (event, *map(str, details))
        if key in self.seen:
            return
        if event in ("os.listdir", "os.scandir") and not _is_listed_by_the_user(sys._getframe(1)):
            return
        self.seen.add(key)

        self.is_active = False  # or the hook would follow its own reading and listing
        try:
            with suppress(OSError, ValueError, TypeError):  # the call itself will say what is wrong
                self._record(event, details)
        finally:
            self.is_active = True

    def findings(self) -> tuple[dict[str, str], dict[str, list[str]]]:
        """The checksum of each input by its name, and the names that each pattern matched."""
        self.journal.seek(0)
        notes: dict[str, dict[str, Any]] = defaultdict(dict)
        for line in self.journal.read().splitlines():
            kind, name, value = json.loads(line)
            notes[kind].setdefault(name, value)

        written = {Path(name).resolve() for name in notes["wrote"]}
        # SQLite does not say whether a connection writes, but the file shows it.
        for path in map(Path, notes["database"]):
            if not path.exists() or path.stat().st_ctime >= self.start_time:
                written.add(path.resolve())

        inputs = {}
        for name, digest in (notes["read"] | notes["database"] | notes["declared"]).items():
            path = Path(name)
            if name in notes["declared"] or path.resolve() not in written:
                inputs[portable_name(path)] = digest

        listed = {}
        for pattern, names in notes["listed"].items():
            # A folder into which the code writes would make its own results stale.
            files_now = matching_files(pattern, self.working_folder)
            if written.isdisjoint(file.resolve() for file in files_now):
                listed[pattern] = [portable_name(Path(name)) for name in names]

        return dict(sorted(inputs.items())), dict(sorted(listed.items()))

    def _record(self, event: str, details: tuple[Any, ...]) -> None:
        name = os.fsdecode(details[0] or ".")

        if event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR):
            self._note("wrote", str(_as_named(name)), None)
        elif event in ("open", "ctypes.dlopen"):
            self._note_reading(name)
        elif event == "sqlite3.connect":
            self._note_database(name)
        elif event == READ_EVENT:
            self._note_table(name)
        elif event == "glob.glob/2":
            root = glob.escape(str(_as_named(details[2] or ".")))
            self._note_pattern(os.path.join(root, name))  # noqa: PTH118
        else:
            self._note_listing(event, _as_named(name), details)

    def _note_listing(self, event: str, folder: Path, details: tuple[Any, ...]) -> None:
        root = glob.escape(str(folder))
        if event == "pathlib.Path.glob":
            self._note_pattern(f"{root}/{details[1]}")
        elif event == "pathlib.Path.rglob":
            self._note_pattern(f"{root}/**/{details[1]}")
        elif folder != self.working_folder:  # which gains files that have nothing to do with it
            self._note_pattern(f"{root}/*")

    def _note_table(self, name: str) -> None:
        """A table may be a folder of files, as a partitioned Parquet data set is."""
        path = _as_named(Path(name).expanduser())
        files = self._note_pattern(whole_folder(path)) if path.is_dir() else [path]
        for file in files:
            self._note_reading(str(file))

    def _note_database(self, name: str) -> None:
        if name.startswith("file:"):
            name = unquote(urlsplit(name).path)
        self._note_reading(name, kind="database")

    def _note_reading(self, name: str, kind: str = "read") -> None:
        if name.endswith(".pyc") and "__pycache__" in name:
            name = source_from_cache(name)
        path = _as_named(name)

        if path.resolve() in self.code_files or not is_users_file(path, self.working_folder):
            return
        if path.stat().st_ctime < self.start_time:
            self._note(kind, str(path), checksum(path))

    def _note_pattern(self, absolute_pattern: str) -> list[Path]:
        """Note what a pattern matches now, and return those files."""
        files = matching_files(absolute_pattern, self.working_folder)
        pattern = os.path.relpath(absolute_pattern, glob.escape(str(self.working_folder)))

        # Libraries search their own folders, and such a pattern would tie a record to one machine.
        is_inside = not pattern.startswith("..") and not is_library(Path(absolute_pattern))
        if files or is_inside:
            self._note("listed", pattern, [str(file) for file in files])
        return files

    def _note(self, kind: str, name: str, value: object) -> None:
        self.journal.write(json.dumps([kind, name, value]).encode() + b"\n")


def _as_named(name: str | Path) -> Path:
    """An absolute path that keeps its links, so that pointing one elsewhere counts as a change."""
    path = Path(os.path.abspath(name))  # noqa: PTH100
    target = Path(name).resolve()

    # They differ for link/../file, where ".." leads out of the link's target.
    return path if path.resolve() == target else target


def _is_listed_by_the_user(caller: Any) -> bool:
    """Whether a folder is listed by the user's code, and not by an import, a glob or a library."""
    while caller.f_back and caller.f_code.co_name in LISTING_FUNCTIONS:
        caller = caller.f_back

    file = caller.f_code.co_filename
    return not file.startswith("<") and not is_library(Path(file))
