"""The sampling error of a fit, in the form that the conditional test takes.

This module hands the parts of a fitted model to the algebra in `core.influence`, which defines the
*rows*, and in `core.variance`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ivlab.errors import InputError
from ivlab.methods.mte.cells import CellData
from ivlab.methods.mte.core import moments, variance
from ivlab.methods.mte.core.influence import (
    Influence,
    OuterProducts,
    iv_influence,
    moment_rows,
    regression_weights,
)
from ivlab.methods.mte.core.regions import admissible_region
from ivlab.methods.mte.core.responses import ResponseBasis
from ivlab.methods.mte.estimands import CoefficientEstimands
from ivlab.methods.mte.model import MteFit, MteModel
from ivlab.methods.mte.propensity import FittedPropensity
from ivlab.methods.mte.target_weights import TargetWeights, target_row, target_weights
from ivlab.methods.results import SpecificationTest, chi_squared_test
from ivlab.numerics.intervals.conditional import MomentSystem
from ivlab.numerics.linalg import Array, orthonormalizer

MAX_ERROR_ENTRIES = 4 * 10**7  # 320 MB for the factor of the rows' variance
INDEX_STEP = 1e-6  # the most that a numerical derivative moves the propensity's index
UNIDENTIFIED_SHARE = 1e-6  # a functional with more of its length outside the moments has no error


class EstimatedRows:
    """The rows of a fit, for moments that are recombined to have orthonormal weights s.

    Attributes:
        weights: Those s, with shape (2, C, K). Redundant moments are gone.
        rotation: The map from the estimands' s to them. A regression has no estimands.
        values: The rows, with shape (K + 1, 1 + J), on all the coefficients.
    """

    def __init__(self, model: MteModel, fit: MteFit) -> None:
        self.model = model
        self.fit = fit

        stats = fit.stats
        if model.is_regression:
            design = moments.regression_design(stats, fit.bases, fit.propensity)
            self.weights = regression_weights(stats, fit.to_free(design))
        else:
            sqrt_share = np.sqrt(stats.share)[:, None]
            self.rotation = orthonormalizer(sqrt_share * stats.observed(fit.ivlike_weights))
            self.weights = fit.ivlike_weights @ self.rotation
        self.values = self.evaluate(fit.bases, fit.propensity, fit.target)

    def evaluate(
        self, bases: Sequence[ResponseBasis], propensity: Array, target: TargetWeights
    ) -> Array:
        """The rows under these arguments, with the cells and s as they are."""
        stats = self.fit.stats
        residuals = moment_rows(stats, bases, self._integrals(bases, propensity), self.weights)
        return np.vstack([residuals, np.append(0, target_row(target, bases, stats.share))])

    def influence(self) -> Influence:
        fit = self.fit
        integrals = self._integrals(fit.bases, fit.propensity)
        propensity_influence, propensity_jacobian = self._through_propensity()
        through_weights, centre = self._through_weights(integrals)
        return Influence(
            stats=fit.stats,
            bases=fit.bases,
            rows=self.values,
            weights=self.weights,
            observed_weights=fit.stats.observed(self.weights),
            moment_integrals=integrals,
            target_integrals=[fit.target.integrals(basis, d) for d, basis in enumerate(fit.bases)],
            denominator_parts=fit.target.denominator_parts,
            propensity_influence=propensity_influence,
            propensity_jacobian=propensity_jacobian,
            through_weights=through_weights,
            centre=centre,
        )

    def _integrals(self, bases: Sequence[ResponseBasis], propensity: Array) -> list[Array]:
        """A regression conditions on D and Z, where an IV-like estimand conditions on Z alone."""
        if self.model.is_regression:
            return moments.selected_means(bases, propensity)
        return moments.selected_integrals(bases, propensity)

    def _through_propensity(self) -> tuple[Array, Array]:
        """Each cell's effect on the propensity's coefficients, and theirs on the flattened rows.

        The latter is a central difference. The target's weights and the cuts of steps(u) move too.
        """
        model = self.model
        fit = self.fit
        choice_model = model.propensity
        if not isinstance(choice_model, FittedPropensity):
            return np.empty((len(fit.propensity), 0)), np.empty((0, self.values.size))

        coefficients, cell_effects = choice_model.influence(fit.stats)
        jumps = np.append(fit.propensity, fit.target.jumps)

        def rows_after(change: Array) -> Array:
            predict = choice_model.predictor(coefficients + change)
            target = target_weights(model.target, model.cells.frame, fit.stats, predict)
            propensity = predict({})
            new_jumps = np.append(propensity, target.jumps)
            bases = [
                terms.moved_basis(basis, jumps, new_jumps)
                for terms, basis in zip(model.terms, fit.bases, strict=True)
            ]
            return self.evaluate(bases, propensity, target).ravel()

        steps = np.diag(INDEX_STEP / np.abs(choice_model.design({})).max(axis=0))
        jacobian = [(rows_after(step) - rows_after(-step)) / (2 * step.sum()) for step in steps]
        return cell_effects, np.array(jacobian)

    def _through_weights(self, integrals: list[Array]) -> tuple[list[OuterProducts], Array]:
        """The fields `through_weights` and `centre` of `Influence`."""
        fit = self.fit
        through_weights: list[OuterProducts] = []
        centre = self.values[:-1].copy()

        stop = 0
        for estimands in self.model.estimands:
            start = stop
            stop += len(estimands.names)
            if not isinstance(estimands, CoefficientEstimands):
                continue  # an indicator is not estimated

            # Each column of [beta, -Gamma] holds the 2SLS coefficients of some outcome.
            outcome_sums = moment_rows(fit.stats, fit.bases, integrals, estimands.instruments)
            coefficients, terms = iv_influence(
                fit.stats, estimands.regressors, estimands.instruments, outcome_sums
            )
            to_rows = estimands.to_chosen @ self.rotation[start:stop]
            through_weights += [term._replace(left=term.left @ to_rows) for term in terms]

            # Unlike an average, a coefficient stays the same if all shares shrink in proportion.
            centre -= to_rows.T @ coefficients
        return through_weights, centre


def _error_factor(rows: EstimatedRows, cells: CellData) -> Array:
    """A factor of the rows' variance, with shape (errors, K + 1, 1 + J)."""
    stats = rows.fit.stats
    n_entries = rows.values.size
    masses = cells.masses()
    residual_masses = cells.masses(cells.y - stats.mean[cells.cell])
    is_clustered = cells.by_cluster is not None
    total_errors = variance.cell_total_errors(masses, residual_masses, is_clustered, n_entries)

    if min(total_errors.shape[0], n_entries) * n_entries > MAX_ERROR_ENTRIES:
        n_rows, n_columns = rows.values.shape
        raise InputError(
            f"{n_rows - 1:,} moments and {n_columns - 1:,} coefficients are too many for a test. "
            "Use fewer of either, or give bootstrap=200 for a rough interval."
        )

    influence = rows.influence()
    errors = variance.row_errors(total_errors, influence)

    explained = variance.explained_by_covariates(stats, rows.fit.bases)
    hidden_errors = variance.leverage_errors(
        influence,
        squared_residuals=cells.masses(cells.y - explained[cells.cell]).power(2).sum(axis=0),
        squared_masses=cells.masses().power(2).sum(axis=0),
        cubed_masses=cells.masses(power=3).power(3).sum(axis=0),
    )
    return np.concatenate([errors, hidden_errors])


