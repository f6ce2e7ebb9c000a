"""What the person at the terminal sees while jobs run: progress, and each failure once."""

import json
import logging
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

SWITCH = "IVLAB_SHOW_PROGRESS"
BAR = "{percentage:3.0f}% |{bar}| {desc}, {elapsed} so far, about {remaining} left"
QUARTERS = 4  # lines of progress, where there is no terminal
GENERIC = ("Exiting because a job execution failed", "At least one job did not complete")


def is_wanted() -> bool:
    return bool(os.environ.get(SWITCH))


def own_message(logs: list[str]) -> str | None:
    try:
        return json.loads(Path(logs[0]).read_text())["error"]
    except (IndexError, OSError, ValueError, KeyError):
        return None


class Display(logging.Handler):
    """Listens to Snakemake's log. Progress is weighted by each job's expected seconds."""

    def __init__(self) -> None:
        super().__init__()
        self.has_failed = False
        self._jobs: dict[int, Any] = {}
        self._seconds: dict[int, float] = {}
        self._finished: set[int] = set()
        self._said: set[str] = set()
        self._bar: Any = None
        self._done, self._total, self._started = 0.0, 0.0, time.monotonic()

    def start(self, jobs: Iterable[Any]) -> None:
        self._jobs = {job.jobid: job for job in jobs}
        self._seconds = {number: job.params.seconds for number, job in self._jobs.items()}
        self._total = sum(self._seconds.values())
        if sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, bar_format=BAR, smoothing=0, desc=self._count())
        else:
            self._say(f"Running {len(self._seconds)} job{'s' * (len(self._seconds) != 1)}.")

    def _count(self) -> str:
        return f"{len(self._finished)} of {len(self._seconds)} jobs"

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            (self._bar.write if self._bar else print)(text, file=sys.stderr)

    def _report(self, text: str, number: int | None, level: str = "error") -> None:
        """What befell a job is no error while it has another attempt."""
        job = self._jobs.get(number) if number is not None else None
        if job and job.attempt <= job.restart_times:
            self._say(f"ivlab: warning: Attempt {job.attempt} failed, and another follows. {text}")
        else:
            self._say(f"ivlab: {level}: {text}")

    def _advance(self, number: int) -> None:
        before, self._done = self._done, self._done + self._seconds[number]
        self._finished.add(number)
        share = self._done / self._total
        if self._bar:
            self._bar.set_description_str(self._count(), refresh=False)
            self._bar.update(min(self._done, self._total) - self._bar.n)
        elif int(QUARTERS * share + 1e-9) > int(QUARTERS * before / self._total + 1e-9):
            self._say(f"{share:4.0%}, {self._count()}, {time.monotonic() - self._started:.0f} s")

    def emit(self, record: logging.LogRecord) -> None:
        facts, text = vars(record), record.getMessage().strip()
        event = str(facts.get("event", "")).rpartition(".")[2].lower()
        if event == "job_finished" and facts["job_id"] in self._seconds:
            self._advance(facts["job_id"])
        elif event == "job_error":
            self.has_failed = True
            logs = [str(log) for log in facts["log"]]
            if message := own_message(logs) or facts.get("rule_msg"):
                self._report(message, facts["jobid"])
            elif not facts["indent"]:  # a group has spoken for its members
                self._report(f"A job of the rule {facts['rule_name']} was stopped.", facts["jobid"])
        elif event in ("group_error", "error") or text.startswith(GENERIC):
            return
        elif record.levelno >= logging.ERROR or "is damaged" in text:
            self._report(text, facts.get("jobid"), record.levelname.lower())

    def close(self) -> None:
        if self._bar:
            self._bar.close()
        super().close()
