"""The linear system of (2.9), in a form that ties do not break.

With L = [1, x, controls], it is (Omega E + penalty I) delta + Omega L a = Omega y and L'delta = 0.
Omega is never inverted: delta = F u, and u solves a symmetric system off the span of F'L.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivlab.errors import SolverError
from ivlab.methods.spline.core import compiled
from ivlab.numerics.linalg import Array

ROOMS = (48, 150, 600)  # for Lanczos steps. Thirty are usual, and untouched rows take no memory.


@dataclass(frozen=True)
class Kernel:
    """Omega = height * exp(-rate * |z_i - z_j|) / rows^power, with the 1-norm for several z."""

    rate: float = 4.0
    height: float = 2.0
    power: int = 1

    def scale(self, mass: Array) -> float:
        return np.sqrt(self.height / mass.sum() ** self.power)

    def factor(self, z: Array, mass: Array) -> compiled.Factor:
        """For z with a column per instrument; a single one must be sorted."""
        scale = self.scale(mass)
        if z.shape[1] == 1:
            decay = np.zeros(len(z))
            decay[1:] = np.exp(self.rate * (z[:-1, 0] - z[1:, 0]))
            return decay, scale * np.sqrt(1 - decay**2), mass, np.empty((0, 0))
        from scipy.linalg.lapack import dpstrf
        from scipy.spatial.distance import cdist

        omega = cdist(self.rate * z, self.rate * z, "cityblock")
        np.exp(np.negative(omega, out=omega), out=omega)
        root, pivots, rank, _ = dpstrf(omega.T, overwrite_a=True)  # plain Cholesky fails on ties
        dense = np.empty((rank, len(z)))
        for row in range(rank):
            root[row, :row] = 0
            dense[row, pivots - 1] = scale * root[row]
        return np.empty(0), np.empty(0), mass, dense * mass


class Path(NamedTuple):
    """Fits for many penalties: delta = deltas' coordinates, and a = lines' coordinates.

    The cubic part of the fits at any further points is likewise cubics' coordinates.
    """

    deltas: Array
    cubics: Array
    lines: Array
    coordinates: Array


@dataclass(frozen=True)
class Spline:
    """(2.7). `line` is the intercept, the slope, and then the controls' coefficients."""

    knots: Array
    order: Array
    delta: Array
    line: Array

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        out = np.zeros(len(at))
        if derivative <= 3:
            slots = at.argsort()
            compiled.cubic_sums(self.knots, self.order, self.delta, at[slots], derivative, out)
            out[slots] = out.copy()
        if derivative == 0:
            return out + self.line[0] + self.line[1] * at
        return out + self.line[1] * (derivative == 1)


