"""Section 5's designs. All cells with the same n share their draws, in every table."""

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
    """Independent standard normals, each with axes (replication, row)."""

    signal: Array
    shock: Array
    noise: Array

    @classmethod
    def of(cls, generators: Sequence[Generator], rows: int) -> "Draws":
        return cls(*np.stack([each.standard_normal((3, rows)) for each in generators], axis=1))

    def instrument(self, dgp: int) -> Array:
        if dgp == 3:
            return 1 / (1 + np.exp(-self.signal))
        return self.signal if dgp == 1 else self.signal**2 * self.signal

    def regressor(self, gamma: float) -> Array:
        return gamma * self.signal + np.sqrt(1 - gamma**2) * self.shock

    def outcomes(self, dgp: int, gamma: float, rhos: Sequence[float]) -> Array:
        """With axes (replication, rho, row). The curve sums the first `dgp` Hermite polynomials."""
        x = self.regressor(gamma)
        curve = x + (dgp > 1) * (x**2 - 1) + (dgp > 2) * x * (x**2 - 3)
        loadings = np.array(rhos)[:, None] / np.sqrt(1 - gamma**2)
        return (curve + self.noise)[:, None] + loadings * self.shock[:, None]


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    import pandas as pd

    draws = Draws.of([generator], cell["n"])
    return pd.DataFrame(
        {
            "y": draws.outcomes(cell["dgp"], cell["gamma"], [cell["rho"]])[0, 0],
            "x": draws.regressor(cell["gamma"])[0],
            "z": draws.instrument(cell["dgp"])[0],
        }
    )
