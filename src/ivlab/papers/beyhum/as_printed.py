"""Table 1's spline column with the text's own kernel, normalisation and sign."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.core.system import Kernel
from ivlab.methods.spline.core.validation import PAPER_PENALTIES
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.table1 import CellEstimates, cross_validated_splines, shared_splits

if TYPE_CHECKING:
    import pandas as pd

SIGN = 1  # of the endogeneity
# The Laplace density with variance 1, divided by n^2.
KERNEL = Kernel(rate=np.sqrt(2), height=1 / np.sqrt(2), power=2)


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[CellEstimates]:
    normals, folds = design.shocks(generator, cells[0]["n"])
    for split, by_cell in shared_splits(normals, folds, cells, SIGN, KERNEL):
        for outcomes in by_cell:
            estimates, _ = cross_validated_splines(split, outcomes)
            yield estimates


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    return design.sample(generator, cell, SIGN)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> CellEstimates:
    """The same estimates through `spline_iv`, by rescaling z and the penalty.

    Rescaling z gives its kernel the text's rate. On m rows its Omega is then the text's times
    m * (the ratio of the heights), so the penalty must be too: m is n / 2 in each fold, and n in
    the final fit.
    """
    from ivlab.methods.spline.fit import spline_iv  # lazily, since it brings in pandas

    default_kernel = Kernel()
    sample = sample.assign(z=sample.z * KERNEL.rate / default_kernel.rate)
    scale = len(sample) * default_kernel.height / KERNEL.height
    fold_penalties = (PAPER_PENALTIES * scale / 2).tolist()

    estimates: CellEstimates = {}
    for name in design.FUNCTIONS:
        options: dict[str, Any] = {"y": name, "x": "x", "z": "z", "standardize": False}
        validated = spline_iv(sample, penalty=fold_penalties, folds=sample.fold, **options)
        penalty = PAPER_PENALTIES[validated.criterion.argmin()]

        fit = spline_iv(sample, penalty=penalty * scale, **options)
        estimates[f"{name}_spline"] = fit.predict(design.POINTS, extrapolate=True)
        estimates[f"{name}_penalty"] = penalty
    return estimates


SIMULATION = Simulation(design.stream, draw, estimate, one_by_one(_replication))
