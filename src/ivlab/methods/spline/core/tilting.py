"""Section 5's monotone fit: the least reweighting of y that gives every slope the right sign.

The fit is linear in y, so the slopes of the fit to q * y are linear in the tilting weights q. Those
solve (5.2):

    maximise sum_i sqrt(q_i)    subject to    mean(q) = 1  and  C q >= 0,

where C has a row for each slope. Our q is n times the paper's p. With row weights, every sum, mean
and product over the rows counts a row that many times.
"""

import numpy as np
from scipy.optimize import nnls

from ivlab.errors import EmptySetError, SolverError
from ivlab.methods.spline.core import compiled
from ivlab.methods.spline.core.system import Spline, SplineSystem
from ivlab.numerics.linalg import Array

SLOPE_TOLERANCE = 1e-9  # of the steepest slope: a smaller violation is rounding error
MAX_NEWTON_STEPS = 200  # under ten are usual
# Steps are measured by the largest relative change in a slack. Near the optimum the objective's
# fall is lost in rounding, so a step below the first size is taken unchecked.
SAFE_STEP = 1e-3
CONVERGED_STEP = 1e-6
# By weak duality, any feasible q keeps the dual objective at 1 or above.
MIN_FEASIBLE_OBJECTIVE = 1 - 1e-9


def _non_negative(rows: Array) -> Array:
    """Regress the last row on the others, with coefficients >= 0."""
    cross_products = rows @ rows.T
    included = np.zeros(len(rows) - 1, bool)
    if compiled.stepwise(cross_products, cross_products.diagonal().copy(), included):
        return cross_products[:-1, -1] * included

    # SciPy is slower, but squares nothing, and so copes with collinear rows.
    return nnls(rows[:-1].T, rows[-1], maxiter=50 * len(rows))[0]


def tilt(constraints: Array, multipliers: Array, row_weights: Array) -> tuple[Array, Array]:
    """Solve (5.2) through its dual, by Newton's method.

    The dual minimises sum_i 1 / s_i over multipliers mu >= 0, where the slack is s = 1 - C'mu, and
    q is proportional to 1 / s^2. Its quadratic approximation at s is least at the mu >= 0 that
    minimises |s^-1.5 (C'mu - 1 + 1.5 s)|, so each step is one non-negative least squares.

    Args:
        constraints: C, of shape (m, n).
        multipliers: Shape (m,), the mu to start from. Every slack must be positive there.
        row_weights: Shape (n,).

    Returns:
        q, of shape (n,), and the optimal mu.
    """
    slack = 1 - multipliers @ constraints
    objective = (row_weights / slack).sum()
    for _ in range(MAX_NEWTON_STEPS):
        regression = np.concatenate([constraints, [1 - 1.5 * slack]])
        regression *= np.sqrt(row_weights / slack) / slack
        step = _non_negative(regression) - multipliers
        slack_fall = step @ constraints
        step_size = np.abs(slack_fall / slack).max()

        # Halve the step until the slacks stay positive and the objective falls.
        fraction = 1.0
        while step_size * fraction > SAFE_STEP:
            trial = slack - fraction * slack_fall
            if trial.min() > 0 and (row_weights / trial).sum() < objective:
                break
            fraction /= 2
        multipliers = multipliers + fraction * step
        slack = slack - fraction * slack_fall
        objective = (row_weights / slack).sum()

        if objective < MIN_FEASIBLE_OBJECTIVE:
            raise EmptySetError(
                "monotone: tilting is infeasible, because no reweighting of y gives every slope "
                "that sign. Check the direction, or leave the fit unconstrained."
            )
        if step_size < CONVERGED_STEP:
            tilting = 1 / slack**2
            return tilting * row_weights.sum() / (row_weights @ tilting), multipliers
    raise SolverError("monotone: tilting did not converge. The data may be far from that shape.")


def _worst_violations(slopes: Array, imposed: Array) -> Array:
    """Which slopes, at sorted points, are negative and a local minimum of those not yet imposed."""
    worst = (slopes < -SLOPE_TOLERANCE * np.abs(slopes).max()) & ~imposed
    free_slopes = np.where(imposed, np.inf, slopes)
    worst[1:] &= free_slopes[1:] <= free_slopes[:-1]
    worst[:-1] &= free_slopes[:-1] < free_slopes[1:]
    return worst


def monotone_fit(
    system: SplineSystem, y: Array, penalty: float, sign: int, free_fit: Spline | None = None
) -> tuple[Spline, Array]:
    """The fit whose slope has the given sign at every x in the sample.

    Few constraints bind, and each costs a solve. So they are added where the slope is locally
    worst, until none is violated; the answer is that of imposing them all.

    Args:
        system: The sample's system.
        y: Shape (n,), in the order of its rows.
        penalty: The same with and without the constraint.
        sign: 1 for an increasing curve, and -1 for a decreasing one.
        free_fit: The unconstrained fit to y, for a caller who has it.

    Returns:
        The fit to q * y, and q.
    """
    points = np.unique(system.x)
    imposed = np.zeros(len(points), bool)
    constraints = np.zeros((0, len(y)))
    multipliers = np.zeros(0)
    tilting = np.ones(len(y))
    spline = free_fit or system.fit(y, penalty)

    while True:
        violated = _worst_violations(sign * spline(points, 1), imposed)
        if not violated.any():
            return spline, tilting
        imposed |= violated

        slope_weights = system.linear_weights(points[violated], penalty, 1)
        new_rows = sign * slope_weights * y / system.row_weights
        norms = np.sqrt(np.vecdot(new_rows, new_rows))
        constraints = np.vstack([constraints, new_rows / norms[:, None]])
        multipliers = np.append(multipliers, np.zeros(len(new_rows)))

        tilting, multipliers = tilt(constraints, multipliers, system.row_weights)
        spline = system.fit(tilting * y, penalty)
