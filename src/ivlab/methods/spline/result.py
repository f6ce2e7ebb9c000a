"""What `spline_iv` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivlab.methods.results import Curve, text_table
from ivlab.methods.spline.core.system import Spline, SplineSystem
from ivlab.numerics.linalg import Array


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SplineFit(Curve):
    """An estimate of h that is a natural cubic spline, with a knot at each x in the sample.

    Attributes:
        params: The controls' coefficients, by name.
        criterion: The cross-validation criterion, by penalty. It is empty if there was no
            cross-validation.
        tilting: The weight that a monotone fit puts on each used row's y. All are 1 if no
            constraint binds.
        tuning: The `penalty` in force, the number of `splits` behind it (None without
            cross-validation), and the arguments `monotone`, `standardize`, `controls_at` and
            `kernel`.
        rows_used: The number of rows in the fit.
        rows_dropped: The number of rows left out as incomplete.
    """

    title = "Smoothing spline IV"
    params: pd.Series
    criterion: pd.Series
    tilting: Array

    # Row i of the system is row _rows[i] of the sample, and its x is (x - _x_mean) / _x_scale.
    _system: SplineSystem
    _spline: Spline
    _rows: Array
    _x_mean: float
    _x_scale: float

    # Moving the controls from their means to `controls_at` adds _shift to the curve. It is the sum
    # of the residuals times _shift_weights, which are in the system's order.
    _shift: float
    _shift_weights: Array

    _method_choices: tuple[str, ...] = ()

    def _evaluate(self, at: Array, derivative: int) -> Array:
        values = self._spline((at - self._x_mean) / self._x_scale, derivative)
        if derivative == 0:
            return values + self._shift
        return values / self._x_scale**derivative

    def _weights(self, at: Array, derivative: int) -> Array:
        points = (at - self._x_mean) / self._x_scale
        penalty = self.tuning["penalty"]
        weights = np.empty((len(at), self.rows_used))
        weights[:, self._rows] = self._system.linear_weights(points, penalty, derivative)

        if derivative == 0 and self._shift_weights.any():
            through_fit = self._system.weights_of_sum(self._shift_weights, penalty)
            weights[:, self._rows] += self._shift_weights - through_fit
        return weights * self.tilting / self._x_scale**derivative

    def _choices(self) -> list[str]:
        return [*super()._choices(), *self._method_choices]

    def _sections(self) -> list[str]:
        sections = super()._sections()
        if not self.params.empty:
            sections.append(f"Controls\n{text_table(self.params.to_frame(), index=True)}")
        return sections
