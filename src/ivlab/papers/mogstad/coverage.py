"""How often the bootstrap intervals contain the population's bounds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.model import bootstrap_interval
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.papers.mogstad import sampling
from ivlab.papers.mogstad.designs import MST

KINDS = ("backward", "forward")


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Any]]:
    counts, seed = sampling.counts_and_seed(generator, cells[0])
    for cell in cells:
        model, resampler = sampling.sample_model(cell["figure"]), np.random.default_rng(seed)
        bounds = model.fit(counts).bounds
        draws = np.array(
            [model.resampled(counts, cell["n"], resampler) for _ in range(settings["bootstrap"])]
        )
        yield {
            kind: bootstrap_interval(bounds, draws, 1, settings["level"], kind) for kind in KINDS
        }


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    arguments, seed = MST[cell["figure"]].arguments, sample.bootstrap_seed[0]
    result = mte_bounds(sample, bootstrap=settings["bootstrap"], seed=seed, **arguments)
    return {kind: result.conf_int(settings["level"], kind) for kind in KINDS}


SIMULATION = Simulation(sampling.stream, sampling.draw, estimate, one_by_one(_replication))
