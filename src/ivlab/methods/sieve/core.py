"""B-spline 2SLS at several dimensions at once, and the joint distribution of their errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from ivlab.numerics.bases import JointBasis
from ivlab.numerics.linalg import RANK_CUTOFF, Array, least_squares
from ivlab.numerics.posterior import Posterior
from ivlab.numerics.priors import curvature_priors
from ivlab.numerics.residualizer import Partialled, Residualizer, Rows


def _root(gram: Array, sizes: Array) -> Array:
    """An orthonormal basis of the directions that are not negligible beside `sizes`."""
    scale = np.sqrt(np.where(sizes > 0, sizes, 1))
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    kept = values > RANK_CUTOFF * max(values[-1], 1)
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]


@dataclass(frozen=True)
class Level:
    """The fit at one dimension. `solver` maps the net instruments' sums against y to the splines.

    Attributes:
        coefficients: The curve's at the controls' means, and then the controls'.
        loadings: From errors in the splines, in the mean and in the controls' coordinates, to
            errors in `coefficients`.
        strength: The least canonical correlation, whose inverse measures the ill-posedness.
        x_map, z_map: The bases, as coefficients on the finest ones.
    """

    basis: JointBasis
    x_map: sparse.csr_array
    z_map: sparse.csr_array
    z_root: Array
    solver: Array
    splines: Array
    coefficients: Array
    loadings: Array
    strength: float


@dataclass(frozen=True)
class Finest:
    """The finest bases. They span all the others, so the rows are summed once for every level."""

    residualizer: Residualizer
    y: Array
    regressors: Array
    instruments: Array
    x_basis: JointBasis
    z_basis: JointBasis

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @cached_property
    def x(self) -> Partialled:
        return Partialled(self.x_basis.sparse(self.regressors), self.residualizer)

    @cached_property
    def z(self) -> Partialled:
        return Partialled(self.z_basis.sparse(self.instruments), self.residualizer)

    @cached_property
    def net_y(self) -> Array:
        return self.residualizer.residualize(self.y)

    @cached_property
    def _sums(self) -> tuple[Array, ...]:
        x, z, residualizer = self.x, self.z, self.residualizer
        on_controls = (
            residualizer.slopes(self.y[:, None])[:, 0],
            residualizer.to_slopes @ x.coordinates,
        )
        means = residualizer.mean(self.y), residualizer.mean(x.design)
        return x.cross(x), z.cross(z), z.cross(x), z.moments(self.net_y), *on_controls, *means

    def level(self, x_basis: JointBasis, z_basis: JointBasis, needed: int | None) -> Level:
        """`needed` is the rank that the net splines must have, if any."""
        x_map, z_map = x_basis.within(self.x_basis), z_basis.within(self.z_basis)
        x_gram, z_gram, cross, moments, y_slopes, x_slopes, y_mean, x_means = self._sums
        to_x, to_z = x_map.T, z_map.T
        x_sizes = (to_x @ (to_x @ self.x.gram).T).diagonal()
        x_root = _root(to_x @ (to_x @ x_gram).T, np.full(len(x_sizes), x_sizes.max()))
        # Each instrument is judged beside its own size: a rare one is not a redundant one.
        z_root = _root(to_z @ (to_z @ z_gram).T, (to_z @ (to_z @ self.z.gram).T).diagonal())
        correlations = z_root.T @ (to_x @ (to_z @ cross).T).T @ x_root
        left, singular, right = np.linalg.svd(correlations, full_matrices=False)
        solver = x_root @ (right.T / np.maximum(singular, 1e-12)) @ (z_root @ left).T
        strength = singular.min(initial=1) if len(singular) >= (needed or x_root.shape[1]) else 0.0

        splines, constant = solver @ (to_z @ moments), x_basis.constant
        centred = np.eye(len(splines)) - np.outer(constant, x_means @ x_map)
        x_slopes, to_slopes = x_slopes @ x_map, self.residualizer.to_slopes
        coefficients = np.append(
            centred @ splines + constant * y_mean, y_slopes - x_slopes @ splines
        )
        loadings = np.block(
            [
                [
                    centred,
                    constant[:, None] / self.residualizer.total_weight,
                    np.zeros((len(splines), len(to_slopes))),
                ],
                [-x_slopes, np.zeros((len(to_slopes), 1)), to_slopes],
            ]
        )
        parts = z_root, solver, splines, coefficients, loadings, float(strength)
        return Level(x_basis, x_map, z_map, *parts)

    def _residuals(self, levels: Sequence[Level]) -> Callable[[Rows], Array]:
        """Times the weights, with a column per level."""
        fitted = self.x.times(np.column_stack([each.x_map @ each.splines for each in levels]))
        return lambda rows: (
            (self.net_y[rows, None] - fitted(rows)) * self.residualizer.weights[rows, None]
        )

    def _shared(self, rows: Rows) -> Array:
        """What a unit of each row's weighted y adds to the sum and the controls' coordinates."""
        return np.hstack([np.ones((len(self.y[rows]), 1)), self.residualizer.coordinates(rows)])

    def influence(self, level: Level) -> Array:
        """What a unit of each row's weighted y adds to the errors that the level loads on."""
        rows = slice(None)
        return np.hstack([self.z.times(level.z_map @ level.solver.T)(rows), self._shared(rows)])

    def covariance(self, levels: Sequence[Level]) -> Array:
        """Of all the levels' coefficients together."""
        solvers = self.z.times(np.hstack([each.z_map @ each.solver.T for each in levels]))
        residuals, numbers = self._residuals(levels), np.arange(len(levels))
        owners = np.repeat(numbers, [each.basis.size for each in levels])

        def scores(rows: Rows) -> Array:
            errors, splines = residuals(rows), solvers(rows)
            splines *= errors @ (numbers[:, None] == owners)
            shared = errors[:, :, None] * self._shared(rows)[:, None]
            return np.hstack([splines, shared.reshape(len(errors), -1)])

        sharers = np.repeat(numbers, 1 + self.residualizer.root.shape[1])
        order = np.argsort(np.append(owners, sharers), kind="stable")
        loadings = sparse.block_diag([each.loadings for each in levels], format="csr")
        return loadings @ self.residualizer.covariance(scores)[np.ix_(order, order)] @ loadings.T

    def moment_variance(self, level: Level) -> Array:
        """Of the level's orthonormal instruments times its residuals."""
        instruments, residuals = self.z.times(level.z_map @ level.z_root), self._residuals([level])
        return self.residualizer.covariance(lambda rows: instruments(rows) * residuals(rows))

    def overidentification(self, level: Level, variance: Array) -> tuple[float, int]:
        """Hansen's J, and its degrees of freedom."""
        to_finest = level.z_map @ level.z_root
        root = to_finest @ _root(variance, np.full(len(variance), variance.diagonal().max()))
        slopes, moments = root.T @ self._sums[2] @ level.x_map, root.T @ self._sums[3]
        directions, sizes, _ = np.linalg.svd(level.solver, full_matrices=False)
        x_root = directions[:, sizes > 1e-13 * sizes[0]]
        gaps = moments - slopes @ x_root @ least_squares(slopes @ x_root, moments)
        return float(gaps @ gaps), max(len(gaps) - x_root.shape[1], 0)

    def smoothing_gap(self, level: Level, richer: Level, noise: float, at: Array) -> Array:
        """A penalised curve less the level's, for one regressor and from the sums at hand.

        It uses the `richer` level's instruments, each moment having the variance `noise`.
        """
        (splines,), to_finest = self.x_basis.parts, richer.z_map @ richer.z_root
        _, _, cross, moments, *_, x_means = self._sums
        cross, moments = to_finest.T @ cross, to_finest.T @ moments
        basis, roots = curvature_priors(self.regressors[:, 0], self.residualizer.weights)
        # A curve's values at the nodes are close to its coefficients.
        values = basis(splines.nodes) * np.sqrt(self.residualizer.mean(self.net_y**2))
        line, roots = splines.nodes - splines.nodes.mean(), [values @ root for root in roots]
        posterior = Posterior.of(cross, moments, noise * np.eye(len(moments)), line, roots)
        gap = posterior.solver @ moments - level.x_map @ level.splines
        return (self.x_basis(at) - x_means) @ gap


