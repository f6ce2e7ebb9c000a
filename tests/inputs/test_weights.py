"""What weights mean, as properties of every public method with its default tuning."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ivlab
from ivlab.numerics import weighted

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")

ROWS = 300
ROLES = {"y": "y", "x": "x", "z": "z"}
AT = [-1, 0, 1]
NUDGE = 1e-9


def sample(kind):
    """Coarse data are whole numbers, so that ties are everywhere and many rows are equal."""
    generator = np.random.default_rng(0)
    z, other_z, third_z, age, v, e = generator.standard_normal((6, ROWS))
    x = z + 0.5 * other_z + 0.6 * v
    data = pd.DataFrame(
        {"y": np.sin(x) + 0.5 * (v + e), "x": x, "z": z, "z2": other_z, "z3": third_z, "age": age}
    )
    if kind == "coarse":
        data = data.round()

    pair = np.arange(ROWS) // 2
    return data.assign(
        pair=pair,
        trending_z=data.z + pair,  # the pairs' effects explain nearly all of it
        group=np.arange(ROWS) % 50,
        offer=1 * (z > 0),
        treated=1 * (x > 0),
        count=generator.integers(1, 4, ROWS),
        noise=generator.uniform(-1, 1, ROWS),
    )


def numbers(*parts):
    tables = [pd.DataFrame(np.atleast_1d(p) if np.ndim(p) < 2 else p) for p in parts]
    return np.concatenate([t.select_dtypes("number").to_numpy(float).ravel() for t in tables])


def penalized(data, **options):
    fit = ivlab.penalized_iv(data, **ROLES | options)
    return numbers(fit.to_frame(AT), fit.params, fit.std_errors)


def spline(data, **options):
    fit = ivlab.spline_iv(data, **ROLES | options)
    return numbers(fit.predict(AT), fit.params, fit.criterion)


def spectral(data, **options):
    fit = ivlab.spectral_iv(data, **ROLES | options)
    tests = [fit.diameter_test(0.5, 2, critical=kind) for kind in ("conservative", "plug_in")]
    return numbers(
        fit.predict(AT), fit.criterion, *[[t.statistic, t.critical_value] for t in tests]
    )


def functional(data, **options):
    fit = ivlab.functional_iv(data, y="y", x=["x", "age"], z=["z", "z2", "age"], **options)
    return numbers(fit.to_frame(), fit.criterion)


def sieve(data, **options):
    return numbers(ivlab.sieve_iv(data, **ROLES | options).to_frame(AT))


def two_step(data, **options):
    fit = ivlab.two_step_iv(data, **ROLES | options)
    return numbers(fit.comparison, fit.conf_int(), np.ravel(fit.anderson_rubin()))


def linear(data, **options):
    fit = ivlab.linear_iv(data, **ROLES | {"z": ["z", "z2"]} | options)
    test = fit.specification_test
    return numbers(fit.params, fit.conf_int(), np.ravel(fit.anderson_rubin()), test.statistic)


def sensitivity(data, **options):
    fit = ivlab.sensitivity_bounds(data, **ROLES, curvature=2, tau=0.2, at=AT, **options)
    return numbers(fit.to_frame(), fit.to_frame(level=0.95))


def mte(data, **options):
    model = {"propensity": "offer", "m0": "u", "m1": "u", "ivlike": "saturated"}
    fit = ivlab.mte_bounds(data, y="y", d="treated", **model, **options)
    return numbers(fit.lower, fit.upper, fit.conf_int())


SEVERAL = {"z": ["z", "z2", "z3"]}
WITHIN_PAIRS = {"z": "trending_z", "absorb": "pair"}
SPECIFICATIONS = {
    "penalized": (penalized, {}),
    "penalized-index": (penalized, SEVERAL | {"controls": "age"}),
    "penalized-residual": (penalized, WITHIN_PAIRS),
    "penalized-cluster-effects": (penalized, {"absorb": "group", "clusters": "group"}),
    "spline": (spline, {}),
    "spline-controls": (spline, {"controls": "age"}),
    "spline-index": (spline, SEVERAL),
    "spline-residual": (spline, WITHIN_PAIRS),
    "spline-likelihood": (spline, {"penalty": "likelihood"}),
    "spectral": (spectral, {}),
    "spectral-index": (spectral, SEVERAL | {"controls": "age", "clusters": "group"}),
    "functional": (functional, {}),
    "sieve": (sieve, {}),
    "sieve-quantiles": (sieve, {"knots": "quantiles", "controls": "age"}),
    "two-step": (two_step, {"controls": "age"}),
    "linear": (linear, {"controls": "age"}),
    "linear-liml": (linear, {"estimator": "liml", "clusters": "group"}),
    "linear-ujive": (linear, {"estimator": "ujive"}),
    "sensitivity": (sensitivity, {}),
    "mte": (mte, {}),
}


@pytest.fixture(scope="module", params=["continuous", "coarse"])
def data(request):
    return sample(request.param)


@pytest.fixture(params=SPECIFICATIONS)
def estimate(request):
    """The function from data and weights to a method's estimates, errors and intervals."""
    method, options = SPECIFICATIONS[request.param]

    def run(data, weights=None, **more):
        if weights is None:
            return method(data, **options)
        return method(data.assign(w=weights), weights="w", **options, **more)

    return run


