"""Estimators compared across a whole grid: mean coverage, and error and width beside the first's.

Coverage is the arithmetic mean over the cells. MSE and width differ in scale between cells, so they
are geometric means, and are reported as ratios to the first estimator's.

Each average is carried with its influence per replication: to first order, its Monte Carlo error is
the mean of those influences. Estimators and cells that share their draws do so under the same
replication's number. So combining influences replication by replication allows for that.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ivlab.montecarlo.measures import coverage_and_width
from ivlab.numerics.linalg import Array


@dataclass(frozen=True)
class Average:
    """One estimator's measure, averaged over the cells.

    Attributes:
        value: The mean of the cells' measures or, for MSE and width, of their logarithms.
        influence: Shape (replications,). Each replication's influence on `value`.
        failures: How many replications were left out, summed over the cells.
    """

    value: float
    influence: Array
    failures: int


class SummaryRow(NamedTuple):
    """The columns of a user's summary table, apart from the cell's keys."""

    estimator: str
    measure: str
    value: float
    mc_se: float
    replications: int
    failures: int


def _average(values: Array, in_logs: bool) -> Average:
    """The mean over cells of m, or of log m, where m is a cell's mean over its replications.

    If n of a cell's R values are not NaN, then each of those has the influence (value - m) R / n on
    m. Its influence on log m is that over m.

    Args:
        values: Shape (cells, replications).
        in_logs: Whether to average log m.
    """
    is_usable = ~np.isnan(values)
    counts = is_usable.sum(axis=1, keepdims=True)
    cell_means = values.sum(axis=1, where=is_usable, keepdims=True) / counts
    influence = np.where(is_usable, values - cell_means, 0) * values.shape[1] / counts

    if in_logs:
        influence = influence / cell_means
        cell_means = np.log(cell_means)
    return Average(cell_means.mean(), influence.mean(axis=0), int((~is_usable).sum()))


def averages(cells: Sequence[Mapping[str, Array]], truths: Sequence[Any]) -> dict[str, Average]:
    """One estimator's MSE, coverage and width over the grid. Any that is not finite is left out.

    Args:
        cells: For each cell, the `values` that `measures.measure` takes.
        truths: For each cell, the `truth` that it takes.

    Returns:
        The averages, under the names that they have once `compared` has made them relative.
    """
    squared_errors = []
    coverage = []
    widths = []
    with np.errstate(all="ignore"):
        for values, truth in zip(cells, truths, strict=True):
            covered, width = coverage_and_width(values, truth)
            errors = (values["estimate"] - truth).reshape(len(width), -1)
            squared_errors.append((errors**2).mean(axis=1))
            coverage.append(covered)
            widths.append(width)

        by_name = {
            "relative_mse": _average(np.array(squared_errors), in_logs=True),
            "coverage": _average(np.array(coverage), in_logs=False),
            "relative_width": _average(np.array(widths), in_logs=True),
        }
    return {name: average for name, average in by_name.items() if np.isfinite(average.value)}


def compared(
    estimators: Mapping[str, Mapping[str, Average]], attempts: int
) -> Iterator[SummaryRow]:
    """A row for each estimator and measure. A ratio is to the first estimator with that measure.

    For mean logarithms a and b, the ratio is exp(a - b). By the delta method, its influence is the
    ratio times the difference of their influences.

    Args:
        estimators: By estimator, the result of `averages`.
        attempts: The number of replications times the number of cells.
    """
    baselines: dict[str, Average] = {}
    for estimator, by_name in estimators.items():
        for name, average in by_name.items():
            if name == "coverage":
                value = average.value
                influence = average.influence
            else:
                baseline = baselines.setdefault(name, average)
                value = np.exp(average.value - baseline.value)
                influence = value * (average.influence - baseline.influence)

            mc_se = influence.std(ddof=1) / np.sqrt(len(influence))
            replications = attempts - average.failures
            yield SummaryRow(estimator, name, value, mc_se, replications, average.failures)
