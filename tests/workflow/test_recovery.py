"""Real processes are killed, starved of disk and robbed of files; then the audit is put to work."""

import os
import shlex
import shutil
import signal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.cluster.slurm import wait_for
from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("recovery")]
RUN = ["sieve", "--configfile", "small.yaml"]
CHUNKS = [f"results/sieve/chunks/coverage/{k}-{k + 2}.parquet" for k in (0, 2)]
SUMMARY, TABLE = "results/sieve/coverage.parquet", "results/sieve/tables/coverage.csv"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project.copy(tmp_path_factory.mktemp("finished"))
    (project.root / "small.yaml").write_text("sieve: {coverage: {replications: 4, chunk_size: 2}}")
    project.snakemake(*RUN)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return Project(shutil.copytree(finished.root, tmp_path / "copy"))


def written(project, name):
    return (project.root / name).stat().st_mtime_ns


def test_a_kill_loses_only_the_running_job_and_leaves_no_lock(project, finished):
    shutil.rmtree(project.root / "results")
    with project.running(*RUN):
        first = wait_for(lambda: [name for name in CHUNKS if (project.root / name).exists()], 60, 0)
    assert list((project.root / ".snakemake/locks").iterdir())
    before, lost = written(project, first[0]), project.root / SUMMARY
    lost.with_name(f".{lost.name}.partial").write_text("as if killed in mid-write")
    assert "did not finish" in project.ivlab("audit", succeeds=False)
    project.snakemake(*RUN)
    assert project.results() == finished.results()
    assert written(project, first[0]) == before


def test_a_live_run_is_harmed_by_no_edit_dry_run_or_second_run(project, finished):
    shutil.rmtree(project.root / "results")
    with project.running("results/data/engel95.status.json", *RUN) as run:
        wait_for((project.root / "results/data/engel95.status.json").exists, 60, 0)
        os.killpg(run.pid, signal.SIGSTOP)
        before = project.times()
        project.planned("deaner", *RUN)
        assert "Another run" in project.ivlab("replicate", *RUN, succeeds=False)
        assert project.times() == before
        with project.edited("src/ivlab/papers/sieve/coverage.py", "0.4 * noise", "0.9 * noise"):
            os.killpg(run.pid, signal.SIGCONT)
            assert "its code has changed" in run.communicate()[0]
    assert run.returncode == 1
    assert project.results()[Path(SUMMARY)] == finished.results()[Path(SUMMARY)]


def test_a_copy_knows_what_is_current_without_snakemakes_records(project):
    shutil.rmtree(project.root / ".snakemake")
    (project.root / "small.yaml").touch()
    for name in ("random", "copy", "json"):
        (project.root / f"{name}.py").write_text("raise SystemExit('not the real one')")
    before = project.times()
    assert project.ivlab("replicate", *RUN).split("\n")[-2] == "See results/sieve"
    assert project.times() == before
    output = project.ivlab("replicate", *RUN, "--config", "seed=7.0")
    assert output.startswith("Running 5 jobs.\n")
    assert len(output.splitlines()) < 10
    assert "seed 7, replications 2 to 3" in project.ivlab("audit", SUMMARY)


def test_the_audits_remedy_works_even_if_the_config_file_is_gone(project, finished):
    for name in (SUMMARY, "small.yaml"):
        (project.root / name).unlink()
    remedy = shlex.split(project.ivlab("audit", succeeds=False).splitlines()[-1])
    project.ivlab(*remedy[1:])
    project.ivlab("audit")
    assert project.results()[Path(TABLE)] == finished.results()[Path(TABLE)]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_deleted_chunk_is_redone_and_a_full_disk_leaves_no_file(project, finished):
    lost, before = project.root / CHUNKS[1], written(project, CHUNKS[0])
    lost.unlink()
    assert f"missing: {CHUNKS[1]}" in project.ivlab("audit", succeeds=False)
    lost.with_name(f".{lost.name}.partial").symlink_to("/dev/full")
    output = project.ivlab("replicate", *RUN, succeeds=False)
    message = f"Cannot write {CHUNKS[1]}: No space left on device"
    assert [message in line for line in output.splitlines()] == [False, True, False]
    assert message in (project.root / "logs/sieve/chunks/coverage/2-4.json").read_text()
    assert [path.name for path in lost.parent.iterdir()] == ["0-2.parquet"]
    project.snakemake(*RUN)
    assert project.results() == finished.results()
    assert written(project, CHUNKS[0]) == before


