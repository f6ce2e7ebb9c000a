"""Deaner's identified set as a `System`.

The unknowns are the curve's coefficients and the violation's. The moments say that a regression
of y - h(x) on each instrument's basis gives the violation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ivlab.methods.sensitivity.core.identified_set import Regression, Restrictions
from ivlab.numerics.intervals.conditional import System, pieces_of
from ivlab.numerics.intervals.regions import Inequalities, Limits
from ivlab.numerics.linalg import Array, whitener
from ivlab.numerics.residualizer import Residualizer, Rows, dense

MAX_LEVERAGE = 0.99


def _without_own_row(
    residualizer: Residualizer, basis: Array, weighted: Array, residuals: Array
) -> tuple[Array, Array, Array]:
    """HC3's residuals; and the sums over units of leverage squared, and of scores squared."""
    members = residualizer.effects.members
    spent = members.shape[1] - members.nnz // len(basis) + residualizer.root.shape[1]
    left = max(len(basis) - spent, 1) / len(basis)  # by the controls and effects
    leverage = np.minimum((weighted * basis).sum(axis=1) / left, MAX_LEVERAGE)
    typical = (residuals.T * (weighted**2).sum(axis=1)) @ residuals / left
    residuals = residuals / (np.sqrt(left) * (1 - leverage))[:, None]
    return residuals, (weighted.T * leverage) @ basis, typical


