"""A simulation is a grid of cells, a way to draw a sample and a way to estimate."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.errors import IvlabError
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

Cell = dict[str, Any]
Estimates = dict[str, Array]  # each with axes (replication, cell), then points if it is a curve
Simulate = Callable[[Sequence[Generator], Sequence[Cell], Settings], Estimates]
Replication = Callable[[Generator, Sequence[Cell], Settings], Iterable[Mapping[str, Any]]]


def is_numerical(error: Exception) -> bool:
    return isinstance(error, IvlabError | ArithmeticError | np.linalg.LinAlgError)


@dataclass(frozen=True)
class Simulation:
    """`simulate` is the fast way to do what `draw` and then `estimate` do.

    Attributes:
        stream: Names a cell's random stream. Cells with the same name share their draws.
        draw: One sample for one cell.
        estimate: The estimates from one sample, through the public functions.
        simulate: The estimates for cells that share a stream, given a generator per replication.
        batch: How many replications `simulate` takes at a time.
        is_failure: Whether an exception fails one replication. If not, it stops the job.
        optional: The estimates that may be missing or infinite without that being a failure.
    """

    stream: Callable[[Cell], str]
    draw: Callable[[Generator, Cell, Settings], "pd.DataFrame"]
    estimate: Callable[["pd.DataFrame", Cell, Settings], dict[str, Any]]
    simulate: Simulate
    batch: int = 1
    is_failure: Callable[[Exception], bool] = is_numerical
    optional: tuple[str, ...] = ()


def load_simulation(module: str) -> Simulation:
    return import_module(module).SIMULATION


def generator(seed: int, stream: str, replication: int) -> Generator:
    """Draws that depend on these three things and on nothing else."""
    name = int.from_bytes(hashlib.sha256(stream.encode()).digest()[:8], "little")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(name, replication)))


def grid_cells(grid: Mapping[str, Sequence[Any]]) -> list[Cell]:
    """Every combination of the grid's values. A value that is a mapping sets several keys."""
    axes = [
        [value if isinstance(value, dict) else {key: value} for value in values]
        for key, values in grid.items()
    ]
    return [{key: part[key] for part in parts for key in part} for parts in product(*axes)]


def levels(cells: Sequence[Cell], key: str) -> list[Any]:
    return list(dict.fromkeys(cell[key] for cell in cells))


def by_cell(values: Array, cells: Sequence[Cell], *keys: str) -> Array:
    """From axes (replication, `levels` of each key in turn, ...) to (replication, cell, ...)."""
    positions: list[Any] = [slice(None)]
    for key in keys:
        position = {level: k for k, level in enumerate(levels(cells, key))}
        positions.append([position[cell[key]] for cell in cells])
    return values[tuple(positions)]


def one_by_one(replication: Replication) -> Simulate:
    """A simulation's `simulate`, from a function that gives one replication's estimates by cell."""

    def simulate(
        generators: Sequence[Generator], cells: Sequence[Cell], settings: Settings
    ) -> Estimates:
        rows = [list(replication(generator, cells, settings)) for generator in generators]
        return {
            name: np.array([[cell[name] for cell in row] for row in rows], dtype=float)
            for name in rows[0][0]
        }

    return simulate


def plain(stream: Callable[[Cell], str], draw: Callable, estimate: Callable) -> Simulation:
    """A simulation with no faster way than to draw and estimate, cell by cell."""

    def replication(generator: Generator, cells: Sequence[Cell], settings: Settings) -> Any:
        start = generator.bit_generator.state
        for cell in cells:
            generator.bit_generator.state = start
            yield estimate(draw(generator, cell, settings), cell, settings)

    return Simulation(stream, draw, estimate, one_by_one(replication))
