"""The simulation behind Table 1, under the conventions that reproduce it."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.core.system import Kernel, Spline, System
from ivlab.methods.spline.core.tilting import monotone_fit
from ivlab.methods.spline.core.validation import PAPER_PENALTIES, Split
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.competitors import Tikhonov, adaptive_series
from ivlab.papers.beyhum.design import FUNCTIONS, POINTS

if TYPE_CHECKING:
    import pandas as pd

SIGN = -1


def shared_regressors(
    normals: Array, cells: Sequence[Cell], sign: int
) -> Iterator[tuple[Array, Array]]:
    """x and the outcomes of each run of cells with the same x. Axes (cell, function, row)."""
    for _, run in groupby(cells, itemgetter("rho_wz")):
        samples = [design.regressor_and_outcomes(normals, cell, sign) for cell in run]
        yield samples[0][0], np.array([outcomes for _, outcomes in samples])


def splines(split: Split, outcomes: Array) -> tuple[dict[str, Any], Spline]:
    """The estimates, and the last function's fit."""
    estimates: dict[str, Any] = {}
    for name, y in zip(FUNCTIONS, outcomes, strict=True):
        penalty = PAPER_PENALTIES[split.criterion(y, PAPER_PENALTIES).argmin()]
        fit = split.system.fit(y, penalty)
        estimates |= {f"{name}_spline": fit(POINTS), f"{name}_penalty": penalty}
    return estimates, fit


def _competitors(tikhonov: Tikhonov, outcomes: Array, x: Array) -> Iterator[dict[str, Array]]:
    """Cell by cell."""
    stacked = outcomes.reshape(-1, len(x))
    curves, penalties = tikhonov.fit(stacked, x, POINTS)
    fits = {
        "tikhonov": curves,
        "tikhonov_penalty": penalties,
        "series": adaptive_series(stacked, x, tikhonov.z, POINTS),
    }
    for first in range(0, len(stacked), len(FUNCTIONS)):
        rows = list(enumerate(FUNCTIONS, first))
        yield {f"{name}_{kind}": fits[kind][row] for kind in fits for row, name in rows}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    normals, folds = design.shocks(generator, cells[0]["n"])
    tikhonov = Tikhonov(normals[0], folds == 0, PAPER_PENALTIES)
    for x, by_cell in shared_regressors(normals, cells, SIGN):
        split = Split(System(x, normals[:1].T, np.empty((len(x), 0)), Kernel()), folds)
        for outcomes, others in zip(by_cell, _competitors(tikhonov, by_cell, x), strict=True):
            fits, free = splines(split, outcomes)
            constrained, _ = monotone_fit(split.system, outcomes[2], fits["g3_penalty"], 1, free)
            yield {"g3_constrained": constrained(POINTS), **fits, **others}


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    return design.sample(generator, cell, SIGN)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Any]:
    from ivlab.methods.spline.fit import spline_iv

    options = {"x": "x", "z": "z", "standardize": False, "folds": sample.fold}
    tikhonov = Tikhonov(sample.z.to_numpy(), sample.fold.to_numpy() == 0, PAPER_PENALTIES)
    outcomes = sample[list(FUNCTIONS)].to_numpy().T
    estimates: dict[str, Any] = next(_competitors(tikhonov, outcomes[None], sample.x.to_numpy()))
    for name in FUNCTIONS:
        fit = spline_iv(sample, y=name, **options)
        estimates[f"{name}_spline"] = fit.predict(POINTS, extrapolate=True)
        estimates[f"{name}_penalty"] = fit.tuning["penalty"]
    constrained = spline_iv(sample, y="g3", monotone="increasing", **options)
    return {**estimates, "g3_constrained": constrained.predict(POINTS, extrapolate=True)}


SIMULATION = Simulation(design.stream, draw, estimate, one_by_one(_replication), batch=10)
