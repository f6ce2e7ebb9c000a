"""The data, collapsed so that a fit or a resample takes no longer for rows that repeat.

A *cell* is a distinct value of the treatment, instruments and covariates. A *distinct row* adds an
outcome and a sampling weight to its cell. A sample is then a count for each distinct row.
Frequency weights add to those counts, so no row is ever repeated in memory.
"""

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
from ivlab.inputs.weights import are_frequencies, frequencies, sampling_weights
from ivlab.methods.mte.core.moments import CellStatistics
from ivlab.methods.mte.population import is_population_table
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array
from ivlab.reading import CODES, folded


def distinct(columns: Iterable[Array | pd.Series], n_rows: int) -> tuple[Array, Array]:
    """Group the rows by their values in all the columns, with the groups in sorted order.

    Returns:
        The position of one row from each group, and the number of each row's group.
    """
    codes = np.zeros(n_rows, dtype=np.int64)
    n_codes = 1
    for column in columns:
        ranks, values = pd.factorize(column, sort=True)
        codes = codes * len(values) + ranks
        n_codes *= len(values)
        if n_codes > n_rows:  # renumber before the codes can overflow
            used_codes, codes = np.unique(codes, return_inverse=True)
            n_codes = len(used_codes)

    example = np.full(n_codes, -1)
    example[codes] = np.arange(n_rows)
    is_used = example >= 0
    group_of_code = np.cumsum(is_used) - 1
    return example[is_used], group_of_code[codes]


@dataclass(frozen=True)
class CellData:
    """C cells, and R distinct rows in the order of their cells and then their outcomes.

    Attributes:
        frame: The treatment, instruments and covariates of each cell.
        d_name: The treatment's column in it.
        cell: Shape (R,). The cell of each distinct row.
        y: Shape (R,). Its outcome, in multiples of `y_unit`.
        y_unit: The range of the outcome.
        weight: Shape (R,). Its sampling weight.
        counts: Shape (R,). How often it occurs in the data.
        draw_group: Shape (R,). Numbers the distinct rows, alike if the bootstrap draws them as one.
        is_population: Whether the data are a table from `mte_population`, with no sampling error.
        rows_dropped: The number of rows that were left out.
        by_cluster: Shape (clusters, R). The `counts` within each cluster, if there are any.
    """

    frame: pd.DataFrame
    d_name: str
    cell: Array
    y: Array
    y_unit: float
    weight: Array
    counts: Array
    draw_group: Array
    is_population: bool
    rows_dropped: int
    by_cluster: sparse.csr_array | None = None

    @property
    def n_clusters(self) -> int | None:
        return None if self.by_cluster is None else self.by_cluster.shape[0]

    @property
    def effective_units(self) -> float:
        """Kish's (sum w)^2 / sum w^2, for the total weights w of the clusters, or else the rows."""
        return float(1 / np.sum(self.masses().sum(axis=1) ** 2))

    def masses(self, values: Array | float = 1.0, power: int = 2) -> sparse.csr_array:
        """For each independent unit and each cell, the sum of value times share of total weight.

        Args:
            values: One for each distinct row.
            power: Without clusters, one unit stands for all n copies of a distinct row. It is
                scaled by n^(1 / power), so that sums of this power over the units come out right.

        Returns:
            Shape (clusters, C), or (R, C) without clusters.
        """
        shares = values * self.weight / (self.counts @ self.weight)
        by_row = sparse.csr_array((shares, (np.arange(len(shares)), self.cell)))
        if self.by_cluster is None:
            return sparse.diags_array(self.counts ** (1 / power)) @ by_row
        return self.by_cluster @ by_row

    def statistics(self, counts: Array) -> CellStatistics:
        """The cells of a sample with these counts. An empty cell has zeros throughout."""
        mass = counts * self.weight
        cell_mass = np.bincount(self.cell, mass)
        divisor = np.where(cell_mass > 0, cell_mass, 1)
        mean = np.bincount(self.cell, mass * self.y) / divisor
        variance = np.bincount(self.cell, mass * (self.y - mean[self.cell]) ** 2) / divisor

        treated = self.frame[self.d_name].to_numpy(dtype=int)
        return CellStatistics(treated, cell_mass / cell_mass.sum(), mean, variance)


