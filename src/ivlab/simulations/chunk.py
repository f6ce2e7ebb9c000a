"""A chunk of a user's simulation: one estimator, some cells, a range of replications.

`rows` describes the stored table.
"""

from collections.abc import Sequence
from warnings import WarningMessage

import pyarrow as pa

from ivlab.artifacts.job import Job, Settings
from ivlab.artifacts.provenance import save_table
from ivlab.simulations.definition import Cell, DefinitionError, simulation_name
from ivlab.simulations.experiment import (
    Experiment,
    counted_warnings,
    is_failure,
    replay_command,
    truth_of,
)
from ivlab.simulations.opened_files import files_read
from ivlab.simulations.rows import Rows, chunk_table


def run(job: Job) -> None:
    """The job that computes and stores one chunk."""
    settings = job.settings
    cells = settings["cells"]
    with files_read(job):
        experiment = Experiment.load(settings["design"], settings["spec"], list(cells[0]))
        tables = [_simulate_cell(experiment, cell, settings) for cell in cells]

    table = chunk_table(settings["estimator"], cells, tables, settings["start"])
    save_table(job.outputs["chunk"][0], table, job.provenance)


def _simulate_cell(experiment: Experiment, cell: Cell, settings: Settings) -> pa.Table:
    """One cell's rows."""
    truth = truth_of(experiment.truth, cell)
    rows = Rows(truth)

    for replication in range(settings["start"], settings["stop"]):
        rng = experiment.generator(settings["seed"], cell, replication)
        try:
            with counted_warnings() as caught:
                returned = experiment.call(experiment.sample(rng, cell), cell, truth)
            rows.add(returned, warning=_warning_text(caught))
        except DefinitionError as error:
            name = simulation_name(settings)
            command = replay_command(name, settings["estimator"], cell, replication)
            raise DefinitionError(f"{error}\nTo see it again: {command}") from None
        except Exception as error:
            if not is_failure(error):
                raise
            rows.add_failure(f"{type(error).__name__}: {error}", _warning_text(caught))
    return rows.to_table()


def _warning_text(caught: Sequence[WarningMessage]) -> str | None:
    """The distinct first lines of a replication's warnings, or None if there were none."""
    texts = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
    first_lines = dict.fromkeys(text.partition("\n")[0] for text in texts)
    return "\n".join(first_lines) or None
