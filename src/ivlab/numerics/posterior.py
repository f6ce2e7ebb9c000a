"""A curve's posterior given Gaussian moments, averaged over priors by their marginal likelihood.

The curve is a line with a flat prior, plus tau R b with b standard normal. Each root R and scale
tau has its posterior and its evidence in closed form.
"""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.linalg import Array
from ivlab.numerics.priors import half_cauchy

SCALES = np.geomspace(1e-3, 1e2, 36)  # tau over the standard deviation of y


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
