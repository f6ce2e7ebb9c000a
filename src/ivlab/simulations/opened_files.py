"""Noticing which files a user's code reads, so that a change to one makes the results stale.

Python reports each file that it opens to the hooks of `sys.addaudithook`. Files that a C library or
another program opens by itself are not reported, and so are not seen.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from ivlab.artifacts.files import checksum
from ivlab.artifacts.job import Job
from ivlab.artifacts.project import portable_name
from ivlab.simulations.user_code import dependencies_of
from ivlab.source_code.sources import is_library

SYSTEM_FOLDERS = (
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr",
    "/run",
    "/System",
    "/Library",
    "/private/etc",
)


@contextmanager
def files_read(job: Job) -> Iterator[None]:
    """Add to the job's inputs the files that Python opens meanwhile.

    So a population read from a file counts, as does a module that is imported by name. Files that
    the code writes for itself do not, nor does the code that the digest already covers.
    """
    code_files = dependencies_of(job.provenance["modules"]).code
    recorder = _Recorder(
        working_folder=Path.cwd(),
        start_time=time.time(),
        settled={file.resolve() for file in code_files},
    )

    sys.addaudithook(recorder.on_audit_event)
    try:
        with chdir(recorder.working_folder):  # comes back here, wherever the user's code moves
            yield
    finally:
        recorder.is_active = False  # a hook cannot be removed

    inputs = dict(
        sorted((portable_name(path), digest) for path, digest in recorder.checksums.items())
    )
    job.provenance["opened"] = list(inputs)
    job.provenance["inputs"] |= inputs


@dataclass
class _Recorder:
    """Collects the checksums of the data files that are read.

    Attributes:
        working_folder: Where the job runs.
        start_time: A file that has changed since then is taken for the job's own product.
        settled: The files for which a further reading changes nothing.
        checksums: The inputs so far.
        seen: The openings so far, as (name, is for writing). Each is looked at once, which also
            keeps the hook from following its own reading of a file for the checksum.
        is_active: Whether to record at all.
    """

    working_folder: Path
    start_time: float
    settled: set[Path]
    checksums: dict[Path, str] = field(default_factory=dict)
    seen: set[tuple[str, bool]] = field(default_factory=set)
    is_active: bool = True

    def on_audit_event(self, event: str, details: tuple[Any, ...]) -> None:
        if event != "open" or not self.is_active:
            return
        file = details[0]
        if isinstance(file, int):  # a descriptor, which has no name
            return

        name = os.fsdecode(file)
        flags = details[2]
        is_for_writing = bool(flags & (os.O_WRONLY | os.O_RDWR))
        if (name, is_for_writing) in self.seen:
            return

        self.seen.add((name, is_for_writing))
        with suppress(OSError, ValueError):  # the opening itself will say what is wrong
            self._record(name, is_for_writing)

    def _record(self, name: str, is_for_writing: bool) -> None:
        if name.endswith(".pyc") and "__pycache__" in name:
            name = source_from_cache(name)
        path = Path(name).resolve()

        if is_for_writing:
            self.checksums.pop(path, None)
        elif (
            path not in self.settled
            and _is_data(path, self.working_folder)
            and path.stat().st_ctime < self.start_time
        ):
            self.checksums[path] = checksum(path)
        self.settled.add(path)


def _is_data(path: Path, working_folder: Path) -> bool:
    """Whether a file is the user's: not a library's, the system's, or in a hidden folder."""
    is_inside = path.is_relative_to(working_folder)
    parts = path.relative_to(working_folder).parts if is_inside else path.parts
    is_hidden = any(folder.startswith((".", "__pycache__")) for folder in parts[:-1])
    if is_hidden or is_library(path) or not path.is_file():
        return False

    if is_inside:
        return True
    return not any(path.is_relative_to(folder) for folder in (*SYSTEM_FOLDERS, sys.prefix))
