"""Descriptive statistics under weights. They have no scale, and are continuous in the weights.

`weights` has shape (n,). Means and standard deviations are taken down the columns of an array of
shape (n,) or (n, k); quantiles and ranks are for shape (n,).
"""

import numpy as np

from ivlab.numerics.linalg import Array

# A share within this of a multiple of 1 / n counts as that multiple, whatever its rounding.
SHARE_TOLERANCE = 1e-12

FULLY_UNEVEN = 0.01  # the coefficient of variation of the weights at which `unevenness` reaches 1
NARROW = 1e-5  # in rows: the least width of a quantile's window, and its margin from a whole rank
WEIGHT_DECIMALS = 5  # weights that agree this far, relative to their mean, sort as equal


def mean(values: Array, weights: Array) -> Array:
    """sum(w v) / sum(w). `values` may be sparse."""
    return weights @ values / weights.sum()


def standard_deviation(values: Array, weights: Array) -> Array:
    """The standard deviation, with the sum of the weights as its divisor."""
    return np.sqrt(mean((values - mean(values, weights)) ** 2, weights))


def standardized(columns: Array, weights: Array) -> Array:
    """The columns with mean 0 and standard deviation 1. A constant one is only centred."""
    std = standard_deviation(columns, weights)
    return (columns - mean(columns, weights)) / np.where(std > 0, std, 1)


def effective_count(sizes: Array) -> float:
    """Kish's (sum s)^2 / sum s^2: how many equal terms would give a sum as evenly spread."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def unevenness(weights: Array) -> float:
    """0 for equal weights, rising smoothly to 1 where they vary by 1% of their mean, and then 1.

    Some formulas for weighted data do not reduce to their unweighted counterparts when the weights
    are equal. Mixing the two in this proportion joins them without a jump.
    """
    relative = weights / weights.max()
    progress = min(relative.std() / relative.mean() / FULLY_UNEVEN, 1)
    return float(progress**2 * (3 - 2 * progress))  # the cubic that is flat at both 0 and 1


def sort_key(weights: Array) -> Array:
    """The weights, rounded if they lie within a hair of a few levels: at most sqrt(n) of them.

    Rows are sorted or grouped by this before a random draw, so that a slight change of equal or
    whole weights leaves the draw alone. It decides only between equally valid draws.
    """
    levels = (weights / weights.mean()).round(WEIGHT_DECIMALS)
    return levels if len(np.unique(levels)) ** 2 <= len(weights) else weights


def quantile(values: Array, weights: Array, shares: Array | list, method: str = "linear") -> Array:
    """Quantiles that are continuous in the weights, and are `numpy.quantile`'s if those are equal.

    Lay the sorted values along [0, n], each over a length in proportion to its weight, and let M(k)
    be the value just after position k. The quantile at rank k + f, for a whole k and a fraction f,
    is (1 - f) M(k) + f M(k + 1).

    So that M does not jump, it is a mean over a window. That is `NARROW` under uneven weights. It
    widens to a row as they become equal, because every step then lies at a whole position.

    Args:
        values: Shape (n,).
        weights: Shape (n,), on any scale.
        shares: The probabilities q, from 0 to 1.
        method: The rank is q (n - 1) for "linear" and q n - 1/2 for "hazen". "inverted_cdf" takes
            the value just before position q n.
    """
    if method != "inverted_cdf" and (weights == weights[0]).all():
        return np.quantile(values, shares, method=method)  # type: ignore[call-overload]

    n_rows = len(values)
    shares = np.asarray(shares, dtype=float)
    evenness = 1 - unevenness(weights)
    width = NARROW + evenness * (1 - 3 * NARROW)

    # The sorted values step up by `steps` at the positions `edges`.
    order = np.argsort(values)
    ordered = values[order]
    steps = np.diff(ordered)
    relative = weights[order] / weights.max()
    edges = np.cumsum(relative / relative.mean())[:-1]

    def window_mean(start: float) -> float:
        # Adding up steps, not values, makes a window within a tie give exactly the tied value.
        first = np.searchsorted(edges, start, side="right")
        last = np.searchsorted(edges, start + width)
        return ordered[first] + steps[first:last] @ (start + width - edges[first:last]) / width

    window_means = np.vectorize(window_mean, otypes=[float])

    if method == "inverted_cdf":
        positions = shares * n_rows
        row_ends = np.ceil((shares - SHARE_TOLERANCE) * n_rows)
        ends = positions + evenness * (row_ends - positions)
        return np.where(shares == 1, ordered[-1], window_means(ends - NARROW - width))

    offset = 0.5 if method == "hazen" else shares
    ranks = shares * n_rows - offset
    fractions, whole_ranks = np.modf(np.clip(ranks, 0, n_rows - 1))
    below = window_means(whole_ranks + NARROW)
    above = window_means(whole_ranks + 1 + NARROW)
    return below + fractions * (above - below)


def midranks(values: Array, weights: Array) -> tuple[Array, Array]:
    """Ranks in (0, 1), on which tied values stay tied.

    Returns:
        For each row, P(V < v) + P(V = v) / 2 at its value v; and the position of v among the
        sorted distinct values.
    """
    _, codes = np.unique(values, return_inverse=True)
    weight_by_value = np.bincount(codes, weights)
    rank_by_value = (np.cumsum(weight_by_value) - weight_by_value / 2) / weight_by_value.sum()
    return rank_by_value[codes], codes
