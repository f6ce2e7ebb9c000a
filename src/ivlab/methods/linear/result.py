"""The result of `linear_iv`. Its diagnostics are computed when they are first asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ivlab.methods.linear import core
from ivlab.methods.linear_results import LinearResult, withhold
from ivlab.methods.results import (
    SpecificationTest,
    axes,
    chi_squared_test,
    escape_mathtext,
    text_table,
    withheld_sentence,
    withheld_test,
)
from ivlab.numerics.linalg import Array
from ivlab.numerics.linear import LinearEquation
from ivlab.numerics.strength import why_no_effective_f

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ESTIMATORS = {"2sls": "2SLS", "liml": "LIML", "ujive": "UJIVE"}  # the options, and their labels
HANSEN_J = "Hansen's J"
EFFECTIVE_F = "The effective F"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LinearFit(LinearResult):
    """The coefficients of a linear model, with robust standard errors.

    Attributes:
        params: The estimates by name: any intercept, the controls, and the endogenous regressors.
        std_errors: Their standard errors.
        cov: Their covariance matrix.
        tuning: The `estimator`, and LIML's `kappa`, which is None for the others.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.
    """

    title = "Linear IV"
    _equation: LinearEquation
    _effective_fs: Array  # one for each regressor, whether or not it is fit to report

    @cached_property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' coefficients in the regression of each x on them and the controls.

        The index names the instrument, and the columns are `regressor`, `estimate`, `std_error`,
        and that regressor's `effective_F`.
        """
        tables = []
        for name, net_x in zip(self._sample.x_names, self._equation.net_x.T, strict=True):
            table = self._on_instruments(net_x)
            table.insert(0, "regressor", name)
            tables.append(table.assign(effective_F=self.effective_f[name]))
        return pd.concat(tables)

    @cached_property
    def reduced_form(self) -> pd.DataFrame:
        """Each instrument's `estimate` and `std_error`, in the same regression of y."""
        return self._on_instruments(self._equation.net_y[:, 0])

    @cached_property
    def effective_f(self) -> pd.Series:
        """Montiel Olea and Pflueger's effective F by regressor, or NaN if it would not be valid."""
        withhold({EFFECTIVE_F: self._why_no_effective_f})
        return self._effective_f()

    @cached_property
    def specification_test(self) -> SpecificationTest | None:
        """Hansen's J test that the instruments agree, with `statistic`, `df` and `p_value`.

        It is None unless the instruments outnumber the regressors. If it would not be valid, the
        statistic and the p-value are NaN, and `reason` says why.
        """
        if self._hansen_j is not None:
            withhold({HANSEN_J: self._hansen_j.reason})
        return self._hansen_j

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each endogenous regressor's coefficient, with its 95% interval.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        ax = axes(ax, f"Effect on {self._sample.y_name}", "")
        slopes = self.to_frame().tail(len(self._sample.x_names))
        labels = [escape_mathtext(f"{name}: {self._label}") for name in slopes.term]
        half_widths = slopes.upper - slopes.estimate
        ax.errorbar(slopes.estimate, labels, xerr=half_widths, fmt="o", capsize=3)
        ax.margins(y=0.25)
        ax.yaxis.set_inverted(True)
        return ax

    @property
    def _label(self) -> str:
        return ESTIMATORS[self.tuning["estimator"]]

    @cached_property
    def _why_no_effective_f(self) -> str | None:
        return why_no_effective_f(self._basis)

    def _effective_f(self) -> pd.Series:
        values = self._effective_fs if self._why_no_effective_f is None else np.nan
        return pd.Series(values, list(self._sample.x_names), name="effective_F")

    @cached_property
    def _hansen_j(self) -> SpecificationTest | None:
        df = self._basis.size - len(self._sample.x_names)
        if df == 0:
            return None

        statistic, reason = core.hansen_j(self._equation, self._basis)
        return chi_squared_test(statistic, df) if reason is None else withheld_test(df, reason)

    def _on_instruments(self, net: Array) -> pd.DataFrame:
        estimates, std_errors = core.on_instruments(self._basis, net)
        if withhold({"Each instrument's standard error": self._why_no_effective_f}):
            std_errors = np.full(len(estimates), np.nan)

        instruments = pd.Index(self._sample.z_names, name="instrument")
        return pd.DataFrame({"estimate": estimates, "std_error": std_errors}, instruments)

    def _table_statistics(self) -> dict[str, Any]:
        statistics = super()._table_statistics() | {"estimator": self._label}
        if self._why_no_effective_f is None:
            statistics["fstat_1st"] = float(self._effective_fs.min())
        return statistics

    def _sections(self) -> list[str]:
        estimates = text_table(self.to_frame())
        diagnostics = [
            self._describe_strength(),
            *self._anderson_rubin_section(),
            *self._describe_hansen_j(),
        ]
        return [
            f"{self._label} estimates, with robust standard errors and 95% intervals\n{estimates}",
            "\n".join(diagnostics),
            *self._withheld_section(),
        ]

    def _describe_strength(self) -> str:
        if self._why_no_effective_f is not None:
            return withheld_sentence(EFFECTIVE_F, self._why_no_effective_f)

        values = [f"{value:.5g} for {name}" for name, value in self._effective_f().items()]
        return f"Effective F of the first stage: {', '.join(values)}"

    def _describe_hansen_j(self) -> list[str]:
        test = self._hansen_j
        if test is None:
            return []
        if test.reason is not None:
            return [withheld_sentence(HANSEN_J, test.reason)]
        return [f"{HANSEN_J}: {test.statistic:.5g} (df = {test.df}, p = {test.p_value:.3g})"]
