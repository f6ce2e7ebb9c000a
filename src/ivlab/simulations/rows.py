"""The rows in which an estimator's replications are collected and stored.

A *cell's table* holds one estimator's replications in one cell, in order. It has a row for each
answer of each replication, and a single row for a replication that failed as a whole. Its columns
are `replication`, the `FIELDS`, `failure` and `warning`, and those of these that are needed:

    ivlab.answer      The answer's name. Null for a lone answer, and for a failure as a whole.
    ivlab.truth       The truth, if it is one per draw. By answer, it is ivlab.truth.NAME.
    ivlab.at          The points of such a truth, if it is a curve.
    returned.NAME     `df`, and each further number that the estimator returned.

These names have a dot so that none can be a key of a grid. For a curve, each value is a list.

A *chunk's table* has the tables of some cells in turn, with the grid's keys and `estimator` after
`replication`. If there are several answers, `ivlab.cell` has the position of each row's cell.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ivlab.numerics.linalg import Array
from ivlab.simulations.definition import FIELDS, Cell, DefinitionError, as_text, cell_identity
from ivlab.simulations.return_values import CONTRACT, Answer, Truth, read_answers

ANSWER = "ivlab.answer"
CELL = "ivlab.cell"
TRUTH = "ivlab.truth"
AT = "ivlab.at"
RETURNED = "returned."

COMMON_COLUMNS = ("replication", *FIELDS, "failure", "warning")
VALID_RANGES = {
    "std_error": (0.0, sys.float_info.max),
    "p_value": (0.0, 1.0),
    "df": (sys.float_info.min, np.inf),
}
RETURNED_NONE = f"ValueError: The estimator returned None. {CONTRACT}"


def answer_label(estimator: str, answer: str | None) -> str:
    """How the summary names an answer: "ols.HC0", or "ols" if it is the estimator's only one."""
    return estimator if answer is None else f"{estimator}.{answer}"


class Rows:
    """Collects one estimator's replications in one cell, in order.

    `add` runs once per replication, so it checks only the form of what it is given. `to_table`
    checks the values, all at once.

    Args:
        truth: The cell's truth, which says whether to expect numbers or curves. It is not stored.
            None if there is a truth per draw.
    """

    def __init__(self, truth: Truth | None) -> None:
        self._at = None if truth is None else truth.at
        self._knows_form = truth is not None
        self._n_replications = 0
        # The replication, the answer's name, its values, the draw's truth, failure and warning.
        self._rows: list[tuple[int, str | None, Answer, Truth | None, str | None, str | None]] = []

    def __len__(self) -> int:
        """The number of replications so far."""
        return self._n_replications

    def add(
        self, returned: Any, truth_of_the_draw: Truth | None = None, warning: str | None = None
    ) -> None:
        """Add what the estimator returned in the next replication.

        Raises:
            DefinitionError: If it has the wrong form. Nothing is added then.
        """
        if truth_of_the_draw is not None:
            self._take_points(truth_of_the_draw.at)

        replication = self._n_replications
        for name, answer in read_answers(returned, self._at).items():
            if answer is None:
                self._rows.append((replication, name, {}, None, RETURNED_NONE, warning))
            else:
                self._rows.append((replication, name, answer, truth_of_the_draw, None, warning))
        self._n_replications += 1

    def add_failure(self, reason: str, warning: str | None = None) -> None:
        """Record that the next replication failed, for all of the estimator's answers."""
        self._rows.append((self._n_replications, None, {}, None, reason, warning))
        self._n_replications += 1

    def _take_points(self, at: Any) -> None:
        """Expect values at the points of this draw's truth, or numbers if `at` is None."""
        if at is not self._at and self._knows_form and np.shape(at) != np.shape(self._at):  # type: ignore[arg-type]
            raise DefinitionError("The truth must have the same number of points in every draw.")
        self._at = at
        self._knows_form = True

    def to_table(self) -> pa.Table:
        """The cell's table, with the replications numbered from 0."""
        by_column = list(zip(*self._rows, strict=True)) or [()] * 6  # six empty ones, if no rows
        replications, names, answers, truths, failures, warnings = map(list, by_column)
        missing = np.nan if self._at is None else np.full(len(self._at), np.nan)

        returned_names = set().union(*answers)
        values = {}
        given = {}
        for name in returned_names.union(FIELDS):
            if name in returned_names:
                values[name] = np.array([answer.get(name, missing) for answer in answers], float)
                given[name] = np.array([name in answer for answer in answers])
            else:
                values[name] = np.full((len(answers), *np.shape(missing)), np.nan)
                given[name] = np.zeros(len(answers), bool)
        _discard_unusable(values, given, failures, warnings)

        columns = {"replication": pa.array(replications, pa.int64())}
        for name, array in values.items():
            # Without a draw's truth, it is not known whether these are numbers or curves.
            column = _as_column(array) if self._knows_form else pa.nulls(len(array))
            columns[name if name in FIELDS else RETURNED + name] = column
        columns["failure"] = pa.array(failures, pa.string())
        columns["warning"] = pa.array(warnings, pa.string())
        has_named_answers = names.count(None) < len(names)
        if has_named_answers:
            columns[ANSWER] = pa.array(names, pa.string())
        return _in_standard_order(pa.table(columns | _truth_columns(truths)))


