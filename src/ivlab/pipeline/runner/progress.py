"""What the person at the terminal sees while jobs run: progress, and each failure once."""

import json
import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from snakemake.jobs import Job
    from tqdm import tqdm

# The environment variable by which `ivlab replicate` asks for the display. Jobs inherit it.
SWITCH = "IVLAB_SHOW_PROGRESS"

BAR_FORMAT = "{percentage:3.0f}% |{bar}| {desc}, {elapsed} so far, about {remaining} left"

# Only our own rules say how long they take.
SECONDS_OF_A_USERS_RULE = 1

# Without a terminal there is no bar, and a line is printed after each quarter of the work.
N_PROGRESS_LINES = 4

# Sums of seconds are rounded, and the last job must still count as the end of the last quarter.
ROUNDING_ALLOWANCE = 1e-9

# Snakemake's closing remarks, which add nothing to the failed job's own message.
GENERIC_ERRORS = ("Exiting because a job execution failed", "At least one job did not complete")


def is_wanted() -> bool:
    """Whether the command asked for this display in place of Snakemake's own output."""
    return bool(os.environ.get(SWITCH))


def logged_error(logs: list[str]) -> str | None:
    """The message that a failed step left in its log, if it lived to write one."""
    try:
        return json.loads(Path(logs[0]).read_text())["error"]
    except (IndexError, OSError, ValueError, KeyError, TypeError):
        return None


class Display(logging.Handler):
    """Listens to Snakemake's log. Progress is weighted by each job's expected seconds.

    Attributes:
        has_failed: Whether some job has failed, and has been reported.
    """

    def __init__(self) -> None:
        super().__init__()
        self.has_failed = False

        self._jobs: dict[int, Job] = {}
        self._expected_seconds: dict[int, float] = {}
        self._finished_ids: set[int] = set()
        self._seconds_done = 0.0
        self._seconds_in_all = 0.0

        self._printed: set[str] = set()
        self._bar: tqdm | None = None
        self._started_at = time.monotonic()

    @contextmanager
    def replacing_the_output_of(self, logger: logging.Logger) -> Iterator[None]:
        """Listen to Snakemake's logger, whose own output meanwhile goes to its file alone."""
        terminal_handlers = [
            handler for handler in logger.handlers if handler.name == "DefaultStreamHandler"
        ]
        for handler in terminal_handlers:
            handler.setLevel(logging.CRITICAL)
        logger.addHandler(self)

        try:
            yield
        finally:
            self.close()
            logger.removeHandler(self)
            for handler in terminal_handlers:
                handler.setLevel(logging.NOTSET)

    def start(self, jobs: Iterable["Job"]) -> None:
        """Begin to show the progress of these jobs."""
        self._jobs = {job.jobid: job for job in jobs}
        self._expected_seconds = {
            job_id: job.params.get("seconds", SECONDS_OF_A_USERS_RULE)
            for job_id, job in self._jobs.items()
        }
        self._seconds_in_all = sum(self._expected_seconds.values())

        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._seconds_in_all,
                bar_format=BAR_FORMAT,
                smoothing=0,
                desc=self._jobs_done(),
            )
        else:
            noun = "job" if len(self._jobs) == 1 else "jobs"
            self._print_once(f"Running {len(self._jobs)} {noun}.")

    def emit(self, record: logging.LogRecord) -> None:
        """Show what one of Snakemake's log records means to the user, if anything."""
        fields = vars(record)
        text = record.getMessage().strip()
        event = str(fields.get("event", "")).rpartition(".")[2].lower()

        if event == "job_finished" and fields["job_id"] in self._jobs:
            self._advance(fields["job_id"])
        elif event == "job_error":
            self._report_failed_job(record)
        elif event in ("group_error", "error") or text.startswith(GENERIC_ERRORS):
            return
        elif record.levelno >= logging.ERROR or "is damaged" in text:
            self._report(text, fields.get("jobid"), record.levelname.lower())

    def close(self) -> None:
        if self._bar:
            self._bar.close()
        super().close()

    def _advance(self, job_id: int) -> None:
        """Count a job as finished."""
        lines_before = self._lines_earned()
        self._seconds_done += self._expected_seconds[job_id]
        self._finished_ids.add(job_id)

        if self._bar:
            self._bar.set_description_str(self._jobs_done(), refresh=False)
            self._bar.update(min(self._seconds_done, self._seconds_in_all) - self._bar.n)
        elif self._lines_earned() > lines_before:
            share = self._seconds_done / self._seconds_in_all
            elapsed = time.monotonic() - self._started_at
            self._print_once(f"{share:4.0%}, {self._jobs_done()}, {elapsed:.0f} s")

    def _lines_earned(self) -> int:
        """The number of whole quarters of the work that are done."""
        share = self._seconds_done / self._seconds_in_all
        return int(N_PROGRESS_LINES * share + ROUNDING_ALLOWANCE)

    def _jobs_done(self) -> str:
        return f"{len(self._finished_ids)} of {len(self._jobs)} jobs"

    def _report_failed_job(self, record: logging.LogRecord) -> None:
        """Prefer the step's own message to the executor's, and either to none."""
        self.has_failed = True
        fields = vars(record)

        logs = [str(log) for log in fields["log"]]
        message = logged_error(logs) or fields.get("rule_msg")

        # Snakemake indents the members of a group, for which the group has spoken already.
        is_in_a_group = fields["indent"]

        if message:
            self._report(message, fields["jobid"])
        elif not is_in_a_group:
            self._report(f"A job of the rule {fields['rule_name']} was stopped.", fields["jobid"])

    def _report(self, text: str, job_id: int | None, severity: str = "error") -> None:
        """Print a problem. It is only a warning while its job has another attempt."""
        job = None if job_id is None else self._jobs.get(job_id)
        if job and job.attempt <= job.restart_times:
            retry = f"Attempt {job.attempt} failed, and another follows."
            self._print_once(f"ivlab: warning: {retry} {text}")
        else:
            self._print_once(f"ivlab: {severity}: {text}")

    def _print_once(self, text: str) -> None:
        """Many chunks may fail for one reason, which need not fill the screen."""
        if text in self._printed:
            return

        self._printed.add(text)
        if self._bar:
            self._bar.write(text, file=sys.stderr)
        else:
            print(text, file=sys.stderr)
