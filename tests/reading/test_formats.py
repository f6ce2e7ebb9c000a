import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from pandas.testing import assert_frame_equal

from ivlab import IvlabError, IvlabWarning, read_table
from ivlab.reading import CODES, kinds
from ivlab.reading.table import read_rows

FRAME = pd.DataFrame({"Y": [0.5, 1.5, 2.5], "H": [1.0, -9.0, 2.0]})
LABELS = {"H": {1: "good", 2: "poor", -9: "refused"}}
WRITERS = {
    "csv": lambda path: FRAME.to_csv(path, index=False),
    "dta": lambda path: FRAME.to_stata(path, write_index=False),
    "feather": FRAME.to_feather,
    "parquet": FRAME.to_parquet,
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "por": lambda path: pyreadstat.write_por(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_packed_or_not(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"d.{suffix}")
    for ending, module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        (tmp_path / f"{path.name}.{ending}").write_bytes(module.compress(path.read_bytes()))
    with zipfile.ZipFile(tmp_path / "d.zip", "w") as archive:
        for name in (f"data/{path.name}", f"__MACOSX/{path.name}", "README.txt"):
            archive.write(path, name)
    for each in tmp_path.iterdir():
        assert_frame_equal(read_table(each, missing=["-9"]), FRAME.replace(-9, np.nan))
    assert read_rows(path, "H".__eq__).count().to_dict() == {"Y": 0, "H": 3}


@pytest.mark.parametrize("missing", ["-9", "refused"])
def test_labels_keep_their_codes_and_may_be_declared_missing(tmp_path, missing):
    FRAME.to_stata(tmp_path / "d.dta", value_labels=LABELS)
    pyreadstat.write_sav(FRAME, tmp_path / "d.sav", variable_value_labels=LABELS)
    for path in tmp_path.iterdir():
        table = read_table(path, missing=[missing])
        assert table.H.cat.codes.to_list() == [0, -1, 1]
        assert table.attrs[CODES] == {"H": {"good": 1, "poor": 2}}


def test_a_stata_year_is_a_number_and_a_day_a_date(tmp_path):
    days = pd.to_datetime(["1999-01-01"])
    frame = pd.DataFrame({"year": days, "day": days})
    frame.to_stata(tmp_path / "d.dta", convert_dates={"year": "ty", "day": "td"})
    assert read_table(tmp_path / "d.dta").loc[0, ["year", "day"]].to_list() == [1999, days[0]]


@pytest.mark.skipif(not hasattr(rdata, "write_rda"), reason="this rdata cannot write")
def test_a_frame_inside_an_r_list(tmp_path):
    rdata.write_rda(tmp_path / "d.rda", {"study": {"reg": FRAME, "other": FRAME[:1]}})
    assert len(read_table(tmp_path / "d.rda", sheet="reg")) == 3


def test_identifiers_keep_every_digit(tmp_path):
    (tmp_path / "d.csv").write_text(f"code,id\n011,{2**53 + 1}\n205,7\n")
    assert read_table(tmp_path / "d.csv").loc[0].to_list() == ["011", str(2**53 + 1)]
    pq.write_table(pa.table({"id": [2**53 + 1, None]}), tmp_path / "d.parquet")
    assert int(read_table(tmp_path / "d.parquet").id[0]) == 2**53 + 1


@pytest.mark.parametrize(
    "rows",
    [",y,,x|r1,0.5,a,1|r2,1.5,a,2", ",,,x|1,2,3,4|5,6,7,8", "p,,x|a,b,c|d,e,f", "x,,|a,b,c|a,e,f"],
)
def test_a_header_survives_blank_cells(tmp_path, rows):
    (tmp_path / "d.csv").write_text(rows.replace("|", "\n"))
    cells = pd.DataFrame([row.split(",") for row in rows.split("|")])
    cells.to_excel(tmp_path / "d.xlsx", header=False, index=False)
    for table in map(read_table, tmp_path.iterdir()):
        assert len(table) == 2
        assert "x" in table


@pytest.mark.parametrize("delimiter", ", ")
def test_row_names_from_r(tmp_path, delimiter):
    FRAME.to_csv(tmp_path / "d.csv", index_label=False, sep=delimiter)
    with pytest.warns(IvlabWarning, match="row names"):
        np.testing.assert_array_equal(read_table(tmp_path / "d.csv")[list(FRAME)], FRAME)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
@pytest.mark.parametrize(("line", "message"), [(b"1,2\n", "limit"), (b"\0", "zero bytes")])
def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch, module, line, message):
    monkeypatch.setitem(kinds.MAX_MEGABYTES, "text", 0.1)
    (tmp_path / "d").write_bytes(module.compress(line * 50_000))
    with pytest.raises(IvlabError, match=message):
        read_table(tmp_path / "d")


@pytest.mark.parametrize("text", [[], ["town"]])
def test_an_accent_is_the_same_however_it_is_stored(tmp_path, text):
    frame = pd.DataFrame({"y": [1, 2, 3], "town": ["Z\u00fcrich", "Zu\u0308rich", None]})
    frame.to_csv(tmp_path / "d.csv", index=False)
    frame.to_excel(tmp_path / "d.xlsx", index=False)
    for path in tmp_path.iterdir():
        assert read_table(path, text=text).town.value_counts().to_dict() == {"Z\u00fcrich": 2}
