"""The spline's penalty by marginal likelihood, with no cross-validation. It is not in the paper.

The penalty is that of a Bayesian model in which h'' is white noise of scale tau. With h'' constant
on each of a few pieces of the range of x, the model is

    y = a x + C b + error,    b ~ N(0, tau^2 I),    Q'error ~ N(0, sigma^2 I).

C is `_curvature_basis`, Q holds orthonormal functions of z, the slope a has a flat prior, and
every column is net of the constant and the controls.
"""

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.instruments import Instruments
from ivlab.numerics.linalg import Array, least_squares
from ivlab.numerics.priors import half_cauchy
from ivlab.numerics.residualizer import Residualizer

# The values of tau. At 1, the curve's departure from a line is expected to vary as much as y.
SCALES = np.geomspace(1e-3, 1e3, 61)
PIECES = 20  # between quantiles of x, and as many again evenly spaced
MIN_PIECE = 1e-9  # of the range of x: closer edges differ only by rounding
PASSES = 3  # of updating tau and sigma^2 in turn
MIN_VARIANCE = 1e-20  # of y's variance, so that an exact fit divides by no zero
TO_KERNEL = 0.3  # from the ratio of variances to the units of the kernel's criterion


def _curvature_basis(x: Array, weights: Array) -> Array:
    """Shape (n, pieces). Column k has the second derivative 1 / sqrt(width) on piece k, else 0.

    So the curve with coefficients b has an integrated squared second derivative of b'b.
    """
    shares = np.linspace(0, 1, PIECES + 1)
    edges = np.union1d(weighted.quantile(x, weights, shares), x.min() + np.ptp(x) * shares)
    edges = edges[np.diff(edges, prepend=-np.inf) > MIN_PIECE * np.ptp(x)]

    ramps = np.maximum(x[:, None] - edges, 0)
    return np.diff(np.square(ramps, out=ramps)) / (-2 * np.sqrt(np.diff(edges)))


def _variance_off_the_line(residualizer: Residualizer, line: Array, curvature: Array) -> float:
    """The prior's expected variance of C b around its regression on x, when tau is 1."""
    explained = residualizer.inner(line, curvature) ** 2 / residualizer.inner(line, line)
    total = residualizer.weights @ np.einsum("ij,ij->i", curvature, curvature)
    return (total - explained.sum()) / residualizer.total_weight


def _moment_variance(instruments: Instruments, residuals: Array) -> float:
    """sigma^2, the mean variance of a moment.

    It is the robust estimate under clusters or uneven weights, and otherwise the residuals'
    variance. Nearly equal weights get a mixture of the two.
    """
    residualizer = instruments.design.residualizer
    plain = float(residualizer.mean(residuals**2))
    if residualizer.clusters is None and not residualizer.is_weighted:
        return plain

    robust = float(np.trace(instruments.covariance(residuals)) / instruments.size)
    if residualizer.clusters is not None:
        return robust
    return plain + weighted.unevenness(residualizer.weights) * (robust - plain)


def likelihood_penalty(instruments: Instruments, y: Array, x: Array) -> float:
    """TO_KERNEL * sigma^2 / tau^2, for y and x of shape (n,) and the instruments Q.

    Take Q'x out of the moments, and let U diag(s) V' be the SVD of what is left of Q'C. The
    projections U'Q'y are then independent N(0, sigma^2 + tau^2 s^2). log tau is its posterior mean
    under that likelihood and a half-Cauchy prior, and sigma^2 comes from the residuals at that tau.
    """
    residualizer = instruments.design.residualizer
    curvature = _curvature_basis(x, residualizer.weights)
    y = residualizer.residualize(y)
    line = residualizer.residualize(x[:, None])
    curvature = residualizer.residualize(curvature)

    y_moments = instruments.moments(y)
    line_moments = instruments.moments(line)
    curvature_moments = instruments.moments(curvature)
    off_line = np.linalg.qr(line_moments, mode="complete").Q[:, 1:]
    left, singular_values, right = np.linalg.svd(
        off_line.T @ curvature_moments, full_matrices=False
    )
    projections = left.T @ off_line.T @ y_moments

    variance = float(residualizer.mean(y**2))
    taus = SCALES * np.sqrt(variance / _variance_off_the_line(residualizer, line, curvature))
    for _ in range(PASSES):
        marginal_variances = variance + (taus[:, None] * singular_values) ** 2
        deviance = (np.log(marginal_variances) + projections**2 / marginal_variances).sum(axis=1)
        log_posterior = half_cauchy(SCALES) - deviance / 2
        posterior = np.exp(log_posterior - log_posterior.max())
        tau = np.exp(np.average(np.log(taus), weights=posterior))

        marginal_variance = variance + (tau * singular_values) ** 2
        curvature_coef = right.T @ (tau**2 * singular_values * projections / marginal_variance)
        slope = least_squares(line_moments, y_moments - curvature_moments @ curvature_coef)
        residuals = y - curvature @ curvature_coef - line @ slope

        variance = _moment_variance(instruments, residuals)
        variance = max(variance, MIN_VARIANCE * float(residualizer.mean(y**2)))
    return float(TO_KERNEL * variance / tau**2)
