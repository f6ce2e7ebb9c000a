"""Running a range of replications, and the table that stores them.

In memory, a chunk's arrays have a row per replication and a column per cell. The stored table is
long: it has the first replication's cells in order, then the second's, and so on.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ivlab.artifacts.job import Job, Settings
from ivlab.artifacts.provenance import save_table
from ivlab.errors import IvlabError
from ivlab.montecarlo.simulation import (
    Cell,
    Estimates,
    Simulation,
    generator,
    grid_cells,
    is_numerical,
    load_simulation,
)
from ivlab.numerics.linalg import Array


@dataclass
class Chunk:
    """Estimates that are NaN until computed, and why those that stayed NaN failed.

    Attributes:
        cells: The cell of each column.
        replications: The replication's number for each row.
        estimates: By name, shape (replications, cells) or (replications, cells, points).
        failures: The exception's message, by (row, column).
    """

    cells: list[Cell]
    replications: range
    estimates: Estimates = field(default_factory=dict)
    failures: dict[tuple[int, int], str] = field(default_factory=dict)

    def fill(
        self, simulation: Simulation, settings: Settings, rows: range, columns: Sequence[int]
    ) -> None:
        """Simulate a block of rows and columns, whose cells must share a stream.

        If the block fails, it is redone on the same draws row by row, and a row that fails is
        redone cell by cell. So a failure costs no neighbour its estimate.
        """
        cells = [self.cells[column] for column in columns]
        stream = simulation.stream(cells[0])
        generators = [generator(settings["seed"], stream, self.replications[row]) for row in rows]

        try:
            with np.errstate(all="ignore"):  # what is not finite is recorded as a failure
                block = simulation.simulate(generators, cells, settings)
        except Exception as error:
            if not is_numerical(error):
                raise
            if len(rows) > 1:
                for row in rows:
                    self.fill(simulation, settings, range(row, row + 1), columns)
            elif len(columns) > 1:
                for column in columns:
                    self.fill(simulation, settings, rows, [column])
            else:
                self.failures[rows[0], columns[0]] = f"{type(error).__name__}: {error}"
        else:
            self._store(block, rows, columns)

    def _store(self, block: Estimates, rows: range, columns: Sequence[int]) -> None:
        for name, values in block.items():
            if name not in self.estimates:
                shape = (len(self.replications), len(self.cells), *values.shape[2:])
                self.estimates[name] = np.full(shape, np.nan)
            self.estimates[name][rows.start : rows.stop, columns] = values

    def to_table(self) -> pa.Table:
        """The long table: `replication`, the cell's keys, the estimates and `failure`.

        An estimate that is not finite at every point is a failure. It is set to NaN, in
        `estimates` too. `failure` is null where nothing failed.
        """
        n_replications = len(self.replications)
        n_cells = len(self.cells)

        columns = {"replication": np.repeat(self.replications, n_cells)}
        for key in self.cells[0]:
            columns[key] = np.tile([cell[key] for cell in self.cells], n_replications)

        failures = dict(self.failures)
        for name, values in self.estimates.items():
            is_finite = np.isfinite(values.reshape(n_replications, n_cells, -1)).all(axis=2)
            values[~is_finite] = np.nan
            for row, column in np.argwhere(~is_finite).tolist():
                failures.setdefault((row, column), f"{name} is not finite")
            columns[name] = _long_column(values)

        messages = np.full((n_replications, n_cells), None)
        for position, message in failures.items():
            messages[position] = message
        columns["failure"] = pa.array(messages.ravel(), pa.string())
        return pa.table(columns)


def _long_column(values: Array) -> Array | pa.Array:
    """An entry per replication and cell: a number, or for a curve the list of its values."""
    if values.ndim == 3:
        return pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[2])
    return values.ravel()


def simulate(simulation: Simulation, settings: Settings, replications: range) -> Chunk:
    """Run some replications for every cell of the grid.

    Args:
        simulation: What to run.
        settings: `seed`, `grid`, and whatever else the simulation reads.
        replications: The replications' numbers.
    """
    chunk = Chunk(grid_cells(settings["grid"]), replications)

    columns_by_stream = defaultdict(list)
    for column, cell in enumerate(chunk.cells):
        columns_by_stream[simulation.stream(cell)].append(column)

    for start in range(0, len(replications), simulation.batch):
        stop = min(start + simulation.batch, len(replications))
        for columns in columns_by_stream.values():
            chunk.fill(simulation, settings, range(start, stop), columns)
    return chunk


def run(job: Job) -> None:
    """The job that computes and stores one chunk of a paper's simulation."""
    # `study` names the simulation. Results in format 1 store it under that key, so it stays.
    name = job.settings["study"]
    start = job.settings["start"]
    stop = job.settings["stop"]
    simulation_module = job.provenance["modules"][1]  # the first is this module

    chunk = simulate(load_simulation(simulation_module), job.settings, range(start, stop))
    if not chunk.estimates:
        label = f"{name}, replications {start}-{stop}"
        raise IvlabError(f"{label}: every replication failed. {chunk.failures[0, 0]}")

    save_table(job.outputs["chunk"][0], chunk.to_table(), job.provenance)
