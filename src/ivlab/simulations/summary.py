"""From the replications of a user's simulation to its measures, and to what its page draws.

`summarise` works in memory, and `run` is the job that gives it the stored chunks. Here an
"estimator" in a table is the label of an answer, such as "ols" or "ols.HC0".
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ivlab.artifacts.chunk_path import chunks_of_estimator
from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import load_table
from ivlab.montecarlo.measure_names import DIFFERENCE
from ivlab.montecarlo.measures import intervals, p_values_of_zero
from ivlab.montecarlo.overall import SummaryRow, averages, compared
from ivlab.simulations import plot_data
from ivlab.simulations.answers import CellResults, further_names, results_by_answer
from ivlab.simulations.cell_measures import Measurer, given_fields
from ivlab.simulations.definition import (
    Cell,
    DefinitionError,
    cell_identity,
    cells_of,
    folder_of,
    is_answer_of,
    label_of,
    simulation_name,
)
from ivlab.simulations.experiment import replay_command, truth_function, truth_of
from ivlab.simulations.opened_files import files_read
from ivlab.simulations.options import DEFAULT_LEVEL, Options
from ivlab.simulations.own_measures import OwnMeasure, load_measures
from ivlab.simulations.problems import Problem, note, problems_of
from ivlab.simulations.return_values import Truth
from ivlab.simulations.rows import cell_tables, key_columns, replications_of, stacked

MAX_PLOTTED_CELLS = 12
SUMMARY_COLUMNS = list(SummaryRow._fields)
SPREAD_COLUMNS = ["cell", "estimator", "x", "y", "lower", "upper", "truth"]
INTERVALS_COLUMNS = ["cell", "estimator", "x", "lower", "upper", "covers"]


class Summary(NamedTuple):
    """The tables that are made from a simulation's replications.

    Attributes:
        summary: Each measure, by cell and estimator.
        overall: The estimators compared across the grid.
        problems: Each distinct failure, warning and note.
        spread: The distribution of the estimates, for the figures.
        intervals: How the intervals cover, for the figures.
    """

    summary: pd.DataFrame
    overall: pd.DataFrame
    problems: pd.DataFrame
    spread: pd.DataFrame
    intervals: pd.DataFrame


@dataclass(frozen=True)
class _Answer:
    """One answer's results by the position of their cell, its `given_fields`, and notes on it."""

    label: str
    by_cell: dict[int, CellResults]
    given: list[str]
    notes: list[str]


def run(job: Job, on_truths: Callable[[Sequence[Truth | None]], None] = lambda _: None) -> None:
    """Summarise all of a simulation's chunks. `on_truths` is given each cell's truth on the way."""
    settings = job.settings
    name = simulation_name(settings)
    cells = cells_of(settings["grid"])
    options = Options.from_settings(settings)
    chunks = _StoredChunks(
        list(settings["estimators"]), job.inputs["chunks"], cells, settings["replications"]
    )

    try:
        with files_read(job):
            prepare = settings.get("prepare")
            function = truth_function(settings["design"], list(cells[0]), prepare, options.seed)
            truths = [truth_of(function, cell) for cell in cells]
            on_truths(truths)

            functions = load_measures(settings["design"], options.measures or ())
            tables = summarise(chunks, cells, truths, options, functions, name)
    except DefinitionError as error:
        raise DefinitionError(f"Simulation {name!r}: {error}") from None

    for table_name, table in tables._asdict().items():
        job.write_table(table_name, table)


@dataclass(frozen=True)
class _StoredChunks(Mapping[str, list[pa.Table]]):
    """By estimator, a table for each cell. They are read when asked for, to spare memory.

    Chunks from earlier runs may be cut differently, and may have cells and replications that this
    run does not want. Those are left out.
    """

    estimators: Sequence[str]
    paths: Sequence[Path]
    cells: Sequence[Cell]
    n_replications: int

    def __iter__(self) -> Iterator[str]:
        return iter(self.estimators)

    def __len__(self) -> int:
        return len(self.estimators)

    def __getitem__(self, estimator: str) -> list[pa.Table]:
        paths = chunks_of_estimator(self.paths, folder_of(estimator))
        chunks = [load_table(path) for path in paths]
        chunks.sort(key=lambda table_and_record: table_and_record[1]["arguments"]["start"])

        pieces: dict[str, list[pa.Table]] = {cell_identity(cell): [] for cell in self.cells}
        for chunk, record in chunks:
            stored_cells = record["arguments"]["cells"]
            tables = cell_tables(chunk, len(stored_cells))
            for cell_id, table in zip(map(cell_identity, stored_cells), tables, strict=True):
                if cell_id in pieces:
                    pieces[cell_id].append(replications_of(table, 0, self.n_replications))
        return [stacked(cell_pieces) for cell_pieces in pieces.values()]


