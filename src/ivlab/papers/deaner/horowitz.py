"""The series estimate that the paper compares with, and its direct sensitivity (A.3)."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.papers.deaner.series import series_iv


def run(job: Job) -> None:
    data, settings = job.read("data"), job.settings
    fit = series_iv(
        data, y="food", x="logexp", z="logwages", size=settings["size"], ridge=settings["ridge"]
    )
    x = np.linspace(data.logexp.min(), data.logexp.max(), settings["x_points"])
    direct = fit.direct_sensitivity(1.0, x)
    curve = pd.DataFrame(
        {
            "x": x,
            "estimate": direct.estimate,
            "slope": fit.predict(x, 1),
            "curvature": fit.predict(x, 2),
            "reach_per_b": direct.upper - direct.estimate,
        }
    )
    if "true_food" in data:
        ordered = data.sort_values("logexp")
        curve["truth"] = np.interp(x, ordered.logexp, ordered.true_food)
    job.write("horowitz", curve)
