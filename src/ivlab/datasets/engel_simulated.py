"""Engel-like households with known curves, so that the pipeline runs with no download."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.numerics.linalg import Array


def true_share(good: str, logexp: Array) -> Array:
    centre, swing = {"food": (0.21, -0.08), "leisure": (0.14, 0.09), "fuel": (0.07, -0.03)}[good]
    return centre + swing * np.tanh(logexp - 5.4)


def households(rows: int, seed: int, violation: float = 0.0) -> pd.DataFrame:
    """A taste moves both spending and the shares; E[food - true_food | logwages] <= violation."""
    generator = np.random.default_rng(seed)
    wage, taste = generator.standard_normal((2, rows))
    logexp = 5.4 + 0.36 * wage + 0.27 * taste
    frame = pd.DataFrame({"logexp": logexp, "logwages": 5.85 + 0.5 * wage})
    frame["nkids"] = (generator.random(rows) < 0.62).astype(float)
    for good, noise in {"food": 0.04, "leisure": 0.03, "fuel": 0.012}.items():
        frame[f"true_{good}"] = true_share(good, logexp)
        error = noise * (0.6 * taste + 0.8 * generator.standard_normal(rows))
        frame[good] = frame[f"true_{good}"] + error
    frame["food"] += violation * np.sin(wage)
    return frame


def simulated_engel() -> pd.DataFrame:
    """1,655 simulated households, the same as the workflow's `engel_simulated` by default.

    The budget shares `food`, `leisure` and `fuel` depend on `logexp`, which is endogenous and has
    the instrument `logwages`. The true curves are `true_food` and so on; `nkids` has no effect.
    """
    return households(rows=1655, seed=1)


def generate(job: Job) -> None:
    job.write("data", households(job.settings["rows"], job.settings["seed"]))
