"""Measures of one estimator in one cell, with Monte Carlo errors (Morris, White and Crowther 2019).

`values` maps `estimate`, `std_error`, `lower`, `upper` and `p_value` to arrays. Their shape is
(replications,) if the truth is a number, and (replications, points) if it is a curve. NaN marks
what a replication did not give.

Each measure uses the n replications that have what it needs: one without a standard error still
counts towards the bias.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ivlab.montecarlo.summaries import integrated_errors
from ivlab.numerics.linalg import Array

Z_95 = 1.959963984540054  # the normal critical value of a two-sided 95% interval
TEST_SIZE = 0.05

MEASURES = (
    "bias",
    "sd",
    "rmse",
    "median_abs_error",
    "se_ratio",
    "bias2",
    "variance",
    "mse",
    "coverage",
    "width",
    "rejection",
)
SHARES = ("coverage", "rejection")
NEED_NO_TRUTH = ("sd", "se_ratio", "width", "rejection")


class Measured(NamedTuple):
    """A measure, its Monte Carlo standard error, and the number of replications that it uses."""

    value: float
    mc_se: float
    replications: int


def _without_nan(values: Array) -> Array:
    return values[~np.isnan(values)]


def _mean(values: Array) -> Measured:
    """The mean, with the error sd / sqrt(n)."""
    values = _without_nan(values)
    n = len(values)
    mean = values.mean() if n > 0 else np.nan
    mc_se = values.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    return Measured(mean, mc_se, n)


def _share(indicators: Array) -> Measured:
    """The share p of ones, with the error sqrt(p (1 - p) / n)."""
    share, _, n = _mean(indicators)
    return Measured(share, np.sqrt(share * (1 - share) / max(n, 1)), n)


def _square_root(square: Measured) -> Measured:
    """The root of a measure v, with the delta method's error se(v) / (2 sqrt(v))."""
    root = np.sqrt(square.value)
    mc_se = square.mc_se / (2 * root) if root != 0 else square.mc_se
    return Measured(root, mc_se, square.replications)


def _variance(values: Array) -> Measured:
    """The variance s^2, with the error sqrt((m4 - s^4 (n - 3) / (n - 1)) / n).

    m4 is the fourth central moment. Normal theory's error would be too small for heavy tails.
    """
    values = _without_nan(values)
    n = len(values)
    if n < 2:
        return Measured(np.nan, np.nan, n)

    variance = values.var(ddof=1)
    fourth_moment = np.mean((values - values.mean()) ** 4)
    asymptotic_variance = max(fourth_moment - variance**2 * (n - 3) / (n - 1), 0)
    return Measured(variance, np.sqrt(asymptotic_variance / n), n)


def _median(values: Array) -> Measured:
    """The median, with an error that is read off its distribution-free 95% interval.

    That interval runs between the quantiles at 1/2 - h and 1/2 + h, for h = Z_95 / (2 sqrt(n)).
    It is taken to be 2 Z_95 standard errors wide.
    """
    values = _without_nan(values)
    n = len(values)
    if n < 2:
        return _mean(values)

    half_width = min(Z_95 * 0.5 / np.sqrt(n), 0.5)
    lower, median, upper = np.quantile(values, [0.5 - half_width, 0.5, 0.5 + half_width])
    return Measured(median, (upper - lower) / (2 * Z_95), n)


def _se_ratio(estimates: Array, std_errors: Array) -> Measured:
    """sqrt(S / V), where S is the mean squared standard error and V the estimates' variance.

    By the delta method, its error is ratio / 2 times that of log S - log V. Up to a constant, a
    replication's influence on log S is std_error^2 / S, and on log V it is (estimate - mean)^2 / V.
    Taking the error of the mean of their difference allows for their correlation.
    """
    has_estimate = ~np.isnan(estimates)
    estimates = estimates[has_estimate]
    std_errors = std_errors[has_estimate]

    mean_square, _, n = _mean(std_errors**2)
    if n < 2:
        return Measured(np.nan, np.nan, n)
    variance = estimates.var(ddof=1)
    if variance == 0:
        return Measured(np.nan, np.nan, n)

    # A replication without a standard error has no influence on S, and the others have more.
    influence_on_s = np.nan_to_num(std_errors**2 / mean_square - 1) * len(estimates) / n
    influence_on_v = (estimates - estimates.mean()) ** 2 / variance
    # One wild draw can make up both sums, and would cancel out of the error of their ratio.
    log_error = max(_mean(influence_on_s - influence_on_v).mc_se, _mean(influence_on_v).mc_se)

    ratio = np.sqrt(mean_square / variance)
    return Measured(ratio, ratio / 2 * log_error, n)


