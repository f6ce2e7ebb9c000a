"""A basis for functions of several variables: products of functions of one variable each."""

from dataclasses import dataclass
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array

SEGMENTS = 36  # of a variable's cubic splines
FEW_VALUES = 12  # a variable with no more gets straight lines between its values, not splines
MIN_IQR_SHARE = 1e-6  # of the standard deviation: a floor on the unit in which tails are drawn in
BEND_CUTOFF = 1e-11  # a bend with less of the first one's variance is rounding error
MAX_INTERACTING = 3  # variables in one product
MAX_RANK_PRODUCT = 80  # so a product may be rough in one variable, or mildly so in several


@dataclass(frozen=True)
class NumericFunctions:
    """Functions of a number, orthonormal in the sample and ordered by roughness.

    Rank 0 is the constant, and rank 1 the standardised line. The later ones, the *bends*, are the
    principal components of a random walk in the slope (Demmler and Reinsch 1975).

    Attributes:
        splines: The B-splines in which the functions are written.
        coefficients: Shape (splines, ranks).
        roughness: Shape (ranks,): the log of a bend's frequency over that of the first bend.
    """

    splines: SplineBasis
    coefficients: Array
    roughness: Array

    @classmethod
    def of(cls, values: Array, weights: Array) -> "NumericFunctions":
        """From the variable and the weights, both of shape (n,)."""
        splines = _splines_for(values, weights)
        design = splines.sparse(values)
        gram = (design.T @ design.multiply(weights[:, None])).toarray() / weights.sum()

        mean = weighted.mean(values, weights)
        line = (splines.nodes - mean) / weighted.standard_deviation(values, weights)
        straight = np.column_stack([np.ones(len(line)), line])

        # Each step of the walk is a unit change of slope at one node.
        steps = np.maximum(line[:, None] - line[1:-1], 0)
        steps -= straight @ (straight.T @ gram @ steps)
        variances, directions = np.linalg.eigh(steps.T @ gram @ steps)
        kept = np.flatnonzero(variances > BEND_CUTOFF * variances.max(initial=0))[::-1]
        bends = steps @ directions[:, kept] / np.sqrt(variances[kept])
        bends *= np.where(bends[-1] < 0, -1, 1)  # so that rounding cannot flip seeded draws

        # The variance of such a walk falls as the fourth power of the frequency.
        roughness = np.log(variances.max(initial=0) / variances[kept]) / 4
        return cls(splines, np.hstack([straight, bends]), np.append([0.0, 0.0], roughness))

    @property
    def n_ranks(self) -> int:
        return len(self.roughness)

    def columns_of(self, rank: int) -> range:
        return range(rank, rank + 1)

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        """The functions or their derivatives, of shape (m, ranks). Past the data they are lines."""
        inside = np.clip(at, self.splines.breakpoints[0], self.splines.breakpoints[-1])
        is_outside = at != inside
        if derivative:
            values = self.splines(inside, derivative) @ self.coefficients
            if derivative > 1:
                values[is_outside] = 0
            return values

        values = self.splines.sparse(inside) @ self.coefficients
        if is_outside.any():
            values[is_outside] += self(inside[is_outside], 1) * (at - inside)[is_outside, None]
        return values


def _splines_for(values: Array, weights: Array) -> SplineBasis:
    """Cubic splines that are even in arcsinh((v - median) / IQR), or hats on a few values."""
    distinct = np.unique(values)
    if len(distinct) <= FEW_VALUES:
        return SplineBasis(distinct, degree=1)

    q25, median, q75 = weighted.quantile(values, weights, [0.25, 0.5, 0.75])
    std = weighted.standard_deviation(values, weights)
    unit = q75 - q25 if q75 - q25 > MIN_IQR_SHARE * std else std

    start, stop = np.arcsinh((distinct[[0, -1]] - median) / unit)
    breakpoints = median + unit * np.sinh(np.linspace(start, stop, SEGMENTS + 1))
    breakpoints[[0, -1]] = distinct[[0, -1]]
    return SplineBasis(breakpoints)


