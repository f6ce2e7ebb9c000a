"""Penalised sieve GMM: the posterior given the moments Q'u, and draws for its band."""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.instruments import Instruments
from ivlab.numerics.linalg import RANK_CUTOFF, Array, least_squares
from ivlab.numerics.posterior import Posterior
from ivlab.numerics.priors import curvature_priors
from ivlab.numerics.residualizer import Partialled, Residualizer, Rows

MIN_PASSES, MAX_PASSES = 3, 10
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


def effective_units(residualizer: Residualizer, instruments: Instruments) -> float:
    """How many equal clusters would estimate the moments' variance as well as these do."""
    if residualizer.clusters is None and not residualizer.is_weighted:
        return float(residualizer.n_clusters)
    blocks = instruments.scores(residualizer.weights)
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
    residualizer, count = instruments.design.residualizer, instruments.size
    basis, roots = curvature_priors(x, residualizer.weights)
    design, net = Partialled(basis.sparse(x), residualizer), residualizer.residualize(y)
    roots = [root * np.sqrt(residualizer.mean(net**2)) for root in roots]
    cross = instruments.design.whitener.T @ instruments.design.cross(design)
    moments, residuals, last = instruments.moments(net), net, np.inf
    floor = 1e-18 * residualizer.mean(net**2) * np.eye(count)  # for an exact fit
    for done in range(MAX_PASSES):
        variance = instruments.covariance(residuals) + floor
        if done >= MIN_PASSES and np.trace(variance) > 0.8 * last:
            break
        posterior = Posterior.of(cross, moments, variance, basis.nodes, roots)
        solver, last = posterior.solver, np.trace(variance)
        splines = solver @ moments
        residuals = net - design.times(splines[:, None])(slice(None))[:, 0]

    weighed, by_rows = residualizer.weigh(residuals), instruments.by_rows()

    def scores(rows: Rows) -> Array:
        parts = [by_rows(rows), np.ones((len(weighed[rows]), 1)), residualizer.coordinates(rows)]
        return np.hstack(parts) * weighed[rows, None]

    complexity, units = (
        1 + float(np.trace(cross @ solver)),
        effective_units(residualizer, instruments),
    )
    freedom = max(units - 1, 3.0)
    noise = _noise(residualizer.covariance(scores), instruments.design.whitener, generator)
    inflation = residualizer.n_clusters / max(residualizer.n_clusters - complexity, 1)
    noise *= np.sqrt(inflation * freedom / generator.chisquare(freedom, DRAWS))
    errors = posterior.draws(moments[:, None] + noise[:count], generator) - splines[:, None]

    level, x_slopes = (
        residualizer.intercept_weights(at_zero),
        residualizer.to_slopes @ design.coordinates,
    )
    held, direct = level @ design.design, residualizer.to_slopes @ noise[count + 1 :]
    level_noise = noise[count] / residualizer.total_weight - (residualizer.means * at_zero) @ direct
    return Penalized(
        basis,
        splines + level @ y - held @ splines,
        residualizer.slopes(y[:, None])[:, 0] - x_slopes @ splines,
        solver,
        held,
        errors + level_noise - held @ errors,
        direct - x_slopes @ errors,
        complexity,
        freedom,
    )
