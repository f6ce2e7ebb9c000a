"""Bases for functions of one variable, and their sums and products.

Each basis has `size` functions. Calling it at m points gives the dense design matrix, of shape
(m, size), and `sparse` gives the same in CSR format. `within` writes a basis in terms of a finer
one, so that cross products need computing for the finest alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ivlab.numerics.linalg import Array

BLOCK_POINTS = 8192  # evaluated at a time, so that the recursion stays in the processor's cache
EVEN_TOLERANCE = 1e-6  # segments whose lengths differ by a smaller share are evenly spaced


@dataclass(frozen=True)
class SplineBasis:
    """Clamped B-splines. Beyond the ends, the outermost polynomial pieces go on.

    On segment s, between breakpoints s and s + 1, only the splines s to s + degree are nonzero.

    Attributes:
        breakpoints: Increasing, and including both ends.
        degree: Of the polynomial pieces.
    """

    breakpoints: Array
    degree: int = 3

    @classmethod
    def even(cls, values: Array, size: int, degree: int = 3) -> "SplineBasis":
        """`size` functions, with breakpoints evenly spaced over the range of `values`."""
        return cls(np.linspace(values.min(), values.max(), size - degree + 1), degree)

    @property
    def size(self) -> int:
        """The number of functions: the segments plus the degree."""
        return len(self.breakpoints) + self.degree - 1

    @cached_property
    def knots(self) -> Array:
        """The breakpoints, with each end repeated `degree` more times."""
        return np.pad(self.breakpoints, self.degree, mode="edge")

    @property
    def nodes(self) -> Array:
        """Greville's points, one per function, each the mean of that function's inner knots.

        A spline is determined by its values there. From degree 1 up, they are also the coefficients
        of the line h(x) = x. For degree 0 they are the segments' midpoints.
        """
        if self.degree == 0:
            return (self.breakpoints[1:] + self.breakpoints[:-1]) / 2
        return np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")

    def grid(self, points: int) -> Array:
        """So many evenly spaced points, from one end to the other."""
        return np.linspace(self.breakpoints[0], self.breakpoints[-1], points)

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        """The splines or their derivatives, with shape (*at.shape, size)."""
        points = np.asarray(at, float).ravel()
        design = np.zeros((len(points), self.size))
        if derivative <= self.degree:
            segments = self._segments(points)
            steps = [points] * (self.degree - derivative) + [None] * derivative
            columns = segments[:, None] + np.arange(self.degree + 1)
            np.put_along_axis(design, columns, self._de_boor(segments, steps), axis=1)
        return design.reshape(*np.shape(at), self.size)

    def sparse(self, at: Array) -> csr_array:
        """The design matrix, with degree + 1 entries in each row whatever the size."""
        at = np.asarray(at, float)
        segments = np.empty(len(at), np.int32)
        values = np.empty((len(at), self.degree + 1))
        for start in range(0, len(at), BLOCK_POINTS):
            rows = slice(start, start + BLOCK_POINTS)
            segments[rows] = self._segments(at[rows])
            values[rows] = self._de_boor(segments[rows], [at[rows]] * self.degree)
        return self._banded(segments, values)

    def within(self, finer: "SplineBasis | IndicatorBasis") -> csr_array:
        """The matrix A, of shape (finer.size, size), such that self(x) = finer(x) @ A.

        `finer` is saturated, or has the same degree and all of these breakpoints among its own.
        """
        if isinstance(finer, IndicatorBasis) or finer.degree < 2:
            return self.sparse(finer.nodes)  # such a basis has its values as its coefficients

        # The Oslo algorithm: de Boor's recursion, run on each finer spline's knots in turn.
        steps = [finer.knots[shift : shift + finer.size] for shift in range(1, self.degree + 1)]
        segments = self._segments(finer.knots[: finer.size])
        return self._banded(segments, self._de_boor(segments, steps))

    def _segments(self, at: Array) -> Array:
        """Each point's segment, from 0. An inner breakpoint belongs to the segment on its right."""
        inner = self.breakpoints[1:-1]
        lengths = np.diff(self.breakpoints)
        if len(at) < BLOCK_POINTS or np.ptp(lengths) > EVEN_TOLERANCE * lengths[0]:
            return np.searchsorted(inner, at, side="right").astype(np.int32)

        # Quicker for many points: find the nearest breakpoint by division, and then the side.
        position = (at - self.breakpoints[0]) / lengths[0]
        nearest = (position + 0.5).clip(0, len(inner)).astype(np.int32)
        steps_back = (at < self.breakpoints.take(nearest)).astype(np.int32)
        return np.maximum(nearest - steps_back, 0)

    def _de_boor(self, segments: Array, steps: Sequence[Array | None]) -> Array:
        """The splines that are nonzero on each of m segments, with shape (m, degree + 1).

        Each step raises the degree by one, to d. A spline B that is nonzero from the knot `low` to
        the knot `high` passes B (high - x) / (high - low) to the new spline on its left, and
        B (x - low) / (high - low) to that on its right. For a derivative, -d and d take the place
        of high - x and x - low. SciPy has this too, but importing it takes longer than most fits.

        Args:
            segments: Shape (m,).
            steps: For each degree from 1 up, the points x of shape (m,), or None to differentiate.
        """
        # The `degree` knots on each side of every segment, from left to right.
        near_knots = [self.knots[shift:].take(segments) for shift in range(1, 2 * self.degree + 1)]
        values = [np.ones(len(segments))]
        for degree, at in enumerate(steps, 1):
            lows = near_knots[self.degree - degree : self.degree]
            highs = near_knots[self.degree : self.degree + degree]
            raised: list[Any] = [0.0]
            for value, low, high in zip(values, lows, highs, strict=True):
                share = value / (high - low)
                if at is None:
                    raised[-1] += share * -degree
                    raised.append(share * degree)
                else:
                    raised[-1] += share * (high - at)
                    raised.append(share * (at - low))
            values = raised
        return np.column_stack(values)

    def _banded(self, segments: Array, values: Array) -> csr_array:
        """The sparse matrix whose row i has `values[i]`, starting in the column `segments[i]`."""
        width = self.degree + 1
        index_type = np.int32 if values.size < 2**31 else np.int64
        columns = np.empty(values.shape, index_type)
        for shift in range(width):
            columns[:, shift] = segments + shift
        row_starts = np.arange(0, values.size + 1, width, dtype=index_type)
        return csr_array((values.ravel(), columns.ravel(), row_starts), (len(segments), self.size))


