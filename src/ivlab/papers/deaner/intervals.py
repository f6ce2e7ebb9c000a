"""Our addition: confidence intervals for the decline, and a limit for its breakdown value."""

from itertools import product

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.papers.deaner.bounds import DECLINE_POINTS, SHARE_RANGE

DIFFERENCE = [1, -1]
LEVEL = 0.95


def run(job: Job) -> None:
    """Write a row on h(5) - h(6) for each c and tau, with curvature on the unit scale."""
    data = job.read("data")
    settings = job.settings

    rows = []
    for c, tau in product(settings["curvatures"], settings["taus"]):
        fit = sensitivity_bounds(
            data,
            y="food",
            x="logexp",
            z="logwages",
            tau=tau,
            curvature=c,
            curvature_scale="unit",
            value_range=SHARE_RANGE,
            x_size=settings["x_size"],
            z_size=settings["z_size"],
            grid_size=settings["z_points"],
            trim=settings["trim"],
            allow_empty=True,
        )
        lower, upper = fit.functional(DECLINE_POINTS, DIFFERENCE)
        ci_lower, ci_upper = fit.conf_int(DECLINE_POINTS, DIFFERENCE, level=LEVEL)
        rows.append(
            {
                "c": c,
                "tau": tau,
                "b": fit.b,
                "lower": lower,
                "upper": upper,
                "ci_lower": ci_lower,
                "ci_upper": ci_upper,
                "breakdown": fit.breakdown(DECLINE_POINTS, DIFFERENCE),
                "breakdown_lower": fit.breakdown(DECLINE_POINTS, DIFFERENCE, level=LEVEL),
            }
        )
    job.write_table("intervals", pd.DataFrame(rows, dtype=float))
