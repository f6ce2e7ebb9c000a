import numpy as np
import pytest
from scipy import stats

from ivlab.montecarlo.measures import measure
from ivlab.montecarlo.overall import averages, compared
from ivlab.simulations.definition import FIELDS


def measured(truth, **given):
    missing = np.full(np.shape(given["estimate"]), np.nan)
    return measure({key: given.get(key, missing) for key in FIELDS}, truth, given)


def means_of_five(rng, count, draw):
    samples = draw(rng, (count, 5))
    estimate = samples.mean(axis=1)
    std_error = samples.std(axis=1, ddof=1) / np.sqrt(5)
    p_value = 2 * stats.t.sf(abs(estimate / std_error), 4)
    return {"estimate": estimate, "std_error": std_error, "p_value": p_value}


def test_a_normal_mean_has_its_closed_forms():
    values = means_of_five(np.random.default_rng(0), 40_000, lambda rng, n: rng.normal(size=n))
    sd = 1 / np.sqrt(5)
    known = {
        "bias": 0,
        "sd": sd,
        "rmse": sd,
        "median_abs_error": stats.norm.ppf(0.75) * sd,
        "se_ratio": 1,
        "coverage": 1 - 2 * stats.t.sf(1.959964, 4),
        "width": 2 * 1.959964 * sd * stats.chi.mean(4) / 2,
        "rejection": 0.05,
    }
    measures = measured(0.0, **values)
    assert list(measures) == list(known)
    for name, (value, error, count) in measures.items():
        assert abs(value - known[name]) < 3.5 * error
        assert count == 40_000
    assert measures["sd"].mc_se == pytest.approx(sd / np.sqrt(80_000), rel=0.03)


@pytest.mark.parametrize("curve", [False, True])
def test_each_error_is_the_spread_over_repeated_simulations(curve):
    rng = np.random.default_rng(1)
    runs = []
    for _ in range(400):
        values = means_of_five(rng, 600, lambda rng, n: rng.exponential(size=n) - 0.7)
        if curve:
            values = {key: column.reshape(200, 3) for key, column in values.items()}
        runs.append(measured(np.zeros(3) if curve else 0.0, **values))
    for name in runs[0]:
        values, errors, _ = np.transpose([run[name] for run in runs])
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.13), name


def test_each_measure_uses_the_replications_that_have_what_it_needs():
    estimate = np.array([1, 2, 6, np.nan])
    std_error = np.array([1, 0.1, np.nan, np.nan])
    measures = measured(1.0, estimate=estimate, std_error=std_error)
    assert measures["bias"][::2] == (2, 3)
    assert measures["coverage"][::2] == (0.5, 2)


def test_a_replication_with_no_interval_of_its_own_has_the_normal_one():
    limits = {"lower": np.array([2, np.nan]), "upper": np.array([3, np.nan])}
    measures = measured(1.0, estimate=np.ones(2), std_error=np.ones(2), **limits)
    assert measures["coverage"][::2] == (0.5, 2)
    assert measures["width"].value == pytest.approx((1 + 2 * 1.959964) / 2)


def test_an_interval_needs_no_standard_error_and_may_be_unbounded_or_empty():
    limits = {"lower": np.array([-np.inf, 0, 2]), "upper": np.array([np.inf, 2, 0])}
    measures = measured(1.0, estimate=np.ones(3), **limits)
    assert measures["coverage"].value == pytest.approx(2 / 3)
    assert measures["width"].value == np.inf
    assert "se_ratio" not in measures


def test_a_band_covers_only_if_it_does_at_every_point():
    fits = np.array([[0.0, 0.0], [0.0, 3.0], [np.nan, np.nan]])
    measures = measured(np.zeros(2), estimate=fits, lower=fits - 1, upper=fits + 1)
    values = {name: result.value for name, result in measures.items()}
    assert values == {"bias2": 1.125, "variance": 1.125, "mse": 2.25, "coverage": 0.5, "width": 2}


def test_a_ratio_across_the_grid_allows_for_shared_draws():
    rng = np.random.default_rng(2)
    runs = []
    for _ in range(300):
        shared, own = rng.normal(size=(2, 400))
        measures = {}
        for name, errors in {"first": shared, "second": shared + 0.5 * own}.items():
            cell = dict.fromkeys(FIELDS, np.full(400, np.nan))
            cells = [cell | {"estimate": scale * errors} for scale in (1, 10)]
            measures[name] = averages(cells, [0.0, 0.0])
        runs.append(list(compared(measures, 800))[1][2:4])
    values, errors = np.transpose(runs)
    assert values.mean() == pytest.approx(1.25, rel=0.01)
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)
