"""The built wheel, in a new environment and an empty folder: `make test-wheel`."""

import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from docs.site.examples import pieces
from tests.browser import check_page
from tests.support import ROOT
from tests.tracing import check_every_table, check_the_scorecard

pytestmark = pytest.mark.installed


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    home, folder = tmp_path_factory.mktemp("environment"), tmp_path_factory.mktemp("empty")
    environment = os.environ | {"PATH": f"{home}/bin{os.pathsep}{os.environ['PATH']}"}
    environment |= {"PYTHONPATH": "", "PYTHONDONTWRITEBYTECODE": ""}

    def run(*words, cwd=folder):
        done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    run(sys.executable, "-m", "venv", home)
    run("pip", "wheel", "--no-deps", "--wheel-dir", home, ROOT)
    run("pip", "install", "--constraint", ROOT / "constraints.txt", *home.glob("*.whl"))
    assert str(home) in run("python", "-c", "import ivlab; print(ivlab.__file__)")
    assert "This was a reduced run" in run("ivlab", "replicate", "--quick")
    run.results = folder / "results"
    return run


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_every_paper_is_scored_and_a_second_run_has_nothing_to_do(shell):
    scorecard = pd.read_parquet(shell.results / "scorecard.parquet")
    assert set(scorecard.paper) == {"deaner", "escanciano", "beyhum", "mogstad", "babii"}
    assert {"matches", "differs"} < set(scorecard.verdict)
    assert "Running" not in shell("ivlab", "replicate", "--quick")


def test_every_table_is_traced_and_every_simulation_replayed(shell, monkeypatch):
    monkeypatch.chdir(shell.results.parent)
    check_the_scorecard()
    check_every_table()


@pytest.mark.parametrize(("page", "images"), [("report.html", 20), ("data_editor.html", 0)])
def test_the_pages_open_in_a_browser(shell, page, images):
    check_page(shell.results / page, images)


def test_under_the_default_grids_every_statement_is_judged_and_links_to_its_tables(shell):
    findings = pd.read_parquet(shell.results / "findings.parquet")
    not_run = findings[findings.status == "not_run"]
    assert set(not_run.figures) <= {"Its data could not be obtained."}

    page = (shell.results / "report.html").read_text()
    assert page.count("Judged on <a href=") == len(findings) - len(not_run)


def test_the_readme_runs_as_written(shell, tmp_path):
    replicate, *others = examples("README.md", "sh")
    assert "package.zip" in shell("bash", "-e", "-c", replicate)
    for script in others:
        assert shell("bash", "-e", "-c", script, cwd=tmp_path)
    assert "1,655 used" in shell("python", "-c", *examples("README.md", "python"), cwd=tmp_path)
    assert "They agree" in shell(
        "bash", "-e", "-c", examples("docs/simulations.md", "sh")[0], cwd=tmp_path
    )
    check_page(tmp_path / "results/simulations/weak_iv/report.html", 3)


@pytest.mark.parametrize("name", ["replicate", "simulate", "estimate"])
def test_a_tutorial_runs_as_written(shell, name, tmp_path):
    shell("pip", "install", "--constraint", ROOT / "constraints.txt", "maketables")

    lines = ["import subprocess"]
    for piece in pieces((ROOT / f"docs/tutorials/{name}.md").read_text()):
        if piece.action == "save":
            (tmp_path / piece.file_name).write_text(piece.code)
        elif piece.action == "python":
            lines.append(piece.code)
        elif piece.action == "sh":
            lines.append(f"subprocess.run(['bash', '-e', '-c', {piece.code!r}], check=True)")

    (tmp_path / "tutorial.py").write_text("\n".join(lines))
    printed = shell("python", "tutorial.py", cwd=tmp_path)
    assert ("It survives" if name == "estimate" else "They agree") in printed


@pytest.mark.parametrize("page", ["audit.md", "own-data.md"])
def test_the_docs_commands_run(shell, page):
    assert shell("bash", "-e", "-c", examples(f"docs/{page}", "sh")[0])


def test_the_other_method_commands_run(shell):
    data = shell.results / "data/engel_simulated.parquet"
    for command in ("spline", "spectral", "two-step"):
        flags = ["--y", "food", "--x", "logexp", "--z", "logwages"]
        assert "1,655 used" in shell("ivlab", command, data, *flags)
    flags = ["--y=food", "--d=nkids", "--propensity=logwages", "--m0=u", "--m1=u", "--ivlike=nkids"]
    assert "ATE of nkids" in shell("ivlab", "mte", data, *flags)
