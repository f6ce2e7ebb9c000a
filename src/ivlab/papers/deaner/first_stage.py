"""Section 3's first stage: food share and the sieve in log expenditure, on log wages."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.sensitivity.core.first_stage import SeriesRegression, stack_outcomes
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.residualizer import Residualizer
from ivlab.papers.deaner.stage_format import to_frame


def run(job: Job) -> None:
    """Write the conditional means on the grid, and the residuals that calibrate b."""
    settings = job.settings
    y, x, z = job.read("data")[["food", "logexp", "logwages"]].to_numpy().T
    sieve = SplineBasis.even(x, settings["x_size"])

    # The paper has no weights, clusters or controls.
    residualizer = Residualizer.of(np.ones(len(y)), None, [])
    regression = SeriesRegression.of(
        residualizer,
        at_zero=False,
        outcomes=stack_outcomes(y, x, sieve),
        z=z,
        z_size=settings["z_size"],
        grid_size=settings["z_points"],
        trim=settings["trim"],
    )

    job.write_table("first_stage", to_frame(sieve, {"logwages": regression.on_grid()}))
    job.write_table("residuals", pd.DataFrame({"residual": regression.reduced_form_residuals()}))
