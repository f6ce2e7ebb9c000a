"""Penalised GMM for a surface h(x, w), and the draws behind its band.

The model is y = h(x, w) + controls'beta + effects + u, with E[u | z, w, controls] = 0. The surface
is a constant plus B(x, w) theta, where B holds products of functions of one variable each.

1. A first stage regresses each x on (z, w). It gives a fit, and a residual v.
2. A pilot regression of y on (x, w) and v picks the products B, and gives starting values.
3. The instruments are the leading products with each x replaced by its fit, and v.
4. The estimate is the posterior mean given their moments, at the most probable hyperparameters.
5. Draws of its error allow for sampling noise, smoothing bias and the hyperparameters.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ivlab.methods.penalized.core import DRAWS, MIN_T_DF
from ivlab.methods.penalized.surface.core.moments import Moments
from ivlab.methods.penalized.surface.core.net_columns import NetColumns
from ivlab.methods.penalized.surface.core.prior import Posterior
from ivlab.methods.penalized.surface.core.products import (
    CategoryFunctions,
    Functions,
    NumericFunctions,
    ProductBasis,
    column_counts,
)
from ivlab.methods.penalized.surface.core.regression import Regression, regression
from ivlab.methods.penalized.surface.core.strength import conditional_f
from ivlab.numerics import weighted
from ivlab.numerics.degrees_of_freedom import net_rows
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.instruments import effective_count
from ivlab.numerics.linalg import RANK_CUTOFF, Array, covariance_sqrt, least_squares
from ivlab.numerics.residualizer import Residualizer

FIRST_STAGE_PRODUCTS = 120
PRODUCTS = 250
PRODUCTS_PER_CELL = 3  # more for each combination of categories: a line and two bends
FIT_DECIMALS = 9  # rounding a standardised fit keeps the ties that discrete instruments give it

# With n effective rows and a pilot of dimension d, there are min(n / 5, n / 20 + 3 d) instruments.
# More would pull the surface towards the pilot, and fewer would widen the band.
MAX_INSTRUMENTS_PER_ROW = 1 / 5
BASE_INSTRUMENTS_PER_ROW = 1 / 20
INSTRUMENTS_PER_DIMENSION = 3

BLOCK_ROWS = 2000  # so that a block of all the products stays in the processor's cache
PASSES = 2  # of weighting the moments and fitting
ETA_DRAWS = 20
CLUSTERS_PER_MOMENT = 2  # with only so many, the robust covariance gets half its usual weight

# The evidence fits the prior to the surface's average roughness, so a narrow feature has more
# smoothing bias than the posterior expects. The band is drawn with the log of each prior standard
# deviation raised by this much per unit of roughness.
BAND_UNDERSMOOTHING = 0.4


class Variables(NamedTuple):
    """Some variables, of shape (n, d), and which of them hold the codes of categories, from 0."""

    values: Array
    is_categorical: Array

    def select(self, is_kept: Array) -> "Variables":
        return Variables(self.values[:, is_kept], self.is_categorical[is_kept])

    def functions(self, weights: Array, outcome: Array) -> list[Functions]:
        return [
            CategoryFunctions.of(column, weights, outcome)
            if is_categorical
            else NumericFunctions.of(column, weights)
            for column, is_categorical in zip(self.values.T, self.is_categorical, strict=True)
        ]

    @property
    def n_cells(self) -> int:
        """The number of combinations of the categories."""
        return int(np.prod(self.values[:, self.is_categorical].max(axis=0, initial=0) + 1))


@dataclass(frozen=True)
class MomentFit:
    """The posterior of (theta, rho) given the moments, for the standardised outcome.

    Attributes:
        moments: The k instruments.
        posterior: At the most probable hyperparameters.
        to_score: Shape (p + endogenous, k). It maps the moments to the posterior's score.
        residuals: e, of shape (n,).
    """

    moments: Moments
    posterior: Posterior
    to_score: Array
    residuals: Array

    @property
    def rho(self) -> Array:
        return self.posterior.mean[len(self.posterior.mean) - len(self.moments.first_stages) :]

    def scores(self, rows: Rows) -> Array:
        """These rows' shares in the moments' sampling error, with shape (m, k)."""
        return self.moments.scores(rows, self.residuals, self.rho)


@dataclass(frozen=True)
class SurfaceEstimate:
    """A fit with p products and c controls, in the units of y.

    Attributes:
        basis: B. The surface is `design(points) @ coefficients`.
        coefficients: Shape (1 + p,): the constant, and then theta.
        errors: Shape (1 + p, draws): posterior draws of those, less the estimate.
        band_errors: The same, under the rougher prior of `BAND_UNDERSMOOTHING`.
        control_coef: Shape (c,).
        control_std_errors: Shape (c,).
        effective_dimension: The surface's effective number of parameters, with the constant.
        variance_df: The degrees of freedom of the estimated variance.
        first_stage_f: The `conditional_f` of each endogenous regressor.
        leverages: Shape (n,): those of the instruments.
        reference_weights: a, of shape (n,), such that a'y is the mean of y at the reference point.
        basis_at_reference: Shape (p,): a'B.
        moment_fit: The posterior, and the moments behind it.
        y_std: The unit in which `moment_fit` has the outcome.
    """

    basis: ProductBasis
    coefficients: Array
    errors: Array
    band_errors: Array
    control_coef: Array
    control_std_errors: Array
    effective_dimension: float
    variance_df: float
    first_stage_f: Array
    leverages: Array
    reference_weights: Array
    basis_at_reference: Array
    moment_fit: MomentFit
    y_std: float

    def design(self, points: Array, derivative: int = 0, wrt: int = 0) -> Array:
        """[1, B] at points (m, d), or its derivative in variable `wrt`, with shape (m, 1 + p)."""
        constant = np.full(len(points), float(derivative == 0))
        return np.column_stack([constant, self.basis(points, derivative, wrt)])

    def linear_weights(self, design: Array) -> Array:
        """The matrix (m, n) that maps y to `design @ coefficients`, given the tuning."""
        fit = self.moment_fit
        on_theta = design[:, 1:] - np.outer(design[:, 0], self.basis_at_reference)
        on_moments = on_theta @ fit.posterior.covariance[: self.basis.size] @ fit.to_score

        instruments = fit.moments.functions
        on_rows = instruments.times(fit.moments.whitener @ on_moments.T).T
        on_rows *= instruments.residualizer.weights
        return on_rows + np.outer(design[:, 0], self.reference_weights)

    def influence(self, functional: Array) -> Array:
        """Each row's share (n,) in the sampling error of `functional @ coefficients`.

        The functional must give the constant no weight, as a slope or a contrast does not.
        """
        fit = self.moment_fit
        on_moments = functional[1:] @ fit.posterior.covariance[: self.basis.size] @ fit.to_score
        blocks = fit.moments.functions.residualizer.row_blocks()
        return self.y_std * np.concatenate([fit.scores(rows) @ on_moments for rows in blocks])


def surface_fit(
    y: Array,
    regressors: Variables,
    is_endogenous: Array,
    excluded: Variables,
    residualizer: Residualizer,
    at_zero: bool,
    generator: np.random.Generator,
) -> SurfaceEstimate:
    """Estimate the surface and the controls' coefficients, and draw their errors.

    Args:
        y: Shape (n,), with nothing partialled out.
        regressors: x and w, in any order.
        is_endogenous: For each regressor, whether it is an x. Those are not categorical.
        excluded: z.
        residualizer: The weights, clusters, controls and effects.
        at_zero: Whether the surface is drawn with the controls at zero, or else at their means.
        generator: For the draws alone.
    """
    residualizer = replace(residualizer, block_rows=BLOCK_ROWS)
    weights = residualizer.weights
    net_y, y_std = _net_standardized(y, residualizer)
    functions = regressors.functions(weights, net_y)
    further_products = PRODUCTS_PER_CELL * (regressors.n_cells - 1)

    # 1. The first stages.
    exogenous = regressors.select(~is_endogenous)
    first_functions = excluded.functions(weights, net_y) + exogenous.functions(weights, net_y)
    first_points = np.hstack([excluded.values, exogenous.values])
    no_columns = np.empty((len(y), 0))
    first_stages = []
    for x in regressors.values[:, is_endogenous].T:
        net_x, _ = _net_standardized(x, residualizer)
        budget = FIRST_STAGE_PRODUCTS + further_products
        first_stages.append(
            regression(net_x, first_functions, first_points, no_columns, budget, residualizer)
        )
    v = np.column_stack([no_columns, *(first.residuals for first in first_stages)])

    # 2 to 4. The pilot, the instruments and the posterior.
    budget = PRODUCTS + further_products
    pilot = regression(net_y, functions, regressors.values, v, budget, residualizer)
    moments = Moments.of(_instruments(pilot, first_stages, is_endogenous), first_stages)
    fit = _moment_fit(net_y, pilot, moments)

    # 5. The draws.
    columns = pilot.columns
    n_products = columns.basis.size
    theta = fit.posterior.mean[:n_products]
    dimension = 1 + float(fit.posterior.dimensions[:n_products].sum())
    leverages = moments.leverages()
    variance_df = max(effective_count(residualizer.cluster_sums(leverages)) - 1, MIN_T_DF)

    reference_weights = residualizer.intercept_weights(at_zero)
    u = fit.residuals + v @ fit.rho
    noise = _sampling_noise(fit, u, reference_weights, dimension, variance_df, generator)
    rougher = _undersmoothed(fit.posterior, columns.basis)
    theta_errors, band_errors = (
        _posterior_draws(posterior, noise.score, generator)[:n_products] - theta[:, None]
        for posterior in (fit.posterior, rougher)
    )

    # The constant and beta come from y - B theta, so the errors in theta carry over to them.
    sums = [reference_weights[rows] @ columns.raw(rows) for rows in residualizer.row_blocks()]
    at_reference = np.sum(sums, axis=0)[:n_products]
    constant = reference_weights @ y / y_std - at_reference @ theta

    on_controls = residualizer.to_control_coef @ columns.coordinates[:, :n_products]
    beta = residualizer.control_coef(y[:, None])[:, 0] - y_std * on_controls @ theta
    beta_errors = noise.controls - on_controls @ theta_errors
    beta_variances = np.mean(beta_errors**2, axis=1) + noise.other_control_variances

    released = replace(moments, functions=moments.functions.released(v.shape[1]))
    return SurfaceEstimate(
        basis=columns.basis,
        coefficients=y_std * np.append(constant, theta),
        errors=y_std * np.vstack([noise.level - at_reference @ theta_errors, theta_errors]),
        band_errors=y_std * np.vstack([noise.level - at_reference @ band_errors, band_errors]),
        control_coef=beta,
        control_std_errors=y_std * np.sqrt(beta_variances),
        effective_dimension=dimension,
        variance_df=variance_df,
        first_stage_f=conditional_f(first_stages, excluded.values.shape[1]),
        leverages=leverages,
        reference_weights=reference_weights,
        basis_at_reference=at_reference,
        moment_fit=replace(fit, moments=released),
        y_std=y_std,
    )


def _net_standardized(values: Array, residualizer: Residualizer) -> tuple[Array, float]:
    """The values net of the controls and effects, over their standard deviation; and that."""
    net = residualizer.residualize(values)
    std = float(np.sqrt(residualizer.mean(net**2)))
    return net / std, std


def _instruments(
    pilot: Regression, first_stages: list[Regression], is_endogenous: Array
) -> NetColumns:
    """The pilot's leading products, with each x replaced by its first stage's fit; and v."""
    columns = pilot.columns
    residualizer = columns.residualizer
    functions = list(columns.basis.functions)
    points = columns.points.copy()
    for position, first in zip(np.flatnonzero(is_endogenous), first_stages, strict=True):
        # The fit leaves out the effects, through which a row's own error would enter.
        fit = first.columns.raw_times(first.posterior.mean)
        points[:, position] = weighted.standardized(fit, residualizer.weights).round(FIT_DECIMALS)
        functions[position] = NumericFunctions.of(points[:, position], residualizer.weights)

    design_effect = max(each.design_effect for each in [pilot, *first_stages])
    n_effective = net_rows(residualizer, len(points)) / max(design_effect, 1)
    budget = min(
        MAX_INSTRUMENTS_PER_ROW * n_effective,
        BASE_INSTRUMENTS_PER_ROW * n_effective + INSTRUMENTS_PER_DIMENSION * pilot.dimension,
    )

    # A fit with few values has fewer functions than its x.
    ranks = pilot.ranks[(pilot.ranks < [each.n_ranks for each in functions]).all(axis=1)]
    is_kept = np.cumsum(column_counts(functions, ranks)) <= round(budget)
    is_kept[: len(functions)] = True  # each variable's line or contrasts
    basis = ProductBasis.of(functions, ranks[is_kept])
    return NetColumns.of(basis, points, columns.extra, residualizer)


def _moment_fit(net_y: Array, pilot: Regression, moments: Moments) -> MomentFit:
    """Alternate between the moments' covariance and the posterior, starting from the pilot."""
    residualizer = pilot.columns.residualizer
    cross = moments.whitener.T @ moments.functions.inner(pilot.columns.raw)
    of_y = moments.whitener.T @ moments.functions.inner(lambda rows: net_y[rows])
    n_free = net_rows(residualizer, len(net_y))

    # Weighting by a noisy robust covariance would fit its noise, and so hide noise from the band.
    n_clusters = residualizer.n_clusters
    robust_share = 0.5 * n_clusters / (n_clusters + CLUSTERS_PER_MOMENT * moments.size)

    posterior = pilot.posterior
    residuals = pilot.residuals
    for _ in range(PASSES):
        rho = posterior.mean[pilot.columns.basis.size :]
        errors = residuals * np.sqrt(len(net_y) / max(n_free - posterior.dimensions.sum(), 1))
        robust = residualizer.covariance(partial(moments.scores, residuals=errors, rho=rho))
        robust += moments.bias_covariance(rho)
        working = moments.working_covariance(errors, rho)
        covariance = robust_share * robust + (1 - robust_share) * working

        to_score = linalg.cho_solve(linalg.cho_factor(covariance), cross).T
        posterior = Posterior(to_score @ cross, to_score @ of_y, posterior.prior, posterior.eta)
        posterior = posterior.most_probable()
        residuals = net_y - pilot.columns.times(posterior.mean)
    return MomentFit(moments, posterior, to_score, residuals)


