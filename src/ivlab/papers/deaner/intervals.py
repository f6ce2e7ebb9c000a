"""Our addition: confidence intervals for the decline, and a limit for its breakdown value."""

from itertools import product
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.papers.deaner.bounds import DECLINE, SHARE


def run(job: Job) -> None:
    data, settings, rows = job.read("data"), job.settings, []
    model: dict[str, Any] = {"y": "food", "x": "logexp", "z": "logwages", "value_range": SHARE}
    model |= {key: settings[key] for key in ("x_size", "z_size", "trim")}
    model |= {"grid_size": settings["z_points"], "curvature_scale": "unit", "allow_empty": True}
    for c, tau in product(settings["curvatures"], settings["taus"]):
        fit, decline = sensitivity_bounds(data, curvature=c, tau=tau, **model), (DECLINE, [1, -1])
        breakdown = fit.breakdown(*decline), fit.breakdown(*decline, level=0.95)
        rows.append((c, tau, fit.b, *fit.functional(*decline), *fit.conf_int(*decline), *breakdown))
    ends = ["lower", "upper", "ci_lower", "ci_upper", "breakdown", "breakdown_lower"]
    job.write("intervals", pd.DataFrame(rows, columns=["c", "tau", "b", *ends], dtype=float))
