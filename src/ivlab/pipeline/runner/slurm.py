"""Keeps a run from waiting for ever on a submission that Slurm's plugin has lost track of.

The plugin (2.8) loses one in three ways. It waits for a job that Slurm has forgotten, as Slurm does
MinJobAge seconds after the end, while its polls slow to 180 s. It drops every job when one poll
fails. And it takes a state that it does not know, such as sacct's "CANCELLED by 0", for running.

So each poll also asks `squeue`. A submission that has left the queue without a word from the plugin
has succeeded if its results are current, and has failed otherwise. `snakemake_patches` puts this
executor in the place of the plugin's.
"""

import subprocess
import time
from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from snakemake.jobs import Job
    from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

# The methods of the plugin's executor that `watchful` relies on.
OVERRIDDEN = ("check_active_jobs", "report_job_success", "report_job_error")

ENDED_STATES = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}

# A busy controller may be slow to answer. After this long, the next poll asks again.
SQUEUE_TIMEOUT_SECONDS = 60


def unfinished_ids(job_name: str, clusters: set[str]) -> set[str] | None:
    """The ids of the jobs of that name that have yet to end, or None if Slurm does not answer."""
    command = ["squeue", "--all", "--array", "--states=all", "--noheader", "--format=%i|%T"]
    command.append(f"--name={job_name}")
    if clusters:
        command.append(f"--clusters={','.join(clusters)}")

    try:
        listing = subprocess.run(
            command, capture_output=True, text=True, timeout=SQUEUE_TIMEOUT_SECONDS, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None

    ids = set()
    for line in listing.stdout.splitlines():
        job_id, _, state = line.strip().partition("|")
        if state not in ENDED_STATES:
            ids.add(job_id)

    return ids


def watchful(executor: type, is_done: Callable[["Job"], bool]) -> type:
    """A subclass of the plugin's executor that settles every submission that has ended.

    The class is made in a function because the plugin is optional, and slow to import.

    Args:
        executor: The plugin's executor class.
        is_done: Whether all of a job's outputs are there and current.
    """

    class Watchful(executor):
        def __init__(self, *arguments: Any, **options: Any) -> None:
            # The ids whose outcome has been reported during the current poll.
            self._settled: set[str] = set()
            self._ended_at: dict[str, float] = {}
            super().__init__(*arguments, **options)

        def report_job_success(self, submission: "SubmittedJobInfo") -> None:
            self._settled.add(submission.external_jobid)
            super().report_job_success(submission)

        def report_job_error(
            self, submission: "SubmittedJobInfo", *arguments: Any, **options: Any
        ) -> None:
            self._settled.add(submission.external_jobid)
            super().report_job_error(submission, *arguments, **options)

        async def check_active_jobs(
            self, submissions: list["SubmittedJobInfo"]
        ) -> AsyncIterator["SubmittedJobInfo"]:
            """Report the submissions that have ended, and yield those to ask about again."""
            # The queue is read first, so that the plugin has the first word on a job that ends
            # between the two questions.
            in_queue = None
            if submissions:
                in_queue = unfinished_ids(self.run_uuid, self._submitted_job_clusters)

            # What the plugin yields is not to be trusted. Only what it reports counts.
            self._settled.clear()
            async for _ in super().check_active_jobs(submissions):
                pass

            for submission in submissions:
                job_id = submission.external_jobid
                if in_queue is None or job_id in in_queue:
                    self._ended_at.pop(job_id, None)
                elif job_id not in self._settled:
                    self._settle_by_its_results(submission)

                if job_id not in self._settled:
                    yield submission

        def _settle_by_its_results(self, submission: "SubmittedJobInfo") -> None:
            """A shared file system may show them late, so failure waits for --latency-wait."""
            job_id = submission.external_jobid
            now = time.monotonic()
            seconds_since_end = now - self._ended_at.setdefault(job_id, now)

            if is_done(submission.job):
                self.report_job_success(submission)
            elif seconds_since_end > self.workflow.execution_settings.latency_wait:
                message = f"Slurm's job {job_id} has ended without its results. "
                self.report_job_error(submission, msg=message)

    return Watchful
