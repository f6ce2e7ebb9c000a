"""From the chunks of a user's simulation to its measures, and to what its page draws.

`run` writes five tables:

    summary    Each measure, by cell and estimator.
    overall    The estimators compared across the grid.
    problems   Each distinct failure and warning, with the command that replays it.
    spread     The distribution of the estimates, for the figures.
    intervals  How the intervals cover, for the figures.

Only one estimator's replications are in memory at a time.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import load_table
from ivlab.montecarlo.measures import measure
from ivlab.montecarlo.overall import SummaryRow, averages, compared
from ivlab.numerics.linalg import Array
from ivlab.simulations import plot_data
from ivlab.simulations.check import check_truths
from ivlab.simulations.definition import (
    FIELDS,
    Cell,
    DefinitionError,
    cell_identity,
    cells_of,
    folder_of,
    label_of,
    simulation_name,
)
from ivlab.simulations.experiment import replay_command, truth_function, truth_of
from ivlab.simulations.opened_files import files_read
from ivlab.simulations.return_values import Truth
from ivlab.simulations.rows import key_columns

# One estimator's `FIELDS`, `failure` and `warning` in one cell, with a row per replication.
CellValues = dict[str, Array]

MAX_PLOTTED_CELLS = 12
SUMMARY_COLUMNS = list(SummaryRow._fields)
SPREAD_COLUMNS = ["cell", "estimator", "x", "y", "lower", "upper", "truth"]
INTERVALS_COLUMNS = ["cell", "estimator", "x", "lower", "upper", "covers"]
PROBLEMS_COLUMNS = ["estimator", "kind", "count", "cells", "reason", "replay"]
NUMBER = re.compile(r"-?\d[\d.,e+-]*")


def run(job: Job) -> None:
    """The job that summarises all of a simulation's chunks."""
    settings = job.settings
    name = simulation_name(settings)
    n_replications = settings["replications"]
    cells = cells_of(settings["grid"])

    with files_read(job):
        prepare = settings.get("prepare")
        function = truth_function(settings["design"], list(cells[0]), prepare, settings["seed"])
        truths = [truth_of(function, cell) for cell in cells]
    check_truths(truths, settings["design"])

    rows: list[tuple[int, SummaryRow]] = []
    problems: list[list[Any]] = []
    grid_averages = {}
    distributions = []
    coverages = []
    for estimator in settings["estimators"]:
        paths = _chunks_of(estimator, job.inputs["chunks"])
        values = _read_values(paths, cells, n_replications)
        _check_some_succeeded(name, estimator, cells, values)

        problems += _problems(name, estimator, cells, values)
        grid_averages[estimator] = averages(values, [truth.value for truth in truths])
        rows += _summary_rows(estimator, values, truths, n_replications)

        for position in plot_data.evenly_spaced(len(cells), MAX_PLOTTED_CELLS).tolist():
            if not _all_failed(values[position]):
                labels = {"cell": label_of(cells[position]), "estimator": estimator}
                distribution = plot_data.distribution(values[position], truths[position])
                coverage = plot_data.coverage(values[position], truths[position])
                distributions.append(_plot_frame(labels | distribution, position))
                coverages.append(_plot_frame(labels | coverage, position))

    overall = list(compared(grid_averages, attempts=n_replications * len(cells)))
    job.write_table("summary", _summary_table(rows, cells))
    job.write_table("overall", pd.DataFrame(overall, columns=SUMMARY_COLUMNS))
    job.write_table("problems", pd.DataFrame(problems, columns=PROBLEMS_COLUMNS))
    job.write_table("spread", _stacked_by_cell(distributions, SPREAD_COLUMNS))
    job.write_table("intervals", _stacked_by_cell(coverages, INTERVALS_COLUMNS))


def _chunks_of(estimator: str, paths: Sequence[Path]) -> list[Path]:
    """Those of the paths that are in results/simulations/<name>/chunks/<estimator's folder>/."""
    folder = folder_of(estimator)
    return [path for path in paths if path.parts[4] == folder]


def _read_values(
    paths: Sequence[Path], cells: Sequence[Cell], n_replications: int
) -> list[CellValues]:
    """One estimator's values for each cell, in the order of the replications.

    Chunks from earlier runs may be cut differently, and may have cells and replications that this
    run does not want. Those are left out.
    """
    pieces: dict[str, list[tuple[int, pa.Table]]] = {cell_identity(cell): [] for cell in cells}
    for path in paths:
        table, record = load_table(path, [*FIELDS, "failure", "warning"])
        arguments = record["arguments"]
        start = arguments["start"]
        rows_per_cell = arguments["stop"] - start
        rows_wanted = min(arguments["stop"], n_replications) - start

        for position, cell in enumerate(arguments["cells"]):
            cell_id = cell_identity(cell)
            if cell_id in pieces:
                pieces[cell_id].append((start, table.slice(position * rows_per_cell, rows_wanted)))

    values = []
    for cell_pieces in pieces.values():
        cell_pieces.sort(key=lambda start_and_piece: start_and_piece[0])
        table = pa.concat_tables(piece for _, piece in cell_pieces)
        values.append({name: _as_array(table[name], n_replications) for name in table.column_names})
    return values


