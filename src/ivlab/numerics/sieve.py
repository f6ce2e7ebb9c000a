"""B-spline 2SLS at several dimensions at once, and the joint distribution of their errors."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from scipy import sparse

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array, whitener

BLOCK_ROWS = 20_000
COMPARISON_POINTS = 50

Design = Callable[[Array], sparse.csr_array]


@dataclass(frozen=True)
class Rows:
    """The data. `controls` are centred, and any `clusters` are sorted."""

    y: Array
    x: Array
    z: Array
    controls: Array
    weights: Array
    clusters: Array | None

    def blocks(self) -> Iterator["Rows"]:
        """Small enough for any design to fit in memory, and never splitting a cluster."""
        starts = np.arange(0, len(self.y), BLOCK_ROWS)
        if self.clusters is not None:
            starts = np.unique(np.searchsorted(self.clusters, self.clusters[starts]))
        for start, stop in pairwise([*starts, len(self.y)]):
            yield self.take(slice(start, stop))

    def take(self, chosen: slice | Array) -> "Rows":
        parts = (self.y, self.x, self.z, self.controls, self.weights)
        y, x, z, controls, weights = (part[chosen] for part in parts)
        clusters = None if self.clusters is None else self.clusters[chosen]
        return Rows(y, x, z, controls, weights, clusters)


def _cross(left: sparse.csr_array, right: sparse.csr_array, rows: Rows) -> Array:
    """[left, controls]' W [right, controls]."""
    weighted, controls = _scaled(left, rows.weights).T, rows.controls * rows.weights[:, None]
    return np.block(
        [
            [(weighted @ right).toarray(), weighted @ rows.controls],
            [(right.T @ controls).T, controls.T @ rows.controls],
        ]
    )


def _scaled(design: sparse.csr_array, factors: Array) -> sparse.csr_array:
    values = design.data * np.repeat(factors, np.diff(design.indptr))
    return sparse.csr_array((values, design.indices, design.indptr), design.shape)


def _equilibrated_whitener(gram: Array) -> Array:
    """An instrument with few rows under it is small, not redundant."""
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    return whitener(gram / np.outer(scale, scale)) / scale[:, None]


@dataclass(frozen=True)
class Level:
    """The fit at one dimension: splines' and then controls' `coefficients`.

    They are `solver` times the instruments' sums against y. `strength` is the least canonical
    correlation of the two bases, whose inverse measures the ill-posedness.
    """

    basis: SplineBasis
    instruments: Design
    solver: Array
    coefficients: Array
    strength: float

    @classmethod
    def fit(cls, rows: Rows, basis: SplineBasis, instruments: Design) -> "Level":
        sums = []
        for block in rows.blocks():
            x, z, y = basis.sparse(block.x), instruments(block.z), block.y * block.weights
            grams = (_cross(left, right, block) for left, right in ((x, x), (z, z), (z, x)))
            sums.append((*grams, np.append(y @ z, y @ block.controls)))
        x_gram, z_gram, cross, moments = (np.sum(part, axis=0) for part in zip(*sums, strict=True))
        x_root, z_root = whitener(x_gram), _equilibrated_whitener(z_gram)
        left, singular, right = np.linalg.svd(z_root.T @ cross @ x_root, full_matrices=False)
        solver = x_root @ (right.T / np.maximum(singular, 1e-12)) @ (z_root @ left).T
        strength = singular[-1] if len(singular) == len(x_gram) else 0.0
        return cls(basis, instruments, solver, solver @ moments, float(strength))

    def scores(self, block: Rows) -> Array:
        """Each row's, or cluster's, contribution to the error in the coefficients."""
        splines, controls = np.split(self.coefficients, [self.basis.size])
        residuals = block.y - self.basis.sparse(block.x) @ splines - block.controls @ controls
        return self.contributions(block, residuals * block.weights, block.clusters)

    def contributions(self, block: Rows, factors: Array, clusters: Array | None = None) -> Array:
        z, controls = _scaled(self.instruments(block.z), factors), block.controls * factors[:, None]
        if clusters is not None:
            members = (np.ones(len(clusters)), (clusters - clusters[0], np.arange(len(clusters))))
            z, controls = (sparse.csr_array(members) @ part for part in (z, controls))
        on_splines, on_controls = np.split(self.solver.T, [z.shape[1]])
        return z @ on_splines + controls @ on_controls if controls.size else z @ on_splines

    def functionals(self, at: Array, derivative: int, controls: Array) -> Array:
        """What maps the coefficients to the curve at those values of the controls."""
        shift = np.tile(controls * (derivative == 0), (len(at), 1))
        return np.hstack([self.basis(at, derivative), shift])


def is_too_large(level: Level, rows: int) -> bool:
    """Whether the dimension is beyond what this sample and instrument can support."""
    size, ill_posedness = level.basis.size, 1 / max(level.strength, 1e-300)
    inflation = max(ill_posedness, (0.1 * np.log(rows)) ** 4)
    return bool(size * np.sqrt(np.log(size)) * inflation > 10 * np.sqrt(rows))


@dataclass(frozen=True)
class Family:
    """Fits whose coefficients' errors are `roots[k] @ normals`, jointly over the levels k.

    That is exactly the law of the multiplier bootstrap, with nothing of size rows by draws.
    """

    levels: Sequence[Level]
    roots: Sequence[Array]
    normals: Array

    @classmethod
    def of(cls, rows: Rows, levels: Sequence[Level], draws: int, seed: int) -> "Family":
        sizes = np.cumsum([len(level.coefficients) for level in levels])
        covariance = np.zeros((sizes[-1], sizes[-1]))
        for block in rows.blocks():
            scores = np.hstack([level.scores(block) for level in levels])
            covariance += scores.T @ scores
        scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        # The symmetric root is unique, so the draws do not depend on the order of the rows.
        root = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        normals = np.random.default_rng(seed).standard_normal((len(root), draws))
        return cls(levels, np.split(root, sizes[:-1]), normals)

    def errors(self, level: int, at: Array, derivative: int, controls: Array) -> Array:
        """A row per point, whose norm is the standard error there."""
        return self.levels[level].functionals(at, derivative, controls) @ self.roots[level]

    def critical_value(self, errors: Sequence[Array], probability: float) -> float:
        """That quantile of the largest absolute t statistic."""
        largest = np.zeros(self.normals.shape[1])
        for rows in errors:
            for block in np.array_split(rows, len(rows) // 1000 + 1):
                largest = np.maximum(largest, np.abs(_unit(block) @ self.normals).max(axis=0))
        return float(np.quantile(largest, probability, method="hazen"))

    def lepski(self) -> tuple[int, float]:
        """The first level that no larger one contradicts, and the threshold for that."""
        count, largest = len(self.levels), self.levels[-1].basis
        if count == 1:
            return 0, 0.0
        at = largest.grid(COMPARISON_POINTS)
        means = np.zeros(len(self.levels[0].coefficients) - self.levels[0].basis.size)
        curves = [level.functionals(at, 0, means) @ level.coefficients for level in self.levels]
        errors = [self.errors(level, at, 0, means) for level in range(count)]
        gaps = {(a, b): errors[a] - errors[b] for a, b in combinations(range(count), 2)}
        tail = min(0.5, np.sqrt(np.log(largest.size) / largest.size))
        threshold = self.critical_value(list(gaps.values()), 1 - tail)
        contradicted = {
            a
            for (a, b), gap in gaps.items()
            if (np.abs(curves[a] - curves[b]) > 1.1 * threshold * np.linalg.norm(gap, axis=1)).any()
        }
        return min(set(range(count)) - contradicted), threshold


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
