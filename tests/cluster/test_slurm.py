import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.cluster.slurm import output, private_slurm, refusal, wait_for
from tests.workflow.project import Project

RUN = ["results/babii/scores.parquet", "results/simulations/weak_iv/report.html"]
RUN += ["--configfile", "simulation.yaml"]
HURRY = ["--group-components", "chunks=2", "--slurm-init-seconds-before-status-checks", "1"]
HURRY += ["--seconds-between-status-checks", "1", "--latency-wait", "2"]

REPORTS_ITS_JOB = """\
import os
import pandas as pd

def draw(rng):
    return pd.DataFrame({"y": rng.normal(size=3)})

def truth():
    return 0.0

def job_id(data):
    return float(os.environ.get("SLURM_JOB_ID", 0))
"""

USES_EVERY_KEY = """\
import ctypes
import time
from pathlib import Path

def regressors(rng, n):
    return rng.normal(size=n)

def draw(rng, n, fixed):
    return fixed, float(Path("inputs/slope.txt").read_text()) * fixed + rng.normal(size=n)

def truth():
    return 2.0

def ols(data):
    x, y = data
    slope = x @ y / (x @ x)
    residuals = y - slope * x
    plain = (residuals @ residuals / (len(x) - 1) / (x @ x)) ** 0.5
    robust = ((x * residuals) @ (x * residuals)) ** 0.5 / (x @ x)
    return {
        "plain": {"estimate": slope, "std_error": plain, "df": len(x) - 1},
        "HC0": {"estimate": slope, "std_error": robust},
    }

def fragile(data, rng):
    fate = rng.integers(10)
    if fate == 0:
        time.sleep(600)
    if fate == 1:
        ctypes.string_at(0)
    return {"estimate": data[1].sum() / data[0].sum(), "std_error": 1.0}

def sd_se(results, truth):
    return results.std_error.std()
"""
EVERY_KEY = {
    "design": "design.py",
    "grid": {"n": [10, 30]},
    "estimators": {"ols": {"function": "ols"}, "fragile": {"function": "fragile"}},
    "replications": 12,
    "measures": ["bias", "mean_se", "coverage", "rejection", "sd_se"],
    "level": 0.9,
    "alpha": [0.01, 0.05],
    "reference": "ols.HC0",
    "prepare": "regressors",
    "timeout": 3,
    "depends": ["inputs/"],
}


def daemons():
    names = (output("cat", path) for path in Path("/proc").glob("[0-9]*/comm"))
    return sorted(name for name in names if name.startswith(("slurm", "munged")))


@pytest.fixture(autouse=True)
def nothing_is_left_behind():
    def state():
        return daemons(), socket.if_nameindex(), os.path.lexists("/etc/slurm/slurm.conf")

    before = state()
    yield
    assert state() == before


