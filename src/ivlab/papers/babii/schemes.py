"""The four schemes on Table 1's samples: the mean squared error at each of a grid of penalties."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.filters import Scheme
from ivlab.montecarlo.simulation import Cell, Simulation, levels, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.babii import design
from ivlab.papers.babii.design import POINTS, TRUTH
from ivlab.papers.babii.folds import folds

if TYPE_CHECKING:
    import pandas as pd

PENALTIES = design.CANDIDATES[::2]


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Array]]:
    designs = levels(cells, "J0")
    bandwidth = settings["bandwidth"]
    shocks = design.Shocks.draw(generator, cells[0]["n"])
    equation = folds(shocks, designs, bandwidth).whole
    paths = {scheme: equation.path(Scheme(scheme), PENALTIES) for scheme in levels(cells, "scheme")}

    for cell in cells:
        path = paths[cell["scheme"]][designs.index(cell["J0"])]
        curves = path @ design.basis_at_points(bandwidth).T
        yield {"L2": ((curves - TRUTH) ** 2).mean(axis=1)}


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, list[float]]:
    from ivlab.methods.spectral.fit import spectral_iv

    options = design.paper_options(sample, settings["bandwidth"])
    mean_squares = []
    for penalty in PENALTIES:
        fit = spectral_iv(sample, scheme=cell["scheme"], penalty=penalty, **options)
        errors = fit.predict(POINTS, extrapolate=True) - TRUTH
        mean_squares.append(float(np.mean(errors**2)))
    return {"L2": mean_squares}


SIMULATION = Simulation(design.stream, design.draw, estimate, one_by_one(_replication), batch=20)
