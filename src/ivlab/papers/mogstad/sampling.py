"""Samples from the first illustration. A sample is a count for each of its twelve distinct rows."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.mte.model import Model
from ivlab.montecarlo.simulation import Cell
from ivlab.numerics.linalg import Array
from ivlab.papers.mogstad.designs import MST


def stream(cell: Cell) -> str:
    return f"mogstad n={cell['n']}"


@cache
def _population(figure: int) -> Model:
    return MST[figure].solve()._spec


@cache
def sample_model(figure: int) -> Model:
    model = _population(figure)
    return replace(model, cells=replace(model.cells, weight=np.ones(len(model.cells.y))))


def counts_and_seed(generator: Generator, cell: Cell) -> tuple[Array, int]:
    """The seed is for the sample's bootstrap."""
    weight = _population(cell["figure"]).cells.weight
    return generator.multinomial(cell["n"], weight / weight.sum()), int(generator.integers(2**31))


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    counts, seed = counts_and_seed(generator, cell)
    cells = _population(cell["figure"]).cells
    rows = cells.frame.iloc[cells.cell].assign(y=cells.y, bootstrap_seed=seed)
    return rows.iloc[np.repeat(np.arange(len(rows)), counts)].reset_index(drop=True)
