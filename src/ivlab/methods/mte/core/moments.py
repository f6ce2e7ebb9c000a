"""The moments Gamma theta = beta that the data impose on the coefficients, and point estimators.

Moments come from IV-like estimands E[s(D, Z) Y], or from the regression of Y on what the responses
imply for E[Y | D, Z]. `weights` holds s(d, z), with shape (2, C, K): each cell has a value under
both treatments, and not only under its own. E[.] is an average over the cells, by their shares.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ivlab.errors import InputError
from ivlab.methods.mte.core.responses import ResponseBasis, split_coefficients, to_free
from ivlab.numerics.linalg import Array, least_squares, pseudo_inverse, whitener

RANK_TOLERANCE = 1e-9  # a singular value below this share of the largest is rounding error
IDENTIFICATION_TOLERANCE = 1e-7  # the share of a target that may lie outside the moments' span
MIN_PROBABILITY = 1e-12  # keeps a mean over an empty range of u at 0, rather than 0 / 0
EXACT_MOMENT_VARIANCE = 1e-8  # given to a moment without error, relative to a typical one


@dataclass(frozen=True)
class CellStatistics:
    """All that the bounds need from the outcome and the weights. Each array has shape (C,).

    Attributes:
        treated: The cell's treatment, 0 or 1.
        share: Its share of the total weight.
        mean: The mean of its outcomes.
        variance: Their variance, without a correction for degrees of freedom.
    """

    treated: Array
    share: Array
    mean: Array
    variance: Array

    def observed(self, potential: Array) -> Array:
        """From values under both treatments, with shape (2, C, ...), those under a cell's own."""
        return potential[self.treated, np.arange(len(self.treated))]

    def cross_moment(self, left: Array, right: Array) -> Array:
        """E[left right'], for two arrays with a row per cell."""
        return (left.T * self.share) @ right

    def outcome_moments(self, weights: Array) -> Array:
        """beta = E[s(D, Z) Y], with shape (K,)."""
        return self.share * self.mean @ self.observed(weights)


@dataclass(frozen=True)
class Moments:
    """The equations matrix @ coefficients = values.

    Attributes:
        matrix: Gamma, with shape (K, J).
        values: beta, with shape (K,).
        loss_weights: Shape (K,). A loss sees each equation's residual times this.
        unexplained: What the quadratic loss adds to the sum of squares. For a regression it is the
            mean squared residual that no coefficients can remove.
    """

    matrix: Array
    values: Array
    loss_weights: Array
    unexplained: float = 0.0

    def to_free(self, free_basis: Array | None) -> "Moments":
        return replace(self, matrix=to_free(self.matrix, free_basis))


class TruncatedSvd(NamedTuple):
    """A matrix as left @ diag(singular) @ right, with as many singular values as its rank."""

    left: Array
    singular: Array
    right: Array


def truncated_svd(matrix: Array) -> TruncatedSvd:
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > RANK_TOLERANCE * singular[0]
    return TruncatedSvd(left[:, kept], singular[kept], right[kept])


def iv_weights(stats: CellStatistics, regressors: Array, instruments: Array) -> Array:
    """The s(d, z) whose estimands are the 2SLS coefficients (the supplement, Section S1).

    With regressors x, instruments z and the first stage Pi = E[z z']^-1 E[z x'],

        s' = z' Pi (E[x z'] Pi)^-1.

    Both arguments have shape (2, C, columns), and the result has the shape of `regressors`.
    """
    z = stats.observed(instruments)
    cross = stats.cross_moment(z, stats.observed(regressors))
    first_stage = pseudo_inverse(stats.cross_moment(z, z)) @ cross
    return instruments @ (first_stage @ pseudo_inverse(cross.T @ first_stage))


def selected_integrals(bases: Sequence[ResponseBasis], propensity: Array) -> list[Array]:
    """The curves of m0 integrated over u > p, and those of m1 over u <= p. Each is (C, B)."""
    untreated = bases[0].integral(1.0) - bases[0].integral(propensity)
    treated = bases[1].integral(propensity)
    return [untreated, treated]


def selected_means(bases: Sequence[ResponseBasis], propensity: Array) -> list[Array]:
    """The curves of m0 averaged over u > p, and those of m1 over u <= p. Each is (C, B)."""
    untreated, treated = selected_integrals(bases, propensity)
    return [
        untreated / np.maximum(1 - propensity, MIN_PROBABILITY)[:, None],
        treated / np.maximum(propensity, MIN_PROBABILITY)[:, None],
    ]


def normalised(stats: CellStatistics, weights: Array) -> tuple[Array, Array]:
    """Each s divided by its norm sqrt(E[s^2]), and those norms."""
    norms = np.sqrt(stats.share @ stats.observed(weights) ** 2)
    return weights / np.where(norms > 0, norms, 1), norms


