"""Penalised sieve GMM: the posterior of a curve given its moments, and draws for its band.

The model is y = h(x) + w'beta + u, with E[u | z, w] = 0 and controls w. The curve is a cubic spline
h(x) = B(x) theta. Let Q hold k orthonormal functions of z, and W the weights. With the constant,
the controls and the effects partialled out of y, B and Q, the likelihood is

    Q'W (y - B theta) ~ N(0, Sigma).

`numerics.priors` says what curvature to expect, and `numerics.posterior` averages over those
priors. This module does the rest:

1. It alternates between the posterior mean and the residuals from which Sigma is estimated.
2. It draws the estimate's error, with robust sampling noise.
3. It restores what partialling out removed: the curve's constant, and beta.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.functionals import MIN_T_DF
from ivlab.numerics.instruments import Instruments, effective_count
from ivlab.numerics.linalg import RANK_CUTOFF, Array, covariance_sqrt, least_squares
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.posterior import Posterior
from ivlab.numerics.priors import curvature_priors
from ivlab.numerics.residualizer import Residualizer

MIN_PASSES = 3
MAX_PASSES = 10
SETTLED_VARIANCE = 0.8  # passes stop once the moments' variance keeps this share of its trace
EXACT_FIT_RIDGE = 1e-18  # times the variance of y: keeps Sigma invertible if the fit is exact
DRAWS = 2000


@dataclass(frozen=True)
class PenalizedEstimate:
    """A fit with p splines, k moments and c controls. The curve is `basis(at) @ spline_coef`.

    Attributes:
        basis: B, in the standardised x.
        spline_coef: Shape (p,): the posterior mean of theta, with the constant restored.
        control_coef: Shape (c,): the posterior mean of beta.
        posterior: That of theta, before the constant is restored.
        solver: Shape (p, k). It maps Q'W y to theta, before the constant is restored.
        basis_at_reference: Shape (p,): the mean of B, with the controls at their reference point.
        spline_errors: Shape (p, draws): posterior draws of theta, less the estimate.
        control_errors: Shape (c, draws): the same for beta.
        effective_dimension: The trace of the smoother, plus 1 for the constant.
        variance_df: The degrees of freedom of the estimated variance.
    """

    basis: SplineBasis
    spline_coef: Array
    control_coef: Array
    posterior: Posterior
    solver: Array
    basis_at_reference: Array
    spline_errors: Array
    control_errors: Array
    effective_dimension: float
    variance_df: float


class _Noise(NamedTuple):
    """Draws, in columns, of the three sums of the errors u through which they enter the estimate.

    Attributes:
        moments: Q'W u, of shape (k, draws).
        total: 1'W u, of shape (draws,).
        coordinates: U'W u, where U holds the orthonormal controls.
    """

    moments: Array
    total: Array
    coordinates: Array


def penalized_fit(
    instruments: Instruments, y: Array, x: Array, at_zero: bool, generator: np.random.Generator
) -> PenalizedEstimate:
    """Estimate the curve and the controls' coefficients, and draw their errors.

    Args:
        instruments: Q, with the sample's residualizer.
        y: Shape (n,), with nothing partialled out.
        x: Shape (n,), standardised.
        at_zero: Whether the curve is drawn with the controls at zero, or else at their means.
        generator: For the draws alone.
    """
    residualizer = instruments.design.residualizer
    basis, priors = curvature_priors(x, residualizer.weights)
    splines = Partialled(basis.sparse(x), residualizer)
    net_y = residualizer.residualize(y)
    cross = instruments.design.whitener.T @ instruments.design.cross(splines)  # Q'W B
    moments = instruments.moments(net_y)

    y_variance = residualizer.mean(net_y**2)
    priors = [prior_sqrt * np.sqrt(y_variance) for prior_sqrt in priors]
    ridge = EXACT_FIT_RIDGE * y_variance * np.eye(instruments.size)

    # 1. The first pass takes all of y for error, and each later one uses the last residuals.
    residuals = net_y
    last_trace = np.inf
    for n_passes in range(MAX_PASSES):
        variance = instruments.covariance(residuals) + ridge
        if n_passes >= MIN_PASSES and np.trace(variance) > SETTLED_VARIANCE * last_trace:
            break
        last_trace = np.trace(variance)

        posterior = Posterior.of(cross, moments, variance, basis.nodes, priors)
        solver = posterior.solver
        theta = solver @ moments
        residuals = net_y - splines.fitted_values(theta)

    # 2. Refit with noise added to the moments.
    dimension = 1 + float(np.trace(cross @ solver))
    variance_df = max(_effective_clusters(residualizer, instruments) - 1, MIN_T_DF)
    noise = _sampling_noise(instruments, residuals, dimension, variance_df, generator)
    theta_errors = posterior.draws(moments[:, None] + noise.moments, generator) - theta[:, None]

    # 3. beta is the regression of y - B theta on the controls, so both of their errors carry over.
    splines_on_controls = residualizer.to_control_coef @ splines.coordinates
    y_on_controls = residualizer.control_coef(y[:, None])[:, 0]
    beta_noise = residualizer.to_control_coef @ noise.coordinates

    # The constant is the mean of y - B theta at the reference point. The splines add up to 1, so
    # it is added to every coefficient.
    intercept_weights = residualizer.intercept_weights(at_zero)
    basis_at_reference = intercept_weights @ splines.design
    constant_noise = noise.total / residualizer.total_weight
    if at_zero:
        constant_noise = constant_noise - residualizer.means @ beta_noise

    return PenalizedEstimate(
        basis=basis,
        spline_coef=theta + intercept_weights @ y - basis_at_reference @ theta,
        control_coef=y_on_controls - splines_on_controls @ theta,
        posterior=posterior,
        solver=solver,
        basis_at_reference=basis_at_reference,
        spline_errors=theta_errors + constant_noise - basis_at_reference @ theta_errors,
        control_errors=beta_noise - splines_on_controls @ theta_errors,
        effective_dimension=dimension,
        variance_df=variance_df,
    )


def _effective_clusters(residualizer: Residualizer, instruments: Instruments) -> float:
    """How many equal clusters would estimate the moments' variance as well as these do.

    It is Satterthwaite's (sum s)^2 / sum s^2, where s is the squared length of a cluster's sum of
    W Q. Without clusters it is taken to be n under equal weights, and nears n as they become equal.
    """
    n_units = float(residualizer.n_clusters)
    if residualizer.clusters is None and not residualizer.is_weighted:
        return n_units

    blocks = instruments.scores(residualizer.weights)
    sizes = np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])
    if residualizer.clusters is None:
        unevenness = weighted.unevenness(residualizer.weights)
        return n_units + unevenness * (effective_count(sizes) - n_units)

    # Effects for the clusters make those sums zero. Only errors that differ within a cluster then
    # matter, and s adds up the squared lengths of its rows.
    if sizes.sum() < RANK_CUTOFF * instruments.size:
        sizes = residualizer.cluster_sums(residualizer.weigh(instruments.leverages()))
    return effective_count(sizes)


def _sampling_noise(
    instruments: Instruments,
    residuals: Array,
    dimension: float,
    variance_df: float,
    generator: np.random.Generator,
) -> _Noise:
    """Draw the sums of the errors from Student's t, with their robust covariance as its scale.

    With G clusters, the covariance is inflated by G / (G - dimension), for what the fit used up.
    """
    residualizer = instruments.design.residualizer
    weighted_residuals = residualizer.weigh(residuals)
    instrument_rows = instruments.by_rows()

    def scores(rows: Rows) -> Array:
        errors = weighted_residuals[rows, None]
        ones = np.ones((len(errors), 1))
        return np.hstack([instrument_rows(rows), ones, residualizer.coordinates(rows)]) * errors

    covariance = residualizer.covariance(scores)

    # Effects for the clusters make each one's total zero. Its rounding error must not steer draws.
    k = instruments.size
    if covariance[k, k] < RANK_CUTOFF * (weighted_residuals @ weighted_residuals):
        covariance[k, :] = 0
        covariance[:, k] = 0

    draws = _gaussian_draws(covariance, instruments.design.whitener, generator)

    inflation = residualizer.n_clusters / max(residualizer.n_clusters - dimension, 1)
    draws *= np.sqrt(inflation * variance_df / generator.chisquare(variance_df, DRAWS))

    return _Noise(moments=draws[:k], total=draws[k], coordinates=draws[k + 1 :])


def _gaussian_draws(covariance: Array, whitener: Array, generator: np.random.Generator) -> Array:
    """Draws from N(0, covariance), in columns, whose rows are ordered as the fields of `_Noise`.

    The band must be the same for any order of the data's rows, and for absorbed effects as for
    their dummies. So the draws of the moments and the total depend neither on the arbitrary
    eigenvectors in the instruments' `whitener`, nor on how many controls follow.
    """
    n_functions, n_moments = whitener.shape
    n_leading = n_moments + 1  # the moments and the total
    leading_stream, control_stream = generator.spawn(2)

    # Draw for the total and for each original function of z, and rotate to the moments' axes.
    original = leading_stream.standard_normal((1 + n_functions, DRAWS))
    eigenvectors = whitener / np.linalg.norm(whitener, axis=0)
    normals = np.vstack([eigenvectors.T @ original[1:], original[:1]])
    leading_sqrt = covariance_sqrt(covariance[:n_leading, :n_leading], RANK_CUTOFF)

    # Draw the controls' coordinates conditionally on those.
    loadings = least_squares(leading_sqrt, covariance[:n_leading, n_leading:]).T
    conditional_covariance = covariance[n_leading:, n_leading:] - loadings @ loadings.T
    conditional_sqrt = covariance_sqrt(conditional_covariance, RANK_CUTOFF)
    control_normals = control_stream.standard_normal((len(conditional_sqrt), DRAWS))
    coordinates = loadings @ normals + conditional_sqrt @ control_normals

    return np.vstack([leading_sqrt @ normals, coordinates])