def _as_array(column: pa.ChunkedArray, n_replications: int) -> Array:
    """Shape (replications,), or (replications, points) for a curve."""
    if pa.types.is_list(column.type):
        return column.combine_chunks().flatten().to_numpy().reshape(n_replications, -1)
    return column.to_numpy().reshape(n_replications)


def _all_failed(cell_values: CellValues) -> bool:
    return bool(pd.notna(cell_values["failure"]).all())


def _check_some_succeeded(
    name: str, estimator: str, cells: Sequence[Cell], values: Sequence[CellValues]
) -> None:
    if all(_all_failed(cell_values) for cell_values in values):
        raise DefinitionError(
            f"Simulation {name!r}: the estimator {estimator!r} failed on every replication. "
            f"The first: {values[0]['failure'][0]}\n"
            f"To see it again: {replay_command(name, estimator, cells[0], 0)}"
        )


def _summary_rows(
    estimator: str, values: Sequence[CellValues], truths: Sequence[Truth], n_replications: int
) -> Iterator[tuple[int, SummaryRow]]:
    """One estimator's measures, each after the position of its cell."""
    given_fields = []
    for field in FIELDS:
        if not all(np.isnan(cell_values[field]).all() for cell_values in values):
            given_fields.append(field)

    for position, (cell_values, truth) in enumerate(zip(values, truths, strict=True)):
        for name, (value, mc_se, n_used) in measure(cell_values, truth.value, given_fields).items():
            failures = n_replications - n_used
            yield position, SummaryRow(estimator, name, value, mc_se, n_used, failures)


def _summary_table(rows: Sequence[tuple[int, SummaryRow]], cells: Sequence[Cell]) -> pd.DataFrame:
    """The rows in the order of their cells, with the cells' keys in front."""
    rows = sorted(rows, key=lambda position_and_row: position_and_row[0])
    positions = [position for position, _ in rows]

    keys = {key: column.take(positions).to_pandas() for key, column in key_columns(cells).items()}
    measures = pd.DataFrame([row for _, row in rows], columns=SUMMARY_COLUMNS)
    return pd.concat([pd.DataFrame(keys), measures], axis=1)


def _plot_frame(columns: dict[str, Any], cell_position: int) -> pd.DataFrame:
    """Some of a figure's rows, indexed by the position of their cell."""
    frame = pd.DataFrame(columns)
    return frame.set_axis([cell_position] * len(frame))


def _stacked_by_cell(frames: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The frames as one, in the order of their cells. It has these columns, even without rows."""
    with_rows = [frame for frame in frames if len(frame) > 0]
    stacked = pd.concat(with_rows or [pd.DataFrame()])
    return stacked.sort_index(kind="stable").reindex(columns=columns)


class _Occurrence(NamedTuple):
    """A failure or a warning in one replication."""

    cell_position: int
    replication: int
    message: str


def _problems(
    name: str, estimator: str, cells: Sequence[Cell], values: Sequence[CellValues]
) -> Iterator[list[Any]]:
    """A row of `PROBLEMS_COLUMNS` for each distinct failure and warning, from its first case."""
    for kind in ("failure", "warning"):
        for occurrences in _group_messages(kind, values):
            first = occurrences[0]
            n_cells = len({occurrence.cell_position for occurrence in occurrences})
            command = replay_command(name, estimator, cells[first.cell_position], first.replication)
            yield [estimator, kind, len(occurrences), n_cells, first.message, command]


def _group_messages(kind: str, values: Sequence[CellValues]) -> list[list[_Occurrence]]:
    """Group the messages of one kind that differ only in their numbers.

    A replication counts once in a group, however many of its warnings belong there.
    """
    groups = defaultdict(list)
    for position, cell_values in enumerate(values):
        texts = cell_values[kind]
        for replication in np.flatnonzero(pd.notna(texts)).tolist():
            text = texts[replication]
            messages = text.split("\n") if kind == "warning" else [text]
            by_wording = {NUMBER.sub("", message): message for message in messages}
            for wording, message in by_wording.items():
                groups[wording].append(_Occurrence(position, replication, message))
    return list(groups.values())


def precision(job: Job) -> None:
    """The job that counts the replications needed to bring each Monte Carlo error to the target.

    An error falls as 1 / sqrt(R). So R replications with the error `mc_se` must become
    R (mc_se / target)^2. The table has the median and the largest of that over the cells.
    """
    summary = job.read("summary")
    target = job.settings["precision"]

    attempts = summary.replications + summary.failures
    needed = np.ceil(attempts * (summary.mc_se / target) ** 2)

    by_cell = summary[["estimator", "measure", "mc_se"]].assign(needed=needed)
    table = by_cell.groupby(["estimator", "measure"], sort=False).agg(
        largest_mc_se=("mc_se", "max"),
        median_cell=("needed", "median"),
        every_cell=("needed", "max"),
    )
    job.write_table("precision", table.reset_index().assign(target=target))
