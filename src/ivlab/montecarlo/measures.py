"""Measures of one estimator in one cell, with Monte Carlo errors (Morris, White and Crowther 2019).

`values` maps `estimate`, `std_error`, `lower`, `upper` and `p_value` to arrays. Their shape is
(replications,) if the truth is a number, and (replications, points) if it is a curve. NaN marks
what a replication did not give. `truth` is a number or has the shape (points,). If there is one per
draw, it has the shape of the values.

Each measure uses the n replications that have what it needs: one without a standard error still
counts towards the bias.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ivlab.montecarlo.measure_names import MEASURES, is_share, size_of
from ivlab.montecarlo.summaries import integrated_errors
from ivlab.numerics.linalg import Array

Z_95 = 1.959963984540054  # the normal critical value of a two-sided 95% interval

NEED_NO_TRUTH = ("sd", "se_ratio", "mean_se", "width")  # and the rejection rates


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


def _rejections(p_values: Array, size: float) -> Array:
    """1 for a p-value at or below the size, and 0 if not. For a curve, the mean over its points."""
    rejects = np.where(np.isnan(p_values), np.nan, p_values <= size)
    return _over_points(rejects).mean(axis=1)


def _over_points(values: Array) -> Array:
    """The values with the shape (replications, points), where a number is one point."""
    return values if values.ndim == 2 else values[:, np.newaxis]


def intervals(values: Mapping[str, Array], level: float = 0.95) -> tuple[Array, Array]:
    """The lower and upper ends: a replication's own, or else estimate -/+ c std_error.

    c is the two-sided critical value of Student's t where `df` is given, and else the normal one.
    """
    probability = (1 + level) / 2
    critical_value = Z_95 if level == 0.95 else ndtri(probability)
    if "df" in values:
        distinct, positions = np.unique(values["df"], return_inverse=True)  # t quantiles are slow
        by_df = np.where(np.isfinite(distinct), stdtrit(distinct, probability), critical_value)
        critical_value = by_df[positions].reshape(values["df"].shape)

    has_no_interval = np.isnan(values["lower"]) & np.isnan(values["upper"])
    half_width = critical_value * values["std_error"]
    lower = np.where(has_no_interval, values["estimate"] - half_width, values["lower"])
    upper = np.where(has_no_interval, values["estimate"] + half_width, values["upper"])
    return lower, upper


def p_values_of_zero(values: Mapping[str, Array]) -> Array:
    """The two-sided p-values of estimate / std_error: by Student's t where `df` is given."""
    with np.errstate(all="ignore"):
        statistics = -abs(values["estimate"] / values["std_error"])
    df = values.get("df", np.inf)
    return 2 * np.where(np.isfinite(df), stdtr(df, statistics), ndtr(statistics))


def covers(lower: Array, upper: Array, truth: Array) -> Array:
    """1 where lower <= truth <= upper and 0 where not, but NaN where any of them is missing."""
    is_missing = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
    return np.where(is_missing, np.nan, (lower <= truth) & (truth <= upper))


def coverage_and_width(values: Mapping[str, Array], truth: Array) -> tuple[Array, Array]:
    """Whether each interval covers, and its width. Both have shape (replications,).

    A band must cover at every point, and its width is the mean over the points. An empty interval
    has width zero.
    """
    lower, upper = intervals(values)
    covered = _over_points(covers(lower, upper, truth)).min(axis=1)
    widths = _over_points(upper - lower).clip(min=0).mean(axis=1)
    return covered, widths


def varying_part(estimates: Array, truth: Array) -> Array:
    """The estimates, less any truth per draw. A standard error estimates the spread of this."""
    if np.ndim(truth) == estimates.ndim and not np.isnan(truth).all():
        return estimates - truth
    return estimates


