"""The diameter test (Babii and Florens 2021, section 4).

Two curves that fit equally well differ by a function h with K h = 0. So the identified set is wide
only if K nearly annihilates some smooth h of height max|h| = 1. The statistic is n T, where

    T = min |K h|^2 over h with height 1 and slope at most L.

The minimiser is called the least visible function. Here h is linear between even nodes on [0, 1],
and is stored as its values there. Under the null, n T is at most n |K h0|^2 for the h0 that the
true operator annihilates, and that tends to a weighted sum of chi-squared variables. Since h0 is
unknown, `CRITICAL` lists three approximations to this distribution.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize, sparse

from ivlab.numerics.linalg import Array

CRITICAL = ("conservative", "plug_in", "multiplier")
NODES = 21
CHI_SQUARED_DRAWS = 20_000
MAX_CHI_SQUARED_TERMS = 100
MULTIPLIER_DRAWS = 499
BLOCK_ROWS = 5000  # scores are formed so many at a time, to bound the memory

CONSTRAINT_WEIGHT = 1e4  # relative to the data, so that least squares all but meets a constraint
TINY = 1e-300  # keeps 0 / 0 from giving NaN


def hat_basis(unit_values: Array, n_nodes: int = NODES) -> Array:
    """Shape (n, n_nodes). Times a function's values at even nodes on [0, 1], it interpolates."""
    distances = np.abs(unit_values[:, None] * (n_nodes - 1) - np.arange(n_nodes))
    return np.maximum(1 - distances, 0)


def _least_squares_in_box(matrix: Array, offset: Array) -> Array:
    """The point of [-1, 1]^k that minimises |matrix @ point + offset|.

    Write it as a - b with a, b >= 0 and a + b = 1, and impose the last by heavily weighted rows.
    That is non-negative least squares, which is quicker than SciPy's bounded solver.
    """
    k = matrix.shape[1]
    weight = CONSTRAINT_WEIGHT * (np.abs(matrix).max() + np.abs(offset).max())
    constraints = weight * np.eye(k)
    design = np.hstack([np.vstack([constraints, matrix]), np.vstack([constraints, -matrix])])
    target = np.append(constraints.diagonal(), -offset)

    solution, _ = optimize.nnls(design, target, maxiter=100 * k)
    a = solution[:k]
    b = solution[k:]
    return (a - b) / np.maximum(a + b, TINY)


def least_visible(operator: Array, max_slope: float) -> tuple[float, Array]:
    """Minimise |K h|^2 over h with height 1 and slope at most `max_slope`.

    Each node in turn is pinned at 1, which leaves least squares in the bounded increments between
    nodes. By symmetry -1 is not needed. Nor is |h| <= 1: a taller h could be scaled down to do
    better.

    Args:
        operator: K, shape (q, n_nodes).
        max_slope: L, per unit of [0, 1].

    Returns:
        The minimum T, and the minimiser's values at the nodes.
    """
    n_nodes = operator.shape[1]
    triangle = np.linalg.qr(operator, mode="r")  # |triangle @ h| = |K h|, with fewer rows
    image_of_one = np.sum(triangle, axis=1)

    # From increments in [-1, 1], as shares of the steepest, to each node's rise over the first.
    rises = np.tri(n_nodes, n_nodes - 1, -1) * max_slope / max(n_nodes - 1, 1)
    candidates = np.ones((n_nodes, n_nodes))
    if rises.any():
        for pinned in range(n_nodes):
            rises_over_pinned = rises - rises[pinned]
            increments = _least_squares_in_box(triangle @ rises_over_pinned, image_of_one)
            candidates[pinned] += rises_over_pinned @ increments

    candidates /= np.abs(candidates).max(axis=1, keepdims=True)
    squared_norms = ((candidates @ operator.T) ** 2).sum(axis=1)
    return float(squared_norms.min()), candidates[squared_norms.argmin()]


@cache
def _chi_squares() -> Array:
    shape = (MAX_CHI_SQUARED_TERMS, CHI_SQUARED_DRAWS)
    return np.random.default_rng(0).standard_normal(shape) ** 2


def weighted_chi_squares(covariance: Array) -> Array:
    """Draws of |N(0, covariance)|^2, the same at every call.

    That is a sum of chi-squared(1) variables weighted by the eigenvalues. Terms after the largest
    `MAX_CHI_SQUARED_TERMS` enter by their mean.
    """
    eigenvalues = np.maximum(np.linalg.eigvalsh(covariance)[::-1], 0)
    leading = eigenvalues[:MAX_CHI_SQUARED_TERMS]
    minor = eigenvalues[MAX_CHI_SQUARED_TERMS:]
    return leading @ _chi_squares()[: len(leading)] + minor.sum()


