"""Section 4: is there a smooth function of height 1 that the instrument cannot see?"""

from collections.abc import Iterator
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
    system = np.hstack([np.vstack([adding_up, sign * matrix]) for sign in (1, -1)])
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
    weights: Array | None = None
    clusters: Array | None = None

    @cached_property
    def _mass(self) -> Array:
        return (
            np.ones(len(self.bins)) if self.weights is None else self.weights / self.weights.mean()
        )

    def _by_bin(self, values: Array, groups: Array) -> sparse.coo_array:
        shape = (groups.max() + 1, len(self.features))
        return sparse.coo_array((values * self._mass, (groups, self.bins)), shape)

    @cached_property
    def operator(self) -> Array:
        rows = len(self.bins)
        return (
            self.features.T
            @ (self._by_bin(np.ones(rows), np.arange(rows)).T @ self.regressors)
            / rows
        )

    def _second_moment(self, squares: Array) -> Array:
        mass = np.bincount(self.bins, squares, len(self.features)) / len(self.bins)
        return (self.features.T * mass) @ self.features

    @cached_property
    def _conservative(self) -> Array:
        """Valid whatever the null function is, since its height is 1, and within clusters too."""
        most = self._mass * np.abs(self.regressors).sum(axis=1)
        shared = most if self.clusters is None else np.bincount(self.clusters, most)[self.clusters]
        return weighted_chi_squares(self._second_moment(most * shared))

    def _scores(self, values: Array, mean: Array) -> Iterator[Array]:
        """By row or cluster, in blocks, and in an order that the rows' own has no part in."""
        groups = np.arange(len(values)) if self.clusters is None else self.clusters
        sums, totals = self._by_bin(values, groups).tocsr(), np.bincount(groups, self._mass)
        order = np.lexsort([np.bincount(groups, self.bins), np.bincount(groups, values)])
        for rows in np.array_split(order, len(order) // 5000 + 1):
            yield sums[rows] @ self.features - np.outer(totals[rows], mean)

    def _plug_in(self, values: Array, mean: Array) -> Array:
        covariance = sum(scores.T @ scores for scores in self._scores(values, mean))
        return weighted_chi_squares(np.asarray(covariance) / len(values))

    def _multiplier(self, values: Array, mean: Array) -> Array:
        """Section 4.2's bootstrap of n |(K^ - K) h|^2, with random signs as the multipliers."""
        generator, totals = np.random.default_rng(0), np.zeros((MULTIPLIER_DRAWS, len(mean)))
        for scores in self._scores(values, mean):
            signs = generator.integers(2, size=(len(totals), len(scores)), dtype=bool)
            totals += 2 * (signs.astype(float) @ scores) - scores.sum(axis=0)
        return (totals**2).sum(axis=1) / len(values)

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
