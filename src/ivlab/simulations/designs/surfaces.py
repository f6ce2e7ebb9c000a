"""Functions of several regressors, with y = h(x, w) + error and E[error | z, w] = 0.

Each design builds its variables from independent standard normals of shape (n,):

    s, s2    drive the excluded instruments;
    v        is the confounder, which enters both x and the error;
    e        is noise in the error alone;
    a, b     drive the exogenous regressors, or the first stages' own noise.

The columns have the same names in every design, so that one estimator serves many. They are y, the
regressors x, w1 and w2, and the instrument z. In `two_endogenous`, they are y, x1, x2, z1 and z2.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ivlab.errors import ArgumentError
from ivlab.numerics.linalg import Array

N_POINTS = 300
N_DRAWS_FOR_POINTS = 2000
N_DRAWS_FOR_MEANS = 400_000
MAX_DISCRETE_VALUES = 25
SLOPE_STEP = 1e-5  # of the central difference
DEMAND_NOISE = 158.0  # the error's standard deviation in the noisy demand design


class _Normals(NamedTuple):
    s: Array
    s2: Array
    v: Array
    e: Array
    a: Array
    b: Array


class _Variables(NamedTuple):
    regressors: dict[str, Array]
    instruments: dict[str, Array]
    error: Array


class _SurfaceDesign(NamedTuple):
    """The true h, which takes the regressors in order; and how the variables are built."""

    h: Callable[..., Array]
    variables: Callable[[_Normals], _Variables]


def _mix(correlation: float, first: Array, second: Array) -> Array:
    """From two independent standard normals, a third with that correlation with the first."""
    return correlation * first + np.sqrt(1 - correlation**2) * second


def _uniform(normal: Array, low: float, high: float) -> Array:
    return low + (high - low) * ndtr(normal)


def _season(time: Array) -> Array:
    return 2 * ((time - 5) ** 4 / 600 + np.exp(-4 * (time - 5) ** 2) + time / 10 - 2)


def _sales(price: Array, time: Array, kind: Array) -> Array:
    """In units of the error's standard deviation, as are the published mean squared errors."""
    return (100 + (10 + price) * kind * _season(time) - 2 * price) / DEMAND_NOISE


def _demand(normals: _Normals) -> _Variables:
    """Hartford et al. (2017), with the noise of Shao et al. (2024).

    x is the price, w1 the time of year, w2 the kind of customer from 1 to 7, and z a cost.
    """
    time = _uniform(normals.a, 0, 10)
    kind = np.ceil(_uniform(normals.b, 0, 7))
    price = 25 + (normals.s + 3) * _season(time) + normals.v
    error = _mix(0.9, normals.v, normals.e)
    return _Variables({"x": price, "w1": time, "w2": kind}, {"z": normals.s}, error)


def _two_covariates(normals: _Normals) -> _Variables:
    x = 0.7 * normals.s + 0.3 * normals.a + 0.65 * normals.v
    regressors = {"x": x, "w1": normals.a, "w2": _uniform(normals.b, -2, 2)}
    return _Variables(regressors, {"z": normals.s}, 0.7 * _mix(0.6, normals.v, normals.e))


def _binary(normals: _Normals) -> _Variables:
    """A group of 35%, with a weaker first stage and more noise."""
    w = np.where(normals.a < ndtri(0.35), 1.0, 0.0)
    x = (0.8 - 0.25 * w) * normals.s + 0.4 * w + 0.6 * normals.v
    error = 0.6 * _mix(0.6, normals.v, normals.e) * (1 + 0.5 * w)
    return _Variables({"x": x, "w1": w}, {"z": normals.s}, error)


def _two_endogenous(normals: _Normals) -> _Variables:
    x1 = 0.75 * normals.s + 0.2 * normals.s2 + 0.6 * _mix(0.7, normals.v, normals.a)
    x2 = 0.75 * normals.s2 - 0.1 * normals.s + 0.6 * _mix(0.5, normals.v, normals.b)
    error = 0.7 * _mix(0.7, normals.v, normals.e)
    return _Variables({"x1": x1, "x2": x2}, {"z1": normals.s, "z2": normals.s2}, error)


def _awkward(normals: _Normals) -> _Variables:
    """A bent, heteroskedastic first stage, and confounding that is quadratic and changes with w."""
    z = normals.s
    v = normals.v
    w = _uniform(normals.a, -1, 1)
    x = 0.7 * z + 0.25 * np.sin(2 * z) + 0.2 * z * w + 0.6 * v * np.exp(0.2 * z)
    error = 0.4 * v * (1 + w) + 0.3 * (v**2 - 1) + 0.35 * normals.e
    return _Variables({"x": x, "w1": w}, {"z": z}, error)


def _weak(normals: _Normals) -> _Variables:
    """A first-stage F near 10 at n = 1,000, and an error that is nearly all confounding."""
    regressors = {"x": _mix(0.1, normals.s, normals.v), "w1": _uniform(normals.a, -1, 1)}
    return _Variables(regressors, {"z": normals.s}, _mix(0.9, normals.v, normals.e))


