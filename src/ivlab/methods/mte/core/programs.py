"""The two-step set estimator of the supplement's Section S3.

With the target c'theta and a loss Q(theta) of the weighted residuals of the moments:

1. Find the least loss among the coefficients that obey the shape constraints.
2. Minimise and maximise c'theta over those whose loss is within a tolerance of the least.

The losses "l1" (the sum of absolute residuals) and "sup" (their maximum) give linear programs, and
"quadratic" gives second-order cone programs.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ivlab.errors import EmptySetError, SolverError, UnboundedError
from ivlab.methods.mte.core.moments import Moments
from ivlab.methods.mte.core.shapes import ShapeConstraints
from ivlab.numerics.interior_point import DenseProgram
from ivlab.numerics.linalg import Array
from ivlab.numerics.lp import LinearProgram

LOSSES = ("l1", "sup", "quadratic")

EXACT_FIT = 1e-9  # a smaller sum of absolute residuals is the solver's error
CONIC_PRECISION = 1e-7  # the conic solver cannot resolve a relative tolerance below this

# While a program is unbounded, it tries this many times as many inequalities, up to a limit.
GROWTH_IF_UNBOUNDED = 4
MAX_IMPOSED_IF_UNBOUNDED = 50_000

CELLS_PER_COEFFICIENT = 2  # how many cells a dense program adds in a round


@dataclass(frozen=True)
class Criterion:
    """One of `LOSSES`, and how far it may exceed its least value in the second step."""

    loss: str
    relative: float = 0
    additive: float = 0

    def limit(self, least_loss: float) -> float:
        return least_loss * (1 + self.relative) + self.additive


@dataclass(frozen=True)
class Solution:
    """The coefficients that attain the lower and the upper bound, and the least loss."""

    at_lower: Array
    at_upper: Array
    least_loss: float


class _SlackProgram:
    """A linear program that imposes the shape constraints only as they turn out to be needed.

    Its variables are theta (J), over (K), under (K) and largest (1), in that order. All but theta
    are non-negative, and Gamma theta - beta = over - under. So over + under is at least the
    absolute residual, and equals it once a loss is minimised. Only the sup loss uses `largest`.

    With `is_dense` the solver is an interior-point method, and otherwise the simplex. They reach
    the same least cost, but only the simplex always ends at a vertex.
    """

    def __init__(self, moments: Moments, shapes: ShapeConstraints, is_dense: bool = False) -> None:
        n_moments, self.n_coefficients = moments.matrix.shape
        identity = np.eye(n_moments)
        matrix = np.hstack([moments.matrix, -identity, identity, np.zeros((n_moments, 1))])
        self.n_variables = matrix.shape[1]
        floor = np.where(np.arange(self.n_variables) < self.n_coefficients, -np.inf, 0)
        solver = DenseProgram if is_dense else LinearProgram
        self.program: DenseProgram | LinearProgram = solver(
            matrix, moments.values, moments.values, floor
        )
        self.is_dense = is_dense

        self.shapes = shapes
        self.imposed = np.empty(0, dtype=int)
        self._impose(shapes.spanning() if is_dense else shapes.initial())

    def _impose(self, inequalities: Array) -> None:
        matrix, lower, upper = self.shapes.rows(inequalities)
        padding = np.zeros((len(matrix), self.n_variables - self.n_coefficients))
        self.program.add_rows(np.hstack([matrix, padding]), lower, upper)
        self.imposed = np.concatenate([self.imposed, inequalities])

    def argmin(self, cost: Array) -> Array:
        """The variables that minimise a cost of the leading ones, under all the constraints."""
        cost = np.concatenate([cost, np.zeros(self.n_variables - len(cost))])
        n_inequalities = self.shapes.n_inequalities
        while True:
            all_imposed = len(self.imposed) == n_inequalities
            try:
                variables = self.program.argmin(cost)
            except UnboundedError:
                # The first cells span the covariates, but one-sided restrictions may need more.
                if all_imposed or len(self.imposed) > MAX_IMPOSED_IF_UNBOUNDED:
                    raise
                n_wanted = GROWTH_IF_UNBOUNDED * len(self.imposed)
                evenly_spaced = np.linspace(0, n_inequalities - 1, n_wanted).astype(int)
                self._impose(np.setdiff1d(evenly_spaced, self.imposed))
                continue
            if all_imposed:
                return variables

            violated = self._violated(variables[: self.n_coefficients])
            missing = np.setdiff1d(violated, self.imposed)
            if not missing.size:
                return variables
            self._impose(missing)

    def _violated(self, coefficients: Array) -> Array:
        """The simplex goes on from its last vertex. A dense program restarts, so it takes more."""
        if self.is_dense:
            n_cells = CELLS_PER_COEFFICIENT * self.n_coefficients
            return self.shapes.violated_in_worst_cells(coefficients, n_cells)
        return self.shapes.violated(coefficients)

    def best_coefficients(self, cost: Array) -> Array:
        """The theta that minimises cost @ theta."""
        return self.argmin(cost)[: self.n_coefficients]

    def least(self, loss: Array) -> float:
        return max(float(loss @ self.argmin(loss)), 0)

    def l1_loss(self, weights: Array) -> Array:
        """The cost weights @ (over + under)."""
        return np.concatenate([np.zeros(self.n_coefficients), weights, weights, [0]])

    def add_sup_loss(self, weights: Array) -> Array:
        """Keep max(weights) * largest above every weighted residual, and return it as a cost."""
        loss = np.zeros(self.n_variables)
        loss[-1] = weights.max()
        residuals = np.array([self.l1_loss(one_moment) for one_moment in np.diag(weights)])
        n_moments = len(weights)
        self.program.add_rows(loss - residuals, np.zeros(n_moments), np.full(n_moments, np.inf))
        return loss

    def cap(self, loss: Array, limit: float) -> None:
        """Require from now on that the loss be at most `limit`."""
        self.program.add_rows(loss[None], np.array([-np.inf]), np.array([limit]))

    def require_exact_fit(self, misfit: Array, least_misfit: float) -> None:
        """Allow no residual from now on, beyond the solver's error."""
        if not self.is_dense:
            self.cap(misfit, least_misfit)
            return

        # Such a cap would leave no interior, whereas equalities are solved in advance.
        slack_variables = np.eye(self.n_variables)[self.n_coefficients :]
        zeros = np.zeros(len(slack_variables))
        self.program.add_rows(slack_variables, zeros, zeros)

    def bounds(self, target: Array, least_loss: float) -> Solution:
        for_upper = self
        if self.is_dense:
            # The inequalities that the lower bound needs would only slow the upper one down.
            for_upper = copy(self)
            for_upper.program = copy(self.program)

        at_lower = self.best_coefficients(target)
        at_upper = for_upper.best_coefficients(-target)
        return Solution(at_lower, at_upper, least_loss)


