"""Which tuning rule serves users best, under `spectral_iv`'s own defaults."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ivlab.artifacts.job import Settings
from ivlab.inputs.sample import checked_sample
from ivlab.methods.spectral.core.filters import Scheme, choose
from ivlab.methods.spectral.kernel import bin_sample, spectral_iv
from ivlab.methods.spectral.tuning import SPLITS, Tuning, default_penalties
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.babii.design import curve

# The curve, x as a function of a standard normal, and the instrument's correlation with that.
DESIGNS: dict[str, tuple[Callable, Callable, float]] = {
    "sine": (lambda x: np.sin(2 * np.pi * x), ndtr, 0.8),
    "quadratic": (lambda x: x**2 / np.sqrt(2), np.asarray, 0.7),
    "line": (np.asarray, np.asarray, 0.5),
    "weak": (curve, ndtr, 0.2),
}
QUANTILES = ndtri(np.linspace(0.05, 0.95, 37))


def stream(cell: Cell) -> str:
    return f"babii rules {cell['curve']} n={cell['n']}"


def _arrays(generator: Generator, cell: Cell) -> tuple[Array, Array, Array]:
    truth, transform, strength = DESIGNS[cell["curve"]]
    z, shock, noise = generator.standard_normal((3, cell["n"]))
    x = transform(strength * z + np.sqrt(1 - strength**2) * shock)
    return truth(x) + (shock + np.sqrt(3) * noise) / 4, x, z


def _errors(predict: Callable[[str, Array], Array], cell: Cell) -> dict[str, Any]:
    truth, transform, _ = DESIGNS[cell["curve"]]
    at = transform(QUANTILES)
    return {rule: np.mean((predict(rule, at) - truth(at)) ** 2) for rule in SPLITS}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> list[dict[str, Any]]:
    (cell,) = cells
    y, x, z = _arrays(generator, cell)
    sample = checked_sample(None, y=y, x=x, z=z, functional=True)
    binned, scheme = bin_sample(sample, None, True, False), Scheme()
    splits = list(map(binned.sums, Tuning(scheme, "cv", None, 0).labels(sample)))
    penalties = default_penalties(splits[0].whole, scheme)
    path = splits[0].whole.path(scheme, penalties)

    def predict(rule: str, at: Array) -> Array:
        chosen, _ = choose(rule, splits[: SPLITS[rule]], scheme, penalties)
        return binned.functions(at) @ path[chosen] + binned.centre

    return [_errors(predict, cell)]


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    return pd.DataFrame(dict(zip("yxz", _arrays(generator, cell), strict=True)))


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, Any]:
    def predict(rule: str, at: Array) -> Array:
        return spectral_iv(sample, y="y", x="x", z="z", penalty=rule).predict(at, extrapolate=True)

    return _errors(predict, cell)


SIMULATION = Simulation(stream, draw, estimate, one_by_one(_replication))
