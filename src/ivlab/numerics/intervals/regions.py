"""Known polyhedra, and least squares within them.

Each Gauss-Newton step of the conditional test solves

    minimise |residual + design @ step|^2 + damping |step|^2,  with point + step in the region.

The design has shape (r, p), for r moments and p unknowns. The damping, `DAMPING` / stride^2, makes
the solution unique when p > r. There are three solvers, for three descriptions of a region:

    Inequalities   any limits on linear functions of the point
    Box            as many limits as unknowns, which is much quicker when they are many
    Vertices       a bounded region that is known through a linear program; it needs no damping
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri
from scipy.optimize import nnls

from ivlab.errors import SolverError
from ivlab.numerics.linalg import TINY, Array

DAMPING = 1e-3

# For `Inequalities`, whose rows have length 1.
SLACK = 1e-7  # added to every limit, so that equalities have an interior
VIOLATION_TOLERANCE = SLACK / 100  # for a row that is stored already
NEW_ROW_TOLERANCE = 100 * SLACK  # far larger, so that no row is stored twice
ZERO_ROW = 1e-10  # a row that was shorter before scaling is rounding error
FACE_RANK_CUTOFF = 1e-9  # for the singular values of the binding rows
ROWS_PER_UNKNOWN = 4  # at most about so many join the working set at a time
MAX_ROUNDS = 500  # of enlarging the working set

# For `Box`.
NEWTON_TOLERANCE = 1e-8  # on the squared gradient, relative to the squared residual
NO_SPEED = 1e-100  # stands for zero in a denominator

# For `Vertices`. Both are in units of the test statistic.
EXACT_FIT = 1e-4
MIN_VERTEX_GAIN = 2e-3  # more is needed beyond a statistic of 10

NOT_CONVERGED = "The confidence interval's least squares did not converge."

Limits = tuple[Array, Array, Array]  # (rows, lower, upper), for lower <= rows @ point <= upper


class Region(Protocol):
    """A polyhedron that remembers its last step, and whatever speeds up the next.

    Attributes:
        converged: False if the last step stopped at its solver's iteration limit.
    """

    converged: bool

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """The step (p,) that solves the module's problem, to within the solver's tolerance."""

    def face(self) -> Array:
        """Shape (p, directions): columns that span the face on which the last step ended."""


def _nonnegative_fit(columns: Array) -> Array:
    """The u >= 0 for which `columns @ u` is nearest to (0, ..., 0, 1)."""
    goal = np.zeros(len(columns))
    goal[-1] = 1
    try:
        return nnls(columns, goal, maxiter=50 * max(columns.shape))[0]
    except RuntimeError:
        raise SolverError(NOT_CONVERGED) from None


class Inequalities:
    """A region given by limits, of which few ever bind.

    A step is solved under a working set of the limits, which grows until none is broken.

    Args:
        limits: Those that are known from the start. Infinite ones are ignored.
        violated: For a region with too many limits to list: gives some that a point may break.

    Attributes:
        rows: With `ceilings`, the limits so far as rows @ point <= ceilings. Rows have length 1.
        working: The positions of the rows in the working set.
        binding: The positions of those with positive multipliers in the last step.
    """

    converged = True  # a step that does not converge raises an error

    def __init__(self, limits: Limits, violated: Callable[[Array], Limits] | None = None) -> None:
        n_unknowns = limits[0].shape[1]
        self.violated = violated
        self.rows = np.empty((0, n_unknowns))
        self.ceilings = np.empty(0)
        self.working = np.empty(0, int)
        self.binding = np.empty(0, int)
        self._store(limits)

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """Reduce the problem to finding the shortest vector that satisfies the limits.

        Let R'R = design'design + damping I. With step = free_step + R^-1 v, where the free step
        ignores the limits, the objective is |v|^2 plus a constant.
        """
        n_unknowns = len(point)
        damping_rows = np.sqrt(DAMPING) / stride * np.eye(n_unknowns)
        packed_qr = dgeqrf(np.vstack([design, damping_rows]))[0]
        r_inverse = dtrtri(np.triu(packed_qr[:n_unknowns]))[0]
        free_step = -r_inverse @ (residual @ (design @ r_inverse))
        scale = max(1.0, float(np.linalg.norm(residual)))  # brings |v| near to 1

        step = free_step
        for _ in range(MAX_ROUNDS):
            self.binding = np.empty(0, int)
            working_rows = self.rows[self.working]
            room = self.ceilings[self.working] - working_rows @ (point + free_step)
            if (room < 0).any():
                # Lawson and Hanson's least-distance programming. To minimise |v| subject to
                # G v <= h, fit (0, ..., 0, 1) by the columns of -[G h]' with weights u >= 0. If f
                # is the fit, then v = f[:-1] / (1 - f[-1]), and the limits with u > 0 bind.
                rows = working_rows @ r_inverse
                row_norms = np.sqrt((rows * rows).sum(axis=1))
                columns = np.vstack([rows.T, room / scale]) / -row_norms
                multipliers = _nonnegative_fit(columns)
                fit = columns @ multipliers
                self.binding = self.working[multipliers > 0]
                step = free_step + r_inverse @ fit[:-1] * (scale / max(1 - fit[-1], TINY))

            if not self._enlarge_working_set(point + step):
                return step
        raise SolverError("The confidence interval's restrictions did not settle.")

    def face(self) -> Array:
        """An orthonormal basis for the null space of the binding rows."""
        if not self.binding.size:
            return np.eye(self.rows.shape[1])
        _, singular_values, right = np.linalg.svd(self.rows[self.binding])
        rank = np.count_nonzero(singular_values > FACE_RANK_CUTOFF)
        return right[rank:].T

    def _store(self, limits: Limits, broken_by: Array | None = None) -> bool:
        """Store the finite limits, or just those that a point breaks. Say if there were any."""
        rows, lower, upper = limits
        rows = np.vstack([rows, -rows])
        ceilings = np.concatenate([upper, -lower])
        norms = np.linalg.norm(rows, axis=1)

        kept = np.isfinite(ceilings) & (norms > ZERO_ROW)
        if broken_by is not None:
            tolerance = NEW_ROW_TOLERANCE * norms * (1 + np.abs(broken_by).max())
            kept &= rows @ broken_by - ceilings > tolerance

        self.rows = np.vstack([self.rows, rows[kept] / norms[kept, None]])
        self.ceilings = np.concatenate([self.ceilings, ceilings[kept] / norms[kept] + SLACK])
        return bool(kept.any())

    def _enlarge_working_set(self, point: Array) -> bool:
        """Add some of the rows that the point breaks. Say if there were any."""
        excess = self.rows @ point - self.ceilings
        excess[self.working] = 0
        broken = np.flatnonzero(excess > VIOLATION_TOLERANCE)
        if not broken.size:
            if self.violated is None or not self._store(self.violated(point), broken_by=point):
                return False
            return self._enlarge_working_set(point)

        # Neighbours on a grid are nearly alike, so the worst and an even selection will do.
        spacing = len(broken) // (ROWS_PER_UNKNOWN * len(point)) + 1
        self.working = np.union1d(self.working, np.append(broken[::spacing], excess.argmax()))
        return True


class Box:
    """The region lower <= rows @ point <= upper for invertible rows, as of steps with a range.

    It is a box in the coordinates rows @ point, and it is in those that the step is damped.

    Attributes:
        edges: Shape (p, p). Its columns, of length 1, are the directions of the box's edges.
        rows: The inverse of `edges`. `lower` and `upper` are scaled to match.
        free: Shape (p,): which coordinates the last step left within their limits.
    """

    converged = True  # a step that does not converge raises an error

    def __init__(self, limits: Limits) -> None:
        rows, lower, upper = limits
        inverse = np.linalg.inv(rows)
        lengths = np.linalg.norm(inverse, axis=0)
        self.edges = inverse / lengths
        self.rows = rows * lengths[:, None]
        self.lower = lower * lengths
        self.upper = upper * lengths
        self.free = self.lower < self.upper

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """Use Newton's method on the dual problem, which has only r unknowns.

        They are the residual e that the step leaves. With A = design @ edges, the best moves along
        the edges given e are m(e) = -A'e / damping, clipped to the box. The dual is concave, and
        its gradient is residual + A m(e) - e.
        """
        edge_design = design @ self.edges
        damping = DAMPING / stride**2
        position = self.rows @ point
        min_moves = self.lower - position
        max_moves = self.upper - position

        n_moments = len(residual)
        dual = np.zeros(n_moments)
        for _ in range(100 * n_moments):
            unclipped = -dual @ edge_design / damping
            moves = unclipped.clip(min_moves, max_moves)
            self.free = moves == unclipped
            gradient = residual + edge_design @ moves - dual
            if gradient @ gradient < NEWTON_TOLERANCE * max(1.0, float(dual @ dual)):
                return self.edges @ moves

            free_design = edge_design[:, self.free]
            curvature = np.eye(n_moments) + free_design @ free_design.T / damping
            direction = np.linalg.solve(curvature, gradient)

            speeds = -direction @ edge_design / damping
            room = np.array([min_moves, max_moves]) - unclipped
            dual += direction * _exact_line_search(direction, gradient, speeds, room, damping)
        raise SolverError(NOT_CONVERGED)

    def face(self) -> Array:
        """The edges along which the last step was not stopped."""
        return self.edges[:, self.free]


def _exact_line_search(
    direction: Array, gradient: Array, speeds: Array, room: Array, damping: float
) -> float:
    """The t in [0, 1] that maximises a box's dual at e + t * direction.

    The dual's slope in t starts at direction'gradient, and is piecewise linear. It falls at the
    rate |direction|^2, plus damping * speed^2 for each move that is within its limits at that t.

    Args:
        direction: Shape (r,).
        gradient: Shape (r,), at t = 0.
        speeds: Shape (p,): the change in each unclipped move per unit of t.
        room: Shape (2, p): the lower and upper limits, less the unclipped moves at t = 0.
        damping: The weight on the squared moves.
    """
    speeds = np.where(speeds == 0, NO_SPEED, speeds)
    # When each move comes within its limits, and then when each leaves them.
    times = np.sort(room / speeds, axis=0).clip(0, 1).ravel()
    rate_changes = np.outer([damping, -damping], speeds**2).ravel()
    order = times.argsort()

    kinks = np.r_[0, times[order], 1]
    rates = direction @ direction + np.r_[0, rate_changes[order].cumsum()]
    fall_at_kinks = np.r_[0, (rates * np.diff(kinks)).cumsum()]
    return np.interp(direction @ gradient, fall_at_kinks, kinks)


class Vertices:
    """A bounded region known through a linear program: quicker for few moments and many unknowns.

    Args:
        argmin: Gives a vertex that minimises cost @ point, for a cost of shape (p,).
        member: Any point of the region.

    Attributes:
        known: A row for `member`, and for each vertex that has been visited.
        used: Those of which the last step's end is a mixture.
        converged: False if the last step stopped at the iteration limit.
    """

    def __init__(self, argmin: Callable[[Array], Array], member: Array) -> None:
        self.argmin = argmin
        self.known = member[None]
        self.used = member[None]
        self.converged = True

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """Use Wolfe's method for the point of a polytope that is nearest to the origin.

        A vertex's *image* is the residual that a step to it would leave. Find the shortest mixture
        of the known images, add the vertex that improves on it most steeply, and repeat.
        """
        self.converged = True
        images = residual[:, None] + design @ (self.known - point).T
        for _ in range(50 * len(design)):
            shares = _nonnegative_fit(np.vstack([images, np.ones(len(self.known))]))
            shares /= shares.sum()
            self.used = self.known[shares > 0]
            step = shares[shares > 0] @ self.used - point

            nearest = images @ shares
            squared_distance = nearest @ nearest
            if squared_distance < EXACT_FIT:
                return step

            vertex = self.argmin(nearest @ design)
            image = residual + design @ (vertex - point)
            duality_gap = squared_distance - nearest @ image
            if duality_gap < MIN_VERTEX_GAIN * max(1, squared_distance / 10):
                return step

            self.known = np.vstack([self.known, vertex])
            images = np.column_stack([images, image])

        self.converged = False
        return step

    def face(self) -> Array:
        """The differences between the vertices that the last step mixed."""
        return (self.used[1:] - self.used[0]).T
