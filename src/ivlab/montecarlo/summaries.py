"""Summaries that hold one chunk in memory at a time, each with its Monte Carlo standard error.

Every measure is the mean of something: a bias of the error, an MSE of its square, a rejection rate
of an indicator. Its standard error is then that of a mean (Morris, White and Crowther 2019).
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from ivlab.artifacts.job import Job, flatten
from ivlab.artifacts.provenance import load_table
from ivlab.montecarlo.simulation import Estimates, grid_cells
from ivlab.numerics.linalg import Array

Key = TypeVar("Key", bound=Hashable)


def estimates_of(table: pa.Table, cells: int, keys: Sequence[str]) -> Estimates:
    estimates = {}
    for name in table.drop_columns(["replication", "failure", *keys]).column_names:
        column = table[name].combine_chunks()
        if pa.types.is_fixed_size_list(column.type):
            estimates[name] = column.flatten().to_numpy().reshape(-1, cells, column.type.list_size)
        else:
            estimates[name] = column.to_numpy().reshape(-1, cells)
    return estimates


@dataclass(frozen=True)
class Chunks:
    """A simulation's chunk files. Iterating reads them one at a time."""

    paths: Sequence[Path]

    @cached_property
    def settings(self) -> dict[str, Any]:
        return flatten(load_table(self.paths[0], columns=[])[1]["settings"])

    @cached_property
    def cells(self) -> pd.DataFrame:
        return pd.DataFrame(grid_cells(self.settings["grid"]))

    def __iter__(self) -> Iterator[Estimates]:
        for path in self.paths:
            yield estimates_of(load_table(path)[0], len(self.cells), list(self.cells))


@dataclass
class Mean:
    """A running mean over the first axis (Chan, Golub and LeVeque's update). NaN is a failure."""

    value: Any = 0.0
    squares: Any = 0.0
    count: Any = 0
    attempts: int = 0

    def add(self, values: Array) -> None:
        usable = ~np.isnan(values)
        count = usable.sum(axis=0)
        mean = values.sum(axis=0, where=usable) / np.maximum(count, 1)
        shift, share = mean - self.value, count / np.maximum(self.count + count, 1)
        self.squares += np.sum((values - mean) ** 2, axis=0, where=usable)
        self.squares += shift**2 * self.count * share
        self.value += shift * share
        self.count += count
        self.attempts += len(values)

    @property
    def se(self) -> Array:
        pairs = np.where(self.count > 1, self.count * (self.count - 1), np.nan)
        return np.sqrt(self.squares / pairs)

    def columns(self) -> dict[str, Array]:
        return {
            "value": np.where(self.count > 0, self.value, np.nan),
            "mc_se": self.se,
            "replications": self.count,
            "failures": self.attempts - self.count,
        }


def means(chunks: Chunks, measure: Callable[[Estimates], Mapping[Key, Array]]) -> dict[Key, Mean]:
    """The mean over replications of each quantity that `measure` derives from the estimates."""
    running: dict[Key, Mean] = defaultdict(Mean)
    for estimates in chunks:
        for key, values in measure(estimates).items():
            running[key].add(values)
    return dict(running)


def summary_table(
    chunks: Chunks, results: Mapping[Any, Mean], *names: str, points: Array | None = None
) -> pd.DataFrame:
    """The cells' keys, the measures' keys under `names`, `x` for curves, and then the values."""
    cells = chunks.cells
    if points is not None:
        cells = cells.merge(pd.DataFrame({"x": points}), how="cross")
    frames = []
    for key, mean in results.items():
        labels = dict(zip(names, key if isinstance(key, tuple) else (key,), strict=True))
        values = {name: column.ravel() for name, column in mean.columns().items()}
        frames.append(cells.assign(**labels, **values))
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def summarise(job: Job) -> None:
    chunks = Chunks(job.inputs["chunks"])
    job.write("table", summary_table(chunks, means(chunks, dict), "statistic"))


def integrated_errors(fits: Array, average: Array, truth: Array) -> dict[str, Array]:
    """Per replication, what averages to a curve's squared bias, variance and MSE."""
    bias, deviations = average - truth, fits - average
    return {
        # The second term averages to zero; it gives the delta method's standard error.
        "bias2": np.mean(bias**2 + 2 * bias * deviations, axis=-1),
        "variance": np.mean(deviations**2, axis=-1),
        "mse": np.mean((fits - truth) ** 2, axis=-1),
    }


def exceeds(values: Array, limit: Any) -> Array:
    """An indicator that stays NaN where the replication failed."""
    return np.where(np.isnan(values - limit), np.nan, values > limit)


def quantiles(
    chunks: Chunks, measure: Callable[[Estimates], Array], levels: Sequence[float]
) -> dict[float, dict[str, Array]]:
    """Quantiles per cell and point, from a histogram with bins of about 0.3% of max(|value|, 0.01).

    The standard error is half the gap between the quantiles one binomial deviation either side.
    """
    edges = 0.01 * np.sinh(np.linspace(-15, 15, 10_001))
    counts, attempts = np.empty((0, 0)), 0
    for estimates in chunks:
        values = measure(estimates)
        values = values.reshape(len(values), -1)
        if not attempts:
            counts = np.zeros((values.shape[1], len(edges)))
        attempts += len(values)
        for histogram, column in zip(counts, values.T, strict=True):
            bins = np.searchsorted(edges[:-1], column[~np.isnan(column)])
            histogram += np.bincount(bins, minlength=len(edges))
    total = counts.sum(axis=1).astype(int)

    def at(level: Any) -> Array:
        ranks = zip(level * total, counts.cumsum(axis=1), strict=True)
        found = [np.interp(rank, cumulative, edges) for rank, cumulative in ranks]
        return np.where(total > 0, found, np.nan)

    results = {}
    for level in levels:
        spread = np.sqrt(level * (1 - level) / np.maximum(total, 1))
        inside = 0.5 / np.maximum(total, 1)
        above, below = np.minimum(level + spread, 1 - inside), np.maximum(level - spread, inside)
        results[level] = {
            "value": at(level),
            "mc_se": (at(above) - at(below)) / 2,
            "replications": total,
            "failures": attempts - total,
        }
    return results