def summarise(
    tables: Mapping[str, Sequence[pa.Table]],
    cells: Sequence[Cell],
    truths: Sequence[Truth | None],
    options: Options,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    name: str | None = None,
) -> Summary:
    """Summarise a simulation's replications.

    Args:
        tables: By estimator, a table for each cell, from `Rows.to_table` or `join_ranges`.
        cells: The cells, in the order of those tables.
        truths: For each cell its truth, or None if there is one per draw.
        options: The measures to report, and their settings.
        functions: By name, a function for each of `options.own_measures`.
        name: The simulation's name, for the commands that replay a failure. None leaves them out.
    """
    if len({truth.at is None for truth in truths if truth is not None}) > 1:
        raise DefinitionError("truth gives a curve for some cells and a number for others.")

    own = {
        measure: OwnMeasure.from_signature(measure, function, list(cells[0]))
        for measure, function in (functions or {}).items()
    }
    for measure in options.own_measures:
        if measure not in own:
            raise DefinitionError(f"The measure {measure!r} is neither built in nor a function.")
    measurer = Measurer(options, own)

    # The user's measures find the same columns for every estimator.
    further_columns: set[str] = set()
    if own:
        for estimator in tables:
            further_columns.update(further_names(tables[estimator]))
    further = sorted(further_columns)

    def answers_of(estimator: str) -> list[_Answer]:
        by_label = results_by_answer(estimator, tables[estimator], truths)
        _check_some_succeeded(name, estimator, cells, by_label)
        return [_completed(label, by_cell, further, options) for label, by_cell in by_label.items()]

    reference = _find_reference(options.reference, tables, answers_of)
    plotted_cells = plot_data.evenly_spaced(len(cells), MAX_PLOTTED_CELLS).tolist()

    rows: list[tuple[int, SummaryRow]] = []
    problems: list[Problem] = []
    grid_averages: dict[str, Any] = {}
    distributions = []
    coverages = []

    # One estimator's results at a time are in memory.
    for answer in chain.from_iterable(map(answers_of, tables)):
        label = answer.label
        if label in grid_averages:
            raise DefinitionError(f"{label!r} names both an estimator and another's answer.")

        rows += _summary_rows(answer, reference, cells, measurer)
        problems += problems_of(name, label, cells, answer.by_cell)
        problems += [note(label, text, answer.by_cell) for text in answer.notes]
        grid_averages[label] = _grid_averages(answer, len(cells))

        for position, results in answer.by_cell.items():
            n_replications = len(results.replication)  # the same for every answer and cell
            if position in plotted_cells and results.succeeded.any():
                labels = {"cell": label_of(cells[position]), "estimator": label}
                distributions.append(
                    _plot_frame(labels | plot_data.distribution(results), position)
                )
                coverages.append(_plot_frame(labels | plot_data.coverage(results), position))

    _check_all_reported(options, {row.measure for _, row in rows})
    overall = list(compared(grid_averages, attempts=n_replications * len(cells)))
    return Summary(
        summary=_summary_table(rows, cells),
        overall=pd.DataFrame(overall, columns=SUMMARY_COLUMNS),
        problems=pd.DataFrame(problems, columns=list(Problem._fields)),
        spread=_stacked_by_cell(distributions, SPREAD_COLUMNS),
        intervals=_stacked_by_cell(coverages, INTERVALS_COLUMNS),
    )


def _check_some_succeeded(
    name: str | None,
    estimator: str,
    cells: Sequence[Cell],
    by_label: Mapping[str, Mapping[int, CellResults]],
) -> None:
    all_results = [results for by_cell in by_label.values() for results in by_cell.values()]
    if any(results.succeeded.any() for results in all_results):
        return

    message = (
        f"the estimator {estimator!r} failed on every replication. "
        f"The first: {all_results[0].failure[0]}"
    )
    if name:
        message += f"\nTo see it again: {replay_command(name, estimator, cells[0], 0)}"
    raise DefinitionError(message)


