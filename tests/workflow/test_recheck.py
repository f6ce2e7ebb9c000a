"""Changes that no record shows, which a run must find by recomputing."""

import shutil

import pandas as pd
import pytest
import yaml

from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("recheck")]
FOLDER = "results/simulations/s"
DESIGN = """
import itertools, os, time
import numpy as np

open("ran.txt", "w").close()
CALLS = itertools.count()

def draw(rng, n): return rng.normal(size=n)
def truth(): return float(os.environ["TRUTH"])
def plain(data): return data.mean()
def shifted(data, n): return float(os.environ["SHIFT"]) if n == 7 else 0.0
def noisy(data): return np.random.default_rng().normal()
def tiring(data): return float(next(CALLS) >= 12)
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setenv("TRUTH", "0")
    monkeypatch.setenv("SHIFT", "1")
    (tmp_path / "design.py").write_text(DESIGN)
    return Project(tmp_path)


def run(project, names, *options, succeeds=True, **changes):
    settings = {"design": "design.py", "grid": {"n": [5, 6, 7]}, "replications": 4}
    settings |= {"estimators": {name: {"function": name} for name in names}} | changes
    (project.root / "s.yaml").write_text(yaml.dump({"simulations": {"s": settings}}))
    arguments = [f"{FOLDER}/summary.parquet", *options, "--configfile", "s.yaml"]
    return project.ivlab("replicate", *arguments, succeeds=succeeds)


def bias(project):
    summary = pd.read_parquet(project.root / FOLDER / "summary.parquet")
    return summary.query("measure == 'bias' and estimator == 'shifted' and n == 7").value.item()


def chunks(project, estimator):
    paths = (project.root / FOLDER / "chunks" / estimator).rglob("*.parquet")
    return {path.stem: path.stat().st_mtime_ns for path in paths}


def test_a_changed_variable_redoes_what_it_affects_and_no_more(project, monkeypatch):
    names = ["plain", "shifted"]
    run(project, names, replications=8, chunk_size=4)
    plain = chunks(project, "plain")

    monkeypatch.setenv("SHIFT", "2")
    (project.root / "ran.txt").unlink()
    run(project, names, "--dry-run", replications=8, chunk_size=4)
    project.ivlab("audit")
    assert not (project.root / "ran.txt").exists()

    said = run(project, names)
    assert "Redoing the estimator 'shifted'" in said
    assert "in the cell n=7, its estimate is 2, not 1" in said
    assert bias(project) == 2
    assert list(chunks(project, "shifted")) == ["0-4"], "the spare chunk is as stale as the others"

    shifted = chunks(project, "shifted")
    monkeypatch.setenv("TRUTH", "0.5")
    assert "Redoing the summary" in run(project, names)
    assert bias(project) == 1.5

    monkeypatch.delenv("SHIFT")
    assert "KeyError: 'SHIFT'" in run(project, names, succeeds=False, grid={"n": [7]})
    assert (chunks(project, "plain"), chunks(project, "shifted")) == (plain, shifted)


def test_an_estimator_that_is_not_repeatable_is_not_redone_for_ever(project):
    names = ["noisy", "tiring"]
    run(project, names, replications=30)
    noisy = chunks(project, "noisy")

    # The state shows only after more calls than any trial makes, so one redoing is to be expected.
    assert "Redoing the estimator 'tiring'" in run(project, names, replications=30)
    tiring = chunks(project, "tiring")

    said = run(project, names, replications=30)
    assert "'noisy' gave two estimates for one seed" in said
    assert "'tiring' has been redone, and still differs" in said
    assert (chunks(project, "noisy"), chunks(project, "tiring")) == (noisy, tiring)


def test_an_archive_holds_what_depends_names_and_passes_the_audit(project, tmp_path_factory):
    (project.root / "data").mkdir()
    (project.root / "data/pop.csv").write_text("v\n1\n")
    (project.root / "fit.R").write_text("1\n")
    run(project, ["plain"], depends=["fit.R", "data/"])

    unpacked = tmp_path_factory.mktemp("unpacked")
    project.ivlab("archive", "--output", "package.zip")
    shutil.unpack_archive(project.root / "package.zip", unpacked)
    assert (unpacked / "fit.R").exists()
    assert not (unpacked / "data/pop.csv").exists()
    Project(unpacked).ivlab("audit")

    (project.root / "data/more.csv").touch()
    assert "data/more.csv" in project.ivlab("audit", succeeds=False)
