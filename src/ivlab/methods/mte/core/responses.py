"""Bases for responses m(u, x) that are piecewise polynomial in u, and so integrate exactly.

A basis is made of A functions of the covariates and B functions of u, which are called curves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb
from typing import NamedTuple

import numpy as np

from ivlab.numerics.linalg import Array, orthonormal


def bernstein(u: Array, degree: int) -> Array:
    """The Bernstein polynomials comb(degree, k) u^k (1 - u)^(degree - k), in a column per k."""
    powers = np.vander(u, degree + 1, increasing=True)
    complement_powers = np.vander(1 - u, degree + 1, increasing=True)
    binomials = [comb(degree, k) for k in range(degree + 1)]
    return powers * complement_powers[:, ::-1] * binomials


@dataclass(frozen=True)
class PiecewisePolynomials:
    """Curves in Bernstein form, as in SciPy's BPoly, which is slow to import.

    Attributes:
        coefficients: Shape (degree + 1, pieces, curves), with each piece rescaled to [0, 1].
        cuts: Shape (pieces + 1,), rising from 0 to 1. A cut belongs to the piece on its right.
    """

    coefficients: Array
    cuts: Array

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def __call__(self, u: Array | float) -> Array:
        """The curves' values, with shape (points, curves)."""
        u = np.atleast_1d(u)
        piece = np.searchsorted(self.cuts[1:-1], u, side="right")
        within_piece = (u - self.cuts[piece]) / np.diff(self.cuts)[piece]
        polynomials = bernstein(within_piece, self.degree)
        if len(self.cuts) == 2:
            return polynomials @ self.coefficients[:, 0]

        values = np.zeros((len(u), self.coefficients.shape[-1]))
        for k in range(self.degree + 1):
            values += polynomials[:, k, None] * self.coefficients[k, piece]
        return values

    def antiderivative(self) -> "PiecewisePolynomials":
        """The integrals from 0 to u.

        Within a piece, coefficient k of the integral is the sum of the first k coefficients, times
        width / (degree + 1). The last one is thus the area of the piece.
        """
        partial_sums = np.cumsum([0 * self.coefficients[0], *self.coefficients], axis=0)
        within_piece = partial_sums * np.diff(self.cuts)[:, None] / (self.degree + 1)
        areas = within_piece[-1]
        earlier_areas = np.cumsum(areas, axis=0) - areas
        return PiecewisePolynomials(within_piece + earlier_areas, self.cuts)


@cache
def _collocation(degree: int) -> tuple[Array, Array]:
    """Chebyshev points in (0, 1), and the map from values there to Bernstein coefficients."""
    order = np.arange(degree + 1)
    nodes = (1 - np.cos(np.pi * (order + 0.5) / (degree + 1))) / 2
    return nodes, np.linalg.inv(bernstein(nodes, degree))


def interpolant(
    functions: Callable[[Array], Array], cuts: Array, degree: int
) -> PiecewisePolynomials:
    """Interpolate each column of `functions(u)` at degree + 1 Chebyshev points in every piece."""
    nodes, to_coefficients = _collocation(degree)
    points = cuts[:-1] + nodes[:, None] * np.diff(cuts)
    values = functions(points.ravel()).reshape(*points.shape, -1)
    return PiecewisePolynomials(np.tensordot(to_coefficients, values, 1), cuts)


class ColumnLabel(NamedTuple):
    """A column of a response's formula, such as "u:C(x)[2]", and the term that it comes from."""

    term: str
    name: str


