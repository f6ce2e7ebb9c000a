"""Deaner's (2022) identified set, as linear programs in the coefficients of a spline."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ivlab.errors import SolverError, UnboundedError
from ivlab.numerics.bases import IndicatorBasis, SplineBasis, flexible_basis
from ivlab.numerics.linalg import Array, pseudo_inverse
from ivlab.numerics.lp import LinearProgram
from ivlab.numerics.residualizer import Design, Residualizer, dense
from ivlab.numerics.weighted import quantile


@dataclass(frozen=True)
class FirstStage:
    """g(z) = E[Y | Z = z] and Pi(z) = E[Phi(X) | Z = z] on a grid of one instrument."""

    grid: Array
    outcome: Array
    basis: Array


@dataclass(frozen=True)
class Regression:
    """The series regressions of section 2.2 on one instrument, with the residualizer held fixed.

    The columns of `outcomes` are y and the sieve. `design` is the instrument's `splines` with the
    residualizer held fixed. `pull` maps a column to its coefficients.
    """

    residualizer: Residualizer
    at_zero: bool
    outcomes: Design
    splines: Design
    design: Array
    inverse: Array
    grid: Array
    on_grid: Array

    @classmethod
    def of(
        cls,
        residualizer: Residualizer,
        at_zero: bool,
        outcomes: Design,
        z: Array,
        size: int,
        points: int,
        trim: float,
    ) -> "Regression":
        basis = flexible_basis(z, size)
        if isinstance(basis, IndicatorBasis):
            grid = basis.levels
        else:
            low, high = quantile(z, residualizer.weights, [trim, 1 - trim], "hazen")
            grid = np.linspace(low, high, points)
        splines, on_grid = basis.sparse(z), basis(grid)
        design = residualizer.at_reference(splines.toarray(), at_zero)
        gram = residualizer.inner(design, design)
        inverse = pseudo_inverse(gram)
        if residualizer.has_controls:  # the mean cannot be told where a control stands in for z
            known = np.abs(on_grid @ inverse @ gram - on_grid).max(axis=1) < 1e-4
            grid, on_grid = grid[known], on_grid[known]
        return cls(residualizer, at_zero, outcomes, splines, design, inverse, grid, on_grid)

    @property
    def pull(self) -> Array:
        level = self.residualizer.intercept_weights(self.at_zero)
        if not self.residualizer.has_controls:
            return self.residualizer.weigh(self.design) @ self.inverse
        means = self.residualizer.mean(self.design)  # the design is net, but for a constant
        net = self.residualizer.weigh(self.design - means)
        return (net + np.outer(level, means) * self.residualizer.total_weight) @ self.inverse

    @cached_property
    def coefficients(self) -> Array:
        return (self.outcomes.T @ self.pull).T

    @property
    def stage(self) -> FirstStage:
        fitted = self.on_grid @ self.coefficients
        return FirstStage(self.grid, fitted[:, 0], fitted[:, 1:])

    def residuals(self, columns: slice) -> Array:
        held = self.residualizer.at_reference(dense(self.outcomes[:, columns]), self.at_zero)
        return held - self.design @ self.coefficients[:, columns]


def outcomes(y: Array, x: Array, sieve: SplineBasis) -> Design:
    return sparse.hstack([sparse.csr_array(y[:, None]), sieve.sparse(x)], format="csr")


def calibrated_b(residuals: Array, tau: float, weights: Array | None = None) -> float:
    """b = q(0.5 + tau) - q(0.5 - tau), section 2.1."""
    weights = np.ones(len(residuals)) if weights is None else weights
    low, high = quantile(residuals, weights, [0.5 - tau, 0.5 + tau], "hazen")
    return float(high - low)


@dataclass(frozen=True)
class Restrictions:
    """lower <= rows @ coefficients <= upper: the restrictions (2.4) on the curve itself."""

    rows: Array
    lower: Array
    upper: Array

    def standardised(self, centre: float, unit: float) -> "Restrictions":
        """On (h - centre) / unit. B-splines sum to one, so a shift moves all coefficients alike."""
        shift = centre * self.rows.sum(axis=1).round()
        return Restrictions(self.rows, (self.lower - shift) / unit, (self.upper - shift) / unit)

    def range_of(self, functional: Array) -> Array:
        """Its least and greatest value, whatever the data say. They may be infinite."""
        program, ends = LinearProgram(self.rows, self.lower, self.upper), np.full(2, -np.inf)
        for k, sign in enumerate((1, -1)):
            with suppress(UnboundedError, SolverError):
                ends[k] = program.minimum(sign * functional)
        return ends * [1, -1]

    def essential(self) -> "Restrictions":
        """Without the rows that are their neighbours' mean, as h'' is between knots."""
        table = np.column_stack([self.rows, np.arctan(self.lower), np.arctan(self.upper)])
        kept = np.pad(np.abs(np.diff(table, 2, axis=0)).max(axis=1) > 1e-8, 1, constant_values=True)
        return Restrictions(self.rows[kept], self.lower[kept], self.upper[kept])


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
        shape = self.shape.standardised(centre, unit)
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

    def has_member(self, lower: Array, upper: Array) -> bool:
        """By a program that always has a solution: simplex can stall on one that has none."""
        program = self._widened(lower, upper)[0]
        return program.minimum(np.eye(len(program.variables))[-1]) < 1e-8

    def smallest_b(self, functional: Array | None = None, ceiling: float = 0) -> float:
        """The least b at which the set has a member, or one whose functional is <= ceiling."""
        program, centre, unit = self._widened(0, 0)
        if functional is not None:
            limit = np.array([ceiling - centre * functional.sum()]) / unit
            program.add_rows(np.append(functional, 0)[None], np.array([-np.inf]), limit)
        return max(0.0, unit * program.minimum(np.eye(len(program.variables))[-1]))

    def _widened(
        self, lower: Array | float, upper: Array | float
    ) -> tuple[LinearProgram, float, float]:
        """The last variable widens the limits on both sides. Also y's centre and unit."""
        outcome, basis, centre, unit = self._stacked()
        shape = self.shape.standardised(centre, unit)
        ones, free = np.ones((len(outcome), 1)), np.full(len(outcome), np.inf)
        program = LinearProgram(
            np.block([[basis, ones], [basis, -ones], [shape.rows, 0 * shape.rows[:, :1]]]),
            np.concatenate([outcome - upper / unit, -free, shape.lower]),
            np.concatenate([free, outcome - lower / unit, shape.upper]),
        )
        return program, centre, unit

    def _stacked(self) -> tuple[Array, Array, float, float]:
        """The first stages with y standardised, since the solver's tolerances are absolute."""
        outcome = np.concatenate([stage.outcome for stage in self.stages])
        basis = np.vstack([stage.basis for stage in self.stages])
        centre, unit = outcome.mean(), outcome.std() or 1.0
        return (outcome - centre * basis.sum(axis=1)) / unit, basis, centre, unit
