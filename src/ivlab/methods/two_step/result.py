"""The result of `two_step_iv`: coefficients, beside those of OLS and IV, with diagnostics."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.methods.linear_results import LinearResult
from ivlab.methods.results import axes, escape_mathtext, text_table
from ivlab.methods.results.display import WITHHELD
from ivlab.methods.two_step.late import late_table, why_no_late
from ivlab.methods.two_step.plots import plot_curve, plot_instrument

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATORS = {"ols": "OLS", "iv": "IV", "two_step": "Two-step IV"}  # column names, and labels


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TwoStepFit(LinearResult):
    """Coefficients of the best linear approximation, with robust standard errors.

    Attributes:
        params: The estimates by name: any intercept, the controls, and the endogenous regressors.
        std_errors: Their standard errors, which allow for the instrument having been estimated.
        cov: Their covariance matrix.
        comparison: OLS, ordinary IV and two-step IV side by side, in the columns `ols`, `iv` and
            `two_step`. The standard errors are in `ols_se`, `iv_se` and `two_step_se`.
        hausman: Tests that x is exogenous, with `statistic`, `df` and `p_value`. The row "standard"
            uses the instruments as given, and "robust" the one that two-step IV builds. The
            statistic is t with one regressor, and Wald's with several. A test that would not be
            valid is NaN.
        first_stage: A row per endogenous regressor. `F` is the larger of a linear and a cubic first
            stage's. `partial_r2` is that of the instrument that two-step IV builds. `effective_F`
            is Montiel Olea and Pflueger's, for ordinary IV. An F that would not be valid is NaN.
        instrument: The estimated h(z) of the paper's (10), with a row per used row and a column
            per x. It is on the scale of x, and ordinary IV with it gives `params`.
        curve: The estimated g(x) of the paper's (11) in each used row, with the controls and
            effects at their means. With a binary regressor or instrument it is the fitted line.
        tuning: The `penalty` and `z_size` that were used, with `x_size` and `intercept` as given.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.
    """

    title = "Two-step IV"
    comparison: pd.DataFrame
    hausman: pd.DataFrame
    first_stage: pd.DataFrame
    instrument: pd.DataFrame
    curve: pd.Series

    def late_weights(self) -> pd.DataFrame:
        """For a binary treatment, the weight that the slope gives to each group of compliers.

        This is the paper's Section 2.3. It needs an intercept, and no controls or effects.

        Returns:
            A row per step between neighbouring values of the estimated propensity score, with
            `propensity_from`, `propensity_to` and `weight`. If the instruments are saturated, the
            column `late` has each step's Wald ratio, and their weighted sum is the slope.
        """
        reason = why_no_late(self._sample, self.tuning["intercept"])
        if reason is not None:
            raise InputError(f"The slope cannot be read as an average of LATEs, since {reason}.")
        return late_table(self._sample, self.instrument.iloc[:, 0].to_numpy())

    def plot(
        self, ax: "Axes | None" = None, *, kind: str = "estimates", against: str | None = None
    ) -> "Axes":
        """Draw the estimates, the estimated instrument or the estimated curve.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.
            kind: "estimates" for the three estimates of each endogenous coefficient, with 95%
                intervals; "instrument" for h; or "curve" for g, beside the two-step slope.
            against: The column on the horizontal axis. By default the instrument is drawn against
                z if that is a single column, and anything else against the first x. Drawing the
                instrument against an x adds a check that E[h(z) | x] = x.

        Returns:
            The axes.
        """
        checks.choice("kind", kind, ("estimates", "instrument", "curve"))
        if kind == "instrument":
            return plot_instrument(ax, self._sample, self.instrument, against)
        if kind == "curve":
            return plot_curve(ax, self._sample, self.curve, self.params, against)

        if against is not None:
            raise InputError('against: it applies only to kind="instrument" and kind="curve".')
        return self._plot_estimates(ax)

    def _plot_estimates(self, ax: "Axes | None") -> "Axes":
        ax = axes(ax, f"Effect on {self._sample.y_name}", "")
        critical_value = checks.normal_critical_value(0.95)
        for name in self._sample.x_names:
            row = self.comparison.loc[name]
            labels = [escape_mathtext(f"{name}: {label}") for label in ESTIMATORS.values()]
            half_widths = [critical_value * row[f"{key}_se"] for key in ESTIMATORS]
            ax.errorbar(row[list(ESTIMATORS)], labels, xerr=half_widths, fmt="o", capsize=3)
        ax.margins(y=0.25)
        ax.invert_yaxis()
        return ax

    def _sections(self) -> list[str]:
        side_by_side = {}
        for key, label in ESTIMATORS.items():
            estimates = self.comparison[key].map("{:.5g}".format)
            std_errors = self.comparison[f"{key}_se"].map(" ({:.3g})".format)
            std_errors = std_errors.replace(" (nan)", f" ({WITHHELD})")
            side_by_side[label] = estimates + std_errors
        table = text_table(pd.DataFrame(side_by_side), index=True)

        sections = [
            f"Estimates (robust standard errors)\n{table}",
            f"Strength of the instruments\n{text_table(self.first_stage, index=True)}",
        ]
        sections += self._anderson_rubin_section()
        sections.append(f"Hausman tests of exogeneity\n{text_table(self.hausman, index=True)}")
        return sections + self._withheld_section()