def _check_spellings(data: pd.DataFrame, y: str, d: str, variables: dict[str, list[str]]) -> None:
    """Under another spelling, the outcome or the treatment would pass for a covariate."""

    def is_same_column(name: str, other: str) -> bool:
        both_exist = {name, other} <= set(data.columns)
        return folded(name) == folded(other) and not both_exist

    for role, names in variables.items():
        for name in set(names) - {d}:
            if is_same_column(name, y):
                raise InputError(f"{role} cannot depend on {y!r}. Leave it out.")
            if is_same_column(name, d):
                raise InputError(f"{role}: spell the treatment {d!r}, as d does, not {name!r}.")


def collapse(
    data: pd.DataFrame,
    y: str,
    d: str,
    variables: dict[str, list[str]],
    weights: str | None,
    weights_type: str,
    clusters: str | None,
) -> CellData:
    """Check the complete rows of the data, and group them into cells and distinct rows.

    `variables` maps each further argument of `mte_bounds` to the columns that it needs.
    """
    data = as_frame(data)
    has_frequencies = are_frequencies(weights_type) and weights is not None
    _check_spellings(data, y, d, variables)
    by_role, rows_dropped = complete_rows(
        data, {"y": [y], "d": [d], "weights": weights, "clusters": clusters, **variables}
    )

    outcome = numbers(by_role["y"][0], "y")
    treatment = checks.binary(by_role["d"][0], "d")
    n_rows = len(outcome)
    checks.require_variation(outcome, "y", y)

    weight = np.ones(n_rows)
    frequency = np.ones(n_rows)
    if has_frequencies:
        frequency = frequencies(by_role["weights"][0])
    elif weights is not None:
        weight = sampling_weights(by_role["weights"][0])

    # A handful of weighted rows can describe a distribution, which has bounds.
    if has_frequencies or weights is None:
        checks.require_rows(int(frequency.sum()), checks.MIN_ROWS, "this model")

    columns = {d: treatment}
    label_codes = {}
    numeric: dict[str, dict[str, Array]] = {role: {} for role in variables}
    for role in variables:
        for column in by_role[role]:
            if column.name in columns:
                continue
            values = categories(column) if is_categorical(column, role) else numbers(column, role)
            columns[column.name] = values
            label_codes[column.name] = codes_of(column)
            if isinstance(values, np.ndarray):
                numeric[role][str(column.name)] = values
    check_not_outcome(outcome, treatment[:, None], numeric)
    cluster = None if clusters is None else checks.cluster_codes(by_role["clusters"][0])

    cell_examples, cell = distinct(columns.values(), n_rows)
    frame = pd.DataFrame({name: values[cell_examples] for name, values in columns.items()})
    frame.attrs[CODES] = {name: codes for name, codes in label_codes.items() if codes}

    row_examples, distinct_row = distinct([cell, outcome, weight], n_rows)
    _, draw_group = distinct([cell, outcome, weighted.sort_key(weight)], n_rows)
    by_cluster = None
    if cluster is not None:
        by_cluster = sparse.csr_array((frequency, (cluster, distinct_row)))

    y_unit = np.ptp(outcome)
    cells = CellData(
        frame=frame,
        d_name=d,
        cell=cell[row_examples],
        y=outcome[row_examples] / y_unit,
        y_unit=y_unit,
        weight=weight[row_examples],
        counts=np.bincount(distinct_row, frequency),
        draw_group=draw_group[row_examples],
        is_population=not has_frequencies and is_population_table(data, weights),
        rows_dropped=rows_dropped,
        by_cluster=by_cluster,
    )
    if not cells.is_population:
        checks.warn_if_lopsided(weight if cluster is None else weight * frequency, cluster)
    return cells
