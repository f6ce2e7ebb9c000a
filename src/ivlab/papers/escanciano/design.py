"""Section 5's designs. All cells with the same n share their draws, in every table.

With independent standard normals D, V and e, and Hermite's polynomials H_j,

    x = gamma D + sqrt(1 - gamma^2) V,
    y = H_1(x) + ... + H_dgp(x) + rho V / sqrt(1 - gamma^2) + e,
    z = D in DGP 1, D^3 in DGP 2, and 1 / (1 + exp(-D)) in DGP 3.

So gamma is the instrument's strength, and rho is the covariance of x with the error. As x is
standard normal, H_2(x) and H_3(x) are orthogonal to it, and the best linear approximation is x.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

TRUE_SLOPE = 1.0


def stream(cell: Cell) -> str:
    return f"escanciano n={cell['n']}"


@dataclass(frozen=True)
class Draws:
    """D (`signal`), V (`shock`) and e (`noise`), each with axes (replication, row)."""

    signal: Array
    shock: Array
    noise: Array

    @classmethod
    def of(cls, generators: Sequence[Generator], n: int) -> "Draws":
        """One replication from each generator."""
        normals = [generator.standard_normal((3, n)) for generator in generators]
        signal, shock, noise = np.stack(normals, axis=1)
        return cls(signal, shock, noise)

    def instrument(self, dgp: int) -> Array:
        """z, with axes (replication, row)."""
        if dgp == 1:
            return self.signal
        if dgp == 3:
            return 1 / (1 + np.exp(-self.signal))
        return self.signal**2 * self.signal  # NumPy squares much faster than it cubes

    def regressor(self, gamma: float) -> Array:
        """x, with axes (replication, row)."""
        return gamma * self.signal + np.sqrt(1 - gamma**2) * self.shock

    def outcomes(self, dgp: int, gamma: float, rhos: Sequence[float]) -> Array:
        """y, with axes (replication, rho, row)."""
        x = self.regressor(gamma)
        curve = x
        if dgp > 1:
            curve = curve + (x**2 - 1)
        if dgp > 2:
            curve = curve + x * (x**2 - 3)

        loadings = np.array(rhos)[:, None] / np.sqrt(1 - gamma**2)
        return (curve + self.noise)[:, None] + loadings * self.shock[:, None]


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    import pandas as pd

    draws = Draws.of([generator], cell["n"])
    y = draws.outcomes(cell["dgp"], cell["gamma"], [cell["rho"]])[0, 0]
    x = draws.regressor(cell["gamma"])[0]
    z = draws.instrument(cell["dgp"])[0]
    return pd.DataFrame({"y": y, "x": x, "z": z})
