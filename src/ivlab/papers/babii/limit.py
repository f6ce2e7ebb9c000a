"""Theorems 5.1 and 5.2 in two dimensions: the second coefficient, as its instrument fails.

x1 = z1 + v1, x2 = strength z2 + v2 and y = x1 / 4 + u, where u and v2 are correlated.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from scipy import special

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.filters import Equation, Scheme
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

CORRELATION = 0.6


def stream(cell: Cell) -> str:
    return f"babii limit n={cell['n']}"


def _shocks(generator: Generator, rows: int) -> tuple[Array, Array, Array]:
    """y, the regressors at zero strength, and the instruments, a row each."""
    normals = generator.standard_normal((5, rows))
    z1, _, v1, v2, noise = normals
    y = (z1 + v1) / 4 + CORRELATION * v2 + np.sqrt(1 - CORRELATION**2) * noise
    return y, np.array([z1 + v1, v2]), normals[:2]


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    rows, penalty = cells[0]["n"], settings["penalty"]
    y, x, z = _shocks(generator, rows)
    cross, own, target = z @ x.T / rows, z @ z[1] / rows, z @ y / rows
    for cell in cells:
        equation = Equation(cross + cell["strength"] * np.outer(own, [0, 1]), target)
        yield {"scaled": rows * penalty * equation.path(Scheme(), np.array([penalty]))[0, 1]}


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    import pandas as pd

    y, x, z = _shocks(generator, cell["n"])
    x2 = x[1] + cell["strength"] * z[1]
    return pd.DataFrame({"y": y, "x1": x[0], "x2": x2, "z1": z[0], "z2": z[1]})


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Any]:
    from ivlab.methods.spectral.functional import functional_iv

    options: dict = {"penalty": settings["penalty"], "intercept": False, "standardize": False}
    fit = functional_iv(sample, y="y", x=["x1", "x2"], z=["z1", "z2"], **options)
    return {"scaled": len(sample) * settings["penalty"] * fit.functional([0, 1]).estimate}


def gaussian_spread(strength: Array, rows: Array, penalty: float) -> Array:
    """Theorem 5.2's standard deviation of the scaled estimate."""
    return np.sqrt(rows) * penalty * strength / (penalty + strength**2)


def chi_squared_density(at: Array) -> Array:
    """The corrected Theorem 5.1: (1 + c) X1 / 2 - (1 - c) X2 / 2, with X chi-squared.

    That is the product of two standard normals with correlation c, whose density is known.
    """
    rest = 1 - CORRELATION**2
    scaled = np.abs(at) / rest
    return np.exp(CORRELATION * at / rest - scaled) * special.k0e(scaled) / np.pi / np.sqrt(rest)


SIMULATION = Simulation(stream, draw, estimate, one_by_one(_replication), batch=50)
