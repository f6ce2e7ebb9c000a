"""Section 6's design: a truncated normal density, cut down to its first J0 trigonometric terms."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.kernels import GRID_POINTS, midpoints, smoother
from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

SQUARES = 400  # the density is constant on this many squares a side
GUIDES = 2**18
POLYNOMIAL = (0, -1, -1, 1, 1, -1, 1, -1, 1, -1, 1)
POINTS = midpoints(GRID_POINTS)


def stream(cell: Cell) -> str:
    return f"babii n={cell['n']}"


def curve(x: Array) -> Array:
    return polyval(x, POLYNOMIAL)


def _projection(terms: str, at: Array) -> Array:
    """From values on the squares to the first terms of their trigonometric series, at `at`."""

    def basis(x: Array) -> Array:
        waves = [np.sin, np.cos]
        rest = [waves[k % 2](2 * np.pi * (k // 2 + 1) * x) for k in range(int(terms) - 1)]
        return np.array([np.ones(len(x)), *np.sqrt(2) * np.array(rest)])

    return basis(at).T @ basis(midpoints(SQUARES)) / SQUARES


def best_approximation(terms: str, at: Array) -> Array:
    return curve(at) if terms == "inf" else _projection(terms, at) @ curve(midpoints(SQUARES))


@cache
def density(terms: str) -> Array:
    """The probability of each square, with x along the first axis."""
    x, z = np.meshgrid(*[midpoints(SQUARES) - 0.5] * 2, indexing="ij")
    normal = np.exp(-(0.05 * x**2 - 0.02 * x * z + 0.05 * z**2) / (2 * (0.05**2 - 0.01**2)))
    kept = normal if terms == "inf" else _projection(terms, midpoints(SQUARES)) @ normal
    return kept / kept.sum()


@cache
def distribution(terms: str) -> tuple[Array, Array]:
    """The squares' cumulative probabilities, and the square at each of many even ranks."""
    cumulative = np.append(density(terms).cumsum()[:-1], 1)
    return cumulative, np.searchsorted(cumulative, np.arange(GUIDES) / GUIDES).astype(np.int32)


def _squares(terms: str, ranks: Array) -> Array:
    """Invert the distribution. The guide answers most ranks, at a quarter of a search's cost."""
    cumulative, guide = distribution(terms)
    found = guide[(ranks * GUIDES).astype(np.intp)]
    found += cumulative[found] < ranks
    short = cumulative[found] < ranks
    found[short] = np.searchsorted(cumulative, ranks[short])
    return found


@dataclass(frozen=True)
class Shocks:
    """A replication's randomness, which every J0 shares."""

    ranks: Array
    offsets: Array
    noise: Array
    fold_seed: int

    @classmethod
    def draw(cls, generator: Generator, rows: int) -> "Shocks":
        ranks, offsets = np.sort(generator.random(rows)), generator.random((2, rows))
        return cls(ranks, offsets, generator.standard_normal(rows), int(generator.integers(2**31)))

    def sample(self, terms: str) -> tuple[Array, Array, Array]:
        squares = np.divmod(_squares(terms, self.ranks), SQUARES)
        x, z = (squares + self.offsets) / SQUARES
        return curve(x) + x * self.noise, x, z


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    import pandas as pd

    shocks = Shocks.draw(generator, cell["n"])
    y, x, z = shocks.sample(cell["J0"])
    return pd.DataFrame({"y": y, "x": x, "z": z, "fold_seed": shocks.fold_seed})


def conventions(sample: "pd.DataFrame", settings: Settings) -> dict:
    """The arguments under which `spectral_iv` is the paper's estimator."""
    options = {"y": "y", "x": "x", "z": "z", "standardize": False}
    return options | {"bandwidth": settings["bandwidth"], "seed": sample.fold_seed[0]}


@cache
def functions(bandwidth: float) -> Array:
    return smoother(bandwidth).functions(POINTS)


TRUTH = curve(POINTS)
CANDIDATES = np.geomspace(1e-4, 1, 33)