def small_project(root, *estimators):
    """Four chunks of a paper, and one for each of those estimators of the user's example."""
    project = Project.copy(root)
    project.ivlab("simulate", "--example")
    config = yaml.safe_load((root / "simulation.yaml").read_text())
    example = config["simulations"]["weak_iv"]
    example["estimators"] = {name: example["estimators"][name] for name in estimators}
    example |= {"replications": 20, "runtime": 7, "mem_mb": 700}
    config["babii"] = {"table1": {"replications": 200, "chunk_size": 50}}
    (root / "simulation.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return project


def on_the_login_node(slurm, project, *words):
    return [*slurm.inside, "env", f"--chdir={project.root}", sys.executable, "-m", *words, *HURRY]


@contextmanager
def queued(slurm, project, count, *words):
    """A run whose `count` submissions wait for the partition. On leaving, it must succeed."""
    slurm.set_partition("DOWN")
    log = project.root / "run.log"
    with log.open("w") as file:
        run = subprocess.Popen(on_the_login_node(slurm, project, *words), stdout=file, stderr=file)
    try:
        wait_for(lambda: len(slurm.jobs("PENDING")) == count or run.poll() is not None)
        assert run.poll() is None
        yield run
        assert run.wait(timeout=600) == 0
    finally:
        print(log.read_text())


def requests(slurm):
    return sorted((job.limit, job.memory) for job in slurm.jobs("PENDING"))


@pytest.mark.cluster
def test_a_run_outlives_a_node_and_gives_the_local_results(tmp_path_factory):
    local, remote = (
        small_project(tmp_path_factory.mktemp(name), "tsls", "two_step")
        for name in ("here", "there")
    )
    with private_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        words = ["ivlab", "replicate", "--slurm", *RUN, "--retries", "0"]
        words += ["--default-resources", "slurm_partition=nowhere"]
        said = subprocess.run(on_the_login_node(slurm, remote, *words), capture_output=True)
        assert b"invalid partition specified: nowhere" in said.stderr, said.stderr

        with queued(slurm, remote, 4, "snakemake", "--profile", "profiles/slurm", *RUN):
            papers, users = ("10:00", "1000M"), ("7:00", "700M")
            assert requests(slurm) == [papers, papers, users, users]
            one_of_each = {job.limit: job.id for job in slurm.jobs()}
            slurm.do("scancel", *one_of_each.values())
            wait_for(lambda: len(slurm.jobs("PENDING")) == 4)
            assert requests(slurm) == [papers, ("14:00", "1400M"), ("20:00", "2000M"), users]

            slurm.set_partition("UP")
            wait_for(
                lambda: any(remote.root.glob("results/**/chunks/**/[0-9]*.parquet")), 300, 0.05
            )
            victim = max(slurm.jobs("RUNNING"), key=lambda job: "group" in job.comment)
            slurm.cut_power(victim.node)
            local.snakemake(*RUN, cores=1)  # while Slurm finds out

        assert slurm.nodes()[victim.node].startswith("down")
        completed = {job.id: job.node for job in slurm.jobs("COMPLETED")}
        assert len(completed) == 4
        assert completed[victim.id] != victim.node

    assert len(local.results()) > 40
    assert remote.results() == local.results()
    remote.ivlab("audit")


@pytest.mark.cluster
def test_a_run_goes_on_after_slurm_has_forgotten_its_jobs(tmp_path_factory):
    project = small_project(tmp_path_factory.mktemp("project"), "ols", "tsls")
    with (
        private_slurm(tmp_path_factory.mktemp("slurm"), min_job_age=3) as slurm,
        queued(slurm, project, 2, "ivlab", "simulate", "simulation.yaml", "--slurm") as run,
    ):
        snakemake = int(Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text())
        os.kill(snakemake, signal.SIGSTOP)  # stands in for a long pause between two polls
        cancelled = slurm.jobs()[0]
        slurm.do("scancel", cancelled.id)
        slurm.set_partition("UP")
        wait_for(lambda: not slurm.jobs(), 300, 1)
        os.kill(snakemake, signal.SIGCONT)
        run.send_signal(signal.SIGCONT)  # nsenter stops with its child
        assert [job.comment for job in wait_for(slurm.jobs)] == [cancelled.comment]
    assert f"job {cancelled.id} has ended without" in (project.root / "run.log").read_text()
    project.ivlab("audit")


@pytest.mark.cluster
def test_a_job_does_its_work_inside_its_allocation(tmp_path_factory):
    """The nodes share /tmp, so they can reach the fork server as the submitting host can."""
    project = Project.copy(tmp_path_factory.mktemp("project"))
    (project.root / "design.py").write_text(REPORTS_ITS_JOB)
    simulation = {"design": "design.py", "replications": 2}
    simulation["estimators"] = {"job_id": {"function": "job_id"}}
    (project.root / "s.yaml").write_text(yaml.safe_dump({"simulations": {"s": simulation}}))
    words = ["ivlab", "replicate", "--slurm", "results/simulations/s/summary.parquet"]

    with private_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        with queued(slurm, project, 1, *words, "--configfile", "s.yaml"):
            slurm.set_partition("UP")
        (job,) = slurm.jobs()

    (chunk,) = project.root.glob("results/simulations/s/chunks/*/*/*.parquet")
    assert set(pd.read_parquet(chunk)["estimate"]) == {int(job.id)}


@pytest.mark.cluster
def test_every_key_of_a_simulation_gives_the_local_bytes(tmp_path_factory):
    local, remote = (Project.copy(tmp_path_factory.mktemp(name)) for name in ("here", "there"))
    for project in (local, remote):
        (project.root / "inputs").mkdir()
        (project.root / "inputs/slope.txt").write_text("2")
        (project.root / "design.py").write_text(USES_EVERY_KEY)
        (project.root / "s.yaml").write_text(yaml.safe_dump({"simulations": {"s": EVERY_KEY}}))

    with private_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        with queued(slurm, remote, 2, "ivlab", "simulate", "s.yaml", "--slurm"):
            slurm.set_partition("UP")
            local.ivlab("simulate", "s.yaml")
        assert len(slurm.jobs("COMPLETED")) == 2

    folder = remote.root / "results/simulations/s"
    summary = pd.read_parquet(folder / "summary.parquet")
    assert set(summary.estimator) == {"ols.plain", "ols.HC0", "fragile"}
    assert {"sd_se", "rejection_0.01", "bias_difference"} <= set(summary.measure)
    problems = pd.read_parquet(folder / "problems.parquet")
    reasons = problems.reason[problems.kind == "failure"]
    assert {reason.partition(":")[0] for reason in reasons} == {"Crash", "Timeout"}

    assert remote.results() == local.results()
    remote.ivlab("audit")


def test_a_machine_with_a_slurm_of_its_own_is_refused(tmp_path):
    assert not refusal(tmp_path, {})
    assert "SLURM_CONF" in refusal(tmp_path, {"SLURM_CONF": "elsewhere"})
    (tmp_path / "etc/slurm").mkdir(parents=True)
    (tmp_path / "etc/slurm/slurm.conf").symlink_to("gone")
    assert "of its own" in refusal(tmp_path, {})
