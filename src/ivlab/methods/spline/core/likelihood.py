"""The spline's penalty by marginal likelihood, with no cross-validation."""

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.instruments import instrument_basis
from ivlab.numerics.linalg import Array, least_squares
from ivlab.numerics.priors import half_cauchy
from ivlab.numerics.residualizer import Residualizer

SCALES = np.geomspace(1e-3, 1e3, 61)
PIECES, PASSES = 20, 3
TO_KERNEL = 0.3  # from the ratio of variances to the units of the kernel's criterion


def likelihood_penalty(residualizer: Residualizer, y: Array, x: Array, z: Array) -> float:
    """sigma^2 / tau^2, if h'' is white noise of scale tau and the error has variance sigma^2.

    log tau is its posterior mean, given the instruments' moments alone.
    """
    shares, weights = np.linspace(0, 1, PIECES + 1), residualizer.weights
    edges = np.union1d(weighted.quantile(x, weights, shares), x.min() + np.ptp(x) * shares)
    edges = edges[np.diff(edges, prepend=-np.inf) > 1e-9 * np.ptp(x)]
    bends = np.maximum(x[:, None] - edges, 0)
    bends = np.diff(np.square(bends, out=bends)) / (-2 * np.sqrt(np.diff(edges)))
    basis = instrument_basis(residualizer, x, z)
    y, line, bends = (
        residualizer.residualize(y),
        residualizer.residualize(x[:, None]),
        residualizer.residualize(bends),
    )
    on_y, on_line, on_bends = (basis.moments(each) for each in (y, line, bends))
    free = np.linalg.qr(on_line, mode="complete")[0][:, 1:]
    left, strength, right = np.linalg.svd(free.T @ on_bends, full_matrices=False)
    seen, variance = left.T @ free.T @ on_y, residualizer.mean(y**2)
    along = residualizer.inner(line, bends) ** 2 / residualizer.inner(line, line)
    off_the_line = (
        weights @ np.einsum("ij,ij->i", bends, bends) - along.sum()
    ) / residualizer.total_weight
    taus = SCALES * np.sqrt(variance / off_the_line)
    for _ in range(PASSES):
        totals = variance + (taus[:, None] * strength) ** 2
        scores = half_cauchy(SCALES) - (np.log(totals) + seen**2 / totals).sum(axis=1) / 2
        tau = np.exp(np.average(np.log(taus), weights=np.exp(scores - scores.max())))
        curve = right.T @ (tau**2 * strength * seen / (variance + (tau * strength) ** 2))
        residuals = y - bends @ curve - line @ least_squares(on_line, on_y - on_bends @ curve)
        variance = residualizer.mean(residuals**2)
        if residualizer.clusters is not None or (weights % 1).any():  # the moments are then noisier
            variance = np.trace(basis.covariance(residuals)) / basis.size
        variance = max(variance, 1e-20 * residualizer.mean(y**2))
    return float(TO_KERNEL * variance / tau**2)
