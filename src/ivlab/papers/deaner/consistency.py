"""Theorem 2.1: the estimated end points close on the population's as n grows.

z and v are uniform, x = 0.7 z + 0.3 v, and y = h(x) + (v - 1/2) / 5 + noise.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.sensitivity.core.identified_set import (
    FirstStage,
    IdentifiedSet,
    shape_restrictions,
)
from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.montecarlo.simulation import Cell, plain
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array

POINTS = np.array([0.25, 0.5, 0.75])
B, CURVATURE, SHARE = 0.05, 3, (0, 1)


def _curve(x: Array) -> Array:
    return 0.5 - 0.15 * np.tanh(4 * x - 2)


@cache
def population() -> Array:
    """From the exact first stage, by the midpoint rule in v."""
    sieve, grid = SplineBasis.even(np.array([0.0, 1.0]), 10), np.linspace(0.005, 0.995, 100)
    x = 0.7 * grid[:, None] + 0.3 * (np.arange(500) + 0.5) / 500
    stage = FirstStage(grid, _curve(x).mean(axis=1), sieve(x).mean(axis=1))
    shape = shape_restrictions(sieve, 100, CURVATURE, "raw", SHARE)
    return np.transpose(IdentifiedSet([stage], shape).bounds_at(sieve(POINTS), B))


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    z, v = generator.random((2, cell["n"]))
    x = 0.7 * z + 0.3 * v
    y = _curve(x) + (v - 0.5) / 5 + 0.05 * generator.standard_normal(cell["n"])
    return pd.DataFrame({"y": y, "x": x, "z": z})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    options: dict = {"b": B, "curvature": CURVATURE, "value_range": SHARE, "at": POINTS}
    size = round(2 + len(sample) ** 0.2)
    fit = sensitivity_bounds(sample, y="y", x="x", z="z", z_size=size, **options)
    bounds = fit.to_frame(level=None)
    return {"distance": np.abs(bounds[["lower", "upper"]].to_numpy() - population()).max()}


SIMULATION = plain(lambda cell: f"deaner n={cell['n']}", draw, estimate)
