import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import IV2SLS, IVGMM
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import ivlab
from ivlab.papers.sieve import coverage
from ivlab.simulations.designs import curves
from tests.support import REFERENCE

NPIV = json.loads((REFERENCE / "npiv.json").read_text())
COLUMNS = {"y": "y", "x": "x", "z": "z"}
AT = np.linspace(0.1, 0.9, 9)


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    frame = coverage.draw(generator, {"n": 1500, "strength": 0.96}, {})
    frame = frame.assign(w=generator.random(1500) + 0.2, village=generator.integers(60, size=1500))
    frame["age"] = 40 + 5 * frame.x + generator.standard_normal(1500)
    return frame.assign(y=frame.y + 0.1 * frame.age + np.sin(frame.village) / 3)


def on_engel(engel, case, **options):
    rows = engel[engel.nkids == 1] if case["sample"] == "kids" else engel
    columns = {"y": case["outcome"], "x": "logexp", "z": "logwages"}
    return ivlab.sieve_iv(rows, knots=case["knots"], **columns, **options)


def splines(values, segments, degree, at):
    knots = np.pad(np.linspace(values.min(), values.max(), segments + 1), degree, mode="edge")
    return BSpline(knots, np.eye(segments + degree), degree)(at)


@pytest.mark.parametrize("case", NPIV["fixed"], ids=lambda case: case["J"])
def test_fixed_fits_match_npiv(engel, case):
    sizes = {"x_segments": case["x_segments"], "z_segments": case["w_segments"]}
    fit = on_engel(engel, case, z_degree=case["w_degree"], **sizes)
    # At J = 7, npiv discards directions of the instruments that few households occupy.
    tolerance = 2e-3 if case["J"] == 7 else 1e-6
    for derivative, name in enumerate(["h"] if case["J"] == 7 else ["h", "deriv"]):
        frame = fit.to_frame(NPIV["grid"], derivative)
        assert_allclose(frame.estimate, case[name], atol=tolerance, rtol=0)
        assert_allclose(frame.std_error, case[f"{name}_se"], atol=tolerance, rtol=0)


@pytest.mark.parametrize("case", NPIV["data_driven"], ids=lambda case: case["outcome"])
def test_the_data_choose_as_in_npiv(engel, case):
    fit = on_engel(engel, case, draws=20_000)
    assert (fit.tuning["dimension"], fit.tuning["largest_dimension"]) == (case["J"], case["J_max"])
    assert_allclose(fit.predict(NPIV["grid"]), case["h"], atol=1e-6)
    # Over ten seeds with 99 draws, npiv's critical value has a standard deviation of 0.14.
    error = 3 * 0.14 * np.sqrt(99 / case["draws"] + 99 / 20_000)
    assert fit.tuning["threshold"] == pytest.approx(case["theta_star"], abs=error)
    for derivative, name in enumerate(["critical_value", "critical_value_deriv"]):
        assert fit.critical_value(NPIV["grid"], derivative) == pytest.approx(case[name], abs=error)


@pytest.mark.parametrize("clustered", [False, True])
def test_controls_weights_and_clusters_equal_linearmodels(data, clustered, monkeypatch):
    monkeypatch.setattr("ivlab.numerics.residualizer.BLOCK_ROWS", 170)
    options = {"controls": "age", "weights": "w", "clusters": "village" if clustered else None}
    fit = ivlab.sieve_iv(data, x_segments=3, z_segments=5, **COLUMNS, **options)
    x, z = splines(data.x, 3, 3, data.x), splines(data.z, 5, 4, data.z)
    errors = {"cov_type": "clustered", "clusters": data.village} if clustered else {}
    peer = IV2SLS(data.y, data[["age"]], x, z, weights=data.w).fit(**errors)
    rows, frame = splines(data.x, 3, 3, AT), fit.to_frame(AT)
    assert_allclose(frame.estimate, rows @ peer.params[1:], atol=1e-8)
    assert_allclose(frame.std_error**2, np.diag(rows @ peer.cov.values[1:, 1:] @ rows.T), rtol=1e-6)
    assert_allclose([fit.params.age, fit.std_errors.age], [peer.params.age, peer.std_errors.age])
    assert_allclose(fit.linear_weights(AT) @ data.y, frame.estimate, atol=1e-8)


