"""The linear system of (2.9), in a form that ties do not break. The notation is the package's.

The first-order conditions are

    (Omega E + penalty I) delta + Omega L a = Omega y,    L'delta = 0.

The paper multiplies through by the inverse of Omega, which ties in z make singular. We write
delta = F u instead. With P the projection off the span of F'L, the conditions become

    (P F'EF P + penalty I) u = P F'y,    a = the regression of F'(y - E delta) on F'L.

The first is symmetric, and Lanczos's method solves it for all penalties at once. A step takes one
product each with F, E and F', which for a single instrument costs O(n).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivlab.errors import SolverError
from ivlab.methods.spline.core import compiled
from ivlab.methods.spline.core.compiled import KernelFactor
from ivlab.numerics.linalg import Array

# The limits on Lanczos steps, tried in turn. Thirty are usual, and untouched rows take no memory.
LANCZOS_STEP_LIMITS = (48, 150, 600)
# A smaller singular value of F'L, relative to the largest, is taken for rounding error.
RANK_TOLERANCE = 1e-10
# Derivative d of |t|^3 / 12 is this times sign(t) t^(3 - d). From the fourth on, it is zero.
CUBIC_SCALES = (1 / 12, 1 / 4, 1 / 2, 1 / 2, 0)


@dataclass(frozen=True)
class Kernel:
    """Omega_ij = w_i w_j height exp(-rate |z_i - z_j|) / sum(w)^power, for row weights w.

    With several instruments the distance is the 1-norm, which makes a product of kernels. The
    defaults are the conventions that reproduce the paper's Table 1.
    """

    rate: float = 4.0
    height: float = 2.0
    power: int = 1

    def scale(self, row_weights: Array) -> float:
        """The constant in F: sqrt(height / sum(w)^power)."""
        return np.sqrt(self.height / row_weights.sum() ** self.power)

    def factor(self, z: Array, row_weights: Array) -> KernelFactor:
        """F, for z of shape (n, instruments). A single instrument must be sorted."""
        if z.shape[1] > 1:
            return dense_factor(self._cholesky(z, row_weights), row_weights)

        decay = np.zeros(len(z))
        decay[1:] = np.exp(self.rate * (z[:-1, 0] - z[1:, 0]))
        innovation = self.scale(row_weights) * np.sqrt(1 - decay**2)
        return KernelFactor(decay, innovation, row_weights, np.empty((0, 0)))

    def _cholesky(self, z: Array, row_weights: Array) -> Array:
        """F', of shape (rank, n), by pivoted Cholesky: the plain kind fails on ties."""
        from scipy.linalg.lapack import dpstrf
        from scipy.spatial.distance import cdist

        # In place, since a matrix of n by n is most of the memory.
        kernel = cdist(self.rate * z, self.rate * z, "cityblock")
        np.exp(np.negative(kernel, out=kernel), out=kernel)
        triangle, pivots, rank, _ = dpstrf(kernel.T, overwrite_a=True)

        scale = self.scale(row_weights)
        transposed = np.empty((rank, len(z)))
        for row in range(rank):
            triangle[row, :row] = 0
            transposed[row, pivots - 1] = scale * triangle[row]  # LAPACK counts from 1
        return transposed * row_weights


def laplace_kernel(n_instruments: int = 1) -> Kernel:
    """The text's Omega (Section 6.1): a product of Laplace densities of variance 1, over n^2."""
    return Kernel(rate=np.sqrt(2), height=(1 / np.sqrt(2)) ** n_instruments, power=2)


def dense_factor(transposed: Array, row_weights: Array) -> KernelFactor:
    """The factor whose F' is given, with shape (r, n)."""
    return KernelFactor(np.empty(0), np.empty(0), row_weights, transposed)


class LinearSpan(NamedTuple):
    """The span of F'L.

    Attributes:
        basis: Shape (rank, r), with orthonormal rows.
        to_linear_coef: Shape (rank, p). The vector c @ basis is F'L a, for a = c @ to_linear_coef.
    """

    basis: Array
    to_linear_coef: Array


class PenaltyPath(NamedTuple):
    """The fits at many penalties, as combinations of the rows of three small bases.

    Attributes:
        deltas: Shape (steps, n). At penalty k, delta is coordinates[:, k] @ deltas.
        cubics: Shape (steps, further points). It gives the fit's cubic part there likewise.
        linear_coefs: Shape (steps, p). It gives a likewise.
        coordinates: Shape (steps, penalties). The first row is all ones.
    """

    deltas: Array
    cubics: Array
    linear_coefs: Array
    coordinates: Array


