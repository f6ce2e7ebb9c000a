"""The coefficients that obey the shape constraints, as a region for the conditional test.

The test measures the coefficients in multiples of `scale`, so its point is theta / scale.
"""

from functools import partial

import numpy as np

from ivlab.methods.mte.core.programs import vertex_finder
from ivlab.methods.mte.core.shapes import ShapeConstraints
from ivlab.numerics.intervals.regions import Box, Inequalities, Limits, Region, Vertices
from ivlab.numerics.linalg import Array

MANY_COEFFICIENTS = 150  # with fewer, plain inequalities are quick enough
MIN_COEFFICIENTS_PER_ROW = 8  # vertices pay only if there are far more unknowns than rows
MAX_BOX_CONDITION = 1e6  # a box inverts its rows
VERTEX_MARGIN = 1e3  # vertices are sought within this many times the size of a known member


def _limits(shapes: ShapeConstraints, scale: float, inequalities: Array) -> Limits:
    matrix, lower, upper = shapes.rows(inequalities)
    return matrix, lower / scale, upper / scale


def _violated_limits(shapes: ShapeConstraints, scale: float, point: Array) -> Limits:
    return _limits(shapes, scale, shapes.violated(scale * point))


def admissible_region(
    shapes: ShapeConstraints, scale: float, n_rows: int, member: Array | None
) -> Region:
    """The region, in whichever form is quickest for a problem of this size.

    Args:
        shapes: The constraints on theta.
        scale: The test's unit.
        n_rows: The number of moments, plus one for the target.
        member: Some theta in the region, or None unless the region is known to be bounded.
    """
    if member is not None and len(member) >= MANY_COEFFICIENTS:
        n_coefficients = len(member)
        if shapes.n_inequalities == n_coefficients:
            limits = _limits(shapes, scale, np.arange(n_coefficients))
            if np.linalg.cond(limits[0]) < MAX_BOX_CONDITION:
                return Box(limits)
        if n_coefficients >= MIN_COEFFICIENTS_PER_ROW * n_rows:
            max_coefficient = VERTEX_MARGIN * (1 + np.abs(member).max())
            argmin = vertex_finder(shapes, n_coefficients, max_coefficient)
            return Vertices(lambda cost: argmin(cost) / scale, member / scale)

    initial = shapes.initial()
    limits = _limits(shapes, scale, initial)
    if len(initial) == shapes.n_inequalities:
        return Inequalities(limits)
    return Inequalities(limits, partial(_violated_limits, shapes, scale))
