"""The two-step set estimator (S3): fit the moments as well as the shapes allow, then bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ivlab.errors import EmptySetError, SolverError, UnboundedError
from ivlab.methods.mte.core.moments import Moments
from ivlab.methods.mte.core.shapes import Shapes
from ivlab.numerics.linalg import Array
from ivlab.numerics.lp import LinearProgram

LOSSES = ("l1", "sup", "quadratic")
EXACT_FIT = 1e-9


@dataclass(frozen=True)
class Criterion:
    """Coefficients qualify if their loss is at most (1 + relative) times the least, + additive."""

    loss: str
    relative: float
    additive: float

    def limit(self, least: float) -> float:
        return least * (1 + self.relative) + self.additive


@dataclass(frozen=True)
class Solution:
    """The coefficients that attain each bound, and the least loss."""

    lowest: Array
    highest: Array
    loss: float


class _Linear:
    """Variables: the coefficients, two slacks per moment, and their largest weighted sum."""

    def __init__(self, moments: Moments, shapes: Shapes) -> None:
        count, self.size = moments.matrix.shape
        identity = np.eye(count)
        matrix = np.hstack([moments.matrix, -identity, identity, np.zeros((count, 1))])
        self.width = matrix.shape[1]
        floor = np.where(np.arange(self.width) < self.size, -np.inf, 0)
        self.program = LinearProgram(matrix, moments.values, moments.values, floor)
        self.shapes, self.imposed = shapes, np.empty(0, dtype=int)
        self.impose(shapes.initial())

    def impose(self, chosen: Array) -> None:
        matrix, lower, upper = self.shapes.rows(chosen)
        padding = np.zeros((len(matrix), self.width - self.size))
        self.program.add_rows(np.hstack([matrix, padding]), lower, upper)
        self.imposed = np.concatenate([self.imposed, chosen])

    def argmin(self, cost: Array) -> Array:
        cost = np.concatenate([cost, np.zeros(self.width - len(cost))])
        while True:
            complete = len(self.imposed) == self.shapes.count
            try:
                point = self.program.argmin(cost)
            except UnboundedError:
                # The first cells span the covariates, but one-sided restrictions may need more.
                if complete or len(self.imposed) > 50_000:
                    raise
                spread = np.linspace(0, self.shapes.count - 1, 4 * len(self.imposed)).astype(int)
                self.impose(np.setdiff1d(spread, self.imposed))
                continue
            if complete:
                return point
            missed = np.setdiff1d(self.shapes.violated(point[: self.size]), self.imposed)
            if not missed.size:
                return point
            self.impose(missed)

    def slack(self, weights: Array) -> Array:
        return np.concatenate([np.zeros(self.size), weights, weights, [0]])

    def largest_slack(self, weights: Array) -> Array:
        top, scale = np.eye(self.width)[-1], weights.max()
        rows = scale * top - np.array([self.slack(row) for row in np.diag(weights)])
        self.program.add_rows(rows, np.zeros(len(rows)), np.full(len(rows), np.inf))
        return scale * top

    def cap(self, cost: Array, limit: float) -> None:
        self.program.add_rows(cost[None], np.array([-np.inf]), np.array([limit]))

    def bounds(self, target: Array, loss: float) -> Solution:
        return Solution(self.argmin(target)[: self.size], self.argmin(-target)[: self.size], loss)


def vertex_finder(shapes: Shapes, size: int, reach: float) -> Callable[[Array], Array]:
    """Minimises any cost over the coefficients that obey the shapes, and are within `reach`."""
    linear = _Linear(Moments(np.empty((0, size)), *np.empty((2, 0))), shapes)
    limit = np.full(size, reach)
    linear.program.add_rows(np.eye(size, linear.width), -limit, limit)
    return lambda cost: linear.argmin(cost)[:size]


def _conic(
    moments: Moments, shapes: Shapes, imposed: Array, target: Array | None, radius: float
) -> Array:
    """Minimise the norm of the residuals; or the target, with that norm at most `radius`."""
    import cvxpy

    scale = moments.importance / moments.importance.max()
    radius /= moments.importance.max()
    coefficients = cvxpy.Variable(moments.matrix.shape[1])
    norm = cvxpy.norm2(scale[:, None] * moments.matrix @ coefficients - scale * moments.values)
    while True:
        matrix, lower, upper = shapes.rows(imposed)
        signed, limits = np.vstack([matrix, -matrix]), np.concatenate([upper, -lower])
        finite = np.isfinite(limits)
        constraints = [signed[finite] @ coefficients <= limits[finite]] if finite.any() else []
        if target is None:
            problem = cvxpy.Problem(cvxpy.Minimize(norm), constraints)
        else:
            goal = cvxpy.Minimize(target @ coefficients)
            problem = cvxpy.Problem(goal, [*constraints, norm <= radius])
        try:
            problem.solve(solver=cvxpy.CLARABEL)
        except cvxpy.SolverError:
            raise SolverError("Clarabel failed. Try loss='l1', or a larger tolerance.") from None
        if problem.status in (cvxpy.UNBOUNDED, cvxpy.UNBOUNDED_INACCURATE):
            raise UnboundedError("The restrictions do not bound the target.")
        if coefficients.value is None:
            raise EmptySetError("Nothing satisfies all the restrictions.")
        missed = np.setdiff1d(shapes.violated(coefficients.value), imposed)
        if not missed.size:
            return coefficients.value
        imposed = np.concatenate([imposed, missed])


def _quadratic(
    target: Array, moments: Moments, shapes: Shapes, criterion: Criterion, imposed: Array
) -> Solution:
    fitted = moments.matrix @ _conic(moments, shapes, imposed, None, 0)
    misfit = np.sum((moments.importance * (fitted - moments.values)) ** 2)
    least = misfit + moments.floor
    room = criterion.limit(misfit) - misfit  # relative to the floor too, it would never vanish
    if room > 1e-7 * misfit + (1e-7 * moments.importance.max()) ** 2:
        radius = np.sqrt(misfit + room)
        lowest, highest = (_conic(moments, shapes, imposed, c, radius) for c in (target, -target))
        return Solution(lowest, highest, least)
    # The cone has no interior. But all minimisers share their fitted moments: a linear program.
    exact = Moments(moments.matrix, fitted, np.ones(len(fitted)))
    found = set_estimate(target, exact, shapes, Criterion("l1", 0, 0))
    return Solution(found.lowest, found.highest, least)


def set_estimate(target: Array, moments: Moments, shapes: Shapes, criterion: Criterion) -> Solution:
    program = _Linear(moments, shapes)
    # An exact fit is sought with all moments on one scale, where none can hide below a tolerance.
    misfit = program.slack(np.ones(len(moments.values)))
    least = max(float(misfit @ program.argmin(misfit)), 0)
    if least < EXACT_FIT and not criterion.additive:
        program.cap(misfit, least)
        return program.bounds(target, moments.floor)
    if criterion.loss == "quadratic":
        return _quadratic(target, moments, shapes, criterion, program.imposed)
    weighted = program.slack if criterion.loss == "l1" else program.largest_slack
    loss = weighted(moments.importance)
    least = max(float(loss @ program.argmin(loss)), 0)
    program.cap(loss, criterion.limit(least))
    return program.bounds(target, least)
