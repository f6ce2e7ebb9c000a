"""Descriptive statistics under weights, equal to those of repeated rows for whole numbers."""

import numpy as np

from ivlab.numerics.linalg import Array


def mean(values: Array, weights: Array) -> Array:
    return weights @ values / weights.sum()


def spread(values: Array, weights: Array) -> Array:
    return np.sqrt(mean((values - mean(values, weights)) ** 2, weights))


def standardized(columns: Array, weights: Array) -> Array:
    unit = spread(columns, weights)
    return (columns - mean(columns, weights)) / np.where(unit > 0, unit, 1)


def quantile(values: Array, weights: Array, shares: Array | list, method: str = "linear") -> Array:
    """NumPy's "linear", "hazen" or "inverted_cdf", with each weight a number of rows."""
    if (weights == 1).all() and method != "inverted_cdf":
        return np.quantile(values, shares, method=method)  # type: ignore[call-overload]
    order = np.argsort(values)
    ordered, below, shares = values[order], np.cumsum(weights[order]), np.asarray(shares)
    total = below[-1]

    def row(rank: Array) -> Array:
        return ordered[np.searchsorted(below[:-1], rank + 1e-12 * total, side="right")]

    if method == "inverted_cdf":
        return row(shares * total - 2e-12 * total)
    rank = np.clip(shares * total - (0.5 if method == "hazen" else shares), 0, total - 1)
    whole = np.floor(rank)
    return row(whole) + (rank - whole) * (row(whole + 1) - row(whole))


def midranks(values: Array, weights: Array) -> tuple[Array, Array]:
    """Each row's rank in (0, 1), which keeps ties; and the number of its value, from 0."""
    level = np.unique(values, return_inverse=True)[1]
    mass = np.bincount(level, weights)
    return ((np.cumsum(mass) - mass / 2) / mass.sum())[level], level
