import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ivlab
from ivlab.papers.beyhum import table1
from ivlab.papers.beyhum.design import POINTS
from ivlab.papers.beyhum.engel import childless
from tests.literal import beyhum as literal

pytestmark = pytest.mark.filterwarnings("ignore:Cross-validation chose")
AT = np.array([1.0, -1.2, 0.0, 0.3])
MODEL = {"y": "y", "x": "x", "z": "z"}


def sample(rows=150, seed=0, decimals=10):
    z, shock, noise, age, group = np.random.default_rng(seed).standard_normal((5, rows))
    group = (group > 0).astype(float)
    x = (0.8 * z + 0.6 * shock + 0.3 * group + 0.2 * age).round(decimals)
    y = np.sin(1.5 * x) + 0.3 * shock + 0.2 * noise
    return pd.DataFrame({"y": y, "x": x, "z": z.round(decimals), "age": age, "group": group})


@pytest.mark.parametrize("penalty", [1e-5, 0.02, 50])
@pytest.mark.parametrize("decimals", [10, 1, 0])
@pytest.mark.parametrize(
    ("z", "controls"), [(["z"], []), (["z", "group"], []), (["z"], ["age", "group"])]
)
def test_a_fixed_penalty_equals_the_dense_literal_solve(z, controls, decimals, penalty):
    data = sample(decimals=decimals)
    x = data.x.to_numpy()
    solve = literal.system(x, data[z + controls].to_numpy(), data[controls].to_numpy())
    mapping, spline = solve(penalty, np.eye(len(x))), slice(len(x) + 2)
    fit = ivlab.spline_iv(
        data, y="y", x="x", z=z, controls=controls, penalty=penalty, standardize=False
    )
    assert_allclose(fit.params, mapping[spline.stop :] @ data.y, atol=1e-7)
    for order in range(3):
        weights = literal.terms(x, AT, order) @ mapping[spline]
        assert_allclose(fit.predict(AT, order), weights @ data.y, atol=1e-7)
        assert_allclose(fit.linear_weights(AT, order), weights, atol=1e-7)


@pytest.mark.parametrize("controls", [[], ["age"]])
@pytest.mark.parametrize("count", [2, 5])
def test_the_criterion_equals_a_solve_per_penalty_and_fold(count, controls):
    data, folds, penalties = sample(decimals=1), np.arange(150) % count, [1e-5, 1e-3, 0.1, 2]
    fit = ivlab.spline_iv(
        data, **MODEL, controls=controls, penalty=penalties, folds=folds, standardize=False
    )
    y, x, z = data.y.to_numpy(), data.x.to_numpy(), data[["z", *controls]].to_numpy()
    assert_allclose(
        fit.criterion, literal.criterion(y, x, z, folds, penalties, z[:, 1:]), rtol=1e-7
    )


