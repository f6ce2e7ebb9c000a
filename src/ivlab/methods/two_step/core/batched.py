"""The formulas of two-step IV, in the package's notation, for a stack of samples at once.

Leading axes, written "...", number the samples. Data have a row per variable and a *column* per
observation, with any controls already partialled out. There are p regressors.
"""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.linalg import RANK_CUTOFF, Array


@dataclass(frozen=True)
class Canonical:
    """The canonical directions of one basis Q with respect to another, P.

    They form a matrix R with R'Q'Q R = I and R'Q'Pi_P Q R = diag(s). So the inverse in (10) is

        (Q'Pi_P Q + lambda Q'Q)^-1 = R diag(1 / (s + lambda)) R',

    and each further penalty costs only a division. For (11), swap the two bases.

    Attributes:
        squared_correlations: s, of shape (..., rank): the squared canonical correlations.
        directions: R, of shape (..., J, rank).
    """

    squared_correlations: Array
    directions: Array

    @classmethod
    def of(cls, whitener: Array, cross: Array, other_whitener: Array) -> "Canonical":
        """From a whitener of Q'Q, the cross product Q'P, and a whitener of P'P."""
        correlation = whitener.mT @ cross @ other_whitener
        squared_correlations, vectors = np.linalg.eigh(correlation @ correlation.mT)
        return cls(squared_correlations, whitener @ vectors)

    def coefficients(self, moments: Array, penalties: Array) -> Array:
        """The Tikhonov solution (Q'Pi_P Q + lambda Q'Q)^-1 moments, with shape (..., J, columns).

        Args:
            moments: Shape (..., J, columns). For the instrument, they are Q'x.
            penalties: Shape (..., columns), or (1,) for the same in every column.
        """
        return self.directions @ (self._filter(penalties).mT * (self.directions.mT @ moments))

    def slopes(self, x_moments: Array, y_moments: Array, penalties: Array) -> Array:
        """The estimate (h'x)^-1 h'y of (13), with shape (..., penalties, p, outcomes).

        Args:
            x_moments: Q'x, of shape (..., J, p).
            y_moments: Q'y, of shape (..., J, outcomes).
            penalties: Shape (penalties,).
        """
        x = self.directions.mT @ x_moments
        y = self.directions.mT @ y_moments
        # h in the canonical directions, with shape (..., penalties, p, rank).
        instruments = self._filter(penalties)[..., None, :] * x.mT[..., None, :, :]

        # One product with all the penalties stacked is quicker than a product for each.
        stacked = instruments.reshape(*x.shape[:-2], -1, x.shape[-2])
        shape = (*instruments.shape[:-1], -1)
        return _solve((stacked @ x).reshape(shape), (stacked @ y).reshape(shape))

    def _filter(self, penalties: Array) -> Array:
        """1 / (s + lambda), with shape (..., penalties, rank). It is 0 where both vanish."""
        total = self.squared_correlations[..., None, :] + penalties[..., None]
        return np.where(total > RANK_CUTOFF, 1 / np.maximum(total, RANK_CUTOFF), 0)


def gcv_choice(slopes: Array, ols: Array, x_gram: Array) -> Array:
    """The position of the penalty that minimises generalised cross-validation (GCV).

    The hat matrix has the trace p at every penalty, so GCV is a constant times the residual sum of
    squares. That exceeds OLS's by (beta - ols)'x'x (beta - ols), so GCV picks the estimate
    that is nearest to OLS.

    Args:
        slopes: Shape (..., penalties, p, outcomes).
        ols: Shape (..., p, outcomes).
        x_gram: x'x, of shape (..., p, p).

    Returns:
        Shape (..., outcomes).
    """
    gap = slopes - ols[..., None, :, :]
    excess_squares = (gap * _product(x_gram[..., None, :, :], gap)).sum(axis=-2)
    return excess_squares.argmin(axis=-2)


def influence(y: Array, x: Array, instrument: Array, curve: Array, slopes: Array) -> Array:
    """Each observation's m = (y - x'beta) h - (g - x'beta) (h - x), with shape (..., p, n).

    The first term is the usual score of IV. The second allows for h having been estimated, and
    vanishes if the curve is the line.

    Args:
        y: Shape (..., 1, n).
        x: Shape (..., p, n).
        instrument: h, shaped like x.
        curve: g, shaped like y.
        slopes: beta, of shape (..., 1, p).
    """
    line = _product(slopes, x)
    return (y - line) * instrument - (curve - line) * (instrument - x)


def hausman_score(
    y: Array, x: Array, instrument: Array, tested: Array | slice = slice(None)
) -> tuple[Array, Array]:
    """The score for section 4's test, which adds the first-stage residuals to OLS of y on x.

    Let v be those residuals, net of x, and e the residuals of the longer regression. The HC0 t
    statistic of v's coefficient is v'y / sqrt(sum of (v e)^2).

    Args:
        y: Shape (..., 1, n).
        x: Shape (..., p, n).
        instrument: Shape (..., instruments, n).
        tested: Which q of the regressors may be endogenous.

    Returns:
        v'y, of shape (..., q, 1); and each observation's v e, of shape (..., q, n).
    """
    first_stage_residuals = residuals(x[..., tested, :], instrument)
    control_function = residuals(first_stage_residuals, x)
    score = control_function @ y.mT
    return score, control_function * residuals(residuals(y, x), control_function)


def residuals(targets: Array, regressors: Array) -> Array:
    """The OLS residuals of `targets` (..., j, n) on `regressors` (..., k, n), with no intercept."""
    slopes = _solve(regressors @ regressors.mT, regressors @ targets.mT)
    return targets - _product(slopes.mT, regressors)


def _solve(matrix: Array, right: Array) -> Array:
    """matrix^-1 right. For a stack of 1 by 1 matrices, dividing is much quicker."""
    return right / matrix if matrix.shape[-1] == 1 else np.linalg.solve(matrix, right)


def _product(left: Array, right: Array) -> Array:
    """left @ right. For an inner dimension of 1, broadcasting is much quicker."""
    return left * right if left.shape[-1] == 1 else left @ right
