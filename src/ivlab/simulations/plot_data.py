"""What the figures draw of one estimator in one cell. The figures themselves compute nothing.

Each function returns some columns of a stored table, in which a single number stands for every row.
"""

from typing import Any

import numpy as np

from ivlab.montecarlo.measures import covers, intervals
from ivlab.numerics.linalg import Array
from ivlab.simulations.answers import CellResults

MAX_BINS = 40
MAX_INTERVALS = 200  # in one zip plot
FENCE = 3  # interquartile ranges beyond the quartiles, where Tukey's "far out" values begin
CONSTANT_TOLERANCE = 1e-9  # a range this small, relative to the estimates, is only rounding


def distribution(results: CellResults) -> dict[str, Any]:
    """The distribution of the estimates that did not fail.

    Returns:
        For a number, the density `y` at `x`. For a curve, the mean estimate `y` at each point `x`,
        with the 5% and 95% quantiles as `lower` and `upper`. In both cases also the `truth`, which
        is the mean if there is one per draw. There are no rows for a test without an estimate.
    """
    results = results.take(results.succeeded & _is_complete(results.values["estimate"]))
    estimates = results.values["estimate"]
    if len(estimates) == 0:
        return {"x": []}

    truth = results.truth.mean(axis=0) if results.has_truth_per_draw else results.truth
    if results.at is None:
        return _density(estimates) | {"truth": truth}

    lower, upper = np.quantile(estimates, [0.05, 0.95], axis=0)
    mean = estimates.mean(axis=0)
    return {"x": results.at, "y": mean, "lower": lower, "upper": upper, "truth": truth}


def _is_complete(values: Array) -> Array:
    """For each replication, whether it has a value: for a curve, at every point."""
    by_point = values.reshape(len(values), -1)
    return np.asarray(~np.isnan(by_point).any(axis=1))


def _density(estimates: Array) -> dict[str, Any]:
    """A histogram without the far tails, scaled as the density of all the estimates."""
    smallest, first_quartile, third_quartile, largest = np.quantile(estimates, [0, 0.25, 0.75, 1])
    margin = FENCE * (third_quartile - first_quartile)
    if margin == 0:
        margin = largest - smallest
    start = max(smallest, first_quartile - margin)
    stop = min(largest, third_quartile + margin)

    if stop - start <= CONSTANT_TOLERANCE * abs(first_quartile):
        return {"x": [first_quartile], "y": np.nan}  # a constant has no density

    n_bins = min(MAX_BINS, int(np.sqrt(len(estimates))) + 1)
    counts, edges = np.histogram(estimates, n_bins, (start, stop))
    midpoints = (edges[1:] + edges[:-1]) / 2
    return {"x": midpoints, "y": counts / len(estimates) / np.diff(edges)}


def coverage(results: CellResults) -> dict[str, Any]:
    """How the intervals cover the truth.

    Returns:
        For a number, the lines of a zip plot. For a curve, the share that `covers` at each point
        `x`. There are no rows if there are no intervals, or no truth.
    """
    lower, upper = intervals(results.values)
    covered = covers(lower, upper, results.truth)
    usable = _is_complete(covered)
    if not usable.any():
        return {"x": []}

    if results.at is not None:
        return {"x": results.at, "covers": covered[usable].mean(axis=0)}

    lower = lower - results.truth
    upper = upper - results.truth
    return _zip_plot(lower[usable], upper[usable], covered[usable])


def _zip_plot(lower: Array, upper: Array, covered: Array) -> dict[str, Any]:
    """Intervals ranked by how nearly they miss (Morris, White and Crowther 2019).

    Those that cover come first. Within each kind the rank is by |midpoint| / half-width, which is
    above 1 for a miss. Of many intervals, only some at evenly spaced ranks are kept.

    Args:
        lower: Shape (replications,). The lower ends, less the truth.
        upper: The upper ends, less the truth.
        covered: 1 for an interval that covers, and 0 for one that misses.

    Returns:
        The rank as a centile `x`, with `lower`, `upper` and `covers`.
    """
    with np.errstate(all="ignore"):  # an interval may be unbounded, or a single point
        distance = np.nan_to_num(abs(lower + upper) / (upper - lower))
    order = np.lexsort([distance, -covered])

    ranks = evenly_spaced(len(order), MAX_INTERVALS)
    chosen = order[ranks]
    return {
        "x": 100 * (ranks + 0.5) / len(order),
        "lower": lower[chosen],
        "upper": upper[chosen],
        "covers": covered[chosen],
    }


def evenly_spaced(count: int, at_most: int) -> Array:
    """Some of the positions 0 to count - 1, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, at_most)).round().astype(int)