@dataclass(frozen=True)
class DiameterProblem:
    """The data of the test, in which K h = mean_i w_i h(x_i) b_i.

    Attributes:
        regressors: Shape (n, n_nodes). `regressors @ h` gives h(x_i), or x_i'h in functional IV.
        z_bins: Shape (n,). Each row's index into `z_features`.
        z_features: Shape (n_bins, q). The row for observation i is b_i.
        weights: Shape (n,), or None. Rescaled to a mean of 1, they are w_i.
        clusters: Shape (n,), counting from 0, or None if the rows are independent.
    """

    regressors: Array
    z_bins: Array
    z_features: Array
    weights: Array | None = None
    clusters: Array | None = None

    @property
    def n_nodes(self) -> int:
        return self.regressors.shape[1]

    @property
    def _n_rows(self) -> int:
        return len(self.z_bins)

    @cached_property
    def _relative_weights(self) -> Array:
        if self.weights is None:
            return np.ones(self._n_rows)
        return self.weights / self.weights.mean()

    def _sums_by_bin(self, values: Array, groups: Array) -> sparse.coo_array:
        """The sum of w_i values_i in each group and bin of z, shape (n_groups, n_bins)."""
        shape = (groups.max() + 1, len(self.z_features))
        return sparse.coo_array((values * self._relative_weights, (groups, self.z_bins)), shape)

    @cached_property
    def operator(self) -> Array:
        """K, shape (q, n_nodes)."""
        n = self._n_rows
        weights_by_bin = self._sums_by_bin(np.ones(n), np.arange(n))
        return self.z_features.T @ (weights_by_bin.T @ self.regressors) / n

    @cached_property
    def _conservative_draws(self) -> Array:
        """Draws from a distribution that dominates the limit, whatever the null function is.

        As h0 has height 1, |w_i h0(x_i)| <= c_i = w_i sum_j |regressors_ij|. By Cauchy-Schwarz the
        covariance is then at most mean_i c_i C_i b_i b_i', where C_i sums c over i's cluster.
        """
        bounds = self._relative_weights * np.abs(self.regressors).sum(axis=1)
        if self.clusters is None:
            cluster_bounds = bounds
        else:
            cluster_bounds = np.bincount(self.clusters, bounds)[self.clusters]

        n_bins = len(self.z_features)
        by_bin = np.bincount(self.z_bins, bounds * cluster_bounds, n_bins) / self._n_rows
        return weighted_chi_squares((self.z_features.T * by_bin) @ self.z_features)

    def _score_blocks(self, function: Array) -> Iterator[Array]:
        """The scores w_i (h(x_i) b_i - K h), summed by cluster, in blocks with q columns."""
        values = self.regressors @ function
        mean_score = self.operator @ function
        groups = np.arange(self._n_rows) if self.clusters is None else self.clusters
        sums = self._sums_by_bin(values, groups).tocsr()
        group_weights = np.bincount(groups, self._relative_weights)

        # Sorted by content, so that the bootstrap does not depend on the order of the rows.
        order = np.lexsort([np.bincount(groups, self.z_bins), np.bincount(groups, values)])
        for block in np.array_split(order, len(order) // BLOCK_ROWS + 1):
            yield sums[block] @ self.z_features - np.outer(group_weights[block], mean_score)

    def _plug_in_draws(self, function: Array) -> Array:
        """Draws from the limit, with the scores' sample covariance at `function`."""
        cross_product = sum(scores.T @ scores for scores in self._score_blocks(function))
        return weighted_chi_squares(np.asarray(cross_product) / self._n_rows)

    def _multiplier_draws(self, function: Array) -> Array:
        """Section 4.2's bootstrap: |sum of the scores times random signs|^2 / n."""
        generator = np.random.default_rng(0)
        totals = np.zeros((MULTIPLIER_DRAWS, self.z_features.shape[1]))
        for scores in self._score_blocks(function):
            coins = generator.integers(2, size=(MULTIPLIER_DRAWS, len(scores)), dtype=bool)
            totals += 2 * (coins.astype(float) @ scores) - scores.sum(axis=0)  # sign = 2 coin - 1
        return (totals**2).sum(axis=1) / self._n_rows

    def statistic(self, max_slope: float) -> tuple[float, Array]:
        """n T for L = `max_slope`, and the least visible function."""
        minimum, function = least_visible(self.operator, max_slope)
        return self._n_rows * minimum, function

    def null_draws(self, critical: str, function: Array) -> Array:
        """Draws of n T under the null, by one of `CRITICAL`, given the least visible function."""
        if critical == "conservative":
            return self._conservative_draws
        if critical == "plug_in":
            return self._plug_in_draws(function)
        return self._multiplier_draws(function)