def test_a_truncated_chunk_is_named_and_made_again(project, finished):
    os.truncate(project.root / CHUNKS[0], 300)
    before = written(project, CHUNKS[1])
    assert f"{CHUNKS[0]} is damaged" in project.snakemake(*RUN)
    assert project.results() == finished.results()
    assert written(project, CHUNKS[1]) == before


def test_a_deleted_summary_is_remade(project):
    (project.root / SUMMARY).unlink()
    assert set(project.planned(*RUN)) == {
        "sieve",
        "sieve_coverage",
        "sieve_findings",
        "sieve_tables",
    }


def test_an_untouched_run_passes_the_audit(finished):
    assert finished.ivlab("audit") == "7 results: 7 ok.\n"
    trace = finished.ivlab("audit", TABLE)
    assert "rule: sieve_tables" in trace
    assert "      random streams of sieve.coverage: seed 1, replications 2 to 3" in trace


def edit_a_value(path, column):
    table = pq.read_table(path)
    values = pa.array([0.5, *table[column].to_pylist()[1:]])
    pq.write_table(table.set_column(table.column_names.index(column), column, values), path)


@pytest.mark.parametrize(("name", "column"), [(CHUNKS[0], "curve"), (SUMMARY, "value")])
def test_an_edited_value_fails_the_audit(project, name, column):
    edit_a_value(project.root / name, column)
    output = project.ivlab("audit", succeeds=False)
    assert f"altered: {name}" in output
    assert f"stale: {TABLE}" in output


@pytest.mark.parametrize(
    ("name", "old", "new", "finding"),
    [
        (TABLE, "grew,1.0", "grew,0.9", f"altered: {TABLE}"),
        (f"results/provenance/{TABLE[8:]}.json", '"sha256"', '"sha"', f"altered: {TABLE}"),
        ("config/config.yaml", "seed: 1", "seed: 2", f"{CHUNKS[0]} (the setting seed has changed)"),
        ("small.yaml", "replications: 4", "replications: 6", f"{SUMMARY} (the replications of"),
        (
            "src/ivlab/methods/sieve/core/distribution.py",
            "LEPSKI_MARGIN = 1.1",
            "LEPSKI_MARGIN = 1.2",
            f"{CHUNKS[1]} (its code has changed)",
        ),
    ],
)
def test_the_audit_names_what_changed(project, name, old, new, finding):
    with project.edited(name, old, new):
        assert finding in project.ivlab("audit", succeeds=False)


def test_a_file_without_its_record_fails_the_audit(project):
    (project.root / f"results/provenance/{TABLE[8:]}.json").unlink()
    assert f"unrecorded: {TABLE}" in project.ivlab("audit", succeeds=False)


def test_a_replay_agrees_until_the_method_changes(project):
    replay = ["replay", "sieve.coverage", "--replication", "3", "--cell", "strength=0.96"]
    assert "They agree." in project.ivlab(*replay)
    assert pd.read_csv(project.root / "replay-sieve.coverage-3.csv").shape == (2000, 3)
    with project.edited("src/ivlab/methods/sieve/result.py", "for_noise + ", "for_noise - "):
        assert "They DIFFER." in project.ivlab(*replay, succeeds=False)


def test_snakemakes_own_report_has_the_captions(project):
    project.snakemake(*RUN, "--report", "snakemake.html")
    assert "the smallest sieve cannot follow" in (project.root / "snakemake.html").read_text()
