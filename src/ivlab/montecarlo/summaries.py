"""Summaries that hold one chunk in memory at a time, each with its Monte Carlo standard error.

Nearly every measure is the mean of something: a bias of the error, an MSE of its square, a
rejection rate of an indicator. Its standard error is then that of a mean (Morris, White and
Crowther 2019). So a paper writes a function from a chunk's estimates to those quantities, passes
it to `means`, and lays the result out with `summary_table`. `quantiles` is for the rest.

NaN marks a failed replication throughout. It is left out of the measure, and counted.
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

from ivlab.artifacts.job import Job, Settings, flatten
from ivlab.artifacts.provenance import load_table
from ivlab.montecarlo.simulation import Estimates, grid_cells
from ivlab.numerics.linalg import Array

Key = TypeVar("Key", bound=Hashable)

# The histogram behind `quantiles` has the edges BIN_SCALE * sinh(t), for evenly spaced t. So a bin
# is about 0.3% of max(|value|, BIN_SCALE) wide, and the edges run to about 16,000 either side.
BIN_SCALE = 0.01
MAX_SINH_ARGUMENT = 15
N_EDGES = 10_001


def _estimates_of(table: pa.Table, n_cells: int, keys: Sequence[str]) -> Estimates:
    """The arrays from which `Chunk.to_table` made a table. `keys` are the cells' keys."""
    estimates = {}
    for name in table.drop_columns(["replication", "failure", *keys]).column_names:
        column = table[name].combine_chunks()
        if pa.types.is_fixed_size_list(column.type):
            n_points = column.type.list_size
            estimates[name] = column.flatten().to_numpy().reshape(-1, n_cells, n_points)
        else:
            estimates[name] = column.to_numpy().reshape(-1, n_cells)
    return estimates


@dataclass(frozen=True)
class Chunks:
    """The chunk files of a paper's simulation. Iterating reads their estimates one at a time."""

    paths: Sequence[Path]

    @cached_property
    def settings(self) -> Settings:
        """The settings with which the chunks were made, from the first one's provenance."""
        _, record = load_table(self.paths[0], columns=[])
        return flatten(record["settings"])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row per cell, in the order of the estimates' second axis, and a column per key."""
        return pd.DataFrame(grid_cells(self.settings["grid"]))

    def __iter__(self) -> Iterator[Estimates]:
        for path in self.paths:
            table, _ = load_table(path)
            yield _estimates_of(table, len(self.cells), list(self.cells))


@dataclass
class Mean:
    """A running mean over replications, with its standard error.

    The first three attributes start as zero. After `add`, they have one replication's shape.

    Attributes:
        value: The mean so far.
        sum_of_squares: The sum of the squared deviations from that mean.
        count: The number of replications that were not NaN.
        attempts: The number of replications, NaN or not.
    """

    value: Any = 0.0
    sum_of_squares: Any = 0.0
    count: Any = 0
    attempts: int = 0

    def add(self, values: Array) -> None:
        """Take in a batch of shape (replications, ...), by Chan, Golub and LeVeque's update.

        Let the batch have m values, whose mean exceeds that of the n earlier ones by d. The mean
        then grows by d m / (n + m). The sum of squares grows by the batch's own, and by
        d^2 n m / (n + m).
        """
        is_usable = ~np.isnan(values)
        batch_count = is_usable.sum(axis=0)
        batch_mean = values.sum(axis=0, where=is_usable) / np.maximum(batch_count, 1)

        difference = batch_mean - self.value
        batch_share = batch_count / np.maximum(self.count + batch_count, 1)

        self.sum_of_squares += np.sum((values - batch_mean) ** 2, axis=0, where=is_usable)
        self.sum_of_squares += difference**2 * self.count * batch_share
        self.value += difference * batch_share
        self.count += batch_count
        self.attempts += len(values)

    @property
    def se(self) -> Array:
        """sqrt(sum_of_squares / (n (n - 1))) for n values, or NaN with fewer than two."""
        denominator = np.where(self.count > 1, self.count * (self.count - 1), np.nan)
        return np.sqrt(self.sum_of_squares / denominator)

    def columns(self) -> dict[str, Array]:
        """The four columns that every summary table has."""
        return {
            "value": np.where(self.count > 0, self.value, np.nan),
            "mc_se": self.se,
            "replications": self.count,
            "failures": self.attempts - self.count,
        }


def means(chunks: Chunks, measure: Callable[[Estimates], Mapping[Key, Array]]) -> dict[Key, Mean]:
    """The mean over replications of each quantity that `measure` derives from the estimates.

    Args:
        chunks: The stored replications.
        measure: From one chunk's estimates to arrays of shape (replications, ...), by any key.
    """
    running: dict[Key, Mean] = defaultdict(Mean)
    for estimates in chunks:
        for key, values in measure(estimates).items():
            running[key].add(values)
    return dict(running)


