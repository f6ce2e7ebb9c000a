"""Deaner's (2022) identified set, as linear programs in the coefficients of a spline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ivlab.numerics.bases import IndicatorBasis, SplineBasis, flexible_basis
from ivlab.numerics.linalg import Array, pseudo_inverse
from ivlab.numerics.lp import LinearProgram


@dataclass(frozen=True)
class FirstStage:
    """g(z) = E[Y | Z = z] and Pi(z) = E[Phi(X) | Z = z] on a grid of one instrument."""

    grid: Array
    outcome: Array
    basis: Array


def first_stage(
    y: Array, x: Array, z: Array, sieve: SplineBasis, size: int, points: int, trim: float
) -> tuple[FirstStage, Array]:
    """The series regressions of section 2.2, and the reduced form's residuals."""
    basis = flexible_basis(z, size)
    if isinstance(basis, IndicatorBasis):
        grid = basis.levels
    else:
        low, high = np.quantile(z, [trim, 1 - trim], method="hazen")
        grid = np.linspace(low, high, points)
    design = basis.sparse(z)
    inverse = pseudo_inverse((design.T @ design).toarray())
    reduced_form = inverse @ (design.T @ y)
    projection = inverse @ (design.T @ sieve.sparse(x)).toarray()
    on_grid = basis(grid)
    return FirstStage(grid, on_grid @ reduced_form, on_grid @ projection), y - design @ reduced_form


def calibrated_b(residuals: Array, tau: float) -> float:
    """b = q(0.5 + tau) - q(0.5 - tau), section 2.1."""
    low, high = np.quantile(residuals, [0.5 - tau, 0.5 + tau], method="hazen")
    return float(high - low)


@dataclass(frozen=True)
class Restrictions:
    """lower <= rows @ coefficients <= upper: the restrictions (2.4) on the curve itself."""

    rows: Array
    lower: Array
    upper: Array


def shape_restrictions(
    sieve: SplineBasis,
    points: int,
    curvature: float,
    curvature_scale: str,
    value_range: Sequence[float] | None = None,
    monotone: str | None = None,
) -> Restrictions:
    grid, width = sieve.grid(points), np.ptp(sieve.breakpoints)
    # Derivatives are taken with x mapped to [0, 1], so that the rows do not depend on its units.
    limit = curvature * (width**2 if curvature_scale == "raw" else 1)
    blocks = [(2, -limit, limit)]
    if value_range is not None:
        blocks.append((0, value_range[0], value_range[1]))
    if monotone is not None:
        blocks.append((1, 0, np.inf) if monotone == "increasing" else (1, -np.inf, 0))
    return Restrictions(
        np.vstack([sieve(grid, order) * width**order for order, _, _ in blocks]),
        np.repeat([float(lower) for _, lower, _ in blocks], points),
        np.repeat([float(upper) for _, _, upper in blocks], points),
    )


@dataclass(frozen=True)
class IdentifiedSet:
    """Curves that obey the restrictions and nearly satisfy each instrument's moment condition."""

    stages: Sequence[FirstStage]
    shape: Restrictions

    def bounds(self, functionals: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The range of each functional when lower <= g - Pi'beta <= upper on the grids (A.1)."""
        outcome, basis, centre, unit = self._stacked()
        shape = self._standard_shape(centre, unit)
        program = LinearProgram(
            np.vstack([basis, shape.rows]),
            np.concatenate([outcome - upper / unit, shape.lower]),
            np.concatenate([outcome - lower / unit, shape.upper]),
        )
        least, most = program.ranges(functionals)
        shift = centre * functionals.sum(axis=1)
        return shift + unit * least, shift + unit * most

    def bounds_at(self, functionals: Array, b: float) -> tuple[Array, Array]:
        """The sup-norm case (2.3)."""
        limit = np.full(sum(len(stage.grid) for stage in self.stages), b)
        return self.bounds(functionals, -limit, limit)

    def smallest_b(self, functional: Array | None = None, ceiling: float = 0) -> float:
        """The least b at which the set has a member, or one whose functional is <= ceiling."""
        outcome, basis, centre, unit = self._stacked()
        shape = self._standard_shape(centre, unit)
        ones, free = np.ones((len(outcome), 1)), np.full(len(outcome), np.inf)
        program = LinearProgram(
            np.block([[basis, ones], [basis, -ones], [shape.rows, 0 * shape.rows[:, :1]]]),
            np.concatenate([outcome, -free, shape.lower]),
            np.concatenate([free, outcome, shape.upper]),
        )
        if functional is not None:
            limit = (ceiling - centre * functional.sum()) / unit
            program.add_rows(np.append(functional, 0)[None], -free[:1], np.array([limit]))
        return max(0.0, unit * program.minimum(np.eye(basis.shape[1] + 1)[-1]))

    def _stacked(self) -> tuple[Array, Array, float, float]:
        """The first stages with y standardised, since the solver's tolerances are absolute.

        B-splines sum to one, so shifting y shifts every coefficient alike.
        """
        outcome = np.concatenate([stage.outcome for stage in self.stages])
        basis = np.vstack([stage.basis for stage in self.stages])
        centre, unit = outcome.mean(), outcome.std() or 1.0
        return (outcome - centre * basis.sum(axis=1)) / unit, basis, centre, unit

    def _standard_shape(self, centre: float, unit: float) -> Restrictions:
        shape = self.shape
        shift = centre * shape.rows.sum(axis=1).round()
        return Restrictions(shape.rows, (shape.lower - shift) / unit, (shape.upper - shift) / unit)
