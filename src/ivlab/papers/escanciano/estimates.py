"""The simulation behind Tables 1-5: three estimators, the standard error and both tests."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.two_step.core import Canonical, gcv_choice, hausman_score, influence
from ivlab.montecarlo.simulation import Cell, Estimates, Simulation, by_cell, levels
from ivlab.numerics.linalg import Array
from ivlab.papers.escanciano.design import Draws, draw, stream
from ivlab.papers.escanciano.whitening import Whitened, whitened

if TYPE_CHECKING:
    import pandas as pd


def _penalties(settings: Settings) -> Array:
    low, high = settings["gcv_range"]
    return np.geomspace(low, high, settings["gcv_points"])


def _hausman(y: Array, x: Array, instrument: Array) -> Array:
    centred = (values - values.mean(axis=-1, keepdims=True) for values in (y, x, instrument))
    score, parts = hausman_score(*centred)
    return (score / np.sqrt(parts @ parts.mT))[..., 0, 0]


def _estimates(
    y: Array, x: Array, z: Array, z_bases: list[Whitened], x_bases: list[Whitened], penalties: Array
) -> Estimates:
    """For data with axes (replication, rho or 1, row), and bases of the small and large size."""
    (z_basis, z_root), (x_basis, x_root) = z_bases[0], x_bases[1]
    path = Canonical.of(z_root, z_basis.cross(x_basis), x_root)
    x_moments, x_gram = z_basis.moments(x), x @ x.mT
    ols = x @ y.mT / x_gram
    slopes = path.slopes(x_moments, z_basis.moments(y), penalties)
    best = gcv_choice(slopes, ols, x_gram)
    slope = np.take_along_axis(slopes[:, :, 0], best[:, None], axis=1)[:, 0]
    instrument = z_basis.evaluate(path.coefficients(x_moments, penalties[best]))

    (z_basis, z_root), (x_basis, x_root) = z_bases[1], x_bases[0]
    cross = x_basis.cross(z_basis)
    y_moments = cross @ z_root @ (z_root.mT @ z_basis.moments(y))
    dual = Canonical.of(x_root, cross, z_root)
    curve = x_basis.evaluate(dual.coefficients(y_moments, penalties[best]))
    scores = influence(y, x, instrument, curve, slope[..., None])
    return {
        "ols": ols[:, 0],
        "iv": (z @ y.mT / (z @ x.mT))[:, 0],
        "tsiv": slope,
        "std_error": np.sqrt(np.vecdot(scores, scores)) / np.abs(np.vecdot(instrument, x)),
        "penalty": penalties[best],
        "standard": _hausman(y[:, :, None], x[:, :, None], z[:, :, None]),
        "robust": _hausman(y[:, :, None], x[:, :, None], instrument[:, :, None]),
    }


def simulate(
    generators: Sequence[Generator], cells: Sequence[Cell], settings: Settings
) -> Estimates:
    draws, penalties = Draws.of(generators, cells[0]["n"]), _penalties(settings)
    dgps, gammas, rhos = (levels(cells, key) for key in ("dgp", "gamma", "rho"))
    sizes = settings["z_size"], settings["x_size"]
    regressors = [draws.regressor(gamma) for gamma in gammas]
    x_bases = [[whitened(x, size) for size in sizes] for x in regressors]
    shape = (len(generators), len(dgps), len(gammas), len(rhos))
    results: Estimates = defaultdict(lambda: np.empty(shape))
    for d, dgp in enumerate(dgps):
        z = draws.instrument(dgp)
        z_bases = [whitened(z, size) for size in sizes]
        for g, gamma in enumerate(gammas):
            y, x = draws.outcomes(dgp, gamma, rhos), regressors[g]
            block = _estimates(y, x[:, None], z[:, None], z_bases, x_bases[g], penalties)
            for name, values in block.items():
                results[name][:, d, g] = values
    return {name: by_cell(values, cells, "dgp", "gamma", "rho") for name, values in results.items()}


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, float]:
    from ivlab.methods.two_step.fit import two_step_iv

    options = {key: settings[key] for key in ("z_size", "x_size")}
    penalties = _penalties(settings).tolist()
    fit = two_step_iv(sample, y="y", x="x", z="z", intercept=False, penalty=penalties, **options)
    return {
        "ols": fit.comparison.ols["x"],
        "iv": fit.comparison.iv["x"],
        "tsiv": fit.params["x"],
        "std_error": fit.std_errors["x"],
        "penalty": fit.tuning["penalty"],
        **fit.hausman.statistic,
    }


SIMULATION = Simulation(stream, draw, estimate, simulate, batch=50)