def is_too_large(size: int, strength: float, rows: int) -> bool:
    """Whether the dimension is beyond what this sample and instrument can support."""
    inflation = max(1 / max(strength, 1e-300), (0.1 * np.log(rows)) ** 4)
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
    def of(
        cls, finest: Finest, levels: Sequence[Level], shift: Array, draws: int, seed: int
    ) -> "Family":
        """The draws are made for the curve with the controls `shift` away from their means."""
        moves = []
        for level in levels:
            moves.append(np.eye(len(level.coefficients)))
            moves[-1][: level.basis.size, level.basis.size :] = np.outer(
                level.basis.constant, shift
            )
        move = sparse.block_diag(moves, format="csr")
        covariance = move @ finest.covariance(levels) @ move.T
        scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        # The symmetric root is unique, so the draws do not depend on the order of the rows.
        root = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        roots = np.split(root, np.cumsum([len(each) for each in moves])[:-1])
        back = [
            (2 * np.eye(len(each)) - each) @ part for each, part in zip(moves, roots, strict=True)
        ]
        return cls(levels, back, np.random.default_rng(seed).standard_normal((len(root), draws)))

    def critical_value(self, errors: Sequence[Array], probability: float) -> float:
        """That quantile of the largest absolute t statistic."""
        largest = np.zeros(self.normals.shape[1])
        for rows in errors:
            for block in np.array_split(rows, len(rows) // 1000 + 1):
                largest = np.maximum(largest, np.abs(_unit(block) @ self.normals).max(axis=0))
        return float(np.quantile(largest, probability, method="hazen"))

    def lepski(self, functionals: Callable[[Level], Array]) -> tuple[int, float]:
        """The first level that no larger one contradicts, and the threshold for that."""
        count, largest = len(self.levels), self.levels[-1].basis.dimension
        if count == 1:
            return 0, 0.0
        rows = list(map(functionals, self.levels))
        curves = [each @ level.coefficients for each, level in zip(rows, self.levels, strict=True)]
        errors = list(map(np.matmul, rows, self.roots))
        gaps = {(a, b): errors[a] - errors[b] for a, b in combinations(range(count), 2)}
        tail = min(0.5, np.sqrt(np.log(largest) / largest))
        threshold = self.critical_value(list(gaps.values()), 1 - tail)
        contradicted = {
            a
            for (a, b), gap in gaps.items()
            if (np.abs(curves[a] - curves[b]) > 1.1 * threshold * np.linalg.norm(gap, axis=1)).any()
        }
        return min(set(range(count)) - contradicted), threshold


def _unit(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
