"""The supplement's Theorem 1: estimated bounds close on the population's as n grows.

A cell of the grid has the `figure` whose model is fitted, the sample size `n`, and `kappa`.
"""

from collections.abc import Sequence
from dataclasses import replace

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
    """kappa sqrt(log(n) / n). The theorem needs it to vanish more slowly than 1 / sqrt(n)."""
    return cell["kappa"] * np.sqrt(np.log(cell["n"]) / cell["n"])


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    arguments = MST[cell["figure"]].arguments
    result = mte_bounds(sample, tolerance=tolerance(cell), tolerance_kind="additive", **arguments)
    return {"lower": result.lower, "upper": result.upper}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> list[dict[str, float]]:
    """What `estimate` gives for each cell, from the sample's counts rather than its rows."""
    counts, _ = sampling.counts_and_seed(generator, cells[0])

    estimates = []
    for cell in cells:
        criterion = Criterion("l1", additive=tolerance(cell))
        model = replace(sampling.sample_model(cell["figure"]), criterion=criterion)
        lower, upper = model.fit(counts).bounds
        estimates.append({"lower": lower, "upper": upper})
    return estimates


SIMULATION = Simulation(sampling.stream, sampling.draw, estimate, one_by_one(_replication))
