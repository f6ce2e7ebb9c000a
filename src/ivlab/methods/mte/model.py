"""A checked specification, which any vector of counts turns into bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ivlab.errors import EmptySetError, InputError, IvlabError, UnboundedError
from ivlab.methods.mte import targets
from ivlab.methods.mte.cells import Cells
from ivlab.methods.mte.core import moments
from ivlab.methods.mte.core.programs import Criterion, Solution, set_estimate
from ivlab.methods.mte.core.responses import Response
from ivlab.methods.mte.core.shapes import Restriction, Shapes
from ivlab.methods.mte.equality_constraints import free_coordinates
from ivlab.methods.mte.estimands import Coefficients, Indicators
from ivlab.methods.mte.propensity import FittedPropensity, GivenPropensity
from ivlab.methods.mte.terms import Terms
from ivlab.numerics.linalg import Array

METHODS = ("bounds", "gmm", "regression", "regression_bounds")
POINT_METHODS = ("gmm", "regression")


@dataclass(frozen=True)
class Fit:
    """`bounds` are in the outcome's units, and all else in multiples of `Cells.y_unit`."""

    bounds: Array
    solution: Solution
    tally: moments.Tally
    propensity: Array
    arms: list[Response]
    target: targets.Weights
    ivlike: Array
    tie: Array | None  # orthonormal columns that span the coefficients which `equal` allows
    first_step: Array | None  # of GMM

    def tied(self, rows: Array) -> Array:
        return moments.tied(rows, self.tie)


@dataclass(frozen=True)
class Model:
    """`covariate_cells` has one cell for each distinct value of the responses' covariates."""

    cells: Cells
    propensity: FittedPropensity | GivenPropensity
    terms: Sequence[Terms]
    estimands: Sequence[Coefficients | Indicators]
    target: targets.Target
    restrictions: Sequence[Restriction]
    covariate_cells: Array
    grid: Array | None
    method: str
    criterion: Criterion
    shared: frozenset[str]

    def shapes(self, arms: list[Response]) -> Shapes:
        return self._fixed_shapes or self._shapes(arms)

    def _shapes(self, arms: list[Response]) -> Shapes:
        return Shapes.build(arms, self.covariate_cells, self.restrictions, self.grid)

    @cached_property
    def _fixed_shapes(self) -> Shapes | None:
        if any(terms.has_steps for terms in self.terms):
            return None
        return self._shapes([terms.response(np.empty(0)) for terms in self.terms])

    def fit(self, counts: Array) -> Fit:
        tally = self.cells.tally(counts)
        if not 0 < tally.share @ tally.treated < 1 - 1e-12:
            raise InputError("d: everybody has the same treatment.")
        scores = self.propensity.fit(tally)
        propensity = scores({})
        target = targets.weights(self.target, self.cells.frame, tally, scores)
        arms = [terms.response(np.append(propensity, target.jumps)) for terms in self.terms]
        tie = free_coordinates(arms, self.shared)[0] if self.shared else None
        cost = moments.tied(targets.cost(target, arms, tally.share), tie)
        blocks = [estimand.weights(tally) for estimand in self.estimands]
        ivlike, first = np.concatenate([np.empty((2, len(propensity), 0)), *blocks], axis=2), None
        if self.method.startswith("regression"):
            design = moments.regression_design(tally, arms, propensity)
            system = moments.regression_moments(tally, moments.tied(design, tie))
        else:
            system = moments.ivlike_moments(tally, arms, propensity, ivlike).tied(tie)
        if self.method == "gmm":
            first = moments.untied(moments.point_estimate(system, cost), tie)
            weights = moments.normalised(tally, ivlike)[0]
            root = moments.gmm_root(tally, arms, propensity, weights, first)
            system = moments.Moments(root @ system.matrix, root @ system.values, np.ones(len(root)))
        found = self._solve(cost, system, arms, tie)
        ends = np.sort([cost @ found.lowest, cost @ found.highest])  # equal ones may cross
        lowest, highest = (moments.untied(each, tie) for each in (found.lowest, found.highest))
        solution, bounds = Solution(lowest, highest, found.loss), ends * self.cells.y_unit
        return Fit(bounds, solution, tally, propensity, arms, target, ivlike, tie, first)

    def _solve(
        self, cost: Array, system: moments.Moments, arms: list[Response], tie: Array | None
    ) -> Solution:
        if self.method in POINT_METHODS:
            point = moments.point_estimate(system, cost)
            return Solution(point, point, np.nan)
        if self.criterion.loss != "quadratic":
            system = replace(system, floor=0.0)
        try:
            shapes = replace(self.shapes(arms), tie=tie)
            return set_estimate(cost, system, shapes, self.criterion)
        except EmptySetError:
            raise EmptySetError(
                "No responses of this form satisfy all the ranges and shapes together, whatever "
                "the data say. Relax one of them."
            ) from None
        except UnboundedError:
            raise UnboundedError(
                f"{targets.label(self.target)} is unbounded: the moments and restrictions leave "
                "the responses free. Give m0_range and m1_range, more moments, or a u_grid with "
                "several points between any two knots."
            ) from None

    def target_limits(self, target: targets.Weights) -> Array:
        """What the ranges alone say of an average of the MTE, in the outcome's units."""
        averaged = isinstance(target, targets.Band) and target.is_average
        if self.method in POINT_METHODS or not averaged:
            return np.array([-np.inf, np.inf])
        m0, m1, mte = (np.array(each.limits) for each in self.restrictions)
        return np.clip(m1 - m0[::-1], *mte) * self.cells.y_unit

    def resampled(self, counts: Array, size: int, generator: Generator) -> Array:
        """The bounds from `size` rows, drawn with replacement by cluster if any; or NaN."""
        if (by_cluster := self.cells.by_cluster) is None:
            drawn = np.zeros_like(counts)
            drawn[counts > 0] = generator.multinomial(size, counts[counts > 0] / counts.sum())
        else:
            count = by_cluster.shape[0]
            wanted = max(round(count * size / counts.sum()), 1)
            drawn = generator.multinomial(wanted, [1 / count] * count) @ by_cluster
        try:
            return self.fit(drawn).bounds
        except IvlabError:
            return np.full(2, np.nan)


def bootstrap_interval(bounds: Array, draws: Array, rate: float, level: float, kind: str) -> Array:
    """From the quantiles of `rate` times the draws' deviations; `rate` is sqrt(m / n)."""
    tails = [(1 - level) / 2, (1 + level) / 2]
    usable = draws[~np.isnan(draws).any(axis=1)]
    if not len(usable):
        raise InputError("Every bootstrap draw failed. Give the model fewer terms.")
    # Rounding keeps a tail such as 0.025 of 40 draws from landing just beyond a whole rank.
    shifts = np.quantile(rate * (usable - bounds), np.round(tails, 12), 0, method="inverted_cdf")
    return bounds + (np.diag(shifts) if kind == "backward" else -np.diag(shifts[::-1]))
