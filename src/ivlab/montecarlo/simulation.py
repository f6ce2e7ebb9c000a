"""A simulation is a grid of cells, a way to draw a sample and a way to estimate.

A `Simulation` has two routes to the same numbers. `draw` and then `estimate` go through the public
functions for one cell, which is what `ivlab replay` does. `simulate` does many replications and
cells at once, and is what the jobs run. There are three ways to supply `simulate`:

- `from_draw_and_estimate` derives it from `draw` and `estimate`.
- `one_by_one` derives it from a function that does one replication for several cells, and so can
  share work between them.
- A simulation that is vectorised over replications writes its own, and sets `batch`.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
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

# A value for each key of the grid.
Cell = dict[str, Any]
# By name, arrays of shape (replications, cells), or (replications, cells, points) for a curve.
Estimates = dict[str, Array]
# From a generator per replication, and cells that share a stream, to their estimates.
Simulate = Callable[[Sequence[Generator], Sequence[Cell], Settings], Estimates]
# From one replication's generator, and cells that share a stream, to each cell's estimates.
Replication = Callable[[Generator, Sequence[Cell], Settings], Iterable[Mapping[str, Any]]]


def is_numerical(error: Exception) -> bool:
    """Whether an unlucky sample could have caused the error, as opposed to a bug."""
    return isinstance(error, IvlabError | ArithmeticError | np.linalg.LinAlgError)


@dataclass(frozen=True)
class Simulation:
    """What the engine needs to run a simulation, and to replay one of its replications.

    Attributes:
        stream: Names a cell's random stream. Cells with the same name share their draws.
        draw: One sample for one cell.
        estimate: The estimates from one sample, through the public functions.
        simulate: The fast way to do what `draw` and then `estimate` do. It gives the estimates for
            cells that share a stream, given a generator per replication.
        batch: How many replications `simulate` takes at a time.
    """

    stream: Callable[[Cell], str]
    draw: Callable[[Generator, Cell, Settings], "pd.DataFrame"]
    estimate: Callable[["pd.DataFrame", Cell, Settings], dict[str, Any]]
    simulate: Simulate
    batch: int = 1


def load_simulation(module: str) -> Simulation:
    """Import a paper's module, which must define `SIMULATION`."""
    return import_module(module).SIMULATION


def generator(seed: int, stream: str, replication: int) -> Generator:
    """A generator whose draws depend on these three things and on nothing else.

    So a replication is the same whatever the size of the chunks, the order of the jobs or the
    other cells of the grid.
    """
    digest = hashlib.sha256(stream.encode()).digest()  # Python's `hash` differs between processes
    stream_number = int.from_bytes(digest[:8], "little")
    seed_sequence = np.random.SeedSequence(seed, spawn_key=(stream_number, replication))
    return np.random.default_rng(seed_sequence)


def grid_cells(grid: Mapping[str, Sequence[Any]]) -> list[Cell]:
    """Every combination of the values in a paper's grid, with the last key varying fastest.

    A value that is a mapping sets several keys together.

    Examples:
        >>> grid_cells({"n": [50, 200], "pair": [{"a": 1, "b": 2}]})
        [{'n': 50, 'a': 1, 'b': 2}, {'n': 200, 'a': 1, 'b': 2}]
    """
    axes = []
    for key, values in grid.items():
        axes.append([value if isinstance(value, dict) else {key: value} for value in values])

    cells = []
    for combination in product(*axes):
        cell: Cell = {}
        for part in combination:
            cell.update(part)
        cells.append(cell)
    return cells


def levels(cells: Sequence[Cell], key: str) -> list[Any]:
    """The distinct values of a key, in order of first appearance."""
    return list(dict.fromkeys(cell[key] for cell in cells))


def by_cell(values: Array, cells: Sequence[Cell], *keys: str) -> Array:
    """Pick out each cell's entry from an array that has an axis per key.

    Args:
        values: Shape (replications, `levels` of the first key, `levels` of the second, ...).
        cells: The cells to pick.
        keys: The key that each axis after the first stands for. Any further axes are kept.

    Returns:
        Shape (replications, cells, further axes).
    """
    index: list[slice | list[int]] = [slice(None)]
    for key in keys:
        position_of = {level: position for position, level in enumerate(levels(cells, key))}
        index.append([position_of[cell[key]] for cell in cells])
    return values[tuple(index)]


def one_by_one(replication: Replication) -> Simulate:
    """A simulation's `simulate`, from a function that gives one replication's estimates by cell."""

    def simulate(
        generators: Sequence[Generator], cells: Sequence[Cell], settings: Settings
    ) -> Estimates:
        rows = [list(replication(rng, cells, settings)) for rng in generators]

        estimates = {}
        for name in rows[0][0]:
            values = []
            for row in rows:
                values.append([cell_estimates[name] for cell_estimates in row])
            estimates[name] = np.array(values, dtype=float)
        return estimates

    return simulate


def from_draw_and_estimate(
    stream: Callable[[Cell], str], draw: Callable, estimate: Callable
) -> Simulation:
    """A simulation with no faster way than to draw and estimate, cell by cell."""

    def replication(
        rng: Generator, cells: Sequence[Cell], settings: Settings
    ) -> Iterator[Mapping[str, Any]]:
        initial_state = rng.bit_generator.state
        for cell in cells:
            rng.bit_generator.state = initial_state  # the cells of a stream share their draws
            sample = draw(rng, cell, settings)
            yield estimate(sample, cell, settings)

    return Simulation(stream, draw, estimate, one_by_one(replication))