def summary_table(
    chunks: Chunks, results: Mapping[Any, Mean], *names: str, points: Array | None = None
) -> pd.DataFrame:
    """Lay out the result of `means` as a long table, ordered by cell.

    Args:
        chunks: The simulation, for its cells.
        results: Means of shape (cells,), or (cells, points) if `points` is given.
        names: The column for the keys of `results`. If those are tuples, a column for each part.
        points: Where the curves were evaluated.

    Returns:
        The cells' keys, `x` if there are points, `names`, and then those of `Mean.columns`.
    """
    cells = chunks.cells
    if points is not None:
        cells = cells.merge(pd.DataFrame({"x": points}), how="cross")

    frames = []
    for key, mean in results.items():
        key_parts = key if isinstance(key, tuple) else (key,)
        labels = dict(zip(names, key_parts, strict=True))
        values = {name: column.ravel() for name, column in mean.columns().items()}
        frames.append(cells.assign(**labels, **values))
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def summarise(job: Job) -> None:
    """The job for a simulation whose summary is simply the mean of each stored estimate."""
    chunks = Chunks(job.inputs["chunks"])
    results = means(chunks, measure=dict)  # `dict` passes the estimates on as they are
    job.write_table("table", summary_table(chunks, results, "statistic"))


def integrated_errors(fits: Array, average: Array, truth: Array) -> dict[str, Array]:
    """Per replication, what averages to a curve's squared bias, variance and MSE.

    With b = average - truth and d = fit - average, these are the means over the points of
    b^2 + 2 b d, d^2 and (b + d)^2. The term 2 b d averages to zero over the replications. It is
    there so that the standard error of the mean is the delta method's for the squared bias.

    Args:
        fits: Shape (replications, ..., points).
        average: Shape (..., points). The mean fit over all replications, not only over these.
        truth: The true curve, which must broadcast against `average`.

    Returns:
        `bias2`, `variance` and `mse`, of shape (replications, ...).
    """
    bias = average - truth
    deviations = fits - average
    return {
        "bias2": np.mean(bias**2 + 2 * bias * deviations, axis=-1),
        "variance": np.mean(deviations**2, axis=-1),
        "mse": np.mean((fits - truth) ** 2, axis=-1),
    }


def exceeds(values: Array, limit: Any) -> Array:
    """1 where values > limit and 0 where not, but NaN where the replication failed."""
    return np.where(np.isnan(values - limit), np.nan, values > limit)


def quantiles(
    chunks: Chunks, measure: Callable[[Estimates], Array], levels: Sequence[float]
) -> dict[float, dict[str, Array]]:
    """Quantiles over the replications, from a fine histogram so that memory stays bounded.

    Of n values, the share below the true p-quantile has the standard deviation
    s = sqrt(p (1 - p) / n). The standard error is half the gap between the quantiles at p - s and
    at p + s.

    Args:
        chunks: The stored replications.
        measure: From one chunk's estimates to shape (replications, cells) or, for curves,
            (replications, cells, points).
        levels: The probabilities p.

    Returns:
        By p, the same columns as `Mean.columns`. They are flat, with an entry per cell and point.
    """
    edges = BIN_SCALE * np.sinh(np.linspace(-MAX_SINH_ARGUMENT, MAX_SINH_ARGUMENT, N_EDGES))
    histograms, attempts = _histograms(chunks, measure, edges)
    counts = histograms.sum(axis=1).astype(int)

    def quantile_at(probability: float | Array) -> Array:
        ranks = probability * counts
        values = [
            np.interp(rank, cumulative, edges)
            for rank, cumulative in zip(ranks, histograms.cumsum(axis=1), strict=True)
        ]
        return np.where(counts > 0, values, np.nan)

    results = {}
    for probability in levels:
        share_std = np.sqrt(probability * (1 - probability) / np.maximum(counts, 1))
        # At 0 and 1 the quantile would be an end of the histogram, and not of the values.
        margin = 0.5 / np.maximum(counts, 1)
        above = np.minimum(probability + share_std, 1 - margin)
        below = np.maximum(probability - share_std, margin)
        results[probability] = {
            "value": quantile_at(probability),
            "mc_se": (quantile_at(above) - quantile_at(below)) / 2,
            "replications": counts,
            "failures": attempts - counts,
        }
    return results


def _histograms(
    chunks: Chunks, measure: Callable[[Estimates], Array], edges: Array
) -> tuple[Array, int]:
    """Counts of shape (cells * points, edges), and the number of replications with the failed.

    Bin j counts the values in (edges[j - 1], edges[j]]. The two outer bins take all beyond them.
    """
    histograms = np.empty((0, 0))
    attempts = 0
    for estimates in chunks:
        values = measure(estimates)
        values = values.reshape(len(values), -1)
        if attempts == 0:
            histograms = np.zeros((values.shape[1], len(edges)))
        attempts += len(values)

        for histogram, column in zip(histograms, values.T, strict=True):
            bins = np.searchsorted(edges[:-1], column[~np.isnan(column)])
            histogram += np.bincount(bins, minlength=len(edges))
    return histograms, attempts
