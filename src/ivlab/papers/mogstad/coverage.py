"""How often the bootstrap intervals contain the population's bounds.

A cell of the grid has the `figure` whose model is fitted and the sample size `n`. A replication
stores the two ends of each kind of interval.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.mte.bootstrap import KINDS, bootstrap_interval, resampled_bounds
from ivlab.methods.mte.fit import mte_bounds
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.mogstad import sampling
from ivlab.papers.mogstad.designs import MST


def estimate(
    sample: pd.DataFrame, cell: Cell, settings: Settings
) -> dict[str, tuple[float, float]]:
    arguments = MST[cell["figure"]].arguments
    seed = sample.bootstrap_seed[0]
    result = mte_bounds(sample, bootstrap=settings["bootstrap"], seed=seed, **arguments)
    return {kind: result.conf_int(settings["level"], kind) for kind in KINDS}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, Array]]:
    """What `estimate` gives for each cell, from the sample's counts rather than its rows."""
    counts, seed = sampling.counts_and_seed(generator, cells[0])
    n_draws = settings["bootstrap"]

    for cell in cells:
        model = sampling.sample_model(cell["figure"])
        bounds = model.fit(counts).bounds

        resampler = np.random.default_rng(seed)
        draws = [resampled_bounds(model, counts, cell["n"], resampler) for _ in range(n_draws)]
        yield {
            kind: bootstrap_interval(
                bounds, np.array(draws), rate=1, level=settings["level"], kind=kind
            )
            for kind in KINDS
        }


SIMULATION = Simulation(sampling.stream, sampling.draw, estimate, one_by_one(_replication))
