"""What commit 0c2affb stored must open for ever. Never regenerate version1-0c2affb/.

folder/ is a run of a study and of two simulations, one of a number and one of a curve. The curve's
design lies outside the folder, in common/. package/ is the archive of that run, unpacked, without
ivlab's own source. The study's data are simulated.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from ivlab.artifacts.provenance import load_table
from ivlab.cli.main import main
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from tests.workflow.project import Project

STORED = Path(__file__).parent / "version1-0c2affb"
TARGETS = [
    "results/simulations/number/summary.parquet",
    "results/simulations/curve/summary.parquet",
    "results/studies/survey/intervals.parquet",
    "results/studies/survey/first_stage.parquet",
]


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "stored"))


def test_every_table_opens():
    paths = list(STORED.rglob("*.parquet"))
    assert len(paths) > 40
    for path in paths:
        table, provenance = load_table(path)
        assert provenance["format_version"] == 1
        assert len(pd.read_parquet(path)) == len(table)


@pytest.mark.parametrize("name", ["folder", "package"])
def test_the_audit_finds_them_stale_at_worst(stored, name, monkeypatch):
    monkeypatch.chdir(stored / name)
    findings = Audit(Folder.read()).everything()

    assert set(map(Path, TARGETS)) < set(findings)
    assert {finding.status for finding in findings.values()} <= {"ok", "stale", "withheld"}


@pytest.mark.parametrize(("simulation", "estimator"), [("number", "mean"), ("curve", "parabola")])
def test_a_replication_is_replayed(stored, simulation, estimator, monkeypatch, capsys):
    monkeypatch.chdir(stored / "folder")
    assert main(["replay", simulation, "--estimator", estimator, "--replication", "3"]) == 0
    assert "They agree." in capsys.readouterr().out


def test_the_folder_agrees_with_its_archive(stored):
    assert main(["compare", str(stored / "folder"), str(stored / "package")]) == 0


@pytest.mark.workflow
@pytest.mark.parametrize("name", ["folder", "package"])
def test_they_come_up_to_date_with_the_same_values(stored, name):
    project = Project.copy(stored / name)
    words = ["replicate", *TARGETS, "--configfile", "config.yaml"]
    if name == "package":
        shutil.copy(stored / "folder/survey.csv", project.root)
        words += ["--config", 'simulations={"curve": {"design": "outside/curve.py"}}']

    project.ivlab(*words)
    project.ivlab("audit")
    project.ivlab("compare", STORED / name, ".")

    for target in TARGETS:
        then = pd.read_parquet(STORED / name / target)
        now = pd.read_parquet(project.root / target)
        pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6)
