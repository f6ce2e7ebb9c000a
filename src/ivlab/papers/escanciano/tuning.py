"""The simulation behind Tables 6-8: the estimate at each basis size and fixed penalty."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.two_step.core import Canonical
from ivlab.montecarlo.simulation import Cell, Estimates, Simulation, by_cell, levels
from ivlab.papers.escanciano.design import Draws, draw, stream
from ivlab.papers.escanciano.whitening import whitened

if TYPE_CHECKING:
    import pandas as pd

KEYS = ("J", "K_ratio", "gamma", "dgp", "rho")


def simulate(
    generators: Sequence[Generator], cells: Sequence[Cell], settings: Settings
) -> Estimates:
    draws, penalties = Draws.of(generators, cells[0]["n"]), np.array(settings["penalties"], float)
    sizes, ratios, gammas, dgps, rhos = axes = [levels(cells, key) for key in KEYS]
    x_bases = {
        (gamma, size): whitened(draws.regressor(gamma), size)
        for gamma, size in product(gammas, {size * ratio for size, ratio in product(sizes, ratios)})
    }
    slopes = np.empty((len(generators), *map(len, axes), len(penalties)))
    for d, dgp in enumerate(dgps):
        z = draws.instrument(dgp)
        data = [
            np.hstack([draws.regressor(gamma)[:, None], draws.outcomes(dgp, gamma, rhos)])
            for gamma in gammas
        ]
        for j, size in enumerate(sizes):
            z_basis, z_root = whitened(z, size)
            for g, gamma in enumerate(gammas):
                moments = z_basis.moments(data[g])
                for k, ratio in enumerate(ratios):
                    x_basis, x_root = x_bases[gamma, size * ratio]
                    path = Canonical.of(z_root, z_basis.cross(x_basis), x_root)
                    along = path.slopes(moments[..., :1], moments[..., 1:], penalties)
                    slopes[:, j, k, g, d] = along[:, :, 0].mT
    values = by_cell(slopes, cells, *KEYS)
    return {f"tsiv_{penalty:g}": values[..., k] for k, penalty in enumerate(penalties)}


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, float]:
    from ivlab.methods.two_step.fit import two_step_iv

    sizes = {"z_size": cell["J"], "x_size": cell["J"] * cell["K_ratio"]}
    return {
        f"tsiv_{penalty:g}": two_step_iv(
            sample, y="y", x="x", z="z", intercept=False, penalty=penalty, **sizes
        ).params["x"]
        for penalty in settings["penalties"]
    }


SIMULATION = Simulation(stream, draw, estimate, simulate, batch=50)
