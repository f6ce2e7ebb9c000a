"""Compiled sums over cubic B-splines with even knots, for batches of small samples.

The basis is `SplineBasis.even`. Only four of its functions are nonzero at a point, so a sample is
kept as each point's first nonzero index and those four values.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.compiling import compiled
from ivlab.numerics.linalg import Array


@cache
def _pieces(size: int) -> Array:
    """Per segment, the power coefficients in [0, 1] of its four nonzero splines."""
    basis, nodes = SplineBasis(np.arange(size - 2.0)), np.linspace(0, 1, 4)
    powers = np.vander(nodes, increasing=True)
    return np.array(
        [np.linalg.solve(powers, basis(k + nodes)[:, k : k + 4]) for k in range(size - 3)]
    )


@compiled
def _locate(values: Array, pieces: Array, first: Array, weights: Array) -> None:
    for sample in range(values.shape[0]):
        low = high = values[sample, 0]
        for value in values[sample]:
            low, high = min(low, value), max(high, value)
        scale = len(pieces) / (high - low)
        for i in range(values.shape[1]):
            position = (values[sample, i] - low) * scale
            k = min(int(position), len(pieces) - 1)
            t = position - k
            first[sample, i] = k
            for j in range(4):
                cubic = pieces[k, 1, j] + t * (pieces[k, 2, j] + t * pieces[k, 3, j])
                weights[sample, i, j] = pieces[k, 0, j] + t * cubic


@compiled
def _cross(first: Array, weights: Array, other_first: Array, other: Array, out: Array) -> None:
    for sample in range(first.shape[0]):
        for i in range(first.shape[1]):
            row, column = first[sample, i], other_first[sample, i]
            b0, b1 = other[sample, i, 0], other[sample, i, 1]
            b2, b3 = other[sample, i, 2], other[sample, i, 3]
            for j in range(4):
                # Unsigned indices spare the checks for negative ones, which halves the time.
                a, r, c = weights[sample, i, j], np.uint64(row + j), np.uint64(column)
                out[sample, r, c] += a * b0
                out[sample, r, c + np.uint64(1)] += a * b1
                out[sample, r, c + np.uint64(2)] += a * b2
                out[sample, r, c + np.uint64(3)] += a * b3


@compiled
def _moments(first: Array, weights: Array, data: Array, out: Array) -> None:
    for sample in range(first.shape[0]):
        for i in range(first.shape[1]):
            for variable in range(data.shape[1]):
                value = data[sample, variable, i]
                for j in range(4):
                    row = np.uint64(first[sample, i] + j)
                    out[sample, variable, row] += weights[sample, i, j] * value


@compiled
def _evaluate(first: Array, weights: Array, coefficients: Array, out: Array) -> None:
    for sample in range(first.shape[0]):
        for curve in range(coefficients.shape[2]):
            for i in range(first.shape[1]):
                total = 0.0
                for j in range(4):
                    row = np.uint64(first[sample, i] + j)
                    total += weights[sample, i, j] * coefficients[sample, row, curve]
                out[sample, curve, i] = total


@dataclass(frozen=True)
class EvenSplines:
    """The design matrices B of a batch of samples."""

    first: Array
    weights: Array
    size: int

    @classmethod
    def on(cls, values: Array, size: int) -> "EvenSplines":
        first, weights = np.empty(values.shape, np.int64), np.empty((*values.shape, 4))
        _locate(np.ascontiguousarray(values), _pieces(size), first, weights)
        return cls(first, weights, size)

    def cross(self, other: "EvenSplines") -> Array:
        out = np.zeros((len(self.first), self.size, other.size))
        _cross(self.first, self.weights, other.first, other.weights, out)
        return out

    def moments(self, data: Array) -> Array:
        """B'v for each variable v of `data`, which has axes (sample, variable, point)."""
        out = np.zeros((*data.shape[:2], self.size))
        _moments(self.first, self.weights, np.ascontiguousarray(data), out)
        return out.mT

    def evaluate(self, coefficients: Array) -> Array:
        """Bc for each column c, with axes (sample, column, point)."""
        out = np.empty((len(self.first), coefficients.shape[2], self.first.shape[1]))
        _evaluate(self.first, self.weights, np.ascontiguousarray(coefficients), out)
        return out
