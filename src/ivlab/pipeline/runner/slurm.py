"""Keeps a run from waiting for ever on a submission that Slurm's plugin has lost track of.

The plugin (2.8) loses one in three ways. It waits for a job that Slurm has forgotten, as Slurm does
MinJobAge seconds after the end, while its polls slow to 180 s. It drops every job when one poll
fails. And it takes a state that it does not know, such as sacct's "CANCELLED by 0", for running.
"""

import subprocess
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

ENDED = {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "OUT_OF_MEMORY", "PREEMPTED"}
ENDED |= {"NODE_FAIL", "BOOT_FAIL", "DEADLINE"}


def unfinished(name: str, clusters: set[str]) -> set[str] | None:
    """The ids of the jobs of that name that have yet to end, or None if Slurm does not answer."""
    words = ["squeue", "--all", "--array", "--states=all", "--noheader", "--format=%i|%T"]
    words += [f"--name={name}", *[f"--clusters={','.join(clusters)}"] * bool(clusters)]
    try:
        listing = subprocess.run(words, capture_output=True, text=True, timeout=60, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    rows = (line.strip().partition("|") for line in listing.stdout.splitlines())
    return {number for number, _, state in rows if state not in ENDED}


def watchful(executor: type, is_done: Callable[[Any], bool]) -> type:
    """The plugin's executor, with what it leaves open after the end settled by `is_done(job)`."""

    class Watchful(executor):
        def __init__(self, *arguments: Any, **options: Any) -> None:
            self._settled: set[str] = set()
            self._ended_at: dict[str, float] = {}
            super().__init__(*arguments, **options)

        def report_job_success(self, submission: Any) -> None:
            self._settled.add(submission.external_jobid)
            super().report_job_success(submission)

        def report_job_error(self, submission: Any, *arguments: Any, **options: Any) -> None:
            self._settled.add(submission.external_jobid)
            super().report_job_error(submission, *arguments, **options)

        async def check_active_jobs(self, submissions: list[Any]) -> AsyncIterator[Any]:
            # Asked first, so that the plugin has the first word on a job that ends just now.
            alive = unfinished(self.run_uuid, self._submitted_job_clusters) if submissions else None
            self._settled.clear()
            async for _ in super().check_active_jobs(submissions):
                pass
            for submission in submissions:
                number = submission.external_jobid
                if alive is None or number in alive:
                    self._ended_at.pop(number, None)
                elif number not in self._settled:
                    self._settle(submission)
                if number not in self._settled:
                    yield submission

        def _settle(self, submission: Any) -> None:
            number, now = submission.external_jobid, time.monotonic()
            waited = now - self._ended_at.setdefault(number, now)
            if is_done(submission.job):
                self.report_job_success(submission)
            elif waited > self.workflow.execution_settings.latency_wait:
                message = f"Slurm's job {number} has ended without its results. "
                self.report_job_error(submission, msg=message)

    return Watchful
