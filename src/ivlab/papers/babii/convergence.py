"""Theorems 3.1 and 3.2: the distance from the best approximation, as n grows."""

from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.kernel import spectral_iv
from ivlab.montecarlo.simulation import Cell, plain
from ivlab.papers.babii import design

INNER = slice(10, 90)  # the kernel has no correction at the ends, where its bias never vanishes


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    growth = len(sample) / 1000
    bandwidth = max(settings["bandwidth"] * growth ** (-1 / 6), 0.01)
    options = design.conventions(sample, {"bandwidth": bandwidth})
    fit = spectral_iv(sample, penalty=settings["penalty"] * growth ** (-1 / 3), **options)
    best = design.best_approximation(cell["J0"], design.POINTS)
    errors = fit.predict(design.POINTS, extrapolate=True) - best
    return {"L2": np.mean(errors**2), "Linf": np.abs(errors[INNER]).max()}


SIMULATION = plain(design.stream, design.draw, estimate)