def _skewed(normals: _Normals) -> _Variables:
    """A lognormal x."""
    regressors = {"x": np.exp(_mix(0.7, normals.s, normals.v)), "w1": _uniform(normals.a, -1, 1)}
    return _Variables(regressors, {"z": normals.s}, _mix(0.6, normals.v, normals.e))


def _bend(x: Array) -> Array:
    return np.sign(x - 0.5) * np.log1p(2 * np.abs(x - 0.5))


def _varying_slope(x: Array, w1: Array, w2: Array) -> Array:
    return x * (1 + 0.6 * np.sin(1.5 * w2)) - 0.15 * x**2 + np.cos(1.5 * w1)


SURFACES = {
    "demand": _SurfaceDesign(_sales, _demand),
    "w_irrelevant": _SurfaceDesign(lambda x, w1, w2: _bend(x), _two_covariates),
    "w_linear": _SurfaceDesign(lambda x, w1, w2: _bend(x) + 0.5 * w1 - 0.3 * w2, _two_covariates),
    "varying_slope": _SurfaceDesign(_varying_slope, _two_covariates),
    "binary_w": _SurfaceDesign(
        lambda x, w: np.where(w > 0, 0.5 + 0.3 * x**2, np.tanh(1.5 * x)), _binary
    ),
    "two_endogenous": _SurfaceDesign(
        lambda x1, x2: np.sin(1.3 * x1) + 0.25 * x2**2 + 0.4 * x1 * x2, _two_endogenous
    ),
    "awkward_errors": _SurfaceDesign(lambda x, w: np.tanh(x) * (1 + 0.5 * w) + w**2, _awkward),
    # Hard for the method.
    "weak": _SurfaceDesign(lambda x, w: x * (1 + 0.5 * w) - 0.25 * x**2, _weak),
    "skewed": _SurfaceDesign(lambda x, w: np.log(x) * (1 + 0.5 * w), _skewed),
}


def _design_of(surface: str) -> _SurfaceDesign:
    if surface not in SURFACES:
        raise ArgumentError(f"surface is one of {', '.join(SURFACES)}.")
    return SURFACES[surface]


def draw(
    rng: Generator, n: int, surface: str = "demand", groups: int = 0, functional: str | None = None
) -> pd.DataFrame:
    """n rows of y, the regressors and the excluded instruments.

    Args:
        rng: The replication's generator.
        n: The sample size.
        surface: A name in `SURFACES`.
        groups: If positive, each row falls at random into one of that many, given in the column
            `group`. Half of the variance of every normal is then common to the group.
        functional: Not used here. It is for `truth`.
    """
    design = _design_of(surface)
    normals = rng.standard_normal((len(_Normals._fields), n))

    group_column = {}
    if groups:
        group = rng.integers(groups, size=n)
        group_shocks = rng.standard_normal((len(normals), groups))
        normals = (normals + group_shocks[:, group]) / np.sqrt(2)
        group_column["group"] = group

    regressors, instruments, error = design.variables(_Normals(*normals))
    y = design.h(*regressors.values()) + error
    return pd.DataFrame({"y": y, **regressors, **instruments, **group_column})


def truth(surface: str = "demand", functional: str | None = None) -> pd.Series | float:
    """The surface at test points, indexed by the regressors.

    The demand design has its published grid of 2,800 points, much of which lies where the data are
    thin. The others have 300 draws whose continuous regressors lie in their middle 90%. If
    `functional` is "average_slope", the truth is the mean of the slope in the first regressor.
    """
    if functional not in (None, "average_slope"):
        raise ArgumentError("functional is average_slope, or is left out.")

    design = _design_of(surface)
    if functional:
        first, *others = _population(design, N_DRAWS_FOR_MEANS).to_numpy().T
        rise = design.h(first + SLOPE_STEP, *others) - design.h(first - SLOPE_STEP, *others)
        return float(np.mean(rise) / (2 * SLOPE_STEP))

    points = _population(design, N_DRAWS_FOR_POINTS)
    if surface == "demand":
        grid = product(np.linspace(10, 25, 20), np.linspace(0, 10, 20), np.arange(1.0, 8))
        points = pd.DataFrame(grid, columns=points.columns)
    else:
        continuous = points.loc[:, points.nunique() > MAX_DISCRETE_VALUES]
        is_inner = continuous.ge(continuous.quantile(0.05)) & continuous.le(
            continuous.quantile(0.95)
        )
        points = points[is_inner.all(axis=1)].head(N_POINTS)

    values = pd.Series(design.h(*points.to_numpy().T), pd.MultiIndex.from_frame(points))
    return values.sort_values()  # a figure then shows the estimates around one rising line


def _population(design: _SurfaceDesign, n_draws: int) -> pd.DataFrame:
    normals = np.random.default_rng(0).standard_normal((len(_Normals._fields), n_draws))
    return pd.DataFrame(design.variables(_Normals(*normals)).regressors)
