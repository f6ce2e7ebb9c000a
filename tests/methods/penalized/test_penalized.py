import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose

import ivlab
from ivlab.numerics.posterior import SCALES, Posterior
from ivlab.simulations.designs import curves

MODEL = {"y": "y", "x": "x", "z": "z"}
AT = np.linspace(-1.5, 1.5, 7)


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    frame = curves.draw(generator, 800, groups=40)
    frame["w"], frame["count"] = generator.random(800) + 0.2, generator.integers(1, 12, 800)
    frame["age"] = 40 + 2 * frame.z + 5 * generator.standard_normal(800)
    return frame.assign(region=generator.choice(list("abcde"), 800), y=frame.y + 0.1 * frame.age)


def covers(fit, truth, derivative=0):
    frame = fit.to_frame(truth.index, derivative)
    return ((frame.lower <= truth.to_numpy()) & (truth.to_numpy() <= frame.upper)).all()


@pytest.mark.parametrize("count", [3, 9])
def test_the_posterior_equals_that_of_a_gaussian_model_written_out(count):
    generator = np.random.default_rng(count)
    cross, moments = generator.normal(size=(count, 6)), 3 * generator.normal(size=count)
    line, roots = np.arange(6.0), [generator.normal(size=(6, width)) for width in (2, 5)]
    posterior = Posterior.of(cross, moments, 2 * np.eye(count), line, roots)
    masses, means, squares = [], [], []
    for root in roots:
        for scale in SCALES:
            design, span = cross @ np.c_[line, root], np.c_[line, root]
            precision = design.T @ design / 2 + np.diag([0] + [scale**-2] * root.shape[1])
            mean = np.linalg.solve(precision, design.T @ moments / 2)
            volume = np.linalg.det(precision) ** -0.5 / scale ** root.shape[1]
            masses.append(scale / (1 + scale**2) * volume * np.exp(mean @ precision @ mean / 2))
            means.append(span @ mean)
            squares.append(np.diag(span @ np.linalg.inv(precision) @ span.T) + means[-1] ** 2)
    assert_allclose(posterior.model_probabilities.ravel(), masses / np.sum(masses), atol=1e-8)
    assert_allclose(posterior.solver @ moments, np.average(means, 0, masses), atol=1e-7)
    noisy = moments[:, None] + np.sqrt(2) * generator.normal(size=(count, 100_000))
    drawn = posterior.draws(noisy, generator)
    assert_allclose(np.mean(drawn**2, axis=1), np.average(squares, 0, masses), rtol=0.05)


def test_a_binary_regressor_and_instrument_give_two_stage_least_squares(data):
    data = data.assign(x=1.0 * (data.x > 0), z=1.0 * (data.z > 0), one=1.0)
    fit = ivlab.penalized_iv(data, **MODEL, controls="age", weights="w", controls_at="zero")
    peer = IV2SLS(data.y, data[["one", "age"]], data.x, data.z, weights=data.w).fit()
    frame = fit.to_frame([0, 1])
    assert_allclose([frame.estimate[0], fit.params.age, frame.estimate.diff()[1]], peer.params)
    assert_allclose([frame.std_error[0], fit.std_errors.age], peer.std_errors[:2], rtol=0.05)


@pytest.mark.parametrize(
    "options",
    [{}, {"controls": "age", "controls_at": "zero", "weights": "w"}, {"absorb": "region"}],
)
def test_linear_weights_derivatives_and_pickles_agree_with_the_curve(data, options):
    fit = ivlab.penalized_iv(data, **MODEL, **options, clusters="group")
    for derivative in range(3):
        assert_allclose(fit.linear_weights(AT, derivative) @ data.y, fit.predict(AT, derivative))
        step = (fit.predict(AT + 1e-6, derivative) - fit.predict(AT - 1e-6, derivative)) / 2e-6
        assert_allclose(step, fit.predict(AT, derivative + 1), atol=1e-5)
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    assert "credible band" in fit.summary()
    assert len(fit.plot().collections) == 1


@pytest.mark.parametrize("clusters", [None, "group"])
@pytest.mark.parametrize("discrete", [False, True])
def test_frequency_weights_give_the_estimate_from_repeated_rows(data, clusters, discrete):
    if discrete:
        data = data.round({"y": 0, "x": 0, "z": 0})
    options = {"controls": "age", "clusters": clusters, **MODEL}
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    found = ivlab.penalized_iv(data, weights="count", weights_type="frequency", **options)
    assert_allclose(found.predict(AT), ivlab.penalized_iv(repeated, **options).predict(AT))


