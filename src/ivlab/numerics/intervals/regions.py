"""Known polyhedra, and least squares within them."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri
from scipy.optimize import nnls

from ivlab.errors import SolverError
from ivlab.numerics.linalg import Array

DAMPING = 1e-3  # on the squared step
ROOM = 1e-7  # added to every limit, so that equalities have an interior

Limits = tuple[Array, Array, Array]  # lower <= rows @ point <= upper, as (rows, lower, upper)


class Region(Protocol):
    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """The s that about minimises |residual + design s| with point + s in the region."""

    def face(self) -> Array:
        """Columns that span the face on which the last step ended."""


def _nonnegative_fit(columns: Array) -> Array:
    """The non-negative combination that is nearest to the last unit vector."""
    goal = np.zeros(len(columns))
    goal[-1] = 1
    try:
        return nnls(columns, goal, maxiter=50 * max(columns.shape))[0]
    except RuntimeError:
        raise SolverError("The confidence interval's least squares did not converge.") from None


class Inequalities:
    """A region given by its limits. `violated` may name more of them, which a point breaks."""

    def __init__(self, limits: Limits, violated: Callable[[Array], Limits] | None = None) -> None:
        self.rows, self.ceiling = np.empty((0, limits[0].shape[1])), np.empty(0)
        self.violated = violated
        self.met = self.binding = np.empty(0, int)  # few rows ever matter, and only those are used
        self._add(*limits)

    def _add(self, rows: Array, lower: Array, upper: Array, point: Array | None = None) -> bool:
        rows, ceiling = np.vstack([rows, -rows]), np.concatenate([upper, -lower])
        size = np.linalg.norm(rows, axis=1)
        kept = np.isfinite(ceiling) & (size > 1e-10)
        if point is not None:
            kept &= rows @ point - ceiling > 100 * ROOM * size * (1 + np.abs(point).max())
        self.rows = np.vstack([self.rows, rows[kept] / size[kept, None]])
        self.ceiling = np.concatenate([self.ceiling, ceiling[kept] / size[kept] + ROOM])
        return bool(kept.any())

    def _meet(self, point: Array) -> bool:
        """Take up some of the rows that the point breaks, if there are any."""
        excess = self.rows @ point - self.ceiling
        excess[self.met] = 0
        broken = np.flatnonzero(excess > ROOM / 100)
        if not broken.size:
            more = self.violated is not None and self._add(*self.violated(point), point)
            return more and self._meet(point)
        # Neighbours on a grid are nearly alike, so the worst and an even spread will do.
        spread = broken[:: len(broken) // (4 * len(point)) + 1]
        self.met = np.union1d(self.met, np.append(spread, excess.argmax()))
        return True

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """A least-distance problem, solved through its dual."""
        damping = np.sqrt(DAMPING) / stride * np.eye(len(point))
        back = dtrtri(np.triu(dgeqrf(np.vstack([design, damping]))[0][: len(point)]))[0]
        free = -back @ (residual @ (design @ back))
        scale, step = max(1.0, float(np.linalg.norm(residual))), free
        for _ in range(500):
            self.binding, room = (
                self.met[:0],
                self.ceiling[self.met] - self.rows[self.met] @ (point + free),
            )
            if (room < 0).any():
                rows = self.rows[self.met] @ back
                columns = np.vstack([rows.T, room / scale]) / -np.sqrt((rows * rows).sum(axis=1))
                multipliers = _nonnegative_fit(columns)
                fitted, self.binding = columns @ multipliers, self.met[multipliers > 0]
                step = free + back @ fitted[:-1] * (scale / max(1 - fitted[-1], 1e-300))
            if not self._meet(point + step):
                return step
        raise SolverError("The confidence interval's restrictions did not settle.")

    def face(self) -> Array:
        if not self.binding.size:
            return np.eye(self.rows.shape[1])
        singular, right = np.linalg.svd(self.rows[self.binding])[1:]
        return right[(singular > 1e-9).sum() :].T


class Box:
    """The region lower <= rows @ point <= upper for invertible rows, as of steps with a range."""

    def __init__(self, limits: Limits) -> None:
        size = np.linalg.norm(inverse := np.linalg.inv(limits[0]), axis=0)
        self.edges, self.rows = inverse / size, limits[0] * size[:, None]
        self.lower, self.upper = limits[1] * size, limits[2] * size
        self.free = self.lower < self.upper

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        """By Newton's method on the dual, whose unknown is the residual that is left."""
        along, damping = design @ self.edges, DAMPING / stride**2
        low, high = self.lower - self.rows @ point, self.upper - self.rows @ point
        left = np.zeros(len(residual))
        for _ in range(100 * len(left)):
            wanted = -left @ along / damping
            moves = wanted.clip(low, high)
            self.free, gap = moves == wanted, residual + along @ moves - left
            if gap @ gap < 1e-8 * max(1.0, float(left @ left)):
                return self.edges @ moves
            loose = along[:, self.free]
            change = np.linalg.solve(np.eye(len(left)) + loose @ loose.T / damping, gap)
            # Along the change, the dual's slope falls faster while a move is within its limits.
            speed = -change @ along / damping
            speed[speed == 0] = 1e-100
            times = np.sort((np.array([low, high]) - wanted) / speed, axis=0).clip(0, 1).ravel()
            order = times.argsort()
            bends = np.outer([damping, -damping], speed**2).ravel()[order]
            lengths, rates = np.r_[0, times[order], 1], change @ change + np.r_[0, bends.cumsum()]
            fallen = np.r_[0, (rates * np.diff(lengths)).cumsum()]
            left += change * np.interp(change @ gap, fallen, lengths)
        raise SolverError("The confidence interval's least squares did not converge.")

    def face(self) -> Array:
        return self.edges[:, self.free]


class Vertices:
    """A bounded region given by `argmin`, a linear program: quicker for few rows and many unknowns.

    A step is Wolfe's nearest point, in the hull of the vertices that have been met so far.
    """

    def __init__(self, argmin: Callable[[Array], Array], member: Array) -> None:
        self.argmin, self.known, self.used = argmin, member[None], member[None]

    def step(self, design: Array, residual: Array, point: Array, stride: float) -> Array:
        images = residual[:, None] + design @ (self.known - point).T
        for _ in range(50 * len(design)):
            shares = _nonnegative_fit(np.vstack([images, np.ones(len(self.known))]))
            shares /= shares.sum()
            nearest, self.used = images @ shares, self.known[shares > 0]
            step, value = shares[shares > 0] @ self.used - point, nearest @ nearest
            if value < 1e-4:
                return step
            vertex = self.argmin(nearest @ design)
            image = residual + design @ (vertex - point)
            if value - nearest @ image < 2e-3 * max(1, value / 10):
                return step
            self.known, images = np.vstack([self.known, vertex]), np.column_stack([images, image])
        return step

    def face(self) -> Array:
        return (self.used[1:] - self.used[0]).T
