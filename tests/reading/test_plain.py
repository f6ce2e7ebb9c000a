import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from ivlab.reading import grid, plain, text
from ivlab.reading.options import ReadOptions, spellings
from ivlab.reading.table import read_rows

GAPS = ["", "NA", ".", "nan", "-99", "-99.0"]
POOLS = [
    ["1", "0", "-7", "+3", "120"],
    ["0.5", "1.234", "-1e-3", "2.", "inf", "7"],
    ['"0,5"', '"1,234"', "7"],
    ["011", "205", "9007199254740993"],
    ["north", '"a, b"', '"say ""no"""', " Süd ", "2020-01-31", "TRUE"],
    ["true", "False"],
    [
        "0.5",
        "2.5",
        "011",
        " 3",
        "\t4 ",
        "0x1",
        "1_0",
        "-nan",
        "NaN",
        "1e",
        "+.5",
        "1d2",
        "Infinity",
    ],
    ["1", "2", " 3", "0x1", "5%", '"4"x', ' "5"', '"a\nb"', "Total", "-nan", " ", "1;2"],
]


@st.composite
def files(draw):
    pools = draw(st.lists(st.sampled_from(POOLS), min_size=1, max_size=4))
    row = st.tuples(*(st.sampled_from(pool * 4 + GAPS) for pool in pools))
    rows = ["abcd"[: len(pools)], *draw(st.lists(row, min_size=1, max_size=8))]
    delimiter, end = draw(st.sampled_from(",;\t")), draw(st.sampled_from(["\n", "\r\n"]))
    return end.join(map(delimiter.join, rows)) + end * draw(st.integers(0, 2))


@settings(max_examples=200, deadline=None)
@given(files(), st.sampled_from([(), ["-99"]]), st.sampled_from([8, 2**20]))
def test_the_fast_and_the_careful_reader_agree(tmp_path_factory, content, missing, block):
    path = tmp_path_factory.getbasetemp() / "both.csv"
    path.write_bytes(content.encode())
    options = ReadOptions(missing=spellings(missing))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain, "BLOCK_BYTES", block)
        fast = plain.read(path, None, options)
    if fast is not None:
        with warnings.catch_warnings(action="error"):
            assert_frame_equal(fast, grid.tabulate(text.split(content, None), None, options))


def test_an_ordinary_file_is_read_fast_and_only_where_needed(tmp_path):
    path = tmp_path / "x.csv"
    path.write_text('y,Y,day,town\n1.5,2,2020-01-01,"a, b"\nNA,3,2020-01-02,\n')
    assert plain.read(path, None, ReadOptions()) is not None
    assert read_rows(path, "y".__eq__).count().to_dict() == {"y": 1, "Y": 2, "day": 0, "town": 0}


def test_a_long_column_of_repeated_cells_keeps_its_type(tmp_path):
    (tmp_path / "x.csv").write_text("town,n\n" + "north, 1\n,2\n" * 20_000)
    table = read_rows(tmp_path / "x.csv")
    assert (table.town.count(), table.n.sum()) == (20_000, 60_000)
