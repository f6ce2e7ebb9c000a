"""A curve too wiggly for the smallest sieve."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from ivlab.artifacts.job import Settings
from ivlab.errors import IvlabWarning
from ivlab.methods.sieve.fit import sieve_iv
from ivlab.montecarlo.simulation import Cell, plain

POINTS = np.linspace(0.05, 0.95, 100)
FREQUENCY = 4 * np.pi
TRUTH = {"curve": np.sin(FREQUENCY * POINTS), "slope": FREQUENCY * np.cos(FREQUENCY * POINTS)}


def stream(cell: Cell) -> str:
    return f"sieve n={cell['n']} strength={cell['strength']}"


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    z, shock, noise = generator.standard_normal((3, cell["n"]))
    x = ndtr(cell["strength"] * z + np.sqrt(1 - cell["strength"] ** 2) * shock)
    y = np.sin(FREQUENCY * x) + 0.3 * shock + 0.4 * noise
    return pd.DataFrame({"y": y, "x": x, "z": ndtr(z)})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=IvlabWarning):
        fit = sieve_iv(sample, y="y", x="x", z="z", draws=settings["draws"])
    estimates = {"dimension": fit.tuning["dimension"], "grew": fit.tuning["x_segments"] > 1}
    for derivative, (name, truth) in enumerate(TRUTH.items()):
        band = fit.to_frame(POINTS, derivative)
        estimates[name] = np.all((band.lower <= truth) & (truth <= band.upper))
        estimates[f"{name}_width"] = np.mean(band.upper - band.lower)
    return estimates


SIMULATION = plain(stream, draw, estimate)
