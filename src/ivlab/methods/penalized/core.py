"""Penalised sieve GMM: the posterior given the moments Q'u, and draws for its band."""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.instruments import Instruments
from ivlab.numerics.linalg import RANK_CUTOFF, Array, least_squares
from ivlab.numerics.nuisance import Nuisance, Partialled, Rows
from ivlab.numerics.posterior import Posterior
from ivlab.numerics.priors import curvature_priors

FEWEST_PASSES, MOST_PASSES = 3, 10
DRAWS = 2000


@dataclass(frozen=True)
class Penalized:
    """The curve is `basis(at) @ splines`, and the controls' coefficients are `slopes`.

    Attributes:
        solver: From the instruments' moments to the splines, before the level is set.
        held: The basis's value at the level where the controls are held.
        spline_errors, slope_errors: Posterior draws less the estimate, a column each.
        complexity: The effective number of parameters, with the constant.
        freedom: The degrees of freedom of the estimated variance.
    """

    basis: SplineBasis
    splines: Array
    slopes: Array
    solver: Array
    held: Array
    spline_errors: Array
    slope_errors: Array
    complexity: float
    freedom: float


def effective_units(nuisance: Nuisance, instruments: Instruments) -> float:
    """How many equal clusters would estimate the moments' variance as well as these do."""
    if nuisance.clusters is None and not nuisance.is_weighted:
        return float(nuisance.units)
    blocks = instruments.scores(nuisance.weights)
    sizes = np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def _root(covariance: Array) -> Array:
    """Symmetric but for the units, so that it is unique."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > RANK_CUTOFF
    return scale[:, None] * (vectors[:, kept] * np.sqrt(values[kept])) @ vectors[:, kept].T


def _noise(covariance: Array, axes: Array, generator: np.random.Generator) -> Array:
    """Gaussian draws of the moments, the sum and the controls' coordinates.

    The first two depend neither on the arbitrary `axes` of the moments nor on how many controls
    follow, so the band is the same for any order of the rows, and for absorbed effects as dummies.
    """
    count, (first, second) = axes.shape[1] + 1, generator.spawn(2)
    normals = first.standard_normal((len(axes) + 1, DRAWS))
    normals = np.vstack([(axes / np.linalg.norm(axes, axis=0)).T @ normals[1:], normals[:1]])
    root = _root(covariance[:count, :count])
    shared = least_squares(root, covariance[:count, count:]).T
    own = _root(covariance[count:, count:] - shared @ shared.T)
    controls = shared @ normals + own @ second.standard_normal((len(own), DRAWS))
    return np.vstack([root @ normals, controls])


def penalized_fit(
    instruments: Instruments, y: Array, x: Array, at_zero: bool, generator: np.random.Generator
) -> Penalized:
    """`x` is standardised."""
    nuisance, count = instruments.design.nuisance, instruments.size
    basis, roots = curvature_priors(x, nuisance.weights)
    design, net = Partialled(basis.sparse(x), nuisance), nuisance.net(y)
    roots = [root * np.sqrt(nuisance.mean(net**2)) for root in roots]
    cross = instruments.design.whitener.T @ instruments.design.cross(design)
    moments, residuals, last = instruments.moments(net), net, np.inf
    floor = 1e-18 * nuisance.mean(net**2) * np.eye(count)  # for an exact fit
    for done in range(MOST_PASSES):
        variance = instruments.covariance(residuals) + floor
        if done >= FEWEST_PASSES and np.trace(variance) > 0.8 * last:
            break
        posterior = Posterior.of(cross, moments, variance, basis.nodes, roots)
        solver, last = posterior.solver, np.trace(variance)
        splines = solver @ moments
        residuals = net - design.times(splines[:, None])(slice(None))[:, 0]

    weighed, by_rows = nuisance.weigh(residuals), instruments.by_rows()

    def scores(rows: Rows) -> Array:
        parts = [by_rows(rows), np.ones((len(weighed[rows]), 1)), nuisance.coordinates(rows)]
        return np.hstack(parts) * weighed[rows, None]

    complexity, units = 1 + float(np.trace(cross @ solver)), effective_units(nuisance, instruments)
    freedom = max(units - 1, 3.0)
    noise = _noise(nuisance.covariance(scores), instruments.design.whitener, generator)
    inflation = nuisance.units / max(nuisance.units - complexity, 1)
    noise *= np.sqrt(inflation * freedom / generator.chisquare(freedom, DRAWS))
    errors = posterior.draws(moments[:, None] + noise[:count], generator) - splines[:, None]

    level, x_slopes = nuisance.level(at_zero), nuisance.to_slopes @ design.coordinates
    held, direct = level @ design.design, nuisance.to_slopes @ noise[count + 1 :]
    level_noise = noise[count] / nuisance.count - (nuisance.means * at_zero) @ direct
    return Penalized(
        basis,
        splines + level @ y - held @ splines,
        nuisance.slopes(y[:, None])[:, 0] - x_slopes @ splines,
        solver,
        held,
        errors + level_noise - held @ errors,
        direct - x_slopes @ errors,
        complexity,
        freedom,
    )
