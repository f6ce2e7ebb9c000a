"""Penalised sieve GMM, averaged over priors by their marginal likelihood.

The curve is a line with a flat prior, plus tau R b with b standard normal. The moments Q'u are
taken as Gaussian, so each root R and scale tau has its posterior and its evidence in closed form.
"""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.instruments import Instruments
from ivlab.numerics.linalg import RANK_CUTOFF, Array, least_squares
from ivlab.numerics.nuisance import Nuisance, Partialled, Rows
from ivlab.numerics.priors import curvature_priors, half_cauchy

SCALES = np.geomspace(1e-3, 1e2, 36)  # tau over the standard deviation of y
FEWEST_PASSES, MOST_PASSES = 3, 10
DRAWS = 2000


@dataclass(frozen=True)
class _Prior:
    """One root R, in the directions that the moments see independently. Rows are scales.

    Attributes:
        effects: Of each direction on the splines' coefficients, once the line is refitted.
        readings: From the moments to what they say of each direction: zero where z is blind.
        directions: From b to the directions.
        gains: From the readings to the posterior mean.
        unseen: The standard deviation of the prior's share in the error.
    """

    effects: Array
    readings: Array
    directions: Array
    gains: Array
    unseen: Array
    log_evidence: Array


@dataclass(frozen=True)
class Posterior:
    """`on_line` maps the moments to the GMM line. `masses` has a row per prior."""

    on_line: Array
    priors: list[_Prior]
    masses: Array

    @classmethod
    def of(
        cls, cross: Array, moments: Array, variance: Array, line: Array, roots: list[Array]
    ) -> "Posterior":
        """`cross` is Q'X. The weighting is halfway to 2SLS's, since `variance` is estimated."""
        count = len(moments)
        shrunk = (variance + np.trace(variance) / count * np.eye(count)) / 2
        whiten = np.linalg.inv(np.linalg.cholesky(shrunk))
        slope = whiten @ cross @ line
        on_line = np.outer(line, slope @ whiten) / (slope @ slope)
        free = np.linalg.qr(slope[:, None], mode="complete")[0][:, 1:].T @ whiten
        priors = []
        for root in roots:
            left, singular, right = np.linalg.svd(free @ cross @ root)
            rank, rotated = len(singular), left.T @ free
            strength, readings = np.zeros(len(right)), np.zeros((len(right), count))
            strength[:rank], readings[:rank] = singular, rotated[:rank]
            totals = 1 + (SCALES[:, None] * strength) ** 2
            misfit = (np.log(totals) + (readings @ moments) ** 2 / totals).sum(axis=1)
            misfit += np.sum((rotated[rank:] @ moments) ** 2)
            effects = (root - on_line @ cross @ root) @ right.T
            gains, unseen = SCALES[:, None] ** 2 * strength / totals, SCALES[:, None] / totals
            priors.append(_Prior(effects, readings, right, gains, unseen, -misfit / 2))
        scores = half_cauchy(SCALES) + [prior.log_evidence for prior in priors]
        masses = np.exp(scores - scores.max())
        return cls(on_line, priors, masses / masses.sum())

    @property
    def solver(self) -> Array:
        """From the moments to the posterior mean."""
        pairs = zip(self.priors, self.masses, strict=True)
        return self.on_line + sum((p.effects * (mass @ p.gains)) @ p.readings for p, mass in pairs)

    def draws(self, moments: Array, generator: np.random.Generator) -> Array:
        """Refit each column under a prior picked by its mass, and add what the data left of it."""
        count = moments.shape[1]
        picks = np.searchsorted(np.cumsum(self.masses)[:-1], (np.arange(count) + 0.5) / count)
        which, scale = np.divmod(picks, len(SCALES))
        normals = generator.standard_normal((max(len(p.directions) for p in self.priors), count))
        found = self.on_line @ moments
        for position, prior in enumerate(self.priors):
            mine = which == position
            seen = prior.gains[scale[mine]].T * (prior.readings @ moments[:, mine])
            fresh = prior.directions @ normals[: len(prior.directions), mine]
            found[:, mine] += prior.effects @ (seen + prior.unseen[scale[mine]].T * fresh)
        return found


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
    weights = nuisance.weights
    sizes = np.concatenate(
        [
            np.einsum("ij,ij->i", block, block)
            for block in nuisance.blocks(lambda rows: instruments(rows) * weights[rows, None])
        ]
    )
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

    weighed = nuisance.weigh(residuals)

    def scores(rows: Rows) -> Array:
        parts = [instruments(rows), np.ones((len(weighed[rows]), 1)), nuisance.coordinates(rows)]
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
