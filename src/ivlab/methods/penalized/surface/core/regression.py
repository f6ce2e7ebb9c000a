"""Penalised least squares on the products that the fitted prior itself ranks highest.

It serves for the first stages, and for the pilot that picks a surface's products. The likelihood is
that of the sums X'W (target - X b), under errors with one variance and one correlation within
clusters. Without weights or clusters, that is the usual Gaussian likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ivlab.methods.penalized.surface.core.net_columns import (
    CrossProducts,
    NetColumns,
    cluster_correlation,
)
from ivlab.methods.penalized.surface.core.prior import CandidatePrior, Posterior, Prior
from ivlab.methods.penalized.surface.core.products import Functions, ProductBasis, candidate_ranks
from ivlab.numerics.degrees_of_freedom import net_rows
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Residualizer

ROUNDS = 3  # of ranking the candidates, and fitting the leading ones
MAX_PASSES = 6  # of fitting, and estimating the errors' variance
FIRST_VARIANCE = 0.3  # of the errors, as a share of the target's
SETTLED_LOG_VARIANCE = 0.2  # passes stop once the log of the variance moves less
SETTLED_CORRELATION = 0.05  # and the correlation within clusters too
MIN_VARIANCE = 1e-8  # keeps the likelihood proper if the fit is exact


@dataclass(frozen=True)
class _Fit:
    """A posterior, with the errors' estimated variance and their correlation within clusters.

    `to_score`, of shape (p, p), maps X'W target to the posterior's score.
    """

    posterior: Posterior
    to_score: Array
    variance: float
    correlation: float


@dataclass(frozen=True)
class Regression:
    """A fit of a target on p columns.

    Attributes:
        ranks: The candidates that were kept, by falling prior variance.
        columns: X: their products and any extra columns.
        gram: X'W X.
        posterior: Of the coefficients, at the most probable hyperparameters.
        solver: Shape (p, p). It maps X'W target to the posterior mean.
        residuals: Shape (n,), net of the controls and effects.
        noise: The variance of an orthonormal sum of the errors, averaged over X's directions.
        design_effect: That over the errors' variance. It is 1 without weights or clusters.
    """

    ranks: Array
    columns: NetColumns
    gram: Array
    posterior: Posterior
    solver: Array
    residuals: Array
    noise: float
    design_effect: float

    @property
    def dimension(self) -> float:
        """The effective number of parameters."""
        return float(self.posterior.dimensions.sum())


def regression(
    target: Array,
    functions: list[Functions],
    points: Array,
    extra: Array,
    budget: int,
    residualizer: Residualizer,
) -> Regression:
    """Regress a target on products of functions of some variables, and on extra columns.

    Args:
        target: Shape (n,), net of the controls and effects, with variance 1.
        functions: Those of each of d variables.
        points: Shape (n, d).
        extra: Shape (n, e). Their coefficients come last, and have flat priors.
        budget: How many products to keep, beside each variable's line or contrasts.
        residualizer: The weights, clusters, controls and effects.
    """
    ranks = candidate_ranks(functions)
    candidates = CandidatePrior.of(functions, ranks)
    extra_and_target = np.column_stack([extra, target])

    eta = np.zeros(candidates.loadings.shape[1])
    variance = FIRST_VARIANCE
    correlation = 0.0
    kept = np.empty(0, int)
    for _ in range(ROUNDS):
        leading = candidates.leading(eta, budget)
        if set(leading) == set(kept):
            break
        kept = leading

        basis = ProductBasis.of(functions, ranks[kept])
        columns = NetColumns.of(basis, points, extra_and_target, residualizer)
        sums = CrossProducts.of(columns, residualizer)
        prior, is_active = candidates.select(kept, extra.shape[1])
        fit = _fit(sums, prior, eta[is_active], variance, correlation, residualizer)

        residuals = columns.times(np.append(-fit.posterior.mean, 1))
        columns = columns.released(extra.shape[1])

        variance = fit.variance
        correlation = fit.correlation
        eta = np.zeros(len(eta))
        eta[is_active] = fit.posterior.eta

    shares = fit.posterior.dimensions  # so that the products which the fit uses count most
    design_effect = float(
        shares
        @ sums.working_covariance(correlation).diagonal()[:-1]
        / (shares @ sums.gram.diagonal()[:-1])
    )
    return Regression(
        ranks=ranks[kept],
        columns=columns,
        gram=sums.gram[:-1, :-1],
        posterior=fit.posterior,
        solver=fit.posterior.covariance @ fit.to_score,
        residuals=residuals,
        noise=variance * design_effect,
        design_effect=design_effect,
    )


def _fit(
    sums: CrossProducts,
    prior: Prior,
    eta: Array,
    variance: float,
    correlation: float,
    residualizer: Residualizer,
) -> _Fit:
    """Alternate between the posterior and the errors' covariance, from these starting values.

    `sums` are those of [X, target], from which the residuals' own sums of squares follow.
    """
    n_rows = len(residualizer.weights)
    n_free = net_rows(residualizer, n_rows)
    whitener = sums.whitener(len(prior.centre), residualizer.total_weight)
    cross = whitener.T @ sums.gram[:-1, :-1]

    for _ in range(MAX_PASSES):
        covariance = whitener.T @ sums.working_covariance(correlation)[:-1, :-1] @ whitener
        weighted_cross = linalg.cho_solve(linalg.cho_factor(variance * covariance), cross)
        to_score = weighted_cross.T @ whitener.T
        score = to_score @ sums.gram[:-1, -1]
        posterior = Posterior(weighted_cross.T @ cross, score, prior, eta).most_probable()
        eta = posterior.eta

        to_residuals = np.append(-posterior.mean, 1)
        mean_square = max(to_residuals @ sums.gram @ to_residuals / n_rows, MIN_VARIANCE)
        new_variance = mean_square * n_rows / max(n_free - posterior.dimensions.sum(), 1)
        new_correlation = cluster_correlation(
            residualizer,
            mean_square,
            by_row=to_residuals @ sums.by_row @ to_residuals,
            by_cluster=to_residuals @ sums.by_cluster @ to_residuals,
        )

        is_settled = (
            abs(np.log(new_variance / variance)) < SETTLED_LOG_VARIANCE
            and abs(new_correlation - correlation) < SETTLED_CORRELATION
        )
        variance = new_variance
        correlation = new_correlation
        if is_settled:
            break
    return _Fit(posterior, to_score, variance, correlation)
