"""Section 6's designs. All cells with the same n share their draws."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

POINTS = np.linspace(-2, 2, 100)
FUNCTIONS = ("g1", "g2", "g3")


def stream(cell: Cell) -> str:
    return f"beyhum n={cell['n']}"


def curves(x: Array) -> Array:
    """g1, g2 and g3, a row each."""
    kink = np.sqrt(10 / 3) * np.log(np.abs(x - 1) + 1) * np.sign(x - 1)
    bump = np.sqrt(3 * np.sqrt(3)) * x * np.exp(-(x**2) / 2)
    return np.array([x**2 / np.sqrt(2), bump, (kink - 0.6 * x + 2 * x * x**2) / 8])


def shocks(generator: Generator, rows: int) -> tuple[Array, Array]:
    """The instrument and two more normals, sorted by the first; and each row's half."""
    normals = generator.standard_normal((3, rows))
    order = np.argsort(normals[0])
    return normals[:, order], (order >= rows // 2).astype(np.int64)


def regressor_and_outcomes(normals: Array, cell: Cell, sign: int) -> tuple[Array, Array]:
    """`sign` is that of the endogeneity: the text has +1, and its table needs -1."""
    z, shock, noise = normals
    x = cell["rho_wz"] * z + np.sqrt(1 - cell["rho_wz"] ** 2) * shock
    error = sign * cell["rho_ev"] * shock + np.sqrt(1 - cell["rho_ev"] ** 2) * noise
    return x, curves(x) + error


def sample(generator: Generator, cell: Cell, sign: int) -> "pd.DataFrame":
    import pandas as pd

    normals, folds = shocks(generator, cell["n"])
    x, outcomes = regressor_and_outcomes(normals, cell, sign)
    columns = dict(zip(FUNCTIONS, outcomes, strict=True))
    return pd.DataFrame({**columns, "x": x, "z": normals[0], "fold": folds})
