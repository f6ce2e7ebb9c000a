"""Section 6.2: the Engel curves of childless households. The paper gives no penalty or folds.

The curves use the first and second half of the rows as folds. To show how much that matters, the
spline's penalty is also chosen on many random splits.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import IvlabWarning
from ivlab.methods.spline.core.validation import PAPER_PENALTIES
from ivlab.methods.spline.fit import spline_iv
from ivlab.methods.spline.result import SplineFit
from ivlab.papers.beyhum.competitors import Tikhonov, adaptive_series

GOODS = {"leisure": "increasing", "fuel": "decreasing"}  # and the shape that is imposed on each
N_POINTS = 100


def childless(data: pd.DataFrame) -> pd.DataFrame:
    """The households without children, with the instrument scaled to a variance of 1."""
    households = data[data.nkids == 0]
    return households.assign(logwages=households.logwages / households.logwages.std())


def _spline(data: pd.DataFrame, good: str, **options: Any) -> SplineFit:
    """The paper's estimator. A penalty at the edge of the grid is plotted, so it need not warn."""
    with warnings.catch_warnings(action="ignore", category=IvlabWarning):
        return spline_iv(data, y=good, x="logexp", z="logwages", standardize=False, **options)


def _curves(data: pd.DataFrame, good: str) -> Iterator[pd.DataFrame]:
    """Each estimator's curve over the range of x; and the true one, if the data are simulated."""
    x = data.logexp.to_numpy()
    z = data.logwages.to_numpy()
    outcomes = data[[good]].to_numpy().T
    at = np.linspace(x.min(), x.max(), N_POINTS)
    first_half = np.arange(len(x)) < len(x) // 2

    tikhonov_curves, _ = Tikhonov(z, first_half, PAPER_PENALTIES).fit(outcomes, x, at)
    curves = {
        "constrained": _spline(data, good, folds=first_half, monotone=GOODS[good]).predict(at),
        "spline": _spline(data, good, folds=first_half).predict(at),
        "tikhonov": tikhonov_curves[0],
        "series": adaptive_series(outcomes, x, z, at)[0],
    }
    if f"true_{good}" in data:
        curves["truth"] = np.interp(at, np.sort(x), data.sort_values("logexp")[f"true_{good}"])

    for estimator, curve in curves.items():
        yield pd.DataFrame({"good": good, "estimator": estimator, "x": at, "estimate": curve})


def _penalties(data: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The chosen penalty for each of many seeds, by the number of splits that are averaged."""
    rows = []
    for good in GOODS:
        for repeats in settings["repeats"]:
            for split in range(settings["splits"]):
                seed = settings["seed"] * settings["splits"] + split
                fit = _spline(data, good, seed=seed, repeats=repeats)
                rows.append((good, repeats, split, fit.tuning["penalty"]))
    return pd.DataFrame(rows, columns=["good", "repeats", "split", "penalty"])


def run(job: Job) -> None:
    data = childless(job.read("data"))
    curves: list[pd.DataFrame] = []
    for good in GOODS:
        curves.extend(_curves(data, good))
    penalties = _penalties(data, job.settings)

    job.write_table("curves", pd.concat(curves).assign(households=len(data)))
    job.write_table("penalties", penalties)
