"""The results of `spectral_iv` and `functional_iv`.

Each keeps the estimated equation K h = r and the regularised inverse G = g(K'K) K'. The estimate
is G r, so for a given penalty it is linear in y.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.methods.results import Curve, axes, text_table
from ivlab.methods.spectral.binning import BinnedSample
from ivlab.methods.spectral.core.diameter import NODES, DiameterProblem, hat_basis
from ivlab.methods.spectral.core.scales import Scale
from ivlab.methods.spectral.identification import Regularised
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUMMARY_SINGULAR_VALUES = 6
SUMMARY_COEFFICIENTS = 12


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SpectralFit(Curve, Regularised):
    """An estimate of the curve's best approximation by what the instrument can identify.

    Attributes:
        tuning: The `scheme`, `iterations`, `penalty`, `rule`, `bandwidth` (that of x),
            `standardize` and `controls_at` in force. One that played no part is None.
        criterion: The tuning rule's criterion by penalty. It is empty if the penalty was given.
        rows_used: The number of rows in the fit.
        rows_dropped: The number of rows left out.
    """

    title = "Spectral IV"
    _binned: BinnedSample
    _inverse: Array  # G, shape (p, q), in the notation of `binning`

    def _evaluate(self, at: Array, derivative: int) -> Array:
        curve = self._binned.functions(at, derivative) @ self._inverse @ self._equation.target
        if derivative == 0:
            return curve + self._binned.y_centre
        return curve

    def _weights(self, at: Array, derivative: int) -> Array:
        """The derivative of y_centre + a(at)' G r with respect to y, shape (len(at), n)."""
        binned = self._binned
        residualizer = self._sample.residualizer

        # r is the mean of b(z_i) y_i, so row i counts by a(at)' G b(z_i).
        z_coef = (binned.functions(at, derivative) @ self._inverse).T
        kernel_coef, linear_coef = np.split(z_coef, [binned.z_features.shape[1]])
        by_row = (binned.z_features @ kernel_coef)[binned.z_bins]
        by_row = by_row + binned.linear_instrument @ linear_coef
        weights = residualizer.at_reference_adjoint(by_row, binned.at_zero).T
        weights = weights / residualizer.total_weight

        if self.tuning["standardize"]:
            # y_centre is linear in y too. It is taken from every row, and added to the curve.
            added_back = 1 if derivative == 0 else 0
            on_centre = added_back - weights.sum(axis=1)
            weights += np.outer(on_centre, residualizer.intercept_weights(binned.at_zero))
        return weights

    def _build_diameter_problem(self) -> DiameterProblem:
        binned = self._binned
        residualizer = self._sample.residualizer
        # Slopes are per range of x, even if the fit used an asinh scale.
        linear_scale = Scale(binned.x_scale.low, binned.x_scale.high)
        return DiameterProblem(
            regressors=residualizer.at_reference(hat_basis(linear_scale(self._sample.x))),
            z_bins=binned.z_bins,
            z_features=binned.z_features,
            weights=residualizer.weights,
            clusters=residualizer.clusters,
        )

    def _choices(self) -> list[str]:
        return [*super()._choices(), *self._binned.choices]

    def _sections(self) -> list[str]:
        largest = self.singular_values[:SUMMARY_SINGULAR_VALUES]
        listed = ", ".join(f"{value:.3g}" for value in largest)
        return [*super()._sections(), f"Largest singular values: {listed}", *self._diameter_note()]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FunctionalFit(Regularised):
    """An estimate of the part of the coefficients that the instruments identify.

    Attributes:
        params: The coefficients, by column of x and in its units.
        intercept: The mean of y - x @ params, or 0 if the model has no intercept.
        tuning: The `scheme`, `iterations`, `penalty`, `rule` and `standardize` in force. One
            that played no part is None.
        criterion: The tuning rule's criterion by penalty. It is empty if the penalty was given.
        rows_used: The number of rows in the fit.
        rows_dropped: The number of rows left out.
    """

    title = "Functional IV"
    params: pd.Series
    intercept: float
    _regressors: Array  # shape (n, k), centred if there is an intercept
    _instruments: Array  # shape (n, q), in the coordinates of r
    _inverse: Array  # shape (k, q), from r to `params`
    _residuals: Array
    _why_no_intervals: str | None = None

    def _intervals(self, estimates: Array, target_weights: Array, level: float) -> pd.DataFrame:
        """Normal intervals for estimates = target_weights @ r.

        With the centred scores z_i residual_i, weighted and summed by cluster, as the rows of S,
        the variance of r is S'S / (total weight)^2. Intervals that are withheld are NaN.
        """
        residualizer = self._sample.residualizer
        scores = self._instruments * self._residuals[:, None]
        scores = residualizer.cluster_sums(residualizer.weigh(scores - residualizer.mean(scores)))
        triangle = np.linalg.qr(scores, "r")  # triangle'triangle = S'S

        norms = np.linalg.norm(target_weights @ np.transpose(triangle), axis=1)
        std_errors = norms / residualizer.total_weight
        if self._why_no_intervals is not None:
            std_errors = np.full(len(estimates), np.nan)

        half_widths = std_errors * checks.normal_critical_value(level)
        return pd.DataFrame(
            {
                "estimate": estimates,
                "std_error": std_errors,
                "lower": estimates - half_widths,
                "upper": estimates + half_widths,
            }
        )

    def functional(self, weights: ArrayLike, level: float = 0.95) -> pd.Series:
        """The sum weights @ params, with the interval of Babii and Florens's Theorem 5.2.

        It allows for noise but not for the penalty's bias, nor for any part of `weights` that the
        instruments cannot see.

        Args:
            weights: One number for each column of x.
            level: The confidence level.

        Returns:
            The `estimate`, its `std_error`, and the interval's `lower` and `upper` ends.
        """
        row = checks.finite_vector("weights", weights)[None]
        if row.size != len(self.params):
            raise InputError(f"weights: give one for each of the {len(self.params)} columns of x.")

        intervals = self._intervals(row @ self.params.to_numpy(), row @ self._inverse, level)
        return intervals.iloc[0].rename("functional")

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient with its interval, which ignores the penalty's bias.

        Args:
            level: The confidence level.

        Returns:
            A row per column of x, with its name `x`, `estimate`, `std_error`, `lower` and `upper`.
        """
        frame = self._intervals(self.params.to_numpy(), self._inverse, level)
        frame.insert(0, "x", self.params.index)
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the coefficients by position, with pointwise 95% intervals, and return the axes.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
        """
        ax = axes(ax, "Column of x", "Coefficient")
        frame = self.to_frame()
        positions = frame.index + 1
        (line,) = ax.plot(positions, frame.estimate, label=self.title)
        ax.fill_between(positions, frame.lower, frame.upper, color=line.get_color(), alpha=0.2)
        return ax

    def _build_diameter_problem(self) -> DiameterProblem:
        # The coefficients are read as a function's values at even points of [0, 1].
        n_columns = len(self.params)
        basis = hat_basis(np.linspace(0, 1, n_columns), min(n_columns, NODES))
        residualizer = self._sample.residualizer
        return DiameterProblem(
            regressors=self._regressors @ basis,
            z_bins=np.arange(self.rows_used),  # every row is a bin of its own
            z_features=self._instruments,
            weights=residualizer.weights,
            clusters=residualizer.clusters,
        )

    def _sections(self) -> list[str]:
        n_columns = len(self.params)
        shown = np.unique(np.linspace(0, n_columns - 1, SUMMARY_COEFFICIENTS).astype(int))
        note = f"{len(shown)} of {n_columns} coefficients. Intervals ignore shrinkage."
        sections = [text_table(self.to_frame().iloc[shown]), note]
        if self._why_no_intervals is not None:
            sections.append(
                f"The standard errors and intervals are withheld, because {self._why_no_intervals}."
            )
        return sections + self._diameter_note()
