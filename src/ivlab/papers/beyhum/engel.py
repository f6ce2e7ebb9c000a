"""Section 7: the Engel curves of childless households. The paper gives no penalty and no folds."""

import warnings

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.errors import IvlabWarning
from ivlab.methods.spline.core.validation import PAPER_PENALTIES
from ivlab.methods.spline.fit import spline_iv
from ivlab.papers.beyhum.competitors import Tikhonov, adaptive_series

GOODS = {"leisure": "increasing", "fuel": "decreasing"}


def childless(data: pd.DataFrame) -> pd.DataFrame:
    households = data[data.nkids == 0]
    return households.assign(logwages=households.logwages / households.logwages.std())


def run(job: Job) -> None:
    data = childless(job.read("data"))
    x, z = data.logexp.to_numpy(), data.logwages.to_numpy()
    at, first_half = np.linspace(x.min(), x.max(), 100), np.arange(len(x)) < len(x) // 2
    curves, penalties = [], []
    for good, direction in GOODS.items():
        options: dict = {"y": good, "x": "logexp", "z": "logwages", "standardize": False}
        outcome = data[[good]].to_numpy().T
        with warnings.catch_warnings(action="ignore", category=IvlabWarning):  # edges are plotted
            spline = spline_iv(data, folds=first_half, **options)
            constrained = spline_iv(data, folds=first_half, monotone=direction, **options)
            for repeats in job.settings["repeats"]:
                for split in range(job.settings["splits"]):
                    seed = job.settings["seed"] * job.settings["splits"] + split
                    fit = spline_iv(data, seed=seed, repeats=repeats, **options)
                    penalties.append((good, repeats, split, fit.tuning["penalty"]))
        fits = {
            "constrained": constrained.predict(at),
            "spline": spline.predict(at),
            "tikhonov": Tikhonov(z, first_half, PAPER_PENALTIES).fit(outcome, x, at)[0][0],
            "series": adaptive_series(outcome, x, z, at)[0],
        }
        if f"true_{good}" in data:
            fits["truth"] = np.interp(at, np.sort(x), data.sort_values("logexp")[f"true_{good}"])
        curves += [
            pd.DataFrame({"good": good, "estimator": name, "x": at, "estimate": fit})
            for name, fit in fits.items()
        ]
    job.write("curves", pd.concat(curves).assign(households=len(data)))
    job.write("penalties", pd.DataFrame(penalties, columns=["good", "repeats", "split", "penalty"]))
