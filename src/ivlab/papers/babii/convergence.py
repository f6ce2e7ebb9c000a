"""Theorems 3.1 and 3.2: the distance from the best approximation, as n grows.

The bandwidth shrinks as n^(-1/6) and the penalty as n^(-1/3).
"""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Settings
from ivlab.methods.spectral.core.kernels import MIN_BANDWIDTH
from ivlab.methods.spectral.fit import spectral_iv
from ivlab.montecarlo.simulation import Cell, from_draw_and_estimate
from ivlab.papers.babii import design

BASE_ROWS = 1000  # the n at which the configured bandwidth and penalty apply
INNER = slice(10, 90)  # the kernel has no correction at the ends, where its bias never vanishes


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    """The mean squared error over [0, 1], and the largest error over [0.1, 0.9]."""
    growth = len(sample) / BASE_ROWS
    bandwidth = max(settings["bandwidth"] * growth ** (-1 / 6), MIN_BANDWIDTH)
    penalty = settings["penalty"] * growth ** (-1 / 3)
    fit = spectral_iv(sample, penalty=penalty, **design.paper_options(sample, bandwidth))

    best = design.best_approximation(cell["J0"], design.POINTS)
    errors = fit.predict(design.POINTS, extrapolate=True) - best
    return {"L2": np.mean(errors**2), "Linf": np.abs(errors[INNER]).max()}


SIMULATION = from_draw_and_estimate(design.stream, design.draw, estimate)