def _rejection_rate(p_values: Array) -> Measured:
    """The share of p-values at or below `TEST_SIZE`. For a curve, its mean over the points."""
    p_values = p_values.reshape(len(p_values), -1)
    rejections = np.where(np.isnan(p_values), np.nan, p_values <= TEST_SIZE).mean(axis=1)
    if p_values.shape[1] > 1:
        return _mean(rejections)  # these are no longer indicators
    return _share(rejections)


def intervals(values: Mapping[str, Array]) -> tuple[Array, Array]:
    """The lower and upper ends: a replication's own, or else estimate -/+ Z_95 std_error."""
    has_no_interval = np.isnan(values["lower"]) & np.isnan(values["upper"])
    half_width = Z_95 * values["std_error"]
    lower = np.where(has_no_interval, values["estimate"] - half_width, values["lower"])
    upper = np.where(has_no_interval, values["estimate"] + half_width, values["upper"])
    return lower, upper


def covers(lower: Array, upper: Array, truth: Array) -> Array:
    """1 where lower <= truth <= upper and 0 where not, but NaN where an end is missing."""
    is_missing = np.isnan(lower) | np.isnan(upper)
    return np.where(is_missing, np.nan, (lower <= truth) & (truth <= upper))


def coverage_and_width(values: Mapping[str, Array], truth: Array) -> tuple[Array, Array]:
    """Whether each interval covers, and its width. Both have shape (replications,).

    A band must cover at every point, and its width is the mean over the points. An empty interval
    has width zero.
    """
    lower, upper = intervals(values)
    lower = lower.reshape(len(lower), -1)
    upper = upper.reshape(len(upper), -1)

    covered = covers(lower, upper, truth).min(axis=1)
    widths = (upper - lower).clip(min=0).mean(axis=1)
    return covered, widths


def _accuracy_of_number(values: Mapping[str, Array], truth: Array) -> dict[str, Measured]:
    errors = values["estimate"] - truth
    return {
        "bias": _mean(errors),
        "sd": _square_root(_variance(values["estimate"])),
        "rmse": _square_root(_mean(errors**2)),
        "median_abs_error": _median(abs(errors)),
    }


def _accuracy_of_curve(values: Mapping[str, Array], truth: Array) -> dict[str, Measured]:
    is_complete = ~np.isnan(values["estimate"]).any(axis=1)
    fits = values["estimate"][is_complete]
    average = fits.sum(axis=0) / max(len(fits), 1)
    return {name: _mean(terms) for name, terms in integrated_errors(fits, average, truth).items()}


def measure(
    values: Mapping[str, Array], truth: Array, given: Collection[str]
) -> dict[str, Measured]:
    """All the measures that apply to one estimator in one cell.

    Args:
        values: The replications, as the module's docstring describes them.
        truth: A number, or shape (points,). If it is NaN, the measures that need it are left out.
        given: The fields that the estimator gave in any cell. They decide which measures apply,
            so a cell where it always failed has the same ones as the others.

    Returns:
        The measures by name, in the order of `MEASURES`.
    """
    with np.errstate(all="ignore"):
        if np.ndim(truth) > 0:
            measures = _accuracy_of_curve(values, truth)
        else:
            measures = _accuracy_of_number(values, truth)
            if "std_error" in given:
                measures["se_ratio"] = _se_ratio(values["estimate"], values["std_error"])

        if "std_error" in given or "lower" in given:
            covered, widths = coverage_and_width(values, truth)
            measures["coverage"] = _share(covered)
            measures["width"] = _mean(widths)

        if "p_value" in given:
            measures["rejection"] = _rejection_rate(values["p_value"])

    if np.isfinite(truth).all():
        return measures
    return {name: measured for name, measured in measures.items() if name in NEED_NO_TRUTH}
