"""Bases for functions of one variable."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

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

    def sparse(self, at: Array) -> sparse.csr_array:
        """The design matrix in memory linear in the rows, whatever the size."""
        return BSpline.design_matrix(at, self.splines.t, self.degree, extrapolate=True)


@dataclass(frozen=True)
class IndicatorBasis:
    """One indicator per level: the saturated basis of a discrete variable."""

    levels: Array

    @property
    def size(self) -> int:
        return len(self.levels)

    def __call__(self, at: Array) -> Array:
        return self.sparse(at).toarray()

    def sparse(self, at: Array) -> sparse.csr_array:
        columns = np.searchsorted(self.levels, at)
        rows = len(at)
        return sparse.csr_array((np.ones(rows), columns, np.arange(rows + 1)), (rows, self.size))


def flexible_basis(values: Array, size: int, degree: int = 3) -> SplineBasis | IndicatorBasis:
    """`size` even splines, or the saturated basis if there are no more levels than that."""
    levels = np.unique(values)
    if len(levels) <= size:
        return IndicatorBasis(levels)
    return SplineBasis.even(values, size, min(degree, size - 1))
