"""What every result with coefficients can do: take its place in a table of specifications."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivlab.inputs import checks
from ivlab.inputs.terms import formula_spelling
from ivlab.methods.results.base import MAX_NAMES_LISTED, SampleResult
from ivlab.methods.results.display import WITHHELD
from ivlab.numerics.design_matrices import dense


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoefficientResult(SampleResult):
    """A result with coefficients, in the plug-in format of the package `maketables`.

    Attributes:
        params: The estimates, by name.
        std_errors: Their standard errors.
    """

    params: pd.Series
    std_errors: pd.Series

    def _headline(self) -> str:
        """The coefficients of x, with their standard errors."""
        names = [name for name in self._sample.x_names if name in self.params.index]
        if not 0 < len(names) <= MAX_NAMES_LISTED:
            return super()._headline()

        clauses = []
        for name in names:
            std_error = self.std_errors[name]
            shown = WITHHELD if np.isnan(std_error) else f"{std_error:.3g}"
            clauses.append(f"{name} = {self.params[name]:.5g} (s.e. {shown})")
        return ", ".join(clauses)

    def _table_name(self, name: str) -> str:
        """A coefficient's name as formula packages spell it, so as to share a row with theirs."""
        control_names = self._sample.control_names
        if name == "intercept" and name not in (*control_names, *self._sample.x_names):
            return "Intercept"

        dummy = re.fullmatch(r"([^:\[]+)\[(.*)\]", name)
        if dummy and name in control_names:
            values = dense(self._sample.controls[:, [control_names.index(name)]])
            if np.isin(values, [0, 1]).all():
                return f"{formula_spelling(dummy[1])}[T.{dummy[2]}]"

        return formula_spelling(name)

    def _table_statistics(self) -> dict[str, Any]:
        """What a table can show below the coefficients, under the keys that `maketables` uses.

        A method adds its own, such as "fstat_1st" for the first stage's F.
        """
        statistics: dict[str, Any] = {"N": self.rows_used, "se_type": "hetero"}
        statistics["estimator"] = self.title

        clusters = self._sample.residualizer.clusters
        if clusters is not None and self._sample.roles["clusters"]:
            statistics["se_type"] = f"by: {self._sample.roles['clusters'][0]}"
            statistics["n_clusters"] = len(np.unique(clusters))
        return statistics

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """A row per coefficient, with p-values and 95% intervals from the normal distribution."""
        from scipy.special import ndtr  # importing it takes longer than a small fit

        t_statistics = self.params / self.std_errors
        half_width = checks.normal_critical_value(0.95) * self.std_errors
        table = pd.DataFrame(
            {
                "b": self.params,
                "se": self.std_errors,
                "t": t_statistics,
                "p": 2 * ndtr(-t_statistics.abs()),
                "ci95l": self.params - half_width,
                "ci95u": self.params + half_width,
            }
        )

        respelt = table.rename(index=self._table_name)
        return respelt if respelt.index.is_unique else table

    def __maketables_stat__(self, key: str) -> Any:
        return self._table_statistics().get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return formula_spelling(self._sample.y_name)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        """The absorbed factors as PyFixest writes them, with ^ for an interaction."""
        return "+".join(self._sample.roles["absorb"]).replace(":", "^") or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        clusters = list(self._sample.roles["clusters"])
        return {"vcov_type": "CRV" if clusters else "hetero", "clustervar": clusters or None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]
