"""A simulation of Theorem 2.1: the estimated bounds approach the population's as n grows.

The design is ours. With z and v independent and uniform on [0, 1], and e standard normal,

    x = 0.7 z + 0.3 v,    y = h(x) + (v - 1/2) / 5 + 0.05 e,    h(x) = 0.5 - 0.15 tanh(4x - 2).
"""

from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.sensitivity.core.first_stage import FirstStage
from ivlab.methods.sensitivity.core.identified_set import IdentifiedSet, shape_restrictions
from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.montecarlo.simulation import Cell, from_draw_and_estimate
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array

POINTS = np.array([0.25, 0.5, 0.75])  # the values of x at which the bounds are compared
B = 0.05
CURVATURE = 3
VALUE_RANGE = (0, 1)

# The population's set is defined with the default sieve and grids of `sensitivity_bounds`.
SIEVE_SIZE = 10
GRID_SIZE = 100
TRIM = 0.005
N_QUADRATURE_NODES = 500


def _true_curve(x: Array) -> Array:
    return 0.5 - 0.15 * np.tanh(4 * x - 2)


@cache
def population_bounds() -> Array:
    """The lower and upper bound at each of the `POINTS`, shape (3, 2).

    The first stage is the population's: E[h(x) | z] and E[Phi(x) | z], by the midpoint rule in v.
    """
    sieve = SplineBasis.even(np.array([0.0, 1.0]), SIEVE_SIZE)
    z = np.linspace(TRIM, 1 - TRIM, GRID_SIZE)
    midpoints = np.arange(N_QUADRATURE_NODES) + 0.5
    x = 0.7 * z[:, None] + 0.3 * midpoints / N_QUADRATURE_NODES  # a row per z, a column per v
    stage = FirstStage(z, outcome=_true_curve(x).mean(axis=1), basis=sieve(x).mean(axis=1))

    restrictions = shape_restrictions(sieve, GRID_SIZE, CURVATURE, "raw", VALUE_RANGE)
    return np.transpose(IdentifiedSet([stage], restrictions).bounds_at(sieve(POINTS), B))


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    """A sample of the cell's n rows from the design above."""
    z, v = generator.random((2, cell["n"]))
    x = 0.7 * z + 0.3 * v
    y = _true_curve(x) + (v - 0.5) / 5 + 0.05 * generator.standard_normal(cell["n"])
    return pd.DataFrame({"y": y, "x": x, "z": z})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    """The largest distance between an estimated bound and the population's."""
    z_size = round(2 + len(sample) ** 0.2)  # the first stage must grow with n to be consistent
    fit = sensitivity_bounds(
        sample,
        y="y",
        x="x",
        z="z",
        b=B,
        curvature=CURVATURE,
        value_range=VALUE_RANGE,
        at=POINTS,
        z_size=z_size,
    )
    bounds = fit.to_frame()[["lower", "upper"]].to_numpy()
    return {"distance": np.abs(bounds - population_bounds()).max()}


SIMULATION = from_draw_and_estimate(lambda cell: f"deaner n={cell['n']}", draw, estimate)
