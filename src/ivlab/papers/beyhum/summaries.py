"""From replications of curves to their integrated squared bias, variance and MSE."""

from itertools import product

import numpy as np

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, integrated_errors, means, summary_table
from ivlab.numerics.linalg import Array
from ivlab.papers.beyhum.design import FUNCTIONS, POINTS, curves

TRUTH = dict(zip(FUNCTIONS, curves(POINTS), strict=True))
FLOOR = 2e-5  # between the first two penalties of the paper's grid
ESTIMATORS = ("constrained", "spline", "tikhonov", "series")


def _fitted_curves(estimates: Estimates) -> dict[tuple[str, str], Array]:
    """The curves that were estimated, by function and estimator: (replications, cells, points)."""
    fits = {}
    for function, estimator in product(FUNCTIONS, ESTIMATORS):
        name = f"{function}_{estimator}"
        if name in estimates:
            fits[function, estimator] = estimates[name]
    return fits


def _on_the_floor(estimates: Estimates) -> dict[str, Array]:
    """1 where Tikhonov's penalty is the least of the paper's grid, and otherwise 0."""
    return {name: 1 - exceeds(estimates[f"{name}_tikhonov_penalty"], FLOOR) for name in FUNCTIONS}


def run(job: Job) -> None:
    """Write the table and, if the rule asks for them, the mean curves and the share on the floor.

    The first pass over the chunks finds the mean curves, around which the second takes variances.
    """
    chunks = Chunks(job.inputs["chunks"])
    mean_curves = means(chunks, _fitted_curves)

    def errors(estimates: Estimates) -> dict[tuple[str, str, str], Array]:
        by_statistic = {}
        for (function, estimator), fits in _fitted_curves(estimates).items():
            mean_curve = mean_curves[function, estimator].value
            for statistic, values in integrated_errors(fits, mean_curve, TRUTH[function]).items():
                by_statistic[function, estimator, statistic] = values
        return by_statistic

    mean_errors = means(chunks, errors)
    job.write_table(
        "table", summary_table(chunks, mean_errors, "function", "estimator", "statistic")
    )

    if "curves" in job.outputs:
        frame = summary_table(chunks, mean_curves, "function", "estimator", points=POINTS)
        truth = np.choose(frame.function.map(FUNCTIONS.index), curves(frame.x.to_numpy()))
        job.write_table("curves", frame.assign(truth=truth))
        job.write_table("floor", summary_table(chunks, means(chunks, _on_the_floor), "function"))
