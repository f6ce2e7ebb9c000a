"""Compiled sums over cubic B-splines with even knots, for batches of small samples.

The basis is `SplineBasis.even`, on each sample's own range. Only four of its functions are nonzero
at a point, so a design matrix B is kept as each point's first nonzero column and those four values.

The compiled functions write into arrays that they are given; the methods of `EvenSplines` state
the shapes. Indices are made unsigned to spare the checks for negative ones, which halves the time.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.compiling import compiled
from ivlab.numerics.linalg import Array


@cache
def _segment_polynomials(size: int) -> Array:
    """The `size` splines as cubics between knots, shape (size - 3, 4, 4).

    Entry (k, m, j) is the coefficient of t^m in spline k + j, as t runs from 0 to 1 over segment k.
    It comes from interpolating at four points.
    """
    n_segments = size - 3
    basis = SplineBasis(np.arange(n_segments + 1.0))
    nodes = np.linspace(0, 1, 4)
    powers = np.vander(nodes, increasing=True)

    polynomials = []
    for k in range(n_segments):
        nonzero_splines = basis(k + nodes)[:, k : k + 4]
        polynomials.append(np.linalg.solve(powers, nonzero_splines))
    return np.array(polynomials)


@compiled
def _fill_design(points: Array, polynomials: Array, first: Array, values: Array) -> None:
    n_segments = len(polynomials)
    for sample in range(points.shape[0]):
        low = points[sample, 0]
        high = points[sample, 0]
        for point in points[sample]:
            low = min(low, point)
            high = max(high, point)
        segments_per_unit = n_segments / (high - low)

        for i in range(points.shape[1]):
            position = (points[sample, i] - low) * segments_per_unit
            k = min(int(position), n_segments - 1)
            t = position - k
            first[sample, i] = k
            for j in range(4):  # by Horner's rule
                rest = polynomials[k, 1, j] + t * (polynomials[k, 2, j] + t * polynomials[k, 3, j])
                values[sample, i, j] = polynomials[k, 0, j] + t * rest


@compiled
def _add_cross(
    first: Array, values: Array, other_first: Array, other_values: Array, out: Array
) -> None:
    for sample in range(first.shape[0]):
        for i in range(first.shape[1]):
            # Each point adds a 4 by 4 block, whose columns are written out for speed.
            first_row = first[sample, i]
            column = np.uint64(other_first[sample, i])
            other0 = other_values[sample, i, 0]
            other1 = other_values[sample, i, 1]
            other2 = other_values[sample, i, 2]
            other3 = other_values[sample, i, 3]
            for j in range(4):
                value = values[sample, i, j]
                row = np.uint64(first_row + j)
                out[sample, row, column] += value * other0
                out[sample, row, column + np.uint64(1)] += value * other1
                out[sample, row, column + np.uint64(2)] += value * other2
                out[sample, row, column + np.uint64(3)] += value * other3


@compiled
def _add_moments(first: Array, values: Array, data: Array, out: Array) -> None:
    for sample in range(first.shape[0]):
        for i in range(first.shape[1]):
            for variable in range(data.shape[1]):
                datum = data[sample, variable, i]
                for j in range(4):
                    spline = np.uint64(first[sample, i] + j)
                    out[sample, variable, spline] += values[sample, i, j] * datum


@compiled
def _fill_curves(first: Array, values: Array, coefficients: Array, out: Array) -> None:
    for sample in range(first.shape[0]):
        for curve in range(coefficients.shape[2]):
            for i in range(first.shape[1]):
                total = 0.0
                for j in range(4):
                    spline = np.uint64(first[sample, i] + j)
                    total += values[sample, i, j] * coefficients[sample, spline, curve]
                out[sample, curve, i] = total


@dataclass(frozen=True)
class EvenSplines:
    """The design matrices B, each of shape (n, size), of a batch of samples.

    Attributes:
        first: Shape (n_samples, n). The first nonzero column in each row of B.
        values: Shape (n_samples, n, 4). The entries of that column and of the next three.
        size: The number of splines.
    """

    first: Array
    values: Array
    size: int

    @classmethod
    def on(cls, points: Array, size: int) -> "EvenSplines":
        """The splines at `points`, shape (n_samples, n)."""
        first = np.empty(points.shape, np.int64)
        values = np.empty((*points.shape, 4))
        _fill_design(np.ascontiguousarray(points), _segment_polynomials(size), first, values)
        return cls(first, values, size)

    def cross(self, other: "EvenSplines") -> Array:
        """B'C for the other's design matrix C, shape (n_samples, size, other.size)."""
        out = np.zeros((len(self.first), self.size, other.size))
        _add_cross(self.first, self.values, other.first, other.values, out)
        return out

    def moments(self, data: Array) -> Array:
        """B'v for each of m variables v: from shape (n_samples, m, n) to (n_samples, size, m)."""
        n_samples, n_variables, _ = data.shape
        out = np.zeros((n_samples, n_variables, self.size))
        _add_moments(self.first, self.values, np.ascontiguousarray(data), out)
        return out.mT

    def evaluate(self, coefficients: Array) -> Array:
        """B c for each of m columns c: from shape (n_samples, size, m) to (n_samples, m, n)."""
        n_samples, n = self.first.shape
        out = np.empty((n_samples, coefficients.shape[2], n))
        _fill_curves(self.first, self.values, np.ascontiguousarray(coefficients), out)
        return out
