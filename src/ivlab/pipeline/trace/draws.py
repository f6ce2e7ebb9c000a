"""The replications behind a row of a simulation's table, and the command that redoes one."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from ivlab.artifacts.job import flatten
from ivlab.artifacts.project import setting
from ivlab.artifacts.provenance import Provenance
from ivlab.montecarlo.simulation import grid_cells, load_simulation
from ivlab.pipeline.audit.lineage import ancestors
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.paths import is_chunk, owner_of
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.pipeline.trace.scores import is_users_summary, summary_cells
from ivlab.pipeline.trace.steps import named_function, our_function
from ivlab.pipeline.trace.tables import OpenTable
from ivlab.simulations.definition import (
    Cell,
    as_text,
    cell_identity,
    cells_of,
    estimator_of,
    home_of,
    label_of,
    method_of,
)
from ivlab.simulations.experiment import replay_command

Chunks = dict[Path, Provenance]  # each with its record


@dataclass(frozen=True)
class Draws:
    """Where a row's replications come from.

    Attributes:
        unused_chunks: The chunks in the table's lineage that do not enter this row.
        facts: Lines about the cell, its random stream, and the functions that draw and estimate.
        replay: The command that redoes one replication, if there is one.
        caveat: Why that command cannot be taken at its word, if it cannot.
    """

    unused_chunks: frozenset[Path] = frozenset()
    facts: tuple[str, ...] = ()
    replay: str = ""
    caveat: str = ""


def draws_behind(audit: Audit, table: OpenTable, position: int) -> Draws:
    """The draws behind a row. One that no simulation made has neither facts nor a command."""
    chunks = {path: record for path, record in ancestors(table.path).items() if is_chunk(path)}
    section = owner_of(table.path).section

    if section == "simulations" and "estimator" in table.columns:
        return _of_users_simulation(audit, table, position, chunks)
    if section in PAPERS and table.declared.simulation:
        return _of_papers_simulation(audit, table, position, chunks)

    # A step may read chunks for one of its tables, and compute another without them.
    direct_inputs = {Path(name) for name in table.record["inputs"]}
    return Draws(unused_chunks=frozenset(chunks.keys() & direct_inputs))


def _of_papers_simulation(audit: Audit, table: OpenTable, position: int, chunks: Chunks) -> Draws:
    row = table.rows[position]
    paper = owner_of(table.path).section
    name = str(table.declared.simulation)

    folder = owner_of(table.path).folder / "chunks" / name
    used = {path: record for path, record in chunks.items() if path.parent == folder}
    if not used:
        return _lost(table)

    first_chunk, record = _first(used)
    cells = grid_cells(flatten(record["settings"])["grid"])
    cell = next((cell for cell in cells if cell.items() <= row.items()), None)
    if cell is None:
        return _lost(table)

    simulation = load_simulation(module_of(paper, name))
    facts = (
        f"simulation: {paper}.{name}, cell {label_of(cell)}",
        f"random stream: {simulation.stream(cell)!r}, under seed {record['seed']}",
        f"a sample is drawn by: {our_function(simulation.draw)}",
        f"and estimated by: {our_function(simulation.estimate)}",
    )

    replication = row["replication"] if is_chunk(table.path) else 0
    words = ["ivlab", "replay", f"{paper}.{name}", "--replication", str(replication), "--cell"]
    words += [f"{key}={as_text(value)}" for key, value in cell.items()]

    # A paper's replay takes its settings from the chunk, so it needs the one that was summarised.
    caveat = _absence(audit, first_chunk)
    summarised_checksum = table.record["inputs"].get(str(first_chunk))
    if summarised_checksum not in (None, record["sha256"]):
        caveat = "The chunks were made again after this table, so its draws may have been others."

    return Draws(frozenset(chunks.keys() - used.keys()), facts, shlex.join(words), caveat)


def _of_users_simulation(audit: Audit, table: OpenTable, position: int, chunks: Chunks) -> Draws:
    row = table.rows[position]
    owner = owner_of(table.path)
    label = row["estimator"]  # an estimator's, or that of one of its answers
    estimators = {flatten(record["settings"])["estimator"] for record in chunks.values()}
    estimator = estimator_of(label, estimators)

    cells = _cells_behind(table, position)
    identities = set(map(cell_identity, cells))
    used = {
        path: record
        for path, record in chunks.items()
        if flatten(record["settings"])["estimator"] == estimator
        and not identities.isdisjoint(map(cell_identity, record["arguments"]["cells"]))
    }
    if not used:
        return _lost(table)

    first_chunk, record = _first(used)
    settings = flatten(record["settings"])
    design = settings["design"]
    spec = settings["spec"]

    function = method_of(spec["method"]) if "method" in spec else spec["function"]

    if len(cells) > 1:
        where = f"all {len(cells)} cells"
    else:
        where = f"cell {label_of(cells[0])}" if cells[0] else "its only cell"

    facts = (
        f"simulation: {owner.name}, estimator {label}, {where}",
        f"random stream: named by the cell's keys that draw takes, under seed {record['seed']}",
        f"a sample is drawn by: {named_function(audit, home_of(design), 'draw')}",
        f"and estimated by: {named_function(audit, home_of(design, spec), str(function))}",
        f"the truth is given by: {named_function(audit, home_of(design), 'truth')}",
    )

    replication = row["replication"] if is_chunk(table.path) else 0
    command = replay_command(owner.name, label, cells[0], replication)
    if table.path.stem == "problems" and row["replay"]:
        # This table has the command for each problem's first case. A folder may be a stranger's,
        # so the command is quoted again before anyone pastes it.
        command = shlex.join(["ivlab", "replay", *shlex.split(row["replay"])[2:]])

    caveat = _changed_since(audit, table, record) or _absence(audit, first_chunk)
    return Draws(frozenset(chunks.keys() - used.keys()), facts, command, caveat)


def _cells_behind(table: OpenTable, position: int) -> list[Cell]:
    """The cells that enter a row of a user's table: its own, or else the whole grid."""
    if is_users_summary(table.path):
        return [summary_cells(table)[position]]

    if is_chunk(table.path):
        arguments = table.record["arguments"]
        rows_per_cell = arguments["stop"] - arguments["start"]
        return [arguments["cells"][position // rows_per_cell]]

    records = ancestors(table.path).values()
    grids = (flatten(record["settings"]).get("grid") for record in records)
    cells = cells_of(next((grid for grid in grids if grid is not None), []))
    if "cell" in table.columns:
        return [cell for cell in cells if label_of(cell) == table.rows[position]["cell"]]
    return cells


def _changed_since(audit: Audit, table: OpenTable, chunk_record: Provenance) -> str:
    """A user's replay follows today's config, which need not be the one behind the table."""
    owner = owner_of(table.path)
    if audit.folder.run_of(owner) is None:
        return ""  # the replay then takes its settings from the stored summary

    config = audit.folder.config_of(owner)
    for key, value in (chunk_record["settings"] | table.record["settings"]).items():
        if setting(config, key) != value:
            return f"It follows today's config, in which {key} has changed since this table."
    return ""


def _absence(audit: Audit, chunk: Path) -> str:
    """A caveat if the chunk with which a replay compares is not here."""
    if chunk.is_file():
        return ""

    fate = "was left out of this archive" if str(chunk) in audit.withheld.files else "is missing"
    owner = owner_of(chunk)
    run = audit.folder.run_of(owner) or audit.folder.latest
    target = owner.target if owner.name else str(chunk)
    return (
        f"The stored replication {fate}, and the replay needs it. "
        f"First make it again:\n  {run.command([target])}"
    )


def _first(chunks: Chunks) -> tuple[Path, Provenance]:
    """The chunk that holds the earliest replications, with its record."""
    return min(chunks.items(), key=lambda item: item[1]["arguments"]["start"])


def _lost(table: OpenTable) -> Draws:
    return Draws(caveat=f"No chunk that holds this row of {table.path} is on record any longer.")
