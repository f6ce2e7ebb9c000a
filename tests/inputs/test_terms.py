"""A term gives what the same column would give if it had been made by hand."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import ivlab
from ivlab.errors import InputError
from ivlab.inputs.columns import complete_rows
from ivlab.inputs.terms import source_columns

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    n_rows = 300
    z, error = rng.standard_normal((2, n_rows))
    x = z + error / 2
    return pd.DataFrame(
        {
            "wage": np.exp(x / 2 + error),
            "x": x,
            "z": z,
            "age": rng.integers(20, 60, n_rows).astype(np.int8),
            "female": rng.random(n_rows) < 0.5,
            "region": rng.choice(["east", "north", "west"], n_rows),
            "year": rng.choice([1930.0, 1931.0], n_rows),
            "home town": rng.choice(["Leeds", "a:b`^"], n_rows),
            "hours.paid": rng.uniform(1, 9, n_rows),
            "class": rng.integers(1, 4, n_rows),
        }
    )


def columns_of(data, terms, role="controls"):
    return complete_rows(data, {role: terms})[0][role]


@pytest.mark.parametrize(
    ("term", "by_hand"),
    [
        ("log(wage)", lambda d: np.log(d.wage)),
        ("100 * log(WAGE / hours.paid)", lambda d: 100 * np.log(d.wage / d["hours.paid"])),
        ("I(age**12)", lambda d: d.age.astype(float) ** 12),
        ("-age^2/100 + 1", lambda d: 1 - d.age.astype(float) ** 2 / 100),
        ("age:age", lambda d: d.age.astype(float) ** 2),
        ("age:female", lambda d: d.age * d.female),
        ("I(female + female)", lambda d: 2 * d.female),
        ("age - class", lambda d: d.age - d["class"]),
        ("max(x, 0):I(age // 10)", lambda d: d.x.clip(lower=0) * (d.age // 10)),
        ("30 < age <= 40", lambda d: d.age.between(31, 40)),
        ("age > 30 & ~female | x < -1", lambda d: (d.age > 30) & ~d.female | (d.x < -1)),
        ("I(`home town` == 'a:b`^')", lambda d: d["home town"] != "Leeds"),
        ("region not in ['east', 'west']", lambda d: d.region == "north"),
        ("class in (1, 3)", lambda d: d["class"] != 2),
    ],
)
def test_a_term_has_the_values_made_by_hand(data, term, by_hand):
    (column,) = columns_of(data, term)
    assert column.name == term
    np.testing.assert_allclose(column, by_hand(data).astype(float), rtol=1e-13)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("age*female", "Write a:b"),
        ("(age + x)**2", "Write I(a + b)"),
        ("age^year", "power or an interaction"),
        ("age:x - z", "within I()"),
        ("I(age:x)", "colon cannot stand within"),
        ("np.log(wage)", "write log()"),
        ("log(wage, 2)", "one argument"),
        ("log(C(age))", "C() takes one column"),
        ("open('file')", "no function 'open'"),
        ("(age).real", "attributes"),
        ("age[0]", "not allowed"),
        ("I(lambda: 1)", "colon"),
        ("I([a for a in age])", "not written like"),
        ("I(1)", "names no column"),
        ("I(age + 'a')", "not allowed"),
        ("log(wgae)", "no column 'wgae'. Did you mean 'wage'?"),
        ("home-town", "no column 'home-town'. Did you mean 'home town'?"),
        ("wage ($)", "no column 'wage ($)'. Did you mean 'wage'?"),
        ("log(region)", "not a number"),
        ("region == 'East'", "which no row holds"),
        ("region > 'east'", "puts text in order"),
        ("age == '30'", "not text"),
        ("I(age in 30)", "not written like"),
        ("age & female", "not true or false"),
        ("log(age - 20)", "no finite value"),
        ("sqrt(x)", "no finite value"),
        ("I(1 / female > 0)", "no finite value"),
        ("I(age * 9**9**9)", "no finite value"),
        ("age / " + "9" * 400, "too large"),
    ],
)
def test_a_bad_term_is_refused_with_its_cause(data, term, message):
    with pytest.raises(InputError, match=f"^controls: .*{re.escape(message)}"):
        columns_of(data, term)


def test_a_column_with_the_name_comes_before_the_term(data):
    data["log(wage)"] = data.x
    np.testing.assert_array_equal(columns_of(data, "log(wage)")[0], data.x)
    assert source_columns("log(wage)", data.columns) == ["log(wage)"]
    assert source_columns("C(Region):log(`hours.paid`)", data.columns) == ["region", "hours.paid"]


def test_terms_are_computed_on_the_rows_that_remain(data):
    data.loc[0, ["wage", "x", "region"]] = [0, np.nan, "south"]
    data.loc[1, "age"] = 0
    data.loc[1, "wage"] = -1
    data.loc[2, "year"] = np.nan
    roles = {"y": "log(wage)", "x": "x", "z": ["year > 1930", "region:z"], "weights": "sqrt(age)"}

    with pytest.warns(ivlab.IvlabWarning, match="Dropped 2 of 300 .* 1 in 'year'"):
        by_role, n_dropped = complete_rows(data, roles)

    assert n_dropped == 3
    assert len(by_role["z"]) == 1 + 3


def test_an_interaction_of_categories_is_one_categorical_column(data):
    (column,) = columns_of(data, "region:C(year)", "z")
    assert isinstance(column.dtype, pd.CategoricalDtype)
    assert list(column) == list(data.region + ":" + data.year.astype(int).astype(str))


def test_combinations_stay_distinct_whatever_their_labels():
    data = pd.DataFrame({"a": ["p:q", "p"], "b": ["r", "q:r"]})
    assert columns_of(data, "a:b")[0].nunique() == 2


def test_numbers_are_identifiers_where_a_role_holds_groups(data):
    (column,) = columns_of(data, "class:age", "absorb")
    assert column.nunique() == data.groupby(["class", "age"]).ngroups

    with pytest.raises(InputError, match="groups or a slope"):
        columns_of(data, "C(region):year", "absorb")
    with pytest.raises(InputError, match="x takes numbers"):
        columns_of(data, "C(class)", "x")


def test_a_comparison_is_made_in_the_columns_own_precision():
    data = pd.DataFrame({"share": np.float32([0.1, 0.2]), "id": [2**60, 2**60 + 1]})
    for column in columns_of(data, ["share > 0.1", f"id == {2**60 + 1}"]):
        assert list(column) == [0, 1]


def test_a_labelled_column_gives_its_codes_or_its_labels(tmp_path):
    path = tmp_path / "labelled.dta"
    labels = {"grade": {2: "low", 5: "high"}}
    pd.DataFrame({"grade": [2, 5, 5]}).to_stata(path, value_labels=labels, write_index=False)
    terms = ["I(grade**2)", "grade == 'low'", "grade > 2", "C(grade)"]

    columns = columns_of(ivlab.read_table(path), terms)

    expected = [[4, 25, 25], [1, 0, 0], [0, 1, 1], ["low", "high", "high"]]
    assert [list(column) for column in columns] == expected


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("slope", [[], ["age"]])
def test_a_model_with_terms_agrees_with_pyfixest(data, convert, slope):
    import pyfixest

    data["age"] = data.age.astype(int)
    controls = [*slope, "I(age**2)", "C(region)", "age:C(region)"]
    fit = ivlab.two_step_iv(convert(data), y="log(wage)", x="x", z="z", controls=controls)
    peer = pyfixest.feols(f"log(wage) ~ {' + '.join(controls)} | x ~ z", data)

    np.testing.assert_allclose(np.sort(fit.comparison.iv), np.sort(peer.coef()), rtol=1e-6)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sieve_iv", {}),
        ("penalized_iv", {}),
        ("spectral_iv", {}),
        ("spline_iv", {"penalty": 0.1}),
        ("sensitivity_bounds", {"b": 1.0, "curvature": 5}),
    ],
)
def test_each_method_takes_terms(data, method, options):
    estimate = getattr(ivlab, method)
    by_hand = data.assign(y=np.log(data.wage), half=data.x / 2, product=data.age * data.female)

    fit = estimate(data, y="log(wage)", x="x / 2", z="z", controls="age:female", **options)
    expected = estimate(by_hand, y="y", x="half", z="z", controls="product", **options)

    pd.testing.assert_frame_equal(fit.to_frame([0.0]), expected.to_frame([0.0]))


def test_mte_bounds_takes_terms(data):
    options = {"propensity": "z", "m0": "u", "m1": "u", "method": "regression"}
    by_hand = data.assign(y=np.log(data.wage), d=data.x > 0)

    fit = ivlab.mte_bounds(data, y="log(wage)", d="I(x > 0)", **options)

    assert fit.lower == pytest.approx(ivlab.mte_bounds(by_hand, y="y", d="d", **options).lower)
