"""Weights, clusters, controls and fixed effects, as operations that any method applies to a basis.

Columns go in and come out as they are. Only inner products carry the weights.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ivlab.numerics import weighted
from ivlab.numerics.effects import Effects, Fitted, memberships
from ivlab.numerics.effects import dense as dense
from ivlab.numerics.linalg import RANK_CUTOFF, Array, orthonormalizer
from ivlab.numerics.products import cross_product

Design: TypeAlias = Any  # dense or sparse, with a row per observation
Rows: TypeAlias = Array | slice

BLOCK_ROWS = 20_000
COLLINEARITY_TOLERANCE = 1e-7  # of a column's norm
MAX_DENSE_DUMMIES = 32


def scaled(design: Design, factors: Array) -> Design:
    """Each row times its factor."""
    if not sparse.issparse(design):
        return design * factors[:, None]
    values = design.data * np.repeat(factors, np.diff(design.indptr))
    return sparse.csr_array((values, design.indices, design.indptr), design.shape)


def _ordered_root(gram: Array, sizes: Array) -> Array:
    """R with R'GR = I, whose row is zero for a column that the earlier ones span."""
    root, rank = np.zeros(gram.shape), 0
    for position, unit in enumerate(np.eye(len(gram))):
        rest = unit - root[:, :rank] @ (gram[position] @ root[:, :rank])
        if (left := rest @ gram @ rest) > 1e-9 * sizes[position]:
            root[:, rank], rank = rest / np.sqrt(left), rank + 1
    return root[:, :rank]


