"""The identified sets of Figure 3.1, and the b at which the decline is no longer implied."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ivlab.artifacts.job import Job
from ivlab.errors import EmptySetError
from ivlab.methods.sensitivity.core.identified_set import (
    IdentifiedSet,
    calibrated_b,
    shape_restrictions,
)
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.papers.deaner.stage_format import from_frame

QUOTED_POINTS = [4.5, 5.0, 5.5, 6.0, 6.5]
DECLINE = np.array([5.0, 6.0])
RISE = np.array([5.0, 4.0])
SHARE = (0, 1)


def _sets(job: Job) -> Iterator[tuple[dict, SplineBasis, IdentifiedSet]]:
    sieve, stages = from_frame(job.read("first_stage"))
    for scale, c in product(("unit", "raw"), job.settings["curvatures"]):
        shape = shape_restrictions(sieve, job.settings["x_points"], c, scale, SHARE)
        yield {"curvature_scale": scale, "c": float(c)}, sieve, IdentifiedSet(stages, shape)


def envelopes(job: Job) -> None:
    residuals = job.read("residuals").residual.to_numpy()
    curves, panels = [], []
    for (keys, sieve, identified), tau in product(_sets(job), job.settings["taus"]):
        b = calibrated_b(residuals, tau)
        keys = {"curvature_scale": keys["curvature_scale"], "tau": tau, "c": keys["c"], "b": b}
        x = np.union1d(sieve.grid(job.settings["x_points"]), QUOTED_POINTS)
        panel = {**keys, "smallest_b": identified.smallest_b(), "least_decline": np.nan}
        try:
            lower, upper = identified.bounds_at(sieve(x), b)
            differences = np.array([[1, -1] @ sieve(ends) for ends in (DECLINE, RISE)])
            panel["least_decline"], least_rise = identified.bounds_at(differences, b)[0]
        except EmptySetError:  # a finding: the figure and the scorecard say so
            lower = upper = np.full(len(x), np.nan)
            least_rise = np.nan
        curves.append(pd.DataFrame({**keys, "x": x, "lower": lower, "upper": upper}))
        panels.append({**panel, "empty": bool(np.isnan(lower[0])), "least_rise": least_rise})
    job.write("envelopes", pd.concat(curves))
    job.write("panels", pd.DataFrame(panels))


def envelope_breakdown(identified: IdentifiedSet, ends: Array, start: float) -> float:
    """The b at which the lower envelope at one point meets the upper envelope at the other."""

    def gap(b: float) -> float:
        lower, upper = identified.bounds_at(ends, b)
        return lower[0] - upper[1]

    return brentq(gap, start, 1, xtol=1e-7) if gap(start) > 0 else start


def breakdown(job: Job) -> None:
    rows = []
    for keys, sieve, identified in _sets(job):
        smallest, ends = identified.smallest_b(), sieve(DECLINE)
        rows.append(
            {
                **keys,
                "smallest_b": smallest,
                "sharp": identified.smallest_b(ends[0] - ends[1]),
                "envelopes": envelope_breakdown(identified, ends, smallest + 1e-8),
            }
        )
    job.write("breakdown", pd.DataFrame(rows))
