"""From an estimator's stored rows to arrays, for each of its answers and each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ivlab.numerics.linalg import Array
from ivlab.simulations.definition import FIELDS, DefinitionError
from ivlab.simulations.return_values import Truth
from ivlab.simulations.rows import ANSWER, AT, RETURNED, TRUTH, answer_label

NOT_RETURNED = "The estimator returned other answers, but not this one."


@dataclass(frozen=True)
class CellResults:
    """One answer's replications in one cell.

    Attributes:
        replication: Shape (replications,). The replications' numbers.
        values: The `FIELDS` and any further numbers, by name. Each has the shape (replications,),
            or (replications, points) for a curve, and is NaN where it was not given.
        failure: Shape (replications,). The reason, or None.
        warning: Shape (replications,). The warnings, one to a line, or None.
        truth: A number or shape (points,). If it is per draw, it has the shape of the values.
        at: A curve's points, or their mean if they differ between draws. None for a number.
    """

    replication: Array
    values: dict[str, Array]
    failure: Array
    warning: Array
    truth: Any
    at: Array | None

    @property
    def succeeded(self) -> Array:
        return pd.isna(self.failure)

    @property
    def has_truth_per_draw(self) -> bool:
        return np.ndim(self.truth) == self.values["estimate"].ndim

    def take(self, rows: Array) -> "CellResults":
        """Some of the replications, by their positions or by a mask."""
        values = {name: array[rows] for name, array in self.values.items()}
        truth = self.truth[rows] if self.has_truth_per_draw else self.truth
        return CellResults(
            self.replication[rows], values, self.failure[rows], self.warning[rows], truth, self.at
        )


def further_names(tables: Sequence[pa.Table]) -> list[str]:
    """The names of what an estimator returned besides the `FIELDS`, in any of these tables."""
    columns = {name for table in tables for name in table.column_names}
    return sorted(name.removeprefix(RETURNED) for name in columns if name.startswith(RETURNED))


def results_by_answer(
    estimator: str, tables: Sequence[pa.Table], truths: Sequence[Truth | None]
) -> dict[str, dict[int, CellResults]]:
    """An estimator's results, by the label of each answer and then by the position of the cell.

    An answer is left out of a cell in which the estimator gave only others, since their number may
    depend on the grid. Where it is lacking in only some replications, those count as its failures.

    Args:
        estimator: The estimator's label.
        tables: A table for each cell, as `rows` describes it.
        truths: For each cell its truth, or None if that is per draw and so is in the table.
    """
    names_by_cell = [_answer_names(table) for table in tables]
    names = list(dict.fromkeys(name for cell_names in names_by_cell for name in cell_names))
    if None in names and len(names) > 1:
        raise DefinitionError(
            f"The estimator {estimator!r} returns named answers in some replications, and an "
            "answer without a name in others. Name them always."
        )

    n_points = _stored_points(tables)

    results: dict[str, dict[int, CellResults]] = {}
    for position, (table, truth) in enumerate(zip(tables, truths, strict=True)):
        cell = _CellColumns.read(table, truth, n_points)

        # A cell in which every replication failed names no answer, and counts against them all.
        for name in names_by_cell[position] or names or [None]:
            by_cell = results.setdefault(answer_label(estimator, name), {})
            by_cell[position] = cell.results_of(estimator, name)
    return results


def _answer_names(table: pa.Table) -> list[str | None]:
    """The answers in a cell's table. None is among them if a lone answer ever succeeded."""
    if ANSWER not in table.column_names:
        return [None] if table["failure"].null_count > 0 else []

    names = table[ANSWER].drop_null().unique().to_pylist()
    if table[ANSWER].filter(table["failure"].is_null()).null_count > 0:
        names.append(None)
    return names


def _stored_points(tables: Sequence[pa.Table]) -> int | None:
    """The number of points in the first stored curve, or None if there are only numbers."""
    for table in tables:
        if AT in table.column_names and table[AT].null_count < len(table):
            return len(table[AT].drop_null()[0])
    return None


