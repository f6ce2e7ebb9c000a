"""`penalized_iv` with several regressors: known truths, invariances, warnings and refusals."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ivlab
from ivlab.errors import InputError, IvlabError, IvlabWarning
from ivlab.methods.penalized.surface.core import estimate, net_columns
from ivlab.methods.penalized.surface.core.prior import Posterior, Prior

MODEL = {"y": "y", "x": ["x", "group", "age"], "z": ["z", "group", "age"]}
AT = pd.DataFrame({"x": [-1.0, 0.0, 1.0, 0.5], "group": list("abca"), "age": [3.0, 5.0, 7.0, 4.0]})
FEW = settings(max_examples=2, deadline=None, derandomize=True)


def truth(at):
    return np.where(at.group == "c", np.tanh(at.x), -0.5 * at.x) + np.sin(at.age / 2)


def draw(n=400, seed=100, strength=1.0):
    rng = np.random.default_rng(seed)
    z, v, e, control = rng.standard_normal((4, n))
    data = pd.DataFrame(
        {
            "z": z,
            "x": strength * z + 0.6 * v + 0.3 * control,
            "group": rng.choice(list("abc"), n),
            "age": rng.uniform(0, 10, n),
            "control": control + 2,
            "firm": rng.integers(0, 12, n),
            "town": rng.integers(0, 80, n),
            "weight": rng.uniform(0.5, 2, n),
            "count": rng.integers(1, 4, n),
        }
    )
    return data.assign(y=truth(data) + 0.3 * control + 0.5 * v + 0.3 * e)


def fit(data, **arguments):
    return ivlab.penalized_iv(data, **MODEL | arguments)


def numbers(result, at=AT):
    return result.to_frame(at)[["estimate", "std_error", "lower", "upper"]].to_numpy()


FULL = {"controls": "control", "weights": "weight", "clusters": "town"}


@cache
def full_fit():
    return fit(draw(), **FULL)


def assert_same(left, right, tolerance=1e-4):
    np.testing.assert_allclose(left, right, atol=tolerance, rtol=0)


# Known truths


def test_it_recovers_a_surface_that_least_squares_misses():
    data = draw(3000)
    result = fit(data, controls="control")
    table = result.to_frame(AT)
    assert_same(table.estimate, truth(AT), 0.12)
    assert ((table.lower < truth(AT)) & (truth(AT) < table.upper)).all()
    assert abs(result.params["control"] - 0.3) < 3 * result.std_errors["control"] < 0.05

    slope = result.average_slope(wrt="x")
    true_slope = np.where(data.group == "c", np.cosh(data.x) ** -2, -0.5).mean()
    assert abs(slope.estimate - true_slope) < 3 * slope.std_error < 0.06

    contrast = result.contrast("a", "c", wrt="group")
    true_contrast = (np.tanh(data.x) + 0.5 * data.x).mean()
    assert abs(contrast.estimate - true_contrast) < 3 * contrast.std_error < 0.15

    least_squares = fit(data, z=MODEL["x"], controls="control")
    assert least_squares.average_slope(wrt="x").estimate > true_slope + 0.15


def test_two_endogenous_regressors_given_as_arrays():
    z1, z2, shock, a, b, w = np.random.default_rng(101).standard_normal((6, 2000))
    x1 = z1 + 0.4 * (shock + a)
    x2 = z2 + 0.4 * (shock + b)
    y = x1 * x2 + np.sin(x1) + w + shock
    result = ivlab.penalized_iv(y=y, x=[x1, x2, w], z=[z1, z2, w])

    assert list(result.first_stage_f.index) == ["x1", "x2"]
    assert_same(result.predict([[1, 1, 0], [-1, 1, 0]]), [1 + np.sin(1), -1 - np.sin(1)], 0.2)


def test_a_linear_model_has_about_the_standard_errors_of_linear_iv():
    data = draw(2000)
    shocks = np.random.default_rng(102).standard_normal((2, 80))[:, data.town]
    data = data.assign(z=data.z + shocks[0], x=data.x + shocks[0])
    data["y"] += data.x + shocks[1] - truth(data)

    surface = fit(data, **FULL)
    linear = ivlab.linear_iv(data, y="y", x="x", z="z", **FULL)
    slope = surface.average_slope(wrt="x")
    assert abs(slope.estimate - linear.params["x"]) < 2 * linear.std_errors["x"]
    assert 0.3 < slope.std_error / linear.std_errors["x"] < 1.3
    assert 0.5 < surface.std_errors["control"] / linear.std_errors["control"] < 1.5


def test_the_posterior_and_its_evidence_match_the_textbook_formulas():
    rng = np.random.default_rng(103)
    design = rng.standard_normal((30, 5))
    y = rng.standard_normal(30)
    prior = Prior(rng.standard_normal(5) - 1, rng.standard_normal((5, 2)))

    def textbook(eta):
        covariance = np.diag(prior.std(eta) ** 2)
        marginal = design @ covariance @ design.T + np.eye(30)
        log_density = -(y @ np.linalg.solve(marginal, y) + np.linalg.slogdet(marginal)[1]) / 2
        return covariance @ design.T @ np.linalg.solve(marginal, y), log_density - eta @ eta / 2

    start = Posterior(design.T @ design, design.T @ y, prior, np.array([1.0, -1.0]))
    mode = start.most_probable()
    assert_same(mode.mean, textbook(mode.eta)[0], 1e-10)
    gain = textbook(mode.eta)[1] - textbook(start.eta)[1]
    assert mode.log_density - start.log_density == pytest.approx(gain)
    assert gain > 0


@pytest.mark.parametrize("wrt", ["x", "age"])
def test_derivatives_match_differences(wrt):
    step = 1e-5
    for order in (1, 2):
        above = full_fit().predict(AT.assign(**{wrt: AT[wrt] + step}), order - 1, wrt)
        below = full_fit().predict(AT.assign(**{wrt: AT[wrt] - step}), order - 1, wrt)
        assert_same(full_fit().predict(AT, order, wrt), (above - below) / (2 * step))


def test_it_extrapolates_in_a_line_and_only_on_request():
    far = {"x": [10, 11, 12], "group": "c", "age": 5}
    assert np.diff(full_fit().predict(far, extrapolate=True), 2) == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="outside the range of 'x'"):
        full_fit().predict(far)


def test_linear_weights_give_the_estimate():
    assert_same(full_fit().linear_weights(AT) @ draw().y, full_fit().predict(AT), 1e-7)
    assert list(full_fit().direct_sensitivity(0.1, AT).group) == list(AT.group)


def test_controls_at_zero_shift_the_surface():
    data = draw()
    at_zero = fit(data, **FULL, controls_at="zero")
    shift = np.average(data.control, weights=data.weight) * at_zero.params["control"]
    assert_same(at_zero.predict(AT), full_fit().predict(AT) - shift, 1e-8)


# Invariances


@FEW
@given(scale=st.floats(1e-3, 1e4), shift=st.floats(-100, 100))
def test_units(scale, shift):
    def converted(frame, names):
        return frame.assign(**{name: scale * (frame[name] + shift) for name in names})

    result = fit(converted(draw(), ["y", "x", "z", "age", "control"]), **FULL)
    found = numbers(result, converted(AT, ["x", "age"])) / scale - [shift, 0, shift, shift]
    assert_same(found, numbers(full_fit()))


@FEW
@given(seed=st.integers(0, 100), scale=st.floats(1e-6, 1e6))
def test_row_order_and_the_scale_of_weights(seed, scale):
    data = draw().sample(frac=1, random_state=seed)
    result = fit(data.assign(weight=scale * data.weight), **FULL)
    assert_same(numbers(result), numbers(full_fit()))
    assert_same(result.std_errors, full_fit().std_errors)


@FEW
@given(labels=st.permutations(["p", "q", "r"]).filter(lambda labels: labels[0] != "p"))
def test_relabelled_categories(labels):
    renaming = dict(zip("abc", labels, strict=True))
    result = fit(draw().replace({"group": renaming}), **FULL)
    assert_same(numbers(result, AT.replace({"group": renaming})), numbers(full_fit()))


def test_nearly_equal_weights_give_nearly_the_unweighted_fit():
    data = draw()
    nearly_equal = fit(data.assign(weight=1 + 1e-6 * data.weight), weights="weight")
    assert_same(numbers(nearly_equal), numbers(fit(data)))


def test_frequency_weights_equal_repeated_rows():
    data = draw()
    counted = fit(data, weights="count", weights_type="frequency")
    assert_same(numbers(counted), numbers(fit(data.loc[data.index.repeat(data["count"])])))


def test_absorbed_effects_equal_dummies():
    data = draw().astype({"firm": "category"})
    absorbed = fit(data, **FULL, absorb="firm")
    dummies = fit(data, **FULL | {"controls": ["control", "firm"]})
    assert_same(numbers(absorbed), numbers(dummies))
    assert_same(absorbed.params["control"], dummies.params["control"])
    assert_same(absorbed.std_errors["control"], dummies.std_errors["control"])


def test_blocks_of_rows_change_nothing(monkeypatch):
    expected = numbers(full_fit())
    monkeypatch.setattr(estimate, "BLOCK_ROWS", 150)
    monkeypatch.setattr(net_columns, "MAX_STORED", 0)
    assert_same(numbers(fit(draw(), **FULL)), expected)


# What the user is told


def messages_of(data, **arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", IvlabWarning)
        result = fit(data, **arguments)
    return result, "\n".join(str(warning.message) for warning in caught)


def test_an_instrument_that_only_mimics_a_bend_in_a_covariate_is_weak():
    data = draw(strength=0)
    bend = np.sin(data.age)
    result, messages = messages_of(data.assign(x=data.x + 2 * bend, z=0.3 * data.z + bend))
    assert "Weak first stage: given the other regressors" in messages
    assert "Weak first stage" in result.summary()


def test_two_regressors_that_rest_on_one_instrument_are_weak():
    data = draw()
    noise = np.random.default_rng(104).standard_normal((2, len(data)))
    data = data.assign(x2=data.z + 0.5 * noise[0], z2=noise[1])
    result, _ = messages_of(data, x=["x", "x2"], z=["z", "z2"])
    assert (result.first_stage_f < 10).all()


def test_a_skewed_regressor_and_a_binary_instrument_are_pointed_out():
    data = draw()
    _, messages = messages_of(data.assign(x=np.exp(data.x), z=data.z > 0))
    assert "'x' is very skewed" in messages
    assert "identify slopes only" in messages


def test_the_band_is_withheld_with_too_few_clusters():
    result, messages = messages_of(draw(), clusters="firm", controls="control")
    assert "withheld" in messages
    assert "withheld" in result.summary()
    assert np.isfinite(result.predict(AT)).all()
    assert np.isnan(numbers(result)[:, 1:]).all()
    assert result.std_errors.isna().all()
    with pytest.warns(IvlabWarning, match="withheld"):
        assert np.isnan(result.average_slope(wrt="x").std_error)


@pytest.mark.parametrize(
    ("x", "z", "message"),
    [
        (["x", "age", "control"], ["z", "weight", "firm"], "at most 2 regressors"),
        (["x", "age"], ["z"], "an excluded instrument for each"),
        (["x", "age"], ["age"], "an excluded instrument for each"),
        (["x", "group"], ["z", "age"], "group"),
        (["x", "C(town)"], ["z", "C(town)"], "at most 50"),
        (["x", "age"], ["z", "age", "control", "weight", "firm", "town", "count"], "at most 5"),
        (
            ["x", "age", "control", "weight", "firm", "town"],
            ["z", "age", "control", "weight", "firm", "town"],
            "at most 4 exogenous",
        ),
    ],
)
def test_models_that_are_refused(x, z, message):
    with pytest.raises(InputError, match=message):
        messages_of(draw(), x=x, z=z)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": AT, "derivative": 1}, "wrt"),
        ({"at": AT, "derivative": 1, "wrt": "group"}, "categorical"),
        ({"at": AT.assign(group="d")}, "no category 'd'"),
        ({"at": AT.drop(columns="age")}, "age"),
        ({"at": [0.0, 1.0]}, "a column for each"),
        ({"at": {"x": [0, 1], "group": "a", "age": [1, 2, 3]}}, "one length"),
    ],
)
def test_points_that_are_refused(arguments, message):
    with pytest.raises(IvlabError, match=message):
        full_fit().predict(**arguments)


def test_the_plot_has_a_curve_for_each_group_or_quantile():
    from matplotlib.figure import Figure

    by_group = full_fit().plot(Figure().subplots())
    assert [line.get_label() for line in by_group.lines] == ["group = a", "group = b", "group = c"]

    by_age = full_fit().plot(Figure().subplots(), by="age")
    assert [line.get_label()[:5] for line in by_age.lines] == ["age ="] * 3


def test_a_result_can_be_pickled():
    assert_same(numbers(pickle.loads(pickle.dumps(full_fit()))), numbers(full_fit()), 1e-12)
