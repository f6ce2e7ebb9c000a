"""The file format of Deaner's first stage: a row per instrument and grid point.

The columns are the instrument's name and value z, the outcome's conditional mean, the range of x,
and basis_0, basis_1, ... for the conditional means of the splines. The knots are evenly spaced, so
the range of x and the number of splines determine the sieve.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ivlab.methods.sensitivity.core.first_stage import FirstStage
from ivlab.numerics.bases import SplineBasis


def to_frame(sieve: SplineBasis, stages: Mapping[str, FirstStage]) -> pd.DataFrame:
    """The table for these stages, which are keyed by the instrument's name."""
    frames = []
    for name, stage in stages.items():
        columns = {
            "instrument": name,
            "z": stage.grid,
            "outcome": stage.outcome,
            "x_min": sieve.breakpoints[0],
            "x_max": sieve.breakpoints[-1],
        }
        for k, column in enumerate(stage.basis.T):
            columns[f"basis_{k}"] = column
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames)


def from_frame(frame: pd.DataFrame) -> tuple[SplineBasis, list[FirstStage]]:
    """The sieve and the stages that `to_frame` stored."""
    stages = []
    for _, rows in frame.groupby("instrument", sort=False):
        basis = rows.filter(like="basis_").to_numpy()
        stages.append(FirstStage(rows.z.to_numpy(), rows.outcome.to_numpy(), basis))

    x_range = np.array([frame.x_min.iloc[0], frame.x_max.iloc[0]])
    n_splines = stages[0].basis.shape[1]
    return SplineBasis.even(x_range, n_splines), stages
