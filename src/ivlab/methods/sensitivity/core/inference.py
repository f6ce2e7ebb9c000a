"""Deaner's identified set as moment equalities, whose test is inverted for confidence intervals.

Write the curve as h(x) = Phi(x)'beta, and the violation as E[y - h(x) | z] = q(z)'v, where q is the
orthonormal basis of `sampling_error`. Regressing y - h(x) on q(z) must give v:

    B (1, beta) - v = 0,

where B holds the coefficients of y and of -Phi(x). Several instruments are stacked, which gives M
moments. Only B is estimated. The restrictions on beta, and the limits on q(z)'v at the grid points,
are known inequalities. This is the form that `numerics.intervals` takes, as a `MomentSystem`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ivlab.methods.sensitivity.core.first_stage import SeriesRegression
from ivlab.methods.sensitivity.core.identified_set import Restrictions
from ivlab.methods.sensitivity.core.sampling_error import OrthonormalStage
from ivlab.numerics.intervals.conditional import MomentSystem, variance_factor
from ivlab.numerics.intervals.regions import Inequalities
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Rows


@dataclass(frozen=True)
class ViolationMoments:
    """The moments for the standardised outcome (y - centre) / scale.

    The unknowns, and the target of each system, are in those units too.

    Attributes:
        coefficients: B, shape (M, 1 + K).
        noise: Independent pieces of B's sampling error, shape (pieces, M + 1, 1 + K). The last row
            is for the target, which is not estimated, and is zero.
        basis_on_grid: The map from v to the violation at every instrument's grid points.
        restrictions: Those on the standardised curve.
        centre: The mean of y, with the controls at their reference value.
        scale: The standard deviation of y, net of the controls and effects.
        n_clusters: None if the rows are independent.
    """

    coefficients: Array
    noise: Array
    basis_on_grid: Array
    restrictions: Restrictions
    centre: float
    scale: float
    n_clusters: int | None

    @classmethod
    def of(
        cls, regressions: Sequence[SeriesRegression], restrictions: Restrictions, y: Array
    ) -> "ViolationMoments":
        """Stack the first stages, one for each instrument, and estimate their joint covariance."""
        first = regressions[0]
        residualizer = first.residualizer
        centre = float(residualizer.intercept_weights(first.at_zero) @ y)
        scale = float(np.sqrt(residualizer.mean(residualizer.residualize(y) ** 2)))

        # [y, Phi] @ transform = [(y - centre) / scale, -Phi], because the splines sum to one.
        transform = -np.eye(first.outcomes.shape[1])
        transform[0, 0] = 1 / scale
        transform[1:, 0] = -centre / scale
        stages = [OrthonormalStage.of(regression, transform) for regression in regressions]
        coefficients = np.vstack([stage.coefficients for stage in stages])

        def scores(rows: Rows) -> Array:
            return np.hstack([stage.scores(rows) for stage in stages])

        covariance = residualizer.covariance(scores)
        covariance += block_diag(*(stage.extra_covariance for stage in stages))
        noise = variance_factor(covariance).reshape(-1, *coefficients.shape)

        return cls(
            coefficients=coefficients,
            noise=np.pad(noise, ((0, 0), (0, 1), (0, 0))),
            basis_on_grid=block_diag(*(stage.basis_on_grid for stage in stages)),
            restrictions=restrictions.without_redundant_rows().standardised(centre, scale),
            centre=centre,
            scale=scale,
            n_clusters=None if residualizer.clusters is None else residualizer.n_clusters,
        )

    def for_functional(self, functional: Array, lower: Array, upper: Array) -> MomentSystem:
        """The system with the unknowns (beta, v) and the target functional'beta.

        `lower` and `upper` limit the violation at the grid points, in the original units of y.
        """
        target = np.append(functional, np.zeros(len(self.coefficients)))
        on_violation = Restrictions(self.basis_on_grid, lower / self.scale, upper / self.scale)
        return self._system(target, self.restrictions, on_violation)

    def for_breakdown(self, functional: Array, ceiling: float) -> MomentSystem:
        """The system with the unknowns (beta, v, b) and the target b.

        The violation is at most b in absolute value, and functional'beta is at most `ceiling`,
        which is in the original units. The least such b is the breakdown value.
        """
        standard_ceiling = (ceiling - self.centre * functional.sum()) / self.scale
        on_curve = Restrictions(
            rows=np.vstack([self.restrictions.rows, functional]),
            lower=np.append(self.restrictions.lower, -np.inf),
            upper=np.append(self.restrictions.upper, standard_ceiling),
        )

        # q(z)'v - b <= 0 and -q(z)'v - b <= 0.
        both_signs = np.vstack([self.basis_on_grid, -self.basis_on_grid])
        n_rows = len(both_signs)
        on_violation = Restrictions(
            rows=np.column_stack([both_signs, -np.ones(n_rows)]),
            lower=np.full(n_rows, -np.inf),
            upper=np.zeros(n_rows),
        )

        target = np.zeros(len(functional) + on_violation.rows.shape[1])
        target[-1] = 1
        return self._system(target, on_curve, on_violation)

    def _system(
        self, target: Array, on_curve: Restrictions, on_violation: Restrictions
    ) -> MomentSystem:
        """Join the moments, the target, and the inequalities on beta and on the other unknowns."""
        minus_v = -np.eye(len(self.coefficients), on_violation.rows.shape[1])
        moments = np.hstack([self.coefficients, minus_v])
        rows = np.vstack([moments, np.append(0, target)])

        inequalities = (
            block_diag(on_curve.rows, on_violation.rows),
            np.append(on_curve.lower, on_violation.lower),
            np.append(on_curve.upper, on_violation.upper),
        )
        region = partial(Inequalities, inequalities)

        # The search starts from a flat curve within the range. A first step across a wide gap to
        # the range would be lost to rounding.
        start = np.zeros(len(target))
        start[: self.restrictions.rows.shape[1]] = self.restrictions.level_nearest_zero()
        return MomentSystem(rows, self.noise, region, start, self.n_clusters)