def test_whole_weights_do_not_turn_noise_into_wiggles():
    generator = np.random.default_rng(0)
    data = curves.draw(generator, 2000).assign(w=generator.integers(1, 15, 2000))
    truth = curves.truth()
    fit = ivlab.penalized_iv(data, **MODEL, weights="w")
    assert np.mean((fit.predict(truth.index) - truth) ** 2) < 0.05


def test_absorbed_effects_equal_dummies(data):
    absorbed = ivlab.penalized_iv(data, **MODEL, controls="age", absorb="region").to_frame(AT)
    dummies = ivlab.penalized_iv(data, **MODEL, controls=["age", "region"]).to_frame(AT)
    assert_allclose(absorbed.estimate, dummies.estimate)
    assert_allclose(absorbed.upper, dummies.upper, atol=0.02)


@given(st.floats(-6, 6), st.floats(-1000, 1000), st.booleans())
def test_units_and_row_order_do_not_matter(data, power, origin, skewed):
    data = data[["y", "x", "z", "age"]].assign(x=np.exp(data.x / 2) - 2 if skewed else data.x)
    unit, moved = 10**power, (data.sample(frac=1, random_state=0) + origin) * 10**power
    found = ivlab.penalized_iv(moved, **MODEL, controls="age").to_frame((AT + origin) * unit)
    expected = ivlab.penalized_iv(data, **MODEL, controls="age").to_frame(AT)
    limits = ["estimate", "lower", "upper"]
    assert_allclose(found[limits] / unit - origin, expected[limits], atol=1e-4)


@pytest.mark.parametrize(("curve", "groups"), [("sine", 0), ("log", 0), ("newey_powell", 50)])
def test_the_band_covers_the_curve_and_its_slope(curve, groups):
    truths, options = [curves.truth(curve, slope) for slope in (0, 1)], {}
    if groups:
        options["clusters"] = "group"
    samples = (curves.draw(np.random.default_rng(k), 1000, curve, groups) for k in range(20))
    fits = [ivlab.penalized_iv(sample, **MODEL, **options) for sample in samples]
    for derivative, truth in enumerate(truths):
        assert np.mean([covers(fit, truth, derivative) for fit in fits]) >= 0.85


@pytest.mark.parametrize("shape", ["many", "judges", "product"])
def test_several_instruments_neither_drift_to_ols_nor_lose_the_first_stage(shape):
    slopes = []
    for generator in map(np.random.default_rng, range(4)):
        z, (v, e) = generator.normal(size=(3000, 40)), generator.normal(size=(2, 3000))
        signal = 3 * z.mean(axis=1)
        if shape == "judges":
            z = pd.Categorical(generator.integers(60, size=3000))
            signal = 0.4 * generator.normal(size=60)[z.codes]
        elif shape == "product":
            z, signal = z[:, :2], z[:, 0] * z[:, 1]
        x = signal + v
        fit = ivlab.penalized_iv(y=x + v + e / 2, x=x, z=z)
        slopes.append(np.polyfit(x, fit.predict(x), 1)[0])
    assert np.mean(slopes) == pytest.approx(1, abs=0.08)


def test_an_exact_curve_is_recovered(data):
    for h in (lambda x: 2 * x + 1, lambda x: x**2):
        with warnings.catch_warnings(action="ignore"):
            fit = ivlab.penalized_iv(data.assign(y=h(data.x)), **MODEL)
        assert_allclose(fit.predict(AT), h(AT), atol=1e-3)


def test_doubtful_fits_warn(data):
    with pytest.warns(ivlab.IvlabWarning, match="one slope only"):
        fit = ivlab.penalized_iv(data.assign(z=data.z > 0), **MODEL)
    assert_allclose(fit.predict(AT, 2), 0, atol=1e-8)
    with pytest.warns(ivlab.IvlabWarning, match="carry most of the sample"):
        ivlab.penalized_iv(data.assign(g=data.group * (data.z < 0)), **MODEL, clusters="g")


@pytest.mark.parametrize("method", ["penalized_iv", "spline_iv"])
def test_an_instrument_that_a_control_nearly_explains_still_works(method):
    c, own, v = np.random.default_rng(0).normal(size=(3, 4000))
    x, options = own + v, {"penalty": "likelihood"} if method == "spline_iv" else {}
    fit = getattr(ivlab, method)(y=x + 2 * v + c, x=x, z=100 * c + own, controls=c, **options)
    assert np.polyfit(x, fit.predict(x), 1)[0] == pytest.approx(1, abs=0.1)
