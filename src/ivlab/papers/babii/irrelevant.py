"""Theorem A.2: a functional of the kernel estimate, when x and z are independent uniforms.

The functional is the inner product with m(x) = sqrt(2) sin(2 pi x), and y = 0.6 m(x) + 0.8 noise.
As in the theorem's proof, the estimate is confined to functions with mean zero. A replication gives
n times the penalty times the functional.
"""

from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.filters import Scheme
from ivlab.methods.spectral.core.kernels import (
    BINS,
    bin_of,
    kernel_basis,
    kernel_fold_sums,
    midpoints,
)
from ivlab.montecarlo.simulation import Cell, from_draw_and_estimate
from ivlab.numerics.linalg import Array
from ivlab.papers.babii import design

LOADING = 0.6  # of y on m(x); both have variance 1
LIMIT_DRAWS = 50_000


def stream(cell: Cell) -> str:
    return f"babii irrelevant n={cell['n']}"


def _wave(x: Array) -> Array:
    """m(x)."""
    return np.sqrt(2) * np.sin(2 * np.pi * x)


def _wave_coordinates(bandwidth: float) -> Array:
    """The inner products of m with the kernel basis, shape (p,)."""
    return design.basis_at_points(bandwidth).T @ _wave(design.POINTS) / len(design.POINTS)


@cache
def _centred_features(bandwidth: float) -> Array:
    """The kernels of x, projected on the functions with mean zero: the proof's P0."""
    features = kernel_basis(bandwidth).features
    density = features.mean(axis=0)  # the coordinates of the smoothed uniform density
    return features - np.outer(features @ density, density) / (density @ density)


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    x, z = generator.random((2, cell["n"]))
    noise = generator.standard_normal(cell["n"])
    y = LOADING * _wave(x) + np.sqrt(1 - LOADING**2) * noise
    return pd.DataFrame({"y": y, "x": x, "z": z})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    y, x, z = sample.to_numpy().T
    bandwidth = settings["bandwidth"]
    penalty = settings["penalty"]

    sums = kernel_fold_sums(
        y,
        x_bins=bin_of(x),
        z_bins=bin_of(z),
        folds=np.zeros(len(y), int),
        x_features=_centred_features(bandwidth),
        z_features=kernel_basis(bandwidth).features,
    )
    (solution,) = sums.whole.path(Scheme(), np.array([penalty]))
    return {"scaled": len(y) * penalty * solution @ _wave_coordinates(bandwidth)}


def limit_draws(bandwidth: float) -> Array:
    """Draws from the theorem's limit, sum_j lambda_j A_j B_j.

    The lambda_j are the eigenvalues of the second moment of z's features. Each (A_j, B_j) is an
    independent normal pair with the covariance of y and the smoothed, centred m(x). If the latter
    has standard deviation s and covariance c with y, then A B = ((s + c) X1 - (s - c) X2) / 2 for
    independent chi-squared(1) variables X1 and X2.
    """
    features = kernel_basis(bandwidth).features
    eigenvalues = np.linalg.eigvalsh(features.T @ features / BINS)

    smoothed_wave = _centred_features(bandwidth) @ _wave_coordinates(bandwidth)  # by bin of x
    std = smoothed_wave.std()
    covariance = LOADING * np.mean(smoothed_wave * _wave(midpoints(BINS)))

    shape = (2, LIMIT_DRAWS, len(eigenvalues))
    first, second = np.random.default_rng(0).standard_normal(shape) ** 2
    return ((std + covariance) * first - (std - covariance) * second) @ eigenvalues / 2


SIMULATION = from_draw_and_estimate(stream, draw, estimate)
