"""The files that a job's record names, by the way in which the user's code reads them."""

import glob
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from ivlab.artifacts.job import Job
from ivlab.errors import IvlabError
from ivlab.simulations.opened_files import files_read
from ivlab.simulations.users_files import new_files


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame({"v": [1.0]})
    for name in ("waves", ".hidden", "parts"):
        Path(name).mkdir()
    for name in ("waves/1.csv", ".hidden/pop.csv"):
        frame.to_csv(name)
    for name in ("pop.parquet", "parts/1.parquet"):
        frame.to_parquet(name)
    with closing(sqlite3.connect("pop.db")) as database:
        frame.to_sql("pop", database)
    Path("current.csv").symlink_to("waves/1.csv")


def record_of(action, depends=()):
    job = Job({"depends": depends}, {}, {}, {"modules": [], "inputs": {}})
    with files_read(job):
        action()
    return job.provenance


def query(statement):
    with closing(sqlite3.connect("pop.db")) as database, database:
        database.execute(statement)


@pytest.mark.parametrize(
    ("action", "opened"),
    [
        (lambda: pd.read_parquet("pop.parquet"), ["pop.parquet"]),
        (lambda: pq.ParquetFile(source="pop.parquet").close(), ["pop.parquet"]),
        (lambda: pd.read_parquet("parts"), ["parts/1.parquet"]),
        (lambda: pd.read_csv("current.csv"), ["current.csv"]),
        (lambda: pd.read_csv(".hidden/pop.csv"), [".hidden/pop.csv"]),
        (lambda: query("select * from pop"), ["pop.db"]),
        (lambda: query("delete from pop"), []),
        (lambda: pd.read_csv("current.csv").to_csv("waves/1.csv"), []),
    ],
)
def test_what_is_read_is_an_input_and_what_is_written_is_not(action, opened):
    assert record_of(action)["opened"] == opened


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_what_a_forked_worker_reads_is_an_input():
    def read_in_a_child():
        child = os.fork()
        if child == 0:
            Path("current.csv").read_text()
            os._exit(1)
        os.waitpid(child, 0)

    assert record_of(read_in_a_child)["opened"] == ["current.csv"]


@pytest.mark.parametrize(
    "action",
    [
        lambda: glob.glob("waves/*.csv"),  # noqa: PTH207
        lambda: list(Path("waves").glob("*.csv")),
        lambda: list(Path().rglob("*.csv")),
        lambda: list(Path("waves").iterdir()),
        lambda: os.listdir("waves"),  # noqa: PTH208
        lambda: list(os.walk("waves")),
    ],
)
def test_a_new_file_in_a_listed_folder_is_noticed(action):
    listed = record_of(action)["listed"]
    Path("results").mkdir()
    Path("results/summary.csv").touch()
    Path("notes.txt").touch()
    assert new_files(listed) == []

    Path("waves/2.csv").touch()
    assert new_files(listed) == ["waves/2.csv"]


def test_depends_names_files_and_folders_that_must_exist():
    record = record_of(lambda: None, depends=["pop.db", "waves/"])
    assert record["opened"] == ["pop.db", "waves/1.csv"]

    Path("waves/late").mkdir()
    Path("waves/late/2.csv").touch()
    assert new_files(record["listed"]) == ["waves/late/2.csv"]

    with pytest.raises(IvlabError, match=r"'fit\.R', and there is no such"):
        record_of(lambda: None, depends=["fit.R"])
