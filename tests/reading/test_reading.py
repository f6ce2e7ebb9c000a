import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import ivlab

CLEAN = pd.DataFrame(
    {
        "wage": [1234.5, 20.25, np.nan, 1_000_000.0],
        "years at school": [12, 16, 9, 11],
        "région": ["Süd", "Nord, est", "Süd", np.nan],
    }
)
PLAIN = 'wage,years at school,région\n1234.5,12,Süd\n20.25,16,"Nord, est"\n,9,Süd\n1000000,11,\n'
EUROPEAN = (
    "wage;years at school;région\n1.234,5;12;Süd\n20,25;16;Nord, est\n.;9;Süd\n1.000.000;11;NA\n"
)
FORMS = {
    "plain": PLAIN.encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "windows lines": PLAIN.replace("\n", "\r\n").encode(),
    "old mac lines": PLAIN.replace("\n", "\r").encode(),
    "semicolons and decimal commas": EUROPEAN.encode(),
    "tabs": EUROPEAN.replace(";", "\t").encode(),
    "declared delimiter": f"sep=;\n{EUROPEAN}".encode(),
    "spaces for thousands": EUROPEAN.replace("1.234", "1\u00a0234").encode(),
    "commas for thousands": PLAIN.replace("1234.5", '"1,234.5"').encode(),
    "titles": f"Wages, by school\n,,\nSource: a survey,,\n\n{PLAIN}".encode(),
    "blank rows": PLAIN.replace("Süd\n", "Süd\n\n,,\n").encode(),
    "stray spaces": PLAIN.replace("wage,years at", " wage , years  at")
    .replace(",12", ", 12 ")
    .encode(),
    "NA": PLAIN.replace("\n,9", "\nNA,9").encode(),
    "closing delimiters": PLAIN.replace("\n", ",\n").encode(),
}