def _everywhere(holds: Array) -> Array:
    """For each row, whether a condition holds: for a curve, at all its points."""
    return holds if holds.ndim == 1 else np.asarray(holds.all(axis=1))


def _discard_unusable(
    values: Mapping[str, Array],
    given: Mapping[str, Array],
    failures: list[str | None],
    warnings: list[str | None],
) -> None:
    """Set what cannot be used to NaN, and say why in `failures` or `warnings`. All is in place.

    An answer fails if its estimate is not finite or, for a test alone, if its p-value is unusable.
    """
    is_valid = {}
    for name, (low, high) in VALID_RANGES.items():
        if name in values:
            is_valid[name] = _everywhere((low <= values[name]) & (values[name] <= high))

    bad_estimate = given["estimate"] & ~_everywhere(np.isfinite(values["estimate"]))
    bad_test = given["p_value"] & ~given["estimate"] & ~is_valid["p_value"]
    for row in np.flatnonzero(bad_estimate):
        failures[row] = "estimate is not finite"
    for row in np.flatnonzero(bad_test):
        failures[row] = "p_value is missing or impossible"

    has_failed = bad_estimate | bad_test
    for array in values.values():
        array[has_failed] = np.nan

    def warn(rows: Array, text: str) -> None:
        for row in np.flatnonzero(rows & ~has_failed):
            warnings[row] = "\n".join(filter(None, [warnings[row], f"IvlabWarning: {text}"]))

    for name, valid in is_valid.items():
        is_impossible = given[name] & ~valid
        warn(is_impossible, f"{name} is missing or impossible")
        values[name][is_impossible] = np.nan
        if name == "df":  # or else the interval would be the normal one
            values["std_error"][is_impossible] = np.nan

    # An empty interval is kept: it is a result, and counts as a miss.
    is_ordered = _everywhere(values["lower"] <= values["upper"])
    warn(given["lower"] & ~is_ordered, "the interval is missing or empty")


def _as_column(values: Array) -> pa.Array:
    """A curve is stored as a list of any length, since cells may differ in their points."""
    if values.ndim == 1:
        return pa.array(values)
    lists = pa.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])
    return lists.cast(pa.list_(pa.float64()))


def _truth_columns(truths: Sequence[Truth | None]) -> dict[str, pa.Array]:
    """The columns for a truth per draw. There are none if no row has one."""
    columns: dict[str, list[Any]] = {}
    for row, truth in enumerate(truths):
        if truth is None:
            continue

        if truth.by_answer is None:
            entries = {TRUTH: truth.value}
        else:
            entries = {f"{TRUTH}.{name}": value for name, value in truth.by_answer.items()}
        if truth.at is not None:
            entries[AT] = truth.at

        for name, value in entries.items():
            if name not in columns:
                columns[name] = [None] * len(truths)
            columns[name][row] = value
    return {name: pa.array(entries) for name, entries in columns.items()}


