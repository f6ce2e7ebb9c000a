"""Measures of one estimator in one cell, with Monte Carlo errors (Morris, White and Crowther 2019).

Each uses the replications that have what it needs: one without a standard error still counts
towards the bias.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ivlab.montecarlo.summaries import integrated_errors
from ivlab.numerics.linalg import Array

Z_95 = 1.959963984540054
SIZE = 0.05
SHARES = ("coverage", "rejection")
MEASURES = (
    *("bias", "sd", "rmse", "median_abs_error", "se_ratio", "bias2", "variance", "mse"),
    *("coverage", "width", "rejection"),
)


class Measured(NamedTuple):
    value: float
    mc_se: float
    replications: int


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _mean(values: Array) -> Measured:
    count = len(values := _known(values))
    error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return Measured(values.mean() if count else np.nan, error, count)


def _share(values: Array) -> Measured:
    share, _, count = _mean(values)
    return Measured(share, np.sqrt(share * (1 - share) / max(count, 1)), count)


def _root(square: Measured) -> Measured:
    """By the delta method."""
    root = np.sqrt(square.value)
    return Measured(root, square.mc_se / (2 * root) if root else square.mc_se, square.replications)


def _variance(values: Array) -> Measured:
    """Its error uses the fourth moment: that of normal theory is too small for heavy tails."""
    if (count := len(values := _known(values))) < 2:
        return Measured(np.nan, np.nan, count)
    variance, fourth = values.var(ddof=1), np.mean((values - values.mean()) ** 4)
    spread = max(fourth - variance**2 * (count - 3) / (count - 1), 0)
    return Measured(variance, np.sqrt(spread / count), count)


def _median(values: Array) -> Measured:
    """Its error is read off the distribution-free 95% interval of the median."""
    if (count := len(values := _known(values))) < 2:
        return _mean(values)
    reach = min(Z_95 * 0.5 / np.sqrt(count), 0.5)
    low, median, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return Measured(median, (high - low) / (2 * Z_95), count)


def _se_ratio(estimates: Array, errors: Array) -> Measured:
    """The root mean squared standard error over `sd`. Its error allows for their correlation."""
    estimates, errors = (each[~np.isnan(estimates)] for each in (estimates, errors))
    square, _, count = _mean(errors**2)
    if count < 2 or not (variance := estimates.var(ddof=1)):
        return Measured(np.nan, np.nan, count)
    above = np.nan_to_num(errors**2 / square - 1) * len(estimates) / count
    below = (estimates - estimates.mean()) ** 2 / variance
    # One wild draw can make up both sums, and would cancel out of the error of their ratio.
    error = max(_mean(above - below).mc_se, _mean(below).mc_se)
    ratio = np.sqrt(square / variance)
    return Measured(ratio, ratio / 2 * error, count)


def intervals(values: Mapping[str, Array]) -> tuple[Array, Array]:
    """Each replication's own or, if it gave none, the normal one."""
    estimate, lower, upper = values["estimate"], values["lower"], values["upper"]
    lacking, reach = np.isnan(lower) & np.isnan(upper), Z_95 * values["std_error"]
    return np.where(lacking, estimate - reach, lower), np.where(lacking, estimate + reach, upper)


def covers(lower: Array, upper: Array, truth: Array) -> Array:
    return np.where(np.isnan(lower) | np.isnan(upper), np.nan, (lower <= truth) & (truth <= upper))


def coverage_and_width(values: Mapping[str, Array], truth: Array) -> tuple[Array, Array]:
    """Per replication. A band must cover at every point, and its width is its mean."""
    lower, upper = (each.reshape(len(each), -1) for each in intervals(values))
    return covers(lower, upper, truth).min(axis=1), (upper - lower).clip(min=0).mean(axis=1)


def _of_number(values: Mapping[str, Array], truth: Array) -> Iterator[tuple[str, Measured]]:
    errors = values["estimate"] - truth
    yield "bias", _mean(errors)
    yield "sd", _root(_variance(values["estimate"]))
    yield "rmse", _root(_mean(errors**2))
    yield "median_abs_error", _median(abs(errors))
    yield "se_ratio", _se_ratio(values["estimate"], values["std_error"])


def _of_curve(values: Mapping[str, Array], truth: Array) -> Iterator[tuple[str, Measured]]:
    fits = values["estimate"][~np.isnan(values["estimate"]).any(axis=1)]
    average = fits.sum(axis=0) / max(len(fits), 1)
    for name, errors in integrated_errors(fits, average, truth).items():
        yield name, _mean(errors)


def measure(
    values: Mapping[str, Array], truth: Array, given: Collection[str]
) -> dict[str, Measured]:
    """`values` have a row per replication. `given` are the fields that the estimator ever gave."""
    p_values = values["p_value"].reshape(len(values["p_value"]), -1)
    with np.errstate(all="ignore"):
        found = dict((_of_curve if np.ndim(truth) else _of_number)(values, truth))
        if "std_error" not in given:
            found.pop("se_ratio", None)
        if "std_error" in given or "lower" in given:
            covered, widths = coverage_and_width(values, truth)
            found |= {"coverage": _share(covered), "width": _mean(widths)}
        if "p_value" in given:
            rejects = np.where(np.isnan(p_values), np.nan, p_values <= SIZE).mean(axis=1)
            found["rejection"] = (_mean if p_values.shape[1] > 1 else _share)(rejects)
    needs_no_truth = ("sd", "se_ratio", "width", "rejection")
    return {k: each for k, each in found.items() if k in needs_no_truth or np.isfinite(truth).all()}