def vertex_finder(
    shapes: ShapeConstraints, n_coefficients: int, max_coefficient: float
) -> Callable[[Array], Array]:
    """A function from a cost to the theta that minimises it, given the shapes but no moments.

    No coefficient may exceed `max_coefficient` in size, so the minimum always exists.
    """
    no_moments = Moments(np.empty((0, n_coefficients)), np.empty(0), np.empty(0))
    linear = _SlackProgram(no_moments, shapes)
    limit = np.full(n_coefficients, max_coefficient)
    linear.program.add_rows(np.eye(n_coefficients, linear.n_variables), -limit, limit)
    return linear.best_coefficients


def _solve_conic(
    moments: Moments,
    shapes: ShapeConstraints,
    imposed: Array,
    cost: Array | None = None,
    radius: float = 0,
) -> Array:
    """The theta that minimises cost @ theta, with the weighted residuals' norm at most `radius`.

    Without a `cost`, it minimises that norm. The shape constraints start from those `imposed`.
    """
    import cvxpy

    largest_weight = moments.loss_weights.max()
    scale = moments.loss_weights / largest_weight
    theta = cvxpy.Variable(moments.matrix.shape[1])
    norm = cvxpy.norm2(scale[:, None] * moments.matrix @ theta - scale * moments.values)

    while True:
        matrix, lower, upper = shapes.rows(imposed)
        one_sided = np.vstack([matrix, -matrix])
        limits = np.concatenate([upper, -lower])
        finite = np.isfinite(limits)
        constraints = [one_sided[finite] @ theta <= limits[finite]] if finite.any() else []

        if cost is None:
            problem = cvxpy.Problem(cvxpy.Minimize(norm), constraints)
        else:
            constraints.append(norm <= radius / largest_weight)
            problem = cvxpy.Problem(cvxpy.Minimize(cost @ theta), constraints)

        try:
            problem.solve(solver=cvxpy.CLARABEL)
        except cvxpy.SolverError:
            raise SolverError("Clarabel failed. Try loss='l1', or a larger tolerance.") from None
        if problem.status in (cvxpy.UNBOUNDED, cvxpy.UNBOUNDED_INACCURATE):
            raise UnboundedError("The restrictions do not bound the target.")
        if theta.value is None:
            raise EmptySetError("Nothing satisfies all the restrictions.")

        missing = np.setdiff1d(shapes.violated(theta.value), imposed)
        if not missing.size:
            return theta.value
        imposed = np.concatenate([imposed, missing])


