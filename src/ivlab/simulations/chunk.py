"""A chunk of a user's simulation: one estimator, some cells, a range of replications.

`rows` describes the stored table.
"""

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import save_table
from ivlab.simulations.definition import simulation_name
from ivlab.simulations.experiment import Experiment
from ivlab.simulations.opened_files import files_read
from ivlab.simulations.rows import chunk_table
from ivlab.simulations.supervisor import compute_cells
from ivlab.simulations.worker import Plan


def run(job: Job) -> None:
    """The job that computes and stores one chunk. The user's code runs only in its worker."""
    settings = job.settings
    label = settings["estimator"]
    cells = settings["cells"]
    seed = settings["seed"]
    replications = range(settings["start"], settings["stop"])

    def load() -> dict[str, Experiment]:
        keys = list(cells[0])
        prepare = settings.get("prepare")
        return {label: Experiment.load(settings["design"], settings["spec"], keys, prepare, seed)}

    plan = Plan(load, seed, simulation_name(settings), settings.get("timeout"))
    with files_read(job):
        by_cell = compute_cells(plan, [(cell, replications) for cell in cells])

    tables = [by_label[label] for by_label in by_cell]
    table = chunk_table(label, cells, tables, replications.start)
    save_table(job.outputs["chunk"][0], table, job.provenance)
