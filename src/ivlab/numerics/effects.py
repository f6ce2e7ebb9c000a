"""Weighted least squares on fixed effects, without a dense matrix of dummies.

A *factor* gives each row the number of its *level*, from 0. Let D1 hold the dummies of the factor
with the most levels, D2 those of all the others, and W the weights. For a variable v, the effects
a1 and a2 solve the normal equations

    T a1 + C a2 = D1'W v,    where T = D1'W D1 is diagonal and C = D1'W D2,
    C'a1 + G a2 = D2'W v,    where G = D2'W D2.

Let m = T^-1 D1'W v be the means of v in the largest factor. Then a1 = m - T^-1 C a2, and

    S a2 = D2'W v - C'm,     where S = G - C'T^-1 C is the Schur complement.

S is singular, as each factor spans the constant, but every solution has the same fitted values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from ivlab.errors import SolverError
from ivlab.numerics.design_matrices import Design, Rows, dense
from ivlab.numerics.linalg import TINY, Array, pseudo_inverse

MAX_DIRECT = 1500  # the largest S that is inverted; beyond it, the solver iterates
MAX_DENSE = 10**7  # the most sums by level that are stored as a dense array
BLOCK_LEVELS = 5000  # levels made dense at a time
MAX_SPARSE_SHARE = 1 / 400  # if fewer products than this are nonzero, skipping zeros beats BLAS
CG_TOLERANCE = 1e-12  # of conjugate gradients' residual, relative to the variable's norm
MAX_CG_STEPS = 20_000


def memberships(factors: Sequence[Array], rows: int) -> sparse.csr_array:
    """The factors' dummies side by side, with shape (rows, levels of all the factors).

    Each row stores exactly one entry per factor, in the order of `factors`.
    """
    n_levels = [int(codes.max()) + 1 for codes in factors]
    offsets = np.cumsum([0, *n_levels])
    columns = np.reshape(factors, (len(factors), rows)).T.astype(np.int32) + offsets[:-1]
    row_starts = np.arange(rows + 1) * len(factors)
    ones = np.ones(columns.size)
    return sparse.csr_array((ones, columns.ravel(), row_starts), (rows, offsets[-1]))


def is_nested(codes: Array, groups: Array) -> bool:
    """Whether each level of a factor lies within one group."""
    group_of_level = np.empty(codes.max() + 1, groups.dtype)
    group_of_level[codes] = groups  # any one of the level's groups
    return bool((groups == group_of_level[codes]).all())


@dataclass(frozen=True)
class Effects:
    """The normal equations of some fixed effects, ready to be solved for any variable.

    Attributes:
        members: [D1 D2], with shape (n, levels).
        level_weights: The diagonal of T: the total weight in each level of the largest factor.
        links: C.
        others_gram: G.
        schur_inverse: A generalised inverse of S, or None if S is too large to invert.
    """

    members: sparse.csr_array
    level_weights: Array
    links: sparse.csr_array
    others_gram: sparse.csr_array
    schur_inverse: Array | None

    @classmethod
    def of(cls, factors: Sequence[Array], weights: Array) -> "Effects":
        """From any number of factors, even none, each with shape (n,) like `weights`."""
        factors = sorted(factors, key=lambda codes: -codes.max())
        members = memberships(factors, len(weights))
        level_weights = np.bincount(factors[0], weights) if factors else np.empty(0)
        n_largest = len(level_weights)
        if len(factors) < 2:
            no_links = sparse.csr_array((n_largest, 0))
            return cls(members, level_weights, no_links, no_links[:0], np.empty((0, 0)))

        weighted_others = sparse.diags_array(weights) @ members[:, n_largest:]
        cross = sparse.csr_array(members.T @ weighted_others)
        links = cross[:n_largest]
        others_gram = cross[n_largest:]

        schur_inverse = None
        if others_gram.shape[0] <= MAX_DIRECT:
            schur_inverse = _schur_inverse(level_weights, links, others_gram)
        return cls(members, level_weights, links, others_gram, schur_inverse)

    @property
    def n_levels(self) -> int:
        """In all the factors together."""
        return self.members.shape[1]

    @cached_property
    def factors(self) -> list[Array]:
        """Each factor's levels from 0, of shape (n,), with the largest factor first."""
        return [columns - columns.min() for columns in self._levels.T]

    def sums(self, design: Design) -> Design:
        """`members.T @ design`: the sums by level, which stay sparse only if they are many."""
        shape = (self.n_levels, design.shape[1])
        if not sparse.issparse(design) or prod(shape) > MAX_DENSE:
            return self.members.T @ design

        design = sparse.csr_array(design)
        flat_sums = np.zeros(prod(shape))
        for levels in self._levels.T:
            positions = np.repeat(levels * shape[1], np.diff(design.indptr))
            positions += design.indices
            np.add.at(flat_sums, positions, design.data)
        return flat_sums.reshape(shape)

    def at(self, rows: Rows, values: Array) -> Array:
        """`members[rows] @ values`, without the cost of slicing a sparse matrix."""
        levels = self._levels[rows]
        total = np.zeros((len(levels), *values.shape[1:]))
        if values.size:
            for factor_levels in levels.T:
                total += values.take(factor_levels, axis=0)
        return total

    def fit(self, sums: Design, sums_of_squares: Callable[[], Array]) -> "EffectsFit":
        """Regress k variables V on the effects.

        Args:
            sums: [D1 D2]'W V, with shape (levels, k).
            sums_of_squares: Gives the diagonal of V'W V. Only the iterative solver calls it.
        """
        n_largest = len(self.level_weights)
        largest_sums = sums[:n_largest]
        if sparse.issparse(largest_sums):
            means = self._inverse_level_weights @ largest_sums
        else:
            means = largest_sums / self.level_weights[:, None]

        right_side = dense(sums[n_largest:] - self.links.T @ means)
        if self.schur_inverse is None:
            other_effects = self._conjugate_gradients(right_side, sums_of_squares())
        else:
            other_effects = self.schur_inverse @ right_side
        return EffectsFit(self, largest_sums, means, right_side, other_effects)

    @cached_property
    def _inverse_level_weights(self) -> sparse.csr_array:
        return sparse.diags_array(1 / self.level_weights, format="csr")

    @property
    def _levels(self) -> Array:
        """Shape (n, factors): the columns of `members` in which each row has its ones."""
        return self.members.indices.reshape(self.members.shape[0], -1)

    def _conjugate_gradients(self, right_side: Array, sums_of_squares: Array) -> Array:
        """Solve S a2 = right_side for all columns at once, preconditioned by G's diagonal.

        The tolerance is relative to the variable, not to the right side. For a variable that is net
        already, the right side is rounding noise, which this singular system cannot fit.
        """
        preconditioner = 1 / self.others_gram.diagonal()[:, None]
        tolerance = CG_TOLERANCE**2 * sums_of_squares
        solution = np.zeros_like(right_side)
        residual = right_side
        direction = preconditioner * residual
        squared_norm = (residual * direction).sum(axis=0)

        for _ in range(MAX_CG_STEPS):
            unsolved = squared_norm > tolerance
            if not unsolved.any():
                return solution

            through_largest = self.links.T @ (self.links @ direction / self.level_weights[:, None])
            image = self.others_gram @ direction - through_largest  # S @ direction
            curvature = np.maximum((direction * image).sum(axis=0), TINY)
            step = np.where(unsolved, squared_norm, 0) / curvature
            solution = solution + step * direction
            residual = residual - step * image

            previous_norm = np.maximum(squared_norm, TINY)
            squared_norm = (preconditioner * residual**2).sum(axis=0)
            momentum = np.where(unsolved, squared_norm, 0) / previous_norm
            direction = preconditioner * residual + momentum * direction
        raise SolverError("absorb: the effects did not converge. Few rows link their levels.")


