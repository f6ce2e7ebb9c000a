"""Section 5's monotone fit: the least reweighting of y that gives every slope the right sign."""

import numpy as np
from scipy.optimize import nnls

from ivlab.errors import EmptySetError, SolverError
from ivlab.methods.spline.core import compiled
from ivlab.methods.spline.core.system import Spline, System
from ivlab.numerics.linalg import Array

SLOPE_TOLERANCE = 1e-9


def _non_negative(rows: Array) -> Array:
    """Regress the last row on the others, with coefficients >= 0."""
    table, kept = rows @ rows.T, np.zeros(len(rows) - 1, bool)
    if compiled.stepwise(table, table.diagonal().copy(), kept):
        return table[:-1, -1] * kept
    return nnls(rows[:-1].T, rows[-1], maxiter=50 * len(rows))[0]


def tilt(constraints: Array, multipliers: Array, mass: Array) -> tuple[Array, Array]:
    """Maximise sum sqrt(q) subject to mean(q) = 1 and constraints @ q >= 0: (5.2).

    The dual minimises sum 1 / s over multipliers >= 0, where s = 1 - constraints' multipliers,
    and q is proportional to 1 / s^2. Each Newton step is one non-negative least squares. Every sum
    and mean counts a row `mass` times.
    """
    slack = 1 - multipliers @ constraints
    objective = (mass / slack).sum()
    for _ in range(200):
        rows = np.concatenate([constraints, [1 - 1.5 * slack]])
        rows *= np.sqrt(mass / slack) / slack
        step = _non_negative(rows) - multipliers
        change = step @ constraints
        # Near the optimum the objective's fall is lost in rounding, and full steps are safe.
        relative, length = np.abs(change / slack).max(), 1.0
        while relative * length > 1e-3:
            trial = slack - length * change
            if trial.min() > 0 and (mass / trial).sum() < objective:
                break
            length /= 2
        multipliers, slack = multipliers + length * step, slack - length * change
        objective = (mass / slack).sum()
        if objective < 1 - 1e-9:  # by weak duality, any feasible q keeps it at 1 or above
            raise EmptySetError(
                "monotone: tilting is infeasible, because no reweighting of y gives every slope "
                "that sign. Check the direction, or leave the fit unconstrained."
            )
        if relative < 1e-6:
            weights = 1 / slack**2
            return weights * mass.sum() / (mass @ weights), multipliers
    raise SolverError("monotone: tilting did not converge. The data may be far from that shape.")


def monotone_fit(
    system: System, y: Array, penalty: float, sign: int, free_fit: Spline | None = None
) -> tuple[Spline, Array]:
    """The fit to q * y, and q. `free_fit` is the fit to y, for a caller who has it.

    Few constraints bind, and each costs a solve. So they are added where the slope is locally
    worst, until none is violated; the answer is that of imposing them all.
    """
    points = np.unique(system.x)
    weights, multipliers = np.ones(len(y)), np.zeros(0)
    constraints, imposed = np.zeros((0, len(y))), np.zeros(len(points), bool)
    spline = free_fit or system.fit(y, penalty)
    while True:
        slopes = sign * spline(points, 1)
        worst = (slopes < -SLOPE_TOLERANCE * np.abs(slopes).max()) & ~imposed
        free = np.where(imposed, np.inf, slopes)
        worst[1:] &= free[1:] <= free[:-1]
        worst[:-1] &= free[:-1] < free[1:]
        if not worst.any():
            return spline, weights
        imposed |= worst
        rows = sign * system.weights(points[worst], penalty, 1) * y / system.row_weights
        constraints = np.vstack([constraints, rows / np.sqrt(np.vecdot(rows, rows))[:, None]])
        weights, multipliers = tilt(
            constraints, np.append(multipliers, np.zeros(len(rows))), system.row_weights
        )
        spline = system.fit(weights * y, penalty)
