"""A checked specification, which turns any sample of its rows into bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ivlab.errors import EmptySetError, InputError, UnboundedError
from ivlab.methods.mte import targets
from ivlab.methods.mte.cells import CellData
from ivlab.methods.mte.core import moments
from ivlab.methods.mte.core.moments import CellStatistics, Moments
from ivlab.methods.mte.core.programs import Criterion, Solution, set_estimate
from ivlab.methods.mte.core.responses import ResponseBasis, from_free, to_free
from ivlab.methods.mte.core.shapes import Restriction, ShapeConstraints
from ivlab.methods.mte.equality_constraints import free_coordinates
from ivlab.methods.mte.estimands import CoefficientEstimands, IndicatorEstimands
from ivlab.methods.mte.propensity import FittedPropensity, GivenPropensity
from ivlab.methods.mte.target_weights import (
    IntervalWeights,
    TargetWeights,
    target_row,
    target_weights,
)
from ivlab.methods.mte.terms import ResponseTerms
from ivlab.numerics.linalg import Array

METHODS = ("bounds", "gmm", "regression", "regression_bounds")
POINT_METHODS = ("gmm", "regression")
REGRESSION_METHODS = ("regression", "regression_bounds")

SHARE_ROUNDING = 1e-12  # the cells' shares need not sum to exactly 1


@dataclass(frozen=True)
class MteFit:
    """A model solved on one sample. All but `bounds` is in multiples of `CellData.y_unit`.

    Attributes:
        bounds: The lower and the upper bound, in the outcome's own units.
        solution: The coefficients that attain them: all J, and not only the free ones.
        stats: The sample, by cell.
        propensity: Shape (C,).
        bases: Of m0 and m1.
        target: The target's weights.
        ivlike_weights: s(d, z), with shape (2, C, K). A regression has K = 0.
        free_basis: Orthonormal columns that span the coefficients which `equal` allows, or None.
        first_step: The first-step coefficients of GMM, or None for the other methods.
    """

    bounds: Array
    solution: Solution
    stats: CellStatistics
    propensity: Array
    bases: list[ResponseBasis]
    target: TargetWeights
    ivlike_weights: Array
    free_basis: Array | None
    first_step: Array | None

    @property
    def n_coefficients(self) -> int:
        return sum(basis.size for basis in self.bases)

    @property
    def n_estimands(self) -> int:
        return self.ivlike_weights.shape[2]

    def to_free(self, rows: Array) -> Array:
        return to_free(rows, self.free_basis)


@dataclass(frozen=True)
class MteModel:
    """All that stays the same from one resample to the next.

    Attributes:
        cells: The data.
        propensity: The model of the treatment.
        terms: The formulas of m0 and m1.
        estimands: One group for each entry of `ivlike`.
        target: What to bound.
        restrictions: On m0, m1 and the MTE, in that order.
        covariate_cells: One cell for each distinct value of the responses' covariates.
        grid: The values of u at which restrictions hold, or None for Bernstein coefficients.
        method: One of `METHODS`.
        criterion: The loss and its tolerance.
        shared_terms: The keys of the terms with equal coefficients in m0 and m1.
    """

    cells: CellData
    propensity: FittedPropensity | GivenPropensity
    terms: Sequence[ResponseTerms]
    estimands: Sequence[CoefficientEstimands | IndicatorEstimands]
    target: targets.Target
    restrictions: Sequence[Restriction]
    covariate_cells: Array
    grid: Array | None
    method: str
    criterion: Criterion
    shared_terms: frozenset[str]

    @property
    def is_point_estimate(self) -> bool:
        return self.method in POINT_METHODS

    @property
    def is_regression(self) -> bool:
        return self.method in REGRESSION_METHODS

    @property
    def has_bounded_responses(self) -> bool:
        m0, m1, _ = self.restrictions
        return bool(np.isfinite([m0.limits, m1.limits]).all())

    def shapes(self, bases: list[ResponseBasis]) -> ShapeConstraints:
        """The restrictions as inequalities on all the coefficients of a fit with these bases."""
        return self._fixed_shapes or self._build_shapes(bases)

    def _build_shapes(self, bases: list[ResponseBasis]) -> ShapeConstraints:
        return ShapeConstraints.build(bases, self.covariate_cells, self.restrictions, self.grid)

    @cached_property
    def _fixed_shapes(self) -> ShapeConstraints | None:
        """Without steps(u), every resample has the same bases, and so the same constraints."""
        if any(terms.has_steps for terms in self.terms):
            return None
        return self._build_shapes([terms.basis(np.empty(0)) for terms in self.terms])

    def fit(self, counts: Array) -> MteFit:
        """Estimate everything from the sample that has each distinct row `counts` times."""
        stats = self.cells.statistics(counts)
        if not 0 < stats.share @ stats.treated < 1 - SHARE_ROUNDING:
            raise InputError("d: everybody has the same treatment.")

        predict = self.propensity.fit(stats)
        propensity = predict({})
        target = target_weights(self.target, self.cells.frame, stats, predict)

        jumps = np.append(propensity, target.jumps)
        bases = [terms.basis(jumps) for terms in self.terms]
        free_basis = free_coordinates(bases, self.shared_terms).basis if self.shared_terms else None
        cost = to_free(target_row(target, bases, stats.share), free_basis)

        ivlike_weights = self._ivlike_weights(stats)
        if self.is_regression:
            design = moments.regression_design(stats, bases, propensity)
            system = moments.regression_moments(stats, to_free(design, free_basis))
        else:
            system = moments.ivlike_moments(stats, bases, propensity, ivlike_weights)
            system = system.to_free(free_basis)

        first_step = None
        if self.method == "gmm":
            first_step = from_free(moments.point_estimate(system, cost), free_basis)
            normalised, _ = moments.normalised(stats, ivlike_weights)
            whitener = moments.gmm_whitener(stats, bases, propensity, normalised, first_step)
            system = Moments(
                whitener @ system.matrix, whitener @ system.values, np.ones(len(whitener))
            )

        free = self._solve(cost, system, bases, free_basis)
        bounds = np.sort([cost @ free.at_lower, cost @ free.at_upper])  # equal ones may cross
        solution = Solution(
            at_lower=from_free(free.at_lower, free_basis),
            at_upper=from_free(free.at_upper, free_basis),
            least_loss=free.least_loss,
        )
        return MteFit(
            bounds=bounds * self.cells.y_unit,
            solution=solution,
            stats=stats,
            propensity=propensity,
            bases=bases,
            target=target,
            ivlike_weights=ivlike_weights,
            free_basis=free_basis,
            first_step=first_step,
        )

    def _ivlike_weights(self, stats: CellStatistics) -> Array:
        no_estimands = np.empty((2, len(stats.share), 0))
        blocks = [estimands.weights(stats) for estimands in self.estimands]
        return np.concatenate([no_estimands, *blocks], axis=2)

    def _solve(
        self, cost: Array, system: Moments, bases: list[ResponseBasis], free_basis: Array | None
    ) -> Solution:
        """The free coefficients at each end of the target, cost @ theta."""
        if self.is_point_estimate:
            point = moments.point_estimate(system, cost)
            return Solution(point, point, np.nan)

        if self.criterion.loss != "quadratic":
            system = replace(system, unexplained=0.0)
        try:
            shapes = replace(self.shapes(bases), free_basis=free_basis)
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

    def target_limits(self, target: TargetWeights) -> Array:
        """What the ranges alone say of an average of the MTE, in the outcome's units."""
        is_average = isinstance(target, IntervalWeights) and target.is_average
        if self.is_point_estimate or not is_average:
            return np.array([-np.inf, np.inf])

        m0, m1, mte = self.restrictions
        lowest = m1.limits[0] - m0.limits[1]
        highest = m1.limits[1] - m0.limits[0]
        return np.clip([lowest, highest], *mte.limits) * self.cells.y_unit
