"""Theorem 1: estimated bounds close on the population's as n grows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.mte.core.programs import Criterion
from ivlab.methods.mte.fit import mte_bounds
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.papers.mogstad import sampling
from ivlab.papers.mogstad.designs import MST


def tolerance(cell: Cell) -> float:
    """The theorem needs one that vanishes more slowly than root n."""
    return cell["kappa"] * np.sqrt(np.log(cell["n"]) / cell["n"])


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> list[dict[str, Any]]:
    counts, _ = sampling.counts_and_seed(generator, cells[0])
    estimates = []
    for cell in cells:
        criterion = Criterion("l1", 0, tolerance(cell))
        model = replace(sampling.sample_model(cell["figure"]), criterion=criterion)
        estimates.append(dict(zip(("lower", "upper"), model.fit(counts).bounds, strict=True)))
    return estimates


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    arguments = MST[cell["figure"]].arguments
    result = mte_bounds(sample, tolerance=tolerance(cell), tolerance_kind="additive", **arguments)
    return {"lower": result.lower, "upper": result.upper}


SIMULATION = Simulation(sampling.stream, sampling.draw, estimate, one_by_one(_replication))