@dataclass(frozen=True)
class ResponseBasis:
    """The basis in which m(u, cell) = covariates[cell] @ (span @ coefficients) @ curves(u).

    All three factors have orthogonal columns of one length, so a covariate's units and origin never
    reach a solver. The product of cells and points of u is never stored.

    Attributes:
        covariates: Shape (C, A).
        curves: The B functions of u.
        span: Shape (A, B, size). Each basis function, as a sum of covariates times curves.
        formula_columns: Shape (A, B, columns). The same for each column of the user's formula.
        labels: One for each column of the formula.
    """

    covariates: Array
    curves: PiecewisePolynomials
    span: Array
    formula_columns: Array
    labels: Sequence[ColumnLabel]

    @classmethod
    def spanned_by(
        cls,
        covariates: Array,
        curves: PiecewisePolynomials,
        pairs: Sequence[tuple[int, int]],
        labels: Sequence[ColumnLabel],
    ) -> "ResponseBasis":
        """The span of covariate j times curve i over the pairs (j, i), which may be redundant."""
        degrees_and_pieces = curves.coefficients.shape[:2]
        curve_columns = curves.coefficients.reshape(-1, curves.coefficients.shape[-1])
        x_basis = orthonormal(covariates)
        u_basis = orthonormal(curve_columns)

        x_index, u_index = np.transpose(pairs)
        x_coordinates = x_basis.T @ covariates
        u_coordinates = u_basis.T @ curve_columns
        products = x_coordinates[:, None, x_index] * u_coordinates[:, u_index]
        span = orthonormal(products.reshape(-1, len(pairs)))

        scale = np.sqrt(len(covariates))  # gives each covariate a mean square of 1
        return cls(
            covariates=x_basis * scale,
            curves=PiecewisePolynomials(u_basis.reshape(*degrees_and_pieces, -1), curves.cuts),
            span=span.reshape(*products.shape[:2], -1),
            formula_columns=products / scale,
            labels=labels,
        )

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.span.shape[-1]

    @property
    def n_curves(self) -> int:
        return self.span.shape[1]

    @property
    def formula_coefficients(self) -> Array:
        """Each of the formula's columns in this basis, with shape (size, columns)."""
        return np.tensordot(self.span, self.formula_columns, ([0, 1], [0, 1]))

    @property
    def constant(self) -> Array:
        """The coefficients that come nearest to the response m = 1."""
        constant_in_u = self.curves.coefficients.sum(axis=(0, 1))
        return constant_in_u @ np.tensordot(self.covariates.mean(0), self.span, 1)

    @cached_property
    def integral(self) -> PiecewisePolynomials:
        """The curves' integrals from 0 to u."""
        return self.curves.antiderivative()

    def cell_rows(self, cells: Array, on_curves: Array) -> Array:
        """Linear functionals of the response in single cells, as rows on the coefficients.

        Args:
            cells: Shape (n,). The cell of each functional.
            on_curves: Shape (n, B). What each functional makes of the curves: for example their
                values at some u, or their integrals over some interval.

        Returns:
            Shape (n, size).
        """
        products = self.covariates[cells, :, None] * on_curves[:, None, :]
        return np.tensordot(products, self.span, 2)

    def summed_rows(self, weights: Array, on_curves: Array) -> Array:
        """weights' @ cell_rows(all cells, on_curves), without forming a row for every cell.

        Args:
            weights: Shape (C, K).
            on_curves: Shape (C, B).

        Returns:
            Shape (K, size).
        """
        # The sums have shape (K, A, B). The loop runs over the shorter of the last two axes.
        if self.covariates.shape[1] < on_curves.shape[1]:
            sums = np.stack([(weights.T * x) @ on_curves for x in self.covariates.T], axis=1)
        else:
            sums = np.stack([(weights.T * u) @ self.covariates for u in on_curves.T], axis=2)
        return np.tensordot(sums, self.span, 2)

    def loadings(self, coefficients: Array) -> Array:
        """Each cell's response as a combination of the curves, with shape (C, B)."""
        return self.covariates @ (self.span @ coefficients)


def split_coefficients(coefficients: Array, bases: Sequence[ResponseBasis]) -> list[Array]:
    """The coefficients of m0, and those of m1."""
    return np.split(coefficients, [bases[0].size])


def to_free(rows: Array, free_basis: Array | None) -> Array:
    """Rows on all the coefficients, as rows on the free ones.

    If m0 and m1 share terms, the coefficients are free_basis @ (free coefficients). Its columns are
    orthonormal, so this also takes an admissible point to its free coefficients. None stands for
    the identity.
    """
    return rows if free_basis is None else rows @ free_basis


def from_free(point: Array, free_basis: Array | None) -> Array:
    """All the coefficients, from the free ones."""
    return point if free_basis is None else free_basis @ point