class SamplingError:
    """A fit's rows and their errors, on the free coefficients and in a standard unit.

    Attributes:
        system: What the conditional test takes.
        scale: The system's unit, which is two standard deviations of y, in `CellData.y_unit`s.
        is_approximate: Whether the variance comes from random groups of rows or clusters.
        whitener: W, where a point estimate minimises |W (beta - Gamma theta)|.
    """

    def __init__(self, model: MteModel, fit: MteFit) -> None:
        cells = model.cells
        if cells.is_population:
            raise InputError(
                "The rows are a population from mte_population, which has no sample size. For "
                "sampling error, draw a sample from it."
            )

        stats = fit.stats
        y_mean = stats.share @ stats.mean
        y_variance = stats.share @ (stats.variance + (stats.mean - y_mean) ** 2)
        self.scale = 2 * np.sqrt(y_variance)

        def standardised(array: Array) -> Array:
            beta = array[..., :1] / self.scale
            return np.concatenate([beta, fit.to_free(array[..., 1:])], axis=-1)

        rows = EstimatedRows(model, fit)
        values = standardised(rows.values)
        errors = standardised(_error_factor(rows, cells))
        self.is_approximate = variance.merges_units(cells.masses(), rows.values.size)

        shapes = replace(model.shapes(fit.bases), free_basis=fit.free_basis)
        member = None
        if model.is_point_estimate:
            shapes = replace(shapes, cells=shapes.cells[:0])  # no constraints
        elif model.has_bounded_responses:
            member = fit.to_free(fit.solution.at_lower)
        make_region = partial(admissible_region, shapes, self.scale, len(values), member)

        constant = fit.to_free(np.concatenate([basis.constant for basis in fit.bases]))
        start = constant * y_mean / self.scale
        self.system = MomentSystem(values, errors, make_region, start, cells.n_clusters)

        if fit.first_step is None:
            self.whitener = np.eye(len(values) - 1)
        else:
            self.whitener = moments.gmm_whitener(
                stats, fit.bases, fit.propensity, rows.weights, fit.first_step
            )

    def std_errors(self, point: Array, functionals: Array) -> Array:
        """The standard errors of L theta for a point estimate, or NaN where it is not identified.

        By the delta method, its error is L pinv(W Gamma) W times that of beta - Gamma theta.

        Args:
            point: The estimate theta, in the free coefficients.
            functionals: L, with a row for each standard error and a column per free coefficient.
        """
        jacobian = self.whitener @ self.system.rows[:-1, 1:]
        through_inverse = functionals @ np.linalg.pinv(jacobian, rtol=moments.RANK_TOLERANCE)
        moment_errors = self.system.errors(point / self.scale)[:, :-1]
        errors = moment_errors @ (through_inverse @ self.whitener).T

        unidentified = np.linalg.norm(functionals - through_inverse @ jacobian, axis=1)
        is_identified = unidentified <= UNIDENTIFIED_SHARE * np.linalg.norm(functionals, axis=1)
        return np.where(is_identified, self.scale * np.linalg.norm(errors, axis=0), np.nan)


def hansen_test(cells: CellData, fit: MteFit) -> SpecificationTest:
    statistic, df = variance.hansen_statistic(
        fit.stats,
        fit.bases,
        fit.propensity,
        fit.ivlike_weights,
        fit.free_basis,
        masses=cells.masses(),
        outcome_masses=cells.masses(cells.y),
    )
    return chi_squared_test(statistic, df)