@pytest.fixture
def read(tmp_path):
    def from_bytes(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ivlab.read_table(tmp_path / name, **options)

    return from_bytes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_a_text_file_as_people_save_it_equals_the_clean_one(read, form):
    assert_frame_equal(read(FORMS[form]), CLEAN)


def test_a_windows_code_page_is_read_and_said_to_be_a_guess(read):
    with pytest.warns(ivlab.IvlabWarning, match="Row 1 is not UTF-8.*`encoding`"):
        assert_frame_equal(read(PLAIN.encode("cp1252")), CLEAN)
    assert list(read("płaca,x\n1,2\n".encode("cp1250"), encoding="cp1250")) == ["płaca", "x"]


def test_a_title_of_two_cells_above_a_table_of_words_is_not_its_header(read):
    with pytest.warns(ivlab.IvlabWarning, match="Row 2 was taken for the header, but row 1"):
        table = read(
            b"Staff,spring,,\nname,town,post,team\nAda,Leeds,clerk,red\nBo,York,cook,blue\n"
        )
    assert list(table) == ["name", "town", "post", "team"]


def test_a_column_that_is_mostly_a_placeholder_is_pointed_out(read):
    rows = "".join(f"{row},{'refused' if row % 4 else row * 10}\n" for row in range(20))
    with pytest.warns(ivlab.IvlabWarning, match="'pay' was read as text.*'refused'"):
        read(f"id,pay\n{rows}".encode())


def test_notes_and_totals_under_the_table_are_left_out_aloud(read):
    with pytest.warns(ivlab.IvlabWarning, match="is not data") as caught:
        assert_frame_equal(read(f"{PLAIN}Total,48,\n\nSource: a survey\n"), CLEAN)
    assert len(caught) == 2


@pytest.mark.parametrize("suffix", ["parquet", "dta", "xlsx", "rda", "rds"])
def test_typed_files_equal_the_clean_one(tmp_path, suffix):
    path, frame = tmp_path / f"data.{suffix}", CLEAN.rename(columns={"years at school": "years"})
    if suffix == "dta":
        frame.to_stata(path, write_index=False, version=118)
    elif suffix.startswith("r"):
        frame = frame.drop(columns="région")
        getattr(rdata, f"write_{suffix}")(path, frame if suffix == "rds" else {"survey": frame})
    else:
        getattr(frame, "to_excel" if suffix == "xlsx" else "to_parquet")(path, index=False)
    assert_frame_equal(ivlab.read_table(path), frame, check_dtype=False)


def test_a_workbook_may_have_titles_notes_and_numbers_typed_as_text(tmp_path):
    path, typed = tmp_path / "book.xlsx", CLEAN.astype({"wage": object})
    typed.loc[0, "wage"] = "1.234,5"
    with pd.ExcelWriter(path) as book:
        pd.Series(["About", "A survey"]).to_excel(book, sheet_name="notes", index=False)
        typed.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
        book.sheets["data"]["A1"] = "Wages"
    assert_frame_equal(ivlab.read_table(path), CLEAN)
    with pd.ExcelWriter(path, mode="a") as book:
        CLEAN[:2].to_excel(book, sheet_name="more", index=False)
    with pytest.raises(ivlab.IvlabError, match="Set `sheet` to one of 'data', 'more'"):
        ivlab.read_table(path)
    assert len(ivlab.read_table(path, sheet="MORE")) == 2


def test_statas_labels_are_categories_as_controls_and_numbers_as_a_regressor(tmp_path, simulated):
    data = simulated.assign(
        band=pd.qcut(simulated.logexp, 4, labels=False) * 5, area=simulated.index % 3
    )
    labels = {"band": {0: "low", 5: "fair", 10: "good", 15: "high"}, "area": dict(enumerate("abc"))}
    data.to_stata(tmp_path / "labelled.dta", value_labels=labels)
    model = {"y": "food", "x": "BAND", "z": "logwages", "controls": "area"}
    found = ivlab.two_step_iv(ivlab.read_table(tmp_path / "labelled.dta"), **model).params
    expected = ivlab.two_step_iv(data.assign(area=data.area.map(labels["area"])), **model).params
    assert list(found.index) == ["intercept", "area[b]", "area[c]", "BAND"]
    assert found.to_list() == pytest.approx(expected.to_list())


@pytest.mark.parametrize(
    ("content", "message", "options", "values"),
    [
        ("a;b\n1;2\n3;1.234\n", r"Row 3, column 'b'.*`decimal`", {"decimal": ","}, [2, 1234]),
        ('a,b\n1,"1,234"\n2,7\n', r"Row 2, column 'b'.*`decimal`", {"decimal": "."}, [1234, 7]),
        ("a,b\n1,2\n\n3,oops\n", r"Row 4, column 'b'.*`missing`", {"missing": "oops"}, [2, np.nan]),
        ("a,b\n1,5%\n3,6%\n", r"Row 2, column 'b'.*`text`", {"text": ["B"]}, ["5%", "6%"]),
        ("1,2\n3,4\n5,6\n", "set `header_row` to 1", {"header_row": 1}, [4, 6]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    read, content, message, options, values
):
    with pytest.raises(ivlab.IvlabError, match=message):
        read(content)
    np.testing.assert_equal(read(content, **options).iloc[:, 1].to_list(), values)


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("a,b\n1,2\n3,4,5\n6,7\n", "x.csv", "Row 3 has 3 cells"),
        ('a,b\n1,"2\n3,4\n', "x.csv", "Row 2 has an unbalanced quotation"),
        ("a;b\n1;2,5\n3;4,5\n5;6.5\n", "x.csv", "Row 4, column 'b'.*decimal mark ','"),
        (b"\xc3\xa9,b\n1,\xff\n", "x.csv", "Row 2 is not UTF-8"),
        ("", "x.csv", "no data"),
        (b"\x1f\x8b\x08\0\0", "x.gz", "Unpack"),
        (b"PAR1 and no more", "x.parquet", "damaged"),
        (b"PK\3\4 and no more", "x.xlsx", "damaged"),
        (b"nonsense", "x.dta", "damaged"),
        (b"nonsense", "x.rda", "damaged"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, name, message):
    with pytest.raises(ivlab.IvlabError, match=message):
        read(content, name)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(ivlab.IvlabError, match="limit for text files is 2,000 MB"):
        ivlab.read_table(tmp_path / "huge.csv")


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=20), st.sampled_from(".,"))
def test_numbers_come_back_to_the_last_bit(tmp_path_factory, values, mark):
    path = tmp_path_factory.mktemp("floats") / "x.csv"
    pd.DataFrame({"a": values, "b": 0.5}).to_csv(path, sep=";", decimal=mark, index=False)
    assert ivlab.read_table(path).a.to_list() == values
