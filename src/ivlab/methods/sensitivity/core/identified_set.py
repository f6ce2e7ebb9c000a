"""Deaner's (2022) identified set, as linear programs in the coefficients of a spline.

The curve is h(x) = Phi(x)'beta, with K coefficients. In the notation of `first_stage`, the set
holds every beta that meets two kinds of linear inequality:

    lower(z) <= g(z) - Pi(z)'beta <= upper(z)    at each grid point of each instrument,
    limits on h'', and perhaps on h and h',      at each grid point of x.

The first kind is the paper's (A.1), or (2.3) if the limits are -b and b. The second is (2.4). A
*functional* is a vector c of shape (K,), which stands for the number c'beta: Phi(5) - Phi(6) stands
for h(5) - h(6). Its bounds are the minimum and the maximum of c'beta over the set.

The solver's tolerances are absolute, so each program is solved for (h - centre) / scale. B-splines
sum to one, so that curve has the coefficients (beta - centre) / scale.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivlab.errors import SolverError, UnboundedError
from ivlab.methods.sensitivity.core.first_stage import FirstStage
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.lp import LinearProgram

# A restriction that is this close to the mean of its neighbours differs by rounding alone.
REDUNDANCY_TOLERANCE = 1e-8
# Limits that must be widened by less than this, in standardised units, count as feasible.
FEASIBILITY_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Restrictions:
    """Known inequalities on coefficients, as a rule the curve's: lower <= rows @ beta <= upper.

    Attributes:
        rows: Shape (r, K). For the curve, each is the sieve or its derivative at one value of x.
        lower: Shape (r,), and may be infinite.
        upper: Likewise.
    """

    rows: Array
    lower: Array
    upper: Array

    def standardised(self, centre: float, scale: float) -> "Restrictions":
        """The same restrictions, stated for the curve (h - centre) / scale."""
        # A row for h sums to one and a row for a derivative to zero, so only the first kind shifts.
        shift = centre * self.rows.sum(axis=1).round()
        return Restrictions(self.rows, (self.lower - shift) / scale, (self.upper - shift) / scale)

    def level_nearest_zero(self) -> float:
        """The value of the flat curve that is nearest to zero among those that are allowed."""
        is_for_level = self.rows.sum(axis=1).round() == 1
        lowest = self.lower[is_for_level].max(initial=-np.inf)
        highest = self.upper[is_for_level].min(initial=np.inf)
        return float(np.clip(0, lowest, highest))

    def range_of(self, functional: Array) -> tuple[float, float]:
        """The least and greatest value that the restrictions alone allow. They may be infinite."""
        program = LinearProgram(self.rows, self.lower, self.upper)
        least = -np.inf
        greatest = np.inf
        with suppress(UnboundedError, SolverError):
            least = program.minimum(functional)
        with suppress(UnboundedError, SolverError):
            greatest = -program.minimum(-functional)
        return least, greatest

    def without_redundant_rows(self) -> "Restrictions":
        """Drop each restriction that is the mean of its two neighbours, and so implied by them.

        Most of those on h'' go, since a cubic spline's second derivative is linear between knots.
        """
        # The arctangent makes infinite limits finite, so that they can be differenced.
        table = np.column_stack([self.rows, np.arctan(self.lower), np.arctan(self.upper)])
        second_differences = np.abs(np.diff(table, 2, axis=0)).max(axis=1)

        is_needed = np.ones(len(table), dtype=bool)
        is_needed[1:-1] = second_differences > REDUNDANCY_TOLERANCE
        return Restrictions(self.rows[is_needed], self.lower[is_needed], self.upper[is_needed])


class _DerivativeLimits(NamedTuple):
    """lower <= the derivative of h of this order <= upper, with x mapped to [0, 1]."""

    order: int
    lower: float
    upper: float


def shape_restrictions(
    sieve: SplineBasis,
    grid_size: int,
    curvature: float,
    curvature_scale: str,
    value_range: Sequence[float] | None = None,
    monotone: str | None = None,
    shape: str | None = None,
) -> Restrictions:
    """The restrictions (2.4), each imposed at `grid_size` evenly spaced values of x.

    Args:
        sieve: The splines Phi.
        grid_size: The number of rows for each restriction.
        curvature: The limit on |h''|.
        curvature_scale: "raw" if that limit is in the units of x, or "unit" if it is for x mapped
            to [0, 1].
        value_range: The least and greatest value of h, if any.
        monotone: "increasing" for h' >= 0, "decreasing" for h' <= 0, or None.
        shape: "concave" for h'' <= 0, "convex" for h'' >= 0, or None. With a shape, the limits
            on h'' are imposed at the knots as well.
    """
    # Derivatives are taken with x mapped to [0, 1], so that the rows do not depend on its units.
    x_range = np.ptp(sieve.breakpoints)
    unit_curvature = curvature * x_range**2 if curvature_scale == "raw" else curvature

    least_curvature = 0 if shape == "convex" else -unit_curvature
    greatest_curvature = 0 if shape == "concave" else unit_curvature

    blocks = [_DerivativeLimits(2, least_curvature, greatest_curvature)]
    if value_range is not None:
        blocks.append(_DerivativeLimits(0, value_range[0], value_range[1]))
    if monotone == "increasing":
        blocks.append(_DerivativeLimits(1, 0, np.inf))
    elif monotone == "decreasing":
        blocks.append(_DerivativeLimits(1, -np.inf, 0))

    grids = [sieve.grid(grid_size) for _ in blocks]
    if shape is not None:
        # h'' is linear between the knots, so limits that hold at the knots hold everywhere.
        grids[0] = np.union1d(grids[0], sieve.breakpoints)

    rows = [
        sieve(grid, block.order) * x_range**block.order
        for block, grid in zip(blocks, grids, strict=True)
    ]
    n_rows = [len(grid) for grid in grids]
    return Restrictions(
        rows=np.vstack(rows),
        lower=np.repeat([float(block.lower) for block in blocks], n_rows),
        upper=np.repeat([float(block.upper) for block in blocks], n_rows),
    )


@dataclass(frozen=True)
class _StandardisedSet:
    """g, Pi and the restrictions for the curve (h - centre) / scale, with the grids stacked."""

    outcome: Array
    basis: Array
    restrictions: Restrictions
    centre: float
    scale: float

    def slack_program(self, lower: Array | float, upper: Array | float) -> LinearProgram:
        """The constraints on (beta, s), where the slack s widens the limits on both sides.

        They are the restrictions, and lower / scale - s <= g - Pi beta <= upper / scale + s.
        """
        restrictions = self.restrictions
        ones = np.ones((len(self.outcome), 1))
        no_slack = np.zeros((len(restrictions.rows), 1))
        infinite = np.full(len(self.outcome), np.inf)
        return LinearProgram(
            np.block([[self.basis, ones], [self.basis, -ones], [restrictions.rows, no_slack]]),
            np.concatenate([self.outcome - upper / self.scale, -infinite, restrictions.lower]),
            np.concatenate([infinite, self.outcome - lower / self.scale, restrictions.upper]),
        )


def _least_slack(program: LinearProgram) -> float:
    """The minimum of a slack program's last variable."""
    cost = np.zeros(len(program.variables))
    cost[-1] = 1
    return program.minimum(cost)


