"""Section 4: is there a smooth function of height 1 that the instrument cannot see?"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize, sparse

from ivlab.numerics.linalg import Array

NODES = 21
DRAWS, LEADING = 20_000, 100
MULTIPLIER_DRAWS = 499
CRITICAL = ("conservative", "plug_in", "multiplier")


def hats(unit_values: Array, nodes: int = NODES) -> Array:
    """The basis of functions that are linear between even nodes on [0, 1]."""
    return np.maximum(1 - np.abs(unit_values[:, None] * (nodes - 1) - np.arange(nodes)), 0)


def _nearest_in_box(matrix: Array, offset: Array) -> Array:
    """The point of [-1, 1]^k that minimises |matrix @ point + offset|.

    As a mixture of the box's two ends, whose shares a heavy row makes add up to one. That is a
    non-negative least squares problem, which is quicker than SciPy's bounded one.
    """
    count = matrix.shape[1]
    adding_up = 1e4 * (np.abs(matrix).max() + np.abs(offset).max()) * np.eye(count)
    system = np.block([[adding_up, adding_up], [matrix, -matrix]])
    shares, _ = optimize.nnls(system, np.append(adding_up.diagonal(), -offset), maxiter=100 * count)
    return (shares[:count] - shares[count:]) / np.maximum(shares[:count] + shares[count:], 1e-300)


def least_visible(operator: Array, slope: float) -> tuple[float, Array]:
    """The minimum of |operator @ h|^2 over h of height 1 and that slope, and the minimiser.

    Each node in turn is pinned at 1. By symmetry -1 is not needed, nor is |h| <= 1: a taller h
    could be scaled down to do better.
    """
    nodes = operator.shape[1]
    triangle = np.linalg.qr(operator, mode="r")
    climbs = np.tri(nodes, nodes - 1, -1) * slope / max(nodes - 1, 1)
    candidates = np.ones((nodes, nodes))
    if climbs.any():
        for pinned, climb in enumerate(climbs):
            moves = climbs - climb
            candidates[pinned] += moves @ _nearest_in_box(triangle @ moves, np.sum(triangle, 1))
    candidates /= np.abs(candidates).max(axis=1, keepdims=True)
    values = ((candidates @ operator.T) ** 2).sum(axis=1)
    return float(values.min()), candidates[values.argmin()]


@cache
def _chi_squares() -> Array:
    return np.random.default_rng(0).standard_normal((LEADING, DRAWS)) ** 2


def weighted_chi_squares(covariance: Array) -> Array:
    """Draws of |N(0, covariance)|^2, the same at every call. Minor terms enter by their mean."""
    weights = np.maximum(np.linalg.eigvalsh(covariance)[::-1], 0)
    leading = weights[:LEADING]
    return leading @ _chi_squares()[: len(leading)] + weights[LEADING:].sum()


@dataclass(frozen=True)
class Visibility:
    """K h is the mean of (regressors @ h) times the `features` of each row's instrument bin."""

    regressors: Array
    bins: Array
    features: Array

    @cached_property
    def operator(self) -> Array:
        rows = len(self.bins)
        shape = (len(self.features), rows)
        members = sparse.coo_array((np.ones(rows), (self.bins, np.arange(rows))), shape)
        return self.features.T @ (members @ self.regressors) / rows

    def _second_moment(self, values: Array) -> Array:
        mass = np.bincount(self.bins, values**2, len(self.features)) / len(self.bins)
        return (self.features.T * mass) @ self.features

    @cached_property
    def _conservative(self) -> Array:
        """Valid whatever the null function is, since its height is 1."""
        return weighted_chi_squares(self._second_moment(np.abs(self.regressors).sum(axis=1)))

    def _plug_in(self, values: Array, mean: Array) -> Array:
        return weighted_chi_squares(self._second_moment(values) - np.outer(mean, mean))

    def _multiplier(self, values: Array, mean: Array) -> Array:
        """Section 4.2's bootstrap of n |(K^ - K) h|^2, with random signs as the multipliers."""
        generator, totals = np.random.default_rng(0), np.zeros((MULTIPLIER_DRAWS, len(mean)))
        order = np.lexsort([self.bins, values])  # so that the rows' order plays no part
        for rows in np.array_split(order, len(order) // 5000 + 1):
            signs = 2.0 * generator.integers(2, size=(len(totals), len(rows)), dtype=bool) - 1
            totals += signs @ (values[rows, None] * self.features[self.bins[rows]] - mean)
        return (totals**2).sum(axis=1) / len(order)

    def test(self, slope: float, *kinds: str) -> tuple[float, list[Array]]:
        """n T, and draws from each of these approximations to its distribution under the null."""
        least, function = least_visible(self.operator, slope)
        null = self.regressors @ function, self.operator @ function
        draws = {
            "conservative": lambda: self._conservative,
            "plug_in": lambda: self._plug_in(*null),
            "multiplier": lambda: self._multiplier(*null),
        }
        return len(self.bins) * least, [draws[kind]() for kind in kinds]
