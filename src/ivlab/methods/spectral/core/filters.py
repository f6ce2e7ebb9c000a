"""Regularised solutions of K h = r, and the rules that choose the penalty.

Every scheme is h = g(K'K) K'r for a filter g, which stands in for 1 / lambda at each eigenvalue
lambda of K'K. So one eigendecomposition serves every scheme and every penalty alpha.

K has shape (q, p) and r has shape (q,), in orthonormal coordinates: p for functions of x and q for
functions of z. Leading axes, written "...", are batches.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.numerics.linalg import Array

SCHEMES = ("tikhonov", "iterated_tikhonov", "cutoff", "landweber")
LANDWEBER_STEP = 0.95  # as a share of the largest step that the theory allows, 1 / |K|^2
MIN_EIGENVALUE = 1e-150  # the filters divide by eigenvalues, which rounding can make 0 or less


@dataclass(frozen=True)
class Scheme:
    """A regularisation scheme: one of `SCHEMES`. Only iterated Tikhonov uses `iterations`."""

    name: str = "tikhonov"
    iterations: int = 2

    def filter(self, eigenvalues: Array, penalties: Array) -> Array:
        """g(lambda) for each penalty alpha (Babii and Florens 2021, Appendix A.1).

            tikhonov           1 / (lambda + alpha)
            cutoff             1 / lambda if lambda >= alpha, and otherwise 0
            iterated_tikhonov  (1 - (alpha / (alpha + lambda))^iterations) / lambda
            landweber          (1 - (1 - c lambda)^m) / lambda

        Landweber takes m = round(1 / alpha) steps, at least one, of size c = 0.95 / max(lambda).

        Args:
            eigenvalues: Of K'K, shape (..., p).
            penalties: Shape (n_penalties,).

        Returns:
            Shape (..., n_penalties, p).
        """
        values = np.maximum(eigenvalues, MIN_EIGENVALUE)[..., None, :]
        penalty = penalties[:, None]
        if self.name == "tikhonov":
            return 1 / (values + penalty)
        if self.name == "cutoff":
            return np.where(values >= penalty, 1 / values, 0.0)

        # Powers of numbers near 1 go through expm1 and log1p, which keep their digits.
        if self.name == "iterated_tikhonov":
            return -np.expm1(-self.iterations * np.log1p(values / penalty)) / values
        step_size = LANDWEBER_STEP / values.max(axis=-1, keepdims=True)
        n_steps = np.maximum(np.round(1 / penalty), 1)
        return -np.expm1(n_steps * np.log1p(-step_size * values)) / values


@dataclass(frozen=True)
class Equation:
    """K h = r.

    Attributes:
        operator: K, shape (..., q, p).
        target: r, shape (..., q).
    """

    operator: Array
    target: Array

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues of K'K in ascending order, and its eigenvectors as columns."""
        return np.linalg.eigh(self.operator.mT @ self.operator)

    def path(self, scheme: Scheme, penalties: Array) -> Array:
        """The solution g(K'K) K'r at each penalty, shape (..., n_penalties, p)."""
        eigenvalues, eigenvectors = self.spectrum
        projections = self.target[..., None, :] @ self.operator @ eigenvectors
        return (scheme.filter(eigenvalues, penalties) * projections) @ eigenvectors.mT

    def regularised_inverse(self, scheme: Scheme, penalty: float) -> Array:
        """g(K'K) K', shape (p, q), which maps r to the solution. It takes no batches."""
        eigenvalues, eigenvectors = self.spectrum
        filtered = eigenvectors * scheme.filter(eigenvalues, np.array([penalty]))
        return filtered @ (self.operator @ eigenvectors).T

    def misfit(self, path: Array) -> Array:
        """|K h - r|^2 for each solution h on a `path`, shape (..., n_penalties)."""
        residuals = self.operator @ path.mT - self.target[..., None]
        return np.einsum("...ip,...ip->...p", residuals, residuals)


@dataclass(frozen=True)
class FoldSums:
    """K and r are weighted means over rows. These are the sums within each fold.

    Attributes:
        operators: Shape (n_folds, ..., q, p).
        targets: Shape (n_folds, ..., q).
        total_weights: Shape (n_folds, ...). Without weights, the numbers of rows.
    """

    operators: Array
    targets: Array
    total_weights: Array

    @cached_property
    def whole(self) -> Equation:
        """The equation of the whole sample."""
        return _mean_equation(
            self.operators.sum(axis=0), self.targets.sum(axis=0), self.total_weights.sum(axis=0)
        )

    @cached_property
    def training(self) -> Equation:
        """For each fold, the equation of all the other folds."""
        return _mean_equation(
            self.operators.sum(axis=0) - self.operators,
            self.targets.sum(axis=0) - self.targets,
            self.total_weights.sum(axis=0) - self.total_weights,
        )

    @property
    def validation(self) -> Equation:
        """For each fold, the equation of that fold alone."""
        return _mean_equation(self.operators, self.targets, self.total_weights)

    def validation_misfit(self, scheme: Scheme, penalties: Array) -> Array:
        """|K h - r|^2 on each fold, for h fitted on the others. Shape (n_folds, n_penalties)."""
        return self.validation.misfit(self.training.path(scheme, penalties))


def _mean_equation(operator_sum: Array, target_sum: Array, total_weight: Array) -> Equation:
    operator = operator_sum / total_weight[..., None, None]
    target = target_sum / total_weight[..., None]
    return Equation(operator, target)


def choose_penalty(
    rule: str, splits: Sequence[FoldSums], scheme: Scheme, penalties: Array
) -> tuple[int, Array]:
    """Apply a tuning rule.

    Args:
        rule: "residual" minimises |K h - r|^2 / alpha on the whole sample. "cv5" minimises the
            validation misfit, averaged over folds and splits. "cv" takes the largest penalty
            whose misfit is within one standard error of that minimum.
        splits: One or more divisions of the same sample into folds.
        scheme: The filter that gives h.
        penalties: The candidates, in ascending order.

    Returns:
        The position of the chosen penalty, and the criterion at every candidate.
    """
    if rule == "residual":
        whole = splits[0].whole
        criterion = whole.misfit(whole.path(scheme, penalties)) / penalties
        return int(criterion.argmin()), criterion

    # The axes are (split, fold, penalty).
    misfits = np.array([split.validation_misfit(scheme, penalties) for split in splits])
    criterion = misfits.mean(axis=(0, 1))
    best = int(criterion.argmin())
    if rule == "cv5":
        return best, criterion

    # The criterion is nearly flat over small penalties, where the estimate is wild.
    n_folds = misfits.shape[1]
    std_error = misfits[..., best].std(axis=1, ddof=1).mean() / np.sqrt(n_folds)
    nearly_best = np.flatnonzero(criterion <= criterion[best] + std_error)
    return int(nearly_best[-1]), criterion
