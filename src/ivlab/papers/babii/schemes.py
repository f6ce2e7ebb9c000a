"""The four schemes on Table 1's samples, along a path of penalties."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.filters import Scheme
from ivlab.montecarlo.simulation import Cell, Simulation, levels, one_by_one
from ivlab.papers.babii import design
from ivlab.papers.babii.design import POINTS, TRUTH
from ivlab.papers.babii.folds import folds

if TYPE_CHECKING:
    import pandas as pd

PENALTIES = design.CANDIDATES[::2]


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    shocks, designs = design.Shocks.draw(generator, cells[0]["n"]), levels(cells, "J0")
    whole = folds(shocks, designs, settings["bandwidth"]).whole
    paths = {scheme: whole.path(Scheme(scheme), PENALTIES) for scheme in levels(cells, "scheme")}
    for cell in cells:
        path = paths[cell["scheme"]][designs.index(cell["J0"])]
        yield {"L2": ((path @ design.functions(settings["bandwidth"]).T - TRUTH) ** 2).mean(axis=1)}


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Any]:
    from ivlab.methods.spectral.kernel import spectral_iv

    options = design.conventions(sample, settings) | {"scheme": cell["scheme"]}
    fits = (spectral_iv(sample, penalty=penalty, **options) for penalty in PENALTIES)
    return {"L2": [np.mean((fit.predict(POINTS, extrapolate=True) - TRUTH) ** 2) for fit in fits]}


SIMULATION = Simulation(design.stream, design.draw, estimate, one_by_one(_replication), batch=20)
