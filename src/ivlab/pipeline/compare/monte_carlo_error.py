"""Whether two summaries from independent draws differ by more than chance.

Each of the m rows has, in each run, a value v with Monte Carlo standard error s from R successful
replications. Arrays of these have shape (2, m), with run A first. Every row gets a two-sample test
of its value and one of its failure rate, and Benjamini and Hochberg's rule allows for their number.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ivlab.numerics.linalg import Array
from ivlab.pipeline.compare.outcome import MAX_SHOWN, Discrepancy
from ivlab.pipeline.compare.tables import MAX_GAP, Pair, gaps

MIN_DF_LIMIT = 9  # so runs of up to ten replications get the textbook degrees of freedom
WHOLE_COUNT_TOLERANCE = 1e-9  # per replication, for the rounding of a share times R
MIN_SHARE_VARIANCE = 1e-7  # below this, `np.isclose` would take any tiny variance for binomial


class PValues(NamedTuple):
    """For each row, the p-values of equal values and of equal failure rates. NaN means no test."""

    values: Array
    failure_rates: Array


class RowTests(NamedTuple):
    """The numbers of rows whose values were tested and of rows that differ, and the worst."""

    n_tested: int
    n_different: int
    worst: list[Discrepancy]


def stacked(pair: Pair, column: str) -> Array:
    """A column of both summaries, with shape (2, m). A summary that lacks it gets zeros."""
    values = np.zeros((2, len(pair.a)))
    for run, table in enumerate((pair.a, pair.b)):
        if column in table:
            values[run] = table[column].to_numpy(float)
    return values


def _fisher_test(successes: Array, trials: Array) -> Array:
    """Fisher's exact test that two shares are equal: twice the smaller hypergeometric tail."""
    in_a = stats.hypergeom(trials.sum(axis=0), successes.sum(axis=0), trials[0])
    smaller_tail = np.minimum(in_a.cdf(successes[0]), in_a.sf(successes[0] - 1))
    return np.minimum(2 * smaller_tail, 1)


def _t_tests(value: Array, std_error: Array, replications: Array) -> Array:
    """The larger two-sided p-value of Welch's t-test and the pooled one.

    Welch's test rejects too often if the smaller run has missed a long tail, and the pooled test if
    it has hit one. With sums over the two runs, they take the variance of v_A - v_B to be

        Welch:   V = sum s^2,  on V^2 / sum(s^4 / d) degrees of freedom;
        pooled:  V = [sum (R - 1) R s^2 / sum (R - 1)] sum(1 / R),  on sum d.

    Here d = min(R - 1, max(2 sqrt(R), 9)) replaces R - 1, since a quantile's standard error rests
    on only about 2 sqrt(R) order statistics, and that of a long-tailed mean on as few.
    """
    gap = abs(value[0] - value[1])
    df = np.maximum(replications - 1, 0)
    limited_df = np.minimum(df, np.maximum(2 * np.sqrt(replications), MIN_DF_LIMIT))

    welch_variance = (std_error**2).sum(axis=0)
    welch_df = np.nan_to_num(welch_variance**2 / (std_error**4 / limited_df).sum(axis=0), nan=1)
    welch_tail = stats.t.sf(gap / np.sqrt(welch_variance), welch_df)

    sums_of_squares = np.where(df > 0, std_error**2 * replications * df, 0)
    variance_of_one_draw = sums_of_squares.sum(axis=0) / df.sum(axis=0)
    pooled_variance = variance_of_one_draw * (1 / replications).sum(axis=0)
    pooled_tail = stats.t.sf(gap / np.sqrt(pooled_variance), limited_df.sum(axis=0))

    return 2 * np.fmax(welch_tail, pooled_tail)


