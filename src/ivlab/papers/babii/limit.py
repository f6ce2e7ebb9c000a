"""Theorems 5.1 and 5.2 in two dimensions: the second coefficient, as its instrument fails.

With standard normals that are independent, except that u and v2 have correlation c,

    x1 = z1 + v1,    x2 = strength z2 + v2,    y = x1 / 4 + u.

The true coefficient of x2 is 0. A replication gives n times the penalty times its Tikhonov
estimate, whose limit is Gaussian if the strength is large, and a weighted chi-squared if it is 0.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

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


def _draw_at_zero_strength(generator: Generator, n: int) -> tuple[Array, Array, Array]:
    """y, shape (n,), and the regressors and the instruments, each of shape (2, n)."""
    normals = generator.standard_normal((5, n))
    z = normals[:2]
    v1, v2, noise = normals[2:]
    x1 = z[0] + v1
    y = x1 / 4 + CORRELATION * v2 + np.sqrt(1 - CORRELATION**2) * noise
    return y, np.array([x1, v2]), z


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, float]]:
    n = cells[0]["n"]
    penalty = settings["penalty"]
    y, x, z = _draw_at_zero_strength(generator, n)

    # K is linear in the strength, which adds a multiple of the mean of z z2 to its second column.
    operator_at_zero = z @ x.T / n
    operator_slope = np.outer(z @ z[1] / n, [0, 1])
    target = z @ y / n

    for cell in cells:
        equation = Equation(operator_at_zero + cell["strength"] * operator_slope, target)
        (coefficients,) = equation.path(Scheme(), np.array([penalty]))
        yield {"scaled": n * penalty * coefficients[1]}


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    import pandas as pd

    y, x, z = _draw_at_zero_strength(generator, cell["n"])
    x2 = x[1] + cell["strength"] * z[1]
    return pd.DataFrame({"y": y, "x1": x[0], "x2": x2, "z1": z[0], "z2": z[1]})


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, float]:
    from ivlab.methods.spectral.fit import functional_iv

    penalty = settings["penalty"]
    fit = functional_iv(
        sample,
        y="y",
        x=["x1", "x2"],
        z=["z1", "z2"],
        penalty=penalty,
        intercept=False,
        standardize=False,
    )
    return {"scaled": len(sample) * penalty * fit.functional([0, 1]).estimate}


def gaussian_std(strength: Array, n: Array, penalty: float) -> Array:
    """Theorem 5.2's standard deviation of the scaled estimate.

    The estimate is about strength / (penalty + strength^2) times the mean of z2 u, whose variance
    is 1 / n.
    """
    return np.sqrt(n) * penalty * strength / (penalty + strength**2)


def chi_squared_density(at: Array) -> Array:
    """The corrected Theorem 5.1: (1 + c) X1 / 2 - (1 - c) X2 / 2, with X chi-squared(1).

    That is the product of two standard normals with correlation c. With s = 1 - c^2 and Bessel's
    function K0, its density at t is exp(c t / s) K0(|t| / s) / (pi sqrt(s)).
    """
    s = 1 - CORRELATION**2
    argument = np.abs(at) / s
    # k0e(a) is exp(a) K0(a), which does not underflow.
    return np.exp(CORRELATION * at / s - argument) * special.k0e(argument) / np.pi / np.sqrt(s)


SIMULATION = Simulation(stream, draw, estimate, one_by_one(_replication), batch=50)
