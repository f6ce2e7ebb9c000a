"""logs/runs.jsonl: on what machine, at which commit and for how long each command ran.

These differ between equal runs, so they are kept out of the results and their records. The file has
a line for each command that made some result and has not been superseded. To lose it loses nothing
that the audit needs.
"""

import json
import os
import platform
import subprocess
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path

from ivlab.artifacts.files import write_atomically
from ivlab.artifacts.project import PROJECT
from ivlab.errors import FileError

RUN_LOG = Path("logs/runs.jsonl")
GIT_SECONDS = 10  # after which git is taken to hang


@dataclass(frozen=True)
class LoggedRun:
    """A command that ran some jobs.

    Attributes:
        outputs: The results that it set out to make, and that no later command has.
        machine: The hardware and system on which it was given, without the host's name.
        cores: Its --cores, if it had a limit.
        on_cluster: Whether it sent its jobs to other machines.
        snakemake: The version of Snakemake.
        commit: That of ivlab's clone, or None if the code was not run from one.
        started_at: In seconds since 1970, just before its first job.
        seconds: Its wall time from then on. It is None while it runs, and if it was killed.
    """

    outputs: list[str]
    machine: str
    cores: int | None
    on_cluster: bool
    snakemake: str
    commit: str | None
    started_at: float
    seconds: float | None = None

    @classmethod
    def begin(cls, outputs: list[str], cores: int | None, on_cluster: bool) -> "LoggedRun":
        """Log that a command is about to make these results."""
        run = cls(
            outputs=outputs,
            machine=_machine(),
            cores=cores,
            on_cluster=on_cluster,
            snakemake=version("snakemake"),
            commit=_commit(),
            started_at=time.time(),
        )
        run._write()
        return run

    def end(self) -> None:
        """Log the command's wall time."""
        replace(self, seconds=time.time() - self.started_at)._write()

    def _write(self) -> None:
        """Make this the log's last line, and take its outputs from the earlier ones."""
        taken = set(self.outputs)
        runs = []
        for earlier in logged_runs():
            remaining = [name for name in earlier.outputs if name not in taken]
            if remaining:
                runs.append(replace(earlier, outputs=remaining))

        lines = [json.dumps(asdict(run)) + "\n" for run in [*runs, self]]

        # If the disk is full, the error that matters is the job's.
        with suppress(FileError):
            write_atomically(RUN_LOG, "".join(lines).encode())


def logged_runs(results: Collection[Path] | None = None) -> list[LoggedRun]:
    """The commands in the log, from the earliest: all, or those that made any of `results`."""
    if not RUN_LOG.is_file():
        return []

    runs = []
    for line in RUN_LOG.read_bytes().splitlines():
        with suppress(ValueError, TypeError):
            run = LoggedRun(**json.loads(line))
            if results is None or any(Path(name) in results for name in run.outputs):
                runs.append(run)

    return runs


def _machine() -> str:
    """Such as "AMD EPYC 7B13, 8 logical cores, 32 GB of memory, Linux on x86_64"."""
    gigabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    parts = [
        _processor(),
        f"{os.cpu_count()} logical cores",
        f"{gigabytes:.0f} GB of memory",
        f"{platform.system()} on {platform.machine()}",
    ]
    return ", ".join(part for part in parts if part)


def _processor() -> str:
    """The processor's model, or as much of it as the system tells."""
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()

    return platform.processor()


def _commit() -> str | None:
    """The commit of ivlab's own clone, with a remark if tracked files differ from it."""
    # Without this, git would answer for any repository that happens to lie around an install.
    if not (PROJECT / ".git").exists():
        return None

    try:
        commit = _git("rev-parse", "HEAD")
        changes = _git("status", "--porcelain", "--untracked-files=no")
    except (OSError, subprocess.SubprocessError):
        return None

    return f"{commit}, with uncommitted changes" if changes else commit


def _git(*words: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(PROJECT), *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=GIT_SECONDS)
    return done.stdout.strip()
