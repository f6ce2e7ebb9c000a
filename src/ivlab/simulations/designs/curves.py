"""Curves of many shapes, with y = h(x) + error and E[error | z] = 0.

Each design builds x, z and the error from three independent standard normals of shape (n,):

    w  drives the instrument, and through it x;
    v  is the confounder, which enters both x and the error;
    e  is noise in the error alone.

Those named for a paper are in its style, not replications of it.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from ivlab.errors import ArgumentError
from ivlab.numerics.linalg import Array

N_POINTS = 50
N_DRAWS_FOR_QUANTILES = 400_000
SLOPE_STEP = 1e-6  # of the central difference
FUNCTIONALS = ("average_slope", "contrast")
QUADRATURE_POINTS = 1500  # for each of w and v
QUADRATURE_LIMIT = 7.0  # in standard deviations


class _Variables(NamedTuple):
    x: Array
    z: Array
    error: Array


class _CurveDesign(NamedTuple):
    """The true curve h, and the function from (w, v, e) to the variables."""

    h: Callable[[Array], Array]
    variables: Callable[[Array, Array, Array], _Variables]


def _mix(correlation: float, first: Array, second: Array) -> Array:
    """From two independent standard normals, a third with that correlation with the first."""
    return correlation * first + np.sqrt(1 - correlation**2) * second


def _newey_powell(w: Array, v: Array, e: Array) -> _Variables:
    return _Variables(x=w + v, z=w, error=_mix(0.5, v, e))


def _sine(w: Array, v: Array, e: Array) -> _Variables:
    """As in Chen, Christensen and Kankanala, at instrument correlation 0.9."""
    return _Variables(x=ndtr(_mix(0.9, w, v)), z=ndtr(w), error=0.3 * v + 0.4 * e)


def _darolles(w: Array, v: Array, e: Array) -> _Variables:
    """Darolles, Fan, Florens and Renault, with their two instruments added into one."""
    z = np.sqrt(2.6) * w
    return _Variables(x=0.1 * z + 0.27 * v, z=z, error=-0.5 * 0.27 * v + 0.05 * e)


def _uniform(w: Array, v: Array, e: Array) -> _Variables:
    """A uniform instrument, and an error that is nearly all confounding."""
    z = 6 * ndtr(w) - 3
    std = np.sqrt(1.1)
    return _Variables(x=z + std * v, z=z, error=std * _mix(1 / 1.1, v, e))


def _lognormal(w: Array, v: Array, e: Array) -> _Variables:
    """Skewed x and z, and errors whose variance grows with z."""
    error = _mix(0.6, v, e) * np.exp(0.3 * w)
    return _Variables(x=np.exp(_mix(0.7, w, v)), z=np.exp(w), error=error)


def _engel(w: Array, v: Array, e: Array) -> _Variables:
    """A budget share in log expenditure, instrumented by log earnings; noisier for the poor."""
    error = 0.07 * _mix(-0.3, v, e) * np.exp(-0.2 * w)
    return _Variables(x=5.4 + 0.45 * _mix(0.55, w, v), z=5.9 + 0.5 * w, error=error)


def _five_valued(w: Array, v: Array, e: Array) -> _Variables:
    """An instrument with the values 0 to 4, too few to identify the curve."""
    z = np.searchsorted([0.1, 0.35, 0.65, 0.9], ndtr(w)).astype(float)
    return _Variables(x=0.65 * (z - 2) + 0.7 * v, z=z, error=0.7 * _mix(0.6, v, e))


def _weak(w: Array, v: Array, e: Array) -> _Variables:
    """Instrument correlation 0.2 (first-stage F near 20 at n = 500), and t(4) noise."""
    return _Variables(x=_mix(0.2, w, v), z=w, error=0.6 * v + 0.5 * _student_t4(e))


def _student_t4(normal: Array) -> Array:
    """Turn standard normals into t(4) variables with the same probabilities p.

    The quantile of t(4) is 2 sign(p - 1/2) sqrt(cos(arccos(a) / 3) / a - 1), where
    a = 2 sqrt(p (1 - p)).
    """
    a = 2 * np.sqrt(ndtr(normal) * ndtr(-normal))
    square = np.maximum(np.cos(np.arccos(a) / 3) / a - 1, 0)  # rounding may take it below zero
    return 2 * np.sign(normal) * np.sqrt(square)


def _strong(w: Array, v: Array, e: Array) -> _Variables:
    """Instrument correlation 0.8, and normal errors."""
    return _Variables(x=_mix(0.8, w, v), z=w, error=0.5 * _mix(0.6, v, e))


def _threshold(w: Array, v: Array, e: Array) -> _Variables:
    """A first stage that jumps where the instrument crosses zero."""
    return _Variables(x=0.3 * w + 1.5 * (w > 0) + 0.7 * v, z=w, error=0.7 * _mix(0.8, v, e))


def _bounded(w: Array, v: Array, e: Array) -> _Variables:
    """A uniform x, whose density does not fall to zero at its ends."""
    return _Variables(x=ndtr(_mix(0.7, w, v)), z=w, error=0.5 * _mix(0.6, v, e))


CURVES = {
    "newey_powell": _CurveDesign(lambda x: np.sign(x - 1) * np.log1p(np.abs(x - 1)), _newey_powell),
    "sine": _CurveDesign(lambda x: np.sin(4 * np.pi * x), _sine),
    "darolles": _CurveDesign(np.square, _darolles),
    "abs": _CurveDesign(np.abs, _uniform),
    "lognormal": _CurveDesign(lambda x: x, _lognormal),
    "engel": _CurveDesign(lambda x: 0.08 + 0.24 / (1 + np.exp(2.5 * (x - 5.3))), _engel),
    "five_valued": _CurveDesign(lambda x: np.exp(0.6 * x), _five_valued),
    "weak": _CurveDesign(lambda x: x - 0.25 * x**2, _weak),
    # Hard for a smooth prior: a steep end, a narrow peak and a jump.
    "log": _CurveDesign(np.log, _lognormal),
    "peak": _CurveDesign(lambda x: 2 * np.exp(-4 * x**2), _strong),
    "step": _CurveDesign(lambda x: np.where(x > 0, 1.0, 0.0), _strong),
    # Hard for an average slope: a jump in the first stage, and a curve that is steep where x ends.
    "threshold": _CurveDesign(np.tanh, _threshold),
    "gentle_end": _CurveDesign(lambda x: x + np.exp(x - 1), _bounded),
    "steep_end": _CurveDesign(lambda x: x + np.exp(20 * (x - 1)), _bounded),
}


def _design_of(curve: str) -> _CurveDesign:
    if curve not in CURVES:
        raise ArgumentError(f"curve is one of {', '.join(CURVES)}.")
    return CURVES[curve]


def standard_normals(rng: Generator, n: int, groups: int) -> tuple[Array, dict[str, Array]]:
    """w, v and e, as an array of shape (3, n); and the column `group`, if there are groups."""
    normals = rng.standard_normal((3, n))
    if not groups:
        return normals, {}

    group = rng.integers(groups, size=n)
    group_shocks = rng.standard_normal((3, groups))
    return (normals + group_shocks[:, group]) / np.sqrt(2), {"group": group}


@cache
def _quantiles_of_x(curve: str, probabilities: tuple[float, ...]) -> Array:
    normals = np.random.default_rng(0).standard_normal((3, N_DRAWS_FOR_QUANTILES))
    return np.quantile(_design_of(curve).variables(*normals).x, probabilities)


def _slope(design: _CurveDesign, at: Array) -> Array:
    return (design.h(at + SLOPE_STEP) - design.h(at - SLOPE_STEP)) / (2 * SLOPE_STEP)


def _average_slope(design: _CurveDesign) -> float:
    """The population mean of h'(x), by the midpoint rule in w and v, on which x depends."""
    edges = np.linspace(-QUADRATURE_LIMIT, QUADRATURE_LIMIT, QUADRATURE_POINTS + 1)
    midpoints = (edges[1:] + edges[:-1]) / 2
    masses = np.diff(ndtr(edges))

    w, v = np.meshgrid(midpoints, midpoints)
    x = design.variables(w, v, np.zeros(1)).x
    return float(masses @ _slope(design, x) @ masses)


