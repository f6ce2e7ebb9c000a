"""The prior of a surface's coefficients, and the choice of its hyperparameters by the evidence.

The outcome has standard deviation 1. The coefficients b are independent normals with mean zero, and

    log sd(b) = centre + loadings @ eta,    eta ~ N(0, I).

Many products share each hyperparameter in eta. So the data can switch off a variable, its
interactions or its bends as a whole.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ivlab.methods.penalized.surface.core.products import Functions, column_counts
from ivlab.numerics.linalg import Array

FLAT_LOG_SD = np.log(10)  # for each variable's own line or contrasts, which are barely shrunk
MAX_LOG_SD = 3.0  # keeps a wild trial step from overflowing

# The centre of log sd, and what each feature of a product takes off it.
BASE_LOG_SD = -0.5
PER_VARIABLE = 1.0
PER_BEND = 0.5
PER_ROUGHNESS = 2.0  # as for a random walk in the slope

# Standard deviations of the hyperparameters' effects on log sd. All others have 1.
INTERACTIONS_SD = 1.5
ROUGHNESS_SD = 0.3

MAX_STEPS = 15
MIN_GAIN = 0.1  # scoring stops once a step would add less than half this to the log evidence
MAX_LOG_SD_STEP = 3.0
STEP_LENGTHS = (1.0, 0.4, 0.1)


@dataclass(frozen=True)
class Prior:
    """The prior of p coefficients: `centre` has shape (p,), and `loadings` (p, hyperparameters)."""

    centre: Array
    loadings: Array

    def std(self, eta: Array) -> Array:
        return np.exp(np.minimum(self.centre + self.loadings @ eta, MAX_LOG_SD))


@dataclass(frozen=True)
class CandidatePrior:
    """The prior of every candidate product, from which a fit takes those of largest variance.

    Attributes:
        centre: Shape (candidates,).
        loadings: Sparse, with shape (candidates, hyperparameters).
        n_columns: Shape (candidates,). A candidate's columns have the same prior.
        is_flat: Shape (candidates,): whether it is one variable's line or contrasts.
    """

    centre: Array
    loadings: sparse.csr_array
    n_columns: Array
    is_flat: Array

    @classmethod
    def of(cls, functions: list[Functions], ranks: Array) -> "CandidatePrior":
        """For the candidates that `ranks`, of shape (candidates, variables), lists."""
        is_present = ranks > 0
        is_bent = ranks > 1
        roughness = np.column_stack([f.roughness[ranks[:, j]] for j, f in enumerate(functions)])
        n_variables = is_present.sum(axis=1)
        n_bends = is_bent.sum(axis=1)
        n_columns = column_counts(functions, ranks)
        is_flat = (n_variables == 1) & (n_bends == 0)

        centre = BASE_LOG_SD - PER_VARIABLE * n_variables - PER_BEND * n_bends
        centre -= PER_ROUGHNESS * roughness.sum(axis=1)
        centre -= np.log(n_columns) / 2  # the contrasts share the variance of one line
        centre[is_flat] = FLAT_LOG_SD

        is_interaction = n_variables > 1
        shared = np.column_stack(
            [
                np.ones(len(ranks)),
                INTERACTIONS_SD * is_interaction,
                n_variables > 2,
                is_present,
                is_present & is_interaction[:, None],
                is_bent,
                ROUGHNESS_SD * roughness,
            ]
        )

        # A term has the products of one form, such as a line in x times any bend in w.
        forms = np.minimum(ranks, 2) @ 3 ** np.arange(len(functions))
        _, terms = np.unique(forms, return_inverse=True)
        of_terms = sparse.csr_array((np.ones(len(terms)), (np.arange(len(terms)), terms)))

        loadings = sparse.hstack([sparse.csr_array(shared), of_terms]).multiply(~is_flat[:, None])
        return cls(centre, sparse.csr_array(loadings), n_columns, is_flat)

    def leading(self, eta: Array, budget: int) -> Array:
        """The positions of the flat candidates, and then of others by falling prior variance.

        The others have at most `budget` columns. A candidate comes whole or not at all.
        """
        log_std = np.where(self.is_flat, np.inf, self.centre + self.loadings @ eta)
        order = np.argsort(-log_std, kind="stable")
        costs = np.where(self.is_flat, 0, self.n_columns)
        order = order[costs[order] <= budget / 2]  # no one candidate may crowd out the rest
        return order[np.cumsum(costs[order]) <= budget]

    def select(self, positions: Array, n_extra: int) -> tuple[Prior, Array]:
        """The prior of these candidates' columns and of further flat ones; and which eta it has."""
        by_column = np.repeat(positions, self.n_columns[positions])
        loadings = self.loadings[by_column].toarray()
        is_active = loadings.any(axis=0)

        centre = np.append(self.centre[by_column], np.full(n_extra, FLAT_LOG_SD))
        return Prior(centre, np.pad(loadings[:, is_active], [(0, n_extra), (0, 0)])), is_active


