import shlex
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.browser import broken_links
from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("simulations")]
FOLDER = "results/simulations/toy"
ODD = "<b>=k 0.5 & $x_</b>"
DESIGN = """
import random, warnings
import numpy as np, pandas as pd
import helper

def draw(rng, n, shift):
    noise = rng.normal(size=n) + np.random.normal() + random.random() - 0.5
    return pd.DataFrame({"y": shift + helper.SCALE * noise})

def truth(shift):
    return shift

def spoiler(data, rng):
    data["y"] *= 0
    return rng.normal() + float(open("offset.txt").read())

def mean(data, n):
    if data.y[0] > 1.5:
        raise KeyError("too large")
    if data.y[1] > 1:
        warnings.warn("large")
    return {"estimate": data.y.mean(), "std_error": data.y.sem() if data.y[2] < 1 else np.nan}
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "design.py").write_text(DESIGN)
    (tmp_path / "helper.py").write_text("SCALE = 1\n")
    (tmp_path / "offset.txt").write_text("0")
    return Project(tmp_path)


def configure(project, **changes):
    settings = {"design": "design.py", "grid": {"n": [5], "shift": [0, 0.5]}, "replications": 30}
    settings |= {"chunk_size": 20, "estimators": {"mean": {"function": "mean"}}} | changes
    text = yaml.dump({"simulations": {"toy": settings}}, sort_keys=False)
    (project.root / "toy.yaml").write_text(text)


def summarised(project, **changes):
    """The number of replications that a run computed and stored, by estimator."""
    configure(project, **changes)
    chunks = project.root / FOLDER / "chunks"
    before = {path: path.stat().st_mtime_ns for path in chunks.rglob("*.parquet")}
    project.ivlab("replicate", f"{FOLDER}/summary.parquet", "--configfile", "toy.yaml")

    counts = Counter()
    for path in chunks.rglob("*.parquet"):
        if path.stat().st_mtime_ns != before.get(path):
            counts.update(pd.read_parquet(path).estimator)
    return counts


def read(project, pattern):
    return pd.concat(map(pd.read_parquet, sorted((project.root / FOLDER).glob(pattern))))


def test_only_new_work_is_done_and_the_result_is_that_of_an_empty_folder(project):
    assert summarised(project) == {"mean": 60}
    first = read(project, "chunks/**/*.parquet")
    both = {"spoiler": {"function": "spoiler"}, "mean": {"function": "mean"}}
    more = {"replications": 45, "chunk_size": 25, "estimators": both}
    more["grid"] = {"shift": [1, 0.5, 0], "n": [5]}
    assert summarised(project, **more) == {"mean": 75, "spoiler": 135}
    assert len(first.merge(read(project, "chunks/**/*.parquet"))) == 60

    (project.root / "offset.txt").write_text("1")
    project.replace("design.py", "def truth", "# A comment.\ndef unused(): pass\ndef truth")
    assert "offset.txt has changed" in project.ivlab("audit", succeeds=False)
    assert summarised(project, **more) == {"spoiler": 135}
    grown = read(project, "summary.parquet")
    shutil.move(project.root / "results", project.root / "grown")
    summarised(project, **more | {"chunk_size": 100})
    pd.testing.assert_frame_equal(read(project, "summary.parquet"), grown, check_exact=True)

    shutil.rmtree(project.root / "results")
    shutil.move(project.root / "grown", project.root / "results")
    project.replace("helper.py", "1", "2")
    assert summarised(project, **more | {"chunk_size": 100}) == {"mean": 135, "spoiler": 135}
    more["grid"]["shift"][0] = 1.0  # np.full(n, 1) is not np.full(n, 1.0)
    assert summarised(project, **more | {"chunk_size": 100}) == {"mean": 135, "spoiler": 135}
    assert len(read(project, "chunks/**/*.parquet")) == 270
    project.ivlab("audit")


def test_the_table_the_scorecard_and_the_failures_follow_from_the_chunks(project):
    printed = [(0, ODD, "bias", 0.5), (0.5, ODD, "sd", 9.0), (7, ODD, "coverage", 0.9)]
    columns = ["shift", "estimator", "measure", "value"]
    pd.DataFrame(printed, columns=columns).to_csv(project.root / "table.csv", index=False)
    published = {"file": "table.csv", "replications": 10, "decimals": 1}
    configure(project, estimators={ODD: {"function": "mean"}}, published=published)
    project.ivlab("simulate", "toy.yaml")

    chunks, summary = read(project, "chunks/**/*.parquet"), read(project, "summary.parquet")
    for shift, rows in chunks.groupby("shift"):
        found = summary[summary["shift"] == shift].set_index("measure")
        errors = (rows.estimate - shift).dropna()
        whole = rows[rows.std_error.notna()]
        covers = (abs(whole.estimate - shift) <= 1.959964 * whole.std_error).mean()
        assert found.value.bias == pytest.approx(errors.mean())
        assert found.mc_se.bias == pytest.approx(errors.sem())
        assert found.value.rmse == pytest.approx(np.sqrt((errors**2).mean()))
        assert 0 < found.failures.bias == rows.failure.count() < found.failures.coverage
        assert found.value.coverage == pytest.approx(covers)
    assert list(read(project, "scorecard.parquet").verdict) == ["matches", "differs", "not_run"]
    page = (project.root / FOLDER / "report.html").read_text()
    assert "too large" in page
    assert "UserWarning: large" in page
    assert ODD not in page
    assert broken_links(project.root / FOLDER / "report.html") == set()

    problems = read(project, "problems.parquet")
    for row in problems.drop_duplicates("kind").itertuples():
        fails = row.kind == "failure"
        output = project.ivlab(*shlex.split(row.replay)[1:], succeeds=not fails)
        assert ('design.py", line' if fails else "They agree") in output


def test_a_function_that_always_fails_stops_the_run_before_any_job(project):
    project.replace("design.py", "data.y[0]", "data.w[0]")
    configure(project)
    output = project.ivlab("simulate", "toy.yaml", succeeds=False)
    assert "data.w[0]" in output
    assert "ivlab/simulations" not in output
    assert "ivlab replay toy --estimator=mean --replication 0 --cell n=5 shift=0" in output
    assert not list((project.root / "results").rglob("*.parquet"))


def test_an_attempt_that_is_made_good_is_no_error(project):
    crash = """
import os
def crash(data):
    is_in_a_job = os.path.exists("logs/simulations/toy/check.json")
    if is_in_a_job and not os.path.exists("killed"):
        open("killed", "w").close()
        os.kill(os.getpid(), 9)
    return 0
"""
    (project.root / "design.py").write_text(DESIGN + crash)
    configure(project, estimators={"crash": {"function": "crash"}}, replications=10)
    target = f"{FOLDER}/summary.parquet"
    said = project.ivlab("replicate", target, "--retries", "1", "--configfile", "toy.yaml")
    assert "warning: Attempt 1 failed" in said
    assert "error" not in said
    assert "no config file gone.yaml" in project.ivlab("simulate", "gone.yaml", succeeds=False)


def test_a_quick_run_of_the_papers_stays_current_beside_a_simulation(project):
    project.ivlab("replicate", "--quick", "results/escanciano/power.parquet")
    configure(project)
    project.ivlab("simulate", "toy.yaml", "--until", "simulation_summary")
    assert "stale" not in project.ivlab("audit")
