"""Average slopes and contrasts, from penalized_iv and sieve_iv."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from linearmodels import IV2SLS
from numpy.testing import assert_allclose

import ivlab
from ivlab.cli.main import main
from ivlab.errors import ArgumentError, InputError, IvlabWarning
from ivlab.numerics.posterior import SCALES, Posterior
from ivlab.simulations.builtin_estimators import as_estimator
from ivlab.simulations.definition import DefinitionError
from ivlab.simulations.designs import curves, first_stage
from ivlab.studies import estimates
from ivlab.studies.analysis import Analysis

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
ROLES = {"y": "y", "x": "x", "z": "z"}
both_methods = pytest.mark.parametrize("method", [ivlab.penalized_iv, ivlab.sieve_iv])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(100)
    frame = curves.draw(rng, 600, "newey_powell", groups=60)
    frame["w"] = rng.uniform(1, 3, 600)
    frame["count"] = rng.integers(1, 4, 600)
    frame["c"] = rng.standard_normal(600)
    frame["year"] = rng.integers(4, size=600).astype(str)
    return frame.assign(y=frame.y + frame.c)


def numbers(fit):
    return np.array([fit.average_slope(), fit.contrast(-1, 1)])


def test_a_linear_sieve_gives_two_stage_least_squares(data):
    line = {"x_degree": 1, "x_segments": 1, "z_degree": 1, "z_segments": 1}
    fit = ivlab.sieve_iv(data, **ROLES, **line, controls="c", weights="w", clusters="group")
    peer = IV2SLS.from_formula("y ~ 1 + c + [x ~ z]", data, weights=data.w)
    peer = peer.fit(cov_type="clustered", clusters=data.group)

    expected = np.array([peer.params.x, peer.std_errors.x])
    assert_allclose(numbers(fit)[:, :2], [expected, 2 * expected])


def test_the_sieves_variance_adds_the_sampling_of_x(data):
    fit = ivlab.sieve_iv(data, **ROLES, x_segments=1)
    slopes = fit.predict(data.x, 1)
    on_y = fit.linear_weights(data.x, 1).mean(axis=0)
    scores = on_y * (data.y - fit.predict(data.x)) + (slopes - slopes.mean()) / len(data)
    assert_allclose(fit.average_slope()[:2], [slopes.mean(), np.linalg.norm(scores)])


def test_a_contrast_averages_over_the_other_regressors(data):
    fit = ivlab.sieve_iv(data, y="y", x=["x", "c"], z=["z", "c"], basis="tensor", x_degree=2)
    gaps = fit.predict(data.assign(x=1.0)) - fit.predict(data.assign(x=0.0))
    assert_allclose(fit.contrast(0, 1, wrt="x").estimate, gaps.mean())
    assert_allclose(fit.average_slope(wrt="c").estimate, fit.predict(data, 1, "c").mean())
    with pytest.raises(ArgumentError, match="wrt must be one of 'x', 'c'"):
        fit.average_slope()


def test_the_posteriors_matrices_equal_their_textbook_forms():
    rng = np.random.default_rng(101)
    cross = rng.standard_normal((7, 5))
    root = rng.standard_normal((5, 3))
    line = np.arange(5.0)
    posterior = Posterior.of(cross, rng.standard_normal(7), np.eye(7), line, [root])

    covariance = np.zeros((5, 5))
    precision = np.zeros((7, 7))
    for scale, probability in zip(SCALES, posterior.model_probabilities[0], strict=True):
        prior = 1e5 * np.outer(line, line) + scale**2 * root @ root.T
        inverse = np.linalg.inv(cross @ prior @ cross.T + np.eye(7))
        precision += probability * inverse
        loadings = np.column_stack([line, scale * root])
        information = loadings.T @ cross.T @ cross @ loadings + np.diag([0, 1, 1, 1])
        covariance += probability * loadings @ np.linalg.solve(information, loadings.T)

    assert_allclose(posterior.spare_precision, precision, atol=1e-5)
    assert_allclose(posterior.covariance, covariance, atol=1e-9)


def test_the_correction_removes_the_pull_towards_least_squares():
    errors = []
    for seed in range(100, 130):
        sample = first_stage.draw(np.random.default_rng(seed), 400, f=40, bend=0)
        fit = ivlab.penalized_iv(sample, **ROLES)
        errors.append([fit.predict(sample.x, 1).mean() - 1, fit.average_slope().estimate - 1])

    plain, corrected = np.mean(errors, axis=0)
    assert plain > 0.15
    assert abs(corrected) < plain / 2


def test_a_binary_instrument_gives_linear_iv(data):
    binary = data.assign(z=1 * (data.z > 0))
    expected = ivlab.linear_iv(binary, **ROLES).params.x
    assert_allclose(ivlab.penalized_iv(binary, **ROLES).average_slope().estimate, expected)


def test_a_binary_regressor_has_the_slope_between_its_values(data):
    binary = data.assign(x=2 * (data.x > 0), z=1 * (data.z > 0))
    line = ivlab.linear_iv(binary, **ROLES)
    slope = ivlab.penalized_iv(binary, **ROLES).average_slope()
    assert_allclose(slope[:2], [line.params.x, line.std_errors.x], rtol=0.01)


@both_methods
def test_frequencies_are_repeated_rows_and_effects_are_dummies(data, method):
    counted = method(data, **ROLES, weights="count", weights_type="frequency", absorb="year")
    repeated = method(data.loc[data.index.repeat(data["count"])], **ROLES, controls="year")
    assert_allclose(numbers(counted), numbers(repeated), rtol=1e-6)


@both_methods
@settings(max_examples=3, deadline=None, derandomize=True)
@given(scale=st.floats(0.01, 100), seed=st.integers(0, 99))
def test_units_row_order_and_the_scale_of_weights_do_not_matter(data, method, scale, seed):
    roles = ROLES | {"weights": "w", "clusters": "group", "controls": "c"}
    changed = data.assign(x=data.x * scale + 3, y=data.y * 7, w=data.w * scale)
    slope = method(changed.sample(frac=1, random_state=seed), **roles).average_slope()
    assert_allclose(slope * scale / 7, method(data, **roles).average_slope(), rtol=1e-5)


@both_methods
def test_the_interval_is_withheld_with_the_band(data, method):
    fit = method(data.assign(group=data.group % 2), **ROLES, clusters="group")
    with pytest.warns(IvlabWarning, match="interval for the average slope is withheld, because"):
        slope = fit.average_slope()
    assert slope.isna().tolist() == [False, True, True, True]


@both_methods
def test_arguments_are_checked(data, method):
    fit = method(data, **ROLES)
    assert fit.contrast(1, 1).tolist() == [0, 0, 0, 0]
    assert fit.average_slope(0.5).lower > fit.average_slope().lower
    with pytest.raises(InputError, match="b: 99 is outside the range of 'x'"):
        fit.contrast(0, 99)
    with pytest.raises(ArgumentError, match="a must be one finite number"):
        fit.contrast([0, 1], 1)
    with pytest.raises(ArgumentError, match="level"):
        fit.average_slope(95)


@pytest.mark.parametrize(("f", "square", "warns"), [(25, 0, True), (150, 0, False), (40, 1, False)])
def test_a_first_stage_too_weak_for_the_band_is_warned_of(f, square, warns):
    """The last has a linear F below the limit, and a strong quadratic first stage."""
    sample = first_stage.draw(np.random.default_rng(102), 1000, f)
    sample["x"] += square * sample.z**2 / 2.5
    with warnings.catch_warnings(record=True, action="always") as caught:
        ivlab.penalized_iv(sample, **ROLES)
    assert any("Weak first stage" in str(warning.message) for warning in caught) == warns


def test_the_designs_truths_have_their_closed_forms():
    assert_allclose(curves.truth("weak", functional="average_slope"), 1)
    steep = curves.truth("steep_end", functional="average_slope")
    assert_allclose(steep, 2 - np.exp(-20), rtol=1e-4)
    assert_allclose(curves.truth("weak", functional="contrast"), 2 * 0.67449, rtol=0.01)


@pytest.mark.parametrize("name", ["penalized", "sieve"])
def test_commands_simulations_and_the_library_agree(data, name, tmp_path, capsys):
    expected = numbers(getattr(ivlab, f"{name}_iv")(data, **ROLES))

    data.to_csv(tmp_path / "data.csv", index=False)
    command = [name, str(tmp_path / "data.csv"), "--y=y", "--x=x", "--z=z", "--format=json"]
    assert main([*command, "--average-slope", "--contrast", "-1", "1"]) == 0
    table = pd.DataFrame(json.loads(capsys.readouterr().out)["functionals"])
    assert_allclose(table.set_index("quantity"), expected, rtol=1e-6)

    for setting, row in zip(
        [{"average_slope": True}, {"contrast": [-1, 1]}], expected, strict=True
    ):
        estimator, _ = as_estimator(name, setting | {"seed": 0}, [])
        assert_allclose(list(estimator(data, np.random.default_rng(0), None).values()), row)

    with pytest.raises(DefinitionError, match="two values of x"):
        as_estimator(name, {"contrast": 1}, [])


def test_a_study_has_the_librarys_average_slope(data):
    analysis = Analysis(data, ROLES | {"z": ["z"], "name": "test", "seed": 1, "clusters": "group"})
    estimates.curves(analysis)
    table = analysis.table("functionals").set_index(["estimator", "quantity"])

    expected = ivlab.penalized_iv(data, **ROLES, clusters="group").average_slope()
    assert len(table) == 4
    assert_allclose(table.loc[("Penalised IV", "Average slope"), "estimate":], expected)
