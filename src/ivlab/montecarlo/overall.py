"""Estimators compared across a whole grid: mean coverage, and error and width beside the first's.

Each average is carried with its influence per replication. So its Monte Carlo error allows for
estimators, and cells, that share their draws.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ivlab.montecarlo.measures import coverage_and_width
from ivlab.numerics.linalg import Array


@dataclass(frozen=True)
class Average:
    value: float
    influence: Array
    failures: int


def _average(values: Array, logs: bool) -> Average:
    """Over cells, of each row's mean or of its logarithm."""
    known = ~np.isnan(values)
    counts = known.sum(axis=1, keepdims=True)
    means = values.sum(axis=1, where=known, keepdims=True) / counts
    influence = np.where(known, values - means, 0) * values.shape[1] / counts
    if logs:
        means, influence = np.log(means), influence / means
    return Average(means.mean(), influence.mean(axis=0), int((~known).sum()))


def averages(cells: Sequence[Mapping[str, Array]], truths: Sequence[Any]) -> dict[str, Average]:
    """One estimator's."""
    rows = []
    with np.errstate(all="ignore"):
        for values, truth in zip(cells, truths, strict=True):
            covered, widths = coverage_and_width(values, truth)
            errors = ((values["estimate"] - truth) ** 2).reshape(len(widths), -1).mean(axis=1)
            rows.append([errors, np.where(np.isnan(truth).any(), np.nan, covered), widths])
        names = zip(
            ("relative_mse", "coverage", "relative_width"), np.swapaxes(rows, 0, 1), strict=True
        )
        found = {name: _average(values, logs=name != "coverage") for name, values in names}
    return {name: each for name, each in found.items() if np.isfinite(each.value)}


def compared(estimators: Mapping[str, Mapping[str, Average]], attempts: int) -> Iterator[tuple]:
    """Rows as in the summary. A ratio is to the first estimator that has the measure."""
    first: dict[str, Average] = {}
    for estimator, found in estimators.items():
        for name, own in found.items():
            value, influence = own.value, own.influence
            if name != "coverage":
                base = first.setdefault(name, own)
                value = np.exp(value - base.value)
                influence = value * (influence - base.influence)
            error = influence.std(ddof=1) / np.sqrt(len(influence))
            yield estimator, name, value, error, attempts - own.failures, own.failures
