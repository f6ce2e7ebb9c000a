import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

import ivlab
from tests.literal import escanciano as literal
from tests.literal.splines import splines


def with_controls(rows, seed=0, bend=0.0):
    generator = np.random.default_rng(seed)
    z, other, shock, noise, age = generator.standard_normal((5, rows))
    x = 0.8 * z + 0.3 * other + 0.4 * age + 0.6 * shock
    second = 0.9 * other + 0.5 * generator.standard_normal(rows) + 0.3 * shock
    curve = 2 + x + bend * x**2 * (1 + x / 4) - 0.5 * age
    return pd.DataFrame(
        {
            "y": curve + shock + noise,
            "x": x,
            "z": z,
            "age": age,
            "other": other,
            "second": second,
            "curve": curve,
        }
    )


@pytest.mark.parametrize("dgp", [1, 2, 3])
def test_everything_equals_the_literal_transcription(dgp):
    y, x, z = literal.sample(np.random.default_rng(dgp), dgp, 0.3, 0.8, 400)
    fit, expected = ivlab.two_step_iv(y=y, x=x, z=z, intercept=False), literal.estimates(y, x, z)
    row = fit.comparison.loc["x"]
    ours = [
        row.ols,
        row.iv,
        row.two_step,
        row.two_step_se,
        fit.tuning["penalty"],
        *fit.hausman.statistic,
    ]
    assert_allclose(ours, list(expected.values()), rtol=1e-6)


def test_a_rank_deficient_basis_equals_the_pseudo_inverse():
    y, x, z = literal.sample(np.random.default_rng(4), 2, 0.3, 0.8, 100)
    z[0] = 3 * z.max()
    assert np.linalg.matrix_rank(splines(z, 12)) < 12
    fit = ivlab.two_step_iv(y=y, x=x, z=z, intercept=False, penalty=0.01, z_size=12, x_size=21)
    h = literal.instrument(x, z, 0.01, 12, 21)
    assert fit.params["x"] == pytest.approx(h @ y / (h @ x), rel=1e-6)


def test_controls_join_both_bases():
    data = with_controls(500)
    x, z, age = data.x.to_numpy(), data.z.to_numpy(), data.age.to_numpy()
    h = literal.tikhonov(np.c_[age, splines(z, 6)], np.c_[age, splines(x, 12)], x, 0.02)
    instruments, regressors = np.c_[np.ones(500), age, h], np.c_[np.ones(500), age, x]
    fit = ivlab.two_step_iv(data, y="y", x="x", z="z", controls=["age"], penalty=0.02)
    assert_allclose(fit.params, np.linalg.solve(instruments.T @ regressors, instruments.T @ data.y))


@pytest.mark.parametrize("controls", [[], ["age"]])
def test_binary_regressor_and_instrument_equal_linearmodels(controls):
    data = (
        with_controls(600)
        .assign(x=lambda d: d.x > 0, z=lambda d: d.z > 0, intercept=1)
        .astype(float)
    )
    peer = IV2SLS(data.y, data[["intercept", *controls]], data.x, data.z).fit(cov_type="robust")
    fit = ivlab.two_step_iv(data, y="y", x="x", z="z", controls=controls)
    assert_allclose(fit.params, peer.params)
    assert_allclose(fit.cov, peer.cov)
    assert_allclose(fit.conf_int(), peer.conf_int())


def test_discrete_instruments_are_saturated_jointly():
    data = (
        with_controls(600)
        .assign(x=lambda d: d.x > 0, z=lambda d: d.z > 0, other=lambda d: d.other > 0, one=1)
        .astype(float)
    )
    peer = IV2SLS(
        data.y, data.one, data.x, data[["z", "other"]].assign(both=data.z * data.other)
    ).fit()
    assert_allclose(ivlab.two_step_iv(data, y="y", x="x", z=["z", "other"]).params, peer.params)


def test_several_regressors_get_a_wald_test_and_2sls_beside_them():
    data = with_controls(800).assign(one=1.0)
    x, z = data[["x", "second"]], data[["z", "other"]]
    fit = ivlab.two_step_iv(data, y="y", x=list(x), z=list(z))
    coefficients, variance = literal.hausman(data.y.to_numpy(), x.to_numpy(), z.to_numpy())
    assert fit.hausman.statistic["standard"] == pytest.approx(
        coefficients @ np.linalg.solve(variance, coefficients)
    )
    assert fit.hausman.p_value["robust"] < 0.001
    assert_allclose(fit.comparison.iv_se, IV2SLS(data.y, data.one, x, z).fit().std_errors)


