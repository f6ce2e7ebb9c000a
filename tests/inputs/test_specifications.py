"""Weights, clusters, controls and absorbed effects, in every method."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose
from scipy import stats

import ivlab
from ivlab.methods.results import chi_squared_test

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
AT = np.array([-1.0, 0.2, 1.0])
ROLES = {"y": "y", "x": "x", "z": "z"}
METHODS = {
    "sieve": partial(ivlab.sieve_iv, x_segments=2, knots="quantiles"),
    "spline": partial(ivlab.spline_iv, penalty=0.5),
    "spline by likelihood": partial(ivlab.spline_iv, penalty="likelihood", z=["z", "z2"]),
    "monotone spline": partial(ivlab.spline_iv, penalty=0.02, monotone="increasing"),
    "spectral": partial(ivlab.spectral_iv, penalty=0.01),
    "penalized": ivlab.penalized_iv,
    "two_step": ivlab.two_step_iv,
    "sensitivity": partial(ivlab.sensitivity_bounds, b=0.4, curvature=2),
}


@pytest.fixture(scope="module")
def data():
    generator, rows = np.random.default_rng(0), 600
    z, z2, v, e, c = generator.standard_normal((5, rows))
    firm, year = generator.integers(40, size=rows), generator.integers(5, size=rows)
    x = 0.8 * z + 0.2 * z2 + 0.5 * v + np.sin(firm) / 2 + c / 4
    y = np.tanh(x) + 0.3 * v + 0.3 * e + np.sin(firm) + year / 3 + c
    frame = pd.DataFrame({"y": y, "x": x, "z": z + np.sin(firm) / 3, "z2": z2, "c": c + 2})
    frame = frame.assign(
        firm=pd.Categorical(firm), year=pd.Categorical(year), town=firm // 2 * 5 + year
    )
    return frame.assign(count=generator.integers(0, 4, rows), w=generator.random(rows) + 0.2)


def fitted(method, data, **options):
    function = METHODS[method]
    return function(data, **ROLES | getattr(function, "keywords", {}) | options)


def values(fit, columns=("estimate", "lower", "upper", "std_error")):
    if hasattr(fit, "hausman"):
        return fit.to_frame().filter(columns).iloc[-1]
    return fit.to_frame(AT).filter(columns)


@pytest.mark.parametrize("residualizer", [{}, {"controls": "c", "absorb": "firm"}], ids=len)
@pytest.mark.parametrize("method", METHODS)
def test_frequency_weights_equal_repeated_rows(data, method, residualizer):
    repeated = fitted(method, data.loc[data.index.repeat(data["count"])], **residualizer)
    weighted = fitted(method, data, weights="count", weights_type="frequency", **residualizer)
    assert_allclose(values(weighted), values(repeated), atol=1e-6)


@pytest.mark.parametrize("iterated", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_absorbing_equals_dummies(data, method, iterated, monkeypatch):
    monkeypatch.setattr("ivlab.numerics.effects.MAX_DENSE", 0 if iterated else 10**7)
    monkeypatch.setattr("ivlab.numerics.effects.MAX_DIRECT", 0 if iterated else 100)
    options = {"weights": "w", "clusters": "town"}
    options |= {} if method == "two_step" else {"controls_at": "mean"}
    absorbed = fitted(method, data, controls="c", absorb=["year", "firm"], **options)
    dummies = fitted(method, data, controls=["c", "year", "firm"], **options)
    same = ("estimate", "std_error") if method == "sieve" else ("estimate", "lower", "upper")
    assert_allclose(values(absorbed, same), values(dummies, same), atol=1e-6)


@pytest.mark.parametrize("method", ["two_step", "sieve", "penalized"])
def test_rows_repeated_within_clusters_leave_the_errors_unchanged(data, method):
    options = {"clusters": "town", "controls": "c"} | (
        {"knots": "uniform"} if method == "sieve" else {}
    )
    once, thrice = (values(fitted(method, pd.concat([data] * k), **options)) for k in (1, 3))
    assert_allclose(thrice, once, atol=1e-7)


@pytest.mark.parametrize(
    ("method", "options", "read"),
    [
        ("spectral", {"penalty": "cv", "bandwidth": 0.1}, lambda fit: fit.predict(AT)),
        ("spectral", {"bandwidth": 0.1}, lambda fit: fit.diameter_test(1, 3).p_value),
        ("two_step", {}, lambda fit: [*fit.hausman.statistic, *fit.anderson_rubin()[0]]),
        ("sensitivity", {}, lambda fit: fit.conf_int([-1, 1], [-1, 1])),
    ],
)
def test_rows_repeated_within_clusters_leave_folds_and_tests_unchanged(data, method, options, read):
    options = options | {"clusters": "town", "absorb": "year"}
    once, thrice = (read(fitted(method, pd.concat([data] * k), **options)) for k in (1, 3))
    assert_allclose(thrice, once, atol=1e-6)


def test_rows_repeated_within_clusters_leave_the_splines_folds_unchanged(data):
    def curve(copies):
        penalties = copies * np.geomspace(1e-4, 10, 11)  # the penalty is relative to the rows
        frame = pd.concat([data] * copies)
        return fitted("spline", frame, penalty=penalties, repeats=2, clusters="town").predict(AT)

    assert_allclose(curve(3), curve(1), atol=1e-6)


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name not in ("two_step", "sensitivity")]
)
@pytest.mark.parametrize("at", ["zero", "mean"])
def test_linear_weights_and_the_controls_place(data, method, at):
    options = {"controls": "c", "absorb": "firm", "weights": "w"}
    fit = fitted(method, data, controls_at=at, **options)
    assert_allclose(fit.linear_weights(AT) @ data.y, fit.predict(AT), atol=1e-7)
    assert ("controls at zero" in fit.summary()) == (at == "zero")
    assert fit.predict(0.0) == pytest.approx(2 / 3 - 2 * (at == "zero"), abs=0.3)


@pytest.mark.parametrize("method", [name for name in METHODS if " " not in name])
def test_units_and_row_order_do_not_matter(data, method):
    options = {"controls": "c", "absorb": ["firm", "year"], "weights": "w", "clusters": "town"}
    options |= {"penalty": "cv"} if method.startswith("sp") else {}
    changed = data[::-1].assign(y=data.y * 1e4, c=data.c * 1e-5, w=data.w * 1e3, z=data.z * 7 + 3)
    limits = {"b": 0.4e4, "curvature": 2e4} if method == "sensitivity" else {}
    found = values(fitted(method, changed, **options | limits))
    assert_allclose(found / 1e4, values(fitted(method, data, **options)), atol=1e-6)


def test_functional_iv_and_mte_bounds_take_weights_and_clusters(data):
    model = {"y": "y", "x": ["x", "c"], "z": ["z", "z2", "c"], "penalty": 0.01, "clusters": "town"}
    repeated = data.loc[data.index.repeat(data["count"])]
    found = ivlab.functional_iv(data, weights="count", **model).to_frame().iloc[:, 1:]
    assert_allclose(found, ivlab.functional_iv(repeated, **model).to_frame().iloc[:, 1:])
    model = {"y": "y", "d": "d", "propensity": "z", "m0": "u", "m1": "u", "ivlike": "d * z"}
    frame = data.assign(d=1 * (data.x > 0), row=data.index)
    once, twice = (
        ivlab.mte_bounds(pd.concat([frame] * k), **model, clusters="row", bootstrap=5).draws
        for k in (1, 2)
    )
    assert_allclose(once, twice, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_linear_iv_equals_linearmodels_and_pyfixest(data):
    import pyfixest

    options = {"controls": "c", "absorb": ["firm", "year"], "weights": "w", "clusters": "town"}
    fit = ivlab.two_step_iv(data, y="y", x="x", z=["z", "z2"], **options)
    ours = fit.comparison.loc[["c", "x"], ["iv", "iv_se"]]
    peer = IV2SLS.from_formula("y ~ 1 + c + firm + year + [x ~ z + z2]", data, weights=data.w)
    peer = peer.fit(cov_type="clustered", clusters=data.town)
    assert_allclose(ours.T, [peer.params[["c", "x"]], peer.std_errors[["c", "x"]]], 0, 1e-8)
    line = {"x_degree": 1, "x_segments": 1, "z_degree": 1, "z_segments": 1}
    sieve = ivlab.sieve_iv(data, y="y", x="x", z=["z", "z2"], **options, **line)
    slope = sieve.to_frame([0], derivative=1)[["estimate", "std_error"]]
    assert_allclose(slope.iloc[0], ours.loc["x"], 0, 1e-8)
    settings = {"vcov": {"CRV1": "town"}, "ssc": pyfixest.ssc(k_adj=False, G_adj=False)}
    peer = pyfixest.feols("y ~ c | firm + year | x ~ z + z2", data, weights="w", **settings)
    assert_allclose(ours.T, [peer.coef()[["c", "x"]], peer.se()[["c", "x"]]], 0, 1e-8)


@pytest.mark.parametrize("z", [["z"], ["z", "z2"]])
def test_anderson_rubin_and_effective_f_equal_their_regressions(data, z):
    def regression(outcome):
        fit = IV2SLS(outcome, data[["c", *z]].assign(one=1), None, None, weights=data.w)
        fit = fit.fit(cov_type="clustered", clusters=data.town)
        return fit.params[z], fit.cov.loc[z, z]

    fit = ivlab.two_step_iv(data, y="y", x="x", z=z, controls="c", weights="w", clusters="town")
    count, units = len(z), data.town.nunique()
    for end in fit.anderson_rubin(0.999)[0]:
        slopes, cov = regression(data.y - end * data.x)
        statistic = slopes @ np.linalg.solve(cov, slopes) * (units - count) / units / count
        assert stats.f.cdf(statistic, count, units - count) == pytest.approx(0.999)
    slopes, cov = regression(data.x)
    gram = np.linalg.inv(np.linalg.inv(np.cov(data[["c", *z]].T, aweights=data.w))[1:, 1:])
    expected = slopes @ gram @ slopes / np.trace(cov @ gram)
    assert fit.first_stage.effective_F["x"] == pytest.approx(expected)


def test_an_irrelevant_instrument_gives_an_unbounded_set(data):
    assert np.isinf(ivlab.two_step_iv(data, y="y", x="x", z="w").anderson_rubin()[0][0])


@pytest.mark.parametrize("role", ["x", "z"])
def test_effects_that_swallow_a_variable_say_so(data, role):
    frame = data.assign(**{role: np.sin(data.firm.astype(int)) + data.year.astype(int)})
    with pytest.raises(ivlab.IvlabError, match=f"swallow '{role}'"):
        ivlab.two_step_iv(frame, **ROLES, absorb=["firm", "year"])


def test_workers_and_firms_with_few_movers_equal_their_dummies(monkeypatch):
    monkeypatch.setattr("ivlab.numerics.effects.MAX_DIRECT", 0)
    generator, worker = np.random.default_rng(1), np.arange(900) // 3
    firm = worker // 4 + (generator.random(900) < 0.1)  # a chain, broken in places
    z, v, e = generator.standard_normal((3, 900))
    frame = pd.DataFrame({"y": z + 2 * v + e + firm, "x": z + v + firm, "z": z + firm / 9})
    frame = frame.assign(worker=pd.Categorical(worker), firm=pd.Categorical(firm))
    found, expected = (
        ivlab.two_step_iv(frame, **ROLES, **{role: ["worker", "firm"]}).comparison.loc["x"]
        for role in ("absorb", "controls")
    )
    assert_allclose(found, expected, 0, 1e-8)


def test_a_control_with_many_levels_is_absorbed_and_singletons_change_nothing(data):
    frame = pd.concat([data] * 3, ignore_index=True)
    frame["plant"] = pd.Categorical(np.r_[np.arange(1700) % 550, 1000 + np.arange(100)])
    with pytest.warns(ivlab.IvlabWarning) as caught:
        found = ivlab.two_step_iv(frame, **ROLES, controls="plant").comparison.loc["x"]
    assert all(words in str([w.message for w in caught]) for words in ("absorbed", "100 levels"))
    expected = ivlab.two_step_iv(frame[:1700], **ROLES, absorb="plant").comparison.loc["x"]
    assert_allclose(found[["iv", "iv_se"]], expected[["iv", "iv_se"]])


@given(st.floats(0, 3000), st.integers(1, 1000))
def test_the_chi_squared_tail_is_scipys(statistic, df):
    expected = stats.chi2.sf(statistic, df)
    assert chi_squared_test(statistic, df).p_value == pytest.approx(expected, 1e-9, 1e-300)


@pytest.mark.parametrize(
    ("statistic", "df", "p_value"),
    [(3.0, 2, np.exp(-1.5)), (3.0, 0, 1.0), (-1e-12, 2, 1.0), (np.inf, 2, 0.0)],
)
def test_the_chi_squared_tail_in_closed_form(statistic, df, p_value):
    assert chi_squared_test(statistic, df).p_value == pytest.approx(p_value, 1e-12)