def _errors_of_curve(estimates: Array, truth: Array) -> dict[str, Array]:
    """The terms of `bias2`, `variance` and `mse`, which are NaN for a replication that failed."""
    if np.ndim(truth) == estimates.ndim:
        estimates = estimates - truth
        truth = np.zeros(estimates.shape[1])

    complete = estimates[~np.isnan(estimates).any(axis=1)]
    average = complete.sum(axis=0) / max(len(complete), 1)
    return integrated_errors(estimates, average, truth)


def mean_terms(
    values: Mapping[str, Array], truth: Array, names: Collection[str]
) -> dict[str, Array]:
    """For those of the named measures that are means, the terms, of shape (replications,)."""
    estimates = values["estimate"]
    if estimates.ndim > 1:
        terms = _errors_of_curve(estimates, truth)
    else:
        errors = estimates - truth
        terms = {"bias": errors, "mse": errors**2}

    terms["mean_se"] = _over_points(values["std_error"]).mean(axis=1)
    if "coverage" in names or "width" in names:
        terms["coverage"], terms["width"] = coverage_and_width(values, truth)

    for name in names:
        size = size_of(name)
        if size is not None:
            terms[name] = _rejections(values["p_value"], size)
    return {name: terms[name] for name in names if name in terms}


def _measure_that_is_no_mean(name: str, values: Mapping[str, Array], truth: Array) -> Measured:
    errors = values["estimate"] - truth
    if name == "rmse":
        return _square_root(_mean(errors**2))
    if name == "median_bias":
        return _median(errors)
    if name == "median_abs_error":
        return _median(abs(errors))

    varying = varying_part(values["estimate"], truth)
    if name == "sd":
        return _square_root(_variance(varying))
    return _se_ratio(varying, values["std_error"])


def default_measures(is_curve: bool) -> list[str]:
    """The measures that are reported unless others are asked for. A number has `rmse` for `mse`."""
    return [name for name in MEASURES if is_curve or name != "mse"]


def _applies(name: str, given: Collection[str], is_curve: bool, has_truth: bool) -> bool:
    """Whether a measure can be computed from the fields that an estimator gives."""
    if size_of(name) is not None:
        return "p_value" in given
    if not has_truth and name not in NEED_NO_TRUTH:
        return False

    if name in ("coverage", "width"):
        return "std_error" in given or "lower" in given
    if name == "mean_se":
        return "std_error" in given
    if name == "se_ratio":
        return "std_error" in given and not is_curve

    is_for_curves = name in ("bias2", "variance")
    return "estimate" in given and (name == "mse" or is_for_curves == is_curve)


def measure(
    values: Mapping[str, Array],
    truth: Array,
    given: Collection[str],
    names: Sequence[str] | None = None,
) -> dict[str, Measured]:
    """The built-in measures of one estimator in one cell.

    Args:
        values: The replications, as the module's docstring describes them.
        truth: If it is NaN throughout, the measures that need it are left out.
        given: The fields that the estimator gave in any cell. They decide which measures apply,
            so a cell where it always failed has the same ones as the others.
        names: The measures that are wanted, or None for the default ones.

    Returns:
        Those of the measures that apply, by name and in the order of `names`.
    """
    is_curve = values["estimate"].ndim > 1
    if names is None:
        names = default_measures(is_curve)

    # A draw's truth is stored with its estimate, so it is missing if every replication failed.
    is_per_draw = np.ndim(truth) == values["estimate"].ndim
    has_truth = not np.isnan(truth).all() or (is_per_draw and np.isnan(values["estimate"]).all())
    names = [name for name in names if _applies(name, given, is_curve, bool(has_truth))]

    n_points = _over_points(values["estimate"]).shape[1]
    measures = {}
    with np.errstate(all="ignore"):
        terms = mean_terms(values, truth, names)
        for name in names:
            is_mean_over_points = size_of(name) is not None and n_points > 1
            if name not in terms:
                measures[name] = _measure_that_is_no_mean(name, values, truth)
            elif is_share(name) and not is_mean_over_points:
                measures[name] = _share(terms[name])
            else:
                measures[name] = _mean(terms[name])
    return measures