@dataclass(frozen=True)
class Posterior:
    """The posterior of b given eta, under the log likelihood score'b - b'information b / 2.

    With D the diagonal matrix of the prior's standard deviations, b / sd(b) has the posterior
    precision D information D + I. Working with that keeps tiny variances harmless.
    """

    information: Array
    score: Array
    prior: Prior
    eta: Array

    def at(self, eta: Array) -> "Posterior":
        return Posterior(self.information, self.score, self.prior, eta)

    @cached_property
    def prior_std(self) -> Array:
        return self.prior.std(self.eta)

    @cached_property
    def _cholesky(self) -> Array:
        precision = self.information * np.outer(self.prior_std, self.prior_std)
        return linalg.cholesky(precision + np.eye(len(precision)), lower=True, check_finite=False)

    @cached_property
    def log_density(self) -> float:
        """The log of the evidence times the prior density of eta, up to a constant."""
        whitened = linalg.solve_triangular(self._cholesky, self.prior_std * self.score, lower=True)
        half_log_determinant = np.log(self._cholesky.diagonal()).sum()
        return float(whitened @ whitened / 2 - half_log_determinant - self.eta @ self.eta / 2)

    @cached_property
    def relative_covariance(self) -> Array:
        """C, the posterior covariance of b / sd(b)."""
        lower, _ = linalg.lapack.dpotri(self._cholesky, lower=True)
        return lower + np.tril(lower, -1).T

    @property
    def covariance(self) -> Array:
        """D C D, the posterior covariance of b. It also maps the score to the posterior mean."""
        return self.relative_covariance * np.outer(self.prior_std, self.prior_std)

    @cached_property
    def mean(self) -> Array:
        return self.refit(self.score[:, None])[:, 0]

    @property
    def dimensions(self) -> Array:
        """Each coefficient's share, from 0 to 1, in the effective number of parameters."""
        return 1 - self.relative_covariance.diagonal()

    def refit(self, scores: Array, normals: Array | float = 0.0) -> Array:
        """The posterior mean for each column of scores, plus D C normals.

        For standard normals, the latter is a draw of the smoothing bias under the prior.
        """
        std = self.prior_std[:, None]
        return std * linalg.cho_solve((self._cholesky, True), std * scores + normals)

    @cached_property
    def eta_precision(self) -> Array:
        """The Fisher information about eta plus its prior precision: 2 L'((I - C) ** 2) L + I."""
        learnt = np.eye(len(self.score)) - self.relative_covariance
        loadings = self.prior.loadings
        return 2 * loadings.T @ learnt**2 @ loadings + np.eye(len(self.eta))

    def most_probable(self) -> "Posterior":
        """The posterior at the mode of eta, found by Fisher scoring from this one."""
        current = self
        for _ in range(MAX_STEPS):
            relative_mean = current.mean / current.prior_std
            gradient = self.prior.loadings.T @ (relative_mean**2 - current.dimensions) - current.eta
            step = np.linalg.solve(current.eta_precision, gradient)
            if step @ gradient < MIN_GAIN:
                break

            step /= max(1, np.abs(self.prior.loadings @ step).max() / MAX_LOG_SD_STEP)
            for length in STEP_LENGTHS:
                trial = self.at(current.eta + length * step)
                if trial.log_density > current.log_density:
                    break
            else:
                break
            current = trial
        return current
