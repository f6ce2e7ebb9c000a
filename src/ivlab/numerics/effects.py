"""Least squares on fixed effects, from each row's levels alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from ivlab.errors import SolverError
from ivlab.numerics.linalg import Array, pseudo_inverse

MAX_DIRECT = 1500  # levels beyond the largest factor's; with more, the solver iterates
MAX_DENSE, BLOCK_LEVELS = 10**7, 5000
SPARSE_GAIN = 1 / 400  # below this share of the products, skipping zeros beats BLAS
TOLERANCE, MAX_STEPS = 1e-12, 20_000


def dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def memberships(factors: Sequence[Array], rows: int) -> sparse.csr_array:
    """A row per row and a column per level, stored as the level numbers that it was given."""
    starts = np.cumsum([0, *(int(codes.max()) + 1 for codes in factors)])
    columns = np.reshape(factors, (len(factors), rows)).T.astype(np.int32) + starts[:-1]
    pointers = np.arange(rows + 1) * len(factors)
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), pointers), (rows, starts[-1]))


@dataclass(frozen=True)
class Effects:
    """The largest factor is swept out exactly. The others solve its Schur complement."""

    members: sparse.csr_array
    totals: Array
    links: sparse.csr_array
    rest: sparse.csr_array
    inverse: Array | None

    @classmethod
    def of(cls, factors: Sequence[Array], weights: Array) -> "Effects":
        factors = sorted(factors, key=lambda codes: -codes.max())
        members = memberships(factors, len(weights))
        totals = np.bincount(factors[0], weights) if factors else np.empty(0)
        if len(factors) < 2:
            none = sparse.csr_array((len(totals), 0))
            return cls(members, totals, none, none[:0], np.empty((0, 0)))
        others = sparse.diags_array(weights) @ members[:, len(totals) :]
        cross = sparse.csr_array(members.T @ others)
        links, rest, inverse = cross[: len(totals)], cross[len(totals) :], None
        if rest.shape[0] <= MAX_DIRECT:
            complement = (rest - links.T @ sparse.diags_array(1 / totals) @ links).toarray()
            scale = np.outer(*[rest.diagonal() ** -0.5] * 2)
            # The border keeps the cut-off absolute, should one factor nest in another.
            bordered = np.pad(complement * scale, (0, 1))
            bordered[-1, -1] = 1
            inverse = pseudo_inverse(bordered)[:-1, :-1] * scale
        return cls(members, totals, links, rest, inverse)

    @cached_property
    def _shares(self) -> sparse.csr_array:
        return sparse.diags_array(1 / self.totals, format="csr")

    def sums(self, design: Any) -> Any:
        """By level. They stay sparse only if they would be large."""
        shape = self.members.shape[1], design.shape[1]
        if not sparse.issparse(design) or prod(shape) > MAX_DENSE:
            return self.members.T @ design
        design, found = sparse.csr_array(design), np.zeros(prod(shape))
        for levels in self._levels.T:
            places = np.repeat(levels * shape[1], np.diff(design.indptr))
            np.add.at(found, np.add(places, design.indices, out=places), design.data)
        return found.reshape(shape)

    @property
    def _levels(self) -> Array:
        """A column per factor."""
        return self.members.indices.reshape(self.members.shape[0], -1)

    def at(self, rows: Array | slice, values: Array) -> Array:
        """`members[rows] @ values`, without the cost of slicing a sparse matrix."""
        levels = self._levels[rows]
        found = np.zeros((len(levels), *values.shape[1:]))
        for column in levels.T if values.size else ():
            found += values.take(column, axis=0)
        return found

    def fit(self, sums: Any, sizes: Callable[[], Array]) -> "Fitted":
        """The effects that have these weighted sums by level, a column for each variable.

        `sizes` gives the variables' weighted sums of squares, should the solver iterate.
        """
        first, others = sums[: len(self.totals)], sums[len(self.totals) :]
        means = self._shares @ first if sparse.issparse(first) else first / self.totals[:, None]
        target = dense(others - self.links.T @ means)
        found = self._iterate(target, sizes()) if self.inverse is None else self.inverse @ target
        return Fitted(self, first, means, target, found)

    def _iterate(self, target: Array, sizes: Array) -> Array:
        """Conjugate gradients, for all columns at once.

        The tolerance is relative to the variable, not the target. For a variable that is net
        already, the target is rounding noise, which this singular system cannot fit.
        """
        scale, found = 1 / self.rest.diagonal()[:, None], np.zeros_like(target)
        enough = TOLERANCE**2 * sizes
        direction = scale * target
        size = (target * direction).sum(axis=0)
        for _ in range(MAX_STEPS):
            if not (active := size > enough).any():
                return found
            swept = self.links.T @ (self.links @ direction / self.totals[:, None])
            image = self.rest @ direction - swept
            step = active * size / np.maximum((direction * image).sum(axis=0), 1e-300)
            found, target = found + step * direction, target - step * image
            size, last = (scale * target**2).sum(axis=0), size
            direction = scale * target + active * size / np.maximum(last, 1e-300) * direction
        raise SolverError("absorb: the effects did not converge. Few rows link their levels.")


@dataclass(frozen=True)
class Fitted:
    """Effects of a design. The largest factor's stay as sparse as the design until asked for."""

    effects: Effects
    sums: Any
    means: Any
    target: Array
    others: Array

    def times(self, coefficients: Array | None) -> Array:
        """A row per level, for the design times `coefficients`, or else for the design."""
        means, others = self.means, self.others
        if coefficients is not None:
            means, others = means @ coefficients, others @ coefficients
        if not len(others):
            return dense(means)
        moved = self.effects.links @ others / self.effects.totals[:, None]
        return np.concatenate([dense(means) - moved, others])

    def cross(self, other: "Fitted") -> Array:
        """The weighted inner products of two designs' fitted values."""
        left, right, found = self.sums, other.means, self.target.T @ other.others
        if left.size * right.size < SPARSE_GAIN * prod(left.shape) * prod(right.shape):
            return found + dense(left.T @ right)
        for start in range(0, left.shape[0], BLOCK_LEVELS):
            levels = slice(start, start + BLOCK_LEVELS)
            found += dense(left[levels]).T @ dense(right[levels])
        return found
