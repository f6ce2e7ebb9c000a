"""The influence function of the moments and the target: how they move with each cell's mass.

There are C cells of data, K moments and J coefficients theta. The moments are beta = E[s Y], for
weights s(D, Z), and the model says that beta = Gamma theta. The target is c'theta. Each response is
made of B curves in u, which the covariates multiply.

Inference works on the *rows*, the matrix with shape (K + 1, 1 + J)

    [beta  -Gamma]
    [   0      c']

so that rows @ (1, theta) lists the residuals of the moments, and then the target. All its entries
are estimated. More mass in a cell changes them directly, as they are averages over the cells;
through the fitted propensity; and through the weights s of any regression coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ivlab.methods.mte.core.moments import CellStatistics, moment_matrix, truncated_svd
from ivlab.methods.mte.core.responses import ResponseBasis
from ivlab.numerics.linalg import Array, pseudo_inverse


def regression_weights(stats: CellStatistics, design: Array) -> Array:
    """Orthonormal s, (2, C, K), that span the design. They are zero under the other treatment."""
    sqrt_share = np.sqrt(stats.share)[:, None]
    left = truncated_svd(sqrt_share * design).left
    is_own_treatment = stats.treated == np.arange(2)[:, None]
    return is_own_treatment[:, :, None] * left / sqrt_share


def moment_rows(
    stats: CellStatistics,
    bases: Sequence[ResponseBasis],
    integrals: Sequence[Array],
    weights: Array,
) -> Array:
    """[beta, -Gamma], with shape (K, 1 + J). The arguments are those of `moment_matrix`."""
    matrix = moment_matrix(stats, bases, integrals, weights)
    return np.column_stack([stats.outcome_moments(weights), -matrix])


class OuterProducts(NamedTuple):
    """For each cell i the matrix outer(left[i], right[i] @ transform), stored as its factors."""

    left: Array
    right: Array
    transform: Array

    def at(self, cells: Array) -> Array:
        return self.left[cells, :, None] * (self.right[cells] @ self.transform)[:, None]


def iv_influence(
    stats: CellStatistics, regressors: Array, instruments: Array, outcome_sums: Array
) -> tuple[Array, list[OuterProducts]]:
    """2SLS coefficients for several outcomes v, and how a cell's share moves them through s.

    With the first stage Pi, its fit f = Pi'z and A = (E[x z'] Pi)^-1, the coefficients are
    b = A Pi' E[z v']. Holding E[z v'] fixed, their derivative in the share of a cell with
    regressors x and instruments z is

        -A f x'b + A (x - f) z' E[z z']^-1 (E[z v'] - E[z x'] b).

    The second term is zero unless there are more instruments than regressors.

    Args:
        stats: The cells.
        regressors: Shape (2, C, regressors).
        instruments: Shape (2, C, instruments).
        outcome_sums: E[z v'], with shape (instruments, outcomes).

    Returns:
        b, with shape (regressors, outcomes), and the terms of its derivative.
    """
    x = stats.observed(regressors)
    z = stats.observed(instruments)
    inverse_gram = pseudo_inverse(stats.cross_moment(z, z))
    cross = stats.cross_moment(z, x)
    first_stage = inverse_gram @ cross
    fitted = z @ first_stage
    bread = pseudo_inverse(cross.T @ first_stage)
    coefficients = bread @ first_stage.T @ outcome_sums

    terms = [OuterProducts(fitted @ bread, x, -coefficients)]
    if z.shape[1] > x.shape[1]:
        unmatched = inverse_gram @ (outcome_sums - cross @ coefficients)
        terms.append(OuterProducts((x - fitted) @ bread, z, unmatched))
    return coefficients, terms


@dataclass(frozen=True)
class Influence:
    """The derivative of the rows in each cell's mass, in parts, since the whole can be very large.

    Attributes:
        stats: The cells.
        bases: Of m0 and m1.
        rows: Shape (K + 1, 1 + J).
        weights: s, with shape (2, C, K).
        observed_weights: s under each cell's own treatment, with shape (C, K).
        moment_integrals: For each d, the curves as the moments integrate them, with shape (C, B).
        target_integrals: For each d, the curves integrated against the target's weight, (C, B).
        denominator_parts: Shape (C,). The target is a ratio. These are the cells' values of its
            denominator, scaled to a mean of 1.
        propensity_influence: Shape (C, terms). A cell's effect on the propensity's coefficients.
        propensity_jacobian: Shape (terms, rows.size). Their effect on the rows.
        through_weights: A cell's effect on [beta, -Gamma] through s.
        centre: Shape (K, 1 + J). What [beta, -Gamma] loses as all other shares shrink to make room.
    """

    stats: CellStatistics
    bases: Sequence[ResponseBasis]
    rows: Array
    weights: Array
    observed_weights: Array
    moment_integrals: Sequence[Array]
    target_integrals: Sequence[Array]
    denominator_parts: Array
    propensity_influence: Array
    propensity_jacobian: Array
    through_weights: Sequence[OuterProducts]
    centre: Array

    def at(self, cells: Array) -> Array:
        """The derivative for each of these cells, flattened: shape (len(cells), rows.size)."""
        through_propensity = self.propensity_influence[cells] @ self.propensity_jacobian
        derivative = through_propensity.reshape(len(cells), *self.rows.shape)
        of_moments = derivative[:, :-1]  # this and the next are views
        of_target = derivative[:, -1]

        # An average moves by the cell's own value, less the average.
        of_moments -= self.centre
        of_moments[:, :, 0] += self.observed_weights[cells] * self.stats.mean[cells, None]
        of_target -= self.denominator_parts[cells, None] * self.rows[-1]

        # Each treatment has a block of columns, to which the cell adds its own part of Gamma and c.
        start = 1
        for d, basis in enumerate(self.bases):
            columns = slice(start, start + basis.size)
            implied = basis.cell_rows(cells, self.moment_integrals[d][cells])
            of_moments[:, :, columns] -= self.weights[d, cells, :, None] * implied[:, None]
            of_target[:, columns] += basis.cell_rows(cells, self.target_integrals[d][cells])
            start += basis.size

        for term in self.through_weights:
            of_moments += term.at(cells)
        return derivative.reshape(len(cells), -1)
