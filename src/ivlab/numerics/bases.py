"""Bases for functions of one variable, and their sums and products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from ivlab.numerics.linalg import Array

CACHED_ROWS = 8192


@dataclass(frozen=True)
class SplineBasis:
    """Clamped B-splines. `breakpoints` include both ends."""

    breakpoints: Array
    degree: int = 3

    @classmethod
    def even(cls, values: Array, size: int, degree: int = 3) -> "SplineBasis":
        """`size` functions, with breakpoints evenly spaced over the range of `values`."""
        return cls(np.linspace(values.min(), values.max(), size - degree + 1), degree)

    @property
    def size(self) -> int:
        return len(self.breakpoints) + self.degree - 1

    def grid(self, points: int) -> Array:
        return np.linspace(self.breakpoints[0], self.breakpoints[-1], points)

    @cached_property
    def knots(self) -> Array:
        return np.pad(self.breakpoints, self.degree, mode="edge")

    def _segments(self, at: Array) -> Array:
        """The first and last segments go on for ever."""
        inner, steps = self.breakpoints[1:-1], np.diff(self.breakpoints)
        if len(at) < CACHED_ROWS or np.ptp(steps) > 1e-6 * steps[0]:
            return np.searchsorted(inner, at, side="right").astype(np.int32)
        # With even knots, the nearest one is found by division, and leaves one comparison.
        nearest = ((at - self.breakpoints[0]) / steps[0] + 0.5).clip(0, len(inner)).astype(np.int32)
        return np.maximum(nearest - (at < self.breakpoints.take(nearest)), 0)

    def _nonzero(self, segments: Array, steps: Sequence[Array | None]) -> Array:
        """De Boor's recursion, a degree a step: at a step's points, or differentiating if None.

        SciPy has it too, but importing that takes longer than most fits.
        """
        near = [self.knots[shift:].take(segments) for shift in range(1, 2 * self.degree + 1)]
        values = [np.ones(len(segments))]
        for degree, at in enumerate(steps, 1):
            raised: list[Any] = [0.0]
            for value, low, high in zip(
                values, near[self.degree - degree :], near[self.degree :], strict=False
            ):
                share = value / (high - low)
                raised[-1] += share * (-degree if at is None else high - at)
                raised.append(share * (degree if at is None else at - low))
            values = raised
        return np.column_stack(values)

    def _matrix(self, segments: Array, values: Array) -> csr_array:
        width, kind = self.degree + 1, np.int32 if values.size < 2**31 else np.int64
        columns = np.empty(values.shape, kind)
        for shift in range(width):
            columns[:, shift] = segments + shift
        pointers = np.arange(0, values.size + 1, width, dtype=kind)
        return csr_array((values.ravel(), columns.ravel(), pointers), (len(segments), self.size))

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        points = np.asarray(at, float).ravel()
        found, segments = np.zeros((len(points), self.size)), self._segments(points)
        if derivative <= self.degree:
            steps = [points] * (self.degree - derivative) + [None] * derivative
            columns = segments[:, None] + np.arange(self.degree + 1)
            np.put_along_axis(found, columns, self._nonzero(segments, steps), axis=1)
        return found.reshape(*np.shape(at), self.size)

    def sparse(self, at: Array) -> csr_array:
        """The design matrix in memory linear in the rows, whatever the size."""
        at = np.asarray(at, float)
        segments, values = np.empty(len(at), np.int32), np.empty((len(at), self.degree + 1))
        for start in range(0, len(at), CACHED_ROWS):
            rows = slice(start, start + CACHED_ROWS)
            segments[rows] = self._segments(at[rows])
            values[rows] = self._nonzero(segments[rows], [at[rows]] * self.degree)
        return self._matrix(segments, values)

    @property
    def nodes(self) -> Array:
        """Greville's points: values there determine a spline, and they are x's coefficients."""
        if not self.degree:
            return (self.breakpoints[1:] + self.breakpoints[:-1]) / 2
        return np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")

    def within(self, finer: "SplineBasis | IndicatorBasis") -> csr_array:
        """As coefficients on a saturated basis, or on one with more knots (the Oslo algorithm)."""
        if isinstance(finer, IndicatorBasis) or finer.degree < 2:
            return self.sparse(finer.nodes)
        steps = [finer.knots[shift : shift + finer.size] for shift in range(1, self.degree + 1)]
        segments = self._segments(finer.knots[: finer.size])
        return self._matrix(segments, self._nonzero(segments, steps))


@dataclass(frozen=True)
class IndicatorBasis:
    """One indicator per level: the saturated basis of a discrete variable."""

    levels: Array

    @property
    def size(self) -> int:
        return len(self.levels)

    @property
    def nodes(self) -> Array:
        return self.levels

    def within(self, finer: "IndicatorBasis") -> csr_array:
        return self.sparse(finer.levels)

    def __call__(self, at: Array) -> Array:
        return self.sparse(at).toarray()

    def sparse(self, at: Array) -> csr_array:
        columns = np.searchsorted(self.levels, at)
        rows = len(at)
        return csr_array((np.ones(rows), columns, np.arange(rows + 1)), (rows, self.size))


def flexible_basis(values: Array, size: int, degree: int = 3) -> SplineBasis | IndicatorBasis:
    """`size` even splines, or the saturated basis if there are no more levels than that."""
    levels = np.unique(values)
    if len(levels) <= size:
        return IndicatorBasis(levels)
    return SplineBasis.even(values, size, min(degree, size - 1))


def _row_products(left: csr_array, right: csr_array) -> csr_array:
    """Each design has the same number of entries in every row."""
    rows, width = left.shape[0], right.shape[1]
    columns = left.indices.reshape(rows, -1, 1) * width + right.indices.reshape(rows, 1, -1)
    values = left.data.reshape(rows, -1, 1) * right.data.reshape(rows, 1, -1)
    parts = values.ravel(), columns.ravel(), np.arange(rows + 1) * values[0].size
    return csr_array(parts, (rows, left.shape[1] * width))


@dataclass(frozen=True)
class JointBasis:
    """For several variables: all their bases side by side, or every product of them."""

    parts: Sequence[Any]
    tensor: bool

    @property
    def size(self) -> int:
        return (prod if self.tensor else sum)(part.size for part in self.parts)

    @property
    def dimension(self) -> int:
        """Side by side, each basis after the first repeats the constant."""
        return self.size - (0 if self.tensor else len(self.parts) - 1)

    @property
    def constant(self) -> Array:
        """The coefficients of the function 1."""
        return 1.0 * (np.arange(self.size) < (self.size if self.tensor else self.parts[0].size))

    def sparse(self, at: Array) -> csr_array:
        blocks = [part.sparse(column) for part, column in zip(self.parts, at.T, strict=True)]
        if self.tensor or len(blocks) == 1:
            return reduce(_row_products, blocks)
        return sparse.hstack(blocks, format="csr")

    def __call__(self, at: Array, derivative: int = 0, column: int = 0) -> Array:
        """At a row of `at` each, differentiated in one column."""
        blocks = [part(at[:, k], derivative * (k == column)) for k, part in enumerate(self.parts)]
        if self.tensor:
            return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(at), -1), blocks)
        return np.hstack([b * (k == column or not derivative) for k, b in enumerate(blocks)])

    def within(self, finer: "JointBasis") -> csr_array:
        """This basis, as coefficients on one that spans it."""
        blocks = [part.within(fine) for part, fine in zip(self.parts, finer.parts, strict=True)]
        if self.tensor or len(blocks) == 1:
            return csr_array(reduce(sparse.kron, blocks))
        return csr_array(sparse.block_diag(blocks))
