"""Table 1's spline column with the text's own kernel, normalisation and sign."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.core.system import Kernel, System
from ivlab.methods.spline.core.validation import PAPER_PENALTIES, Split
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.table1 import shared_regressors, splines

if TYPE_CHECKING:
    import pandas as pd

SIGN = 1
KERNEL = Kernel(rate=np.sqrt(2), height=1 / np.sqrt(2), power=2)  # Laplace, with variance 1


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    normals, folds = design.shocks(generator, cells[0]["n"])
    for x, by_cell in shared_regressors(normals, cells, SIGN):
        split = Split(System(x, normals[:1].T, np.empty((len(x), 0)), KERNEL), folds)
        yield from (splines(split, outcomes)[0] for outcomes in by_cell)


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    return design.sample(generator, cell, SIGN)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Any]:
    """The text's conventions are `spline_iv`'s, with z and the penalty rescaled."""
    from ivlab.methods.spline.fit import spline_iv

    sample = sample.assign(z=sample.z * KERNEL.rate / Kernel().rate)
    scale = len(sample) * Kernel().height / KERNEL.height
    estimates: dict[str, Any] = {}
    for name in design.FUNCTIONS:
        options: dict[str, Any] = {"y": name, "x": "x", "z": "z", "standardize": False}
        on_halves = (PAPER_PENALTIES * scale / 2).tolist()
        tuned = spline_iv(sample, penalty=on_halves, folds=sample.fold, **options)
        penalty = PAPER_PENALTIES[tuned.criterion.argmin()]
        fit = spline_iv(sample, penalty=penalty * scale, **options)
        estimates[f"{name}_spline"] = fit.predict(design.POINTS, extrapolate=True)
        estimates[f"{name}_penalty"] = penalty
    return estimates


SIMULATION = Simulation(design.stream, draw, estimate, one_by_one(_replication))
