"""Gaussian priors for how a curve bends, all as coefficients on one basis of cubic splines."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array, least_squares

SEGMENTS = 27
ORDERS = (2, 3)
DEGREE, DECAY = (
    8,
    0.3,
)  # of the smoothest prior: each degree has this share of the scale of the last
SKEWED = 1.5  # the longer tail over the shorter, from the median to the 5% and 95% quantiles

Scale = tuple[Callable[[Array], Array], Callable[[Array], Array]]  # there and back


def half_cauchy(scales: Array) -> Array:
    """The log of its mass, on a geometric grid."""
    return np.log(scales / (1 + scales**2))


@cache
def _walk(order: int, with_line: bool) -> Array:
    """R, where R times normals is a random walk of that order in the even splines' coefficients.

    The walk is taken off the straight lines. Each power that it leaves free gets as much variance.
    """
    index = np.linspace(-1, 1, SEGMENTS + 3)
    lines = np.vander(index, 2)
    parts = [np.linalg.pinv(np.diff(np.eye(len(index)), order, axis=0))]
    parts += [index[:, None] ** power for power in range(2, order)]
    parts = [part - lines @ least_squares(lines, part) for part in parts]
    parts += [index[:, None]] * with_line
    root = np.hstack([part / np.linalg.norm(part) for part in parts])
    return root * np.sqrt(len(index) / len(parts))


@cache
def _polynomials() -> Array:
    """R for a curve that a low polynomial nearly fits, which no walk would pin down as closely."""
    powers = np.vander(np.linspace(-1, 1, SEGMENTS + 3), DEGREE + 1, increasing=True)
    root = np.linalg.qr(powers)[0][:, 2:] * DECAY ** np.arange(DEGREE - 1)
    return root * np.sqrt(len(root)) / np.linalg.norm(root)


def _scales(x: Array, weights: Array) -> list[Scale]:
    """Ways to measure x: as it is, with its tails drawn in, and in logarithms if it is skewed."""
    low, first, middle, third, high = weighted.quantile(x, weights, [0.05, 0.25, 0.5, 0.75, 0.95])
    unit = max(third - first, 1e-9 * np.ptp(x)) if third > first else weighted.spread(x, weights)
    scales: list[Scale] = [
        (lambda at: at, lambda t: t),
        (lambda at: np.arcsinh((at - middle) / unit), lambda t: middle + unit * np.sinh(t)),
    ]
    short, long = sorted([middle - low, high - middle])
    if long > SKEWED * short and long > 0:
        sign, end = (1, x.min()) if high - middle == long else (-1, x.max())
        # From this origin the two quantiles are equally far from the median in logarithms.
        reach = max(long * short / (long - short), 1.01 * abs(middle - end), 1e-3 * long)
        origin = middle - sign * reach
        scales.append(
            (lambda at: np.log(sign * (at - origin)), lambda t: origin + sign * np.exp(t))
        )
    return scales


def _even_splines(shares: Array) -> Array:
    """Cubic B-splines on [0, 1] whose knots go on evenly past both ends."""
    gaps = np.abs(shares[:, None] * SEGMENTS - np.arange(-1, SEGMENTS + 2))
    return (np.maximum(2 - gaps, 0) ** 3 - 4 * np.maximum(1 - gaps, 0) ** 3) / 6


def curvature_priors(x: Array, weights: Array) -> tuple[SplineBasis, list[Array]]:
    """A basis with every scale's knots, and a root of the covariance of each prior."""
    scales, ends = _scales(x, weights), np.array([x.min(), x.max()])
    knots = ends
    for there, back in reversed(scales):
        start, stop = there(ends)
        fresh = back(np.linspace(start, stop, SEGMENTS + 1))
        gaps = np.abs(fresh[1:-1, None] - knots).min(axis=1)
        knots = np.union1d(knots, fresh[1:-1][gaps > 1e-3 * np.diff(fresh)[1:]])
    basis, roots = SplineBasis(knots), []
    for position, (there, _) in enumerate(scales):
        start, stop = there(ends)
        nodes = np.clip(basis.nodes, *ends)
        splines = np.linalg.solve(
            basis(nodes), _even_splines((there(nodes) - start) / (stop - start))
        )
        roots += [splines @ _walk(order, position == 2) for order in ORDERS]
        roots += [splines @ _polynomials()] * (position == 0)
    return basis, roots