@dataclass(frozen=True)
class IndicatorBasis:
    """One indicator per level: the saturated basis of a discrete variable.

    Attributes:
        levels: The variable's distinct values, sorted. The basis is defined at these alone.
    """

    levels: Array

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.levels)

    @property
    def nodes(self) -> Array:
        """The points at which a function's values determine it."""
        return self.levels

    def __call__(self, at: Array) -> Array:
        """The dense design matrix."""
        return self.sparse(at).toarray()

    def sparse(self, at: Array) -> csr_array:
        """The design matrix, with a single 1 in each row."""
        n_points = len(at)
        columns = np.searchsorted(self.levels, at)
        row_starts = np.arange(n_points + 1)
        return csr_array((np.ones(n_points), columns, row_starts), (n_points, self.size))

    def within(self, finer: "IndicatorBasis") -> csr_array:
        """The matrix A, of shape (finer.size, size), such that self(x) = finer(x) @ A."""
        return self.sparse(finer.levels)


def flexible_basis(values: Array, size: int, degree: int = 3) -> SplineBasis | IndicatorBasis:
    """`size` even splines, or the saturated basis if there are no more levels than that.

    The degree is lowered if `size` is too small for it.
    """
    levels = np.unique(values)
    if len(levels) <= size:
        return IndicatorBasis(levels)
    return SplineBasis.even(values, size, min(degree, size - 1))


@dataclass(frozen=True)
class JointBasis:
    """A basis for functions of several variables. Points have shape (m, variables).

    Attributes:
        parts: A `SplineBasis` or `IndicatorBasis` per variable. Only splines can be differentiated,
            so calling the joint basis needs splines throughout.
        tensor: If true, the functions are all products of one function from each part, with the
            last part varying fastest. If false, the parts stand side by side, for additive models.
    """

    parts: Sequence[Any]
    tensor: bool

    @property
    def size(self) -> int:
        """The number of functions, including redundant ones."""
        sizes = [part.size for part in self.parts]
        return prod(sizes) if self.tensor else sum(sizes)

    @property
    def dimension(self) -> int:
        """The dimension of the span. Side by side, each part but the first repeats the constant."""
        if self.tensor:
            return self.size
        return self.size - (len(self.parts) - 1)

    @property
    def constant(self) -> Array:
        """The coefficients of the function 1, given that each part's functions add up to 1."""
        n_ones = self.size if self.tensor else self.parts[0].size
        coefficients = np.zeros(self.size)
        coefficients[:n_ones] = 1
        return coefficients

    def __call__(self, at: Array, derivative: int = 0, column: int = 0) -> Array:
        """The dense design matrix, or its derivative with respect to the variable in `column`."""
        blocks = []
        for position, part in enumerate(self.parts):
            if position == column:
                blocks.append(part(at[:, position], derivative))
            elif self.tensor or derivative == 0:
                blocks.append(part(at[:, position], 0))
            else:  # a term of a sum that does not depend on that variable
                blocks.append(np.zeros((len(at), part.size)))
        return reduce(_dense_row_products, blocks) if self.tensor else np.hstack(blocks)

    def sparse(self, at: Array) -> csr_array:
        """The design matrix, with the same number of entries in each row."""
        blocks = [part.sparse(column) for part, column in zip(self.parts, at.T, strict=True)]
        if self.tensor or len(blocks) == 1:
            return reduce(_sparse_row_products, blocks)
        return sparse.hstack(blocks, format="csr")

    def within(self, finer: "JointBasis") -> csr_array:
        """The matrix A, of shape (finer.size, size), such that self(x) = finer(x) @ A."""
        blocks = [part.within(fine) for part, fine in zip(self.parts, finer.parts, strict=True)]
        if self.tensor or len(blocks) == 1:
            return csr_array(reduce(sparse.kron, blocks))
        return csr_array(sparse.block_diag(blocks))


def _dense_row_products(left: Array, right: Array) -> Array:
    """The Kronecker product of each pair of rows: (m, j) and (m, k) give (m, j k)."""
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)


def _sparse_row_products(left: csr_array, right: csr_array) -> csr_array:
    """The same for sparse designs, each of which has equally many entries in all of its rows."""
    n_rows = left.shape[0]
    left_columns = left.indices.reshape(n_rows, -1, 1)
    right_columns = right.indices.reshape(n_rows, 1, -1)
    columns = left_columns * right.shape[1] + right_columns
    values = left.data.reshape(n_rows, -1, 1) * right.data.reshape(n_rows, 1, -1)

    row_starts = np.arange(n_rows + 1) * values[0].size
    shape = (n_rows, left.shape[1] * right.shape[1])
    return csr_array((values.ravel(), columns.ravel(), row_starts), shape)
