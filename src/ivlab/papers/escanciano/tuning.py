"""The simulation behind Tables 6-8: two-step IV at each basis size and fixed penalty.

A cell has J splines of z and K = J * K_ratio splines of x. `estimates` states the estimator.
"""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.two_step.core import Canonical
from ivlab.montecarlo.simulation import Cell, Estimates, Simulation, by_cell, levels
from ivlab.numerics.linalg import Array
from ivlab.papers.escanciano.design import Draws, draw, stream
from ivlab.papers.escanciano.whitening import WhitenedSplines, whitened

if TYPE_CHECKING:
    import pandas as pd

KEYS = ("J", "K_ratio", "gamma", "dgp", "rho")


def _slopes(
    z_splines: WhitenedSplines, x_splines: WhitenedSplines, moments: Array, penalties: Array
) -> Array:
    """The estimates, with axes (replication, rho, penalty).

    `moments` has the products of z's splines with x, and then with the y of each rho. Its shape
    is (n_replications, J, 1 + n_rhos).
    """
    cross = z_splines.basis.cross(x_splines.basis)
    canonical = Canonical.of(z_splines.whitener, cross, x_splines.whitener)
    slopes = canonical.slopes(moments[..., :1], moments[..., 1:], penalties)
    return slopes[:, :, 0].mT


def simulate(
    generators: Sequence[Generator], cells: Sequence[Cell], settings: Settings
) -> Estimates:
    """All cells of one n, with each basis built once."""
    draws = Draws.of(generators, cells[0]["n"])
    penalties = np.array(settings["penalties"], float)
    axes = [levels(cells, key) for key in KEYS]
    z_sizes, ratios, gammas, dgps, rhos = axes

    x_sizes = {z_size * ratio for z_size, ratio in product(z_sizes, ratios)}
    x_splines = {
        (gamma, x_size): whitened(draws.regressor(gamma), x_size)
        for gamma, x_size in product(gammas, x_sizes)
    }

    slopes = np.empty((len(generators), *map(len, axes), len(penalties)))
    for i_dgp, dgp in enumerate(dgps):
        z = draws.instrument(dgp)
        x_and_outcomes = [
            np.hstack([draws.regressor(gamma)[:, None], draws.outcomes(dgp, gamma, rhos)])
            for gamma in gammas
        ]
        for i_size, z_size in enumerate(z_sizes):
            z_splines = whitened(z, z_size)
            for i_gamma, gamma in enumerate(gammas):
                moments = z_splines.basis.moments(x_and_outcomes[i_gamma])
                for i_ratio, ratio in enumerate(ratios):
                    block = _slopes(z_splines, x_splines[gamma, z_size * ratio], moments, penalties)
                    slopes[:, i_size, i_ratio, i_gamma, i_dgp] = block

    cell_slopes = by_cell(slopes, cells, *KEYS)
    return {f"tsiv_{penalty:g}": cell_slopes[..., k] for k, penalty in enumerate(penalties)}


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, float]:
    from ivlab.methods.two_step.fit import two_step_iv

    slopes = {}
    for penalty in settings["penalties"]:
        fit = two_step_iv(
            sample,
            y="y",
            x="x",
            z="z",
            intercept=False,
            penalty=penalty,
            z_size=cell["J"],
            x_size=cell["J"] * cell["K_ratio"],
        )
        slopes[f"tsiv_{penalty:g}"] = fit.params["x"]
    return slopes


SIMULATION = Simulation(stream, draw, estimate, simulate, batch=50)