@dataclass(frozen=True)
class CategoryFunctions:
    """The constant, which has rank 0, and orthonormal contrasts of categories, which share rank 1.

    Attributes:
        table: Shape (categories, categories): each function's value, in columns.
    """

    table: Array

    @classmethod
    def of(cls, codes: Array, weights: Array, outcome: Array) -> "CategoryFunctions":
        """From arrays of shape (n,), where the codes count from 0.

        All orthonormal contrasts give the same posterior, but not the same seeded draws from it.
        So the categories are ordered by the standardised outcome, which no relabelling changes.
        """
        codes = codes.astype(int)
        root_shares = np.sqrt(np.bincount(codes, weights) / weights.sum())
        order = np.argsort(np.bincount(codes, weights * np.abs(outcome - 1)), kind="stable")

        indicators = np.eye(len(order))[:, order[:-1]]
        orthonormal, triangle = np.linalg.qr(np.column_stack([root_shares, indicators]))
        return cls(orthonormal * np.sign(triangle.diagonal()) / root_shares[:, None])

    @property
    def n_ranks(self) -> int:
        return 2

    @property
    def roughness(self) -> Array:
        return np.zeros(len(self.table))

    def columns_of(self, rank: int) -> range:
        return range(1, len(self.table)) if rank else range(1)

    def __call__(self, at: Array, derivative: int = 0) -> Array:
        """The functions at m codes, with shape (m, categories)."""
        assert derivative == 0, "categories have no derivative"
        return self.table[at.astype(int)]


Functions: TypeAlias = NumericFunctions | CategoryFunctions


def candidate_ranks(functions: list[Functions]) -> Array:
    """The products that may enter, with shape (candidates, variables): a rank for each variable.

    They form a hyperbolic cross. The constant is not among them, since it is partialled out.
    """
    blocks = []
    for n_interacting in range(1, MAX_INTERACTING + 1):
        for variables in combinations(range(len(functions)), n_interacting):
            shape = [functions[variable].n_ranks - 1 for variable in variables]
            ranks = np.indices(shape).reshape(n_interacting, -1).T + 1
            ranks = ranks[ranks.prod(axis=1) <= MAX_RANK_PRODUCT]

            block = np.zeros((len(ranks), len(functions)), int)
            block[:, variables] = ranks
            blocks.append(block)
    return np.vstack(blocks)


def column_counts(functions: list[Functions], ranks: Array) -> Array:
    """How many columns each candidate has: one, times the contrasts of any categories in it."""
    counts = np.ones(len(ranks), int)
    for of_variable, variable_ranks in zip(functions, ranks.T, strict=True):
        counts[variable_ranks > 0] *= len(of_variable.columns_of(1))
    return counts


@dataclass(frozen=True)
class ProductBasis:
    """p products of functions of d variables.

    Attributes:
        functions: Those of each variable.
        factors: Shape (p, d): which column of each variable's functions is in each product.
    """

    functions: list[Functions]
    factors: Array

    @classmethod
    def of(cls, functions: list[Functions], ranks: Array) -> "ProductBasis":
        """All the columns of the candidates that `ranks` lists, in its order."""
        factors: list[tuple[int, ...]] = []
        for candidate in ranks:
            pairs = zip(functions, candidate, strict=True)
            factors += product(*(of_variable.columns_of(rank) for of_variable, rank in pairs))
        return cls(functions, np.array(factors))

    @property
    def size(self) -> int:
        return len(self.factors)

    @property
    def roughness(self) -> Array:
        """Shape (p,): the sum of each product's factors' roughness."""
        pairs = zip(self.functions, self.factors.T, strict=True)
        return np.sum([of_variable.roughness[factors] for of_variable, factors in pairs], axis=0)

    def __call__(self, points: Array, derivative: int = 0, wrt: int = 0) -> Array:
        """The products at points (m, d), or their derivatives in variable `wrt`: shape (m, p)."""
        # Products are in rows here, which makes gathering their factors several times faster.
        products = np.ones((self.size, len(points)))
        for variable, of_variable in enumerate(self.functions):
            order = derivative if variable == wrt else 0
            values = np.ascontiguousarray(of_variable(points[:, variable], order).T)
            for row, factor in zip(products, self.factors[:, variable].tolist(), strict=True):
                if factor:
                    row *= values[factor]
                elif order:
                    row[:] = 0
        return products.T
