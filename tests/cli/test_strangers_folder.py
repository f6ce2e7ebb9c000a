"""What docs/audit.md promises about a folder that someone else sent."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DESIGN = """
open("marker", "w").close()

def draw(rng):
    return {"y": rng.normal(size=10)}

def truth():
    return 0.0

def mean(data):
    return data["y"].mean()
"""
SIMULATION = {"design": "design.py", "replications": 2, "estimators": {"m": {"function": "mean"}}}


def run(folder, *words):
    command = [sys.executable, "-P", "-m", "ivlab", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sent")
    (folder / "design.py").write_text(DESIGN)
    (folder / "s.yaml").write_text(json.dumps({"simulations": {"s": SIMULATION}}))
    assert run(folder, "simulate", "s.yaml", "--cores", "1").returncode == 0

    (folder / "marker").unlink()
    return folder


@pytest.fixture
def folder(sent, tmp_path):
    return Path(shutil.copytree(sent, tmp_path / "copy"))


def test_only_replay_runs_the_design_and_it_says_so(folder, sent):
    for words in (["audit"], ["compare", ".", sent], ["archive", "-o", "p.zip"]):
        assert run(folder, *words).returncode == 0
        assert not (folder / "marker").exists()

    assert "running the code in 'design.py'" in run(folder, "replay", "s").stderr
    assert (folder / "marker").exists()


def test_a_record_cannot_pass_for_a_papers_simulation(folder):
    for parent in (folder / "results/simulations", folder / "results/provenance/simulations"):
        shutil.copytree(parent / "s", parent / "babii.table1")

    assert "No chunk" in run(folder, "replay", "babii.table1").stderr
    assert not (folder / "marker").exists()
