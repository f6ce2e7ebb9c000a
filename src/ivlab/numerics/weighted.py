"""Descriptive statistics under weights. They have no scale, and are continuous in the weights.

`weights` has shape (n,). Means and standard deviations are taken down the columns of an array of
shape (n,) or (n, k); quantiles and ranks are for shape (n,).
"""

import numpy as np

from ivlab.numerics.linalg import Array

# A share within this of a multiple of 1 / n counts as that multiple, whatever its rounding.
SHARE_TOLERANCE = 1e-12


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
    """Quantiles that are continuous in the weights, and are `numpy.quantile`'s if those are equal.

    Lay the sorted values along [0, n], each over a length in proportion to its weight. A quantile
    is the mean value over the window [rank, rank + 1]. With equal weights, that interpolates
    between two neighbouring values. The shares 0 and 1 give the least and the greatest value.

    Args:
        values: Shape (n,).
        weights: Shape (n,), on any scale.
        shares: The probabilities q, from 0 to 1.
        method: The rank is q (n - 1) for "linear", q n - 1/2 for "hazen", and ceil(q n) - 1 for
            "inverted_cdf".
    """
    n_rows = len(values)
    shares = np.asarray(shares, dtype=float)
    if method == "inverted_cdf":
        ranks = np.ceil((shares - SHARE_TOLERANCE) * n_rows) - 1
    elif (weights == weights[0]).all():
        return np.quantile(values, shares, method=method)  # type: ignore[call-overload]
    elif method == "hazen":
        ranks = shares * n_rows - 0.5
    else:
        ranks = shares * (n_rows - 1)

    # The sorted values step up by `steps` at the positions `edges`.
    order = np.argsort(values)
    ordered = values[order]
    steps = np.diff(ordered)
    relative = weights[order] / weights.max()
    edges = np.cumsum(relative / relative.mean())[:-1]

    def window_mean(start: float) -> float:
        # Adding up steps, not values, makes a window within a tie give exactly the tied value.
        first = np.searchsorted(edges, start, side="right")
        last = np.searchsorted(edges, start + 1)
        return ordered[first] + steps[first:last] @ (start + 1 - edges[first:last])

    means = np.vectorize(window_mean, otypes=[float])(np.clip(ranks, 0, n_rows - 1))
    return np.select([shares == 0, shares == 1], [ordered[0], ordered[-1]], means)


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
