"""A command about one paper, study or simulation never disowns the results of another."""

import json
import shlex
import zipfile

import pytest
import yaml

from ivlab.artifacts.project import default_config
from ivlab.pipeline.config.run import PAPERS, simulations
from tests.workflow.project import Project

pytestmark = pytest.mark.workflow

PAPER = "results/babii/table1.parquet"
SEEDED = [PAPER, "--config", "seed=7", "babii={table1: {replications: 3}}"]
STUDY = "results/studies/mine/first_stage.parquet"
SIMULATION = "results/simulations/s/summary.parquet"
RECORD = "results/provenance/run.json"

DESIGN = """
def draw(rng):
    return rng.standard_normal(5)

def truth():
    return 0.0

def mean(data):
    return float(data.mean())
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A paper under seed 7, then a study and a simulation under the default seed."""
    project = Project.copy(tmp_path_factory.mktemp("original"))
    study = {"dataset": "engel_simulated", "y": "food", "x": "logexp", "z": "logwages"}
    simulation = {"design": "design.py", "estimators": {"m": {"function": "mean"}}}
    files = {
        "design.py": DESIGN,
        "mine.yaml": yaml.safe_dump({"studies": {"mine": study}}),
        "s.yaml": yaml.safe_dump({"simulations": {"s": simulation | {"replications": 4}}}),
    }
    for name, text in files.items():
        (project.root / name).write_text(text)

    project.ivlab("replicate", *SEEDED)
    project.ivlab("replicate", STUDY, "--configfile", "mine.yaml")
    project.ivlab("replicate", SIMULATION, "--configfile", "s.yaml")
    return project


@pytest.fixture
def project(original, tmp_path):
    return original.duplicate(tmp_path / "copy")


def remedies(project):
    output = project.ivlab("audit", succeeds=False)
    return [shlex.split(line)[1:] for line in output.splitlines() if line.startswith("  ivlab ")]


def test_all_are_current_and_one_archive_holds_them(project):
    assert "unused" not in project.ivlab("audit")

    project.ivlab("archive", "-o", "p.zip")
    with zipfile.ZipFile(project.root / "p.zip") as package:
        assert {PAPER, STUDY, SIMULATION, "mine.yaml", "s.yaml"} <= set(package.namelist())
        readme = package.read("README.md").decode()

    assert readme.count("\nivlab replicate ") == 3
    assert "7 for `results/babii/`" in readme


def test_the_remedy_keeps_each_ones_own_settings(project):
    before = project.results()
    for path in (PAPER, SIMULATION):
        (project.root / path).unlink()

    commands = remedies(project)
    assert [command[1] for command in commands] == ["babii", "simulations"]
    assert "seed=7" in commands[0]
    assert commands[1][2:] == ["--configfile", "s.yaml"]

    project.ivlab("replicate", PAPER, *commands[0][2:])
    project.ivlab("replicate", SIMULATION, *commands[1][2:])
    after = project.results()
    assert [str(path) for path in before if before[path] != after[path]] == [RECORD]


def test_a_study_that_leaves_its_own_config_becomes_unused(project):
    project.replace("mine.yaml", "mine:", "renamed:")
    output = project.ivlab("audit")
    assert "in results/studies/mine/ (the config has no studies.mine)" in output


def test_a_slip_in_one_config_does_not_stop_another(project):
    (project.root / "mine.yaml").write_text("studies: {")
    project.ivlab("replicate", SIMULATION, "--configfile", "s.yaml")
    assert "mine.yaml is not valid YAML" in project.ivlab("audit", succeeds=False)


def test_a_released_folder_recovers_the_configs_that_it_forgot(project):
    record = json.loads((project.root / RECORD).read_text())
    del record["owners"], record["earlier"]
    (project.root / RECORD).write_text(json.dumps(record))
    assert "unused" not in project.ivlab("audit")

    project.ivlab("replicate", STUDY, "--configfile", "mine.yaml")
    (project.root / PAPER).unlink()
    (command,) = remedies(project)
    assert {"babii", "seed=7", 'babii={"table1": {"replications": 3}}'} <= set(command)


def test_a_reduced_run_says_that_it_replaces_full_scale_tables(tmp_path):
    project = Project.copy(tmp_path)
    project.replace("config/config.yaml", "replications: 5000", "replications: 3")
    assert "full-scale" not in project.ivlab("replicate", PAPER)

    output = project.ivlab("replicate", PAPER, "--config", "babii={table1: {replications: 2}}")
    assert "replaces the full-scale tables of babii" in output


def test_the_scorecard_follows_a_paper_that_is_run_again_under_another_seed(tmp_path):
    project = Project.copy(tmp_path)
    config = {
        paper: {name: {"replications": 3} for name in simulations(default_config(), paper)}
        for paper in PAPERS
    }
    (tmp_path / "few.yaml").write_text(yaml.safe_dump(config))
    scorecard = tmp_path / "results/scorecard.parquet"

    project.ivlab("replicate", "results/scorecard.parquet", "--configfile", "few.yaml")
    first = scorecard.read_bytes()

    tables = ["results/babii/scores.parquet", "results/babii/findings.parquet"]
    output = project.ivlab("replicate", *tables, "--configfile", "few.yaml", "--config", "seed=7")
    assert "brought up to date as well" in output
    second = scorecard.read_bytes()
    assert second != first

    scorecard.unlink()
    assert remedies(project)[-1] == ["replicate", "--pages"]
    project.ivlab("replicate", "--pages")
    assert scorecard.read_bytes() == second
