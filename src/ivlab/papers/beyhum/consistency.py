"""Theorems 3.1 and 7.1: the largest errors of the curve and its slope, as n grows."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.spline.fit import spline_iv
from ivlab.montecarlo.simulation import Cell, plain
from ivlab.papers.beyhum import design

POINTS, STEP = np.linspace(-1.5, 1.5, 31), 1e-6
CURVE = design.curves(POINTS)[1]
SLOPE = (design.curves(POINTS + STEP)[1] - design.curves(POINTS - STEP)[1]) / (2 * STEP)


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    """The paper's first design and second curve; in the partly linear model, plus a dummy."""
    sample = design.sample(generator, {"n": cell["n"], "rho_wz": 0.9, "rho_ev": 0.5}, 1)
    control = generator.integers(2, size=cell["n"])
    return sample[["x", "z"]].assign(y=sample.g2 + cell["controls"] * control, control=control)


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    # The paper's penalty is ours over n. So it vanishes, and n times it grows, as they require.
    options: dict = {"penalty": 0.01 * len(sample) ** 0.25, "standardize": False}
    fit = spline_iv(sample, y="y", x="x", z="z", controls=["control"] * cell["controls"], **options)
    return {
        name: np.abs(fit.predict(POINTS, derivative, extrapolate=True) - truth).max()
        for derivative, (name, truth) in enumerate({"curve": CURVE, "slope": SLOPE}.items())
    }


SIMULATION = plain(design.stream, draw, estimate)
