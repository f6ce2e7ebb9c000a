"""A chunk of a user's simulation: one estimator, some cells, a range of replications.

The stored table has the first cell's replications in order, then the second's, and so on. Its
columns are `replication`, the grid's keys, `estimator`, the `FIELDS`, `failure` and `warning`.
"""

from collections.abc import Iterator, Sequence
from typing import Any
from warnings import WarningMessage

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from ivlab.artifacts.job import Job, Settings
from ivlab.artifacts.provenance import save_table
from ivlab.montecarlo.chunks import simulate
from ivlab.montecarlo.simulation import Simulation, one_by_one
from ivlab.simulations.definition import FIELDS, Cell, DefinitionError, as_text, simulation_name
from ivlab.simulations.experiment import (
    Experiment,
    counted_warnings,
    is_failure,
    replay_command,
    truth_of,
)
from ivlab.simulations.opened_files import files_read


def run(job: Job) -> None:
    """The job that computes and stores one chunk."""
    settings = job.settings
    cells = settings["cells"]
    with files_read(job):
        experiment = Experiment.load(settings["design"], settings["spec"], list(cells[0]))
        results = pa.concat_tables([_simulate_cell(experiment, cell, settings) for cell in cells])

    replications = np.arange(settings["start"], settings["stop"])
    cell_positions = np.repeat(np.arange(len(cells)), len(replications))

    columns = {"replication": np.tile(replications, len(cells))}
    for key, column in key_columns(cells).items():
        columns[key] = column.take(cell_positions)
    columns["estimator"] = pa.repeat(settings["estimator"], len(cell_positions))
    for name in results.column_names:
        columns[name] = results[name].combine_chunks()

    save_table(job.outputs["chunk"][0], pa.table(columns), job.provenance)


def key_columns(cells: Sequence[Cell]) -> dict[str, pa.Array]:
    """By key, a column with an entry per cell.

    It holds numbers, or truth values, if all of the key's values are such. Otherwise it is text.
    """
    columns = {}
    for key in cells[0]:
        values = [cell[key] for cell in cells]
        types = {type(value) for value in values}
        if not (types <= {int, float} or types == {bool}):
            values = [as_text(value) for value in values]
        columns[key] = pa.array(values)
    return columns


def _simulate_cell(experiment: Experiment, cell: Cell, settings: Settings) -> pa.Table:
    """One cell's `FIELDS`, `failure` and `warning`, with a row per replication.

    The engine is given an empty grid, whose single cell stands for this one. It then runs each
    replication exactly once and in order, so the warnings can be collected on the side.
    """
    truth = truth_of(experiment.truth, cell)
    stream = experiment.stream(cell)
    replications = range(settings["start"], settings["stop"])
    warning_texts: list[str | None] = []

    def replicate(rng: Generator, *_: Any) -> Iterator[dict[str, Any]]:
        try:
            with counted_warnings() as caught:
                sample = experiment.sample(rng, cell)
                values = experiment.estimate(sample, cell, truth)
        except DefinitionError as error:
            replication = replications[len(warning_texts)]
            name = simulation_name(settings)
            command = replay_command(name, settings["estimator"], cell, replication)
            raise DefinitionError(f"{error}\nTo see it again: {command}") from None
        finally:
            warning_texts.append(_warning_text(caught))
        yield values

    simulation = Simulation(
        stream=lambda _: stream,
        draw=lambda rng, *_: experiment.sample(rng, cell),
        estimate=lambda sample, *_: experiment.estimate(sample, cell, truth),
        simulate=one_by_one(replicate),
        is_failure=is_failure,
        optional=FIELDS[1:],
    )
    chunk = simulate(simulation, {"seed": settings["seed"], "grid": {}}, replications)

    if not chunk.estimates:  # every replication failed
        shape = (len(replications), 1, *np.shape(truth.value))
        chunk.estimates = {name: np.full(shape, np.nan) for name in FIELDS}
    table = chunk.to_table()

    # A curve is stored as a list of any length, since cells may differ in their points.
    field_type = pa.float64() if truth.at is None else pa.list_(pa.float64())
    columns = {name: table[name].cast(field_type) for name in FIELDS}
    columns["failure"] = table["failure"]
    columns["warning"] = pa.array(warning_texts, pa.string())
    return pa.table(columns)


def _warning_text(caught: Sequence[WarningMessage]) -> str | None:
    """The distinct first lines of a replication's warnings, or None if there were none."""
    texts = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
    first_lines = dict.fromkeys(text.partition("\n")[0] for text in texts)
    return "\n".join(first_lines) or None
