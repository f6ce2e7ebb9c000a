"""A user's Snakefile can build on the workflow, and its own rules behave as in any other."""

import json
import os
import re

import pytest

from tests.support import ROOT
from tests.workflow.project import Project

pytestmark = pytest.mark.workflow

BOUNDS = "results/mogstad/bounds.parquet"
SIMULATED = "results/data/engel_simulated.parquet"


@pytest.fixture
def project(tmp_path):
    """A folder with no copy of ivlab in it."""
    return Project(tmp_path)


def documented_snakefile():
    page = (ROOT / "docs/own-rules.md").read_text()
    return re.search(r"```snakemake\n(.*?)```", page, flags=re.DOTALL)[1]


def write_snakefile(project, rules, module=""):
    text = f'module ivlab:\n    snakefile: "{ROOT}/Snakefile"\n{module}\n'
    (project.root / "Snakefile").write_text(text + "use rule * from ivlab as iv_*\n" + rules)


def test_the_documented_example_builds_a_paper_and_follows_both_kinds_of_rule(project):
    (project.root / "Snakefile").write_text(documented_snakefile())
    text = project.root / "text.tex"
    text.write_text("Our text.\n")

    project.snakemake()
    assert "tabular" in (project.root / "paper.tex").read_text()
    assert "ok" in project.ivlab("audit")
    assert project.planned() == {}

    # The user's rule goes by the clock, and ours do not.
    text.write_text("Our revised text.\n")
    os.utime(project.root / BOUNDS)
    assert project.planned() == {"paper": 1}

    # So does an edit to its command count, as it would anywhere.
    project.snakemake()
    project.replace("Snakefile", "cat ", "cat -- ")
    assert project.planned() == {"paper": 1}


def test_a_modules_config_is_used_and_the_users_hooks_and_results_are_respected(project):
    rules = f"""
onstart:
    open("started", "w").close()

rule mine:
    input: "{SIMULATED}"
    output: "results/mine.txt"
    shell: "echo ${{{{PYTHONSAFEPATH:-unset}}}} > {{output}}"
"""
    write_snakefile(project, rules, module='    config: {"seed": 7}')
    project.snakemake("results/mine.txt", "--config", "font=serif", PYTHONSAFEPATH="")

    record = json.loads((project.root / f"results/provenance/{SIMULATED[8:]}.json").read_text())
    assert (record["seed"], record["rule"]) == (7, "engel_simulated")
    assert (project.root / "started").exists()
    assert (project.root / "results/mine.txt").read_text() == "unset\n"
    assert "a rule of your own makes it" in project.ivlab("audit")


def test_a_users_rule_can_make_a_studys_file(project):
    rules = """
rule clean:
    output: "clean.csv"
    run:
        import ivlab as library
        library.simulated_engel().to_csv(output[0], index=False)
"""
    study = {"file": "clean.csv", "y": "food", "x": "logexp", "z": "logwages"}
    write_snakefile(project, rules, module=f"    config: { {'studies': {'mine': study}} }")

    project.snakemake("results/studies/mine/data.parquet")
    assert "ok" in project.ivlab("audit")


def test_a_step_that_a_checkpoint_reveals_is_audited(project):
    rules = f"""
checkpoint choose:
    output: touch("chosen")

rule mine:
    input: lambda wildcards: checkpoints.choose.get() and "{SIMULATED}"
    output: touch("mine.txt")
"""
    project.ivlab("replicate", SIMULATED)
    before = (project.root / SIMULATED).read_bytes()

    write_snakefile(project, rules, module='    config: {"seed": 7}')
    project.snakemake("mine.txt")
    assert (project.root / SIMULATED).read_bytes() != before


def test_a_prefix_is_refused(project):
    write_snakefile(project, "", module='    prefix: "elsewhere"')
    assert "takes no `prefix`" in project.snakemake("--dry-run", succeeds=False)


@pytest.mark.parametrize(
    "option", [("--until", "mogstad_bounds"), ("--omit-from", "mogstad_scores")]
)
def test_a_run_can_stop_early(project, option):
    project.ivlab("replicate", "results/mogstad/scores.parquet", *option)

    assert (project.root / BOUNDS).exists()
    assert not (project.root / "results/mogstad/scores.parquet").exists()
    assert "ok" in project.ivlab("audit")


def test_a_section_of_the_users_config_is_read_by_our_rules(project):
    (project.root / "mine.yaml").write_text("other: 1\nivlab: {seed: 010}\n")
    write_snakefile(project, "", module='    config: config["ivlab"]')

    project.snakemake(SIMULATED, "--configfile", "mine.yaml")

    record = json.loads((project.root / "results/provenance/run.json").read_text())
    assert '"seed": 10' in json.dumps(record)
