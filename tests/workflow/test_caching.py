import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.support import REFERENCE, data_file
from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("caching")]
BIN = Path(sys.executable).parent
TARGETS = [f"results/deaner/simulated/{name}.parquet" for name in ("envelopes", "horowitz")]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project.copy(tmp_path_factory.mktemp("a project"))
    project.snakemake(*TARGETS)
    return project


def test_touching_files_and_editing_comments_reruns_nothing(project):
    for path in [
        *project.root.glob("src/**/*.py"),
        project.root / "results/deaner/simulated/engel_simulated.parquet",
    ]:
        path.touch()
    with project.edited("src/ivlab/numerics/lp.py", '"""Linear programs', '# A remark.\n"""LPs'):
        assert project.planned(*TARGETS) == {}


def test_new_logic_reruns_what_imports_it_and_no_more(project):
    with project.edited("src/ivlab/numerics/series.py", "ridge * np.eye", "2 * ridge * np.eye"):
        assert project.planned(*TARGETS) == {"deaner_horowitz": 1}


def test_a_new_setting_reruns_what_uses_it_and_no_more(project):
    with project.edited("config/config.yaml", "trim: 0.005", "trim: 0.01"):
        assert project.planned(*TARGETS) == {"deaner_first_stage": 1, "deaner_envelopes": 1}


def test_a_misspelt_key_is_rejected(project):
    assert "'sede' was unexpected" in project.snakemake("-n", "--config", "sede=1", succeeds=False)


def test_results_carry_portable_provenance(project):
    text = pq.read_schema(project.root / TARGETS[0]).metadata[b"ivlab"].decode()
    provenance = json.loads(text)
    assert provenance["rule"] == "deaner_envelopes"
    assert provenance["settings"]["deaner.envelopes"]["curvatures"] == [2, 5]
    assert "results/deaner/simulated/first_stage.parquet" in provenance["inputs"]
    assert str(project.root.parent) not in text


def test_missing_data_is_not_run_and_is_tried_again(project):
    targets = ["results/data/engel95.status.json", "results/deaner/scores.parquet"]
    targets += ["--config", "deaner={breakdown: {curvatures: [2]}}"]
    assert "Engel95.rda could not be obtained" in project.snakemake(*targets)
    assert set(pd.read_parquet(project.root / targets[1]).verdict) == {"not_run"}

    (project.root / "data/raw").mkdir()
    shutil.copy(data_file("Engel95.rda"), project.root / "data/raw")
    project.snakemake(*targets)
    scores = pd.read_parquet(project.root / targets[1])
    declines = scores[scores.cell.str.startswith("decline")].verdict
    assert declines.value_counts().to_dict() == {"matches": 4, "differs": 2}
    both = pd.read_csv(REFERENCE / "deaner_envelopes.csv", dtype={"c": float}).merge(
        pd.read_parquet(project.root / "results/deaner/envelopes.parquet"),
        on=["curvature_scale", "tau", "c", "x"],
    )
    assert len(both) == 60
    assert (both.lower_x - both.lower_y).abs().max() < 1e-5
    assert (both.upper_x - both.upper_y).abs().max() < 1e-5

    shutil.rmtree(project.root / "data/raw")
    project.snakemake(*targets)
    assert set(pd.read_parquet(project.root / targets[1]).verdict) == {"not_run"}
    assert "in results/deaner/ (engel95 could not be obtained)" in project.ivlab("audit")
    assert project.planned(*targets) == {}


def test_a_config_file_adds_to_the_quick_one(project):
    (project.root / "mine.yaml").write_text("sieve: {coverage: {design: {draws: 1e2}}}")
    command = ["make", "quick", "ARGS=--configfile mine.yaml sieve -n", "BIN=" + str(BIN)]
    command += ["--old-file", ".venv/run.stamp"]
    output = subprocess.run(command, cwd=project.root, capture_output=True, text=True).stdout
    assert "chunks/coverage/0-10.parquet" in output


def test_snakemakes_linter_asks_only_for_conda_which_jobs_do_not_use(project):
    output = project.snakemake("--lint", succeeds=False)
    assert set(re.findall(r"^ +\* (.*)", output, re.MULTILINE)) == {
        "Specify a conda environment or container for each rule.:"
    }
