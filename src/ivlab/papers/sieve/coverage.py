"""A curve too wiggly for the smallest sieve: how often do the 95% bands cover it?

With independent standard normals w, v and e, and Phi their distribution function:

    z = Phi(w),    x = Phi(rho w + sqrt(1 - rho^2) v),    y = sin(4 pi x) + 0.3 v + 0.4 e.

So x and z are uniform on [0, 1]. A cell gives `n`, and rho as the instrument's `strength`.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from ivlab.artifacts.job import Settings
from ivlab.errors import IvlabWarning
from ivlab.methods.sieve.fit import sieve_iv
from ivlab.montecarlo.simulation import Cell, from_draw_and_estimate

POINTS = np.linspace(0.05, 0.95, 100)
FREQUENCY = 4 * np.pi
TRUTH = {"curve": np.sin(FREQUENCY * POINTS), "slope": FREQUENCY * np.cos(FREQUENCY * POINTS)}


def stream(cell: Cell) -> str:
    return f"sieve n={cell['n']} strength={cell['strength']}"


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    rho = cell["strength"]
    instrument, shock, noise = generator.standard_normal((3, cell["n"]))
    x = ndtr(rho * instrument + np.sqrt(1 - rho**2) * shock)
    y = np.sin(FREQUENCY * x) + 0.3 * shock + 0.4 * noise
    return pd.DataFrame({"y": y, "x": x, "z": ndtr(instrument)})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    """The chosen dimension, and whether each band covers at all the points, with its mean width."""
    with warnings.catch_warnings(action="ignore", category=IvlabWarning):
        fit = sieve_iv(sample, y="y", x="x", z="z", draws=settings["draws"])

    estimates = {"dimension": fit.tuning["dimension"], "grew": fit.tuning["x_segments"] > 1}
    for derivative, (name, truth) in enumerate(TRUTH.items()):
        band = fit.to_frame(POINTS, derivative)
        estimates[name] = np.all((band.lower <= truth) & (truth <= band.upper))
        estimates[f"{name}_width"] = np.mean(band.upper - band.lower)
    return estimates


SIMULATION = from_draw_and_estimate(stream, draw, estimate)