def _completed(
    label: str, by_cell: Mapping[int, CellResults], further: Collection[str], options: Options
) -> _Answer:
    """An answer with what follows from its standard errors: intervals, and p-values if asked for.

    It also gets a column of NaN for each of the `further` names that it lacks.
    """
    given = given_fields(by_cell)
    needs_p_values = bool(options.sizes) and "std_error" in given and "p_value" not in given

    completed = {}
    returned_names: set[str] = set()
    for position, results in by_cell.items():
        values = dict(results.values)
        returned_names.update(name for name in values if not np.isnan(values[name]).all())

        values["lower"], values["upper"] = intervals(values, options.level)
        if needs_p_values:
            values["p_value"] = p_values_of_zero(values)
        for name in further:
            values.setdefault(name, np.full_like(values["estimate"], np.nan))
        completed[position] = replace(results, values=values)

    notes = []
    if needs_p_values:
        notes.append(
            "It gives no p_value, so its rejection rate is that of the two-sided test of zero by "
            "estimate / std_error. Return a p_value to test anything else."
        )
    if options.level != DEFAULT_LEVEL and "lower" in given:
        notes.append(f"It gives its own intervals, which `level: {options.level}` does not change.")

    unused = sorted(returned_names - {*given, "df"})
    if unused and not options.own_measures:
        notes.append(
            f"It returns {', '.join(unused)}, which no measure uses. The built-in ones read "
            "estimate, std_error, lower, upper, p_value and df."
        )
    return _Answer(label, completed, given_fields(completed), notes)


def _find_reference(
    label: str | None, estimators: Collection[str], answers_of: Callable[[str], list[_Answer]]
) -> _Answer | None:
    if label is None:
        return None

    choices = []
    for estimator in estimators:
        if not is_answer_of(label, estimator):
            choices.append(estimator)
            continue
        for answer in answers_of(estimator):
            if answer.label == label:
                return answer
            choices.append(answer.label)
    raise DefinitionError(f"The reference is one of {', '.join(choices)}, not {label!r}.")


def _summary_rows(
    answer: _Answer, reference: _Answer | None, cells: Sequence[Cell], measurer: Measurer
) -> list[tuple[int, SummaryRow]]:
    """One answer's measures, each after the position of its cell."""
    rows = []
    for position, results in answer.by_cell.items():
        cell = cells[position]
        measures = measurer.measures(results, answer.given, cell)
        if reference and reference.label != answer.label and position in reference.by_cell:
            measures |= measurer.differences(
                results, answer.given, reference.by_cell[position], reference.given, cell
            )

        for name, (value, mc_se, n_used) in measures.items():
            failures = len(results.replication) - n_used
            rows.append((position, SummaryRow(answer.label, name, value, mc_se, n_used, failures)))

    # A measure of the user's does not apply to an answer for which it is NaN in every cell.
    with_value = {row.measure for _, row in rows if not np.isnan(row.value)}
    return [
        (position, row)
        for position, row in rows
        if row.measure in with_value or row.measure.removesuffix(DIFFERENCE) not in measurer.own
    ]


def _grid_averages(answer: _Answer, n_cells: int) -> dict[str, Any]:
    """An answer that some cells lack has no average that could be set against the others'."""
    if len(answer.by_cell) < n_cells:
        return {}
    by_cell = answer.by_cell.values()
    return averages([results.values for results in by_cell], [results.truth for results in by_cell])


def _check_all_reported(options: Options, reported: Collection[str]) -> None:
    for name in options.asked_for:
        if name in reported:
            continue
        if name in options.own_measures:
            raise DefinitionError(f"The measure {name!r} is NaN for every estimator and cell.")
        raise DefinitionError(
            f"The measure {name!r} applies to no estimator. It needs a truth, a std_error or a "
            "p_value that is not given, or is only for a number or only for a curve."
        )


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
    combined = pd.concat(with_rows or [pd.DataFrame()])
    return combined.sort_index(kind="stable").reindex(columns=columns)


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
