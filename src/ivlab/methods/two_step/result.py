"""The result of `two_step_iv`: coefficients, beside those of OLS and IV, with diagnostics."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ivlab.inputs import checks
from ivlab.methods.linear_results import LinearResult
from ivlab.methods.results import axes, escape_mathtext, text_table
from ivlab.methods.results.display import WITHHELD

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
        tuning: The `penalty` and `z_size` that were used, with `x_size` and `intercept` as given.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.
    """

    title = "Two-step IV"
    comparison: pd.DataFrame
    hausman: pd.DataFrame
    first_stage: pd.DataFrame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the three estimates of each endogenous coefficient, with 95% intervals.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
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
