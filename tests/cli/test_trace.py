"""`ivlab trace`. tests/tracing.py has the checks on a whole run of the papers."""

import re
import shutil
import subprocess
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from ivlab.artifacts.project import PROJECT
from ivlab.pipeline.config.run import PAPERS, module_of
from tests.tracing import printed_commands, run

FORMATS = Path(__file__).parents[1] / "formats"
BABII_CELL = "--cell J0=2 n=5000 alpha_rule=cv5 metric=L2"


@pytest.fixture
def babii(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "version1/run", tmp_path / "results")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stored(tmp_path, monkeypatch):
    shutil.copytree(FORMATS / "version1-0c2affb", tmp_path / "a run")
    monkeypatch.chdir(tmp_path / "a run/folder")
    return tmp_path / "a run"


def replay_line(output):
    (command,) = printed_commands(output, "ivlab replay")
    return command


def source_line(output, function):
    """The line of source code at which the output says that a function is."""
    file, line = re.search(rf": {function}, (.+):(\d+)$", output, re.MULTILINE).groups()
    return Path(file).read_text().splitlines()[int(line) - 1]


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_declares_each_table_that_its_rules_name(paper):
    rules = (PROJECT / f"workflow/rules/{paper}.smk").read_text()
    named = set(re.findall(r'"results/(?!data/)[^"]*/([\w-]+)\.parquet"', rules))
    assert set(import_module(module_of(paper, "stored")).TABLES) == named - {"scores"}


def test_a_papers_number_leads_to_its_verdict_its_code_and_its_draw(babii):
    output = run(f"ivlab trace results/babii/table1.parquet {BABII_CELL}")

    table = pd.read_parquet("results/babii/table1.parquet")
    row = table.query("J0 == '2' and n == 5000 and alpha_rule == 'cv5' and metric == 'L2'").iloc[0]
    published = pd.read_csv(PROJECT / "data/published/babii_table1.csv", dtype={"J0": str})
    printed = published.query("J0 == '2' and n == 5000 and metric == 'L2'").value.item()

    assert f"value: {row.value:.10g}\n" in output
    assert f"Monte Carlo standard error: {row.mc_se:.10g}\n" in output
    assert f"published: {printed}\n" in output
    assert "random streams of babii.table1: seed 1" in output
    assert '"bandwidth": 0.075' in output
    assert source_line(output, "errors").startswith("def errors(")
    assert source_line(output, "draw").startswith("def draw(")

    replayed = run(replay_line(output))
    assert "J0=2, n=5000" in replayed
    assert "They agree." in replayed


@pytest.mark.parametrize(
    "words",
    [
        f"babii/table1 {BABII_CELL}",
        f"results/babii/tables/table1.tex {BABII_CELL}",
        "results/babii/tables/table1.csv --cell alpha_rule=cv5 J0=2 'n=5000, metric=L2'",
        "babii/table1 --cell J0=2 n=5e3 --cell alpha_rule=cv5,metric=L2",
        f"babii/scores {BABII_CELL}",
    ],
)
def test_each_way_to_name_a_number_leads_to_it(babii, words):
    assert run(f"ivlab trace {words}").endswith(run(f"ivlab trace babii/table1 {BABII_CELL}"))


def test_a_row_that_is_not_scored_or_not_simulated_says_so(babii):
    unscored = run("ivlab trace babii/table1 --cell J0=2 n=5000 alpha_rule=fixed metric=L2")
    assert "No published value" in unscored

    integrated = run("ivlab trace babii/distances --cell J0=1")
    assert "nothing to replay" in integrated
    assert "chunks" not in integrated


def test_several_matches_are_listed_as_commands_that_work(babii):
    output = run("ivlab trace babii/table1 --cell J0=2 alpha_rule=cv5", status=1)
    assert "n is one of 1000, 5000" in output

    choices = printed_commands(output, "ivlab trace")
    assert len({run(choice) for choice in choices}) == 4


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("babii/table1 --cell n=4999", "The choices for n are: 5000, 1000"),
        ("babii/table1 --cell rows=7", "The keys are J0, n, alpha_rule, metric"),
        ("babii/table1 --cell n", "takes KEY=VALUE"),
        ("babii/table1 --row -1", "--row is from 0 to"),
        ("babii/tabel1", "babii/table1"),
        ("babii", "babii/bands, babii/distances"),
        ("/", "There is no table"),
        ("../elsewhere.csv", "There is no table"),
    ],
)
def test_what_matches_nothing_gets_the_choices(babii, words, message):
    assert message in run(f"ivlab trace {words}", status=1)


@pytest.mark.parametrize("name", ["folder", "package"])
def test_every_table_of_a_released_folder_and_its_archive_is_traced(stored, monkeypatch, name):
    monkeypatch.chdir(stored / name)
    for path in Path("results").rglob("*.parquet"):
        n_rows = len(pd.read_parquet(path))
        if n_rows == 0:
            assert "no rows" in run(f"ivlab trace {path}", status=1)
            continue

        output = run(f"ivlab trace {path} --row {n_rows - 1}")
        if "studies" in path.parts:
            assert "survey.csv (source, SHA-256" in output
        elif name == "package":
            assert replay_line(output)
            assert "The stored replication was left out of this archive" in output
        else:
            assert "They agree." in run(replay_line(output))


def test_a_users_simulation_is_traced_without_running_its_code(stored):
    design = Path("number.py")
    design.write_text("raise SystemExit('it ran')\n" + design.read_text())

    output = run("ivlab trace simulations/number/summary --cell n=40 measure=bias")
    assert source_line(output, "mean").startswith("def mean(")
    assert "stale: results/simulations/number/summary.parquet" in output
    assert replay_line(output).endswith("--estimator=mean --replication 0 --cell n=40")


def test_a_replay_that_would_use_another_seed_is_flagged(stored):
    command = "ivlab trace simulations/number/summary --cell n=40 measure=bias"
    assert "Note:" not in run(command)

    config = Path("config.yaml")
    config.write_text(config.read_text().replace("seed: 5", "seed: 6"))
    assert "seed has changed" in run(command)


def test_a_table_in_another_folder_gets_a_line_that_goes_there(stored, monkeypatch):
    monkeypatch.chdir(stored.parent)
    output = run("ivlab trace 'a run/folder/results/simulations/number/summary.parquet' --row 0")

    (line,) = printed_commands(output, "(cd ")
    script = f'ivlab() {{ test -f number.py && echo "$@"; }}; {line}'
    shell = subprocess.run(["sh", "-c", script], capture_output=True, text=True, check=True)
    assert shell.stdout.startswith("replay number")


def test_withheld_data_are_named(stored, monkeypatch):
    monkeypatch.chdir(stored / "package")
    assert "withheld: survey.csv" in run("ivlab trace studies/survey/linear --cell estimator=OLS")
    assert "left out of this archive" in run("ivlab trace studies/survey/data", status=1)
