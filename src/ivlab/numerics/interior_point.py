"""Dense linear programs, by the predictor-corrector method of Mehrotra (1992).

HiGHS is built for sparse programs. On a dense one with hundreds of variables and many optimal
vertices, its simplex stalls. An interior-point method takes some twenty matrix products instead.
It also ends in the middle of the optimal face, which breaks far fewer of the constraints that have
not been imposed yet than a vertex does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, null_space

from ivlab.numerics.linalg import Array
from ivlab.numerics.lp import TIGHT_TOLERANCE, LinearProgram, scaled_rows

GAP_TOLERANCE = 1e-10  # between the primal and the dual value, for a cost with entries up to 1
DUAL_TOLERANCE = 1e-7
MAX_ITERATIONS = 80
DIVERGED = 1e10  # a larger slack or multiplier suggests that there is no optimum
STEP_SHARE = 0.99  # of the way to the boundary
RIDGE = 1e-13  # relative to the diagonal of the normal equations
NEGLIGIBLE = 1e-11  # a smaller singular value or entry, among rows of order 1, is rounding error


@dataclass(frozen=True)
class _Inequalities:
    """G x <= limits, where G = signs * matrix[rows]. A row with two limits is stored only once."""

    matrix: Array
    rows: Array
    signs: Array
    limits: Array

    @classmethod
    def between(cls, matrix: Array, lower: Array, upper: Array) -> "_Inequalities":
        limits = np.concatenate([upper, -lower])
        is_finite = np.isfinite(limits)
        rows = np.tile(np.arange(len(matrix)), 2)
        signs = np.repeat([1.0, -1.0], len(matrix))
        return cls(matrix, rows[is_finite], signs[is_finite], limits[is_finite])

    def times(self, point: Array) -> Array:
        """G @ point."""
        return self.signs * (self.matrix @ point)[self.rows]

    def transposed_times(self, values: Array) -> Array:
        """G' @ values."""
        return np.bincount(self.rows, self.signs * values, len(self.matrix)) @ self.matrix

    def gram(self, weights: Array) -> Array:
        """G' diag(weights) G."""
        row_weights = np.bincount(self.rows, weights, len(self.matrix))
        weighted = np.sqrt(row_weights)[:, None] * self.matrix
        return weighted.T @ weighted


def _step_length(values: Array, change: Array) -> float:
    """The longest step, up to 1, that keeps the positive `values` clear of zero."""
    return STEP_SHARE / max(float(np.max(-change / values)), STEP_SHARE)


def _newton_step(
    system: _Inequalities, slack: Array, multipliers: Array, primal_error: Array, dual_error: Array
) -> tuple[Array, Array, Array]:
    """Mehrotra's changes dx in the point, ds in the slack s and dm in the multipliers m.

    A Newton step towards given products p = s * m solves

        G dx + ds = -primal_error,     G' dm = -dual_error,     m * ds + s * dm = p - s * m.

    Eliminating ds and dm leaves normal equations for dx, with the matrix G' diag(m / s) G. The
    predictor aims at p = 0. The corrector aims at a share of the present mean product, which is
    smaller the further the predictor got, less the term ds * dm that the predictor neglected.
    """
    gram = system.gram(multipliers / slack)
    gram[np.diag_indices_from(gram)] *= 1 + RIDGE
    factor = cho_factor(gram, check_finite=False)

    def towards(products: Array | float) -> tuple[Array, Array, Array]:
        """The step that removes both errors and makes slack * multipliers equal `products`."""
        point_change = np.zeros(len(gram))
        slack_change = -primal_error
        multiplier_change = (products - multipliers * slack_change) / slack - multipliers

        # The second pass corrects the rounding error of the first.
        for _ in range(2):
            remaining_error = dual_error + system.transposed_times(multiplier_change)
            correction = cho_solve(factor, -remaining_error, check_finite=False)
            moved = system.times(correction)
            point_change = point_change + correction
            slack_change = slack_change - moved
            multiplier_change = multiplier_change + multipliers / slack * moved
        return point_change, slack_change, multiplier_change

    _, slack_change, multiplier_change = towards(0)
    predicted_slack = slack + _step_length(slack, slack_change) * slack_change
    dual_length = _step_length(multipliers, multiplier_change)
    predicted_multipliers = multipliers + dual_length * multiplier_change

    gap = slack @ multipliers
    centring = (predicted_slack @ predicted_multipliers / gap) ** 3
    return towards(centring * gap / len(slack) - slack_change * multiplier_change)