class _Noise(NamedTuple):
    """Draws, in columns, of the sums of the errors through which they enter the estimate.

    Attributes:
        score: The error in the posterior's score.
        level: That in the mean of u at the reference point, with shape (draws,).
        controls: That in the regression of u on the controls, as far as the others predict it.
        other_control_variances: Shape (c,): the variances of the rest of it.
    """

    score: Array
    level: Array
    controls: Array
    other_control_variances: Array


def _sampling_noise(
    fit: MomentFit,
    u: Array,
    reference_weights: Array,
    dimension: float,
    variance_df: float,
    generator: np.random.Generator,
) -> _Noise:
    """Draw the sums of the errors from Student's t, with their robust covariance as its scale.

    As for one regressor, G clusters inflate the covariance by G / (G - dimension).
    """
    residualizer = fit.moments.functions.residualizer
    weighted_u = residualizer.weigh(u)

    def scores(rows: Rows) -> Array:
        of_level = reference_weights[rows] * u[rows]
        of_controls = residualizer.coordinates(rows) * weighted_u[rows, None]
        return np.column_stack([fit.scores(rows), of_level, of_controls])

    k = fit.moments.size
    inflation = residualizer.n_clusters / max(residualizer.n_clusters - dimension, 1)
    covariance = inflation * residualizer.covariance(scores)
    covariance[:k, :k] += fit.moments.bias_covariance(fit.rho)

    # Effects for the clusters make each one's total zero. Its rounding error must not steer draws.
    if covariance[k, k] < RANK_CUTOFF * np.sum((reference_weights * u) ** 2):
        covariance[k, :] = 0
        covariance[:, k] = 0

    # Unlike the moments, the score does not depend on how rounding orients the instruments.
    to_sums = linalg.block_diag(fit.to_score, 1, residualizer.to_control_coef)
    covariance = to_sums @ covariance @ to_sums.T
    n_leading = len(fit.to_score) + 1
    leading_sqrt = covariance_sqrt(covariance[:n_leading, :n_leading], RANK_CUTOFF)
    loadings = least_squares(leading_sqrt, covariance[:n_leading, n_leading:]).T
    other_variances = covariance.diagonal()[n_leading:] - np.sum(loadings**2, axis=1)

    normal_stream, scale_stream = generator.spawn(2)
    t_draws = normal_stream.standard_normal((n_leading, DRAWS))
    t_draws *= np.sqrt(variance_df / scale_stream.chisquare(variance_df, DRAWS))
    leading = leading_sqrt @ t_draws
    return _Noise(
        score=leading[:-1],
        level=leading[-1],
        controls=loadings @ t_draws,
        other_control_variances=np.maximum(other_variances, 0) * variance_df / (variance_df - 2),
    )


def _undersmoothed(posterior: Posterior, basis: ProductBasis) -> Posterior:
    """The posterior under a prior that shrinks the rough products less."""
    centre = posterior.prior.centre.copy()
    centre[: basis.size] += BAND_UNDERSMOOTHING * basis.roughness
    return replace(posterior, prior=replace(posterior.prior, centre=centre))


def _posterior_draws(
    posterior: Posterior, score_noise: Array, generator: np.random.Generator
) -> Array:
    """Refit on noisy scores, with eta from its Laplace approximation, and add the prior's bias."""
    eta_stream, bias_stream = generator.spawn(2)
    normals = eta_stream.standard_normal((len(posterior.eta), ETA_DRAWS // 2))
    root = np.linalg.cholesky(posterior.eta_precision)
    moves = np.linalg.solve(root.T, np.hstack([normals, -normals]))

    draws = []
    for move, noise in zip(moves.T, np.split(score_noise, ETA_DRAWS, axis=1), strict=True):
        scores = posterior.score[:, None] + noise
        normals = bias_stream.standard_normal(noise.shape)
        draws.append(posterior.at(posterior.eta + move).refit(scores, normals))
    return np.hstack(draws)
