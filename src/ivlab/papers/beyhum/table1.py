"""The simulation behind Table 1, under the conventions that reproduce it."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.numerics.spline.system import Kernel, System
from ivlab.numerics.spline.tilting import monotone_fit
from ivlab.numerics.spline.validation import PAPER_PENALTIES, Split
from ivlab.papers.beyhum import design
from ivlab.papers.beyhum.competitors import Tikhonov, adaptive_series
from ivlab.papers.beyhum.design import FUNCTIONS, POINTS

if TYPE_CHECKING:
    import pandas as pd

SIGN = -1


def splines(system: System, outcomes: Array, folds: Array) -> dict[str, Any]:
    split, estimates = Split(system, folds), {}
    for name, y in zip(FUNCTIONS, outcomes, strict=True):
        penalty = PAPER_PENALTIES[split.criterion(y, PAPER_PENALTIES).argmin()]
        estimates[f"{name}_spline"] = system.fit(y, penalty)(POINTS)
        estimates[f"{name}_penalty"] = penalty
    return estimates


def _competitors(tikhonov: Tikhonov, outcomes: Array, x: Array) -> dict[str, Array]:
    curves, penalties = tikhonov.fit(outcomes, x, POINTS)
    fits = {
        "tikhonov": curves,
        "tikhonov_penalty": penalties,
        "series": adaptive_series(outcomes, x, tikhonov.z, POINTS),
    }
    return {f"{name}_{kind}": fits[kind][k] for kind in fits for k, name in enumerate(FUNCTIONS)}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    normals, folds = design.shocks(generator, cells[0]["n"])
    tikhonov = Tikhonov(normals[0], folds == 0, PAPER_PENALTIES)
    for cell in cells:
        x, outcomes = design.regressor_and_outcomes(normals, cell, SIGN)
        system = System(x, normals[:1].T, np.empty((len(x), 0)), Kernel())
        fits = splines(system, outcomes, folds)
        constrained, _ = monotone_fit(system, outcomes[2], fits["g3_penalty"], 1)
        yield {"g3_constrained": constrained(POINTS), **fits, **_competitors(tikhonov, outcomes, x)}


def draw(generator: Generator, cell: Cell, settings: Settings) -> "pd.DataFrame":
    return design.sample(generator, cell, SIGN)


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, Any]:
    from ivlab.methods.spline import spline_iv

    options = {"x": "x", "z": "z", "standardize": False, "folds": sample.fold}
    tikhonov = Tikhonov(sample.z.to_numpy(), sample.fold.to_numpy() == 0, PAPER_PENALTIES)
    outcomes = sample[list(FUNCTIONS)].to_numpy().T
    estimates: dict[str, Any] = _competitors(tikhonov, outcomes, sample.x.to_numpy())
    for name in FUNCTIONS:
        fit = spline_iv(sample, y=name, **options)
        estimates[f"{name}_spline"] = fit.predict(POINTS, extrapolate=True)
        estimates[f"{name}_penalty"] = fit.tuning["penalty"]
    constrained = spline_iv(sample, y="g3", monotone="increasing", **options)
    return {**estimates, "g3_constrained": constrained.predict(POINTS, extrapolate=True)}


SIMULATION = Simulation(design.stream, draw, estimate, one_by_one(_replication))
