"""Hundreds of dense columns, net of the controls and effects, a block of rows at a time.

The notation is that of `numerics.residualizer`: W holds the weights, and M partials out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ivlab.methods.penalized.surface.core.products import ProductBasis
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.linalg import Array, reduced_whitener
from ivlab.numerics.residualizer import Residualizer

MAX_STORED = 28 * 10**6  # entries, or 224 MB; a fit stores one such array at a time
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
        effects: Shape (levels, p + e): the columns' coefficients on the effects alone.
        coordinates: U'W [B, E]: their coefficients on the orthonormal controls.
        stored: All of M [B, E], or None if its rows are formed anew at each use.
    """

    basis: ProductBasis
    points: Array
    extra: Array
    residualizer: Residualizer
    effects: Array
    coordinates: Array
    stored: Array | None

    @classmethod
    def of(
        cls, basis: ProductBasis, points: Array, extra: Array, residualizer: Residualizer
    ) -> "NetColumns":
        """Regress the columns on the effects and the controls, and store them if they are small."""
        size = basis.size + extra.shape[1]
        stored = np.empty((len(points), size)) if len(points) * size <= MAX_STORED else None

        level_sums = np.zeros((residualizer.effects.n_levels, size))
        coordinates = np.zeros((residualizer.control_whitener.shape[1], size))
        squares = np.zeros(size)
        for rows in residualizer.row_blocks():
            raw = _side_by_side(basis(points[rows]), extra[rows])
            if stored is not None:
                stored[rows] = raw
                raw = stored[rows]

            weights = residualizer.weights[rows]
            members = residualizer.effects.members[rows]
            levels = np.unique(members.indices)
            level_sums[levels] += members[:, levels].T.multiply(weights) @ raw
            coordinates += (residualizer.coordinates(rows).T * weights) @ raw
            squares += np.einsum("i,ij,ij->j", weights, raw, raw)

        effects = residualizer.effects.fit(level_sums, lambda: squares).times(None)
        columns = cls(basis, points, extra, residualizer, effects, coordinates, stored)
        if stored is not None:
            for rows in residualizer.row_blocks():
                columns._partial_out(stored[rows], rows)
        return columns

    def released(self, n_extra: int) -> "NetColumns":
        """The products and the first `n_extra` other columns, with nothing stored."""
        size = self.basis.size + n_extra
        return replace(
            self,
            extra=self.extra[:, :n_extra],
            effects=self.effects[:, :size],
            coordinates=self.coordinates[:, :size],
            stored=None,
        )

    @property
    def size(self) -> int:
        return self.basis.size + self.extra.shape[1]

    def __call__(self, rows: Rows) -> Array:
        """These rows of the net columns."""
        if self.stored is not None:
            return self.stored[rows]
        return self._partial_out(self.raw(rows), rows)

    def raw(self, rows: Rows) -> Array:
        """These rows of [B, E], with nothing partialled out."""
        return _side_by_side(self.basis(self.points[rows]), self.extra[rows])

    def times(self, coefficients: Array) -> Array:
        """M [B, E] b, for coefficients of shape (p + e,) or (p + e, j)."""
        if self.stored is not None:
            return self.stored @ coefficients
        return self.residualizer.residualize(self.raw_times(coefficients))

    def raw_times(self, coefficients: Array) -> Array:
        """[B, E] b, with nothing partialled out."""
        blocks = self.residualizer.row_blocks()
        return np.concatenate([self.raw(rows) @ coefficients for rows in blocks])

    def inner(self, other: Callable[[Rows], Array]) -> Array:
        """(M [B, E])'W V, where `other` gives any rows of V, which need not be net."""
        weights = self.residualizer.weights
        total: Array = np.zeros(())
        for rows in self.residualizer.row_blocks():
            total = total + (self(rows).T * weights[rows]) @ other(rows)
        return total

    def _partial_out(self, block: Array, rows: Rows) -> Array:
        """Turn these rows of [B, E] into those of M [B, E], in place."""
        is_constant = len(self.effects) == 1
        block -= self.effects if is_constant else self.residualizer.effects.at(rows, self.effects)
        if len(self.coordinates):
            block -= self.residualizer.coordinates(rows) @ self.coordinates
        return block


def _side_by_side(products: Array, extra: Array) -> Array:
    return np.hstack([products, extra]) if extra.shape[1] else products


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
