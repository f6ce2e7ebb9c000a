"""Gaussian priors for how a curve departs from a straight line.

A prior is a matrix R such that R b, with b standard normal, is a draw of spline coefficients. So R
is a square root of the prior covariance. Each is first built for even cubic splines in some
transformation of x, with coefficients whose variance is 1 on average:

    x itself                          random walks of orders 2 and 3, and a polynomial
    x with its tails drawn in         the two random walks
    a logarithm, if x is skewed       the two random walks, each with a line in the logarithm

All are then rewritten on one basis of cubic splines in x, so that `posterior` can average them.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array, least_squares

SEGMENTS = 27  # of the even splines, in each transformation
N_EVEN_SPLINES = SEGMENTS + 3
WALK_ORDERS = (2, 3)
POLYNOMIAL_DEGREE = 8
POLYNOMIAL_DECAY = 0.3  # each degree's standard deviation, as a share of the one before
# x is skewed if the longer tail exceeds the shorter by this factor. A tail runs from the median to
# the 5% or the 95% quantile.
SKEWED_TAIL_RATIO = 1.5
MIN_IQR_SHARE = 1e-9  # of the range: a floor on the unit in which the tails are drawn in
ORIGIN_MARGIN = 1.01  # keeps the logarithm's origin outside the data
MIN_ORIGIN_DISTANCE = 1e-3  # from the median, in longer tails, for when the shorter one is empty
MIN_KNOT_GAP = 1e-3  # in segments; a knot that is nearer to another adds only ill conditioning


class _Transformation(NamedTuple):
    """A monotone function of x, in which the curve may be smoother than in x itself.

    Attributes:
        forward: From x to the transformed value.
        inverse: Back to x.
        with_line: Whether its random walks include a line in the transformed value.
        with_polynomial: Whether it has the polynomial prior as well as the walks.
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    with_line: bool = False
    with_polynomial: bool = False


def half_cauchy(scales: Array) -> Array:
    """The log of a half-Cauchy prior's probabilities on a geometric grid, up to a constant.

    The density is proportional to 1 / (1 + s^2), and the grid's spacing to s.
    """
    return np.log(scales / (1 + scales**2))


def curvature_priors(x: Array, weights: Array) -> tuple[SplineBasis, list[Array]]:
    """The priors for a curve in x, where x and its weights have shape (n,).

    Returns:
        A basis of cubic splines in x, with the knots of every transformation; and each prior's R,
        with a row per function of that basis. There are 5 priors, or 7 if x is skewed.
    """
    transformations = _transformations(x, weights)
    ends = np.array([x.min(), x.max()])
    basis = SplineBasis(_joint_breakpoints(transformations, ends))
    nodes = np.clip(basis.nodes, *ends)
    basis_at_nodes = basis(nodes)

    priors = []
    for transformation in transformations:
        # Write the transformation's even splines on the joint basis, by matching at the nodes.
        start, stop = transformation.forward(ends)
        unit_nodes = (transformation.forward(nodes) - start) / (stop - start)
        to_basis = np.linalg.solve(basis_at_nodes, _even_splines(unit_nodes))

        for order in WALK_ORDERS:
            priors.append(to_basis @ _random_walk(order, transformation.with_line))
        if transformation.with_polynomial:
            priors.append(to_basis @ _polynomial())
    return basis, priors


def is_skewed(x: Array, weights: Array) -> bool:
    """Whether one tail of x is so much the longer that some priors are in a logarithm of x."""
    q05, median, q95 = weighted.quantile(x, weights, [0.05, 0.5, 0.95])
    short_tail, long_tail = sorted([median - q05, q95 - median])
    return bool(long_tail > SKEWED_TAIL_RATIO * short_tail)