def _in_standard_order(table: pa.Table) -> pa.Table:
    """The columns of a cell's table, in an order that does not depend on which came first."""
    others = sorted(name for name in table.column_names if "." in name and name != CELL)
    return table.select([*COMMON_COLUMNS, *others])


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    """Cells' tables one below the other. A column that some of them lack is null there."""
    try:
        table = pa.concat_tables(tables, promote_options="default")
    except pa.ArrowTypeError:
        raise DefinitionError(
            "The truth is a curve in some draws, and a number in others."
        ) from None
    return _in_standard_order(table)


def _renumbered(table: pa.Table, shift: int) -> pa.Table:
    return table.set_column(0, "replication", pa.array(table["replication"].to_numpy() + shift))


def join_ranges(tables: Sequence[pa.Table]) -> pa.Table:
    """One cell's table, from the `to_table` of consecutive ranges of its replications."""
    pieces = []
    n_replications = 0
    for table in tables:
        pieces.append(_renumbered(table, n_replications))
        if len(table) > 0:
            n_replications += table["replication"][-1].as_py() + 1
    return stacked(pieces)


def chunk_table(
    estimator: str, cells: Sequence[Cell], tables: Sequence[pa.Table], start: int = 0
) -> pa.Table:
    """A chunk's table.

    Args:
        estimator: The estimator's label.
        cells: The chunk's cells.
        tables: A table for each cell, with its replications numbered from 0.
        start: The number of the chunk's first replication.
    """
    table = _renumbered(stacked(tables), start).combine_chunks()
    cell_positions = np.repeat(np.arange(len(cells)), [len(piece) for piece in tables])

    columns = {"replication": table["replication"]}
    for key, column in key_columns(cells).items():
        columns[key] = column.take(cell_positions)

    columns["estimator"] = pa.repeat(estimator, len(table))
    for name in table.column_names[1:]:
        columns[name] = table[name]

    if ANSWER in columns:
        labels = [answer_label(estimator, answer) for answer in table[ANSWER].to_pylist()]
        columns["estimator"] = pa.array(labels, pa.string())
        columns[CELL] = pa.array(cell_positions)
    return pa.table(columns)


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


def cell_tables(chunk: pa.Table, n_cells: int) -> list[pa.Table]:
    """A chunk's table cut into those of its cells. The replications keep their numbers."""
    if CELL in chunk.column_names:
        edges = np.searchsorted(chunk[CELL].to_numpy(), np.arange(n_cells + 1))
    else:
        edges = np.arange(n_cells + 1) * (len(chunk) // n_cells)

    table = _in_standard_order(chunk)
    return [table[edges[position] : edges[position + 1]] for position in range(n_cells)]


def replications_of(table: pa.Table, start: int, stop: int) -> pa.Table:
    """The rows of a cell's table for the replications from `start` to before `stop`."""
    first, last = np.searchsorted(table["replication"].to_numpy(), [start, stop])
    return table[first:last]


def stored_rows(chunk: pa.Table, cells: Sequence[Cell], cell: Cell, replication: int) -> pa.Table:
    """The rows of one replication of one cell, with the columns of a cell's table.

    Args:
        chunk: A chunk's table, of this release or of an earlier one.
        cells: The chunk's cells, as its record lists them.
        cell: One of those.
        replication: The replication's number.
    """
    position = [cell_identity(stored) for stored in cells].index(cell_identity(cell))
    return replications_of(cell_tables(chunk, len(cells))[position], replication, replication + 1)


def values_by_answer(rows: pa.Table) -> dict[str | None, dict[str, Any]]:
    """One replication's rows in a form for comparing: by answer, each column that has a value.

    What is null or NaN throughout is left out, since other replications decide whether such a
    column exists. So are `replication` and the answer's name.
    """
    answers = {}
    for row in rows.drop_columns("replication").to_pylist():
        answer = row.pop(ANSWER, None)
        answers[answer] = {name: value for name, value in row.items() if _has_value(value)}
    return answers


def _has_value(value: Any) -> bool:
    return value is not None and (isinstance(value, str) or not np.isnan(value).all())
