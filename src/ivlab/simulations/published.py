"""A user's simulation against a printed table, by the rule that scores the papers.

The table is a file with a row per printed value. Its columns are the grid's keys and `COLUMNS`. A
printed value is matched to ours by its `row_label`.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.measure_names import is_built_in, is_share
from ivlab.reading.numerals import numeral_pattern
from ivlab.reading.table import read_rows, read_table
from ivlab.report.scorecard import compare_simulated, save_scores
from ivlab.simulations.definition import (
    Cell,
    DefinitionError,
    as_text,
    cell_identity,
    cells_of,
    estimator_of,
    is_written_as,
    label_of,
    simulation_name,
)
from ivlab.simulations.options import Options
from ivlab.simulations.rows import key_columns

COLUMNS = ["estimator", "measure", "value"]


def row_label(cell: Cell, estimator: str, measure: str) -> str:
    """A value's name, such as "n=200, estimator=ols, measure=bias"."""
    return label_of(cell | {"estimator": estimator, "measure": measure})


def read_published(
    path: Path,
    cells: Sequence[Cell],
    estimators: Sequence[str],
    options: Options,
    read: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read and check a printed table. `read` holds options of `read_table`.

    Returns:
        `label`, `estimator`, `measure`, `value` and `is_run`, with a row for each printed value
        that is not blank. The last says whether the config has the value's cell and estimator.
    """
    grid_values = {}
    for key in cells[0]:
        grid_values[key] = [cell[key] for cell in cells]

    read = read or {}
    header = list(read_rows(path, lambda name: False, **read).columns)  # only the names
    _check_header(path, header, grid_values)

    # The reader finds the decimal mark of the numbers. Labels such as "01" stay as printed.
    numeric_keys = [key for key, values in grid_values.items() if all(map(_is_number, values))]
    text_columns = [name for name in header if name not in ("value", *numeric_keys)]
    table = read_table(path, **{**read, "text": text_columns})
    table = table[table["value"].notna()]
    _check_rows(path, table, estimators)

    _check_measures(path, table, options)

    cell_ids = {cell_identity(cell) for cell in cells}
    labels = []
    are_run = []
    for row in table.to_dict("records"):
        cell = _cell_of(row, grid_values)
        labels.append(row_label(cell, row["estimator"], row["measure"]))
        has_estimator = estimator_of(row["estimator"], estimators) is not None
        are_run.append(has_estimator and cell_identity(cell) in cell_ids)

    printed = table[COLUMNS].assign(label=labels, is_run=are_run)
    repeated = printed.label[printed.label.duplicated()]
    if len(repeated) > 0:
        raise DefinitionError(f"{path} gives {repeated.iloc[0]} twice.")
    return printed.reset_index(drop=True)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _with_decimal_point(text: str) -> str:
    """0.5 for 0,5 among words, as in a grid of [0.5, auto]. 1,500 may mean either, and stays."""
    if re.fullmatch(numeral_pattern(","), text) and not re.fullmatch(numeral_pattern("."), text):
        return text.replace(".", "").replace(",", ".")
    return text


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

    if table[["estimator", "measure"]].isna().any(axis=None):
        raise DefinitionError(f"{path} has a value without an estimator or a measure.")

    others = {label for label in table.estimator if estimator_of(label, estimators) is None}
    if others == set(table.estimator):
        raise DefinitionError(f"{path} has none of the estimators {', '.join(estimators)}.")

    # A config may run only some of the printed estimators, but this one is surely meant to be run.
    unprinted = set(estimators) - {estimator_of(label, estimators) for label in table.estimator}
    for label in sorted(others):
        if estimator_of(label.lower(), map(str.lower, unprinted)):
            raise DefinitionError(f"{path}: write {label!r} with the capitals of the config.")

    shares = table["value"][table.measure.map(is_share)]
    if not shares.between(0, 1).all():
        raise DefinitionError(f"{path}: give coverage and rejection as shares, not as percentages.")


def _check_measures(path: Path, table: pd.DataFrame, options: Options) -> None:
    """Refuse a printed measure that the summary cannot have, whatever the estimators return."""
    possible = options.possible_measures()
    for name in table.measure.unique():
        if name not in possible:
            remedy = " Add it to `measures`." if is_built_in(name) else ""
            raise DefinitionError(f"{path}: {name!r} is none of {', '.join(possible)}.{remedy}")


def _cell_of(row: Mapping[str, Any], grid_values: Mapping[str, list[Any]]) -> Cell:
    """The cell that a printed row means, with each value as the grid writes it.

    A value that the grid lacks stays as it is printed, and its row is later scored as not run.
    """
    cell = {}
    for key, values in grid_values.items():
        if key in row:
            text = str(row[key])
            if text not in values:
                text = _with_decimal_point(text)
            matches = [value for value in values if is_written_as(value, text)]
            cell[key] = _only_match(key, text, matches) if matches else row[key]
        else:
            cell[key] = values[0]
    return cell


def _only_match(key: str, text: str, matches: Sequence[Any]) -> Any:
    """The grid's value that a printed text means. A grid with both 1 and "1" leaves that open."""
    exact = [value for value in matches if as_text(value) == text] or matches
    if len({cell_identity({key: value}) for value in exact}) > 1:
        raise DefinitionError(
            f"The printed {key}={text} fits two of the grid's values. Rename one."
        )
    return exact[0]


def cell_of_each_row(summary: pd.DataFrame, cells: Sequence[Cell]) -> list[Cell]:
    """For each row of the summary, which is ordered by cell, the very object in `cells`.

    The summary's own columns will not do, because storing may turn a value into a float or text.
    """
    stored_columns = [column.to_pylist() for column in key_columns(cells).values()]
    cell_keys = _comparable_rows(stored_columns, len(cells))
    row_keys = _comparable_rows([summary[key].tolist() for key in cells[0]], len(summary))
    row_names = zip(summary.estimator, summary.measure, strict=True)

    row_cells = []
    position = 0
    seen: set[tuple[str, str]] = set()
    for keys, names in zip(row_keys, row_names, strict=True):
        # 1 and "1" are stored alike, so the next cell may show only in a repeated measure.
        if keys != cell_keys[position] or names in seen:
            position = cell_keys.index(keys, position + 1)
            seen.clear()
        seen.add(names)
        row_cells.append(cells[position])
    return row_cells


def _comparable_rows(columns: Sequence[list[Any]], n_rows: int) -> list[tuple[Any, ...]]:
    """The columns' rows, with None for NaN, since NaN differs from itself."""
    return [
        tuple(None if pd.isna(column[row]) else column[row] for column in columns)
        for row in range(n_rows)
    ]


def _check_scorable(path: Path, printed: pd.DataFrame, summary: pd.DataFrame) -> None:
    """Refuse a printed value whose cell and estimator were run, but which the summary lacks."""
    lacking = printed[printed.is_run & ~printed.label.isin(summary.label)]
    if lacking.empty:
        return

    first = lacking.iloc[0]
    measures = summary.measure[summary.estimator == first.estimator].unique()
    if len(measures) > 0:
        reason = (
            f"For {first.estimator} the summary has {', '.join(measures)}. Ask for "
            f"{first.measure} under `measures`, return what it needs, or take it out of the file."
        )
    else:
        reason = f"The summary has {', '.join(summary.estimator.unique())}."
    raise DefinitionError(
        f"{path}: {len(lacking)} of its values cannot be scored, such as {first.label}. {reason}"
    )


def score(job: Job) -> None:
    """The job that writes the scorecard: a verdict for each printed value, in the table's order."""
    settings = job.settings
    summary = job.read("summary")
    cells = cells_of(settings["grid"])
    path = job.inputs["published"][0]
    printed = read_published(
        path,
        cells,
        list(settings["estimators"]),
        Options.from_settings(settings),
        settings["published"].get("read"),
    )

    row_cells = cell_of_each_row(summary, cells)
    labels = list(map(row_label, row_cells, summary.estimator, summary.measure))
    _check_scorable(path, printed, summary[["estimator", "measure"]].assign(label=labels))

    ours = summary[["value", "mc_se", "replications", "failures"]].reset_index(drop=True)
    ours.insert(0, "label", labels)

    # Without an error there is no verdict. But an infinite value differs from any printed one.
    has_error = np.isfinite(ours.mc_se) | summary.measure.map(is_share).to_numpy(bool)
    ours = ours[np.isinf(ours["value"]) | (ours["value"].notna() & has_error)]

    decimals = settings["published"]["decimals"]
    printed_replications = settings["published"]["replications"]
    parts = []
    for are_shares, rows in printed.groupby(printed.measure.map(is_share)):
        part = compare_simulated(
            ours, rows[["label", "value"]], decimals, printed_replications, shares=are_shares
        )
        parts.append(part.set_axis(rows.index))

    scores = pd.concat(parts).sort_index()
    not_run = scores.verdict == "not_run"
    scores.loc[not_run, "note"] = "This run has no such value."
    scores.loc[not_run & printed.is_run, "note"] = "Too few replications gave a value to score."
    save_scores(job, simulation_name(settings), scores.assign(cell=scores.label, exhibit=path.name))
