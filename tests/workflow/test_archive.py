"""An archive of a user's simulation and study, some of whose files lie outside the folder."""

import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from contextlib import chdir
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import yaml

from ivlab.cli.main import main
from ivlab.datasets.engel_simulated import households

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("archive")]

DESIGN = """
from pathlib import Path
import pandas as pd
from helper import SPREAD
def draw(rng, n):
    return pd.DataFrame({"y": rng.normal(float(Path("centre.txt").read_text()), SPREAD, n)})
def truth(n):
    return 3.0
def mean(data):
    return data.y.mean()
"""
TARGETS = ["results/simulations/own/scorecard.parquet", "results/studies/own/first_stage.parquet"]
DATA = {"centre.txt", "outside/private.csv", "results/studies/own/data.parquet"}


def ivlab(folder, *words, status=0):
    command = [sys.executable, "-m", "ivlab", *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def unpack(origin, folder, *flags):
    with chdir(origin):
        assert main(["archive", "--output", f"{folder}.zip", *flags]) == 0
    with zipfile.ZipFile(f"{folder}.zip") as archive:
        archive.extractall(folder)
        return set(archive.namelist())


@pytest.fixture(scope="module")
def author(tmp_path_factory):
    home = tmp_path_factory.mktemp("author")
    simulation = {"design": str(home / "code/design.py"), "grid": {"n": [5, 9]}, "replications": 6}
    simulation["estimators"] = {"mean": {"function": "mean"}}
    simulation["published"] = {"file": "../printed/t.csv", "replications": 9, "decimals": 2}
    study = {"file": "../private.csv", "y": "food", "x": "logexp", "z": "logwages"}
    files = {
        "code/design.py": DESIGN,
        "code/helper.py": "SPREAD = 2",
        "code/unrelated.py": "",
        "printed/t.csv": "n,estimator,measure,value\n5,mean,bias,0.01\n",
        "private.csv": households(200, seed=0).to_csv(),
        "run/centre.txt": "3",
        "run/config/config.yaml": yaml.safe_dump(
            {"simulations": {"own": simulation}, "studies": {"own": study}}
        ),
    }
    for name, text in files.items():
        (home / name).parent.mkdir(exist_ok=True, parents=True)
        (home / name).write_text(text)
    ivlab(home / "run", "replicate", *TARGETS, "--configfile", "config/config.yaml")
    return home / "run"


def test_it_audits_reruns_and_compares_as_equal_elsewhere(author, tmp_path):
    there = tmp_path / "referee"
    names = unpack(author, there)
    assert {"outside/folder1/helper.py", "config/config.yaml", "ivlab-source/Snakefile"} <= names
    assert not names & {*DATA, "outside/folder1/unrelated.py"}
    assert not [name for name in names if "chunks" in name and name.endswith(".parquet")]

    author.parent.rename(away := tmp_path / "away")
    try:
        assert set(re.findall(r"^withheld: (\S+)$", ivlab(there, "audit"), re.MULTILINE)) == DATA
        shutil.copy(away / "private.csv", there / "outside")
        shutil.copy(away / "run/centre.txt", there)
        shutil.copytree(there / "results", there / "archived/results")
        (command,) = re.findall("^ivlab (replicate.*)", (there / "README.md").read_text(), re.M)
        ivlab(there, *shlex.split(command))
    finally:
        away.rename(author.parent)
    with chdir(there):
        assert main(["compare", "archived", "."]) == main(["compare", str(author), "."]) == 0
        assert main(["audit"]) == 0
        Path("results/studies/own/data.parquet").unlink()
        assert main(["audit"]) == 1


def test_what_is_withheld_excuses_nothing_else(author, tmp_path, capsys):
    unpack(author, there := tmp_path / "referee")
    with chdir(there):
        Path("outside/private.csv").write_text("other,data")
        Path("results/simulations/own/spread.parquet").unlink()
        assert main(["audit"]) == 1
        assert main(["archive", "--output", "again.zip"]) == 1
        assert not list(Path().glob("*again*"))
    printed = capsys.readouterr()
    for text in ("stale: results/studies/own/first_stage", "missing: results/simulations/own/"):
        assert text in printed.out
        assert text in printed.err


def test_data_and_chunks_go_in_when_asked_for(author, tmp_path, capsys):
    there = tmp_path / "all"
    assert unpack(author, there, "--with-data", "--with-chunks") >= DATA
    capsys.readouterr()
    with chdir(there):
        assert main(["audit"]) == 0
    assert "withheld" not in capsys.readouterr().out
    unpack(there, tmp_path / "less")
    with chdir(tmp_path / "less"):
        assert main(["audit"]) == 0


def test_no_member_names_a_folder_of_the_author(author, tmp_path, capsys):
    there = tmp_path / "all"
    names = unpack(author, there, "--with-data", "--with-chunks")
    assert "warning" not in capsys.readouterr().err

    private = [author.parent.name, "code/design", "printed/", "../private"]
    for name in names:
        if name.startswith("ivlab-source/"):
            continue

        text = name + (there / name).read_text(errors="ignore")
        if name.endswith(".parquet"):
            text += str(pq.read_schema(there / name).metadata)
        assert not [word for word in private if word in text], name


def test_a_rerun_in_the_archive_finds_nothing_to_do(author, tmp_path):
    there = tmp_path / "all"
    unpack(author, there, "--with-data", "--with-chunks")

    (command,) = re.findall("^ivlab (replicate.*)", (there / "README.md").read_text(), re.M)
    ivlab(there, *shlex.split(command))
    assert not (there / "logs/runs.jsonl").exists()


def test_the_readme_is_the_same_each_time_and_says_whose_code_it_runs(author, tmp_path):
    unpack(author, tmp_path / "one")
    unpack(author, tmp_path / "two")
    assert (tmp_path / "one.zip").read_bytes() == (tmp_path / "two.zip").read_bytes()

    readme = (tmp_path / "one/README.md").read_text()
    assert f"python3.{sys.version_info.minor} -m venv" in readme
    assert readme.index("run the authors' code") < readme.index("ivlab audit")
    assert re.search(r"ran for \d+ \w+.*GB of memory", readme)
