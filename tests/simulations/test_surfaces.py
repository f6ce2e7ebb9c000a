"""Simulations whose truth is a function of several regressors."""

import numpy as np
import pandas as pd
import pytest

import ivlab
from ivlab.errors import ArgumentError
from ivlab.simulations.builtin_estimators import as_estimator
from ivlab.simulations.definition import DefinitionError
from ivlab.simulations.designs import surfaces
from ivlab.simulations.return_values import read_truth

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
MODEL = {"x": ["x", "w1"], "z": ["z", "w1"]}


@pytest.mark.parametrize("surface", surfaces.SURFACES)
def test_each_design_has_valid_instruments_and_endogenous_regressors(surface):
    data = surfaces.draw(np.random.default_rng(100), 50_000, surface)
    names = list(surfaces.truth(surface).index.names)
    error = data.y - surfaces.SURFACES[surface].h(*data[names].to_numpy().T)
    correlations = data.drop(columns="y").corrwith(error)
    assert (correlations.filter(regex="^[zw]").abs() < 0.02).all()
    assert (correlations.filter(regex="^x") > 0.1).all()


def test_an_estimator_is_given_the_points_by_name():
    def truth():
        index = pd.MultiIndex.from_tuples([(1.0, "a"), (2.0, "b")], names=["x", "group"])
        return pd.Series([1.0, 12.0], index)

    def off_by_two(data, at):
        return at.x + 10 * (at.group == "b") + 2

    run = ivlab.simulate(
        lambda rng: rng.random(3), {"off": off_by_two}, truth=truth, replications=2
    )
    assert np.array_equal(np.stack(run.results.estimate), [[3, 14], [3, 14]])


@pytest.mark.parametrize("method", ["penalized", "sieve"])
def test_a_method_gives_its_partial_derivative_at_the_points(method):
    rng = np.random.default_rng(100)
    data = surfaces.draw(rng, 300, "awkward_errors")
    at = pd.DataFrame({"w1": [0.5, 0.0], "x": [0.0, 50.0]})

    estimator, _ = as_estimator(method, MODEL | {"derivative": 1, "wrt": "w1", "seed": 0}, [])
    fit = getattr(ivlab, f"{method}_iv")(data, y="y", **MODEL, seed=0)
    expected = fit.predict(at, 1, "w1", extrapolate=True)
    np.testing.assert_allclose(estimator(data, rng, at)["estimate"], expected)

    one_regressor, _ = as_estimator(method, {}, [])
    with pytest.raises(ArgumentError, match="List them under x"):
        one_regressor(data, rng, at)


def test_the_levels_of_a_truth_need_names():
    with pytest.raises(DefinitionError, match="Name each level"):
        read_truth(pd.Series([1.0], pd.MultiIndex.from_tuples([(1, 2)])))
