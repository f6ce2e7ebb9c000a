"""A first stage of any strength, with an error that is nearly all confounding.

With independent standard normals z, v and e,

    x = pi z + v,    y = h(x) + 0.9 v + sqrt(1 - 0.9^2) e,

and x is scaled to have variance 1. The coefficient pi gives the first stage the expected F that is
asked for. The curve is that of the design `weak` in `curves`, or a straight line.

The estimator `faults` records what went wrong in a sample as ones and zeros. The truth is zero, so
the bias of each answer is the share of samples in which it happened.
"""

import warnings

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtri

from ivlab.errors import IvlabWarning
from ivlab.methods.penalized.fit import penalized_iv
from ivlab.simulations.designs.curves import N_POINTS, standard_normals

ERROR_CORRELATION = 0.9
AVERAGE_SLOPE = 1.0  # whatever the bend, as x has mean zero


def draw(rng: Generator, n: int, f: float, bend: float = 0.25, groups: int = 0) -> pd.DataFrame:
    """n rows of y, x and z.

    Args:
        rng: The replication's generator.
        n: The sample size.
        f: The expected first-stage F, at least 1. With groups, it is the clustered F.
        bend: The curve is x - bend x^2.
        groups: As in `curves.draw`.
    """
    (z, v, e), group_column = standard_normals(rng, n, groups)

    # Two rows of a group have z v correlated at 1/4, and a row has (n - 1) / groups such partners.
    design_effect = 1 + (n - 1) / groups / 4 if groups else 1
    pi = np.sqrt((f - 1) * design_effect / n)
    x = (pi * z + v) / np.sqrt(1 + pi**2)

    error = ERROR_CORRELATION * v + np.sqrt(1 - ERROR_CORRELATION**2) * e
    return pd.DataFrame({"y": x - bend * x**2 + error, "x": x, "z": z, **group_column})


def truth() -> float:
    """No fault should happen."""
    return 0.0


def faults(data: pd.DataFrame, bend: float = 0.25) -> dict[str, dict[str, float]]:
    """Whether `penalized_iv` warns of its first stage, and whether its 95% band and interval miss.

    The band is for evenly spaced points between the 5% and 95% quantiles of x.
    """
    clusters = "group" if "group" in data else None
    with warnings.catch_warnings(record=True, action="always", category=IvlabWarning) as caught:
        fit = penalized_iv(data, y="y", x="x", z="z", clusters=clusters)
    warns = any(str(warning.message).startswith("Weak first stage") for warning in caught)

    at = np.linspace(ndtri(0.05), ndtri(0.95), N_POINTS).clip(data.x.min(), data.x.max())
    band = fit.to_frame(at)
    curve = at - bend * at**2
    band_misses = not ((band.lower <= curve) & (curve <= band.upper)).all()
    slope = fit.average_slope()

    events = {
        "warns": warns,
        "band_misses": band_misses,
        "band_misses_unwarned": band_misses and not warns,
        "slope_misses": not slope.lower <= AVERAGE_SLOPE <= slope.upper,
    }
    return {name: {"estimate": float(happened)} for name, happened in events.items()}