def _interior_argmin(cost: Array, system: _Inequalities) -> Array | None:
    """The x that minimises cost @ x, or None unless the conditions for an optimum are met.

    They are G x + slack = limits, cost + G' multipliers = 0 and slack @ multipliers = 0.
    """
    if not len(cost) or not len(system.limits):
        return None

    point = np.zeros(len(cost))
    slack = np.maximum(np.abs(system.limits), 1)
    multipliers = 1 / slack

    for _ in range(MAX_ITERATIONS):
        primal_error = system.times(point) + slack - system.limits
        dual_error = cost + system.transposed_times(multipliers)
        if (
            np.abs(primal_error).max() < TIGHT_TOLERANCE
            and np.abs(dual_error).max() < DUAL_TOLERANCE
            and slack @ multipliers < GAP_TOLERANCE
        ):
            return point
        if not max(slack.max(), multipliers.max()) < DIVERGED:  # written so that NaN fails too
            return None

        try:
            step = _newton_step(system, slack, multipliers, primal_error, dual_error)
        except LinAlgError:
            return None

        point_change, slack_change, multiplier_change = step
        primal_length = _step_length(slack, slack_change)
        point = point + primal_length * point_change
        slack = slack + primal_length * slack_change
        multipliers = multipliers + _step_length(multipliers, multiplier_change) * multiplier_change
    return None


class DenseProgram:
    """A polyhedron with the arguments of `LinearProgram`, for the interior-point method.

    If that reaches no optimum, the simplex either finds one or says why there is none. Arrays are
    replaced and never changed, so a shallow copy is a program of its own.
    """

    def __init__(
        self, matrix: Array, lower: Array, upper: Array, floor: Array | None = None
    ) -> None:
        n_variables = matrix.shape[1]
        floors = np.full(n_variables, -np.inf) if floor is None else floor
        has_floor = np.isfinite(floors)
        self.matrix = np.eye(n_variables)[has_floor]
        self.lower = floors[has_floor]
        self.upper = np.full(len(self.lower), np.inf)

        # The points that satisfy the equalities are origin + directions @ x.
        self.origin = np.zeros(n_variables)
        self.directions = np.eye(n_variables)
        self.add_rows(matrix, lower, upper)

    def add_rows(self, matrix: Array, lower: Array, upper: Array) -> None:
        """Impose lower <= matrix @ point <= upper as well."""
        new_matrix, new_lower, new_upper = scaled_rows(matrix, lower, upper)
        self.matrix = np.vstack([self.matrix, new_matrix])
        self.lower = np.concatenate([self.lower, new_lower])
        self.upper = np.concatenate([self.upper, new_upper])

        if (lower == upper).any():
            is_equality = self.lower == self.upper
            equalities = self.matrix[is_equality]
            self.origin = np.linalg.lstsq(equalities, self.lower[is_equality], rcond=NEGLIGIBLE)[0]
            self.directions = null_space(equalities, rcond=NEGLIGIBLE)

    def argmin(self, cost: Array) -> Array:
        """A point that minimises cost @ point. It raises as `LinearProgram.argmin` does."""
        reduced = self.matrix @ self.directions
        at_origin = self.matrix @ self.origin
        lower = self.lower - at_origin
        upper = self.upper - at_origin

        # The equalities settle some rows, themselves included. Those only need to be checked.
        varies = np.abs(reduced).max(axis=1, initial=0) > NEGLIGIBLE
        violations = np.maximum(lower, -upper)[~varies]
        if violations.max(initial=0) > TIGHT_TOLERANCE:
            return self._by_simplex(cost)

        system = _Inequalities.between(reduced[varies], lower[varies], upper[varies])
        scale = np.abs(cost).max() or 1.0
        solution = _interior_argmin(cost @ self.directions / scale, system)
        if solution is None:
            return self._by_simplex(cost)
        return self.origin + self.directions @ solution

    def _by_simplex(self, cost: Array) -> Array:
        return LinearProgram(self.matrix, self.lower, self.upper).argmin(cost)
