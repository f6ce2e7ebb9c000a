"""`ivlab compare` on released results, and on copies of them with something changed."""

import json
import shutil

import pandas as pd
import pytest

from ivlab.cli.main import main
from tests.support import ROOT

SUMMARY, CHUNK = "babii/table1.parquet", "babii/chunks/table1/0-3.parquet"


@pytest.fixture(autouse=True)
def _two_copies(tmp_path, monkeypatch):
    for name in "ab":
        shutil.copytree(ROOT / "tests/formats/version1/run", tmp_path / name / "results")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def compare(capsys):
    def run(status, *expected):
        assert main(["compare", "a", "b"]) == status
        printed = "".join(capsys.readouterr())
        assert all(text in printed for text in expected), printed

    return run


def rewrite(name, change):
    change(pd.read_parquet(f"b/results/{name}")).to_parquet(f"b/results/{name}")


def edit_records(tmp_path, change):
    for path in (tmp_path / "b/results/provenance/babii").rglob("*.json"):
        path.write_text(json.dumps(change(json.loads(path.read_text()))))


def test_values_count_and_bytes_do_not(compare):
    rewrite(SUMMARY, lambda table: table[::-1])
    compare(0, "5 identical", "Code: the same")
    rewrite(SUMMARY, lambda table: table.assign(value=table.value * (1 + 1e-10)))
    compare(0, f"equal to rounding: {SUMMARY}")


@pytest.mark.parametrize(
    ("name", "change", "text"),
    [
        (SUMMARY, lambda t: t.assign(value=t.value + 0.01 * t.mc_se), "the draws are the same"),
        (SUMMARY, lambda t: t.assign(value=t.value.where(t.index > 0)), "against nan"),
        (SUMMARY, lambda t: t[1:], "1 rows only in A"),
        (SUMMARY, lambda t: t.drop(columns="mc_se"), "only one has mc_se"),
        (
            CHUNK,
            lambda t: t.assign(cv5_L2=t.cv5_L2 + (t.index == 7)),
            "replication=1, J0=1, n=5000",
        ),
        (CHUNK, lambda t: t.assign(cv5_curve=t.cv5_curve * 1.001), "cv5_curve"),
        (CHUNK, lambda t: t[1:], "0-3.parquet has other rows"),
        ("babii/scores.parquet", lambda t: t.assign(verdict="x"), "against x"),
    ],
)
def test_the_same_draws_must_give_the_same_table(compare, name, change, text):
    rewrite(name, change)
    compare(1, "different: babii/", text)


def test_another_seed_excuses_only_what_is_random(compare, tmp_path):
    def reseeded(record):
        settings = {k: 2 if k == "seed" else value for k, value in record["settings"].items()}
        return record | {"seed": 2, "settings": settings, "sha256": None}

    edit_records(tmp_path, reseeded)
    rewrite(SUMMARY, lambda table: table.assign(value=table.value + table.mc_se))
    compare(0, f"Monte Carlo error: {SUMMARY}", "seed: 1 against 2")
    rewrite("babii/distances.parquet", lambda table: table.assign(L2=table.L2 * 1.01))
    compare(1, "different: babii/distances.parquet")


def test_a_partial_run_is_compared_where_it_can_be(compare, tmp_path):
    shutil.rmtree("b/results/babii/chunks")
    shutil.rmtree("b/results/provenance")
    compare(0, "only in A: babii/chunks/table1", "4 identical")
    (tmp_path / "b/results" / SUMMARY).write_bytes(b"PAR1")
    compare(2, f"unreadable: {SUMMARY}")
    shutil.rmtree("b/results/babii")
    compare(2, "cannot be compared")
    shutil.rmtree("b")
    compare(2, "There is no results/ in b")


def test_a_version_that_differs_is_named_beside_the_table(compare, tmp_path):
    """Only the chunk has the other NumPy, as when a run is finished after an upgrade."""
    path = tmp_path / f"b/results/provenance/{CHUNK}.json"
    record = json.loads(path.read_text())
    numpy = record["versions"]["numpy"]
    record["versions"]["numpy"] = "9.9"
    path.write_text(json.dumps(record))
    compare(0, f"numpy: {numpy} against {numpy} and 9.9")

    rewrite(CHUNK, lambda table: table.assign(cv5_L2=table.cv5_L2 + 1))
    compare(1, f"numpy {numpy} against 9.9")


def test_a_newer_format_says_to_upgrade(compare, tmp_path):
    edit_records(tmp_path, lambda record: record | {"format_version": 99})
    compare(2, "Upgrade ivlab")
