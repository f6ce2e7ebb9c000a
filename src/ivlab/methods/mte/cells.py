"""Repeated rows as weighted cells. A resample is then a vector of counts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import categories, codes_of, is_categorical, numbers
from ivlab.inputs.columns import as_frame, complete_rows
from ivlab.inputs.roles import check_not_outcome
from ivlab.methods.mte.core.moments import Tally
from ivlab.numerics.linalg import Array
from ivlab.reading import CODES, folded


def distinct(columns: Iterable[Array | pd.Series], rows: int) -> tuple[Array, Array]:
    """A row for each distinct combination of values, in sorted order; and each row's rank."""
    codes, size = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        ranks, levels = pd.factorize(column, sort=True)
        codes, size = codes * len(levels) + ranks, size * len(levels)
        if size > rows:
            combined, codes = np.unique(codes, return_inverse=True)
            size = len(combined)
    example = np.full(size, -1)
    example[codes] = np.arange(rows)
    return example[example >= 0], (np.cumsum(example >= 0) - 1)[codes]


@dataclass(frozen=True)
class Cells:
    """`frame` has a row per distinct treatment and covariates: a cell.

    The arrays have an entry per distinct row of the data, which adds an outcome and a weight to
    its cell. `y` is in multiples of `y_unit`. `by_cluster` has each cluster's `counts`.
    """

    frame: pd.DataFrame
    d_name: str
    cell: Array
    y: Array
    y_unit: float
    weight: Array
    counts: Array
    rows_dropped: int
    by_cluster: sparse.csr_array | None = None

    @property
    def is_population(self) -> bool:
        """`mte_population` lists each cell once at each of two outcomes, with its probability."""
        listed = self.counts.max() == 1 and len(self.y) == 2 * len(self.frame)
        if not listed or self.by_cluster is not None or not np.ptp(self.weight):
            return False
        return bool((self.y.reshape(-1, 2) == [self.y.min(), self.y.max()]).all())

    def masses(self, values: Array | float = 1.0, power: int = 2) -> sparse.csr_array:
        """By cell, the shares of the data that vary independently, each times its value.

        A row is a cluster, or stands for all the copies of a distinct row in a sum of `power`s.
        """
        shares = values * self.weight / (self.counts @ self.weight)
        rows = sparse.csr_array((shares, (np.arange(len(shares)), self.cell)))
        units = (
            sparse.diags_array(self.counts ** (1 / power))
            if self.by_cluster is None
            else self.by_cluster
        )
        return units @ rows

    def tally(self, counts: Array) -> Tally:
        mass = counts * self.weight
        total = np.bincount(self.cell, mass)
        divisor = np.where(total > 0, total, 1)
        mean = np.bincount(self.cell, mass * self.y) / divisor
        variance = np.bincount(self.cell, mass * (self.y - mean[self.cell]) ** 2) / divisor
        return Tally(
            self.frame[self.d_name].to_numpy(dtype=int), total / total.sum(), mean, variance
        )


def collapse(
    data: pd.DataFrame,
    y: str,
    d: str,
    variables: dict[str, list[str]],
    weights: str | None,
    clusters: str | None,
) -> Cells:
    """`variables` lists the further columns that each argument needs."""
    data = as_frame(data)
    for role, names in variables.items():
        for name in set(names) - {d}:
            if folded(name) == folded(y) and not {name, y} <= set(data.columns):
                raise InputError(f"{role} cannot depend on {y!r}. Leave it out.")
            # Under another spelling, the treatment would pass for a covariate.
            if folded(name) == folded(d) and not {name, d} <= set(data.columns):
                raise InputError(f"{role}: spell the treatment {d!r}, as d does, not {name!r}.")
    chosen, dropped = complete_rows(
        data, {"y": [y], "d": [d], "weights": weights, "clusters": clusters, **variables}
    )
    outcome, treatment = numbers(chosen["y"][0], "y"), checks.binary(chosen["d"][0], "d")
    rows = len(outcome)
    checks.require_variation(outcome, "y", y)
    if weights is None:
        checks.require_rows(rows, checks.MINIMUM_ROWS, "this model")
    weight = checks.sampling_weights(chosen["weights"][0]) if weights else np.ones(rows)
    columns, codes = {d: treatment}, {}
    numeric: dict[str, dict[str, Array]] = {role: {} for role in variables}
    for role in variables:
        for column in chosen[role]:
            if column.name not in columns:
                columns[column.name] = values = _checked(column, role)
                codes[column.name] = codes_of(column)
                if isinstance(values, np.ndarray):
                    numeric[role][str(column.name)] = values
    check_not_outcome(outcome, treatment[:, None], numeric)
    labels = None if clusters is None else checks.cluster_codes(chosen["clusters"][0])
    examples, cell = distinct(columns.values(), rows)
    kept, rank = distinct([cell, outcome, weight], rows)
    frame = pd.DataFrame({name: values[examples] for name, values in columns.items()})
    frame.attrs[CODES] = {name: each for name, each in codes.items() if each}
    unit, by_cluster = np.ptp(outcome), None
    if labels is not None:
        by_cluster = sparse.csr_array((np.ones(rows, dtype=int), (labels, rank)))
    counts = np.bincount(rank)
    cells = Cells(
        frame, d, cell[kept], outcome[kept] / unit, unit, weight[kept], counts, dropped, by_cluster
    )
    if not cells.is_population:
        checks.warn_if_lopsided(weight, labels)
    return cells


def _checked(column: pd.Series, role: str) -> Array:
    return categories(column) if is_categorical(column, role) else numbers(column, role)
