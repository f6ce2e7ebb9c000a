"""The moments of a surface, and their covariance.

Let v be the first stages' residuals, and e = y - B theta - v rho. The moments are Q'W e, for
orthonormal instruments Q. Their mean is zero for any rho, so this assumes no control function. The
term in v removes the noise that the outcome shares with x, and with it most of the bias that many
instruments cause. As v is estimated, the moments' error is

    Q'W (true e) + sum over the first stages of rho Q'W (its fit - its truth).
"""

from dataclasses import dataclass

import numpy as np

from ivlab.methods.penalized.surface.core.net_columns import (
    CrossProducts,
    NetColumns,
    cluster_correlation,
)
from ivlab.methods.penalized.surface.core.regression import MIN_VARIANCE, Regression
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.linalg import Array


@dataclass(frozen=True)
class Moments:
    """k orthonormal instruments Q, and how the first stages' errors reach their moments.

    Attributes:
        functions: The instruments before they are made orthonormal.
        whitener: Q is `functions` times this.
        sums: The sums of squares of `functions`.
        first_stages: One for each endogenous regressor.
        overlaps: For each first stage, Q'W F, where F holds its columns.
    """

    functions: NetColumns
    whitener: Array
    sums: CrossProducts
    first_stages: list[Regression]
    overlaps: list[Array]

    @classmethod
    def of(cls, functions: NetColumns, first_stages: list[Regression]) -> "Moments":
        residualizer = functions.residualizer
        sums = CrossProducts.of(functions, residualizer)
        whitener = sums.whitener(functions.size, residualizer.total_weight)
        overlaps = [whitener.T @ functions.inner(first.columns.raw) for first in first_stages]
        return cls(functions, whitener, sums, first_stages, overlaps)

    @property
    def size(self) -> int:
        return self.whitener.shape[1]

    def leverages(self) -> Array:
        """Shape (n,): the diagonal of Q Q'W."""
        residualizer = self.functions.residualizer
        squared_lengths = [
            np.sum((self.functions(rows) @ self.whitener) ** 2, axis=1)
            for rows in residualizer.row_blocks()
        ]
        return residualizer.weights * np.concatenate(squared_lengths)

    def scores(self, rows: Rows, residuals: Array, rho: Array) -> Array:
        """These rows' shares (m, k) in the moments' sampling error, given e as `residuals`."""
        weights = self.functions.residualizer.weights[rows]
        scores = self.functions(rows) @ self.whitener
        scores *= (weights * residuals[rows])[:, None]

        for coefficient, first, overlap in zip(rho, self.first_stages, self.overlaps, strict=True):
            from_first_stage = first.columns(rows) @ (overlap @ first.solver).T
            from_first_stage *= (coefficient * weights * first.residuals[rows])[:, None]
            scores += from_first_stage
        return scores

    def bias_covariance(self, rho: Array) -> Array:
        """What the first stages' smoothing bias adds to the covariance of the `scores`."""
        covariance = np.zeros((self.size, self.size))
        for coefficient, first, overlap in zip(rho, self.first_stages, self.overlaps, strict=True):
            bias = (overlap * first.posterior.prior_std) @ first.posterior.relative_covariance
            covariance += coefficient**2 * bias @ bias.T
        return covariance

    def working_covariance(self, residuals: Array, rho: Array) -> Array:
        """The moments' covariance if e has one variance, and one correlation within clusters."""
        residualizer = self.functions.residualizer
        errors = residualizer.weigh(residuals)
        variance = max(float(residualizer.mean(residuals**2)), MIN_VARIANCE)
        by_cluster = np.sum(residualizer.cluster_sums(errors) ** 2)
        correlation = cluster_correlation(residualizer, variance, errors @ errors, by_cluster)

        of_functions = variance * self.sums.working_covariance(correlation)
        covariance = self.whitener.T @ of_functions @ self.whitener
        for coefficient, first, overlap in zip(rho, self.first_stages, self.overlaps, strict=True):
            covariance += coefficient**2 * overlap @ first.posterior.covariance @ overlap.T
        return covariance
