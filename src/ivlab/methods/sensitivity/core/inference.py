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
from ivlab.numerics.nuisance import Nuisance, Rows, dense

MOST_LEVERAGE = 0.99


def _without_own_row(
    nuisance: Nuisance, basis: Array, weighted: Array, residuals: Array
) -> tuple[Array, Array, Array]:
    """HC3's residuals; and the sums over units of leverage squared, and of scores squared."""
    members = nuisance.effects.members
    spent = members.shape[1] - members.nnz // len(basis) + nuisance.root.shape[1]
    left = max(len(basis) - spent, 1) / len(basis)  # by the controls and effects
    leverage = np.minimum((weighted * basis).sum(axis=1) / left, MOST_LEVERAGE)
    typical = (residuals.T * (weighted**2).sum(axis=1)) @ residuals / left
    residuals = residuals / (np.sqrt(left) * (1 - leverage))[:, None]
    return residuals, (weighted.T * leverage) @ basis, typical


def _variance_left(nuisance: Nuisance, basis: Array, outcome: Array) -> float:
    """The share of the clusters' scores' variance that survives fitting the controls and effects.

    It is a trace, estimated by flipping clusters' signs. Effects within clusters take nothing.
    """
    if not nuisance.partials:
        return 1.0
    # Signs are dealt by what a cluster holds, so that its label does not matter.
    rank = nuisance.summed(nuisance.weigh(outcome**2)).argsort().argsort()[nuisance.clusters]
    generator, centred, shares = np.random.default_rng(0), basis - nuisance.mean(basis), []
    for _ in range(min(1000 // nuisance.units + 1, 16)):
        flipped = generator.choice([-1.0, 1.0], nuisance.units)[rank, None] * centred
        flipped -= nuisance.mean(flipped)
        after, before = (nuisance.mean(each**2).sum() for each in (nuisance.net(flipped), flipped))
        shares.append(after / before if before > 1e-12 else 1.0)
        if min(shares) > 0.999:
            break
    return max(float(np.mean(shares)), 1 - MOST_LEVERAGE)


def _without_own_cluster(
    nuisance: Nuisance, basis: Array, weighted: Array, residuals: Array
) -> tuple[Array, Array, Array]:
    """The same for the cluster jackknife, where each leverage is a matrix."""

    def by_cluster(columns: Array) -> Array:
        return np.stack([nuisance.summed(each[:, None] * columns) for each in weighted.T], axis=1)

    residuals = residuals / np.sqrt(_variance_left(nuisance, basis, residuals[:, 0]))
    leverages = by_cluster(basis)
    values, axes = np.linalg.eigh(leverages)
    inverse = axes / (1 - np.minimum(values, MOST_LEVERAGE))[:, None] @ axes.mT
    scores = by_cluster(residuals)
    for column, shifts in zip(basis.T, (inverse @ scores).swapaxes(0, 1), strict=True):
        residuals = residuals + column[:, None] * shifts[nuisance.clusters]
    flat = scores.reshape(-1, residuals.shape[1])
    return residuals, (leverages @ leverages).sum(axis=0), flat.T @ flat


class _Stage:
    """A first stage in orthonormal coordinates, and each row's effect on its coefficients."""

    def __init__(self, fit: Regression, to_standard: Array) -> None:
        nuisance = self.nuisance = fit.nuisance
        gram = nuisance.inner(fit.design, fit.design)
        root = whitener(gram / nuisance.count)
        root = root[:, root.any(axis=0)]
        rotation = gram @ root / nuisance.count
        self.coefficients = rotation.T @ fit.coefficients @ to_standard
        self.on_grid, self.pull = fit.on_grid @ root, fit.pull @ rotation
        self.constant = rotation.sum(axis=0)
        residuals = fit.residuals(slice(None)) @ to_standard
        self.held = None
        if nuisance.partials and (not fit.at_zero or nuisance.effects.members.shape[1] > 1):
            # The curve's level moves with the sample's mean of the controls and the effects.
            held = (dense(fit.outcomes) - fit.splines @ fit.coefficients) @ to_standard - residuals
            self.held = nuisance.weigh(held - nuisance.mean(held)) / nuisance.count
        basis = fit.design @ root
        weighted = nuisance.weigh(basis) / nuisance.count
        left_out = _without_own_row if nuisance.clusters is None else _without_own_cluster
        self.residuals, thinness, typical = left_out(nuisance, basis, weighted, residuals)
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
        nuisance, width = fits[0].nuisance, fits[0].outcomes.shape[1]
        centre = float(nuisance.level(fits[0].at_zero) @ y)
        unit = float(np.sqrt(nuisance.mean(nuisance.net(y) ** 2)))
        to_standard = -np.eye(width)
        to_standard[:, 0] = np.append(1, np.full(width - 1, -centre)) / unit  # splines sum to one
        stages = [_Stage(fit, to_standard) for fit in fits]
        covariance = nuisance.covariance(lambda rows: np.hstack([s.scores(rows) for s in stages]))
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
            None if nuisance.clusters is None else nuisance.units,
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