def _quadratic_estimate(
    target: Array, moments: Moments, shapes: ShapeConstraints, criterion: Criterion, imposed: Array
) -> Solution:
    fitted = moments.matrix @ _solve_conic(moments, shapes, imposed)
    misfit = np.sum((moments.loss_weights * (fitted - moments.values)) ** 2)
    least_loss = misfit + moments.unexplained

    # A tolerance relative to the unexplained part too would not vanish as the sample grows.
    tolerance = criterion.limit(misfit) - misfit
    resolution = CONIC_PRECISION * misfit + (CONIC_PRECISION * moments.loss_weights.max()) ** 2
    if tolerance > resolution:
        radius = np.sqrt(misfit + tolerance)
        at_lower = _solve_conic(moments, shapes, imposed, target, radius)
        at_upper = _solve_conic(moments, shapes, imposed, -target, radius)
        return Solution(at_lower, at_upper, least_loss)

    # The cone has no interior. But all minimisers share their fitted moments: a linear program.
    attainable = Moments(moments.matrix, fitted, np.ones(len(fitted)))
    solution = set_estimate(target, attainable, shapes, Criterion("l1"))
    return replace(solution, least_loss=least_loss)


def set_estimate(
    target: Array, moments: Moments, shapes: ShapeConstraints, criterion: Criterion
) -> Solution:
    """Both steps, for the target c'theta with c = `target`, of shape (J,).

    Raises:
        EmptySetError: If the shape constraints contradict each other.
        UnboundedError: If a bound is infinite.
    """
    program = _SlackProgram(moments, shapes, is_dense=shapes.has_many_covariates)

    # An exact fit is sought with all moments on one scale, where none can hide below a tolerance.
    misfit = program.l1_loss(np.ones(len(moments.values)))
    least_misfit = program.least(misfit)
    if least_misfit < EXACT_FIT and not criterion.additive:
        program.require_exact_fit(misfit, least_misfit)
        return program.bounds(target, moments.unexplained)

    if criterion.loss == "quadratic":
        imposed = np.append(program.imposed, np.setdiff1d(shapes.initial(), program.imposed))
        return _quadratic_estimate(target, moments, shapes, criterion, imposed)

    if criterion.loss == "l1":
        loss = program.l1_loss(moments.loss_weights)
    else:
        loss = program.add_sup_loss(moments.loss_weights)
    least_loss = program.least(loss)
    program.cap(loss, criterion.limit(least_loss))
    return program.bounds(target, least_loss)
