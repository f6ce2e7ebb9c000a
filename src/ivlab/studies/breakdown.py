"""Whether a study's curve falls or rises, and how large a violation of validity that survives.

The breakdown value of "the curve falls" is the least violation b at which a curve that does not
fall fits the data. Its estimate is no evidence by itself. It is never below `smallest_b`, the
least b at which any curve fits, and noise alone makes that large. So a study reports a fall or a
rise only if the breakdown value's lower confidence limit is positive.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ivlab.methods.sensitivity.result import SensitivityBounds
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array
from ivlab.studies.analysis import LEVEL, Analysis

QUANTILES = [0.1, 0.5, 0.9]  # of x; the curve is compared at each pair of them

# The weights on h(A) and h(B) whose sum is positive if the curve h does so from A to B.
CONTRASTS = {"falls": [1, -1], "rises": [-1, 1]}

# The data choose between the two directions, so each gets half of the error rate (Bonferroni).
LEVEL_PER_DIRECTION = 1 - (1 - LEVEL) / len(CONTRASTS)

BoundsAt = Callable[[float], SensitivityBounds]  # the study's model, given the largest violation b


def add_breakdowns(analysis: Analysis, bounds_at: BoundsAt, y_std: float) -> None:
    """Add a row for each pair of quantiles of x; if those are all equal, for the grid's ends."""
    sample = analysis.sample
    if_valid = bounds_at(0.0)

    raw_curvature = if_valid.tuning["curvature"]
    if if_valid.tuning["curvature_scale"] == "unit":
        raw_curvature = raw_curvature / np.ptp(sample.x) ** 2

    points = np.unique(weighted.quantile(sample.x, sample.weights, QUANTILES))
    if len(points) == 1:
        points = analysis.at[[0, -1]]

    for start, end in combinations(points, 2):
        with analysis.notes.of("Breakdown"):
            pair = np.array([start, end])
            estimates = {verb: if_valid.breakdown(pair, CONTRASTS[verb]) for verb in CONTRASTS}
            verb = max(estimates, key=estimates.__getitem__)

            limit = unadjusted = np.nan
            with analysis.notes.of("Breakdown", failure="The confidence limits are withheld."):
                limit = _confidence_limit(if_valid, bounds_at, pair, CONTRASTS[verb])

                # The limit for a reader who had this direction in mind beforehand.
                if 0 < limit < np.inf:
                    unadjusted = if_valid.breakdown(pair, CONTRASTS[verb], level=LEVEL)
                else:
                    unadjusted = limit

            change = f"{sample.x_names[0]} goes from {start:.4g} to {end:.4g}"
            row = {
                "finding": _finding(verb, change, limit),
                "breakdown_b": estimates[verb],
                "per_sd_of_y": estimates[verb] / y_std,
                "ci_lower": unadjusted,
                "ci_adjusted": limit,
                "ci_per_sd_of_y": limit / y_std,
                "curvature": raw_curvature,
            }
            analysis.add("breakdown", [row])


def _confidence_limit(
    if_valid: SensitivityBounds, bounds_at: BoundsAt, pair: Array, contrast: list[int]
) -> float:
    """The lower confidence limit of the breakdown value of "the contrast is positive".

    Below the method's own limit, the data reject every curve that contradicts the finding. If the
    instrument is visibly invalid, that may be only because they reject every curve. The limit then
    measures the violation and says nothing of a direction, so it is replaced by zero.

    Args:
        if_valid: The model at b = 0.
        bounds_at: The model at any other b.
        pair: The two values of x.
        contrast: The weights on the curve at those.
    """
    limit = if_valid.breakdown(pair, contrast, level=LEVEL_PER_DIRECTION)
    if not 0 < limit < np.inf:
        return limit

    # What survives a violation must hold without one. This interval surrounds the best fit, so
    # misfit that both directions share does not move it away from zero.
    lower_end, _ = if_valid.conf_int(pair, contrast, level=LEVEL)
    if lower_end <= 0:
        return 0.0

    # And at the limit, there must be curves that fit.
    if bounds_at(limit).specification_test.p_value < 1 - LEVEL:
        return 0.0
    return limit


def _finding(verb: str, change: str, limit: float) -> str:
    """What the data show, as a sentence without its full stop."""
    if np.isnan(limit):
        return f"The test of a fall or a rise as {change} is withheld"
    if limit == 0:
        return f"The data show no fall or rise as {change}"
    return f"The curve {verb} as {change}"