@dataclass(frozen=True)
class System:
    """All that does not depend on y or the penalty. Rows are sorted by a single instrument.

    `features`, with a row each, stand in for the kernel: Omega is then their cross-product.
    """

    x: Array
    z: Array
    controls: Array
    kernel: Kernel
    mass: Array | None = None
    features: Array | None = None
    share: float = 1.0  # of the weight that the features were scaled for

    def subset(self, rows: Array) -> "System":
        features = None if self.features is None else self.features.take(rows, axis=1)
        parts = self.x[rows], self.z[rows], self.controls[rows]
        share = 1.0 if features is None else self.row_weights[rows].sum() / self.row_weights.sum()
        return System(*parts, self.kernel, self.row_weights[rows], features, share)

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(len(self.x)) if self.mass is None else self.mass

    @cached_property
    def factor(self) -> compiled.Factor:
        if self.features is None:
            return self.kernel.factor(self.z, self.row_weights)
        return np.empty(0), np.empty(0), self.row_weights, self.features

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.x)

    @cached_property
    def knots(self) -> Array:
        return self.x[self.order]

    @cached_property
    def linear(self) -> Array:
        """L', with a row per term."""
        terms = np.ones((2 + self.controls.shape[1], len(self.x)))
        terms[1], terms[2:] = self.x, self.controls.T
        return terms

    @cached_property
    def span(self) -> tuple[Array, Array]:
        """Orthonormal rows that span F'L, and the map from coordinates on them to a."""
        mapped = np.empty((len(self.linear), len(self.factor[0]) or len(self.factor[-1])))
        for term, out in zip(self.linear, mapped, strict=True):
            compiled.apply_transpose(self.factor, term, out)
        norms = np.sqrt(np.vecdot(mapped, mapped))
        norms[norms == 0] = 1  # a fold can miss a rare category
        left, values, right = np.linalg.svd(mapped.T / norms, full_matrices=False)
        kept = values > 1e-10 * values[0]
        return np.ascontiguousarray(left.T[kept]), right[kept] / values[kept, None] / norms

    def path(self, y: Array, penalties: Array, merged: tuple[Array, Array] | None = None) -> Path:
        """Solves (P F'EF P + penalty) u = P F'y, where P projects out the span.

        `merged` is the `knots` and `order` of x followed by further points to evaluate at.
        """
        knots, order = merged or (self.knots, self.order)
        (span, to_line), penalties = self.span, penalties * self.share
        (fixed, size), smallest = span.shape, penalties[penalties.argmin()]
        for room in ROOMS:
            basis, images = np.empty((fixed + room, size)), np.empty((room, len(knots)))
            basis[:fixed], overlaps = span, np.zeros((room, fixed + room))
            problem = self.factor, knots, order, y, smallest
            if steps := compiled.lanczos(*problem, fixed, basis, images, overlaps):
                break
        else:
            raise SolverError(f"The spline did not converge at penalty {smallest:g}. Raise it.")
        coordinates, pivots = np.zeros((steps, len(penalties))), np.empty((steps, len(penalties)))
        compiled.solve_shifted(overlaps, fixed, penalties, coordinates, pivots)
        lines = overlaps[:steps, :fixed].dot(to_line)
        return Path(images[:steps, : len(y)], images[:steps, len(y) :], lines, coordinates)

    def fit(self, y: Array, penalty: float) -> Spline:
        path = self.path(y, np.array([penalty]))
        at_penalty = path.coordinates[:, 0]
        return Spline(
            self.knots, self.order, at_penalty.dot(path.deltas), at_penalty.dot(path.lines)
        )

    def weights(self, at: Array, penalty: float, derivative: int = 0) -> Array:
        """The rows that map y to the fit at `at`. The system is symmetric: one solve for each."""
        gaps = at[:, None] - self.x
        scale = (1 / 12, 1 / 4, 1 / 2, 1 / 2, 0)[min(derivative, 4)]
        cubics = gaps ** max(3 - derivative, 0) * np.where(gaps < 0, -scale, scale)
        lines = np.zeros((len(at), 2))
        if derivative < 2:
            lines[:, 0], lines[:, 1] = 1 - derivative, 1 if derivative else at
        return self._representers(lines, cubics, penalty)

    def weights_of_sum(self, shares: Array, penalty: float) -> Array:
        """The row that maps y to the sum of shares * h(x)."""
        line = np.array([[shares.sum(), shares @ self.x]])
        return self._representers(line, self._cubic(shares)[None], penalty)[0]

    def _cubic(self, vector: Array) -> Array:
        out = np.empty(len(vector))
        compiled.apply_cubic(self.knots, self.order, vector, out)
        return out

    @cached_property
    def _direct(self) -> tuple[Array, Array]:
        """The rows that map y to the intercept and slope at an infinite penalty, and E of them."""
        (span, to_line), rows = self.span, np.empty((2, len(self.x)))
        for vector, out in zip(to_line[:, :2].T @ span, rows, strict=True):
            compiled.apply_factor(self.factor, vector, out)
        return rows, np.array([self._cubic(row) for row in rows])

    def _representers(self, lines: Array, cubics: Array, penalty: float) -> Array:
        """For the functionals with these values on [1, x] and on the cubics, overwritten."""
        (rows, their_cubics), penalties = self._direct, np.array([penalty])
        cubics -= lines @ their_cubics
        for row in cubics:
            path = self.path(row, penalties)
            path.coordinates[:, 0].dot(path.deltas, out=row)
        cubics += lines @ rows
        return cubics
