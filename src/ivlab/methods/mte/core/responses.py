"""Responses m(u, x) that are piecewise polynomial in u, in coordinates that are well scaled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb

import numpy as np

from ivlab.numerics.linalg import Array, orthonormal


@cache
def _collocation(degree: int) -> tuple[Array, Array]:
    """Chebyshev points in (0, 1), and the map from values there to Bernstein coefficients."""
    order = np.arange(degree + 1)
    nodes = (1 - np.cos(np.pi * (order + 0.5) / (degree + 1))) / 2
    return nodes, np.linalg.inv(bernstein(nodes, degree))


def bernstein(u: Array, degree: int) -> Array:
    order = np.arange(degree + 1)
    powers, others = (np.vander(each, degree + 1, increasing=True) for each in (u, 1 - u))
    return powers * others[:, ::-1] * [comb(degree, k) for k in order]


@dataclass(frozen=True)
class Pieces:
    """Piecewise polynomials between the cuts `x`, as in SciPy's BPoly, which is slow to import.

    The Bernstein coefficients `c` have axes (order, piece, curve).
    """

    c: Array
    x: Array

    def __call__(self, u: Array | float) -> Array:
        u = np.atleast_1d(u)
        piece = np.searchsorted(self.x[1:-1], u, side="right")
        basis = bernstein((u - self.x[piece]) / np.diff(self.x)[piece], len(self.c) - 1)
        if len(self.x) == 2:
            return basis @ self.c[:, 0]
        return np.asarray(sum(b[:, None] * c[piece] for b, c in zip(basis.T, self.c, strict=True)))

    def antiderivative(self) -> "Pieces":
        within = np.cumsum([0 * self.c[0], *self.c], 0) * np.diff(self.x)[:, None] / len(self.c)
        return Pieces(within + (np.cumsum(within[-1], axis=0) - within[-1]), self.x)


def interpolant(functions: Callable[[Array], Array], cuts: Array, degree: int) -> Pieces:
    """The piecewise polynomials that agree with `functions`, which gives a column each."""
    nodes, to_coefficients = _collocation(degree)
    points = cuts[:-1] + nodes[:, None] * np.diff(cuts)
    values = functions(points.ravel()).reshape(*points.shape, -1)
    return Pieces(np.tensordot(to_coefficients, values, 1), cuts)


@dataclass(frozen=True)
class Response:
    """m(u, cell) = covariates[cell] @ (span @ coefficients) @ curves(u).

    All three factors are orthonormal, so a covariate's units and origin never reach a solver, and
    the product of cells and points of u is never stored. `columns` are the formula's own, in
    the coordinates of the first and last factor, and `labels` their terms and names.
    """

    covariates: Array
    curves: Pieces
    span: Array
    columns: Array
    labels: Sequence[tuple[str, str]]

    @classmethod
    def spanned_by(
        cls,
        covariates: Array,
        curves: Pieces,
        pairs: Sequence[tuple[int, int]],
        labels: Sequence[tuple[str, str]],
    ) -> "Response":
        """The span of covariates[:, j] * curves[i] over the pairs (j, i), redundant or not."""
        x_basis = orthonormal(covariates)
        flat = curves.c.reshape(-1, curves.c.shape[-1])
        u_basis = orthonormal(flat)
        x_index, u_index = np.transpose(pairs)
        products = (x_basis.T @ covariates)[:, None, x_index] * (u_basis.T @ flat)[:, u_index]
        span = orthonormal(products.reshape(-1, len(pairs)))
        return cls(
            x_basis * np.sqrt(len(covariates)),
            Pieces(u_basis.reshape(*curves.c.shape[:2], -1), curves.x),
            span.reshape(*products.shape[:2], -1),
            products / np.sqrt(len(covariates)),
            labels,
        )

    @property
    def size(self) -> int:
        return self.span.shape[-1]

    @property
    def degree(self) -> int:
        return len(self.curves.c) - 1

    @property
    def named(self) -> Array:
        """The coefficients of each of the formula's columns."""
        return np.tensordot(self.span, self.columns, ([0, 1], [0, 1]))

    @property
    def constant(self) -> Array:
        """The coefficients that come nearest to the response 1."""
        return self.curves.c.sum(axis=(0, 1)) @ np.tensordot(self.covariates.mean(0), self.span, 1)

    @cached_property
    def integral(self) -> Pieces:
        """The curves' integrals from 0 to u."""
        return self.curves.antiderivative()

    def functionals(self, weights: Array, integrals: Array) -> Array:
        """A row per column of `weights`: the sum over cells of weight times integrated response."""
        if self.covariates.shape[1] < integrals.shape[1]:
            sums = np.stack([(weights.T * x) @ integrals for x in self.covariates.T], axis=1)
        else:
            sums = np.stack([(weights.T * u) @ self.covariates for u in integrals.T], axis=2)
        return np.tensordot(sums, self.span, 2)

    def rows(self, cells: Array, probes: Array) -> Array:
        """For each cell, a linear functional of its response, given by its value on the curves."""
        products = self.covariates[cells, :, None] * probes[:, None, :]
        return np.tensordot(products, self.span, 2)

    def loadings(self, coefficients: Array) -> Array:
        """Each cell's coefficients on the curves."""
        return self.covariates @ (self.span @ coefficients)