@dataclass(frozen=True)
class _CellColumns:
    """A cell's table as arrays, with a row for each of the table's."""

    numbers: dict[str, Array]
    texts: dict[str, Array]
    replication: Array
    truth: Truth | None

    @classmethod
    def read(cls, table: pa.Table, truth: Truth | None, n_points: int | None) -> "_CellColumns":
        """`n_points` gives the form of a cell with no truth at all, as every draw of it failed."""
        if truth is not None:
            n_points = None if truth.at is None else len(truth.at)
        elif table["failure"].null_count > 0:
            n_points = _stored_points([table])

        numbers = {}
        texts = {ANSWER: np.full(len(table), None)}
        for name in table.column_names:
            if name in (ANSWER, "failure", "warning"):
                texts[name] = table[name].to_numpy()
            elif name != "replication":
                numbers[name] = _as_array(table[name], n_points)
        return cls(numbers, texts, table["replication"].to_numpy(), truth)

    def results_of(self, estimator: str, answer: str | None) -> CellResults:
        """One answer's rows, with those of the replications that failed as a whole."""
        names = self.texts[ANSWER]
        rows = np.flatnonzero(pd.isna(names) | (names == answer))
        n_replications = self.replication[-1] + 1

        def by_replication(column: Array, missing: Any) -> Array:
            full = np.full((n_replications, *column.shape[1:]), missing, column.dtype)
            full[self.replication[rows]] = column[rows]
            return full

        numbers = {name: by_replication(array, np.nan) for name, array in self.numbers.items()}
        values = {
            name.removeprefix(RETURNED): array
            for name, array in numbers.items()
            if name in FIELDS or name.startswith(RETURNED)
        }
        failure = by_replication(self.texts["failure"], NOT_RETURNED)
        warning = by_replication(self.texts["warning"], None)
        succeeded = pd.isna(failure)

        if self.truth is None:
            truth, at = _truth_per_draw(numbers, succeeded, estimator, answer)
        else:
            at = self.truth.at
            truth = self.truth.value
            if self.truth.by_answer is not None and succeeded.any():
                truth = _truth_named(self.truth.by_answer, estimator, answer)
        return CellResults(np.arange(n_replications), values, failure, warning, truth, at)


def _as_array(column: pa.ChunkedArray, n_points: int | None) -> Array:
    """Shape (rows,), or (rows, points) for a curve. What is null becomes NaN."""
    shape = (len(column),) if n_points is None else (len(column), n_points)
    array = np.full(shape, np.nan)
    present = column.drop_null().combine_chunks()
    if len(present) == 0:
        return array

    numbers = present.flatten() if pa.types.is_list(present.type) else present
    if len(numbers) != len(present) * (n_points or 1):
        raise DefinitionError("The estimates do not have a value for each point of the truth.")
    array[column.is_valid().to_numpy()] = numbers.to_numpy().reshape(-1, *array.shape[1:])
    return array


def _truth_per_draw(
    numbers: Mapping[str, Array], succeeded: Array, estimator: str, answer: str | None
) -> tuple[Array, Array | None]:
    """An answer's stored truths, and the mean of their points if they are curves."""
    if not succeeded.any():
        return np.full_like(numbers["estimate"], np.nan), None

    prefix = f"{TRUTH}."
    by_answer = {
        name.removeprefix(prefix): array
        for name, array in numbers.items()
        if name.startswith(prefix)
    }
    truth = _truth_named(by_answer, estimator, answer) if by_answer else numbers[TRUTH]
    at = numbers[AT][succeeded].mean(axis=0) if truth.ndim > 1 else None
    return truth, at


def _truth_named(truths: Mapping[str, Any], estimator: str, answer: str | None) -> Any:
    """The truth under the first of these names: "ols.HC0", "HC0" and "ols"."""
    label = answer_label(estimator, answer)
    for name in (label, answer, estimator):
        if name is not None and name in truths:
            return truths[name]

    raise DefinitionError(
        f"`truth` gives values for {', '.join(truths)}, but none for {label}. Add "
        f"{answer or estimator!r} to it, with None if that has no truth."
    )
