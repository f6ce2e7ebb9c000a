"""Several answers from one fit, from the config to the scorecard."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
import yaml

from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("answers")]
ROOT = Path(__file__).parents[2]
FOLDER = "results/simulations/robust_errors"


def test_angrist_and_pischkes_table_is_scored_and_an_answer_is_traced(tmp_path):
    config = yaml.safe_load((ROOT / "config/robust-errors.yaml").read_text())
    simulation = config["simulations"]["robust_errors"]
    simulation |= {"replications": 600, "chunk_size": 400}
    simulation["published"]["file"] = str(ROOT / simulation["published"]["file"])
    (tmp_path / "s.yaml").write_text(yaml.dump(config))

    project = Project(tmp_path)
    project.ivlab("replicate", f"{FOLDER}/scorecard.parquet", "--configfile", "s.yaml")
    scores = pd.read_parquet(tmp_path / FOLDER / "scorecard.parquet")
    assert len(scores) == 108
    assert set(scores.verdict) == {"matches"}

    cell = ["sigma=0.85", "estimator=ols.HC0", "measure=sd_se"]
    trace = project.ivlab("trace", f"{FOLDER}/summary.parquet", "--cell", *cell)
    command = next(line for line in trace.splitlines() if "ivlab replay" in line)
    assert "--estimator=ols.HC0" in command
    assert "They agree" in project.ivlab(*shlex.split(command.partition("ivlab ")[2]))
