"""One number from a curve, with an interval: its average slope, or a contrast of two levels.

Both are linear functionals of the curve h. Each is the population mean of a value t that every row
has. With x the regressor that varies, and w the others,

    average slope:  t = dh(x, w) / dx,
    contrast:       t = h(b, w) - h(a, w).

This module checks the arguments and forms the interval. A method supplies the estimate and its
standard error, in `CurveWithFunctionals._estimate_functional`.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ivlab.errors import ArgumentError, InputError, warn
from ivlab.inputs import checks
from ivlab.methods.results.curve import Curve
from ivlab.methods.results.specification import withheld_sentence
from ivlab.numerics.linalg import Array

Column = str | int | None  # a regressor, by name or position


@dataclass(frozen=True)
class Functional:
    """The average slope in one regressor or, if there are `ends`, a contrast in it.

    Attributes:
        column: The position of the regressor that varies.
        ends: A contrast's a and b, as `CurveWithFunctionals._regressor_value` returned them.
    """

    column: int
    ends: tuple[float, float] | None = None

    def row_values(self, evaluate: Callable[[Array, int, int], Array], regressors: Array) -> Array:
        """The value t for each of m rows.

        Args:
            evaluate: From points, the order of a derivative and the column in which it is taken,
                to a curve of shape (m,) or to a basis of shape (m, functions).
            regressors: Shape (m, regressors).

        Returns:
            An array in the shape that `evaluate` gives.
        """
        if self.ends is None:
            return evaluate(regressors, 1, self.column)

        at_a = regressors.copy()
        at_b = regressors.copy()
        at_a[:, self.column], at_b[:, self.column] = self.ends
        return evaluate(at_b, 0, self.column) - evaluate(at_a, 0, self.column)


class FunctionalEstimate(NamedTuple):
    """What a method says about a functional.

    Attributes:
        estimate: In the user's units.
        std_error: Likewise. It is ignored if there is a `why_withheld`.
        df: The degrees of freedom of Student's t for the interval. Infinity gives the normal.
        why_withheld: None, or why no interval would be valid, as a clause that follows "because".
    """

    estimate: float
    std_error: float
    df: float = np.inf
    why_withheld: str | None = None


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CurveWithFunctionals(Curve):
    """A curve that can give its average slope, and a contrast, each with an interval."""

    @abstractmethod
    def _estimate_functional(self, functional: Functional) -> FunctionalEstimate:
        """The estimate and its standard error, which allows for the sampling of the rows' t."""

    def average_slope(self, level: float = 0.95, wrt: Column = None) -> pd.Series:
        """The population mean of the curve's derivative, with a confidence interval.

        It is the effect on the mean of y, per unit, of raising everyone's x a little. The interval
        allows for the error in the curve, and for the sampling of x. If x has only two values,
        there is no derivative, and this is the slope of the line between them.

        Args:
            level: The confidence level.
            wrt: With several regressors, the name or position of the one that varies.

        Returns:
            The `estimate`, `std_error`, `lower` and `upper`. Where the curve's band is withheld,
            the last three are NaN, and a warning says why.
        """
        level = checks.positive("level", level, below=1)
        column = self._varying_column(wrt)

        values = self._sample.regressors[:, column]
        low = values.min()
        high = values.max()
        if np.isin(values, [low, high]).all():
            chord = self._interval(Functional(column, (low, high)), level, "average slope")
            return chord / (high - low)
        return self._interval(Functional(column), level, "average slope")

    def contrast(self, a: Any, b: Any, level: float = 0.95, wrt: Column = None) -> pd.Series:
        """h(b) - h(a), averaged over any other regressors, with a confidence interval.

        It is the effect on the mean of y of moving everyone's x from a to b.

        Args:
            a: The value of x to start from, within its range in the data.
            b: The value to move to, likewise.
            level: The confidence level.
            wrt: With several regressors, the name or position of the one that moves.

        Returns:
            The `estimate`, `std_error`, `lower` and `upper`. Where the curve's band is withheld,
            the last three are NaN, and a warning says why.
        """
        level = checks.positive("level", level, below=1)
        column = self._varying_column(wrt)
        ends = (self._regressor_value("a", a, column), self._regressor_value("b", b, column))
        return self._interval(Functional(column, ends), level, "contrast")

    def _regressor_names(self) -> tuple[str, ...]:
        """The names that `wrt` may take, in the order of the regressors' columns."""
        return self._sample.x_names

    def _varying_column(self, wrt: Column) -> int:
        """The position of the regressor that `wrt` names. A single one need not be named."""
        names = self._regressor_names()
        if wrt is None and len(names) == 1:
            return 0
        if wrt in range(len(names)):
            return int(wrt)  # type: ignore[arg-type]
        checks.choice("wrt", wrt, names)
        return names.index(wrt)

    def _regressor_value(self, argument: str, value: Any, column: int) -> float:
        """One end of a contrast, checked. A method with categorical regressors extends this."""
        try:
            (number,) = checks.finite_vector(argument, value)
        except (ArgumentError, ValueError):
            raise ArgumentError(f"{argument} must be one finite number, not {value!r}.") from None

        values = self._sample.regressors[:, column]
        name = self._regressor_names()[column]
        try:
            checks.evaluation_points(values, name, number)
        except InputError as error:
            raise InputError(argument + str(error).removeprefix("at")) from None
        return float(number)

    def _interval(self, functional: Functional, level: float, name: str) -> pd.Series:
        return self._interval_of(self._estimate_functional(functional), level, name)

    def _interval_of(self, found: FunctionalEstimate, level: float, name: str) -> pd.Series:
        from scipy.special import stdtrit  # importing it takes longer than a small fit

        estimate, std_error, df, why_withheld = found
        if why_withheld is not None:
            warn(withheld_sentence(f"The interval for the {name}", why_withheld))
            std_error = np.nan

        half_width = stdtrit(df, (1 + level) / 2) * std_error
        values = {
            "estimate": estimate,
            "std_error": std_error,
            "lower": estimate - half_width,
            "upper": estimate + half_width,
        }
        return pd.Series(values, dtype=float, name=name.replace(" ", "_"))
