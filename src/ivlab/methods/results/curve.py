"""What every estimated curve can do.

Below, n is the number of rows used, and m the number of points at which a curve is evaluated.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.inputs import checks
from ivlab.methods.results.base import SampleResult
from ivlab.methods.results.display import axes, text_table
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BLOCK_ENTRIES = 10**7  # of the (m, n) matrix of linear weights at a time, which is 80 MB


def inner_quantiles(values: Array) -> Array:
    """The values of x at which a summary shows a curve: five quantiles, less any that coincide."""
    return np.unique(np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95]))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Curve(SampleResult):
    """An estimate of h in y = h(x) + error that, given its tuning, is linear in y.

    That is, the estimate at a point t is sum_i w_i(t) y_i, for some linear weights w_i(t).
    """

    @abstractmethod
    def _evaluate(self, at: Array, derivative: int) -> Array:
        """`predict`, for arguments that have been checked."""

    @abstractmethod
    def _weights(self, at: Array, derivative: int) -> Array:
        """`linear_weights`, for arguments that have been checked."""

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        """The checked points. A method that takes several regressors overrides this."""
        return self._sample.points(at, extrapolate)

    def _frame(self, points: Array) -> pd.DataFrame:
        """A table of the points, with the column "x" or else one for each of several regressors."""
        names = self._sample.x_names
        return pd.DataFrame(points, columns=list(names) if len(names) > 1 else ["x"])

    def predict(self, at: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """Evaluate the estimated curve, or one of its derivatives.

        Args:
            at: The m values of x.
            derivative: The order of the derivative, or 0 for the curve itself.
            extrapolate: Whether to allow points outside the range of x in the data.

        Returns:
            The estimates, of shape (m,).
        """
        points = self._sample.points(at, extrapolate)
        return self._evaluate(points, checks.derivative_order(derivative))

    def linear_weights(self, at: ArrayLike, derivative: int = 0) -> Array:
        """The matrix W with `predict(at, derivative)` = W y, taking the tuning as fixed.

        Args:
            at: The m values of x, within its range in the data.
            derivative: The order of the derivative, or 0 for the curve itself.

        Returns:
            Shape (m, n), with a column for each row of the data that was used.
        """
        points = self._sample.points(at)
        return self._weights(points, checks.derivative_order(derivative))

    def direct_sensitivity(
        self, b: float, at: ArrayLike | None = None, derivative: int = 0
    ) -> pd.DataFrame:
        """How far a violation of instrument validity could have moved this estimate.

        If a violation shifts each y_i by at most b, it moves the estimate sum_i w_i y_i by at most
        b sum_i |w_i|, where w holds the `linear_weights` (Deaner, A.3).

        Args:
            b: The largest violation, in units of y.
            at: The values of x. By default, 100 even points over its range.
            derivative: The order of the derivative, or 0 for the curve itself.

        Returns:
            A row for each point, with its `estimate`, and that less and plus the largest move as
            `lower` and `upper`. They do not allow for sampling error.
        """
        b = checks.positive("b", b, zero=True)
        table = self._frame(self._points(at))
        points = table.to_numpy()
        if points.shape[1] == 1:
            points = points[:, 0]

        n_blocks = min(len(points), len(points) * self.rows_used // MAX_BLOCK_ENTRIES + 1)
        absolute_sums = [
            np.abs(self.linear_weights(block, derivative)).sum(axis=1)
            for block in np.array_split(points, n_blocks)
        ]
        half_width = b * np.concatenate(absolute_sums)

        estimate = self.predict(points, derivative)
        return table.assign(
            estimate=estimate, lower=estimate - half_width, upper=estimate + half_width
        )

    def to_frame(self, at: ArrayLike | None = None, derivative: int = 0) -> pd.DataFrame:
        """Tabulate the estimated curve, or one of its derivatives.

        Args:
            at: The values of x. By default, 100 even points over its range.
            derivative: The order of the derivative, or 0 for the curve itself.

        Returns:
            A row for each point, with the columns `x` and `estimate`.
        """
        points = self._sample.points(at)
        return pd.DataFrame({"x": points, "estimate": self.predict(points, derivative)})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve over the range of x, with its band if the method has one.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        ax = axes(ax, self._sample.x_names[0], self._sample.y_name)
        frame = self.to_frame()
        (line,) = ax.plot(frame.x, frame.estimate, label=self.title)
        if "lower" in frame:
            ax.fill_between(frame.x, frame.lower, frame.upper, color=line.get_color(), alpha=0.2)
        return ax

    def _headline(self) -> str:
        """The curve near both ends of the data, or the tuning if it has several regressors."""
        if len(self._sample.x_names) > 1:
            return super()._headline()

        points = np.unique(np.quantile(self._sample.x, [0.05, 0.5, 0.95]))
        pairs = zip(points, self.predict(points), strict=True)
        return ", ".join(f"h({point:.4g}) = {estimate:.4g}" for point, estimate in pairs)

    def _sections(self) -> list[str]:
        table = text_table(self.to_frame(inner_quantiles(self._sample.x)))
        return [table, *self._reference_note()]
