"""Two summaries of one truth must pass, whatever their tails; two truths must not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ivlab.montecarlo.measures import measure
from ivlab.montecarlo.summaries import Mean
from ivlab.pipeline.compare.monte_carlo_error import beyond_chance, p_values
from ivlab.pipeline.compare.tables import SUMMARY, gaps, paired


def summary(draws):
    mean = Mean()
    mean.add(np.asarray(draws, float))
    return pd.DataFrame({"cell": np.arange(draws.shape[1]), **mean.columns()})


def differing(a, b, keys=("cell",)):
    return beyond_chance(paired(a, b, keys), 0.01).n_different


def test_few_replications_get_the_larger_p_value_of_the_two_t_tests():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(5, 30)), rng.normal(1, 2, size=(9, 30))
    tests = [stats.ttest_ind(a, b, equal_var=pooled).pvalue for pooled in (True, False)]
    assert p_values(paired(summary(a), summary(b), ["cell"])).values == pytest.approx(
        np.maximum(*tests)
    )


def test_shares_of_zero_or_one_are_not_certain():
    ones, nearly = np.ones((10, 1)), np.arange(200)[:, None] >= 12
    assert not differing(summary(ones), summary(nearly))
    p = p_values(paired(summary(ones), summary(0 * ones), ["cell"])).values
    assert p == pytest.approx(stats.fisher_exact([[10, 0], [0, 10]]).pvalue)


@pytest.mark.parametrize("counts", [(5, 5), (20, 500), (250, 250)])
def test_many_cells_and_long_tails_raise_few_false_alarms(counts):
    rng = np.random.default_rng(1)

    def run(count):
        normal = rng.normal(size=(count, 50))
        ratio = normal / rng.normal(2, size=(count, 50))
        return summary(np.hstack([normal, normal**2, ratio, ratio**2, normal > 2]))

    assert sum(bool(differing(*map(run, counts))) for _ in range(40)) <= 2


def test_weak_instruments_raise_no_false_alarm():
    rng = np.random.default_rng(2)

    def run(count=200):
        v = rng.normal(size=count)
        slope = (0.8 * v + 0.6 * rng.normal(size=count)) / (2 + v)
        values = dict.fromkeys(["lower", "upper", "p_value"], np.full(count, np.nan))
        values |= {"estimate": slope, "std_error": np.hypot(slope - 0.8, 0.6) / abs(2 + v)}
        measures = measure(values, np.array(0.0), ["std_error"])
        rows = [(name, *numbers, 0) for name, numbers in measures.items()]
        return pd.DataFrame(rows, columns=["cell", *SUMMARY])

    rows = [differing(run(), run()) for _ in range(40)]
    assert np.count_nonzero(rows) <= 2


def test_one_wrong_cell_among_thousands_is_found():
    rng = np.random.default_rng(3)
    a, b = rng.normal(size=(2, 200, 2000))
    b[:, 77] += 1
    tests = beyond_chance(paired(summary(a), summary(b), ["cell"]), 0.01)
    assert tests.n_different == 1
    assert tests.worst[0].text.startswith("cell=77:")


def test_failures_count_even_if_the_survivors_agree():
    a, b = np.random.default_rng(4).normal(size=(2, 200, 1))
    b[:80] = np.nan
    assert differing(summary(a), summary(b))


def test_rounding_goes_by_the_units_of_the_column():
    for unit in (1e-12, 1, 1e12):
        a = pd.Series([1, 1, 1e-17, np.nan, np.inf, np.inf, 1]) * unit
        b = pd.Series([1 + 1e-9, 1.0001, -1e-17, np.nan, np.inf, -np.inf, np.nan]) * unit
        assert np.flatnonzero(gaps(a, b).beyond_rounding).tolist() == [1, 5, 6]
