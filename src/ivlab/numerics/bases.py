"""Bases for functions of one variable, and their sums and products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from ivlab.numerics.linalg import Array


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

    @property
    def splines(self) -> BSpline:
        knots = np.pad(self.breakpoints, self.degree, mode="edge")
        return BSpline(knots, np.eye(self.size), self.degree)

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        return self.splines(at, derivative)

    @property
    def nodes(self) -> Array:
        """Greville's points: values there determine a spline."""
        if not self.degree:
            return (self.breakpoints[1:] + self.breakpoints[:-1]) / 2
        knots = np.pad(self.breakpoints, self.degree - 1, mode="edge")
        return np.convolve(knots, np.ones(self.degree) / self.degree, "valid")

    def interpolate(self, values: Array) -> Array:
        """The coefficients of the splines that have these values at the nodes."""
        from scipy.linalg import solve_banded

        design, degree = self.sparse(self.nodes).tocoo(), self.degree
        bands = np.zeros((2 * degree + 1, self.size))
        bands[degree + design.row - design.col, design.col] = design.data
        found = solve_banded((degree, degree), bands, values)
        return found * (np.abs(found) > 1e-14)

    def sparse(self, at: Array) -> csr_array:
        """The design matrix in memory linear in the rows, whatever the size."""
        knots = np.pad(self.breakpoints, self.degree, mode="edge")
        design = BSpline.design_matrix(at, knots, self.degree, extrapolate=True)
        return csr_array((design.data, design.indices, design.indptr), (len(at), self.size))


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

    def interpolate(self, values: Array) -> Array:
        return values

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
        return (prod if self.tensor else sum)(part.size for part in self.parts)  # type: ignore[operator]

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
        blocks = []
        for part, fine in zip(self.parts, finer.parts, strict=True):
            if part.size == fine.size and np.array_equal(part.nodes, fine.nodes):
                blocks.append(sparse.eye_array(part.size))
            else:
                blocks.append(csr_array(fine.interpolate(part(fine.nodes))))
        return csr_array(reduce(sparse.kron, blocks) if self.tensor else sparse.block_diag(blocks))
