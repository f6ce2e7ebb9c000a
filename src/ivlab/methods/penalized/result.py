"""The result of `penalized_iv`: a curve with its credible band."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.inputs import checks
from ivlab.methods.penalized.band import band_note, credible_band
from ivlab.methods.penalized.core import PenalizedEstimate
from ivlab.methods.penalized.functionals import corrected_functional
from ivlab.methods.results import (
    CoefficientResult,
    CurveWithFunctionals,
    Functional,
    FunctionalEstimate,
    text_table,
)
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.instruments import Instruments
from ivlab.numerics.linalg import Array

FEW_VALUES = 5  # a regressor with no more is shown at its own values
SCREENING_ROWS = 1000  # these nearly always show that x has many values, without sorting it all


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PenalizedFit(CurveWithFunctionals, CoefficientResult):
    """The posterior mean of the curve h, with a credible band.

    Attributes:
        params: The posterior means of the controls' coefficients, by name.
        std_errors: Their posterior standard deviations.
        tuning: `moments` is the number of functions of the instruments. `effective_dimension` is
            the effective number of parameters in the curve, which is 2 for a straight line.
            `instruments` is "one index" if they were reduced to one, and otherwise None.
            `controls_at` is as given.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.
    """

    title = "Penalised IV"
    _estimate: PenalizedEstimate
    _instruments: Instruments
    _x_mean: float
    _x_std: float
    _method_choices: tuple[str, ...] = ()
    _why_no_band: str | None = None

    def to_frame(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """The curve or a derivative, with a credible band for all the points of `at` together.

        Args:
            at: Points within the range of x. By default, 100 even points over that range, or the
                values of x if it has at most 5.
            derivative: The order of the derivative, where 0 is the curve itself.
            level: The posterior probability that the band covers the curve at all the points.

        Returns:
            A row per point, with `x`, `estimate`, `std_error`, `lower` and `upper`. `std_error` is
            the posterior standard deviation, of smoothing bias and noise together. It and the band
            are NaN if the clusters are too few to show the noise; `summary` then says why.
        """
        points = self._points(at)
        estimate = self.predict(points, derivative)
        std_error, critical_value = self._band(points, derivative, level)
        half_width = critical_value * std_error
        return pd.DataFrame(
            {
                "x": points,
                "estimate": estimate,
                "std_error": std_error,
                "lower": estimate - half_width,
                "upper": estimate + half_width,
            }
        )

    def critical_value(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float = 0.95
    ) -> float:
        """The half-width of the band that `to_frame` gives, in standard errors.

        Args:
            at: The points that the band covers together, with the same default as in `to_frame`.
            derivative: The order of the derivative, where 0 is the curve itself.
            level: The posterior probability that the band covers the curve at all the points.
        """
        _, critical_value = self._band(self._points(at), derivative, level)
        return critical_value

    def _points(self, at: ArrayLike | None, extrapolate: bool = False) -> Array:
        """By default a regressor's own values, if they are few: only the prior speaks between."""
        if at is None and self._has_few_values:
            return np.unique(self._sample.x)
        return super()._points(at, extrapolate)

    @property
    def _has_few_values(self) -> bool:
        x = self._sample.x
        if len(np.unique(x[:SCREENING_ROWS])) > FEW_VALUES:
            return False
        return len(np.unique(x)) <= FEW_VALUES

    def _design(self, at: Array, derivative: int) -> Array:
        """The splines or their derivatives, with shape (points, splines), in x's own units."""
        standardized = (at - self._x_mean) / self._x_std
        return self._estimate.basis(standardized, derivative) / self._x_std**derivative

    def _evaluate(self, at: Array, derivative: int) -> Array:
        return self._design(at, derivative) @ self._estimate.spline_coef

    def _weights(self, at: Array, derivative: int) -> Array:
        """The matrix (points, n) that maps y to the estimate, given the models' probabilities.

        With the solver S and the intercept weights a, the curve is (B(at) - a'B) S Q'W y + a'y.
        A derivative lacks the terms in a, which are constant.
        """
        residualizer = self._sample.residualizer
        design = self._design(at, derivative)
        if derivative == 0:
            design = design - self._estimate.basis_at_reference

        on_moments = design @ self._estimate.solver
        functions = self._instruments.design
        on_rows = functions.fitted_values(functions.whitener @ on_moments.T).T
        weights = on_rows * residualizer.weights
        if derivative == 0:
            return weights + residualizer.intercept_weights(self.tuning["controls_at"] == "zero")
        return weights

    def _estimate_functional(self, functional: Functional) -> FunctionalEstimate:
        """The posterior mean, less an estimate of its bias from many moments."""
        sample = self._sample

        def splines(points: Array, derivative: int, column: int) -> Array:
            return self._design(points[:, column], derivative)

        def basis_rows(rows: Rows) -> Array:
            return functional.row_values(splines, sample.regressors[rows])

        standardized_x = (sample.x - self._x_mean) / self._x_std
        estimate, std_error, df = corrected_functional(
            self._estimate, self._instruments, sample.y, standardized_x, basis_rows
        )
        return FunctionalEstimate(estimate, std_error, df, self._why_no_band)

    def _band(self, at: Array, derivative: int, level: float) -> tuple[Array, float]:
        """The posterior standard deviation at each point, and the sup-t critical value."""
        derivative = checks.derivative_order(derivative)
        design = partial(self._design, derivative=derivative)
        return credible_band(design, self._estimate.spline_errors, at, derivative, level)

    def _choices(self) -> list[str]:
        choices = [*super()._choices(), *self._method_choices]
        if self._has_few_values:
            choices.append(
                f"As x has at most {FEW_VALUES} values, the curve is shown at those alone. Give "
                "`at` for points between them, where it rests on the prior."
            )
        return choices

    def _table_statistics(self) -> dict[str, Any]:
        statistics = super()._table_statistics()
        return statistics | {"se_type": f"posterior, {statistics['se_type']}"}

    def _sections(self) -> list[str]:
        table, *footnotes = super()._sections()
        sections = [table, band_note(self._why_no_band)]
        if not self.params.empty:
            controls = pd.concat([self.params, self.std_errors], axis=1)
            sections.append(f"Controls\n{text_table(controls, index=True)}")
        return sections + footnotes