def test_equal_and_nearly_equal_weights_are_no_weights(estimate, data):
    expected = estimate(data)
    assert np.isfinite(expected).any()
    assert_allclose(estimate(data, 11), expected, rtol=1e-9)
    assert_allclose(estimate(data, 2 + NUDGE * data.noise), expected, rtol=1e-4, atol=1e-6)


def test_whole_weights_have_no_scale_and_are_not_special(estimate, data):
    counts = data["count"]
    expected = estimate(data, counts)
    assert_allclose(estimate(data, counts * 0.0137), expected, rtol=1e-5, atol=1e-7)
    assert_allclose(estimate(data, counts + NUDGE * data.noise), expected, rtol=1e-4, atol=1e-6)


def test_frequency_weights_are_repeated_rows(estimate, data):
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    found = estimate(data, data["count"], weights_type="frequency")
    assert_allclose(found, estimate(repeated), rtol=1e-7, atol=1e-9)


@given(
    st.lists(st.integers(0, 5), min_size=2, max_size=40),
    st.sampled_from(["linear", "hazen", "inverted_cdf"]),
)
def test_quantiles_under_nearly_equal_weights_are_numpys(values, method):
    values = np.array(values, dtype=float)
    weights = 7 + NUDGE * np.random.default_rng(0).random(len(values))
    shares = np.linspace(0, 1, 9)
    expected = np.quantile(values, shares, method=method)
    assert_allclose(weighted.quantile(values, weights, shares, method), expected, atol=1e-6)


def test_weighted_quantiles_estimate_those_of_the_population():
    # A uniform sample weighted by its own value stands for the distribution function x^2.
    values = np.linspace(0.001, 1, 1000)
    shares = np.array([0.1, 0.5, 0.9])
    assert_allclose(weighted.quantile(values, values, shares), np.sqrt(shares), atol=0.002)


@pytest.mark.parametrize("method", ["linear", "hazen", "inverted_cdf"])
def test_quantiles_do_not_jump_on_the_way_from_equal_to_uneven_weights(method):
    values = np.arange(20.0)
    direction = np.random.default_rng(0).uniform(-1, 1, 20)
    path = np.array(
        [
            weighted.quantile(values, 1 + size * direction, [0.25, 0.5, 0.75], method)
            for size in np.linspace(0, 0.02, 1001)
        ]
    )

    # A jump would be as large on a fine grid as on a coarse one.
    fine_step = np.abs(np.diff(path, axis=0)).max()
    coarse_step = np.abs(np.diff(path[::20], axis=0)).max()
    assert fine_step < coarse_step / 4


def test_unevenness_rises_from_zero_to_one_without_a_jump():
    sizes = np.linspace(0, 0.02, 201)
    path = [weighted.unevenness(np.array([1 - size, 1 + size])) for size in sizes]
    assert (path[0], path[-1]) == (0, 1)
    assert 0 <= np.diff(path).min() <= np.diff(path).max() < 0.02
