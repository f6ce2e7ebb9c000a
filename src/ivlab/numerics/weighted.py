"""Descriptive statistics under weights. With whole weights, they equal those of repeated rows.

`weights` has shape (n,). Means and standard deviations are taken down the columns of an array of
shape (n,) or (n, k); quantiles and ranks are for shape (n,).
"""

import numpy as np

from ivlab.numerics.linalg import Array

# Cumulative weights within this share of the total count as equal, whatever their rounding.
RANK_TOLERANCE = 1e-12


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


def quantile(values: Array, weights: Array, shares: Array | list, method: str = "linear") -> Array:
    """What `numpy.quantile` would give if each value were repeated as often as its weight says.

    Args:
        values: Shape (n,).
        weights: Shape (n,). They need not be whole, but their scale matters to interpolation.
        shares: The probabilities q, from 0 to 1.
        method: With N the total weight and ranks counted from 0, "linear" interpolates at the rank
            q (N - 1), and "hazen" at q N - 1/2. "inverted_cdf" gives the least value at which the
            distribution function is at least q.
    """
    if (weights == 1).all() and method != "inverted_cdf":
        return np.quantile(values, shares, method=method)  # type: ignore[call-overload]

    shares = np.asarray(shares)
    order = np.argsort(values)
    ordered = values[order]
    cumulative = np.cumsum(weights[order])
    total = cumulative[-1]
    tolerance = RANK_TOLERANCE * total

    def value_at(rank: Array) -> Array:
        return ordered[np.searchsorted(cumulative[:-1], rank + tolerance, side="right")]

    if method == "inverted_cdf":
        return value_at(shares * total - 2 * tolerance)  # at a jump, take the lower value

    offset = 0.5 if method == "hazen" else shares
    rank = np.clip(shares * total - offset, 0, total - 1)
    whole_rank = np.floor(rank)
    below = value_at(whole_rank)
    above = value_at(whole_rank + 1)
    return below + (rank - whole_rank) * (above - below)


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
