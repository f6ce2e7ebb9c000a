"""The file format of Deaner's first stage: a row per instrument and grid point."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ivlab.methods.sensitivity.core.identified_set import FirstStage
from ivlab.numerics.bases import SplineBasis


def to_frame(sieve: SplineBasis, stages: Mapping[str, FirstStage]) -> pd.DataFrame:
    ends = {"x_min": sieve.breakpoints[0], "x_max": sieve.breakpoints[-1]}
    return pd.concat(
        pd.DataFrame(
            {"instrument": name, "z": stage.grid, "outcome": stage.outcome, **ends}
            | {f"basis_{k}": column for k, column in enumerate(stage.basis.T)}
        )
        for name, stage in stages.items()
    )


def from_frame(frame: pd.DataFrame) -> tuple[SplineBasis, list[FirstStage]]:
    stages = [
        FirstStage(
            rows.z.to_numpy(), rows.outcome.to_numpy(), rows.filter(like="basis_").to_numpy()
        )
        for _, rows in frame.groupby("instrument", sort=False)
    ]
    ends = np.array([frame.x_min.iloc[0], frame.x_max.iloc[0]])
    return SplineBasis.even(ends, stages[0].basis.shape[1]), stages
