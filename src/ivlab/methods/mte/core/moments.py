"""IV-like moments, and the point estimators that go with them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ivlab.errors import InputError
from ivlab.methods.mte.core.responses import Response
from ivlab.numerics.linalg import Array, least_squares, pseudo_inverse, whitener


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

    def tied(self, tie: Array | None) -> "Moments":
        return replace(self, matrix=tied(self.matrix, tie))


def tied(rows: Array, tie: Array | None) -> Array:
    """In the coordinates that stay free when the coefficients are `tie` times them."""
    return rows if tie is None else rows @ tie


def untied(point: Array, tie: Array | None) -> Array:
    return point if tie is None else tie @ point


def iv_weights(tally: Tally, regressors: Array, instruments: Array) -> Array:
    """s(d, z) for each 2SLS coefficient (S1). All arrays have axes (d, cell, column)."""
    seen = tally.observed(instruments)
    weighted = seen.T * tally.share
    cross = weighted @ tally.observed(regressors)
    first_stage = pseudo_inverse(weighted @ seen) @ cross
    return instruments @ (first_stage @ pseudo_inverse(cross.T @ first_stage))


def iv_influence(
    tally: Tally, regressors: Array, instruments: Array, sums: Array
) -> list[tuple[Array, Array, Array]]:
    """How a cell's share moves 2SLS coefficients through s(d, z): the sum of outer(a, b @ c).

    `sums` has E[instruments times outcome], with a column for each of several outcomes. The first
    c is minus their coefficients.
    """
    x, z = tally.observed(regressors), tally.observed(instruments)
    inverse, cross = pseudo_inverse((z.T * tally.share) @ z), (z.T * tally.share) @ x
    first_stage = inverse @ cross
    bread, fitted = pseudo_inverse(cross.T @ first_stage), z @ first_stage
    coefficients = bread @ first_stage.T @ sums
    unmatched = inverse @ (sums - cross @ coefficients)
    terms = [(fitted @ bread, x, -coefficients), ((x - fitted) @ bread, z, unmatched)]
    return terms[: 1 + (z.shape[1] > x.shape[1])]


def selected_integrals(arms: Sequence[Response], propensity: Array) -> list[Array]:
    """m0's curves integrated over u > p, and m1's over u <= p."""
    return [arms[0].integral(1.0) - arms[0].integral(propensity), arms[1].integral(propensity)]


def selected_means(arms: Sequence[Response], propensity: Array) -> list[Array]:
    parts = zip(selected_integrals(arms, propensity), (1 - propensity, propensity), strict=True)
    return [area / np.maximum(chance, 1e-12)[:, None] for area, chance in parts]


def normalised(tally: Tally, weights: Array) -> tuple[Array, Array]:
    size = np.sqrt(tally.share @ tally.observed(weights) ** 2)
    return weights / np.where(size > 0, size, 1), size


def ivlike_moments(
    tally: Tally, arms: Sequence[Response], propensity: Array, weights: Array
) -> Moments:
    """E[s(D, Z) Y] and the map that the model implies for it (S4)."""
    weights, size = normalised(tally, weights)
    parts = zip(arms, weights, selected_integrals(arms, propensity), strict=True)
    matrix = np.hstack([arm.functionals(s * tally.share[:, None], area) for arm, s, area in parts])
    return Moments(matrix, tally.share * tally.mean @ tally.observed(weights), size)


def regression_design(tally: Tally, arms: Sequence[Response], propensity: Array) -> Array:
    """E[Y | D, Z] in each cell, as a linear function of the coefficients."""
    cells, means = np.arange(len(propensity)), selected_means(arms, propensity)
    return np.hstack(
        [arm.rows(cells, means[d] * (tally.treated == d)[:, None]) for d, arm in enumerate(arms)]
    )


def regression_moments(tally: Tally, design: Array) -> Moments:
    """The regression of Y on the design, reduced to its normal equations."""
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


def implied_moments(
    arms: Sequence[Response], propensity: Array, weights: Array, coefficients: Array
) -> Array:
    """Each cell's E[s(D, Z) Y | Z], according to the responses."""
    areas, parts = selected_integrals(arms, propensity), np.split(coefficients, [arms[0].size])
    means = [(arm.loadings(parts[d]) * areas[d]).sum(axis=1) for d, arm in enumerate(arms)]
    return (weights * np.array(means)[:, :, None]).sum(axis=0)


def gmm_root(
    tally: Tally, arms: Sequence[Response], propensity: Array, weights: Array, first: Array
) -> Array:
    """R, where R'R is the inverse of the residuals' uncentred second moment at `first`."""
    seen = tally.observed(weights)
    residuals = seen * tally.mean[:, None] - implied_moments(arms, propensity, weights, first)
    second = (residuals.T * tally.share) @ residuals
    second += (seen.T * tally.share * tally.variance) @ seen
    root, gram = whitener(second), (seen.T * tally.share) @ seen
    if root.any(axis=0).sum() < whitener(gram).any(axis=0).sum():
        # Some moment holds without error, as when the untreated all have y = 0. It counts most.
        root = whitener(second + 1e-8 * (second.trace() / gram.trace() or 1) * gram)
    return root.T
