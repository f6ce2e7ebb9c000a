"""The result of `two_step_iv`: coefficients, beside those of OLS and IV, with diagnostics."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.methods.results import SampleResult, axes, escape_mathtext, text_table
from ivlab.numerics.strength import anderson_rubin

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATORS = {"ols": "OLS", "iv": "IV", "two_step": "Two-step IV"}  # column names, and labels


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class TwoStepFit(SampleResult):
    """Coefficients of the best linear approximation, with robust standard errors.

    Attributes:
        params: The estimates by name: any intercept, the controls, and the endogenous regressors.
        std_errors: Their standard errors, which allow for the instrument having been estimated.
        cov: Their covariance matrix.
        comparison: OLS, ordinary IV and two-step IV side by side, in the columns `ols`, `iv` and
            `two_step`. The standard errors are in `ols_se`, `iv_se` and `two_step_se`.
        hausman: Tests that x is exogenous, with `statistic`, `df` and `p_value`. The row "standard"
            uses the instruments as given, and "robust" the one that two-step IV builds. The
            statistic is t with one regressor, and Wald's with several.
        first_stage: A row per endogenous regressor. `F` is the larger of a linear and a cubic first
            stage's. `partial_r2` is that of the instrument that two-step IV builds. `effective_F`
            is Montiel Olea and Pflueger's, for ordinary IV.
        tuning: The `penalty` that was used, with `z_size`, `x_size` and `intercept` as given.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.
    """

    title = "Two-step IV"
    params: pd.Series
    std_errors: pd.Series
    cov: pd.DataFrame
    comparison: pd.DataFrame
    hausman: pd.DataFrame
    first_stage: pd.DataFrame
    _remark: str  # ends the summary, unless it is empty

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals from the normal approximation.

        Args:
            level: The confidence level of each interval.

        Returns:
            A row per coefficient, with `lower` and `upper`.
        """
        half_width = checks.normal_critical_value(level) * self.std_errors
        return pd.DataFrame({"lower": self.params - half_width, "upper": self.params + half_width})

    def anderson_rubin(self, level: float = 0.95) -> list[tuple[float, float]]:
        """A confidence set for a linear model's slope that holds even if the instruments are weak.

        It uses the instruments as given, like ordinary IV, and needs a single endogenous regressor.

        Args:
            level: The confidence level.

        Returns:
            Disjoint intervals, which may be unbounded. If there is none, the instruments disagree.
        """
        sample = self._sample
        if len(sample.x_names) > 1:
            raise InputError("The Anderson-Rubin set needs a single endogenous regressor.")
        level = checks.positive("level", level, below=1)

        residualizer = sample.residualizer
        linear_instruments = next(sample.first_stages())
        net_y = residualizer.residualize(sample.y)
        net_x = residualizer.residualize(sample.x)
        return anderson_rubin(residualizer, linear_instruments, net_y, net_x, level)

    def to_frame(self) -> pd.DataFrame:
        """A row per coefficient: `term`, `estimate`, `std_error`, and 95% `lower` and `upper`."""
        frame = pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})
        return frame.join(self.conf_int()).rename_axis("term").reset_index()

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
            side_by_side[label] = estimates + std_errors
        table = text_table(pd.DataFrame(side_by_side), index=True)

        sections = [
            f"Estimates (robust standard errors)\n{table}",
            f"Strength of the instruments\n{text_table(self.first_stage, index=True)}",
        ]
        if len(self._sample.x_names) == 1:
            sections.append(_describe_anderson_rubin(self.anderson_rubin()))
        sections.append(f"Hausman tests of exogeneity\n{text_table(self.hausman, index=True)}")
        if self._remark:
            sections.append(self._remark)
        return sections


def _describe_anderson_rubin(intervals: list[tuple[float, float]]) -> str:
    text = " and ".join(f"[{low:.5g}, {high:.5g}]" for low, high in intervals)
    return f"Anderson-Rubin 95% set for IV: {text or 'empty, since the instruments disagree'}"
