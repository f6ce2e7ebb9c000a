"""Files that R wrote. The script beside them, r/write.R, shows what each holds."""

import gzip
from pathlib import Path

import pandas as pd
import pytest

import ivlab
from ivlab import IvlabError, IvlabWarning, read_table
from ivlab.inputs.expressions import filter_rows
from ivlab.reading import CODES
from ivlab.studies.data import tidy_table

FOLDER = Path(__file__).parent / "r"
DAYS = [pd.Timestamp("2020-02-29"), None, pd.Timestamp("9999-12-31")]
CLOCK = ["2020-06-01 12:30:15", None, "1960-01-01"]
EXPECTED = {
    "whole": [1, None, 3],
    "truth": [True, None, False],
    "words": ["Zürich", None, ""],
    "latin": ["Zürich", None, "a"],
    "deferred": ["1", None, "20"],
    "factor": ["b", None, "a"],
    "ordered": ["low", None, "high"],
    "date": DAYS,
    "idate": DAYS,
    "instant": [time and pd.Timestamp(time, tz="America/New_York") for time in CLOCK],
    "clock": [time and pd.Timestamp(time) for time in CLOCK],
    "weeks": [1, None, 2.5],
    "itime": [60, None, 3600],
    "scaled": [-1, 0, 1],
    "as_is": [1, None, 3],
    "series": [4, 5, 6],
    "means": [3.5, 2.5, 1.5],
    "long": [2**53 + 1, None, -5],
    "labelled": ["yes", None, "no"],
    "labelled_whole": ["yes", None, "no"],
    "part_labelled": [30, 99, 40],
    "spss": [7, None, None],
}


def values_of(column):
    return [None if pd.isna(value) else value for value in column]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_known_class_has_the_values_that_r_shows(name):
    assert values_of(read_table(FOLDER / "classes.rds")[name]) == EXPECTED[name]


def test_havens_labels_keep_their_codes_and_may_be_declared_missing():
    table = read_table(FOLDER / "classes.rds", missing=["refused"])
    assert table.attrs[CODES]["labelled"] == {"no": 1, "yes": 2}
    assert values_of(table.part_labelled) == [30, None, 40]


def test_columns_of_one_name_both_survive():
    table = read_table(FOLDER / "twice.rds")
    assert table["x"].to_numpy().tolist() == [[1, 7], [2, 8], [3, 9]]


def test_functions_and_models_beside_a_frame_do_no_harm():
    table = read_table(FOLDER / "workspace.rda")
    assert table.to_dict("list") == {"y": [1.5, 2.5, 3.5], "x": [1, 3, 2]}


def test_unmarked_text_takes_the_encoding():
    assert read_table(FOLDER / "cp1250.rds", encoding="cp1250").town[0] == "Łódź"
    with pytest.warns(IvlabWarning, match="cp1252"):
        read_table(FOLDER / "cp1250.rds")


def test_a_cut_file_is_damaged(tmp_path):
    content = gzip.decompress((FOLDER / "classes.rds").read_bytes())
    (tmp_path / "d.rds").write_bytes(content[:-10])
    with pytest.raises(IvlabError, match="damaged"):
        read_table(tmp_path / "d.rds")


@pytest.mark.filterwarnings("ignore:Column .* was left out")
@pytest.mark.parametrize(
    ("name", "r_class"),
    [("money", "currency"), ("both", "matrix"), ("nested", "list"), ("bytes", "raw")],
)
def test_another_class_is_left_out_and_is_an_error_only_if_used(name, r_class):
    path = FOLDER / "unknown.rds"
    message = f"'{name}' was left out.*'{r_class}'"
    with pytest.warns(IvlabWarning, match=message):
        table = read_table(path)
    assert list(table) == ["z", "x", "y"]

    roles = {"y": "y", "x": "x", "z": "z"}
    assert len(tidy_table(path, roles)) == 60
    for control in (name, f"log({name})", f"{name}:z"):
        with pytest.raises(IvlabError, match=message):
            ivlab.sieve_iv(table, **roles, controls=[control])
        with pytest.raises(IvlabError, match=message):
            tidy_table(path, roles | {"controls": [control]})
    with pytest.raises(IvlabError, match=message):
        filter_rows(table, f"{name} > 3", "filter")


@pytest.mark.filterwarnings("ignore:Column .* was left out")
def test_a_studys_formula_cannot_use_a_column_that_was_left_out():
    study = {"y": "y", "x": "x", "z": "z", "settings": {"mte": {"propensity": "z + money"}}}
    with pytest.raises(IvlabError, match="'currency'"):
        tidy_table(FOLDER / "unknown.rds", study)
