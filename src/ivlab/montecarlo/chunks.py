"""Running a range of replications, and the file that keeps them: a row per replication and cell."""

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
    load_simulation,
)


@dataclass
class Chunk:
    """Estimates that are NaN until computed, and why those that stayed NaN failed."""

    cells: list[Cell]
    replications: range
    optional: tuple[str, ...] = ()
    estimates: Estimates = field(default_factory=dict)
    failures: dict[tuple[int, int], str] = field(default_factory=dict)

    def fill(
        self, simulation: Simulation, settings: Settings, rows: range, columns: Sequence[int]
    ) -> None:
        """Simulate a block. If it raises, narrow down on the same draws to what really fails."""
        cells = [self.cells[column] for column in columns]
        stream = simulation.stream(cells[0])
        generators = [generator(settings["seed"], stream, self.replications[row]) for row in rows]
        try:
            with np.errstate(all="ignore"):  # what is not finite is recorded as a failure
                block = simulation.simulate(generators, cells, settings)
        except Exception as error:
            if not simulation.is_failure(error):
                raise
            if len(rows) > 1:
                for row in rows:
                    self.fill(simulation, settings, range(row, row + 1), columns)
            elif len(columns) > 1:
                for column in columns:
                    self.fill(simulation, settings, rows, [column])
            else:
                self.failures[rows[0], columns[0]] = f"{type(error).__name__}: {error}"
            return
        for name, values in block.items():
            if name not in self.estimates:
                shape = (len(self.replications), len(self.cells), *values.shape[2:])
                self.estimates[name] = np.full(shape, np.nan)
            self.estimates[name][rows.start : rows.stop, columns] = values

    def to_table(self) -> pa.Table:
        count, width = len(self.replications), len(self.cells)
        columns = {"replication": np.repeat(self.replications, width)}
        for key in self.cells[0]:
            columns[key] = np.tile([cell[key] for cell in self.cells], count)
        failures = dict(self.failures)
        for name, values in self.estimates.items():
            if name not in self.optional:
                broken = ~np.isfinite(values.reshape(count, width, -1)).all(axis=2)
                values[broken] = np.nan
                for row, column in np.argwhere(broken).tolist():
                    failures.setdefault((row, column), f"{name} is not finite")
            flat = values.ravel()
            is_curve = values.ndim == 3
            columns[name] = (
                pa.FixedSizeListArray.from_arrays(flat, values.shape[2]) if is_curve else flat
            )
        messages = np.full((count, width), None)
        for position, message in failures.items():
            messages[position] = message
        return pa.table({**columns, "failure": pa.array(messages.ravel(), pa.string())})


def simulate(simulation: Simulation, settings: Settings, replications: range) -> Chunk:
    chunk = Chunk(grid_cells(settings["grid"]), replications, simulation.optional)
    streams = defaultdict(list)
    for column, cell in enumerate(chunk.cells):
        streams[simulation.stream(cell)].append(column)
    for start in range(0, len(replications), simulation.batch):
        rows = range(start, min(start + simulation.batch, len(replications)))
        for columns in streams.values():
            chunk.fill(simulation, settings, rows, columns)
    return chunk


def run(job: Job) -> None:
    name, start, stop = (job.settings[key] for key in ("study", "start", "stop"))
    simulation = load_simulation(job.provenance["modules"][1])
    chunk = simulate(simulation, job.settings, range(start, stop))
    if not chunk.estimates:
        label = f"{name}, replications {start}-{stop}"
        raise IvlabError(f"{label}: every replication failed. {chunk.failures[0, 0]}")
    save_table(job.outputs["chunk"][0], chunk.to_table(), job.provenance)
