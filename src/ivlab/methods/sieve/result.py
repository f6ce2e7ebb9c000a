"""What `sieve_iv` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.columns import as_frame, find_column
from ivlab.methods.results import (
    Curve,
    SpecificationTest,
    axes,
    inner_quantiles,
    literal,
    text_table,
)
from ivlab.methods.sieve.core import Family, Finest, Level
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Column = str | int | None


def functionals(
    level: Level, at: Array, shift: Array, derivative: int = 0, column: int = 0
) -> Array:
    """What maps the coefficients to the curve, with the controls `shift` away from their means."""
    moved = np.tile(shift * (derivative == 0), (len(at), 1))
    return np.hstack([level.basis(at, derivative, column), moved])


def allowance(level: Level, threshold: float) -> float:
    """The standard errors that a band adds for having chosen its level."""
    return float(np.log(max(np.log(level.basis.dimension), 1)) * threshold)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SieveFit(Curve):
    """`params` and `std_errors` are the controls'. `specification_test` is Hansen's J.

    With several regressors, `at` has a column for each, and `wrt` names the one that varies.
    """

    title = "Sieve IV"
    params: pd.Series
    std_errors: pd.Series
    specification_test: SpecificationTest
    _finest: Finest
    _family: Family
    _chosen: int
    _shift: Array

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        names, values = self._sample.x_names, self._sample.regressors
        if hasattr(at, "columns") or isinstance(at, dict):
            frame = pd.DataFrame(at, index=[0]) if _all_scalars(at) else as_frame(at)
            columns = [find_column(frame, name, "at") for name in names]
        elif len(names) == 1:
            columns = [at]
        elif at is None:
            return np.vstack([self._along(k, 50) for k in range(len(names))])
        elif np.shape(at)[-1:] == (len(names),) and np.ndim(at) <= 2:
            columns = list(np.atleast_2d(at).T)
        else:
            raise InputError(f"at needs a column for each of {', '.join(map(repr, names))}.")
        checked = zip(values.T, names, columns, strict=True)
        return np.column_stack([checks.evaluation_points(*each, extrapolate) for each in checked])

    def _along(self, column: int, count: int) -> Array:
        """The middle 90% of one regressor, with the others at their medians."""
        values = self._sample.regressors
        levels = np.unique(values[:, column])
        low, high = np.quantile(values[:, column], [0.05, 0.95])
        line = levels if len(levels) <= 10 else np.linspace(low, high, count)
        points = np.tile(np.quantile(values, 0.5, axis=0, method="lower"), (len(line), 1))
        points[:, column] = line
        return points

    def _order(self, derivative: int, wrt: Column) -> tuple[int, int]:
        names, derivative = self._sample.x_names, checks.whole("derivative", derivative, 0)
        if wrt is None and (len(names) == 1 or not derivative):
            return derivative, 0
        if wrt in range(len(names)):
            return derivative, int(wrt)  # type: ignore[arg-type]
        checks.choice("wrt", wrt, names)
        return derivative, names.index(wrt)

    def _evaluate(self, at: Array, derivative: int, column: int = 0) -> Array:
        level = self._family.levels[self._chosen]
        return functionals(level, at, self._shift, derivative, column) @ level.coefficients

    def _weights(self, at: Array, derivative: int, column: int = 0) -> Array:
        level = self._family.levels[self._chosen]
        rows = functionals(level, at, self._shift, derivative, column) @ level.loadings
        return rows @ self._finest.influence(level).T * self._sample.weights

    def _errors(self, level: int, at: Array, order: tuple[int, int]) -> Array:
        """A row per point, whose norm is the standard error there."""
        family = self._family
        return functionals(family.levels[level], at, self._shift, *order) @ family.roots[level]

    def predict(
        self, at: Any, derivative: int = 0, wrt: Column = None, *, extrapolate: bool = False
    ) -> Array:
        """The curve or a derivative at `at`, which must lie within the data unless you insist."""
        return self._evaluate(self._points(at, extrapolate), *self._order(derivative, wrt))

    def linear_weights(self, at: Any, derivative: int = 0, wrt: Column = None) -> Array:
        """The matrix, with a row per point and a column per used row, that maps y to `predict`."""
        return self._weights(self._points(at), *self._order(derivative, wrt))

    def critical_value(
        self, at: Any = None, derivative: int = 0, level: float = 0.95, wrt: Column = None
    ) -> float:
        """The band's half-width, in standard errors."""
        points, order, count = (
            self._points(at),
            self._order(derivative, wrt),
            len(self._family.levels),
        )
        last = count - 1 if count <= 2 else max(self._chosen, count - 3)
        errors = [self._errors(k, points, order) for k in range(last + 1)]
        for_noise = self._family.critical_value(errors, checks.positive("level", level, below=1))
        chosen = self._family.levels[self._chosen]
        return for_noise + allowance(chosen, self.tuning["threshold"] or 0)

    def to_frame(
        self, at: Any = None, derivative: int = 0, level: float = 0.95, wrt: Column = None
    ) -> pd.DataFrame:
        """`lower` and `upper` hold at all the points of `at` together."""
        points, order = self._points(at), self._order(derivative, wrt)
        frame = self._frame(points).assign(estimate=self._evaluate(points, *order))
        frame["std_error"] = np.linalg.norm(self._errors(self._chosen, points, order), axis=1)
        reach = self.critical_value(at, derivative, level, wrt) * frame.std_error
        return frame.assign(lower=frame.estimate - reach, upper=frame.estimate + reach)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """With several regressors: along the first, at three values of the second."""
        names = self._sample.x_names
        if len(names) == 1:
            return super().plot(ax)
        ax, points = axes(ax, names[0], self._sample.y_name), self._along(0, 60)
        second = self._sample.regressors[:, 1]
        for value in np.unique(np.quantile(second, [0.2, 0.5, 0.8], method="lower")):
            points[:, 1] = value
            frame, label = self.to_frame(points), literal(f"{names[1]} = {value:.3g}")
            (line,) = ax.plot(points[:, 0], frame.estimate, label=label)
            ax.fill_between(
                points[:, 0], frame.lower, frame.upper, color=line.get_color(), alpha=0.2
            )
        ax.legend(title="Others at their medians" if len(names) > 2 else None)
        return ax

    def _sections(self) -> list[str]:
        count = len(self._sample.x_names)
        several = [self._along(k, 3) for k in range(count)]
        at = np.vstack(several) if count > 1 else inner_quantiles(self._sample.x)
        sections = [
            text_table(self.to_frame(at)),
            "The 95% band holds at all these points together.",
        ]
        if not self.params.empty:
            table = text_table(pd.concat([self.params, self.std_errors], axis=1), index=True)
            sections.append(f"Controls\n{table}")
        return sections + self._held()


def _all_scalars(at: Any) -> bool:
    return isinstance(at, dict) and all(map(np.isscalar, at.values()))
