"""From replications of curves to their integrated squared bias, variance and MSE."""

from collections.abc import Iterator

import numpy as np

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, integrated_errors, means, summary_table
from ivlab.numerics.linalg import Array
from ivlab.papers.beyhum.design import FUNCTIONS, POINTS, curves

TRUTH = dict(zip(FUNCTIONS, curves(POINTS), strict=True))
FLOOR = 2e-5  # between the grid's first two values
ESTIMATORS = ("constrained", "spline", "tikhonov", "series")


def _curves(estimates: Estimates) -> dict[tuple[str, str], Array]:
    keys = [(function, estimator) for function in FUNCTIONS for estimator in ESTIMATORS]
    return {key: estimates["_".join(key)] for key in keys if "_".join(key) in estimates}


def _on_the_floor(estimates: Estimates) -> dict[str, Array]:
    """Whether Tikhonov's penalty is the least of the paper's grid."""
    return {name: 1 - exceeds(estimates[f"{name}_tikhonov_penalty"], FLOOR) for name in FUNCTIONS}


def run(job: Job) -> None:
    chunks = Chunks(job.inputs["chunks"])
    average = means(chunks, _curves)

    def integrated(estimates: Estimates) -> Iterator[tuple[tuple[str, ...], Array]]:
        for key, fits in _curves(estimates).items():
            for name, values in integrated_errors(fits, average[key].value, TRUTH[key[0]]).items():
                yield (*key, name), values

    table = means(chunks, lambda estimates: dict(integrated(estimates)))
    job.write("table", summary_table(chunks, table, "function", "estimator", "statistic"))
    if "curves" in job.outputs:
        frame = summary_table(chunks, average, "function", "estimator", points=POINTS)
        truth = np.choose(frame.function.map(FUNCTIONS.index), curves(frame.x.to_numpy()))
        job.write("curves", frame.assign(truth=truth))
        job.write("floor", summary_table(chunks, means(chunks, _on_the_floor), "function"))
