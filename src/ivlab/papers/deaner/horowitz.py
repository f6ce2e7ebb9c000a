"""The series estimate that the paper compares with, and its direct sensitivity (Appendix A.3).

The estimate is linear in y: h(x) = sum_i q_i(x) y_i. A violation of at most b can therefore move it
by at most b sum_i |q_i(x)|, which is the half-width of the paper's *direct interval*.
"""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.papers.deaner.series import horowitz_iv, series_iv

PENALTY = 1e-9  # that of the replication which `series` credits


def run(job: Job) -> None:
    """Write the estimate and its derivatives. The column reach_per_b holds sum_i |q_i(x)|."""
    data = job.read("data")
    settings = job.settings
    model = {"y": "food", "x": "logexp", "z": "logwages", "size": settings["size"]}
    is_stand_in = "ridge" in settings
    if is_stand_in:
        fit = series_iv(data, **model, ridge=settings["ridge"])
    else:
        fit = horowitz_iv(data, **model, penalty=PENALTY)

    x = np.linspace(data.logexp.min(), data.logexp.max(), settings["x_points"])
    direct = fit.direct_sensitivity(b=1.0, at=x)
    curve = pd.DataFrame(
        {
            "x": x,
            "estimate": direct.estimate,
            "slope": fit.predict(x, derivative=1),
            "curvature": fit.predict(x, derivative=2),
            "reach_per_b": direct.upper - direct.estimate,
            "stand_in": is_stand_in,
        }
    )

    if "true_food" in data:  # only simulated data have it
        ordered = data.sort_values("logexp")
        curve["truth"] = np.interp(x, ordered.logexp, ordered.true_food)
    job.write_table("horowitz", curve)
