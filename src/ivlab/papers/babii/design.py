"""Section 6's design: a truncated normal density, cut down to its first J0 trigonometric terms.

The outcome is y = h(x) + x e, for a polynomial h and standard normal noise e. The density of (x, z)
on the unit square is projected, as a function of x, on the first J0 of

    1, sqrt(2) sin(2 pi x), sqrt(2) cos(2 pi x), sqrt(2) sin(4 pi x), ...

So the instrument identifies only the projection of h on those: its best approximation. The
argument `terms` is J0 as text, and "inf" leaves the density whole.
"""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.kernels import GRID_POINTS, kernel_basis, midpoints
from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

SQUARES = 400  # the density is constant on this many squares a side
GUIDE_SIZE = 2**18  # entries in the table that speeds up drawing; see `distribution`
VARIANCE = 0.05  # of x and of z, before the normal is truncated
COVARIANCE = 0.01

POLYNOMIAL = (0, -1, -1, 1, 1, -1, 1, -1, 1, -1, 1)  # the coefficients of h, from the constant up
POINTS = midpoints(GRID_POINTS)  # where errors are measured
TRUTH = polyval(POINTS, POLYNOMIAL)
CANDIDATES = np.geomspace(1e-4, 1, 33)  # the penalties that a rule chooses among


def stream(cell: Cell) -> str:
    return f"babii n={cell['n']}"


def curve(x: Array) -> Array:
    """The true h."""
    return polyval(x, POLYNOMIAL)


def _trigonometric_basis(x: Array, n_terms: int) -> Array:
    """The functions in the module's docstring, shape (n_terms, len(x))."""
    functions = [np.ones(len(x))]
    for j in range(1, n_terms):
        wave = np.sin if j % 2 == 1 else np.cos
        frequency = (j + 1) // 2
        functions.append(np.sqrt(2) * wave(2 * np.pi * frequency * x))
    return np.array(functions)


def _projection(terms: str, at: Array) -> Array:
    """Shape (len(at), SQUARES). It maps a function's values on the squares to its projection."""
    at_points = _trigonometric_basis(at, int(terms))
    on_squares = _trigonometric_basis(midpoints(SQUARES), int(terms))
    return at_points.T @ on_squares / SQUARES


def best_approximation(terms: str, at: Array) -> Array:
    """The identified part of h, at the points `at`."""
    if terms == "inf":
        return curve(at)
    return _projection(terms, at) @ curve(midpoints(SQUARES))


@cache
def density(terms: str) -> Array:
    """The probability of each square, shape (SQUARES, SQUARES), with x along the first axis."""
    centred = midpoints(SQUARES) - 0.5
    x, z = np.meshgrid(centred, centred, indexing="ij")
    quadratic = VARIANCE * x**2 - 2 * COVARIANCE * x * z + VARIANCE * z**2
    heights = np.exp(-quadratic / (2 * (VARIANCE**2 - COVARIANCE**2)))
    if terms != "inf":
        heights = _projection(terms, midpoints(SQUARES)) @ heights
    return heights / heights.sum()


@cache
def distribution(terms: str) -> tuple[Array, Array]:
    """What is needed to draw squares by inversion. Their index is x_index * SQUARES + z_index.

    Returns:
        The squares' cumulative probabilities, and a guide table. Entry g of that is the square
        drawn by the uniform g / GUIDE_SIZE, where a search for any larger one can start.
    """
    cumulative = np.append(density(terms).cumsum()[:-1], 1)
    guide = np.searchsorted(cumulative, np.arange(GUIDE_SIZE) / GUIDE_SIZE).astype(np.int32)
    return cumulative, guide


def _squares(terms: str, uniforms: Array) -> Array:
    """The first square whose cumulative probability is at least each uniform.

    It is mostly the guide's square or the next, which costs a quarter as much as a search.
    """
    cumulative, guide = distribution(terms)
    squares = guide[(uniforms * GUIDE_SIZE).astype(np.intp)]
    squares = np.where(cumulative[squares] < uniforms, squares + 1, squares)

    falls_short = cumulative[squares] < uniforms
    squares[falls_short] = np.searchsorted(cumulative, uniforms[falls_short])
    return squares


@dataclass(frozen=True)
class Shocks:
    """A replication's randomness, which every J0 shares.

    Attributes:
        uniforms: Shape (n,), in ascending order. They pick each row's square.
        offsets: Shape (2, n). Uniform positions within the square, along x and along z.
        noise: Shape (n,). The standard normal e.
        fold_seed: The seed of the folds for cross-validation.
    """

    uniforms: Array
    offsets: Array
    noise: Array
    fold_seed: int

    @classmethod
    def draw(cls, generator: Generator, n: int) -> "Shocks":
        uniforms = np.sort(generator.random(n))
        offsets = generator.random((2, n))
        noise = generator.standard_normal(n)
        fold_seed = int(generator.integers(2**31))
        return cls(uniforms, offsets, noise, fold_seed)

    def sample(self, terms: str) -> tuple[Array, Array, Array]:
        """y, x and z under this J0."""
        x_index, z_index = np.divmod(_squares(terms, self.uniforms), SQUARES)
        x = (x_index + self.offsets[0]) / SQUARES
        z = (z_index + self.offsets[1]) / SQUARES
        y = curve(x) + x * self.noise
        return y, x, z


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    import pandas as pd

    shocks = Shocks.draw(generator, cell["n"])
    y, x, z = shocks.sample(cell["J0"])
    return pd.DataFrame({"y": y, "x": x, "z": z, "fold_seed": shocks.fold_seed})


def paper_options(sample: "pd.DataFrame", bandwidth: float) -> dict[str, Any]:
    """The arguments under which `spectral_iv` is the paper's estimator."""
    return {
        "y": "y",
        "x": "x",
        "z": "z",
        "standardize": False,
        "bandwidth": bandwidth,
        "seed": sample.fold_seed[0],
    }


@cache
def basis_at_points(bandwidth: float) -> Array:
    """Shape (len(POINTS), p). It maps a solution's p coordinates to its values at `POINTS`."""
    return kernel_basis(bandwidth).functions(POINTS)
