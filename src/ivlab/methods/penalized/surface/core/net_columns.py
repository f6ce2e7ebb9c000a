"""Hundreds of dense columns, net of the controls and effects, without ever holding all their rows.

The notation is that of `numerics.residualizer`: W holds the weights, and M partials out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.methods.penalized.surface.core.products import ProductBasis
from ivlab.numerics.design_matrices import ALL_ROWS, Rows
from ivlab.numerics.linalg import Array, reduced_whitener
from ivlab.numerics.residualizer import Residualizer

MAX_STORED_ROWS = 6000  # so few rows are formed once, and kept
SPAN_CUTOFF = 1e-9  # a combination of columns with less of the largest variance is dropped
MAX_CLUSTER_SHARE = 0.95  # of the variance: keeps a working covariance invertible


@dataclass(frozen=True)
class NetColumns:
    """M [B, E], of shape (n, p + e): the products B at the sample's points, and extra columns E.

    Attributes:
        basis: The p products.
        points: Shape (n, variables).
        extra: E, of shape (n, e).
        residualizer: W, M and the clusters.
    """

    basis: ProductBasis
    points: Array
    extra: Array
    residualizer: Residualizer

    @property
    def size(self) -> int:
        return self.basis.size + self.extra.shape[1]

    def __call__(self, rows: Rows) -> Array:
        """These rows of the net columns."""
        if len(self.points) <= MAX_STORED_ROWS:
            return self._stored[rows]
        return self._net(rows)

    def raw(self, rows: Rows) -> Array:
        """These rows of [B, E], with nothing partialled out."""
        products = self.basis(self.points[rows])
        if not self.extra.shape[1]:
            return products
        return np.vstack([products.T, self.extra[rows].T]).T

    def times(self, coefficients: Array) -> Array:
        """M [B, E] b, for coefficients of shape (p + e,) or (p + e, j)."""
        return self.residualizer.residualize(self.raw_times(coefficients))

    def raw_times(self, coefficients: Array) -> Array:
        """[B, E] b, with nothing partialled out."""
        blocks = self.residualizer.row_blocks()
        return np.concatenate([self.raw(rows) @ coefficients for rows in blocks])

    def inner(self, other: Callable[[Rows], Array]) -> Array:
        """(M [B, E])'W V, where `other` gives any rows of V, which must be net already."""
        weights = self.residualizer.weights
        total: Array = np.zeros(())
        for rows in self.residualizer.row_blocks():
            total = total + (self.raw(rows).T * weights[rows]) @ other(rows)
        return total

    @property
    def coordinates(self) -> Array:
        """U'W [B, E]: the columns' coefficients on the orthonormal controls."""
        return self._projection[1]

    @cached_property
    def _stored(self) -> Array:
        return self._net(ALL_ROWS)

    def _net(self, rows: Rows) -> Array:
        effects, coordinates = self._projection
        net = self.raw(rows)
        net -= effects if len(effects) == 1 else self.residualizer.effects.at(rows, effects)
        if len(coordinates):
            net -= self.residualizer.coordinates(rows) @ coordinates
        return net

    @cached_property
    def _projection(self) -> tuple[Array, Array]:
        """The columns' coefficients on the effects alone, and on the orthonormal controls."""
        residualizer = self.residualizer
        level_sums = np.zeros((residualizer.effects.n_levels, self.size))
        coordinates = np.zeros((residualizer.control_whitener.shape[1], self.size))
        squares = np.zeros(self.size)
        for rows in residualizer.row_blocks():
            raw = self.raw(rows)
            weights = residualizer.weights[rows]
            members = residualizer.effects.members[rows]
            levels = np.unique(members.indices)
            level_sums[levels] += members[:, levels].T.multiply(weights) @ raw
            coordinates += (residualizer.coordinates(rows).T * weights) @ raw
            squares += np.einsum("i,ij,ij->j", weights, raw, raw)

        return residualizer.effects.fit(level_sums, lambda: squares).times(None), coordinates


@dataclass(frozen=True)
class CrossProducts:
    """The three sums of squares of net columns X, each of shape (k, k).

    Attributes:
        gram: X'W X.
        by_row: X'W W X, the covariance of X'W e for independent errors e of variance 1.
        by_cluster: The same for errors that are equal within each cluster.
    """

    gram: Array
    by_row: Array
    by_cluster: Array

    @classmethod
    def of(cls, columns: Callable[[Rows], Array], residualizer: Residualizer) -> "CrossProducts":
        """From the function that gives any rows of X, in one pass over the rows."""
        size = columns(slice(1)).shape[1]
        gram = np.zeros((size, size))
        by_row = np.zeros((size, size)) if residualizer.is_weighted else gram

        def weighted_rows(rows: Rows) -> Array:
            block = columns(rows)
            if residualizer.is_weighted:
                root_weights = np.sqrt(residualizer.weights[rows, None])
                block = block * root_weights
                gram[:] += block.T @ block
                block *= root_weights
            if residualizer.clusters is not None:
                by_row[:] += block.T @ block
            return block

        by_cluster = residualizer.covariance(weighted_rows)
        if residualizer.clusters is None:
            by_row[:] = by_cluster
        return cls(gram, by_row, by_cluster)

    def whitener(self, size: int, total_weight: float) -> Array:
        """T, such that the first `size` columns times T are orthonormal."""
        return reduced_whitener(self.gram[:size, :size], SPAN_CUTOFF, SPAN_CUTOFF * total_weight)

    def working_covariance(self, correlation: float) -> Array:
        """That of X'W e, if the errors have variance 1 and this correlation within clusters."""
        return (1 - correlation) * self.by_row + correlation * self.by_cluster


def cluster_correlation(
    residualizer: Residualizer, mean_square: float, by_row: float, by_cluster: float
) -> float:
    """The residuals' mean product over the pairs in a cluster, as a share of their mean square.

    Args:
        residualizer: The weights and clusters.
        mean_square: The weighted mean of e^2.
        by_row: The sum of (w e)^2 over the rows.
        by_cluster: The sum over the clusters of their squared sums of w e.
    """
    weights = residualizer.weights
    if residualizer.n_clusters == len(weights):
        return 0.0

    pairs = np.sum(residualizer.cluster_sums(weights) ** 2) - weights @ weights
    return float(np.clip((by_cluster - by_row) / pairs / mean_square, 0, MAX_CLUSTER_SHARE))
