"""A user's simulation against a printed table, by the rule that scores the papers.

The table is a file with a row per printed value. Its columns are the grid's keys and `COLUMNS`. A
printed value is matched to ours by its `row_label`.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.measures import MEASURES, SHARES
from ivlab.reading.table import read_table
from ivlab.report.scorecard import compare_simulated, save_scores
from ivlab.simulations.definition import (
    Cell,
    DefinitionError,
    cells_of,
    is_written_as,
    label_of,
    simulation_name,
)

COLUMNS = ["estimator", "measure", "value"]


def row_label(cell: Cell, estimator: str, measure: str) -> str:
    """A value's name, such as "n=200, estimator=ols, measure=bias"."""
    return label_of(cell | {"estimator": estimator, "measure": measure})


def read_published(path: Path, cells: Sequence[Cell], estimators: Sequence[str]) -> pd.DataFrame:
    """Read and check a printed table.

    Returns:
        `label`, `measure` and `value`, with a row for each printed value that is not blank.
    """
    grid_values = {}
    for key in cells[0]:
        grid_values[key] = [cell[key] for cell in cells]

    header = list(read_table(path).columns)
    _check_header(path, header, grid_values)

    table = read_table(path, text=[name for name in header if name != "value"])
    table = table[table["value"].notna()]
    _check_rows(path, table, estimators)

    labels = [
        row_label(_cell_of(row, grid_values), row["estimator"], row["measure"])
        for row in table.to_dict("records")
    ]
    printed = pd.DataFrame({"label": labels, "measure": table.measure, "value": table["value"]})
    repeated = printed.label[printed.label.duplicated()]
    if len(repeated) > 0:
        raise DefinitionError(f"{path} gives {repeated.iloc[0]} twice.")
    return printed.reset_index(drop=True)


def _check_header(path: Path, header: list[str], grid_values: Mapping[str, list[Any]]) -> None:
    """A key of the grid needs a column unless it has the same value in every cell."""
    varied_keys = [
        key for key, values in grid_values.items() if values.count(values[0]) < len(values)
    ]
    required = {*varied_keys, *COLUMNS}
    allowed = [*grid_values, *COLUMNS]
    if not required <= set(header) <= set(allowed):
        raise DefinitionError(
            f"{path} has the columns {', '.join(header)}. It needs exactly {', '.join(allowed)}."
        )


def _check_rows(path: Path, table: pd.DataFrame, estimators: Sequence[str]) -> None:
    if table.empty or not pd.api.types.is_numeric_dtype(table["value"]):
        raise DefinitionError(f"{path}: the column value must hold numbers, and nothing else.")

    unknown_measures = set(table.measure) - set(MEASURES)
    if unknown_measures:
        raise DefinitionError(
            f"{path}: {unknown_measures.pop()!r} is none of {', '.join(MEASURES)}."
        )

    if set(table.estimator).isdisjoint(estimators):
        raise DefinitionError(f"{path} has none of the estimators {', '.join(estimators)}.")

    shares = table["value"][table.measure.isin(SHARES)]
    if not shares.between(0, 1).all():
        raise DefinitionError(f"{path}: give coverage and rejection as shares, not as percentages.")


def _cell_of(row: Mapping[str, Any], grid_values: Mapping[str, list[Any]]) -> Cell:
    """The cell that a printed row means, with each value as the grid writes it.

    A value that the grid lacks stays as it is printed, and its row is later scored as not run.
    """
    cell = {}
    for key, values in grid_values.items():
        if key in row:
            matches = (value for value in values if is_written_as(value, str(row[key])))
            cell[key] = next(matches, row[key])
        else:
            cell[key] = values[0]
    return cell


def cell_of_each_row(summary: pd.DataFrame, cells: Sequence[Cell]) -> list[Cell]:
    """For each row of the summary, which is ordered by cell, the very object in `cells`.

    The summary's own columns will not do, because storing may turn a value into a float or text.
    """
    keys = list(cells[0])
    if not keys:
        return [cells[0]] * len(summary)

    key_texts = summary[keys].map(repr)  # as text, since NaN differs from itself
    starts_a_cell = (key_texts != key_texts.shift()).any(axis=1)
    positions = starts_a_cell.cumsum() - 1
    return [cells[position] for position in positions]


def score(job: Job) -> None:
    """The job that writes the scorecard: a verdict for each printed value, in the table's order."""
    settings = job.settings
    summary = job.read("summary")
    cells = cells_of(settings["grid"])
    path = job.inputs["published"][0]
    printed = read_published(path, cells, list(settings["estimators"]))

    row_cells = cell_of_each_row(summary, cells)
    labels = list(map(row_label, row_cells, summary.estimator, summary.measure))
    ours = summary[["value", "mc_se", "replications", "failures"]].reset_index(drop=True)
    ours.insert(0, "label", labels)
    ours = ours[~np.isnan(ours["value"])]

    decimals = settings["published"]["decimals"]
    printed_replications = settings["published"]["replications"]
    parts = []
    for are_shares, rows in printed.groupby(printed.measure.isin(SHARES)):
        part = compare_simulated(
            ours, rows[["label", "value"]], decimals, printed_replications, shares=are_shares
        )
        parts.append(part.set_axis(rows.index))

    scores = pd.concat(parts).sort_index()
    scores.loc[scores.verdict == "not_run", "note"] = "This run has no such value."
    save_scores(job, simulation_name(settings), scores.assign(cell=scores.label, exhibit=path.name))
