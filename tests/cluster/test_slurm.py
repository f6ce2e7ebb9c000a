import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cluster.slurm import output, private_slurm, refusal, wait_for
from tests.workflow.project import Project

RUN = ["results/babii/scores.parquet", "--configfile", "small.yaml"]
SMALL = "babii: {table1: {replications: 800, chunk_size: 200}}"
HURRY = ["--group-components", "chunks=2", "--slurm-init-seconds-before-status-checks", "2"]
HURRY += ["--seconds-between-status-checks", "2", "--latency-wait", "5"]


def daemons():
    names = (output("cat", path) for path in Path("/proc").glob("[0-9]*/comm"))
    return sorted(name for name in names if name.startswith(("slurm", "munged")))


@pytest.mark.cluster
def test_slurm_survives_a_cancelled_job_and_gives_the_local_results(tmp_path_factory):
    local, remote = (Project.copy(tmp_path_factory.mktemp(name)) for name in ("local", "remote"))
    for project in (local, remote):
        (project.root / "small.yaml").write_text(SMALL)
    before, log = daemons(), remote.root / "snakemake.log"
    with private_slurm(tmp_path_factory.mktemp("slurm")) as inside, log.open("w") as file:
        command = [sys.executable, "-m", "snakemake", "--profile", "profiles/slurm", *RUN, *HURRY]
        in_folder = ["env", f"--chdir={remote.root}"]
        refused = [sys.executable, "-m", "ivlab", "replicate", "--slurm", *RUN, "--retries", "0"]
        refused += ["--default-resources", "slurm_partition=nowhere"]
        said = subprocess.run([*inside, *in_folder, *refused], capture_output=True, text=True)
        assert "invalid partition specified: nowhere" in said.stderr, said.stderr
        run = subprocess.Popen([*inside, *in_folder, *command], stdout=file, stderr=file)

        def jobs(state):
            return output(
                *inside, "squeue", "--noheader", f"--states={state}", "--format=%i"
            ).split()

        victim = wait_for(lambda: jobs("RUNNING") or run.poll() is not None)
        assert run.poll() is None, log.read_text()
        subprocess.run([*inside, "scancel", victim[0]], check=True)
        assert run.wait(timeout=600) == 0, log.read_text()
        assert jobs("CANCELLED") == victim[:1]
        assert len(jobs("COMPLETED")) == 2
    assert daemons() == before
    assert not os.path.lexists("/etc/slurm/slurm.conf")

    local.snakemake(*RUN)
    assert len(local.results()) > 15
    assert remote.results() == local.results()
    remote.ivlab("audit")


def test_a_machine_with_a_slurm_of_its_own_is_refused(tmp_path):
    assert not refusal(tmp_path, {})
    assert "SLURM_CONF" in refusal(tmp_path, {"SLURM_CONF": "elsewhere"})
    (tmp_path / "etc/slurm").mkdir(parents=True)
    (tmp_path / "etc/slurm/slurm.conf").symlink_to("gone")
    assert "of its own" in refusal(tmp_path, {})
