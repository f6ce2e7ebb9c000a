"""Conditions select the rows that pandas would. Neither they nor a study's formulas run code."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ivlab.errors import InputError
from ivlab.inputs.expressions import evaluate_condition
from ivlab.methods.mte.formulas import require_plain_formulas

DATA = pd.DataFrame(
    {
        "x": [0.5, -1.0, np.nan, 2.0, 3.5, 0.1],
        "k": [1, 2, 3, 1, 2, 7],
        "flag": [True, False, True, True, False, False],
        "town": ["Leeds", "O'Hare", None, "a&b|c", "tick`tock", "York 2"],
        "net pay": [1.0, 5.0, 3.0, np.nan, 2.0, 8.0],
        "day": pd.to_datetime(
            ["2019-05-01", "2020-03-01", None, "2021-01-31"] + ["2020-07-04"] * 2
        ),
    }
)
ORDINARY = r"""
x > 0 & k < 3 | flag
not flag and `net pay` >= 2
~flag == (k > 1)
0 < x <= 2
k not in [1, 2]
k == [1, 7]
k in (2,)
x != 2
abs(x) ** 2 // 1 % 2 == 0
arctan2(x, k) > sin(0.2)
day >= '2020-03-01'
'2020' < day < '2021'
day.dt.year == 2020
x.isna() | `net pay`.isnull()
~k.isin([1, 2]) & x.notna()
x.between(0.5, 2, inclusive='left')
town == "O'Hare"
town == 'O\'Hare' | town == 'a&b|c'
town == 'tick`tock'
town.str.contains(r'\d', na=False)
town.str.lower().str.startswith('l', na=False)
town.str[0] == 'L'
town.str[:2] == 'Yo'
x > x.mean()
x < x.quantile(0.75)
x > x.groupby(k).transform('mean')
~k.duplicated()
index % 2 == 0
x < inf
x == x
x > 0  # a remark
""".strip().splitlines()


def assert_as_pandas(condition):
    found = evaluate_condition(DATA, condition, "filter")
    assert list(DATA.index[found]) == list(DATA.query(condition).index)


@pytest.mark.parametrize("condition", ORDINARY)
def test_ordinary_conditions_select_what_pandas_does(condition):
    assert_as_pandas(condition)


def joined(*parts):
    return st.tuples(*parts).map(" ".join)


COLUMNS = st.sampled_from(["x", "k", "`net pay`", "-x", "abs(x)", "index"])
NUMBERS = COLUMNS | st.sampled_from(["2", "0.5", "x.median()"])
SUMS = COLUMNS | joined(COLUMNS, st.sampled_from(["+", "-", "*", "/"]), NUMBERS)
RELATIONS = st.sampled_from(["<", "<=", "==", "!=", ">"])
CONDITIONS = st.recursive(
    joined(SUMS, RELATIONS, NUMBERS)
    | joined(NUMBERS, RELATIONS, SUMS, RELATIONS, NUMBERS)
    | st.sampled_from(ORDINARY[:-1]),
    lambda inner: (
        joined(inner, st.sampled_from(["&", "|", "and", "or"]), inner)
        | inner.map("~({})".format)
        | inner.map("not ({})".format)
    ),
    max_leaves=4,
)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(CONDITIONS)
def test_compound_conditions_select_what_pandas_does(condition):
    assert_as_pandas(condition)


CODE = [
    "x.to_csv('marker')",
    "x.values.tofile('marker')",
    "x.agg('to_csv', 0, 'marker')",
    "x.transform('to_csv', 0, 'marker')",
    "[x.transform][0]('to_csv', 0, 'marker')",
    "x.__class__",
    "open('marker', 'w')",
    "`open`('marker', 'w')",
    "np.save('marker', x)",
    "max(['1'], key=exec)",
    "(lambda: x)()",
    "k.isin([x.to_pickle('marker')])",
]


@pytest.mark.parametrize("code", CODE)
def test_a_condition_runs_no_code(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="only selects rows"):
        evaluate_condition(DATA, code, "filter")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("code", CODE)
def test_a_plain_formula_has_no_code(code):
    formula = f"z + I({code})"
    for arguments in ({"m0": formula}, {"ivlike": ["d", {"formula": f"d | {formula}"}]}):
        with pytest.raises(InputError, match="only computes from columns"):
            require_plain_formulas(arguments)


def test_a_wald_ratio_cannot_smuggle_code_into_its_formula():
    entry = {"wald": "z` + open('marker', 'w') + `z", "start": 0, "end": 1}
    with pytest.raises(InputError, match="no function open"):
        require_plain_formulas({"d": "d", "ivlike": [entry]})


@pytest.mark.parametrize(
    "formula",
    [
        "u + I(u**2) + bs(u, [0.3, 0.6], degree=2):C(x) + steps(u) + bernstein(u, 3)",
        "np.log(`net pay`) + C(`home town`, contr.treatment('Leeds')) + poly(x, 2)",
        "I((x > 1) & (town == 'York')) + {x / 2} + `mother's age` + hourly.wage - 1",
    ],
)
def test_ordinary_formulas_are_plain(formula):
    require_plain_formulas({"m1": formula})
