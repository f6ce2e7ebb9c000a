"""The four schemes as filters on one decomposition of K'K, and the rules that tune them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.numerics.linalg import Array

SCHEMES = ("tikhonov", "iterated_tikhonov", "cutoff", "landweber")
LANDWEBER_STEP = 0.95  # as a share of the largest step that the theory allows, 1 / |K|^2


@dataclass(frozen=True)
class Scheme:
    name: str = "tikhonov"
    iterations: int = 2

    def gains(self, eigenvalues: Array, penalties: Array) -> Array:
        """g(eigenvalue) in h = g(K'K) K'r, with axes (..., penalty, eigenvalue)."""
        values, penalty = np.maximum(eigenvalues, 1e-150)[..., None, :], penalties[:, None]
        if self.name == "tikhonov":
            return 1 / (values + penalty)
        if self.name == "cutoff":
            return (values >= penalty) / values
        if self.name == "iterated_tikhonov":
            return -np.expm1(-self.iterations * np.log1p(values / penalty)) / values
        step = LANDWEBER_STEP / values.max(axis=-1, keepdims=True)
        steps = np.maximum(np.round(1 / penalty), 1)
        return -np.expm1(steps * np.log1p(-step * values)) / values


@dataclass(frozen=True)
class Equation:
    """operator @ h = target, in orthonormal coordinates. Leading axes are batches."""

    operator: Array
    target: Array

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.operator.mT @ self.operator)

    def path(self, scheme: Scheme, penalties: Array) -> Array:
        """The solutions, with axes (..., penalty, coordinate)."""
        values, vectors = self.spectrum
        loadings = self.target[..., None, :] @ self.operator @ vectors
        return (scheme.gains(values, penalties) * loadings) @ vectors.mT

    def solver(self, scheme: Scheme, penalty: float) -> Array:
        """The matrix g(K'K) K', which maps a target to its solution."""
        values, vectors = self.spectrum
        return (vectors * scheme.gains(values, np.array([penalty]))) @ (self.operator @ vectors).T

    def misfit(self, path: Array) -> Array:
        gaps = self.operator @ path.mT - self.target[..., None]
        return np.einsum("...ip,...ip->...p", gaps, gaps)


@dataclass(frozen=True)
class Folds:
    """Each fold's sums of the rows' contributions to an equation, and its number of rows."""

    operators: Array
    targets: Array
    rows: Array

    @staticmethod
    def _mean(operators: Array, targets: Array, rows: Array) -> Equation:
        return Equation(operators / rows[..., None, None], targets / rows[..., None])

    @cached_property
    def whole(self) -> Equation:
        return self._mean(
            self.operators.sum(axis=0), self.targets.sum(axis=0), self.rows.sum(axis=0)
        )

    @cached_property
    def training(self) -> Equation:
        parts = (self.operators, self.targets, self.rows)
        return self._mean(*(part.sum(axis=0) - part for part in parts))

    @property
    def held_out(self) -> Equation:
        return self._mean(self.operators, self.targets, self.rows)

    def held_out_misfit(self, scheme: Scheme, penalties: Array) -> Array:
        """|K h - r|^2 on each fold, for h fitted on the others. Axes (fold, penalty)."""
        return self.held_out.misfit(self.training.path(scheme, penalties))


def choose(
    rule: str, splits: Sequence[Folds], scheme: Scheme, penalties: Array
) -> tuple[int, Array]:
    """The position of the penalty that a rule picks from ascending ones, and its criterion."""
    if rule == "residual":
        whole = splits[0].whole
        criterion = whole.misfit(whole.path(scheme, penalties)) / penalties
        return int(criterion.argmin()), criterion
    misfits = np.array([split.held_out_misfit(scheme, penalties) for split in splits])
    criterion = misfits.mean(axis=(0, 1))
    best = int(criterion.argmin())
    if rule == "cv5":
        return best, criterion
    # The criterion is nearly flat over small penalties, where the estimate is wild. So take the
    # largest penalty within one standard error of the best.
    error = misfits[..., best].std(axis=1, ddof=1).mean() / np.sqrt(misfits.shape[1])
    return int(np.flatnonzero(criterion <= criterion[best] + error)[-1]), criterion