@dataclass(frozen=True)
class IdentifiedSet:
    """Curves that obey the restrictions and nearly satisfy each instrument's moment condition.

    How nearly is an argument of each method. There, `lower` and `upper` are the limits on the
    violation in the units of y, with an entry for each grid point of each stage in turn.
    """

    stages: Sequence[FirstStage]
    restrictions: Restrictions

    def bounds(self, functionals: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and greatest c'beta in the set, for each row c of `functionals`.

        Raises:
            EmptySetError: If no curve is in the set.
            UnboundedError: If a bound is infinite.
        """
        standard = self._standardised()
        restrictions = standard.restrictions
        program = LinearProgram(
            np.vstack([standard.basis, restrictions.rows]),
            np.concatenate([standard.outcome - upper / standard.scale, restrictions.lower]),
            np.concatenate([standard.outcome - lower / standard.scale, restrictions.upper]),
        )
        least, greatest = program.ranges(functionals)

        shift = standard.centre * functionals.sum(axis=1)
        return shift + standard.scale * least, shift + standard.scale * greatest

    def bounds_at(self, functionals: Array, b: float) -> tuple[Array, Array]:
        """The `bounds` when the violation is at most `b` in absolute value everywhere."""
        n_grid_points = sum(len(stage.grid) for stage in self.stages)
        limit = np.full(n_grid_points, b)
        return self.bounds(functionals, -limit, limit)

    def has_member(self, lower: Array, upper: Array) -> bool:
        """Whether some curve is in the set, that is, whether the limits need no widening."""
        # The slack program always has a solution. The simplex method can stall on one without.
        program = self._standardised().slack_program(lower, upper)
        return _least_slack(program) < FEASIBILITY_TOLERANCE

    def smallest_b(self, functional: Array | None = None, ceiling: float = 0) -> float:
        """The minimum, over curves that obey the restrictions, of max_z |g(z) - Pi(z)'beta|.

        That is the least b at which the set has a member. With a `functional` c, only curves with
        c'beta <= `ceiling` count, which gives the breakdown value of the finding c'beta > ceiling.

        Raises:
            EmptySetError: If the restrictions allow no such curve.
        """
        standard = self._standardised()
        program = standard.slack_program(lower=0, upper=0)
        if functional is not None:
            row = np.append(functional, 0)
            limit = (ceiling - standard.centre * functional.sum()) / standard.scale
            program.add_rows(row[None], np.array([-np.inf]), np.array([limit]))
        return max(0.0, standard.scale * _least_slack(program))

    def _standardised(self) -> _StandardisedSet:
        """Centre and scale by the mean and the standard deviation of g over the grids."""
        outcome = np.concatenate([stage.outcome for stage in self.stages])
        basis = np.vstack([stage.basis for stage in self.stages])
        centre = outcome.mean()
        scale = outcome.std() or 1.0
        return _StandardisedSet(
            outcome=(outcome - centre * basis.sum(axis=1)) / scale,
            basis=basis,
            restrictions=self.restrictions.standardised(centre, scale),
            centre=centre,
            scale=scale,
        )
