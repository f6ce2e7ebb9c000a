"""What the Slurm plugin leaves open, with stand-ins for the plugin and for squeue."""

import asyncio
import os
from types import SimpleNamespace

import pytest

from ivlab.pipeline.runner.slurm import watchful


class Plugin:
    """Reports the jobs that it `knows`. It drops the rest, as the real one does if a poll fails."""

    run_uuid, _submitted_job_clusters = "run", frozenset()

    def __init__(self, latency_wait, knows=()):
        settings = SimpleNamespace(latency_wait=latency_wait)
        self.workflow = SimpleNamespace(execution_settings=settings)
        self.knows, self.reports = knows, []

    def report_job_success(self, submission):
        self.reports.append((submission.external_jobid, "success"))

    def report_job_error(self, submission, msg):
        self.reports.append((submission.external_jobid, "error"))

    async def check_active_jobs(self, submissions):
        for submission in submissions:
            if submission.external_jobid in self.knows:
                self.report_job_success(submission)
        return
        yield


@pytest.fixture
def squeue(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def answer(script):
        (tmp_path / "squeue").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "squeue").chmod(0o755)

    return answer


def poll(executor, *numbers):
    """The jobs that are still waited for."""

    async def check():
        submissions = [SimpleNamespace(external_jobid=each, job=each) for each in numbers]
        return [each.external_jobid async for each in executor.check_active_jobs(submissions)]

    return asyncio.run(check())


def test_no_job_is_lost_or_judged_while_slurm_does_not_answer(squeue):
    squeue("exit 1")
    executor = watchful(Plugin, lambda job: True)(0)
    assert poll(executor, "1", "2") == poll(executor, "1", "2") == ["1", "2"]
    assert executor.reports == []


def test_a_job_that_has_ended_is_judged_by_its_results_and_reported_once(squeue):
    squeue("echo '1|RUNNING'; echo '2|COMPLETED'; echo '3|PREEMPTED'")
    executor = watchful(Plugin, lambda job: job in "124")(0, knows=["2"])
    assert poll(executor, *"12345") == ["1", "3", "5"]
    assert poll(executor, *"135") == ["1"]
    assert executor.reports == [("2", "success"), ("4", "success"), ("3", "error"), ("5", "error")]


def test_results_get_time_to_appear(squeue):
    squeue("true")
    done = set()
    executor = watchful(Plugin, done.__contains__)(60)
    assert poll(executor, "1") == poll(executor, "1") == ["1"]
    done.add("1")
    assert poll(executor, "1") == []
    assert executor.reports == [("1", "success")]
