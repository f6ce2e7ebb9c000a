"""The simulation behind Tables 1-5: three estimators, the standard error and both tests.

Each estimator is w'y / w'x, with no intercept: OLS has w = x, IV has w = z, and two-step IV has
w = h(z), the Tikhonov solution of E[h(z) | x] = x. Its standard error also needs the curve g, the
Tikhonov solution of E[g(x) | z] = E[y | z]. Either unknown function lies in a small spline basis,
and the conditional expectation is a projection on a large one.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.random import Generator

from ivlab.artifacts.job import Settings
from ivlab.methods.two_step.core import Canonical, gcv_choice, hausman_score, influence
from ivlab.montecarlo.simulation import Cell, Estimates, Simulation, by_cell, levels
from ivlab.numerics.linalg import Array
from ivlab.papers.escanciano.design import Draws, draw, stream
from ivlab.papers.escanciano.whitening import WhitenedSplines, whitened

if TYPE_CHECKING:
    import pandas as pd


class BasisPair(NamedTuple):
    """One variable's splines at both sizes."""

    small: WhitenedSplines
    large: WhitenedSplines


def _basis_pair(values: Array, settings: Settings) -> BasisPair:
    # The settings are named for the first step, where z has the small basis and x the large one.
    return BasisPair(whitened(values, settings["z_size"]), whitened(values, settings["x_size"]))


def _gcv_candidates(settings: Settings) -> Array:
    low, high = settings["gcv_range"]
    return np.geomspace(low, high, settings["gcv_points"])


def _hausman_t(y: Array, x: Array, instrument: Array) -> Array:
    """Section 4's test, from data with axes (replication, rho or 1, row).

    Let v be the residual of x on a constant and the instrument. This is the HC0 t statistic of v
    in the regression of y on a constant, x and v, with axes (replication, rho).
    """

    def centred(values: Array) -> Array:
        one_variable = values[:, :, None]
        return one_variable - one_variable.mean(axis=-1, keepdims=True)

    score, row_scores = hausman_score(centred(y), centred(x), centred(instrument))
    return (score / np.sqrt(row_scores @ row_scores.mT))[..., 0, 0]


def _structural_curve(
    y: Array, x_splines: WhitenedSplines, z_splines: WhitenedSplines, penalties: Array
) -> Array:
    """g(x_i) of equation (11), shaped like y, for penalties with axes (replication, rho).

    With P the splines of x and Pi the projection on those of z, it is
    P (P' Pi P + penalty P'P)^- P' Pi y.
    """
    x_basis, x_whitener = x_splines
    z_basis, z_whitener = z_splines
    cross = x_basis.cross(z_basis)
    projected_moments = cross @ z_whitener @ (z_whitener.mT @ z_basis.moments(y))  # P' Pi y

    canonical = Canonical.of(x_whitener, cross, z_whitener)
    return x_basis.evaluate(canonical.coefficients(projected_moments, penalties))


def _estimates(
    y: Array, x: Array, z: Array, z_bases: BasisPair, x_bases: BasisPair, candidates: Array
) -> Estimates:
    """Everything that is stored for one DGP and one gamma.

    With Q the small basis of z and Pi the projection on the large one of x, equation (10) is
    h = Q (Q' Pi Q + penalty Q'Q)^- Q' Pi x. GCV chooses the penalty, which g reuses. The standard
    error of the slope b is |m| / |h'x|, where m = (y - x b) h - (g - x b)(h - x) is equation (12).

    Args:
        y: With axes (replication, rho, row).
        x: With axes (replication, 1, row).
        z: With axes (replication, 1, row).
        z_bases: The splines of z.
        x_bases: The splines of x.
        candidates: The penalties that GCV chooses among.

    Returns:
        Arrays with axes (replication, rho). "standard" and "robust" are the Hausman statistics
        with z and with h(z) as the instrument.
    """
    z_basis, z_whitener = z_bases.small
    x_basis, x_whitener = x_bases.large
    canonical = Canonical.of(z_whitener, z_basis.cross(x_basis), x_whitener)
    x_moments = z_basis.moments(x)  # Q'x, which is Q' Pi x because splines span x
    x_gram = x @ x.mT
    ols = x @ y.mT / x_gram

    # The slopes have axes (replication, candidate, 1, rho), and the choices (replication, rho).
    slopes = canonical.slopes(x_moments, z_basis.moments(y), candidates)
    chosen = gcv_choice(slopes, ols, x_gram)
    slope = np.take_along_axis(slopes[:, :, 0], chosen[:, None], axis=1)[:, 0]
    penalties = candidates[chosen]

    instrument = z_basis.evaluate(canonical.coefficients(x_moments, penalties))
    curve = _structural_curve(y, x_bases.small, z_bases.large, penalties)
    scores = influence(y, x, instrument, curve, slope[..., None])
    return {
        "ols": ols[:, 0],
        "iv": (z @ y.mT / (z @ x.mT))[:, 0],
        "tsiv": slope,
        "std_error": np.sqrt(np.vecdot(scores, scores)) / np.abs(np.vecdot(instrument, x)),
        "penalty": penalties,
        "standard": _hausman_t(y, x, z),
        "robust": _hausman_t(y, x, instrument),
    }


def simulate(
    generators: Sequence[Generator], cells: Sequence[Cell], settings: Settings
) -> Estimates:
    """All cells of one n. They share the splines of x by gamma, and those of z by DGP."""
    draws = Draws.of(generators, cells[0]["n"])
    candidates = _gcv_candidates(settings)
    dgps = levels(cells, "dgp")
    gammas = levels(cells, "gamma")
    rhos = levels(cells, "rho")
    regressors = [draws.regressor(gamma) for gamma in gammas]
    x_bases = [_basis_pair(x, settings) for x in regressors]

    shape = (len(generators), len(dgps), len(gammas), len(rhos))
    results: Estimates = defaultdict(lambda: np.empty(shape))
    for i_dgp, dgp in enumerate(dgps):
        z = draws.instrument(dgp)
        z_bases = _basis_pair(z, settings)
        for i_gamma, gamma in enumerate(gammas):
            x = regressors[i_gamma]
            y = draws.outcomes(dgp, gamma, rhos)
            block = _estimates(y, x[:, None], z[:, None], z_bases, x_bases[i_gamma], candidates)
            for name, values in block.items():
                results[name][:, i_dgp, i_gamma] = values

    return {name: by_cell(values, cells, "dgp", "gamma", "rho") for name, values in results.items()}


def estimate(sample: "pd.DataFrame", cell: Cell, settings: Settings) -> dict[str, float]:
    from ivlab.methods.two_step.fit import two_step_iv

    fit = two_step_iv(
        sample,
        y="y",
        x="x",
        z="z",
        intercept=False,
        penalty=_gcv_candidates(settings).tolist(),
        z_size=settings["z_size"],
        x_size=settings["x_size"],
    )
    return {
        "ols": fit.comparison.ols["x"],
        "iv": fit.comparison.iv["x"],
        "tsiv": fit.params["x"],
        "std_error": fit.std_errors["x"],
        "penalty": fit.tuning["penalty"],
        **fit.hausman.statistic,
    }


SIMULATION = Simulation(stream, draw, estimate, simulate, batch=50)