def moment_matrix(
    stats: CellStatistics,
    bases: Sequence[ResponseBasis],
    integrals: Sequence[Array],
    weights: Array,
) -> Array:
    """Gamma, with shape (K, J): for each d, E[s(d, Z) times the `integrals` of m_d's basis]."""
    blocks = [
        basis.summed_rows(weights[d] * stats.share[:, None], integrals[d])
        for d, basis in enumerate(bases)
    ]
    return np.hstack(blocks)


def ivlike_moments(
    stats: CellStatistics, bases: Sequence[ResponseBasis], propensity: Array, weights: Array
) -> Moments:
    """The moments of IV-like estimands (the supplement, Section S4).

        E[s(D, Z) Y] = E[s(0, Z) integral of m0 over u > p + s(1, Z) integral of m1 over u <= p].

    Each s is normalised, so that the solver sees rows of one scale. The loss weights undo that.
    """
    weights, norms = normalised(stats, weights)
    matrix = moment_matrix(stats, bases, selected_integrals(bases, propensity), weights)
    return Moments(matrix, stats.outcome_moments(weights), norms)


def regression_design(
    stats: CellStatistics, bases: Sequence[ResponseBasis], propensity: Array
) -> Array:
    """R, with shape (C, J), such that E[Y | D, Z] = R theta.

    That is the mean of m1 over u <= p in a treated cell, and of m0 over u > p in an untreated one.
    """
    cells = np.arange(len(propensity))
    means = selected_means(bases, propensity)
    blocks = [
        basis.cell_rows(cells, means[d] * (stats.treated == d)[:, None])
        for d, basis in enumerate(bases)
    ]
    return np.hstack(blocks)


def regression_moments(stats: CellStatistics, design: Array) -> Moments:
    """The regression of Y on the design R, reduced to as many equations as R has rank.

    With sqrt(share) R = U S V', the equations are S V' theta = U' sqrt(share) mean. Then

        E[(Y - R theta)^2] = |matrix @ theta - values|^2 + unexplained.
    """
    sqrt_share = np.sqrt(stats.share)
    left, singular, right = truncated_svd(sqrt_share[:, None] * design)
    values = left.T @ (sqrt_share * stats.mean)

    mean_square = stats.share @ (stats.variance + stats.mean**2)
    unexplained = max(mean_square - values @ values, 0)
    return Moments(singular[:, None] * right, values, np.ones(len(singular)), unexplained)


def point_estimate(moments: Moments, target: Array) -> Array:
    """The shortest theta that minimises |loss_weights (Gamma theta - beta)|^2.

    Raises:
        InputError: If the minimisers differ in target @ theta.
    """
    left, singular, right = truncated_svd(moments.matrix)
    unidentified = target - right @ target @ right
    if np.linalg.norm(unidentified) > IDENTIFICATION_TOLERANCE * np.linalg.norm(target):
        raise InputError(
            "The moments do not pin the target down, so it has no point estimate. "
            "Ask for bounds, or give m0 and m1 fewer terms."
        )

    scale = moments.loss_weights
    rotated = least_squares(scale[:, None] * left, scale * moments.values)
    return right.T @ (rotated / singular)


def implied_moments(
    bases: Sequence[ResponseBasis], propensity: Array, weights: Array, coefficients: Array
) -> Array:
    """Each cell's E[s(D, Z) Y | Z] according to the responses, with shape (C, K)."""
    integrals = selected_integrals(bases, propensity)
    parts = split_coefficients(coefficients, bases)
    areas = [(basis.loadings(parts[d]) * integrals[d]).sum(axis=1) for d, basis in enumerate(bases)]
    return (weights * np.array(areas)[:, :, None]).sum(axis=0)


def gmm_whitener(
    stats: CellStatistics,
    bases: Sequence[ResponseBasis],
    propensity: Array,
    weights: Array,
    first_step: Array,
) -> Array:
    """W, with shape (K, K), such that W'W is the weighting matrix of two-step GMM.

    That is the pseudo-inverse of E[g g'], where g = s(D, Z) Y - E[s(D, Z) Y | Z] at the
    coefficients `first_step`.
    """
    s = stats.observed(weights)
    residuals = s * stats.mean[:, None] - implied_moments(bases, propensity, weights, first_step)
    between_cells = stats.cross_moment(residuals, residuals)
    within_cells = (s.T * stats.share * stats.variance) @ s
    second_moment = between_cells + within_cells

    gram = stats.cross_moment(s, s)
    whitening = whitener(second_moment)
    rank = whitening.any(axis=0).sum()
    n_independent_moments = whitener(gram).any(axis=0).sum()
    if rank < n_independent_moments:
        # Some moment holds without error, as when the untreated all have y = 0. It counts most.
        typical_variance = second_moment.trace() / gram.trace() or 1
        whitening = whitener(second_moment + EXACT_MOMENT_VARIANCE * typical_variance * gram)
    return whitening.T
