"""Restrictions on the range, slope and curvature of m0, m1 and the MTE, in every covariate cell.

A restricted function of u is represented by its *ordinates*: either its values on a grid, or its
Bernstein coefficients (the supplement, Section S2). A range limits the ordinates, monotonicity
their first differences, and curvature their second differences. Each ordinate or difference is a
linear functional of the responses, called a *probe*, and is limited in every cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivlab.methods.mte.core.responses import (
    ResponseBasis,
    from_free,
    interpolant,
    split_coefficients,
    to_free,
)
from ivlab.numerics.linalg import Array

# For each shape, the order of a difference and the sign that it must have.
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}

VIOLATION_TOLERANCE = 1e-8  # in ranges of the outcome; a smaller excess is the solver's error
ZERO_ROW = 1e-10  # the bases are of order 1, so a row below this is rounding error
MAX_IMPOSED_AT_ONCE = 2000  # up to this many inequalities, a solver starts with them all
MAX_SIMPLEX_COVARIATES = 15  # with more in a response, an interior-point method is faster
SPANNED = 1e-12  # the squared length left of a cell's covariates once other cells span them
SCATTER_RIDGE = 1e-9  # the covariates include a constant, so their scatter matrix is singular
MIN_DIVISOR = 1e-100  # for a probe that is the same in every cell


@dataclass(frozen=True)
class Restriction:
    """What is assumed of the function signs[0] m0 + signs[1] m1.

    Attributes:
        signs: (1, 0) for m0, (0, 1) for m1 and (-1, 1) for the MTE.
        limits: Its lowest and highest value, which may be infinite.
        shapes: Keys of `SHAPES`.
    """

    signs: tuple[int, int]
    limits: tuple[float, float]
    shapes: tuple[str, ...]


class _Probes(NamedTuple):
    """P probes: what they make of the curves of m0 and of m1, (P, B), and their limits, (P, 2)."""

    on_m0: Array
    on_m1: Array
    limits: Array


def _ordinates(
    bases: Sequence[ResponseBasis], signs: tuple[int, int], grid: Array | None
) -> tuple[Array, list[Array]]:
    """The abscissae, (n,), and the signed ordinates of each basis's curves, (n, B).

    Bernstein coefficient k of a piece stands at k / degree of the way along it, so an inner cut
    occurs twice. A step function is restricted exactly, by one value in each piece.
    """
    restricted = [basis.curves for basis, sign in zip(bases, signs, strict=True) if sign]
    cuts = np.unique(np.concatenate([curves.cuts for curves in restricted]))
    degree = max(curves.degree for curves in restricted)
    if grid is not None and degree > 0:
        return grid, [sign * basis.curves(grid) for basis, sign in zip(bases, signs, strict=True)]

    fractions = np.linspace(0, 1, degree + 1) if degree else np.array([0.5])
    abscissae = (cuts[:-1, None] * (1 - fractions) + cuts[1:, None] * fractions).ravel()
    ordinates = []
    for basis, sign in zip(bases, signs, strict=True):
        by_piece = interpolant(basis.curves, cuts, degree).coefficients.swapaxes(0, 1)
        ordinates.append(sign * by_piece.reshape(len(abscissae), -1))
    return abscissae, ordinates


def _difference_matrix(abscissae: Array, order: int) -> Array:
    """The map from ordinates to their differences (order 1) or changes of slope (order 2)."""
    identity = np.eye(len(abscissae))
    if order == 1:
        return np.diff(identity, axis=0)

    points, first = np.unique(abscissae, return_index=True)
    spacing = np.diff(points)
    slopes = np.diff(identity[first], axis=0) / spacing[:, None]
    return np.diff(slopes, axis=0) * spacing.mean()


def _probes_for(
    restriction: Restriction, bases: Sequence[ResponseBasis], grid: Array | None
) -> list[_Probes]:
    """One block of probes for the range, if there is one, and one for each shape."""
    has_range = np.isfinite(restriction.limits).any()
    if not (has_range or restriction.shapes):
        return []

    abscissae, ordinates = _ordinates(bases, restriction.signs, grid)
    conditions = []
    if has_range:
        conditions.append((np.eye(len(abscissae)), restriction.limits))
    for shape in restriction.shapes:
        order, sign = SHAPES[shape]
        conditions.append((sign * _difference_matrix(abscissae, order), (0, np.inf)))

    blocks = []
    for matrix, (low, high) in conditions:
        on_m0 = matrix @ ordinates[0]
        on_m1 = matrix @ ordinates[1]
        # A jump at a knot, or the curvature of a line, is zero but for rounding. Such a probe
        # matters only if its limits exclude zero.
        is_nonzero = np.abs(np.hstack([on_m0, on_m1])).max(axis=1) > ZERO_ROW
        kept = is_nonzero | (not low <= 0 <= high)
        blocks.append(_Probes(on_m0[kept], on_m1[kept], np.tile((low, high), (kept.sum(), 1))))
    return blocks


def _spanning_rows(matrix: Array) -> Array:
    """The positions of rows that span the others, each the one that the earlier span worst."""
    from scipy.linalg import qr

    triangle, pivots = qr(matrix.T, mode="r", pivoting=True)
    rank = np.sum(np.diag(triangle) ** 2 > SPANNED)
    return pivots[:rank]


class _CellsByDistance(NamedTuple):
    """The cells, from the farthest from the centre to the nearest.

    A cell with covariates x has the Mahalanobis distance |(x - centre) scatter_sqrt^-1|.
    """

    order: Array
    covariates: Array
    distances: Array
    centre: Array
    scatter_sqrt: Array


@dataclass(frozen=True)
class ShapeConstraints:
    """The inequalities lower <= probe <= upper, for each of P probes in each of `cells`.

    Inequality k is probe k % P in cell k // P. With continuous covariates there are millions, so a
    solver starts from the `initial` ones, and adds those that its solution has `violated`.

    Attributes:
        bases: Of m0 and m1.
        cells: One cell for each distinct value of the responses' covariates.
        probes: What the probes make of the curves of m0, and of m1. Each has shape (P, B).
        lower: Shape (P,).
        upper: Shape (P,).
        free_basis: If given, `rows` and `violated` work on the free coefficients.
    """

    bases: Sequence[ResponseBasis]
    cells: Array
    probes: Sequence[Array]
    lower: Array
    upper: Array
    free_basis: Array | None = None

    @classmethod
    def build(
        cls,
        bases: Sequence[ResponseBasis],
        cells: Array,
        restrictions: Sequence[Restriction],
        grid: Array | None,
    ) -> "ShapeConstraints":
        """Restrict the values on `grid`, or the Bernstein coefficients if there is none."""
        no_probes = _Probes(
            on_m0=np.empty((0, bases[0].n_curves)),
            on_m1=np.empty((0, bases[1].n_curves)),
            limits=np.empty((0, 2)),
        )
        blocks = [no_probes]
        for restriction in restrictions:
            blocks += _probes_for(restriction, bases, grid)

        on_m0 = np.vstack([block.on_m0 for block in blocks])
        on_m1 = np.vstack([block.on_m1 for block in blocks])
        lower, upper = np.vstack([block.limits for block in blocks]).T
        return cls(bases, cells, [on_m0, on_m1], lower, upper)

    @property
    def n_probes(self) -> int:
        return len(self.lower)

    @property
    def n_inequalities(self) -> int:
        return len(self.cells) * self.n_probes

    @property
    def has_many_covariates(self) -> bool:
        """Whether the simplex would be slow. This decides the solver, and not the bounds."""
        n_covariates = max(basis.covariates.shape[1] for basis in self.bases)
        return n_covariates > MAX_SIMPLEX_COVARIATES and self.n_inequalities > MAX_IMPOSED_AT_ONCE

    def initial(self) -> Array:
        """All inequalities if they are few, else those of some cells that span the covariates."""
        if self.n_inequalities <= MAX_IMPOSED_AT_ONCE:
            return np.arange(self.n_inequalities)

        return self._product(_spanning_rows(self._covariates()), np.arange(self.n_probes))

    def spanning(self) -> Array:
        """Fewer than `initial`: its cells, but only with probes that span the other probes."""
        if self.n_inequalities <= MAX_IMPOSED_AT_ONCE:
            return np.arange(self.n_inequalities)

        probes = _spanning_rows(np.hstack(self.probes))
        return self._product(_spanning_rows(self._covariates()), probes)

    def _product(self, cells: Array, probes: Array) -> Array:
        return (cells[:, None] * self.n_probes + probes).ravel()

    def rows(self, inequalities: Array) -> tuple[Array, Array, Array]:
        """These inequalities as (matrix, lower, upper), for lower <= matrix @ theta <= upper."""
        cell, probe = np.divmod(inequalities, max(self.n_probes, 1))
        blocks = [
            basis.cell_rows(self.cells[cell], self.probes[d][probe])
            for d, basis in enumerate(self.bases)
        ]
        matrix = to_free(np.hstack(blocks), self.free_basis)
        matrix[np.abs(matrix).max(axis=1) < ZERO_ROW] = 0
        return matrix, self.lower[probe], self.upper[probe]

    def violated(self, coefficients: Array) -> Array:
        """For each probe, the inequality of the cell that breaks it most, if any does.

        In a cell with covariates x, a probe's value is x @ slopes. By Cauchy-Schwarz, that differs
        from its value at the centre by at most the cell's distance times |scatter_sqrt @ slopes|.
        So only the cells beyond a safe distance need to be looked at.
        """
        if not self.n_inequalities:
            return np.empty(0, dtype=int)

        slopes = self._slopes(coefficients)
        cells = self._cells_by_distance
        at_centre = cells.centre @ slopes
        slack = np.minimum(self.upper - at_centre, at_centre - self.lower) + VIOLATION_TOLERANCE
        change_per_distance = np.linalg.norm(cells.scatter_sqrt @ slopes, axis=0)
        safe_distance = slack / np.maximum(change_per_distance, MIN_DIVISOR)
        n_unsafe = np.searchsorted(-cells.distances, -safe_distance, side="right")

        inequalities = []
        for probe in range(self.n_probes):
            values = cells.covariates[: n_unsafe[probe]] @ slopes[:, probe]
            excess = np.maximum(self.lower[probe] - values, values - self.upper[probe])
            if excess.max(initial=0) > VIOLATION_TOLERANCE:
                worst_cell = cells.order[excess.argmax()]
                inequalities.append(worst_cell * self.n_probes + probe)
        return np.array(inequalities, dtype=int)

    def violated_in_worst_cells(self, coefficients: Array, n_cells: int) -> Array:
        """For up to `n_cells` cells that break an inequality most, the one that each breaks most.

        It takes about as many cells as there are covariates to hold the coefficients in place,
        whereas `violated` tends to find the same few cells for all probes.
        """
        cells = self._cells_by_distance
        values = cells.covariates @ self._slopes(coefficients)
        excess = np.maximum(self.lower - values, values - self.upper)

        largest_excess = excess.max(axis=1)
        worst = np.argsort(-largest_excess)[:n_cells]
        worst = worst[largest_excess[worst] > VIOLATION_TOLERANCE]
        return cells.order[worst] * self.n_probes + excess[worst].argmax(axis=1)

    def _slopes(self, coefficients: Array) -> Array:
        """Each probe as a linear function of `_covariates`, with shape (covariates, P)."""
        parts = split_coefficients(from_free(coefficients, self.free_basis), self.bases)
        return np.vstack(
            [basis.span @ parts[d] @ self.probes[d].T for d, basis in enumerate(self.bases)]
        )

    def _covariates(self) -> Array:
        """Those of m0 and then those of m1, with a row for each of `cells`."""
        return np.hstack([basis.covariates[self.cells] for basis in self.bases])

    @cached_property
    def _cells_by_distance(self) -> _CellsByDistance:
        covariates = self._covariates()
        centre = covariates.mean(axis=0)
        centred = covariates - centre
        scatter = centred.T @ centred + SCATTER_RIDGE * len(centred) * np.eye(len(centre))
        scatter_sqrt = np.linalg.cholesky(scatter).T

        distances = np.linalg.norm(centred @ np.linalg.inv(scatter_sqrt), axis=1)
        order = np.argsort(-distances, kind="stable")
        return _CellsByDistance(order, covariates[order], distances[order], centre, scatter_sqrt)