def test_the_band_equals_a_multiplier_bootstrap_on_the_rows(data):
    x, z = splines(data.x, 4, 3, data.x), splines(data.z, 16, 4, data.z)
    solver = np.linalg.pinv(z @ np.linalg.lstsq(z, x)[0])
    scores = splines(data.x, 4, 3, AT) @ solver * (data.y - x @ solver @ data.y).values
    draws = scores @ np.random.default_rng(0).standard_normal((len(data), 5000))
    largest = np.abs(draws / np.linalg.norm(scores, axis=1, keepdims=True)).max(axis=0)
    fit = ivlab.sieve_iv(data, x_segments=4, draws=20_000, **COLUMNS)
    assert fit.critical_value(AT) == pytest.approx(np.quantile(largest, 0.95), abs=0.07)


@given(st.floats(-6, 6), st.floats(-1000, 1000), st.sampled_from(["uniform", "quantiles"]))
def test_units_and_row_order_do_not_matter(data, power, origin, knots):
    options, unit = {"controls": "age", "knots": knots, **COLUMNS}, 10**power
    moved = ((data + origin) * unit).assign(age=data.age / unit).sample(frac=1, random_state=0)
    refit = ivlab.sieve_iv(moved, **options).to_frame((AT + origin) * unit) / unit
    expected = ivlab.sieve_iv(data, **options).to_frame(AT)
    assert_allclose(refit[["lower", "upper"]] - origin, expected[["lower", "upper"]], atol=1e-4)


def test_a_wiggly_curve_gets_a_larger_sieve_and_is_covered():
    samples = (
        coverage.draw(np.random.default_rng(k), {"n": 2000, "strength": 0.96}, {})
        for k in range(30)
    )
    results = pd.DataFrame([coverage.estimate(sample, {}, {"draws": 300}) for sample in samples])
    assert results.grew.all()
    assert results.curve.mean() >= 0.9


def test_a_binary_instrument_gives_linear_iv_or_says_why_not(data):
    data = data.assign(z=1.0 * (data.z > 0.5))
    with pytest.raises(ivlab.IvlabError, match=r"'z' takes 2 distinct values.*linear IV"):
        ivlab.sieve_iv(data, **COLUMNS)
    slope = ivlab.sieve_iv(data, x_degree=1, **COLUMNS).predict(0.5, derivative=1)
    assert slope == pytest.approx(data.y.cov(data.z) / data.x.cov(data.z))


def test_an_exogenous_regressor_gives_least_squares(data):
    fit = ivlab.sieve_iv(data, y="y", x="x", z="x", x_segments=1)
    assert_allclose(fit.predict(AT), np.polyval(np.polyfit(data.x, data.y, 3), AT))


def test_a_weak_instrument_keeps_the_smallest_sieve_and_warns(data):
    with pytest.warns(ivlab.IvlabWarning) as caught:
        fit = ivlab.sieve_iv(data[:400], y="y", x="x", z="w", z_degree=0)
    assert "too weak for even the smallest" in str(caught[-1].message)
    assert fit.tuning["largest_dimension"] == 4


def test_a_curve_that_needs_the_largest_sieve_warns(data, monkeypatch):
    monkeypatch.setattr("ivlab.methods.sieve.grid.MAX_CANDIDATES", 4)
    with pytest.warns(ivlab.IvlabWarning, match="needs more splines"):
        assert ivlab.sieve_iv(data, controls="age", **COLUMNS).tuning["dimension"] == 7


@pytest.mark.parametrize(("curve", "least", "most"), [("log", 5, 8), ("engel", 0, 1)])
def test_a_sieve_that_the_data_contradict_warns(curve, least, most):
    with warnings.catch_warnings(record=True, action="always") as caught:
        for generator in map(np.random.default_rng, range(8)):
            ivlab.sieve_iv(curves.draw(generator, 5000, curve), **COLUMNS)
    assert least <= sum("contradict" in str(warning.message) for warning in caught) <= most


def test_an_invalid_instrument_fails_hansens_test_as_in_linearmodels(data):
    data = data.assign(y=data.y + data.w)
    sizes = {"x_degree": 1, "x_segments": 1, "z_degree": 1, "z_segments": 1}
    with pytest.warns(ivlab.IvlabWarning, match="Hansen's J"):
        fit = ivlab.sieve_iv(data, y="y", x="x", z=["z", "w"], **sizes)
    peer = IVGMM(data.y, np.ones(len(data)), data.x, data[["z", "w"]]).fit().j_stat
    assert fit.specification_test.statistic == pytest.approx(peer.stat)
    assert fit.specification_test.df == peer.df


def test_many_instruments_warn_and_keep_the_basis_small():
    z, v = np.split(np.random.default_rng(0).normal(size=(1500, 21)), [20], axis=1)
    x = z.sum(axis=1) / 6 + v[:, 0]
    with pytest.warns(ivlab.IvlabWarning, match="towards least squares"):
        assert ivlab.sieve_iv(y=x + v[:, 0], x=x, z=z).tuning["largest_dimension"] <= 7
