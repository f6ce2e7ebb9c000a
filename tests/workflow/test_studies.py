"""A user's own files, from the config to their reports."""

import html
import shutil

import pandas as pd
import pytest
import yaml

import ivlab
from tests.browser import check_page
from tests.support import ODD_NAMES
from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("studies")]
Y, X, Z, CONTROL = ODD_NAMES.values()
FILE = "my (own) data; $HOME.csv"


@pytest.fixture(scope="module")
def project(tmp_path_factory, simulated):
    project = Project.copy(tmp_path_factory.mktemp("studies"))
    data = simulated[:700].assign(rich=1 * (simulated.logexp > 5.4)).rename(columns=ODD_NAMES)
    data[CONTROL] = data[CONTROL].map({0: "none", 1: "=some"})
    data.to_csv(project.root / FILE, sep=";", decimal=",", index=False)
    curve = {"file": FILE, "y": Y, "x": X, "z": Z, "controls": [CONTROL], "filter": "fuel > 0.03"}
    studies = {"curve": curve | {"settings": {"sensitivity": {"taus": [0.1]}}}}
    studies |= {"binary": curve | {"x": "rich"}, "engel_simulated": None}
    (project.root / "own.yaml").write_text(yaml.safe_dump({"studies": studies}))
    assert "Not run" in project.snakemake("studies", "--configfile", "own.yaml")
    return project


def test_the_results_are_the_librarys(project):
    folder = project.root / "results/studies/curve"
    data = ivlab.read_table(project.root / FILE).query("fuel > 0.03")
    fit = ivlab.two_step_iv(data, y=Y, x=X, z=Z, controls=CONTROL)
    assert pd.read_parquet(folder / "linear.parquet").slope[2] == pytest.approx(fit.params[X])
    assert pd.read_parquet(folder / "curves.parquet").estimator.nunique() == 6
    breakdown = pd.read_parquet(folder / "breakdown.parquet")
    assert breakdown.finding.str.contains("falls").all()
    assert (breakdown.breakdown_b > 0).all()


def test_a_binary_regressor_gets_treatment_effects(project):
    effects = pd.read_parquet(project.root / "results/studies/binary/effects.parquet")
    assert effects.target.to_list() == ["ATE", "ATT", "ATU"]
    assert (effects.upper < 0).all()
    assert (effects.ci_lower < effects.lower).all()


def test_names_stay_text(project):
    page = (project.root / "results/studies/curve/report.html").read_text()
    assert "<script" not in page
    assert all(name in html.unescape(page) for name in ODD_NAMES.values())
    assert not list(project.root.rglob("injected"))


def test_the_report_opens_in_a_browser(project):
    check_page(project.root / "results/studies/curve/report.html", images=3)


def test_only_the_study_that_changed_is_redone(project):
    options = ("results/studies/binary/report.html", "results/studies/curve/report.html")
    assert project.planned(*options, "--configfile", "own.yaml") == {}
    with project.edited("own.yaml", "x: rich", "x: leisure"):
        assert set(project.planned(*options, "--configfile", "own.yaml").values()) == {1}


def test_a_wrong_column_is_named(project):
    wrong = f"studies={{wrong: {{file: '{FILE}', y: fule, x: rich, z: leisure}}}}"
    output = project.snakemake(
        "results/studies/wrong/data.parquet", "--config", wrong, succeeds=False
    )
    assert "Study 'wrong': y: there is no column 'fule'. Did you mean 'fuel'?" in output
    assert "Traceback" not in output


@pytest.mark.parametrize("bad", ["{two_step: {penalty: -1}}", "{two_step: {z_size: 900}}"])
def test_a_bad_setting_is_an_error(project, bad):
    study = f"studies={{curve: {{settings: {bad}}}}}"
    command = [
        "results/studies/curve/linear.parquet",
        "--configfile",
        "own.yaml",
        "--config",
        study,
    ]
    copy = Project(shutil.copytree(project.root, project.root.with_name(bad[12:16])))
    output = copy.ivlab("replicate", *command, succeeds=False)
    assert output.count("Invalid config, at studies.curve.settings.two_step") == 1
