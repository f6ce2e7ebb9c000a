"""Responses m(u, x) that are piecewise polynomial in u, in coordinates that are well scaled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import BPoly
from scipy.special import comb

from ivlab.numerics.linalg import Array, orthonormal


@cache
def _collocation(degree: int) -> tuple[Array, Array]:
    """Chebyshev points in (0, 1), and the map from values there to Bernstein coefficients."""
    order = np.arange(degree + 1)
    nodes = (1 - np.cos(np.pi * (order + 0.5) / (degree + 1))) / 2
    return nodes, np.linalg.inv(bernstein(nodes, degree))


def bernstein(u: Array, degree: int) -> Array:
    order = np.arange(degree + 1)
    return comb(degree, order) * u[:, None] ** order * (1 - u[:, None]) ** (degree - order)


def interpolant(functions: Callable[[Array], Array], cuts: Array, degree: int) -> BPoly:
    """The piecewise polynomials that agree with `functions`, which gives a column each."""
    nodes, to_coefficients = _collocation(degree)
    points = cuts[:-1] + nodes[:, None] * np.diff(cuts)
    values = functions(points.ravel()).reshape(*points.shape, -1)
    return BPoly(np.tensordot(to_coefficients, values, 1), cuts)


@dataclass(frozen=True)
class Response:
    """m(u, cell) = covariates[cell] @ (span @ coefficients) @ curves(u).

    All three factors are orthonormal, so a covariate's units and origin never reach a solver, and
    the product of cells and points of u is never stored.
    """

    covariates: Array
    curves: BPoly
    span: Array

    @classmethod
    def spanned_by(
        cls, covariates: Array, curves: BPoly, pairs: Sequence[tuple[int, int]]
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
            BPoly(u_basis.reshape(*curves.c.shape[:2], -1), curves.x),
            span.reshape(*products.shape[:2], -1),
        )

    @property
    def size(self) -> int:
        return self.span.shape[-1]

    @property
    def degree(self) -> int:
        return len(self.curves.c) - 1

    @cached_property
    def integral(self) -> BPoly:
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
