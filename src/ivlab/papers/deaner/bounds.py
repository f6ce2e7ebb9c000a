"""The identified sets of Figure 3.1, and the b at which the decline is no longer implied.

The lower and upper *envelopes* are the bounds on h(x), point by point. The paper concludes that h
declines if the lower envelope at 5 is above the upper one at 6. The *sharp* test bounds the
difference h(5) - h(6) itself, and can find a decline where the envelopes overlap.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ivlab.artifacts.job import Job
from ivlab.errors import EmptySetError
from ivlab.methods.sensitivity.core.first_stage import calibrated_b
from ivlab.methods.sensitivity.core.identified_set import IdentifiedSet, shape_restrictions
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.papers.deaner.stage_format import from_frame

QUOTED_POINTS = [4.5, 5.0, 5.5, 6.0, 6.5]  # added to the grid, so that tables can be read there
DECLINE_POINTS = np.array([5.0, 6.0])  # the decline is h(5) - h(6)
RISE_POINTS = np.array([5.0, 4.0])  # the rise is h(5) - h(4)
SHARE_RANGE = (0, 1)

MAX_B = 1  # a violation this large allows any share
B_TOLERANCE = 1e-7
FEASIBLE_MARGIN = 1e-8  # at the smallest b itself, rounding may leave the set empty


class _Specification(NamedTuple):
    """A curvature limit c on one scale, with the set that it defines."""

    curvature_scale: str
    c: float
    sieve: SplineBasis
    identified_set: IdentifiedSet


def _specifications(job: Job) -> Iterator[_Specification]:
    """Each configured curvature limit, on both scales."""
    sieve, stages = from_frame(job.read("first_stage"))
    for scale, c in product(("unit", "raw"), job.settings["curvatures"]):
        restrictions = shape_restrictions(sieve, job.settings["x_points"], c, scale, SHARE_RANGE)
        yield _Specification(scale, float(c), sieve, IdentifiedSet(stages, restrictions))


def envelopes(job: Job) -> None:
    """Write the envelopes, and a row for each panel with its sharp bounds on decline and rise."""
    residuals = job.read("residuals").residual.to_numpy()
    curves = []
    panels = []
    for specification, tau in product(_specifications(job), job.settings["taus"]):
        scale, c, sieve, identified_set = specification
        b = calibrated_b(residuals, tau)
        x = np.union1d(sieve.grid(job.settings["x_points"]), QUOTED_POINTS)
        decline = [1, -1] @ sieve(DECLINE_POINTS)
        rise = [1, -1] @ sieve(RISE_POINTS)

        try:
            lower, upper = identified_set.bounds_at(sieve(x), b)
            least, _ = identified_set.bounds_at(np.array([decline, rise]), b)
            least_decline, least_rise = least
        except EmptySetError:  # a finding: the figure and the scorecard say so
            lower = upper = np.full(len(x), np.nan)
            least_decline = least_rise = np.nan

        keys = {"curvature_scale": scale, "tau": tau, "c": c, "b": b}
        curves.append(pd.DataFrame({**keys, "x": x, "lower": lower, "upper": upper}))
        panels.append(
            {
                **keys,
                "smallest_b": identified_set.smallest_b(),
                "least_decline": least_decline,
                "empty": bool(np.isnan(lower[0])),
                "least_rise": least_rise,
            }
        )

    job.write_table("envelopes", pd.concat(curves))
    job.write_table("panels", pd.DataFrame(panels))


def envelope_breakdown(identified_set: IdentifiedSet, basis: Array, least_b: float) -> float:
    """The b at which the lower envelope at one point meets the upper envelope at another.

    Args:
        identified_set: The set, whose envelopes widen as b grows.
        basis: The sieve at the two points, shape (2, K).
        least_b: Where the search starts. It is the answer if the envelopes overlap there already.
    """

    def gap(b: float) -> float:
        lower, upper = identified_set.bounds_at(basis, b)
        return lower[0] - upper[1]

    if gap(least_b) > 0:
        return brentq(gap, least_b, MAX_B, xtol=B_TOLERANCE)
    return least_b


def breakdown(job: Job) -> None:
    """Write, for each curvature limit, the largest b at which each test finds the decline."""
    rows = []
    for scale, c, sieve, identified_set in _specifications(job):
        smallest_b = identified_set.smallest_b()
        basis = sieve(DECLINE_POINTS)
        rows.append(
            {
                "curvature_scale": scale,
                "c": c,
                "smallest_b": smallest_b,
                "sharp": identified_set.smallest_b(basis[0] - basis[1]),
                "envelopes": envelope_breakdown(
                    identified_set, basis, smallest_b + FEASIBLE_MARGIN
                ),
            }
        )
    job.write_table("breakdown", pd.DataFrame(rows))