def test_it_recovers_the_best_linear_approximation_where_iv_does_not():
    data = with_controls(200_000, bend=0.5).assign(z=lambda d: np.tanh(2 * d.z))
    best = np.linalg.lstsq(np.c_[np.ones(len(data)), data.age, data.x], data.curve)[0]
    fit = ivlab.two_step_iv(data, y="y", x="x", z="z", controls="age", penalty=1e-4, z_size=12)
    assert abs(fit.params["x"] - best[2]) < 0.02 < abs(fit.comparison.iv["x"] - best[2]) / 2


def test_standard_errors_with_controls_match_the_sampling_spread():
    options = {"y": "y", "x": "x", "z": ["z", "other"], "controls": "age", "penalty": 0.01}
    fits = [ivlab.two_step_iv(with_controls(1500, seed), **options) for seed in range(150)]
    spread = np.std([fit.params for fit in fits], axis=0)
    assert_allclose(np.mean([fit.std_errors for fit in fits], axis=0), spread, rtol=0.2)


@given(unit=st.sampled_from([1e-6, 0.1, 1e5]), shift=st.floats(-100, 100))
def test_units_origins_and_row_order(unit, shift):
    data = with_controls(300)
    options = {"y": "y", "x": "x", "z": ["z", "other"], "controls": "age"}
    fit = ivlab.two_step_iv(data, **options)
    changed = data[::-1].assign(
        y=data.y + shift, x=(data.x + shift) * unit, z=data.z / unit, age=data.age * unit
    )
    refit = ivlab.two_step_iv(changed, **options)
    assert_allclose(refit.params[1:] * unit, fit.params[1:], rtol=1e-6)
    assert_allclose(refit.std_errors[1:] * unit, fit.std_errors[1:], rtol=1e-6)
    assert_allclose(refit.hausman, fit.hausman, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Weak first stage")
def test_too_few_instruments_are_named():
    with pytest.raises(ivlab.IvlabError, match="at least as many instruments"):
        ivlab.two_step_iv(with_controls(300), y="y", x=["x", "second"], z="z")


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 2, 11])
def test_weights_have_one_meaning(coarse, scale):
    data = with_controls(400).assign(count=np.arange(400) % 3 + 1)
    if coarse:
        data = data.round()

    def numbers(frame, **options):
        fit = ivlab.two_step_iv(frame, y="y", x="x", z="z", controls="age", **options)
        tables = [fit.comparison, fit.first_stage, fit.hausman.statistic, fit.anderson_rubin()]
        return np.concatenate([np.ravel(table) for table in tables])

    nearly_equal = data.assign(w=scale * (1 + 1e-9 * data["count"]))
    assert_allclose(numbers(nearly_equal, weights="w"), numbers(data), rtol=1e-6)

    rescaled = data.assign(w=scale * data["count"])
    assert_allclose(numbers(rescaled, weights="w"), numbers(data, weights="count"))

    repeated = data.loc[data.index.repeat(data["count"])]
    assert_allclose(numbers(data, weights="count", weights_type="frequency"), numbers(repeated))


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize("largest_inverted", [0, 1500])
def test_the_classical_f_counts_both_factors(largest_inverted, monkeypatch):
    monkeypatch.setattr("ivlab.numerics.effects.MAX_DIRECT", largest_inverted)
    data = with_controls(300).assign(z=lambda d: 1.0 * (d.z > 0), firm=np.arange(300) % 40)
    data["year"] = np.arange(300) // 20 + 15 * (data.firm < 20)  # two sets that no row connects
    effects = pd.get_dummies(data[["firm", "year"]].astype(str), dtype=float)

    def squares(design):
        return np.sum((data.x - design @ np.linalg.lstsq(design, data.x)[0]) ** 2)

    long = np.c_[effects, data.z]
    df = 300 - np.linalg.matrix_rank(long)
    expected = (squares(effects.to_numpy()) / squares(long) - 1) * df
    fit = ivlab.two_step_iv(data, y="y", x="x", z="z", absorb=["firm", "year"])
    assert fit.first_stage.F["x"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
def test_the_default_basis_does_not_turn_few_rows_into_ols():
    generator = np.random.default_rng(0)
    z = generator.standard_normal((24, 5))
    shock, noise = generator.standard_normal((2, 24))
    x = z.sum(axis=1) + shock

    saturated = ivlab.two_step_iv(y=x + shock + noise, x=x, z=z, z_size=6).comparison.loc["x"]
    assert saturated.two_step == pytest.approx(saturated.ols)

    fit = ivlab.two_step_iv(y=x + shock + noise, x=x, z=z)
    assert fit.params["x"] != pytest.approx(saturated.ols, rel=1e-3)
    assert "give z_size" in fit.summary()