def _schur_inverse(
    level_weights: Array, links: sparse.csr_array, others_gram: sparse.csr_array
) -> Array:
    """A generalised inverse of S, whose rank is judged once G is scaled to a unit diagonal."""
    schur = (others_gram - links.T @ sparse.diags_array(1 / level_weights) @ links).toarray()
    inverse_norms = others_gram.diagonal() ** -0.5
    scale = np.outer(inverse_norms, inverse_norms)

    # If one factor nests in another, all of S is rounding error. An extra eigenvalue of 1 keeps
    # the pseudo-inverse, whose cut-off is relative, from inverting that.
    bordered = np.pad(schur * scale, (0, 1))
    bordered[-1, -1] = 1
    return pseudo_inverse(bordered)[:-1, :-1] * scale


@dataclass(frozen=True)
class EffectsFit:
    """A regression of k variables V on the effects. Each array has a column per variable.

    a1 is dense even if V is sparse, so it is formed only on request.

    Attributes:
        effects: The normal equations that were solved.
        largest_sums: D1'W V, which may be sparse.
        means: m, which may be sparse.
        right_side: D2'W V - C'm.
        other_effects: a2.
    """

    effects: Effects
    largest_sums: Design
    means: Design
    right_side: Array
    other_effects: Array

    def times(self, coefficients: Array | None) -> Array:
        """a1 above a2, for the variables V @ coefficients, or with None for V itself."""
        means = self.means
        other_effects = self.other_effects
        if coefficients is not None:
            means = means @ coefficients
            other_effects = other_effects @ coefficients
        if not len(other_effects):
            return dense(means)

        correction = self.effects.links @ other_effects / self.effects.level_weights[:, None]
        return np.concatenate([dense(means) - correction, other_effects])

    def cross(self, other: "EffectsFit") -> Array:
        """The weighted inner products of the fitted values of V and of the other's variables U.

        They are (D1'W V)'m_U + (D2'W V - C'm_V)'a2_U, with a row for each column of V.
        """
        product = self.right_side.T @ other.other_effects
        sums = self.largest_sums
        means = other.means
        # The size of a sparse array is the number of entries that it stores.
        if sums.size * means.size < MAX_SPARSE_SHARE * prod(sums.shape) * prod(means.shape):
            return product + dense(sums.T @ means)

        for start in range(0, sums.shape[0], BLOCK_LEVELS):
            levels = slice(start, start + BLOCK_LEVELS)
            product += dense(sums[levels]).T @ dense(means[levels])
        return product
