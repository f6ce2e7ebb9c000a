"""What `sieve_iv` returns. The notation is that of `core`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.columns import as_frame, find_column
from ivlab.methods.results import (
    CoefficientResult,
    CurveWithFunctionals,
    Functional,
    FunctionalEstimate,
    SpecificationTest,
    axes,
    escape_mathtext,
    inner_quantiles,
    text_table,
    withheld_sentence,
)
from ivlab.methods.results.functionals import Column
from ivlab.methods.sieve.core.distribution import JointDistribution, selection_allowance
from ivlab.methods.sieve.core.estimates import CrossProducts, SieveEstimate
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.functionals import mean_row_and_values, sampling_variance
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DISCRETE_VALUES = 10  # a regressor with no more is shown at each of them
# With several regressors, the number of points along each.
FRAME_POINTS = 50
PLOT_POINTS = 60
SUMMARY_POINTS = 3


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SieveFit(CurveWithFunctionals, CoefficientResult):
    """A B-spline estimate of h, with a band that holds at many points together.

    With several regressors, a method's `at` has a column for each: it is an array, or a data frame
    or dictionary with their names.

    Attributes:
        params: The controls' coefficients, by name.
        std_errors: Their standard errors, robust or clustered.
        specification_test: Hansen's J test of the chosen sieve's overidentifying restrictions.
            Where it cannot be valid it holds NaN, and its `reason` says why.
        tuning: The `x_segments` and `z_segments` in force, and the sieve's `dimension`. If the
            data chose them, the `largest_dimension` compared and the `threshold` of that
            comparison. Also the arguments `knots`, `draws`, `basis` and `controls_at`.
        rows_used: The number of rows in the fit.
        rows_dropped: The number of rows left out as incomplete.
    """

    title = "Sieve IV"
    specification_test: SpecificationTest

    _products: CrossProducts
    _distribution: JointDistribution
    _chosen: int  # the candidate's number
    _control_shift: Array  # from the controls' means to where the curve has them
    _why_no_band: str | None  # given a reason, every standard error is NaN
    _sieve_choices: tuple[str, ...]

    def predict(
        self, at: Any, derivative: int = 0, wrt: Column = None, *, extrapolate: bool = False
    ) -> Array:
        """The estimated curve, or a derivative of it.

        Args:
            at: The values of x.
            derivative: The order of the derivative, or 0 for the curve itself.
            wrt: With several regressors, the name or position of the one that varies.
            extrapolate: Whether to allow points outside the range of the data.

        Returns:
            An array with a value for each point.
        """
        points = self._points(at, extrapolate)
        derivative, column = self._checked_derivative(derivative, wrt)
        return self._evaluate(points, derivative, column)

    def linear_weights(self, at: Any, derivative: int = 0, wrt: Column = None) -> Array:
        """The matrix that maps y to `predict`, with the dimension fixed as it was chosen.

        Args:
            at: The values of x.
            derivative: The order of the derivative, or 0 for the curve itself.
            wrt: With several regressors, the name or position of the one that varies.

        Returns:
            An array with a row for each point, and a column for each used row of the data.
        """
        points = self._points(at)
        derivative, column = self._checked_derivative(derivative, wrt)
        return self._weights(points, derivative, column)

    def critical_value(
        self, at: Any = None, derivative: int = 0, level: float = 0.95, wrt: Column = None
    ) -> float:
        """The band's half-width, in standard errors.

        It is the `level` quantile of the largest absolute t statistic, over the points and over the
        sieves up to the chosen one or the third largest, whichever is larger (over both, if there
        are two). If the data chose the dimension J, max(log log J, 0) * threshold is added.

        Args:
            at: The values of x at which the band is to hold. By default, those of `to_frame`.
            derivative: The order of the derivative, or 0 for the curve itself.
            level: The confidence level.
            wrt: With several regressors, the name or position of the one that varies.

        Returns:
            The number by which `to_frame` multiplies each standard error.
        """
        points = self._points(at)
        derivative, column = self._checked_derivative(derivative, wrt)
        level = checks.positive("level", level, below=1)
        if self._why_no_band is not None:
            return np.nan

        n_candidates = len(self._distribution.estimates)
        last = n_candidates - 1 if n_candidates <= 2 else max(self._chosen, n_candidates - 3)
        errors = [self._errors(k, points, derivative, column) for k in range(last + 1)]
        for_noise = self._distribution.critical_value(errors, level)

        threshold = self.tuning["threshold"] or 0
        return for_noise + selection_allowance(self._estimate.basis.dimension, threshold)

    def to_frame(
        self, at: Any = None, derivative: int = 0, level: float = 0.95, wrt: Column = None
    ) -> pd.DataFrame:
        """The curve or a derivative, with its standard errors and its uniform band.

        Args:
            at: The values of x. By default a grid; with several regressors, one along each in
                turn, with the others at their medians.
            derivative: The order of the derivative, or 0 for the curve itself.
            level: The confidence level of the band.
            wrt: With several regressors, the name or position of the one that varies.

        Returns:
            A row for each point, with `x` (or each regressor by name), `estimate`, `std_error`,
            `lower` and `upper`. The last two hold at all the points together. The last three are
            NaN if the data cannot estimate the variance; the summary then says why.
        """
        points = self._points(at)
        order, column = self._checked_derivative(derivative, wrt)
        estimate = self._evaluate(points, order, column)
        std_error = np.linalg.norm(self._errors(self._chosen, points, order, column), axis=1)
        if self._why_no_band is not None:
            std_error[:] = np.nan

        half_width = self.critical_value(at, derivative, level, wrt) * std_error
        return self._frame(points).assign(
            estimate=estimate,
            std_error=std_error,
            lower=estimate - half_width,
            upper=estimate + half_width,
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve and its 95% band.

        With several regressors they are drawn along the first, at up to three values of the second,
        with any others at their medians.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        names = self._sample.x_names
        if len(names) == 1:
            return super().plot(ax)

        ax = axes(ax, names[0], self._sample.y_name)
        points = self._along(0, PLOT_POINTS)
        second = self._sample.regressors[:, 1]
        for value in np.unique(np.quantile(second, [0.2, 0.5, 0.8], method="lower")):
            points[:, 1] = value
            frame = self.to_frame(points)
            label = escape_mathtext(f"{names[1]} = {value:.3g}")
            (line,) = ax.plot(points[:, 0], frame.estimate, label=label)
            ax.fill_between(
                points[:, 0], frame.lower, frame.upper, color=line.get_color(), alpha=0.2
            )
        ax.legend(title="Others at their medians" if len(names) > 2 else None)
        return ax

    @property
    def _estimate(self) -> SieveEstimate:
        return self._distribution.estimates[self._chosen]

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        """A user's `at`, checked, as an array of shape (points, regressors)."""
        names = self._sample.x_names
        if hasattr(at, "columns") or isinstance(at, dict):
            is_one_point = isinstance(at, dict) and all(map(np.isscalar, at.values()))
            frame = pd.DataFrame(at, index=[0]) if is_one_point else as_frame(at)
            columns = [find_column(frame, name, "at") for name in names]
        elif len(names) == 1:
            columns = [at]
        elif at is None:
            return self._along_all(FRAME_POINTS)
        elif np.shape(at)[-1:] == (len(names),) and np.ndim(at) <= 2:
            columns = list(np.atleast_2d(at).T)
        else:
            raise InputError(f"at needs a column for each of {', '.join(map(repr, names))}.")

        checked = [
            checks.evaluation_points(values, name, column, extrapolate)
            for values, name, column in zip(self._sample.regressors.T, names, columns, strict=True)
        ]
        return np.column_stack(checked)

    def _along(self, column: int, n_points: int) -> Array:
        """Points over the middle 90% of one regressor, with the others at their medians."""
        regressors = self._sample.regressors
        values = np.unique(regressors[:, column])
        if len(values) > MAX_DISCRETE_VALUES:
            low, high = np.quantile(regressors[:, column], [0.05, 0.95])
            values = np.linspace(low, high, n_points)

        medians = np.quantile(regressors, 0.5, axis=0, method="lower")
        points = np.tile(medians, (len(values), 1))
        points[:, column] = values
        return points

    def _along_all(self, n_points: int) -> Array:
        columns = range(len(self._sample.x_names))
        return np.vstack([self._along(column, n_points) for column in columns])

    def _checked_derivative(self, derivative: int, wrt: Column) -> tuple[int, int]:
        """The derivative's order, and the position of the regressor in which it is taken."""
        derivative = checks.derivative_order(derivative)
        if wrt is None and derivative == 0:
            return derivative, 0
        return derivative, self._varying_column(wrt)

    def _evaluate(self, at: Array, derivative: int, column: int = 0) -> Array:
        functionals = self._estimate.functionals(at, self._control_shift, derivative, column)
        return functionals @ self._estimate.coefficients

    def _weights(self, at: Array, derivative: int, column: int = 0) -> Array:
        functionals = self._estimate.functionals(at, self._control_shift, derivative, column)
        influence = self._products.influence(self._estimate)
        return functionals @ self._estimate.loadings @ influence.T * self._sample.weights

    def _estimate_functional(self, functional: Functional) -> FunctionalEstimate:
        """The functional of the fitted curve, with the sieve's dimension taken as fixed."""
        sample = self._sample
        estimate = self._estimate
        products = replace(self._products)  # a copy, so that the designs are not kept afterwards
        if functional.ends is None and estimate.basis.parts[functional.column].degree == 0:
            raise InputError(
                "A step function has no average slope. Use contrast, or raise x_degree."
            )

        def basis_rows(rows: Rows) -> Array:
            return functional.row_values(estimate.basis, sample.regressors[rows])

        theta = estimate.spline_coef
        target, values = mean_row_and_values(sample.residualizer, basis_rows, theta)
        instrument = products.z.fitted_values(estimate.z_map @ (estimate.solver.T @ target))
        residuals = products.net_y - products.x.fitted_values(estimate.x_map @ theta)

        variance, df = sampling_variance(sample.residualizer, instrument, residuals, values)
        return FunctionalEstimate(float(target @ theta), np.sqrt(variance), df, self._why_no_band)

    def _errors(self, candidate: int, at: Array, derivative: int, column: int) -> Array:
        """For each point, the row that maps the normals to a candidate's error there.

        Its norm is the standard error.
        """
        estimate = self._distribution.estimates[candidate]
        functionals = estimate.functionals(at, self._control_shift, derivative, column)
        return functionals @ self._distribution.cov_sqrts[candidate]

    def _choices(self) -> list[str]:
        return [*super()._choices(), *self._sieve_choices]

    def _sections(self) -> list[str]:
        if len(self._sample.x_names) == 1:
            at = inner_quantiles(self._sample.x)
        else:
            at = self._along_all(SUMMARY_POINTS)

        notes = ["The 95% band holds at all these points together."]
        if self._why_no_band is not None:
            notes = [withheld_sentence("The band, with every standard error,", self._why_no_band)]
        if self.specification_test.reason is not None:
            notes.append(withheld_sentence("Hansen's J", self.specification_test.reason))

        frame = self.to_frame(at).dropna(axis=1, how="all")
        sections = [text_table(frame), "\n".join(notes)]
        if not self.params.empty:
            table = text_table(pd.concat([self.params, self.std_errors], axis=1), index=True)
            sections.append(f"Controls\n{table}")
        return sections + self._reference_note()
