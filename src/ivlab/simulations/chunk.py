"""A chunk of a user's simulation: one estimator, some cells, a range of replications."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from ivlab.artifacts.job import Job, Settings
from ivlab.artifacts.provenance import save_table
from ivlab.montecarlo.chunks import simulate
from ivlab.montecarlo.simulation import Simulation, one_by_one
from ivlab.simulations.definition import FIELDS, Cell, written
from ivlab.simulations.experiment import (
    Experiment,
    counted_warnings,
    is_failure,
    replay_command,
    truth_of,
)
from ivlab.simulations.loading import DefinitionError, files_read


def key_columns(cells: Sequence[Cell]) -> dict[str, pa.Array]:
    """The cells' keys: as numbers or truth values where all of a key's are, and else as text."""
    columns = {}
    for key in cells[0]:
        values = [cell[key] for cell in cells]
        kinds = set(map(type, values))
        if not (kinds <= {int, float} or kinds == {bool}):
            values = list(map(written, values))
        columns[key] = pa.array(values)
    return columns


def _rows(trial: Experiment, cell: Cell, settings: Settings) -> pa.Table:
    truth, replications = truth_of(trial.truth, cell), range(settings["start"], settings["stop"])
    stream, said = trial.stream(cell), list[str | None]()

    def replication(rng: Generator, *_: Any) -> Iterator[dict[str, Any]]:
        try:
            with counted_warnings() as caught:
                values = trial.estimate(trial.sample(rng, cell), cell, truth)
        except DefinitionError as error:
            where = settings["study"], settings["estimator"], cell, replications[len(said)]
            raise DefinitionError(f"{error}\nTo see it again: {replay_command(*where)}") from None
        finally:
            texts = (f"{each.category.__name__}: {each.message}".split("\n")[0] for each in caught)
            said.append("\n".join(dict.fromkeys(texts)) or None)
        yield values

    simulation = Simulation(
        stream=lambda _: stream,
        draw=lambda rng, *_: trial.sample(rng, cell),
        estimate=lambda sample, *_: trial.estimate(sample, cell, truth),
        simulate=one_by_one(replication),
        is_failure=is_failure,
        optional=FIELDS[1:],
    )
    chunk = simulate(simulation, {"seed": settings["seed"], "grid": {}}, replications)
    for name in FIELDS:
        chunk.estimates.setdefault(
            name, np.full((len(replications), 1, *np.shape(truth.value)), np.nan)
        )
    table = chunk.to_table()
    kind = pa.float64() if truth.at is None else pa.list_(pa.float64())  # cells differ in points
    values = {name: table[name].cast(kind) for name in FIELDS}
    return pa.table({**values, "failure": table["failure"], "warning": pa.array(said, pa.string())})


def run(job: Job) -> None:
    settings, cells = job.settings, job.settings["cells"]
    with files_read(job):
        trial = Experiment.load(settings["design"], settings["spec"], list(cells[0]))
        values = pa.concat_tables([_rows(trial, cell, settings) for cell in cells])
    replications = np.arange(settings["start"], settings["stop"])
    positions = np.repeat(np.arange(len(cells)), len(replications))
    table = pa.table(
        {
            "replication": np.tile(replications, len(cells)),
            **{key: column.take(positions) for key, column in key_columns(cells).items()},
            "estimator": pa.repeat(settings["estimator"], len(positions)),
            **{name: values[name].combine_chunks() for name in values.column_names},
        }
    )
    save_table(job.outputs["chunk"][0], table, job.provenance)
