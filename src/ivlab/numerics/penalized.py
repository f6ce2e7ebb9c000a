"""Penalised sieve GMM, averaged over priors by their marginal likelihood."""

import numpy as np
from scipy import sparse

from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis, SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.nuisance import Nuisance, Partialled

MOST_INSTRUMENTS = 30
CLUSTERS_PER_INSTRUMENT = 5


def half_cauchy(scales: Array) -> Array:
    """The log of its mass, on a geometric grid."""
    return np.log(scales / (1 + scales**2))


def instrument_basis(nuisance: Nuisance, x: Array, z: Array) -> Array:
    """Orthonormal and net: splines in each instrument's rank, more of them if it is stronger."""
    ranked = [weighted.midranks(column, nuisance.weights) for column in z.T]

    def basis(size: int) -> Array:
        splines = SplineBasis(np.linspace(0, 1, size - 2))
        blocks = [
            splines.sparse(rank)
            if level.max() >= size
            else IndicatorBasis(np.arange(level.max() + 1)).sparse(level)
            for rank, level in ranked
        ]
        design = Partialled(sparse.hstack(blocks, format="csr"), nuisance)
        return design.times(design.whitener)(slice(None))

    pilot, rank = basis(5), nuisance.net(weighted.midranks(x, nuisance.weights)[0])
    explained = nuisance.inner(pilot, rank) ** 2
    noise, most = nuisance.mean(rank**2), float(MOST_INSTRUMENTS)
    if nuisance.clusters is not None:  # few clusters can estimate the variance of few moments
        scores = nuisance.summed(pilot * nuisance.weigh(rank)[:, None])
        noise = np.vdot(scores, scores) / len(explained)
        most = min(most, nuisance.units / CLUSTERS_PER_INSTRUMENT)
    total = min(most, 4 + 2 * np.sqrt(explained.sum() / noise))
    return basis(max(4, int(total / z.shape[1] + 1e-9)))
