import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pyreadstat
import pytest

from ivlab import IvlabError, IvlabWarning, read_table
from ivlab.reading import arrow_files, kinds, plain, workbooks
from ivlab.reading.table import read_rows

TOWNS = pd.DataFrame({"y": [1.0, 2.0], "town": ["QQQQ", "Bern"]})
WRITERS = {
    "old.dta": lambda path: TOWNS.to_stata(path, version=114),
    "long_text.dta": lambda path: TOWNS.to_stata(path, version=117, convert_strl=["town"]),
    "new.dta": lambda path: TOWNS.to_stata(path, version=118),
    "labels.dta": lambda path: TOWNS.astype({"town": "category"}).to_stata(path),
    "d.xpt": lambda path: pyreadstat.write_xport(TOWNS, path),
    "d.sav": lambda path: pyreadstat.write_sav(TOWNS, path),
    "d.por": lambda path: pyreadstat.write_por(TOWNS, path),
    "d.csv": TOWNS.to_csv,
    "d.xlsx": TOWNS.to_excel,
    "d.parquet": TOWNS.to_parquet,
    "d.feather": TOWNS.to_feather,
}


def written(folder, name, town=None):
    path = folder / name
    WRITERS[name](path)
    if town:
        path.write_bytes(path.read_bytes().replace(b"QQQQ", town))
    return path


@pytest.mark.parametrize("name", list(WRITERS)[:6])
@pytest.mark.parametrize(
    ("town", "encoding"), [("Łódź", "cp1250"), ("Köln", "latin_1"), ("Köln", "mac_roman")]
)
def test_the_encoding_is_used(tmp_path, name, town, encoding):
    path = written(tmp_path, name, town.encode(encoding))
    assert read_table(path, encoding=encoding).town.tolist() == [town, "Bern"]


@pytest.mark.parametrize("name", ["old.dta", "new.dta", "d.xpt", "d.sav"])
def test_an_assumed_encoding_is_said_and_a_wrong_one_refused(tmp_path, name):
    path = written(tmp_path, name, "Köln".encode("cp1252"))
    with pytest.warns(IvlabWarning, match="set `encoding`"):
        assert read_table(path).town[0] == "Köln"
    with pytest.raises(IvlabError, match="text is not utf-8"):
        read_table(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("d.csv", "sheet", "data"),
        ("d.xlsx", "delimiter", ";"),
        ("d.xlsx", "encoding", "cp1252"),
        ("d.parquet", "encoding", "cp1252"),
        ("d.por", "encoding", "cp1252"),
        ("d.feather", "header_row", 2),
        ("new.dta", "decimal", ","),
    ],
)
def test_an_option_that_does_not_apply_is_refused(tmp_path, name, option, value):
    with pytest.raises(IvlabError, match=f"`{option}` does not apply"):
        read_table(written(tmp_path, name), **{option: value})


def test_a_misspelt_text_column_is_pointed_out(tmp_path):
    with pytest.warns(IvlabWarning, match="'twon'"):
        read_table(written(tmp_path, "d.csv"), text=["twon"])


@pytest.mark.parametrize("ids", [[1, 2, 3], [1, 4, 9], ["a", "b", "c"]])
@pytest.mark.parametrize("index", [["id"], ["id", "t"]])
def test_an_index_that_is_also_a_column_is_read_once(tmp_path, ids, index):
    frame = pd.DataFrame({"id": ids, "t": [5, 5, 6]})
    frame.set_index(index, drop=False).to_parquet(tmp_path / "d.parquet")
    assert read_table(tmp_path / "d.parquet").to_dict("list") == frame.to_dict("list")
    assert read_rows(tmp_path / "d.parquet", "t".__eq__).t.tolist() == [5, 5, 6]


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.feather.write_feather])
def test_arrow_columns_of_one_name_both_survive(tmp_path, write):
    write(pa.table([[1], ["a"], [3]], names=["x", "x", "y"]), tmp_path / "d")
    assert read_table(tmp_path / "d").to_numpy().tolist() == [[1, "a", 3]]


WORDS = ["w" * 1000] * 2000


@pytest.mark.parametrize(
    ("values", "keywords"),
    [
        (WORDS, {}),
        (WORDS, {"use_dictionary": False, "compression": "zstd"}),
        (WORDS, {"use_dictionary": False, "column_encoding": {"big": "DELTA_BYTE_ARRAY"}}),
        (pa.array(WORDS, pa.binary(1000)), {}),
        ([WORDS], {}),
        ([{"word": word, "number": 1} for word in WORDS], {}),
        ([np.zeros(200_000)], {}),
    ],
)
def test_parquet_is_limited_by_what_it_unpacks_to(tmp_path, monkeypatch, values, keywords):
    path = tmp_path / "d.parquet"
    pq.write_table(pa.table({"big": values, "y": np.ones(len(values))}), path, **keywords)
    assert len(read_table(path)) == len(values)

    monkeypatch.setitem(kinds.MAX_MEGABYTES, "Parquet", 1)
    with pytest.raises(IvlabError, match="unpacks to"):
        read_table(path)
    assert read_rows(path, "y".__eq__).y.sum() == len(values)


def test_feather_is_limited_by_what_it_unpacks_to(tmp_path, monkeypatch):
    pd.DataFrame({"big": WORDS}).to_feather(tmp_path / "d.feather")
    monkeypatch.setitem(kinds.MAX_MEGABYTES, "Feather", 1)
    with pytest.raises(IvlabError, match="unpacks to"):
        read_table(tmp_path / "d.feather")


@pytest.mark.parametrize("error", [MemoryError(), OSError("malloc of size 64 failed")])
@pytest.mark.parametrize("name", ["d.csv", "d.parquet"])
def test_a_lack_of_memory_is_called_that(tmp_path, monkeypatch, name, error):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(plain, "read", fail)
    monkeypatch.setattr(arrow_files, "read_parquet", fail)
    with pytest.raises(IvlabError, match="not enough memory"):
        read_table(written(tmp_path, name))


def workbook(folder, stray_cells):
    book = openpyxl.Workbook()
    for row in [["y", "x"], [1.5, 2], [2.5, 4]]:
        book.active.append(row)
    for address, value in stray_cells.items():
        book.active[address] = value
    book.save(folder / "d.xlsx")
    return folder / "d.xlsx"


def test_a_far_stray_cell_costs_one_row_and_one_column(tmp_path):
    assert read_table(workbook(tmp_path, {"XFD50000": " "})).shape == (2, 2)
    table = read_rows(workbook(tmp_path, {"XFD50000": 7}))
    assert table.loc[50_000, "column 16384"] == 7
    assert table.shape == (3, 3)


def test_a_sheet_of_too_many_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_SHEET_CELLS", 20_000)
    with pytest.raises(IvlabError, match=r"row 9.*limit"):
        read_table(workbook(tmp_path, {"XFD8": 1, "XFD9": 1}))
