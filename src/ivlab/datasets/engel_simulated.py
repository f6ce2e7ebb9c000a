"""Engel-like households with known curves, so that the pipeline runs with no download.

With independent standard normal draws w (wage), t (taste) and e (one for each good),

    logwages = 5.85 + 0.5 w,
    logexp = 5.4 + 0.36 w + 0.27 t,
    share = centre + swing tanh(logexp - 5.4) + error_sd (0.6 t + 0.8 e).

Taste moves both spending and the shares, so `logexp` is endogenous. It is independent of the wage,
so `logwages` is a valid instrument.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.numerics.linalg import Array


class Good(NamedTuple):
    """The parameters of one budget share's equation."""

    centre: float
    swing: float
    error_sd: float


GOODS = {
    "food": Good(centre=0.21, swing=-0.08, error_sd=0.04),
    "leisure": Good(centre=0.14, swing=0.09, error_sd=0.03),
    "fuel": Good(centre=0.07, swing=-0.03, error_sd=0.012),
}
MEAN_LOGEXP = 5.4
SHARE_WITH_CHILDREN = 0.62


def true_share(good: str, logexp: Array) -> Array:
    """A good's structural Engel curve, centre + swing tanh(logexp - 5.4)."""
    return GOODS[good].centre + GOODS[good].swing * np.tanh(logexp - MEAN_LOGEXP)


def households(rows: int, seed: int, violation: float = 0.0) -> pd.DataFrame:
    """Draw a sample from the model above.

    Args:
        rows: The number of households.
        seed: The seed of the draws.
        violation: Makes the instrument invalid for food, by adding violation * sin(w) to that
            share. Then |E[food - true_food | logwages]| <= violation.
    """
    generator = np.random.default_rng(seed)
    wage, taste = generator.standard_normal((2, rows))
    logexp = MEAN_LOGEXP + 0.36 * wage + 0.27 * taste

    frame = pd.DataFrame({"logexp": logexp, "logwages": 5.85 + 0.5 * wage})
    frame["nkids"] = (generator.random(rows) < SHARE_WITH_CHILDREN).astype(float)

    for name, good in GOODS.items():
        error = good.error_sd * (0.6 * taste + 0.8 * generator.standard_normal(rows))
        frame[f"true_{name}"] = true_share(name, logexp)
        frame[name] = frame[f"true_{name}"] + error

    frame["food"] += violation * np.sin(wage)
    return frame


def simulated_engel() -> pd.DataFrame:
    """1,655 simulated households, the same as the workflow's `engel_simulated` by default.

    Returns:
        A row for each household. The budget shares `food`, `leisure` and `fuel` depend on `logexp`,
        which is endogenous and has the instrument `logwages`. The true curves are `true_food` and
        so on. `nkids` is 0 or 1, and has no effect.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> data.shape
        (1655, 9)
        >>> print(round(data["food"].mean(), 2))
        0.21
    """
    return households(rows=1655, seed=1)


def generate(job: Job) -> None:
    """The step that writes the sample, with the config's `rows` and `seed`."""
    job.write_table("data", households(job.settings["rows"], job.settings["seed"]))