def draw(
    rng: Generator,
    n: int,
    curve: str = "newey_powell",
    groups: int = 0,
    slope: bool = False,
    functional: str | None = None,
) -> pd.DataFrame:
    """n rows of y, x and z.

    Args:
        rng: The replication's generator.
        n: The sample size.
        curve: A name in `CURVES`.
        groups: If positive, each row falls at random into one of that many, given in the column
            `group`. Half of the variance of w, v and e is then common to the group.
        slope: Not used here. It is for `truth`.
        functional: As for `truth`. With "contrast", x is given in units that put its quartiles at
            0 and 1, so that an estimator can ask for the same contrast whatever the curve.
    """
    design = _design_of(curve)
    normals, group_column = standard_normals(rng, n, groups)
    x, z, error = design.variables(*normals)
    y = design.h(x) + error

    if functional == "contrast":
        low, high = _quantiles_of_x(curve, (0.25, 0.75))
        x = (x - low) / (high - low)
    return pd.DataFrame({"y": y, "x": x, "z": z, **group_column})


def truth(
    curve: str = "newey_powell", slope: bool = False, functional: str | None = None
) -> pd.Series | float:
    """The curve at evenly spaced points between the 5% and 95% quantiles of x, or one number.

    Args:
        curve: A name in `CURVES`.
        slope: Whether to give the curve's slope at those points.
        functional: "average_slope", or the "contrast" from the lower quartile of x to the upper.
    """
    design = _design_of(curve)
    if functional is None:
        low, high = _quantiles_of_x(curve, (0.05, 0.95))
        at = np.linspace(low, high, N_POINTS)
        return pd.Series(_slope(design, at) if slope else design.h(at), index=at)

    if functional not in FUNCTIONALS or slope:
        raise ArgumentError(f"functional is one of {', '.join(FUNCTIONALS)}, without `slope`.")
    if functional == "contrast":
        at_low, at_high = design.h(_quantiles_of_x(curve, (0.25, 0.75)))
        return float(at_high - at_low)
    if curve == "step":
        raise ArgumentError("The curve step jumps, so it has no average slope.")
    return _average_slope(design)
