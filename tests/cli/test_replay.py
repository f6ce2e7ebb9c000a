import shutil
from pathlib import Path

import numpy as np
import pytest

from ivlab.artifacts import provenance
from ivlab.artifacts.job import Job
from ivlab.artifacts.project import default_config
from ivlab.cli.main import main
from ivlab.montecarlo import chunks
from ivlab.pipeline.audit.withheld import LIST, Withheld
from ivlab.pipeline.config.run import PAPERS, module_of, simulations
from tests.workflow.project import Project

CONFIG = default_config()
SIMULATIONS = [(paper, name) for paper in PAPERS for name in simulations(CONFIG, paper)]

READS_A_FILE = """
import numpy as np
import pandas as pd

def draw(rng):
    return pd.DataFrame({"y": np.loadtxt("scale.txt") * rng.normal(size=3)})

def truth():
    return 0.0

def mean(data):
    return data["y"].mean()
"""


def store(paper, name):
    settings = {"seed": 3, "design": CONFIG[paper][name]["design"]}
    step = {"modules": ["", module_of(paper, name)], "code_digest": "", "settings": settings}
    step["arguments"] = {"study": f"{paper}.{name}", "start": 4, "stop": 6}
    outputs = {"chunk": [Path(f"results/{paper}/chunks/{name}/4-6.parquet")]}
    chunks.run(Job.create("simulate", step, {}, outputs))


@pytest.mark.parametrize(("paper", "name"), SIMULATIONS)
def test_every_simulation_replays(tmp_path, monkeypatch, capsys, paper, name):
    monkeypatch.chdir(tmp_path)
    store(paper, name)
    rows = CONFIG[paper][name]["design"]["grid"]["n"][:2][-1]
    assert main(["replay", f"{paper}.{name}", "--replication", "5", "--cell", f"n={rows}"]) == 0
    assert "They agree." in capsys.readouterr().out
    assert len((tmp_path / f"replay-{paper}.{name}-5.csv").read_text().splitlines()) == rows + 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--replication 6", "holds replication 6"),
        ("--replication 4 --cell J0=7", "J0 is one of 1, 2, inf"),
        ("--replication 4 --cell rows=7", "the keys are J0, n"),
    ],
)
def test_what_cannot_be_replayed_is_named(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    store("babii", "table1")
    assert main(["replay", "babii.table1", *flags.split()]) == 1
    assert message in capsys.readouterr().err


def test_a_version_that_differs_is_named_instead_of_the_code(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    installed = provenance.versions()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(provenance, "versions", lambda: installed | {"numpy": "1.0"})
        store("sieve", "coverage")
    words = ["replay", "sieve.coverage", "--replication", "4"]
    assert main(words) == 0

    monkeypatch.setattr("ivlab.cli.replay.generator", lambda *_: np.random.default_rng(0))
    assert main(words) == 1
    assert f"numpy 1.0, and this is numpy {installed['numpy']}." in capsys.readouterr().err


def test_a_withheld_chunk_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    chunk = "results/babii/chunks/table1/0-6.parquet"
    LIST.parent.mkdir(parents=True)
    LIST.write_bytes(Withheld({chunk: ""}).encode())

    assert main(["replay", "babii.table1"]) == 1
    assert f"The archive left out {chunk}" in capsys.readouterr().err


@pytest.mark.workflow
def test_an_archive_says_what_a_replay_lacks(tmp_path):
    author = Project.copy(tmp_path / "author")
    (author.root / "scale.txt").write_text("2")
    (author.root / "design.py").write_text(READS_A_FILE)
    simulation = "{design: design.py, estimators: {mean: {function: mean}}, replications: 2}"
    (author.root / "s.yaml").write_text(f"simulations: {{s: {simulation}}}")
    author.ivlab("replicate", "results/simulations/s/summary.parquet", "--configfile", "s.yaml")
    author.ivlab("archive", "--output", "package.zip")

    shutil.unpack_archive(author.root / "package.zip", tmp_path / "referee")
    (design,) = (tmp_path / "referee").glob("**/s.yaml")
    referee = Project(design.parent)
    said = referee.ivlab("replay", "s", succeeds=False)
    assert said.startswith("ivlab: error: The archive left out scale.txt"), said

    shutil.copy(author.root / "scale.txt", referee.root)
    assert "left out the values to compare with" in referee.ivlab("replay", "s")
