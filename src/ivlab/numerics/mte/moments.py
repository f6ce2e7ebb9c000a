"""IV-like moments, and the point estimators that go with them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ivlab.errors import InputError
from ivlab.numerics.linalg import Array, least_squares, pseudo_inverse, whitener
from ivlab.numerics.mte.responses import Response


@dataclass(frozen=True)
class Tally:
    """Each cell's treatment and share of the data, and its outcome's mean and variance."""

    treated: Array
    share: Array
    mean: Array
    variance: Array

    def observed(self, potential: Array) -> Array:
        """From values under d = 0 and d = 1, the one that each cell shows."""
        return potential[self.treated, np.arange(len(self.treated))]


@dataclass(frozen=True)
class Moments:
    """matrix @ coefficients = values. A loss sees each residual times its `importance`.

    `floor` is what the quadratic loss adds to the sum of their squares.
    """

    matrix: Array
    values: Array
    importance: Array
    floor: float = 0.0


def iv_weights(tally: Tally, regressors: Array, instruments: Array) -> Array:
    """s(d, z) for each 2SLS coefficient (S1). All arrays have axes (d, cell, column)."""
    seen = tally.observed(instruments)
    weighted = seen.T * tally.share
    cross = weighted @ tally.observed(regressors)
    first_stage = pseudo_inverse(weighted @ seen) @ cross
    return instruments @ (first_stage @ pseudo_inverse(cross.T @ first_stage))


def selected_integrals(arms: Sequence[Response], propensity: Array) -> list[Array]:
    """m0's curves integrated over u > p, and m1's over u <= p."""
    return [arms[0].integral(1.0) - arms[0].integral(propensity), arms[1].integral(propensity)]


def _normalised(tally: Tally, weights: Array) -> tuple[Array, Array]:
    size = np.sqrt(tally.share @ tally.observed(weights) ** 2)
    return weights / np.where(size > 0, size, 1), size


def ivlike_moments(
    tally: Tally, arms: Sequence[Response], propensity: Array, weights: Array
) -> Moments:
    """E[s(D, Z) Y] and the map that the model implies for it (S4)."""
    weights, size = _normalised(tally, weights)
    parts = zip(arms, weights, selected_integrals(arms, propensity), strict=True)
    matrix = np.hstack([arm.functionals(s * tally.share[:, None], area) for arm, s, area in parts])
    return Moments(matrix, tally.share * tally.mean @ tally.observed(weights), size)


def _cell_integrals(arms: Sequence[Response], propensity: Array) -> list[Array]:
    cells, areas = np.arange(len(propensity)), selected_integrals(arms, propensity)
    return [arm.rows(cells, area) for arm, area in zip(arms, areas, strict=True)]


def regression_moments(tally: Tally, arms: Sequence[Response], propensity: Array) -> Moments:
    """The regression of Y on E[Y | D, Z] as the model has it, reduced to its normal equations."""
    parts = zip(_cell_integrals(arms, propensity), (1 - propensity, propensity), strict=True)
    design = np.hstack(
        [
            rows * ((tally.treated == d) / np.maximum(chance, 1e-12))[:, None]
            for d, (rows, chance) in enumerate(parts)
        ]
    )
    root = np.sqrt(tally.share)
    left, singular, right = np.linalg.svd(root[:, None] * design, full_matrices=False)
    kept = singular > 1e-9 * singular[0]
    values = left[:, kept].T @ (root * tally.mean)
    floor = max(tally.share @ (tally.variance + tally.mean**2) - values @ values, 0)
    return Moments(singular[kept, None] * right[kept], values, np.ones(kept.sum()), floor)


def point_estimate(moments: Moments, target: Array) -> Array:
    """The coefficients that fit the moments best, provided that these pin the target down."""
    left, singular, right = np.linalg.svd(moments.matrix, full_matrices=False)
    kept, scale = singular > 1e-9 * singular[0], moments.importance
    if np.linalg.norm(target - right[kept] @ target @ right[kept]) > 1e-7 * np.linalg.norm(target):
        raise InputError(
            "The moments do not pin the target down, so it has no point estimate. "
            "Ask for bounds, or give m0 and m1 fewer terms."
        )
    rotated = least_squares(scale[:, None] * left[:, kept], scale * moments.values)
    return right[kept].T @ (rotated / singular[kept])


def two_step_gmm(
    tally: Tally, arms: Sequence[Response], propensity: Array, weights: Array, target: Array
) -> Array:
    """Identity weights, then the inverse of the residuals' uncentred second moment."""
    moments = ivlike_moments(tally, arms, propensity, weights)
    first = np.split(point_estimate(moments, target), [arms[0].size])
    weights, _ = _normalised(tally, weights)
    parts = zip(weights, _cell_integrals(arms, propensity), first, strict=True)
    seen = tally.observed(weights)
    residuals = seen * tally.mean[:, None] - sum(s * (rows @ t)[:, None] for s, rows, t in parts)
    second = (residuals.T * tally.share) @ residuals
    second += (seen.T * tally.share * tally.variance) @ seen
    root = whitener(second).T
    return point_estimate(
        Moments(root @ moments.matrix, root @ moments.values, np.ones(len(root))), target
    )
