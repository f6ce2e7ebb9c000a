"""Section 6's designs. With independent standard normals z, v and e:

    x = rho_wz z + sqrt(1 - rho_wz^2) v,
    y = g(x) + sign rho_ev v + sqrt(1 - rho_ev^2) e.

A cell gives n, the instrument's strength `rho_wz` and the endogeneity `rho_ev`. The text has
sign = +1, and its table needs -1. All cells with the same n share their draws.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

POINTS = np.linspace(-2, 2, 100)  # where the estimates are judged
FUNCTIONS = ("g1", "g2", "g3")


def stream(cell: Cell) -> str:
    return f"beyhum n={cell['n']}"


def curves(x: Array) -> Array:
    """Shape (3, len(x)): the parabola g1, the wave g2 and the increasing curve g3."""
    g1 = x**2 / np.sqrt(2)
    g2 = np.sqrt(3 * np.sqrt(3)) * x * np.exp(-(x**2) / 2)
    signed_log = np.sqrt(10 / 3) * np.log(np.abs(x - 1) + 1) * np.sign(x - 1)
    g3 = (signed_log - 0.6 * x + 2 * x * x**2) / 8
    return np.array([g1, g2, g3])


def shocks(generator: Generator, n_rows: int) -> tuple[Array, Array]:
    """z, v and e, with shape (3, n) and sorted by z as the spline needs; and each row's fold.

    Fold 0 is the first half of the rows as they were drawn, and fold 1 is the rest.
    """
    normals = generator.standard_normal((3, n_rows))
    order = np.argsort(normals[0])
    folds = np.where(order < n_rows // 2, 0, 1)
    return normals[:, order], folds


def regressor_and_outcomes(normals: Array, cell: Cell, sign: int) -> tuple[Array, Array]:
    """From the `shocks`: x, of shape (n,), and y for each of the curves, of shape (3, n)."""
    z, shock, noise = normals
    x = cell["rho_wz"] * z + np.sqrt(1 - cell["rho_wz"] ** 2) * shock
    error = sign * cell["rho_ev"] * shock + np.sqrt(1 - cell["rho_ev"] ** 2) * noise
    return x, curves(x) + error


def sample(generator: Generator, cell: Cell, sign: int) -> "pd.DataFrame":
    """One sample, sorted by z, with the outcomes `g1`, `g2` and `g3`, `x`, `z` and `fold`."""
    import pandas as pd

    normals, folds = shocks(generator, cell["n"])
    x, outcomes = regressor_and_outcomes(normals, cell, sign)
    columns = dict(zip(FUNCTIONS, outcomes, strict=True))
    return pd.DataFrame({**columns, "x": x, "z": normals[0], "fold": folds})
