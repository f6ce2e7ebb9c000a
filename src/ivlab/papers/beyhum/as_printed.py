"""Table 1's spline column with the text's own kernel, normalisation and sign."""

import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.core.system import laplace_kernel
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.table1 import CellEstimates, cross_validated_splines, shared_splits

if TYPE_CHECKING:
    import pandas as pd

SIGN = 1  # of the endogeneity
KERNEL = laplace_kernel()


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
    """The same estimates through `spline_iv`."""
    from ivlab.methods.spline.fit import spline_iv  # lazily, since it brings in pandas

    options: dict[str, Any] = {"standardize": False, "kernel": "laplace", "folds": sample.fold}
    estimates: CellEstimates = {}
    for name in design.FUNCTIONS:
        with warnings.catch_warnings():
            # With this scaling the least penalty of the grid is the usual choice.
            warnings.filterwarnings("ignore", "Cross-validation chose")
            fit = spline_iv(sample, y=name, x="x", z="z", **options)
        estimates[f"{name}_spline"] = fit.predict(design.POINTS, extrapolate=True)
        estimates[f"{name}_penalty"] = fit.tuning["penalty"]
    return estimates


SIMULATION = Simulation(design.stream, draw, estimate, one_by_one(_replication))