@dataclass(frozen=True)
class Residualizer:
    """The constant is a factor with one level.

    Attributes:
        weights: They add up to the number of rows that the sample stands for.
        controls: Net of the effects, `controls @ root` is orthonormal: their coordinates.
        loadings: The effects' share of each coordinate.
        to_slopes: From coordinates to the coefficients of the controls as they were given.
        means: Of the controls as they were given.
    """

    weights: Array
    clusters: Array | None
    effects: Effects
    controls: Design
    root: Array
    loadings: Array
    to_slopes: Array
    means: Array

    @classmethod
    def of(cls, weights: Array, clusters: Array | None, factors: Sequence[Array]) -> "Residualizer":
        return cls._bare(weights, clusters, Effects.of(factors, weights))

    def without_controls(self) -> "Residualizer":
        return self._bare(self.weights, self.clusters, self.effects)

    @classmethod
    def _bare(cls, weights: Array, clusters: Array | None, effects: Effects) -> "Residualizer":
        none = np.empty((0, 0))
        loadings, controls = np.empty((effects.members.shape[1], 0)), np.empty((len(weights), 0))
        return cls(weights, clusters, effects, controls, none, loadings, none, np.empty(0))

    def with_controls(self, numeric: Array, dummies: sparse.csr_array) -> "Residualizer":
        """Numeric controls come first. One that is redundant gets a zero row of `to_slopes`."""
        columns, transform = self.orthonormal(numeric)
        if dummies.shape[1] > MAX_DENSE_DUMMIES:
            controls = sparse.hstack([sparse.csr_array(columns), dummies], format="csr")
        else:
            controls = np.hstack([columns, dummies.toarray()])
        net = Partialled(controls, self)
        root = _ordered_root(net.cross(net), net.sizes)
        to_slopes = np.vstack([transform @ root[: columns.shape[1]], root[columns.shape[1] :]])
        means = np.append(self.mean(numeric), self.mean(dummies))
        fitted = controls, root, net._fitted.times(root), to_slopes, means
        return Residualizer(self.weights, self.clusters, self.effects, *fitted)

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @property
    def has_controls(self) -> bool:
        """Whether there is more to take out than a constant."""
        return self.effects.members.shape[1] > 1 or bool(self.root.size)

    @cached_property
    def n_clusters(self) -> int:
        """The number of independent observations."""
        return len(self.weights) if self.clusters is None else int(self.clusters.max()) + 1

    def mean(self, columns: Design) -> Array:
        return weighted.mean(columns, self.weights)

    def weigh(self, columns: Design) -> Design:
        if not self.is_weighted:
            return columns
        return columns * self.weights if columns.ndim == 1 else scaled(columns, self.weights)

    def inner(self, left: Design, right: Design) -> Array:
        return cross_product(left, self.weigh(right))

    def residualize(self, columns: Array) -> Array:
        """Residuals on the effects and the controls."""
        matrix = columns.reshape(len(columns), -1)
        if self.effects.members.shape[1]:  # centring first spares digits
            matrix = matrix - self.mean(matrix)
            if not self.has_controls:
                return matrix.reshape(columns.shape)
        product, net = Partialled(matrix, self).times(None), np.empty(matrix.shape)
        for start in range(0, len(net), BLOCK_ROWS):
            net[start : start + BLOCK_ROWS] = product(slice(start, start + BLOCK_ROWS))
        return net.reshape(columns.shape)

    def orthonormal(self, columns: Array) -> tuple[Array, Array]:
        """Orthonormal residuals, and the map to them, whose row is zero for a redundant column."""
        net, root = self.residualize(columns), np.sqrt(self.weights)[:, None]
        transform = orthonormalizer(root * net * ~self.is_collinear(columns, net))
        return net @ transform, transform

    def is_collinear(self, columns: Array, net: Array) -> Array:
        size = weighted.spread(columns, self.weights) + 1e-7 * np.abs(self.mean(columns))
        return np.sqrt(self.mean(net**2)) <= COLLINEARITY_TOLERANCE * size

    def coordinates(self, rows: Rows) -> Array:
        """The controls' orthonormal residuals on the effects."""
        return self.controls[rows] @ self.root - self.effects.at(rows, self.loadings)

    def slopes(self, columns: Design) -> Array:
        """The controls' coefficients in a regression of each column on them and the effects."""
        return self.to_slopes @ Partialled(columns, self).coordinates

    def intercept_weights(self, at_zero: bool) -> Array:
        """Row weights that give a column's mean, with the controls held at zero or their means."""
        if not (at_zero and self.means.size):
            return self.weights / self.total_weight
        shift = self.means @ self.to_slopes
        moved = self.controls @ (self.root @ shift) - self.effects.members @ (self.loadings @ shift)
        return self.weights * (1 / self.total_weight - moved)

    def at_reference(self, columns: Array, at_zero: bool = False) -> Array:
        """The columns with the controls held fixed, and the effects at their mean."""
        return (
            self.residualize(columns) + self.intercept_weights(at_zero) @ columns
            if self.has_controls
            else columns
        )

    def at_reference_adjoint(self, columns: Array, at_zero: bool = False) -> Array:
        """What maps any v to inner(columns, held(v)), with a row per observation."""
        if not self.has_controls:
            return self.weigh(columns)
        totals = self.weights @ columns
        return self.weigh(self.residualize(columns)) + np.multiply.outer(
            self.intercept_weights(at_zero), totals
        )

    def cluster_sums(self, scores: Design) -> Design:
        """A row per independent observation."""
        return scores if self.clusters is None else self._cluster_rows @ scores

    @cached_property
    def _cluster_rows(self) -> sparse.csr_array:
        assert self.clusters is not None
        return sparse.csr_array(memberships([self.clusters], len(self.clusters)).T)

    def blocks(self, scores: Callable[[Rows], Array]) -> Iterator[Array]:
        """`summed` of the scores, which are never formed for all rows at once."""
        starts = range(0, len(self.weights), BLOCK_ROWS)
        if self.clusters is None:
            yield from (scores(slice(start, start + BLOCK_ROWS)) for start in starts)
            return
        order, label, unfinished = self._cluster_rows.indices, -1, None
        for start in starts:
            rows = order[start : start + BLOCK_ROWS]
            labels = self.clusters[rows]
            sums = np.add.reduceat(scores(rows), np.flatnonzero(np.diff(labels, prepend=-1)))
            if labels[0] == label:
                sums[:1] += unfinished
            elif unfinished is not None:
                yield unfinished
            yield sums[:-1]
            label, unfinished = labels[-1], sums[-1:]
        assert unfinished is not None
        yield unfinished

    def covariance(self, scores: Callable[[Rows], Array]) -> Array:
        """Of the sum of the rows' scores: robust, clustered, and with no small-sample factor."""
        return np.asarray(sum(block.T @ block for block in self.blocks(scores)))

    def folds(self, generator: np.random.Generator, count: int, order: Array) -> Array:
        """Each row's random fold, or with fewer clusters than folds, a fold for each cluster.

        Dealing in a sorted `order` frees it of the order of the data.
        """
        labels = np.empty(len(order), dtype=np.intp)
        if self.clusters is None:
            labels[order] = generator.permutation(len(order)) % count
            return labels
        first = np.full(self.n_clusters, len(order))
        np.minimum.at(first, self.clusters[order], np.arange(len(order)))
        turn = first.argsort().argsort()
        return (generator.permutation(self.n_clusters) % count)[turn[self.clusters]]


