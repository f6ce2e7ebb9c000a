"""Samples from the first illustration.

Its population has twelve distinct rows: three values of z, two of d and two of y. So a sample of
any size is twelve counts, and the model for each figure needs to be set up only once.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.mte.model import MteModel
from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array
from ivlab.papers.mogstad.designs import MST

SEED_LIMIT = 2**31


def stream(cell: Cell) -> str:
    """All the models and tolerances at one sample size share their samples."""
    return f"mogstad n={cell['n']}"


@cache
def _population_model(figure: int) -> MteModel:
    """The figure's model, in which each distinct row has its probability as its weight."""
    return MST[figure].solve()._spec


@cache
def sample_model(figure: int) -> MteModel:
    """The figure's model without weights, ready to be fitted to a sample's counts."""
    model = _population_model(figure)
    unweighted = replace(model.cells, weight=np.ones(len(model.cells.y)))
    return replace(model, cells=unweighted)


def counts_and_seed(generator: Generator, cell: Cell) -> tuple[Array, int]:
    """A sample's twelve counts, and the seed for its bootstrap."""
    weight = _population_model(cell["figure"]).cells.weight
    counts = generator.multinomial(cell["n"], weight / weight.sum())
    seed = int(generator.integers(SEED_LIMIT))
    return counts, seed


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    """The same sample with a row per person, and the seed in the column `bootstrap_seed`."""
    counts, seed = counts_and_seed(generator, cell)
    population = _population_model(cell["figure"]).cells
    rows = population.frame.iloc[population.cell].assign(y=population.y, bootstrap_seed=seed)
    return rows.iloc[np.repeat(np.arange(len(rows)), counts)].reset_index(drop=True)