def _variance_left(residualizer: Residualizer, basis: Array, outcome: Array) -> float:
    """The share of the clusters' scores' variance that survives fitting the controls and effects.

    It is a trace, estimated by flipping clusters' signs. Effects within clusters take nothing.
    """
    if not residualizer.has_controls:
        return 1.0
    # Signs are dealt by what a cluster holds, so that its label does not matter.
    rank = (
        residualizer.cluster_sums(residualizer.weigh(outcome**2))
        .argsort()
        .argsort()[residualizer.clusters]
    )
    generator, centred, shares = np.random.default_rng(0), basis - residualizer.mean(basis), []
    for _ in range(min(1000 // residualizer.n_clusters + 1, 16)):
        flipped = generator.choice([-1.0, 1.0], residualizer.n_clusters)[rank, None] * centred
        flipped -= residualizer.mean(flipped)
        after, before = (
            residualizer.mean(each**2).sum()
            for each in (residualizer.residualize(flipped), flipped)
        )
        shares.append(after / before if before > 1e-12 else 1.0)
        if min(shares) > 0.999:
            break
    return max(float(np.mean(shares)), 1 - MAX_LEVERAGE)


def _without_own_cluster(
    residualizer: Residualizer, basis: Array, weighted: Array, residuals: Array
) -> tuple[Array, Array, Array]:
    """The same for the cluster jackknife, where each leverage is a matrix."""

    def by_cluster(columns: Array) -> Array:
        return np.stack(
            [residualizer.cluster_sums(each[:, None] * columns) for each in weighted.T], axis=1
        )

    residuals = residuals / np.sqrt(_variance_left(residualizer, basis, residuals[:, 0]))
    leverages = by_cluster(basis)
    values, axes = np.linalg.eigh(leverages)
    inverse = axes / (1 - np.minimum(values, MAX_LEVERAGE))[:, None] @ axes.mT
    scores = by_cluster(residuals)
    for column, shifts in zip(basis.T, (inverse @ scores).swapaxes(0, 1), strict=True):
        residuals = residuals + column[:, None] * shifts[residualizer.clusters]
    flat = scores.reshape(-1, residuals.shape[1])
    return residuals, (leverages @ leverages).sum(axis=0), flat.T @ flat


class _Stage:
    """A first stage in orthonormal coordinates, and each row's effect on its coefficients."""

    def __init__(self, fit: Regression, to_standard: Array) -> None:
        residualizer = self.residualizer = fit.residualizer
        gram = residualizer.inner(fit.design, fit.design)
        root = whitener(gram / residualizer.total_weight)
        root = root[:, root.any(axis=0)]
        rotation = gram @ root / residualizer.total_weight
        self.coefficients = rotation.T @ fit.coefficients @ to_standard
        self.on_grid, self.pull = fit.on_grid @ root, fit.pull @ rotation
        self.constant = rotation.sum(axis=0)
        residuals = fit.residuals(slice(None)) @ to_standard
        self.held = None
        if residualizer.has_controls and (
            not fit.at_zero or residualizer.effects.members.shape[1] > 1
        ):
            # The curve's level moves with the sample's mean of the controls and the effects.
            held = (dense(fit.outcomes) - fit.splines @ fit.coefficients) @ to_standard - residuals
            self.held = (
                residualizer.weigh(held - residualizer.mean(held)) / residualizer.total_weight
            )
        basis = fit.design @ root
        weighted = residualizer.weigh(basis) / residualizer.total_weight
        left_out = _without_own_row if residualizer.clusters is None else _without_own_cluster
        self.residuals, thinness, typical = left_out(residualizer, basis, weighted, residuals)
        # A spline in a tail rests on a few units, which may happen to agree. So, in proportion to
        # their leverage, it also gets the average coefficient's variance.
        self.unseen = np.kron(thinness, typical / len(thinness))

    def scores(self, rows: Rows) -> Array:
        found = self.pull[rows, :, None] * self.residuals[rows, None]
        if self.held is not None:
            found += self.constant[:, None] * self.held[rows, None]
        return found.reshape(len(found), -1)


@dataclass(frozen=True)
class Violations:
    """With y less its `centre` and in multiples of `unit`, as is every target."""

    coefficients: Array
    noise: Array
    on_grid: Array
    shape: Restrictions
    centre: float
    unit: float
    clusters: int | None

    @classmethod
    def of(cls, fits: Sequence[Regression], shape: Restrictions, y: Array) -> "Violations":
        residualizer, width = fits[0].residualizer, fits[0].outcomes.shape[1]
        centre = float(residualizer.intercept_weights(fits[0].at_zero) @ y)
        unit = float(np.sqrt(residualizer.mean(residualizer.residualize(y) ** 2)))
        to_standard = -np.eye(width)
        to_standard[:, 0] = np.append(1, np.full(width - 1, -centre)) / unit  # splines sum to one
        stages = [_Stage(fit, to_standard) for fit in fits]
        covariance = residualizer.covariance(
            lambda rows: np.hstack([s.scores(rows) for s in stages])
        )
        covariance += block_diag(*(stage.unseen for stage in stages))
        coefficients = np.vstack([stage.coefficients for stage in stages])
        noise = pieces_of(covariance).reshape(-1, *coefficients.shape)
        return cls(
            coefficients,
            np.pad(noise, ((0, 0), (0, 1), (0, 0))),
            block_diag(*(stage.on_grid for stage in stages)),
            shape.essential().standardised(centre, unit),
            centre,
            unit,
            None if residualizer.clusters is None else residualizer.n_clusters,
        )

    def _system(self, target: Array, curve: Restrictions, violation: Limits) -> System:
        count = len(self.coefficients)
        moments = np.hstack([self.coefficients, -np.eye(count, violation[0].shape[1])])
        limits = (
            block_diag(curve.rows, violation[0]),
            np.append(curve.lower, violation[1]),
            np.append(curve.upper, violation[2]),
        )
        rows, region = np.vstack([moments, np.append(0, target)]), partial(Inequalities, limits)
        return System(rows, self.noise, region, np.zeros(len(target)), self.clusters)

    def for_functional(self, functional: Array, lower: Array, upper: Array) -> System:
        """The violation lies between these limits on the grids."""
        target = np.append(functional, np.zeros(len(self.coefficients)))
        violation = self.on_grid, lower / self.unit, upper / self.unit
        return self._system(target, self.shape, violation)

    def for_breakdown(self, functional: Array, ceiling: float) -> System:
        """The unknowns gain b, which is the target, and the functional is at most `ceiling`."""
        curve = Restrictions(
            np.vstack([self.shape.rows, functional]),
            np.append(self.shape.lower, -np.inf),
            np.append(self.shape.upper, (ceiling - self.centre * functional.sum()) / self.unit),
        )
        ones = np.ones(2 * len(self.on_grid))
        cone = np.column_stack([np.vstack([self.on_grid, -self.on_grid]), -ones])
        target = np.eye(len(functional) + cone.shape[1])[-1]
        return self._system(target, curve, (cone, -np.inf * ones, 0 * ones))
