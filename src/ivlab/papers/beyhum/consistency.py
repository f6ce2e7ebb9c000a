"""Theorems 3.1 and 7.1: the largest errors of the curve and its slope, as n grows.

The samples are the paper's first design with its second curve, g2. A cell gives `n`, and `controls`
is 1 for the partly linear model, in which y gains an independent dummy with coefficient 1.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.fit import spline_iv
from ivlab.montecarlo.simulation import Cell, from_draw_and_estimate
from ivlab.papers.beyhum import design

POINTS = np.linspace(-1.5, 1.5, 31)
STEP = 1e-6  # of the central difference that gives the true slope
CURVE = design.curves(POINTS)[1]
SLOPE = (design.curves(POINTS + STEP)[1] - design.curves(POINTS - STEP)[1]) / (2 * STEP)


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    first_design = {"n": cell["n"], "rho_wz": 0.9, "rho_ev": 0.5}
    sample = design.sample(generator, first_design, sign=1)
    control = generator.integers(2, size=cell["n"])
    return sample[["x", "z"]].assign(y=sample.g2 + cell["controls"] * control, control=control)


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    """The largest absolute errors over the points."""
    # The paper's penalty is ours over n. So it vanishes, and n times it grows, as they require.
    penalty = 0.01 * len(sample) ** 0.25
    controls = ["control"] if cell["controls"] else []
    fit = spline_iv(
        sample, y="y", x="x", z="z", controls=controls, penalty=penalty, standardize=False
    )

    curve = fit.predict(POINTS, extrapolate=True)
    slope = fit.predict(POINTS, derivative=1, extrapolate=True)
    return {"curve": np.abs(curve - CURVE).max(), "slope": np.abs(slope - SLOPE).max()}


SIMULATION = from_draw_and_estimate(design.stream, draw, estimate)
