"""Section 3's first stage: food share and the sieve in log expenditure, on log wages."""

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.sensitivity import first_stage
from ivlab.papers.deaner.stage_format import to_frame


def run(job: Job) -> None:
    y, x, z = job.read("data")[["food", "logexp", "logwages"]].to_numpy().T
    settings = job.settings
    sieve = SplineBasis.even(x, settings["x_size"])
    stage, residuals = first_stage(
        y, x, z, sieve, settings["z_size"], settings["z_points"], settings["trim"]
    )
    job.write("first_stage", to_frame(sieve, {"logwages": stage}))
    job.write("residuals", pd.DataFrame({"residual": residuals}))
