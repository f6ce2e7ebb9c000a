"""The difference in a built-in measure between two estimators that saw the same draws.

To first order, a measure's Monte Carlo error is the mean of its replications' *influences*. The
error of a difference is then the standard error of the mean of the differences in influence. For a
measure that is itself a mean, such as the bias, this is exactly the error of a paired t test.
"""

from collections.abc import Mapping

import numpy as np

from ivlab.montecarlo.measures import Measured, mean_terms, varying_part
from ivlab.numerics.linalg import Array


def influences(
    values: Mapping[str, Array], truth: Array, measures: Mapping[str, Measured]
) -> dict[str, Array]:
    """For each of the `measures` that `measures.measure` gave, shape (replications,)."""
    with np.errstate(all="ignore"):
        terms = mean_terms(values, truth, measures)
        return {
            name: _of_mean(terms[name]) if name in terms else _of_other(name, values, truth, result)
            for name, result in measures.items()
        }


def difference(
    ours: Measured, our_influence: Array, reference: Measured, reference_influence: Array
) -> Measured:
    """Our measure less the reference's. Both must be from the same replications."""
    n = len(our_influence)
    with np.errstate(all="ignore"):
        value = ours.value - reference.value
        gaps = our_influence - reference_influence
        mc_se = gaps.std(ddof=1) / np.sqrt(n) if n > 1 and np.isfinite(value) else np.nan
    return Measured(value, mc_se, min(ours.replications, reference.replications))


def _of_mean(terms: Array) -> Array:
    """If n of R terms are not NaN, each of those has the influence (term - mean) R / n."""
    is_usable = ~np.isnan(terms)
    n = is_usable.sum()
    mean = terms.sum(where=is_usable) / n
    return np.where(is_usable, terms - mean, 0) * len(terms) / n


def _of_other(name: str, values: Mapping[str, Array], truth: Array, measured: Measured) -> Array:
    """The influence on a measure that is not a mean: a median, or a smooth function of means."""
    errors = values["estimate"] - truth
    if name == "median_bias":
        return _of_median(errors, measured)
    if name == "median_abs_error":
        return _of_median(abs(errors), measured)
    if name == "rmse":
        return _of_root(errors**2, measured.value)

    squared_deviations = _of_mean(varying_part(values["estimate"], truth)) ** 2
    if name == "sd":
        return _of_root(squared_deviations, measured.value)

    # What is left is se_ratio = sqrt(S / V), whose logarithm is (log S - log V) / 2.
    on_log_s = _of_log_mean(values["std_error"] ** 2)
    on_log_v = _of_log_mean(squared_deviations)
    return measured.value / 2 * (on_log_s - on_log_v)


def _of_log_mean(terms: Array) -> Array:
    """The influence on log(mean): that on the mean, divided by the mean."""
    return _of_mean(terms) * np.sum(~np.isnan(terms)) / np.nansum(terms)


def _of_root(squares: Array, root: float) -> Array:
    """The influence on root = sqrt(mean of the squares): that on the mean, over 2 root."""
    return _of_mean(squares) / (2 * root) if root != 0 else np.zeros(len(squares))


def _of_median(terms: Array, median: Measured) -> Array:
    """sign(term - median) / (2 f), for the density f at the median.

    The median's own error is 1 / (2 f sqrt(n)), which gives f.
    """
    return _of_mean(np.sign(terms - median.value)) * median.mc_se * np.sqrt(median.replications)