@pytest.mark.parametrize(
    ("good", "penalty", "expected"),
    [
        ("leisure", 0.008860, [0.06455, 0.07775, 0.13249, 0.23397, 0.40105]),
        ("fuel", 0.017867, [0.10506, 0.07389, 0.04991, 0.04373, 0.04544]),
    ],
)
def test_engel95_matches_an_independent_prototype(engel, good, penalty, expected):
    halves = np.arange(628) < 314
    fit = ivlab.spline_iv(
        childless(engel), y=good, x="logexp", z="logwages", folds=halves, standardize=False
    )
    assert fit.tuning["penalty"] == pytest.approx(penalty, abs=1e-6)
    assert_allclose(fit.predict([4.5, 5, 5.5, 6, 6.5]), expected, atol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_tilting_equals_cvxpy(sign):
    data = sample(100).assign(y=lambda d: sign * (d.y + 0.3 * d.x))
    monotone = "increasing" if sign == 1 else "decreasing"
    fit = ivlab.spline_iv(data, **MODEL, penalty=0.003, monotone=monotone, standardize=False)
    assert np.ptp(fit.tilting) > 0.1
    assert_allclose(
        fit.tilting, literal.tilting(*data[list("yxz")].to_numpy().T, 0.003, sign), atol=1e-3
    )
    assert (sign * fit.predict(data.x, 1)).min() > -1e-8
    assert_allclose(fit.linear_weights(AT) @ data.y, fit.predict(AT), atol=1e-8)


@pytest.mark.filterwarnings("ignore:z. 'z' is binary")
def test_infeasible_tilting_says_so():
    data = sample().assign(z=lambda d: d.z > 0, y=lambda d: (2.0 * d.z - 1) * (1 + d.y**2))
    with pytest.raises(ivlab.IvlabError, match="tilting is infeasible"):
        ivlab.spline_iv(data, **MODEL, monotone="decreasing")


def test_a_replication_of_table_1_equals_the_literal_one():
    cell = {"rho_wz": 0.9, "rho_ev": 0.5, "n": 80}
    ours = table1.SIMULATION.simulate([np.random.default_rng(1)], [cell], {})
    for name, fit in literal.cell(table1.draw(np.random.default_rng(1), cell, {}), POINTS).items():
        assert_allclose(ours[name][0, 0], fit, atol=1e-3 if "constrained" in name else 1e-6)


@given(
    x_unit=st.sampled_from([1e-3, 1e3]), y_unit=st.sampled_from([1e-6, 1e6]), dense=st.booleans()
)
def test_units_origins_and_row_order(x_unit, y_unit, dense):
    data, options = sample(decimals=1), MODEL | {"controls": ["age"] * dense, "repeats": 2}
    changed = data[::-1].assign(
        y=data.y * y_unit, x=(data.x + 9) * x_unit, z=data.z / x_unit - 4, age=data.age * x_unit
    )
    refit = ivlab.spline_iv(changed, **options).predict((AT + 9) * x_unit, 1)
    assert_allclose(
        refit * x_unit / y_unit, ivlab.spline_iv(data, **options).predict(AT, 1), rtol=1e-6
    )


def test_a_line_is_fitted_exactly():
    data = sample().assign(y=lambda d: 2 - d.x)
    assert_allclose(ivlab.spline_iv(data, **MODEL).predict(AT), 2 - AT, atol=1e-10)


def test_it_recovers_the_curve_from_many_rows_where_regression_does_not():
    data, at = sample(50_000), np.linspace(-2, 2, 50)
    error = ivlab.spline_iv(data, **MODEL).predict(at) - np.sin(1.5 * at)
    regression = np.polynomial.Polynomial.fit(data.x, data.y, 15)(at) - np.sin(1.5 * at)
    assert error.std() < 0.1 < regression.std() / 1.5


def test_many_controls_do_not_turn_it_into_least_squares():
    data = sample(1500)
    extra = pd.DataFrame(np.random.default_rng(1).normal(size=(1500, 6))).add_prefix("c")
    data = data.join(extra).assign(y=lambda d: d.x + 3 * (d.y - np.sin(1.5 * d.x)) + 2 * d.c0)
    fit = ivlab.spline_iv(data, **MODEL, controls=list(extra), penalty=10)
    assert np.polyfit(data.x, data.y, 1)[0] > 1.4
    assert fit.predict(0, 1) == pytest.approx(1, abs=0.15)
    assert fit.params["c0"] == pytest.approx(2, abs=0.1)


def test_the_default_penalty_hinges_less_on_the_seed():
    def log_penalty_std(**options):
        fits = (ivlab.spline_iv(sample(), **MODEL, seed=seed, **options) for seed in range(15))
        return np.std([np.log(fit.tuning["penalty"]) for fit in fits])

    assert log_penalty_std() < log_penalty_std(repeats=1) / 2


def test_a_choice_at_the_edge_warns():
    with pytest.warns(ivlab.IvlabWarning, match="edge of its grid"):
        ivlab.spline_iv(sample(), **MODEL, penalty=[10, 100])


@pytest.mark.parametrize(
    "options", [{"monotone": "increasing"}, {"controls": "age"}, {"z": ["z", "group"]}]
)
def test_no_case_is_limited_to_few_rows(options):
    data = sample(12_000).assign(y=lambda d: d.y + 2 * d.x)
    fit = ivlab.spline_iv(data, **MODEL | options, penalty="likelihood")
    assert_allclose(fit.predict(AT), np.sin(1.5 * AT) + 2 * AT, atol=0.1)


@pytest.mark.parametrize("shape", ["many", "square", "product"])
def test_several_instruments_neither_drift_to_ols_nor_lose_the_first_stage(shape):
    slopes = []
    for generator in map(np.random.default_rng, range(4)):
        z = generator.normal(size=(3000, 60 if shape == "many" else 2))
        signal = {"many": z.mean(axis=1) * 3, "square": z[:, 0] ** 2 / 2, "product": z.prod(axis=1)}
        x = signal[shape] + (v := generator.normal(size=3000))
        with warnings.catch_warnings(action="ignore"):
            fits = [ivlab.spline_iv(y=x + v, x=x, z=w, penalty="likelihood") for w in (z, x - v)]
        # Over all the rows: a square moves x upwards only, and says little of the slope below 0.
        slopes.append([np.polyfit(x, fit.predict(x), 1)[0] for fit in fits])
    estimated, with_the_true_first_stage = np.mean(slopes, axis=0)
    assert estimated == pytest.approx(with_the_true_first_stage, abs=0.06)
    assert estimated == pytest.approx(1, abs=0.12)  # least squares gives 1.5 or more