def _is_share(value: Array, std_error: Array, replications: Array) -> Array:
    """Which rows are means of zeros and ones in both runs, such as coverage rates. Shape (m,).

    A summary does not say so. But then R v is whole, and s^2 is v (1 - v) over R or R - 1.
    """
    successes = value * replications
    is_whole = abs(successes - successes.round()) < WHOLE_COUNT_TOLERANCE * replications

    variance = value * (1 - value)
    has_binomial_error = (
        np.isclose(std_error**2 * np.maximum(replications - 1, 0), variance)
        | np.isclose(std_error**2 * replications, variance)
        | (replications == 1)
    )
    is_in_range = (variance > MIN_SHARE_VARIANCE) | np.isin(value, (0, 1))
    return (is_whole & has_binomial_error & is_in_range).all(axis=0)


def p_values(pair: Pair) -> PValues:
    """Test each row of two summaries.

    A value gets the t-tests. A share gets Fisher's test instead, since at 0 or 1 its standard error
    claims certainty. A value with no standard error is not tested, nor is a failure rate of zero.
    """
    value = stacked(pair, "value")
    std_error = stacked(pair, "mc_se")
    replications = stacked(pair, "replications")
    failures = stacked(pair, "failures")

    with np.errstate(all="ignore"):
        of_values = _t_tests(value, std_error, replications)
        is_share = _is_share(value, std_error, replications)
    trials = replications[:, is_share]
    of_values[is_share] = _fisher_test((value[:, is_share] * trials).round(), trials)

    of_values[~gaps(pair.a["value"], pair.b["value"]).beyond_rounding] = 1

    # A value that one run has from many replications is not lacking from the other by chance.
    only_one_has = np.isfinite(value[0]) != np.isfinite(value[1])
    both_have_several = (replications[:, only_one_has] > 1).all(axis=0)
    of_values[only_one_has] = np.where(both_have_several, 0, np.nan)

    of_failure_rates = np.full(len(of_values), np.nan)
    any_failed = failures.sum(axis=0) > 0
    attempts = replications + failures
    of_failure_rates[any_failed] = _fisher_test(failures[:, any_failed], attempts[:, any_failed])
    return PValues(of_values, of_failure_rates)


def _benjamini_hochberg(p: Array, level: float) -> Array:
    """The positions of the rejected tests, smallest p-value first. NaNs are left out.

    Of n tests, the k with the smallest p-values are rejected, where k is the largest rank with
    p_(k) <= level k / n. If every null holds, the chance of any rejection is about `level`, however
    many tests there are and though they share their draws (Simes 1986).
    """
    n_tests = int(np.count_nonzero(np.isfinite(p)))
    order = np.argsort(p)[:n_tests]  # NaNs sort last
    ranks = np.arange(1, n_tests + 1)

    is_small = p[order] <= level * ranks / max(n_tests, 1)
    n_rejected = ranks[is_small].max(initial=0)
    return order[:n_rejected]


def _value_text(row: pd.Series) -> str:
    return f"{row.value:.4g} ± {row.mc_se:.2g}"


def _failures_text(row: pd.Series) -> str:
    return f"{row.failures:.0f} failures in {row.failures + row.replications:.0f}"


def beyond_chance(pair: Pair, level: float) -> RowTests:
    """Find the rows of two summaries that differ, with a chance `level` of any false alarm."""
    of_values, of_failure_rates = p_values(pair)
    n_rows = len(of_values)
    p = np.concatenate([of_values, of_failure_rates])
    rejected = _benjamini_hochberg(p, level)

    worst = []
    for test in rejected[:MAX_SHOWN]:
        row = test % n_rows
        describe = _value_text if test < n_rows else _failures_text
        in_a = describe(pair.a.iloc[row])
        in_b = describe(pair.b.iloc[row])
        text = f"{pair.label(row)}: {in_a} against {in_b} (p = {p[test]:.1g})"
        worst.append(Discrepancy(MAX_GAP + 1 - p[test], text))

    n_tested = int(np.isfinite(of_values).sum())
    different_rows = {test % n_rows for test in rejected}
    return RowTests(n_tested, len(different_rows), worst)