@dataclass(frozen=True)
class Partialled:
    """A design net of the effects and controls, without ever forming the dense difference."""

    design: Design
    residualizer: Residualizer

    @cached_property
    def _sums(self) -> Design:
        members, weights = self.residualizer.effects.members, self.residualizer.weights
        if members.shape[1] == 1:
            return (weights @ self.design)[None]
        return self.residualizer.effects.sums(self.residualizer.weigh(self.design))

    @cached_property
    def _fitted(self) -> Fitted:
        residualizer = self.residualizer
        return residualizer.effects.fit(self._sums, lambda: residualizer.weights @ self.design**2)

    @cached_property
    def coordinates(self) -> Array:
        residualizer = self.residualizer
        if not residualizer.root.size:
            return np.empty((0, self.design.shape[1]))
        raw = residualizer.root.T @ residualizer.inner(residualizer.controls, self.design)
        return raw - (self._sums.T @ residualizer.loadings).T

    @cached_property
    def gram(self) -> Array:
        """Before anything is taken out."""
        return self.residualizer.inner(self.design, self.design)

    @property
    def sizes(self) -> Array:
        return self.gram.diagonal()

    def cross(self, other: "Partialled") -> Array:
        raw = self.gram if other is self else self.residualizer.inner(self.design, other.design)
        return raw - self._fitted.cross(other._fitted) - self.coordinates.T @ other.coordinates

    def moments(self, net: Array) -> Array:
        """Against columns that are themselves net."""
        return self.residualizer.inner(self.design, net)

    def _regression(self, coefficients: Array | None) -> tuple[Array, Array]:
        """The coefficients on the effects and on the controls."""
        residualizer, effects = self.residualizer, self._fitted.times(coefficients)
        coordinates = self.coordinates if coefficients is None else self.coordinates @ coefficients
        if len(coordinates):
            effects = effects - residualizer.loadings @ coordinates
        return effects, residualizer.root @ coordinates

    def combined(self, coefficients: Array) -> Callable[[Design], Array]:
        """What gives any matrix, with a column per row of data, times `times(coefficients)`."""
        residualizer, (effects, slopes) = self.residualizer, self._regression(coefficients)
        return lambda left: (
            left @ self.design @ coefficients
            - left @ residualizer.effects.members @ effects
            - left @ residualizer.controls @ slopes
        )

    def times(self, coefficients: Array | None) -> Callable[[Rows], Array]:
        """The product with `coefficients`, or else the design itself, on the rows asked for."""
        residualizer, (effects, slopes) = self.residualizer, self._regression(coefficients)

        def product(rows: Rows) -> Array:
            whole = isinstance(rows, slice) and rows == slice(None)
            design = self.design if whole else self.design[rows]  # a sparse slice is a copy
            raw = dense(design) if coefficients is None else design @ coefficients
            net = raw - (effects if len(effects) == 1 else residualizer.effects.at(rows, effects))
            return net - residualizer.controls[rows] @ slopes if slopes.size else net

        return product

    @cached_property
    def whitener(self) -> Array:
        """With a column per dimension of the span."""
        values, vectors = np.linalg.eigh(self.cross(self))
        kept = values > max(RANK_CUTOFF * values[-1], 1e-13 * self.sizes.max())
        return vectors[:, kept] / np.sqrt(values[kept])
