"""The simulations against the population's bounds."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, means, summary_table
from ivlab.numerics.linalg import Array


def simulations(job: Job) -> None:
    population = job.read("bounds").query("source == 'MST2018'").set_index("figure")
    job.write_table("consistency", _consistency(Chunks(job.inputs["consistency"]), population))
    job.write_table("coverage", _coverage(Chunks(job.inputs["coverage"]), population))


def _true_bounds(chunks: Chunks, population: pd.DataFrame) -> Array:
    """The population's lower and upper bound for each cell, with shape (2, cells)."""
    return population.loc[chunks.cells.figure, ["lower", "upper"]].to_numpy().T


def _consistency(chunks: Chunks, population: pd.DataFrame) -> pd.DataFrame:
    """The mean estimated bounds, and their mean Hausdorff distance from the population's."""
    true_lower, true_upper = _true_bounds(chunks, population)

    def measures(estimates: Estimates) -> dict[str, Array]:
        lower_error = abs(estimates["lower"] - true_lower)
        upper_error = abs(estimates["upper"] - true_upper)
        return {**estimates, "distance": np.maximum(lower_error, upper_error)}

    return summary_table(chunks, means(chunks, measures), "statistic")


def _coverage(chunks: Chunks, population: pd.DataFrame) -> pd.DataFrame:
    """How often each kind of interval contains both population bounds, and its mean length."""
    true_lower, true_upper = _true_bounds(chunks, population)

    def measures(intervals: Estimates) -> dict[tuple[str, str], Array]:
        by_kind = {}
        for kind, ends in intervals.items():
            low = ends[..., 0]
            high = ends[..., 1]
            by_kind[kind, "coverage"] = exceeds(true_lower, low) * exceeds(high, true_upper)
            by_kind[kind, "length"] = high - low
        return by_kind

    return summary_table(chunks, means(chunks, measures), "interval", "statistic")
