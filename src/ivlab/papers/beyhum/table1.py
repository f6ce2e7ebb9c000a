"""The simulation behind Table 1, under the conventions that reproduce it.

`_replication` is the fast way, which shares the work among cells and curves. `draw` and `estimate`
do the same for one cell, through `spline_iv`. Estimates are named as in `g1_spline`: a curve at
the design's points, or the penalty behind it.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.core.system import Kernel, Spline, SplineSystem
from ivlab.methods.spline.core.tilting import monotone_fit
from ivlab.methods.spline.core.validation import PAPER_PENALTIES, Split
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.competitors import Tikhonov, adaptive_series
from ivlab.papers.beyhum.design import FUNCTIONS, POINTS

if TYPE_CHECKING:
    import pandas as pd

SIGN = -1  # of the endogeneity

CellEstimates = dict[str, Array | float]


def shared_splits(
    normals: Array, folds: Array, cells: Sequence[Cell], sign: int, kernel: Kernel
) -> Iterator[tuple[Split, Array]]:
    """For each run of cells with the same x: its split, and outcomes of shape (cells, 3, n).

    `normals` and `folds` are the design's `shocks`.
    """
    z = normals[:1].T
    no_controls = np.empty((len(z), 0))
    for _, same_x in groupby(cells, itemgetter("rho_wz")):
        by_cell = []
        for cell in same_x:
            x, outcomes = design.regressor_and_outcomes(normals, cell, sign)
            by_cell.append(outcomes)
        yield Split(SplineSystem(x, z, no_controls, kernel), folds), np.array(by_cell)


def cross_validated_splines(split: Split, outcomes: Array) -> tuple[CellEstimates, Spline]:
    """For outcomes of shape (3, n): each curve's spline and penalty; and g3's fit itself."""
    estimates: CellEstimates = {}
    for name, y in zip(FUNCTIONS, outcomes, strict=True):
        penalty = PAPER_PENALTIES[split.criterion(y, PAPER_PENALTIES).argmin()]
        fit = split.system.fit(y, penalty)
        estimates[f"{name}_spline"] = fit(POINTS)
        estimates[f"{name}_penalty"] = penalty
    return estimates, fit


def _competitors(tikhonov: Tikhonov, by_cell: Array, x: Array) -> Iterator[CellEstimates]:
    """The Tikhonov and series estimates of each cell, for outcomes of shape (cells, 3, n)."""
    outcomes = by_cell.reshape(-1, len(x))  # all are fitted at once
    tikhonov_curves, penalties = tikhonov.fit(outcomes, x, POINTS)
    results = {
        "tikhonov": tikhonov_curves,
        "tikhonov_penalty": penalties,
        "series": adaptive_series(outcomes, x, tikhonov.z, POINTS),
    }

    for first_row in range(0, len(outcomes), len(FUNCTIONS)):
        estimates: CellEstimates = {}
        for kind, values in results.items():
            for row, name in enumerate(FUNCTIONS, first_row):
                estimates[f"{name}_{kind}"] = values[row]
        yield estimates


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[CellEstimates]:
    normals, folds = design.shocks(generator, cells[0]["n"])
    tikhonov = Tikhonov(normals[0], folds == 0, PAPER_PENALTIES)

    for split, by_cell in shared_splits(normals, folds, cells, SIGN, Kernel()):
        competitors = _competitors(tikhonov, by_cell, split.system.x)
        for outcomes, others in zip(by_cell, competitors, strict=True):
            splines, g3_fit = cross_validated_splines(split, outcomes)
            penalty = float(splines["g3_penalty"])
            increasing, _ = monotone_fit(split.system, outcomes[2], penalty, 1, free_fit=g3_fit)
            yield {"g3_constrained": increasing(POINTS), **splines, **others}


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    return design.sample(generator, cell, SIGN)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> CellEstimates:
    from ivlab.methods.spline.fit import spline_iv  # lazily, since it brings in pandas

    tikhonov = Tikhonov(sample.z.to_numpy(), sample.fold.to_numpy() == 0, PAPER_PENALTIES)
    outcomes = sample[list(FUNCTIONS)].to_numpy().T
    (estimates,) = _competitors(tikhonov, outcomes[None], sample.x.to_numpy())

    options: dict[str, Any] = {"x": "x", "z": "z", "standardize": False, "folds": sample.fold}
    for name in FUNCTIONS:
        fit = spline_iv(sample, y=name, **options)
        estimates[f"{name}_spline"] = fit.predict(POINTS, extrapolate=True)
        estimates[f"{name}_penalty"] = fit.tuning["penalty"]

    increasing = spline_iv(sample, y="g3", monotone="increasing", **options)
    estimates["g3_constrained"] = increasing.predict(POINTS, extrapolate=True)
    return estimates


SIMULATION = Simulation(design.stream, draw, estimate, one_by_one(_replication), batch=10)