def _transformations(x: Array, weights: Array) -> list[_Transformation]:
    """The identity; arcsinh((x - median) / interquartile range); and a logarithm if x is skewed."""
    q05, q25, median, q75, q95 = weighted.quantile(x, weights, [0.05, 0.25, 0.5, 0.75, 0.95])

    if q75 > q25:
        unit = max(q75 - q25, MIN_IQR_SHARE * np.ptp(x))
    else:
        unit = weighted.standard_deviation(x, weights)

    transformations = [
        _Transformation(forward=lambda at: at, inverse=lambda t: t, with_polynomial=True),
        _Transformation(
            forward=lambda at: np.arcsinh((at - median) / unit),
            inverse=lambda t: median + unit * np.sinh(t),
        ),
    ]

    if not is_skewed(x, weights):
        return transformations

    short_tail, long_tail = sorted([median - q05, q95 - median])
    is_right_skewed = q95 - median == long_tail
    sign = 1 if is_right_skewed else -1
    short_end = x.min() if is_right_skewed else x.max()
    distance = max(
        long_tail * short_tail / (long_tail - short_tail),  # makes the tails equal in logarithms
        ORIGIN_MARGIN * abs(median - short_end),
        MIN_ORIGIN_DISTANCE * long_tail,
    )
    origin = median - sign * distance
    logarithm = _Transformation(
        forward=lambda at: np.log(sign * (at - origin)),
        inverse=lambda t: origin + sign * np.exp(t),
        with_line=True,
    )
    return [*transformations, logarithm]


def _joint_breakpoints(transformations: list[_Transformation], ends: Array) -> Array:
    """The union of the transformations' even breakpoints, as values of x between the two `ends`."""
    breakpoints = ends
    for transformation in reversed(transformations):
        start, stop = transformation.forward(ends)
        even = transformation.inverse(np.linspace(start, stop, SEGMENTS + 1))
        inner = even[1:-1]
        gaps = np.abs(inner[:, None] - breakpoints).min(axis=1)
        breakpoints = np.union1d(breakpoints, inner[gaps > MIN_KNOT_GAP * np.diff(even)[1:]])
    return breakpoints


def _even_splines(points: Array) -> Array:
    """The design at points in [0, 1] of cubic B-splines whose knots go on evenly past both ends."""
    centres = np.arange(-1, SEGMENTS + 2)
    distances = np.abs(points[:, None] * SEGMENTS - centres)
    return (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6


@cache
def _random_walk(order: int, with_line: bool) -> Array:
    """R for coefficients whose differences of this order are independent, as in a P-spline.

    The differences leave the powers below `order` free. The constant and the line are projected
    out. Each higher power gets as much variance as the walk, and so does the line if `with_line`.
    """
    positions = np.linspace(-1, 1, N_EVEN_SPLINES)
    differences = np.diff(np.eye(N_EVEN_SPLINES), order, axis=0)
    parts = [np.linalg.pinv(differences)]
    parts += [positions[:, None] ** power for power in range(2, order)]

    lines = np.vander(positions, 2)
    parts = [part - lines @ least_squares(lines, part) for part in parts]
    if with_line:
        parts.append(positions[:, None])

    prior_sqrt = np.hstack([part / np.linalg.norm(part) for part in parts])
    return prior_sqrt * np.sqrt(N_EVEN_SPLINES / len(parts))


@cache
def _polynomial() -> Array:
    """R for orthogonal polynomials of degree 2 and up, whose standard deviations decay quickly.

    It suits a curve that a low polynomial nearly fits, which no walk would pin down as closely.
    """
    positions = np.linspace(-1, 1, N_EVEN_SPLINES)
    powers = np.vander(positions, POLYNOMIAL_DEGREE + 1, increasing=True)
    curved = np.linalg.qr(powers).Q[:, 2:]
    prior_sqrt = curved * POLYNOMIAL_DECAY ** np.arange(POLYNOMIAL_DEGREE - 1)
    return prior_sqrt * np.sqrt(N_EVEN_SPLINES) / np.linalg.norm(prior_sqrt)
