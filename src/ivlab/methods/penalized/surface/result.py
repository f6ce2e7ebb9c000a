"""The result of `penalized_iv` with several regressors: a surface with its credible band.

Inside, points are arrays with a column per regressor, and a category is its code from 0.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ivlab.errors import ArgumentError, InputError
from ivlab.inputs import checks
from ivlab.inputs.columns import as_frame, find_column
from ivlab.inputs.roles import quoted_names
from ivlab.methods.penalized.band import BLOCK_POINTS, band_note, credible_band
from ivlab.methods.penalized.surface.core.estimate import SurfaceEstimate
from ivlab.methods.penalized.surface.core.products import FEW_VALUES
from ivlab.methods.results import (
    CoefficientResult,
    CurveWithFunctionals,
    Functional,
    FunctionalEstimate,
    axes,
    escape_mathtext,
    text_table,
)
from ivlab.methods.results.functionals import Column
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The number of points along a regressor.
FRAME_POINTS = 50
PLOT_POINTS = 60
SUMMARY_POINTS = 3

MAX_PLOTTED_GROUPS = 8  # more curves than this cannot be told apart
PLOTTED_QUANTILES = [0.2, 0.5, 0.8]
BAND_COLUMNS = ("estimate", "std_error", "lower", "upper")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SurfaceFit(CurveWithFunctionals, CoefficientResult):
    """The posterior mean of a function h of several regressors, with a credible band.

    A method's `at` has a column for each regressor. It is a data frame or a dictionary with their
    names, or an array with them in order. A categorical regressor is given by its labels.

    Attributes:
        params: The posterior means of the controls' coefficients, by name.
        std_errors: Their posterior standard deviations.
        first_stage_f: For each endogenous regressor, the excluded instruments' F statistic, given
            smooth functions of the exogenous regressors and any other first stage.
        tuning: `products` is the number of functions in the surface, and `moments` the number of
            functions of the instruments. `effective_dimension` is the effective number of
            parameters in the surface. `controls_at` is as given.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.
    """

    title = "Penalised IV"
    first_stage_f: pd.Series
    _estimate: SurfaceEstimate
    _method_choices: tuple[str, ...]
    _why_no_band: str | None

    def predict(
        self, at: Any, derivative: int = 0, wrt: Column = None, extrapolate: bool = False
    ) -> Array:
        """The estimated surface, or a partial derivative of it.

        Args:
            at: The points.
            derivative: The order of the derivative, or 0 for the surface itself.
            wrt: The name or position of the regressor in which the derivative is taken.
            extrapolate: Whether to allow points outside a regressor's range in the data. The
                surface goes on there in a straight line.

        Returns:
            An array with a value for each point.
        """
        points = self._points(at, extrapolate)
        return self._evaluate(points, *self._checked_derivative(derivative, wrt))

    def to_frame(
        self, at: Any = None, derivative: int = 0, level: float = 0.95, wrt: Column = None
    ) -> pd.DataFrame:
        """The surface or a partial derivative, with a credible band for all the points together.

        Args:
            at: The points. By default, a grid along each regressor in turn, with the others at
                their medians or their commonest categories.
            derivative: The order of the derivative, or 0 for the surface itself.
            level: The posterior probability that the band covers the surface at all the points.
            wrt: The name or position of the regressor in which the derivative is taken.

        Returns:
            A row per point, with each regressor by name, `estimate`, `std_error`, `lower` and
            `upper`. `std_error` is a posterior standard deviation, of smoothing bias and noise
            together. It and the band are NaN if the clusters are too few to show the noise;
            `summary` then says why.
        """
        return self._table(self._points(at), *self._checked_derivative(derivative, wrt), level)

    def critical_value(
        self, at: Any = None, derivative: int = 0, level: float = 0.95, wrt: Column = None
    ) -> float:
        """The half-width of the band that `to_frame` gives, in standard errors.

        Args:
            at: The points that the band covers together, with the same default as in `to_frame`.
            derivative: The order of the derivative, or 0 for the surface itself.
            level: The posterior probability that the band covers the surface at all the points.
            wrt: The name or position of the regressor in which the derivative is taken.
        """
        order, column = self._checked_derivative(derivative, wrt)
        _, critical_value = self._band(self._points(at), order, column, level)
        return critical_value

    def linear_weights(self, at: Any, derivative: int = 0, wrt: Column = None) -> Array:
        """The matrix that maps y to `predict`, with the prior and the moments' weights fixed.

        Args:
            at: The points.
            derivative: The order of the derivative, or 0 for the surface itself.
            wrt: The name or position of the regressor in which the derivative is taken.

        Returns:
            An array with a row for each point, and a column for each used row of the data.
        """
        return self._weights(self._points(at), *self._checked_derivative(derivative, wrt))

    def plot(self, ax: "Axes | None" = None, by: Column = None) -> "Axes":
        """Draw the surface along the first endogenous regressor, at a few values of another.

        Any further regressors are at their medians, or their commonest categories. Each curve spans
        the middle 90% of the data near its value, and the 95% band holds for all of them together.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.
            by: The name or position of the regressor that differs between the curves. By default,
                the first of the others. It is shown at up to eight categories or values, the
                commonest, or else at its 20%, 50% and 80% quantiles.

        Returns:
            The axes.
        """
        names = self._sample.x_names
        along, by_column = self._plotted_columns(by)
        curves = self._curve_tables(along, by_column)

        ax = axes(ax, names[along], self._sample.y_name)
        lines = []
        for label, table in curves.items():
            x = table.iloc[:, along]
            (line,) = ax.plot(x, table.estimate, label=escape_mathtext(label))
            ax.fill_between(x, table.lower, table.upper, color=line.get_color(), alpha=0.15, lw=0)
            lines.append(line)

        held = self._held_fixed(along, by_column)
        ax.legend(handles=lines, title=escape_mathtext(f"At {held}") if held else None)
        return ax

    # Points

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        """A user's `at`, checked, as an array of shape (points, regressors)."""
        names = self._sample.x_names
        if at is None:
            return self._along_all(FRAME_POINTS)

        if isinstance(at, dict | pd.Series):
            at = _frame_of_settings(dict(at))
        if hasattr(at, "columns"):
            frame = as_frame(at)
            columns = [find_column(frame, name, "at") for name in names]
        else:
            array = np.atleast_2d(np.asarray(at, dtype=object))
            if array.ndim != 2 or array.shape[1] != len(names):
                raise InputError(f"at needs a column for each of {quoted_names(names)}.")
            columns = [pd.Series(column).infer_objects() for column in array.T]

        checked = [
            self._codes("at", name, column)
            if name in self._sample.categories
            else checks.evaluation_points(values, name, column, extrapolate)
            for name, values, column in zip(names, self._sample.regressors.T, columns, strict=True)
        ]
        return np.column_stack(checked)

    def _codes(self, argument: str, name: str, labels: pd.Series) -> Array:
        """The codes of a categorical regressor's labels, which may also be given as text."""
        known = self._sample.categories[name].categories
        code_by_label = {_label_text(label): code for code, label in enumerate(known)}
        code_by_label |= {label: code for code, label in enumerate(known)}

        codes = [
            code_by_label.get(label, code_by_label.get(_label_text(label))) for label in labels
        ]
        if None in codes:
            raise InputError(
                f"{argument}: {name!r} has no category {labels.tolist()[codes.index(None)]!r} in "
                f"the data. It has {quoted_names(known.tolist())}."
            )
        return np.array(codes, float)

    def _regressor_value(self, argument: str, value: Any, column: int) -> float:
        name = self._sample.x_names[column]
        if name in self._sample.categories:
            return float(self._codes(argument, name, pd.Series([value]))[0])
        return super()._regressor_value(argument, value, column)

    def _frame(self, points: Array) -> pd.DataFrame:
        frame = super()._frame(points)
        for name, labels in self._sample.categories.items():
            if name in frame:
                frame[name] = pd.Categorical.from_codes(frame[name].astype(int), dtype=labels.dtype)
        return frame

    def _setting(self, column: int, value: float) -> str:
        """A regressor at a value, in words."""
        return f"{self._sample.x_names[column]} = {self._value_text(column, value)}"

    def _value_text(self, column: int, value: float) -> str:
        """A category's label, or a number to a hundredth of the standard deviation or finer."""
        name = self._sample.x_names[column]
        if name in self._sample.categories:
            return str(self._sample.categories[name].categories[int(value)])

        decimals = 2 - int(np.floor(np.log10(self._sample.regressors[:, column].std())))
        return f"{round(value, decimals):.12g}"

    def _is_discrete(self, column: int) -> bool:
        if self._sample.x_names[column] in self._sample.categories:
            return True
        return len(np.unique(self._sample.regressors[:, column])) <= FEW_VALUES

    def _typical_point(self) -> Array:
        """Each regressor's median, or its commonest category."""
        sample = self._sample
        return np.array(
            [
                np.bincount(values.astype(int), sample.weights).argmax()
                if name in sample.categories
                else weighted.quantile(values, sample.weights, [0.5], "inverted_cdf")[0]
                for name, values in zip(sample.x_names, sample.regressors.T, strict=True)
            ],
            float,
        )

    def _along(self, column: int, n_points: int, rows: Array | slice = slice(None)) -> Array:
        """Points over the middle 90% of one regressor in these rows, with the others typical."""
        values = self._sample.regressors[rows, column]
        if self._is_discrete(column):
            grid = np.unique(values)
        else:
            low, high = weighted.quantile(values, self._sample.weights[rows], [0.05, 0.95])
            grid = np.linspace(low, high, n_points)

        points = np.tile(self._typical_point(), (len(grid), 1))
        points[:, column] = grid
        return points

    def _along_all(self, n_points: int) -> Array:
        columns = range(len(self._sample.x_names))
        return np.vstack([self._along(column, n_points) for column in columns])

    def _plotted_columns(self, by: Column) -> tuple[int, int]:
        """The positions of the regressor on the horizontal axis, and of that which `by` names."""
        names = self._sample.x_names
        by_column = None if by is None else self._column_of("by", by)
        numeric_names = [name for name in names if name not in self._sample.categories]
        in_order = [*self.first_stage_f.index, *numeric_names, *names]
        along = next(names.index(name) for name in in_order if names.index(name) != by_column)
        if by_column is None:
            by_column = 1 if along == 0 else 0
        return along, by_column

    def _groups(self, by: int) -> dict[float, Array]:
        """The values of a regressor at which curves are drawn, each with a mask of its rows.

        A quantile's rows are those nearer to it than to the other quantiles.
        """
        values = self._sample.regressors[:, by]
        weights = self._sample.weights
        distinct, codes = np.unique(values, return_inverse=True)
        if (
            self._sample.x_names[by] in self._sample.categories
            or len(distinct) <= MAX_PLOTTED_GROUPS
        ):
            commonest = np.argsort(-np.bincount(codes, weights), kind="stable")
            shown = distinct[np.sort(commonest[:MAX_PLOTTED_GROUPS])]
            return {value: values == value for value in shown}

        shown = np.unique(weighted.quantile(values, weights, PLOTTED_QUANTILES, "inverted_cdf"))
        nearest = np.abs(values[:, None] - shown).argmin(axis=1)
        return {value: nearest == position for position, value in enumerate(shown)}

    def _curves(self, along: int, by: int, n_points: int) -> list[Array]:
        """The points of each plotted curve: along one regressor, at one value of another."""
        curves = []
        for value, rows in self._groups(by).items():
            points = self._along(along, n_points, rows)
            points[:, by] = value
            curves.append(points)
        return curves

    def _curve_tables(self, along: int, by: int) -> dict[str, pd.DataFrame]:
        """Each plotted curve by its label, with one band for them all."""
        points = np.vstack(self._curves(along, by, PLOT_POINTS))
        table = self._table(points)
        values = np.unique(points[:, by])
        return {self._setting(by, value): table[points[:, by] == value] for value in values}

    def _held_fixed(self, along: int, by: int) -> str:
        """In words, the values at which the plotted curves have the remaining regressors."""
        typical = enumerate(self._typical_point())
        others = [(column, value) for column, value in typical if column not in (along, by)]
        return ", ".join(self._setting(column, value) for column, value in others)

    # Estimates

    def _column_of(self, argument: str, column: Column) -> int:
        """The position of a regressor that is given by name or by position."""
        names = self._sample.x_names
        if column in range(len(names)):
            return int(column)  # type: ignore[arg-type]
        checks.choice(argument, column, names)
        return names.index(column)

    def _checked_derivative(self, derivative: int, wrt: Column) -> tuple[int, int]:
        """The derivative's order, and the position of the regressor in which it is taken."""
        derivative = checks.derivative_order(derivative)
        if wrt is None and derivative == 0:
            return 0, 0

        column = self._varying_column(wrt)
        name = self._sample.x_names[column]
        if derivative and name in self._sample.categories:
            raise ArgumentError(
                f"wrt: {name!r} is categorical, so the curve has no slope in it. Use `contrast` "
                "to compare two of its categories."
            )
        if derivative > 1 and self._is_discrete(column):
            raise ArgumentError(
                f"wrt: {name!r} has at most {FEW_VALUES} values, which are joined by straight "
                "lines, so only the first derivative in it is estimated."
            )
        return derivative, column

    def _evaluate(self, at: Array, derivative: int, column: int = 0) -> Array:
        blocks = np.array_split(at, len(at) // BLOCK_POINTS + 1)
        estimate = self._estimate
        return np.concatenate(
            [estimate.design(block, derivative, column) @ estimate.coefficients for block in blocks]
        )

    def _weights(self, at: Array, derivative: int, column: int = 0) -> Array:
        return self._estimate.linear_weights(self._estimate.design(at, derivative, column))

    def _band(self, at: Array, derivative: int, column: int, level: float) -> tuple[Array, float]:
        design = partial(self._estimate.design, derivative=derivative, wrt=column)
        return credible_band(design, self._estimate.band_errors, at, derivative, level)

    def _table(
        self, points: Array, derivative: int = 0, column: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        estimate = self._evaluate(points, derivative, column)
        std_error, critical_value = self._band(points, derivative, column, level)
        half_width = critical_value * std_error

        # A regressor that is called "lower", say, must not be overwritten.
        frame = self._frame(points).rename(columns={name: f"{name}_" for name in BAND_COLUMNS})
        return frame.assign(
            estimate=estimate,
            std_error=std_error,
            lower=estimate - half_width,
            upper=estimate + half_width,
        )

    def _estimate_functional(
        self, functional: Functional, among: Array | None = None
    ) -> FunctionalEstimate:
        """The variance adds the surface's, that of averaging t, and twice their covariance.

        `among`, of shape (n,), marks the rows over which t is averaged. By default all are.
        """
        if functional.ends is None:
            self._checked_derivative(1, functional.column)

        estimate = self._estimate
        residualizer = self._sample.independent
        weights = residualizer.weights if among is None else residualizer.weights * among
        shares = weights / weights.sum()
        mean_row = np.zeros(len(estimate.coefficients))
        values = np.empty(len(shares))
        for rows in residualizer.row_blocks():
            design = functional.row_values(estimate.design, self._sample.regressors[rows])
            mean_row += shares[rows] @ design
            values[rows] = design @ estimate.coefficients

        mean = float(shares @ values)
        of_averaging = residualizer.cluster_sums(shares * (values - mean))
        of_surface = residualizer.cluster_sums(estimate.influence(mean_row))

        # The draws are from Student's t, whose variance exceeds its squared scale.
        df = estimate.variance_df
        variance = np.mean((mean_row @ estimate.errors) ** 2) * (df - 2) / df
        variance = max(variance, of_surface @ of_surface)
        variance += of_averaging @ of_averaging + 2 * of_averaging @ of_surface
        return FunctionalEstimate(mean, float(np.sqrt(variance)), df, self._why_no_band)

    def _slopes_by_group(self, along: int, by: int, level: float) -> dict[str, pd.Series]:
        """The average slope in one regressor among the rows of each of `_groups`, by label."""
        values = self._sample.regressors[:, by]
        slopes = {}
        for rows in self._groups(by).values():
            low = values[rows].min()
            high = values[rows].max()
            label = self._setting(by, low)
            if high > low:
                label += f" to {self._value_text(by, high)}"

            estimate = self._estimate_functional(Functional(along), rows)
            slopes[label] = self._interval_of(estimate, level, "average slope")
        return slopes

    # The summary

    def _choices(self) -> list[str]:
        return [*super()._choices(), *self._method_choices]

    def _headline(self) -> str:
        return self._tuning_line()

    def _table_statistics(self) -> dict[str, Any]:
        statistics = super()._table_statistics()
        return statistics | {"se_type": f"posterior, {statistics['se_type']}"}

    def _sections(self) -> list[str]:
        curves = self._curves(*self._plotted_columns(None), SUMMARY_POINTS)
        table = self._table(np.vstack(curves)).dropna(axis=1, how="all")
        sections = [text_table(table), band_note(self._why_no_band)]

        if not self.first_stage_f.empty:
            clauses = [f"{f:.1f} for {name}" for name, f in self.first_stage_f.items()]
            sections.append(f"The first stage's conditional F is {' and '.join(clauses)}.")
        if not self.params.empty:
            controls = pd.concat([self.params, self.std_errors], axis=1)
            sections.append(f"Controls\n{text_table(controls, index=True)}")
        return sections + self._reference_note()


def _label_text(label: object) -> str:
    """A label as text. The command line reads the label 3 as the number 3.0, so both give "3"."""
    return str(label).removesuffix(".0")


def _frame_of_settings(settings: dict[str, Any]) -> pd.DataFrame:
    """A frame from columns by name, where a single value stands for a whole column."""
    columns = {name: np.atleast_1d(np.asarray(values, object)) for name, values in settings.items()}
    try:
        broadcast = np.broadcast_arrays(*columns.values())
        return pd.DataFrame(dict(zip(columns, broadcast, strict=True))).infer_objects()
    except ValueError:
        raise InputError("at: give one value for each regressor, or lists of one length.") from None
