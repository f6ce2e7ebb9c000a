"""Which tuning rule serves users best, under `spectral_iv`'s own defaults.

With independent standard normals z, v and e, and an instrument of correlation c,

    x = transform(c z + sqrt(1 - c^2) v),    y = h(x) + (v + sqrt(3) e) / 4.

Each rule is measured by its mean squared error at even quantiles over the middle 90% of x.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ivlab.artifacts.job import Settings
from ivlab.inputs.sample import checked_sample
from ivlab.methods.spectral.binning import bin_sample
from ivlab.methods.spectral.core.filters import Scheme, choose_penalty
from ivlab.methods.spectral.fit import spectral_iv
from ivlab.methods.spectral.tuning import SPLITS, Tuning, default_penalties
from ivlab.montecarlo.simulation import Cell, Simulation, one_by_one
from ivlab.numerics.linalg import Array
from ivlab.papers.babii.design import curve as papers_curve


class CurveDesign(NamedTuple):
    """The h, transform and c of the module's docstring."""

    curve: Callable[[Array], Array]
    transform: Callable[[Array], Array]
    correlation: float


# The transform `ndtr` makes x uniform, and `np.asarray` leaves it normal.
DESIGNS = {
    "sine": CurveDesign(lambda x: np.sin(2 * np.pi * x), ndtr, 0.8),
    "quadratic": CurveDesign(lambda x: x**2 / np.sqrt(2), np.asarray, 0.7),
    "line": CurveDesign(np.asarray, np.asarray, 0.5),
    "weak": CurveDesign(papers_curve, ndtr, 0.2),
}
NORMAL_QUANTILES = ndtri(np.linspace(0.05, 0.95, 37))


def stream(cell: Cell) -> str:
    return f"babii rules {cell['curve']} n={cell['n']}"


def _draw_arrays(generator: Generator, cell: Cell) -> tuple[Array, Array, Array]:
    curve, transform, correlation = DESIGNS[cell["curve"]]
    z, shock, noise = generator.standard_normal((3, cell["n"]))
    x = transform(correlation * z + np.sqrt(1 - correlation**2) * shock)
    y = curve(x) + (shock + np.sqrt(3) * noise) / 4
    return y, x, z


def _mean_squared_errors(predict: Callable[[str, Array], Array], cell: Cell) -> dict[str, float]:
    """By rule, where `predict(rule, at)` is the estimate under that rule."""
    design = DESIGNS[cell["curve"]]
    at = design.transform(NORMAL_QUANTILES)
    truth = design.curve(at)
    return {rule: np.mean((predict(rule, at) - truth) ** 2) for rule in SPLITS}


def _replication(
    generator: Generator, cells: Sequence[Cell], settings: Settings
) -> Iterator[dict[str, float]]:
    """All rules share one path and the splits of "cv", whose first is that of the others."""
    (cell,) = cells
    y, x, z = _draw_arrays(generator, cell)
    sample = checked_sample(None, y=y, x=x, z=z, functional=True)
    binned = bin_sample(sample, bandwidth=None, standardize=True, at_zero=False)

    scheme = Scheme()
    tuning = Tuning(scheme, rule="cv", penalties=None, seed=0)
    splits = [binned.fold_sums(folds) for folds in tuning.draw_folds(sample)]
    penalties = default_penalties(splits[0].whole, scheme)
    path = splits[0].whole.path(scheme, penalties)

    def predict(rule: str, at: Array) -> Array:
        chosen, _ = choose_penalty(rule, splits[: SPLITS[rule]], scheme, penalties)
        return binned.functions(at) @ path[chosen] + binned.y_centre

    yield _mean_squared_errors(predict, cell)


def draw(generator: Generator, cell: Cell, settings: Settings) -> pd.DataFrame:
    y, x, z = _draw_arrays(generator, cell)
    return pd.DataFrame({"y": y, "x": x, "z": z})


def estimate(sample: pd.DataFrame, cell: Cell, settings: Settings) -> dict[str, float]:
    def predict(rule: str, at: Array) -> Array:
        fit = spectral_iv(sample, y="y", x="x", z="z", penalty=rule)
        return fit.predict(at, extrapolate=True)

    return _mean_squared_errors(predict, cell)


SIMULATION = Simulation(stream, draw, estimate, one_by_one(_replication))