@dataclass(frozen=True)
class Spline:
    """The natural cubic spline h(t) = a_0 + a_1 t + sum_i delta_i |t - x_i|^3 / 12, of (2.7).

    Attributes:
        knots: x[order], which is sorted.
        order: The permutation that sorts x.
        delta: Shape (n,), in the order of x.
        linear_coef: a: the intercept, the slope, and then the controls' coefficients.
    """

    knots: Array
    order: Array
    delta: Array
    linear_coef: Array

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        """h or a derivative of it, at points in any order."""
        cubic_part = np.zeros(len(at))
        if derivative <= 3:
            ascending = at.argsort()
            compiled.cubic_sums(
                self.knots, self.order, self.delta, at[ascending], derivative, cubic_part
            )
            cubic_part[ascending] = cubic_part.copy()

        if derivative == 0:
            return cubic_part + self.linear_coef[0] + self.linear_coef[1] * at
        if derivative == 1:
            return cubic_part + self.linear_coef[1]
        return cubic_part


@dataclass(frozen=True)
class SplineSystem:
    """All of the system that does not depend on y or the penalty.

    Attributes:
        x: Shape (n,).
        z: Shape (n, instruments). If there is one, and no `features`, the rows are sorted by it.
        controls: Shape (n, p - 2), the columns of L after 1 and x.
        kernel: What makes Omega from z.
        given_weights: Shape (n,), or None if every row counts once.
        features: Shape (r, n). If given, this is F', and stands in for the kernel.
        weight_share: These rows' share of the weight that the features were scaled for. Omega is
            too small by that share to the kernel's power, so the penalty is shrunk alike.
    """

    x: Array
    z: Array
    controls: Array
    kernel: Kernel
    given_weights: Array | None = None
    features: Array | None = None
    weight_share: float = 1.0

    def subset(self, rows: Array) -> "SplineSystem":
        """The system of some rows alone, given by their positions in increasing order."""
        row_weights = self.row_weights[rows]
        features = None
        weight_share = 1.0
        if self.features is not None:
            features = self.features.take(rows, axis=1)
            weight_share = row_weights.sum() / self.row_weights.sum()
        return SplineSystem(
            x=self.x[rows],
            z=self.z[rows],
            controls=self.controls[rows],
            kernel=self.kernel,
            given_weights=row_weights,
            features=features,
            weight_share=weight_share,
        )

    @cached_property
    def row_weights(self) -> Array:
        return np.ones(len(self.x)) if self.given_weights is None else self.given_weights

    @cached_property
    def factor(self) -> KernelFactor:
        if self.features is None:
            return self.kernel.factor(self.z, self.row_weights)
        return dense_factor(self.features, self.row_weights)

    @cached_property
    def order(self) -> Array:
        return np.argsort(self.x)

    @cached_property
    def knots(self) -> Array:
        return self.x[self.order]

    @cached_property
    def linear_terms(self) -> Array:
        """L', of shape (p, n)."""
        terms = np.ones((2 + self.controls.shape[1], len(self.x)))
        terms[1] = self.x
        terms[2:] = self.controls.T
        return terms

    @cached_property
    def span(self) -> LinearSpan:
        """The span of F'L. Its rank is below p if the instruments do not identify a."""
        dimension = len(self.factor.decay) or len(self.factor.dense)
        mapped = np.empty((len(self.linear_terms), dimension))
        for term, out in zip(self.linear_terms, mapped, strict=True):
            compiled.apply_transpose(self.factor, term, out)

        norms = np.sqrt(np.vecdot(mapped, mapped))
        norms[norms == 0] = 1  # a fold can miss a rare category
        left, singular_values, right = np.linalg.svd(mapped.T / norms, full_matrices=False)
        kept = singular_values > RANK_TOLERANCE * singular_values[0]
        basis = np.ascontiguousarray(left.T[kept])
        return LinearSpan(basis, right[kept] / singular_values[kept, None] / norms)

    def path(
        self, y: Array, penalties: Array, merged: tuple[Array, Array] | None = None
    ) -> PenaltyPath:
        """Solve the system at every penalty.

        Args:
            y: Shape (n,).
            penalties: Positive, and best in increasing order.
            merged: To have the fits at further points too, append those to x, and give the sorted
                values and the permutation that sorts them.
        """
        knots, order = merged or (self.knots, self.order)
        penalties = penalties * self.weight_share**self.kernel.power
        min_penalty = penalties[penalties.argmin()]  # quicker than min() on a short array
        n_fixed, dimension = self.span.basis.shape

        for max_steps in LANCZOS_STEP_LIMITS:
            basis = np.empty((n_fixed + max_steps, dimension))
            basis[:n_fixed] = self.span.basis
            images = np.empty((max_steps, len(knots)))
            overlaps = np.zeros((max_steps, n_fixed + max_steps))
            steps = compiled.lanczos(
                self.factor, knots, order, y, min_penalty, n_fixed, basis, images, overlaps
            )
            if steps:
                break
        else:
            raise SolverError(f"The spline did not converge at penalty {min_penalty:g}. Raise it.")

        coordinates = np.zeros((steps, len(penalties)))
        scratch = np.empty((steps, len(penalties)))
        compiled.solve_shifted(overlaps, n_fixed, penalties, coordinates, scratch)

        # On the span, the overlaps are those of F'y and of each -F'EF u: so of F'(y - E delta).
        linear_coefs = overlaps[:steps, :n_fixed].dot(self.span.to_linear_coef)
        deltas = images[:steps, : len(y)]
        cubics = images[:steps, len(y) :]
        return PenaltyPath(deltas, cubics, linear_coefs, coordinates)

    def fit(self, y: Array, penalty: float) -> Spline:
        """The estimate at one penalty."""
        path = self.path(y, np.array([penalty]))
        coordinates = path.coordinates[:, 0]
        delta = coordinates.dot(path.deltas)
        return Spline(self.knots, self.order, delta, coordinates.dot(path.linear_coefs))

    def linear_weights(self, at: Array, penalty: float, derivative: int = 0) -> Array:
        """Shape (points, n): the matrix that maps y to the fit, or a derivative of it, at `at`."""
        gaps = at[:, None] - self.x
        scale = CUBIC_SCALES[min(derivative, 4)]
        on_cubics = gaps ** max(3 - derivative, 0) * np.where(gaps < 0, -scale, scale)

        on_line = np.zeros((len(at), 2))
        if derivative == 0:
            on_line[:, 0] = 1
            on_line[:, 1] = at
        elif derivative == 1:
            on_line[:, 1] = 1
        return self._functional_weights(on_line, on_cubics, penalty)

    def weights_of_sum(self, multipliers: Array, penalty: float) -> Array:
        """Shape (n,): the row that maps y to sum_i multipliers_i h(x_i)."""
        on_line = np.array([[multipliers.sum(), multipliers @ self.x]])
        on_cubics = self._times_cubic(multipliers)[None]
        return self._functional_weights(on_line, on_cubics, penalty)[0]

    def _times_cubic(self, vector: Array) -> Array:
        """E v."""
        out = np.empty(len(vector))
        compiled.apply_cubic(self.knots, self.order, vector, out)
        return out

    @cached_property
    def _line_weights(self) -> tuple[Array, Array]:
        """A and AE, each of shape (2, n), where (a_0, a_1) = A (y - E delta)."""
        line_weights = np.empty((2, len(self.x)))
        vectors = self.span.to_linear_coef[:, :2].T @ self.span.basis
        for vector, out in zip(vectors, line_weights, strict=True):
            compiled.apply_factor(self.factor, vector, out)
        return line_weights, np.array([self._times_cubic(row) for row in line_weights])

    def _functional_weights(self, on_line: Array, on_cubics: Array, penalty: float) -> Array:
        """The rows that map y to m functionals of the fit, each l'(a_0, a_1) + c'delta.

        By `_line_weights`, such a functional is l'A y + (c' - l'AE) delta. And delta = S y for a
        symmetric S, so (c' - l'AE) S is the delta that is fitted to the outcome c - EA'l.

        Args:
            on_line: Shape (m, 2), a row l' for each functional.
            on_cubics: Shape (m, n), a row c' for each. It is overwritten, to save memory.
            penalty: That of the fit.
        """
        line_weights, line_weights_times_cubic = self._line_weights
        penalties = np.array([penalty])

        rows = on_cubics
        rows -= on_line @ line_weights_times_cubic
        for row in rows:
            path = self.path(row, penalties)
            path.coordinates[:, 0].dot(path.deltas, out=row)
        rows += on_line @ line_weights
        return rows
