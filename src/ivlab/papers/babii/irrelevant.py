"""Theorem A.2: a functional of the kernel estimate, when x and z are independent uniforms.

The functional is the inner product with m(x) = sqrt(2) sin(2 pi x), and y = 0.6 m(x) + 0.8 noise.
As in the theorem's proof, the estimate is confined to functions with mean zero.
"""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.filters import Scheme
from ivlab.methods.spectral.core.kernels import BINS, bin_of, fold_sums, midpoints, smoother
from ivlab.montecarlo.simulation import Cell, plain
from ivlab.numerics.linalg import Array
from ivlab.papers.babii import design

LOADING = 0.6


def _wave(x: Array) -> Array:
    return np.sqrt(2) * np.sin(2 * np.pi * x)


@cache
def _centred(bandwidth: float) -> Array:
    """The kernels of x, projected on the functions with mean zero: the proof's P0."""
    features = smoother(bandwidth).features
    density = features.mean(axis=0)
    return features - np.outer(features @ density, density) / (density @ density)


def _loadings(bandwidth: float) -> Array:
    return design.functions(bandwidth).T @ _wave(design.POINTS) / len(design.POINTS)


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    x, z = generator.random((2, cell["n"]))
    y = LOADING * _wave(x) + np.sqrt(1 - LOADING**2) * generator.standard_normal(cell["n"])
    return pd.DataFrame({"y": y, "x": x, "z": z})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    (y, x, z), bandwidth, penalty = sample.to_numpy().T, settings["bandwidth"], settings["penalty"]
    features, one_fold = (_centred(bandwidth), smoother(bandwidth).features), np.zeros(len(y), int)
    equation = fold_sums(y, bin_of(x), bin_of(z), one_fold, *features).whole
    solution = equation.path(Scheme(), np.array([penalty]))[0]
    return {"scaled": len(y) * penalty * solution @ _loadings(bandwidth)}


def limit_draws(bandwidth: float) -> Array:
    """The theorem's limit: by eigenvalue of z's kernel, a product of two correlated normals."""
    features = smoother(bandwidth).features
    weights = np.linalg.eigvalsh(features.T @ features / BINS)
    smoothed = _centred(bandwidth) @ _loadings(bandwidth)
    spread, covariance = smoothed.std(), LOADING * np.mean(smoothed * _wave(midpoints(BINS)))
    squares = np.random.default_rng(0).standard_normal((2, 50_000, len(weights))) ** 2
    return ((spread + covariance) * squares[0] - (spread - covariance) * squares[1]) @ weights / 2


SIMULATION = plain(lambda cell: f"babii irrelevant n={cell['n']}", draw, estimate)
