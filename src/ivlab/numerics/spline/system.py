"""The linear system of (2.9), in a form that ties do not break.

With L = [1, x, controls], it is (Omega E + penalty I) delta + Omega L a = Omega y and L'delta = 0.
Omega is never inverted: delta = F u, and u solves a symmetric system off the span of F'L.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.errors import SolverError
from ivlab.numerics.linalg import Array
from ivlab.numerics.spline import compiled


@dataclass(frozen=True)
class Kernel:
    """Omega = height * exp(-rate * |z_i - z_j|) / rows^power, with the 1-norm for several z."""

    rate: float = 4.0
    height: float = 2.0
    power: int = 1

    def factor(self, z: Array) -> compiled.Factor:
        """For z with a column per instrument; a single one must be sorted."""
        scale = np.sqrt(self.height / len(z) ** self.power)
        if z.shape[1] == 1:
            decay = np.zeros(len(z))
            decay[1:] = np.exp(self.rate * (z[:-1, 0] - z[1:, 0]))
            return decay, scale * np.sqrt(1 - decay**2), np.empty((0, 0))
        from scipy.linalg.lapack import dpstrf
        from scipy.spatial.distance import cdist

        omega = cdist(self.rate * z, self.rate * z, "cityblock")
        np.exp(np.negative(omega, out=omega), out=omega)
        root, pivots, rank, _ = dpstrf(omega.T, overwrite_a=True)  # plain Cholesky fails on ties
        dense = np.empty((rank, len(z)))
        for row in range(rank):
            root[row, :row] = 0
            dense[row, pivots - 1] = scale * root[row]
        return np.empty(0), np.empty(0), dense


@dataclass(frozen=True)
class Path:
    """Fits for many penalties: delta = deltas' coordinates, and a = lines' coordinates."""

    deltas: Array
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
        out = np.zeros((len(at), 1))
        if derivative <= 3:
            slots = np.argsort(at)
            compiled.cubic_sums(
                self.knots, self.order, self.delta[None], at[slots], slots, derivative, out
            )
        if derivative == 0:
            return out[:, 0] + self.line[0] + self.line[1] * at
        return out[:, 0] + self.line[1] * (derivative == 1)


@dataclass(frozen=True)
class System:
    """All that does not depend on y or the penalty. Rows are sorted by a single instrument."""

    x: Array
    z: Array
    controls: Array
    kernel: Kernel

    def subset(self, rows: Array) -> "System":
        return System(self.x[rows], self.z[rows], self.controls[rows], self.kernel)

    @cached_property
    def factor(self) -> compiled.Factor:
        return self.kernel.factor(self.z)

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.x)

    @cached_property
    def knots(self) -> Array:
        return self.x[self.order]

    @cached_property
    def linear(self) -> Array:
        """L', with a row per term."""
        return np.vstack([np.ones_like(self.x), self.x, np.ascontiguousarray(self.controls.T)])

    @cached_property
    def span(self) -> tuple[Array, Array]:
        """Orthonormal rows that span F'L, and the map from coordinates on them to a."""
        mapped = np.array([compiled.apply_transpose(self.factor, term) for term in self.linear])
        norms = np.sqrt(np.vecdot(mapped, mapped))
        norms[norms == 0] = 1  # a fold can miss a rare category
        left, values, right = np.linalg.svd(mapped.T / norms, full_matrices=False)
        kept = values > 1e-10 * values[0]
        return np.ascontiguousarray(left.T[kept]), right[kept] / values[kept, None] / norms

    def _solve(self, start: Array, penalties: Array) -> Path:
        span, to_line = self.span
        deltas, spread, coordinates, converged = compiled.lanczos(
            self.factor, self.knots, self.order, span, start, penalties
        )
        if not converged:
            raise SolverError(
                f"The spline did not converge at penalty {penalties.min():g}. Raise it."
            )
        return Path(deltas, spread @ to_line, coordinates)

    def path(self, y: Array, penalties: Array) -> Path:
        return self._solve(compiled.apply_transpose(self.factor, y), penalties)

    def fit(self, y: Array, penalty: float) -> Spline:
        path = self.path(y, np.array([penalty]))
        at_penalty = path.coordinates[:, 0]
        return Spline(self.knots, self.order, at_penalty @ path.deltas, at_penalty @ path.lines)

    def weights(self, at: Array, penalty: float, derivative: int = 0) -> Array:
        """The rows that map y to the fit at `at`. The system is symmetric: one solve for each."""
        span, to_line = self.span
        gaps = at[:, None] - self.x
        scale = (1 / 12, 1 / 4, 1 / 2, 1 / 2, 0)[min(derivative, 4)]
        cubics = scale * gaps ** max(3 - derivative, 0) * np.where(gaps < 0, -1, 1)
        for point, row in zip(at, cubics, strict=True):
            terms = [(1, point), (0, 1), (0, 0)][min(derivative, 2)]
            direct = compiled.apply_factor(self.factor, to_line[:, :2] @ terms @ span)
            rest = row - compiled.apply_cubic(self.knots, self.order, direct)
            row[:] = direct + self.fit(rest, penalty).delta
        return cubics
