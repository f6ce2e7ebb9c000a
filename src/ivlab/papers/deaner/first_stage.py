"""Section 3's first stage: food share and the sieve in log expenditure, on log wages."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.sensitivity.core.identified_set import Regression, outcomes
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.residualizer import Residualizer
from ivlab.papers.deaner.stage_format import to_frame


def run(job: Job) -> None:
    y, x, z = job.read("data")[["food", "logexp", "logwages"]].to_numpy().T
    settings = job.settings
    sieve = SplineBasis.even(x, settings["x_size"])
    residualizer = Residualizer.of(np.ones(len(y)), None, [])
    sizes = (settings[key] for key in ("z_size", "z_points", "trim"))
    regression = Regression.of(residualizer, False, outcomes(y, x, sieve), z, *sizes)
    stage, residuals = regression.stage, regression.residuals(slice(1))[:, 0]
    job.write("first_stage", to_frame(sieve, {"logwages": stage}))
    job.write("residuals", pd.DataFrame({"residual": residuals}))
