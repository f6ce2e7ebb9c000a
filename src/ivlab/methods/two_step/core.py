"""Escanciano and Li's (2018) two-step IV, from cross-products of the bases.

Leading axes are batches. Data have a row per variable and a column per observation, with any
controls already partialled out.
"""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.linalg import RANK_CUTOFF, Array


def _solve(matrix: Array, right: Array) -> Array:
    return right / matrix if matrix.shape[-1] == 1 else np.linalg.solve(matrix, right)


def _times(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right


def residuals(targets: Array, regressors: Array) -> Array:
    slopes = _solve(regressors @ regressors.mT, regressors @ targets.mT)
    return targets - _times(slopes.mT, regressors)


@dataclass(frozen=True)
class Canonical:
    """One basis, rotated so that projecting on another only shrinks each direction.

    `strength` holds the squared canonical correlations, so (10) and (11) are diagonal here and
    every penalty costs a division.
    """

    strength: Array
    rotation: Array

    @classmethod
    def of(cls, whitener: Array, cross: Array, other_whitener: Array) -> "Canonical":
        correlation = whitener.mT @ cross @ other_whitener
        strength, vectors = np.linalg.eigh(correlation @ correlation.mT)
        return cls(strength, whitener @ vectors)

    def gain(self, penalties: Array) -> Array:
        """1 / (strength + penalty), with the penalties on the last axis but one."""
        total = self.strength[..., None, :] + penalties[..., None]
        return np.where(total > RANK_CUTOFF, 1 / np.maximum(total, RANK_CUTOFF), 0)

    def coefficients(self, moments: Array, penalties: Array) -> Array:
        """Of the Tikhonov solution, (10) or (11): a penalty for each column of `moments`."""
        return self.rotation @ (self.gain(penalties).mT * (self.rotation.mT @ moments))

    def slopes(self, x_moments: Array, y_moments: Array, penalties: Array) -> Array:
        """(13), with axes (..., penalty, regressor, outcome)."""
        x, y = self.rotation.mT @ x_moments, self.rotation.mT @ y_moments
        instruments = self.gain(penalties)[..., None, :] * x.mT[..., None, :, :]
        flat = instruments.reshape(*x.shape[:-2], -1, x.shape[-2])
        shape = (*instruments.shape[:-1], -1)
        return _solve((flat @ x).reshape(shape), (flat @ y).reshape(shape))


def gcv_choice(slopes: Array, ols: Array, x_gram: Array) -> Array:
    """Per outcome, the index of the penalty that minimises GCV.

    The trace of the hat matrix does not depend on the penalty, so GCV is a constant times the
    residual sum of squares, and it picks the estimate nearest to OLS.
    """
    gap = slopes - ols[..., None, :, :]
    return (gap * _times(x_gram[..., None, :, :], gap)).sum(axis=-2).argmin(axis=-2)


def influence(y: Array, x: Array, instrument: Array, curve: Array, slopes: Array) -> Array:
    """The m of (12). `slopes` is a row."""
    line = _times(slopes, x)
    return (y - line) * instrument - (curve - line) * (instrument - x)


def hausman_score(
    y: Array, x: Array, instrument: Array, tested: Array | slice = slice(None)
) -> tuple[Array, Array]:
    """For section 4's regression test: the first-stage residuals' score, and each row's part."""
    control = residuals(residuals(x[..., tested, :], instrument), x)
    return control @ y.mT, control * residuals(residuals(y, x), control)
