"""The rules of Chen, Christensen and Kankanala, and the joint law of the errors that they rest on.

Their multiplier bootstrap multiplies each row's scores by an independent standard normal. Given the
data, the sum is exactly normal with the scores' covariance. So we draw from that normal law, and
form nothing of size rows by draws. The notation is the package's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from ivlab.methods.sieve.core.estimates import CrossProducts, SieveEstimate
from ivlab.numerics.linalg import TINY, Array, covariance_sqrt

LEPSKI_MARGIN = 1.1  # the authors' factor on the threshold
BLOCK_POINTS = 1000  # in memory at a time, each with all its draws


def is_too_large(dimension: int, min_correlation: float, n_rows: int) -> bool:
    """Whether the dimension J is beyond what this sample and instrument can support.

    It is if J sqrt(log J) max(1 / s, (0.1 log n)^4) > 10 sqrt(n), for the least canonical
    correlation s.
    """
    inflation = max(1 / max(min_correlation, TINY), (0.1 * np.log(n_rows)) ** 4)
    return bool(dimension * np.sqrt(np.log(dimension)) * inflation > 10 * np.sqrt(n_rows))


def selection_allowance(dimension: int, threshold: float) -> float:
    """The standard errors that a band adds for the choice of J: max(log log J, 0) * threshold."""
    return float(np.log(max(np.log(dimension), 1)) * threshold)


def _shifting_matrix(estimate: SieveEstimate, control_shift: Array) -> Array:
    """The map of `coefficients` that adds control_shift'b to the curve, and leaves b as it is."""
    size = estimate.basis.size
    matrix = np.eye(len(estimate.coefficients))
    matrix[:size, size:] = np.outer(estimate.basis.constant, control_shift)
    return matrix


@dataclass(frozen=True)
class JointDistribution:
    """The errors in candidate k's `coefficients` are cov_sqrts[k] @ normals, jointly over k.

    Attributes:
        estimates: The candidates' fits, from the smallest.
        cov_sqrts: For each, its rows of a square root of the joint covariance, which is m by m.
        normals: Shape (m, draws), independent and standard.
    """

    estimates: Sequence[SieveEstimate]
    cov_sqrts: Sequence[Array]
    normals: Array

    @classmethod
    def of(
        cls,
        products: CrossProducts,
        estimates: Sequence[SieveEstimate],
        control_shift: Array,
        draws: int,
        seed: int,
    ) -> "JointDistribution":
        """Estimate the covariance, and draw the normals.

        The square root is taken for the curves with the controls `control_shift` away from their
        means. That changes which error a draw stands for, and not the errors' law.
        """
        shifts = [_shifting_matrix(estimate, control_shift) for estimate in estimates]
        joint_shift = sparse.block_diag(shifts, format="csr")
        joint_sqrt = covariance_sqrt(joint_shift @ products.covariance(estimates) @ joint_shift.T)

        ends = np.cumsum([len(shift) for shift in shifts])
        cov_sqrts = []
        for shift, shifted_sqrt in zip(shifts, np.split(joint_sqrt, ends[:-1]), strict=True):
            inverse_shift = 2 * np.eye(len(shift)) - shift  # the shift is I + N, and N N = 0
            cov_sqrts.append(inverse_shift @ shifted_sqrt)

        normals = np.random.default_rng(seed).standard_normal((len(joint_sqrt), draws))
        return cls(estimates, cov_sqrts, normals)

    def critical_value(self, errors: Sequence[Array], probability: float) -> float:
        """That quantile, over the draws, of the largest absolute t statistic.

        Each of `errors` has shape (points, m). A row e of it has the statistic e @ normals / |e|.
        """
        largest = np.zeros(self.normals.shape[1])
        for rows in errors:
            for block in np.array_split(rows, len(rows) // BLOCK_POINTS + 1):
                std_errors = np.linalg.norm(block, axis=1, keepdims=True)
                t_statistics = (block / np.maximum(std_errors, TINY)) @ self.normals
                largest = np.maximum(largest, np.abs(t_statistics).max(axis=0))
        return float(np.quantile(largest, probability, method="hazen"))

    def lepski(self, at: Array, control_shift: Array) -> tuple[int, float]:
        """Lepski's rule: choose the first candidate that no larger one contradicts.

        Two candidates contradict each other if, at some point, their curves differ by more than
        LEPSKI_MARGIN * threshold standard errors of the difference. The threshold is the 1 - a
        quantile of the largest such t statistic over all points and pairs, where
        a = min(0.5, sqrt(log J / J)) for the largest J.

        Args:
            at: Shape (points, regressors), where the curves are compared.
            control_shift: How far from their means the controls are fixed for that.

        Returns:
            The candidate's number, and the threshold. Both are 0 if there is only one candidate.
        """
        n_candidates = len(self.estimates)
        if n_candidates == 1:
            return 0, 0.0

        curves = []
        errors = []
        for estimate, cov_sqrt in zip(self.estimates, self.cov_sqrts, strict=True):
            functionals = estimate.functionals(at, control_shift)
            curves.append(functionals @ estimate.coefficients)
            errors.append(functionals @ cov_sqrt)

        pairs = list(combinations(range(n_candidates), 2))
        gap_errors = [errors[smaller] - errors[larger] for smaller, larger in pairs]
        max_dimension = self.estimates[-1].basis.dimension
        tail = min(0.5, np.sqrt(np.log(max_dimension) / max_dimension))
        threshold = self.critical_value(gap_errors, 1 - tail)

        uncontradicted = set(range(n_candidates))
        for (smaller, larger), gap_error in zip(pairs, gap_errors, strict=True):
            gaps = np.abs(curves[smaller] - curves[larger])
            if (gaps > LEPSKI_MARGIN * threshold * np.linalg.norm(gap_error, axis=1)).any():
                uncontradicted.discard(smaller)
        return min(uncontradicted), threshold
