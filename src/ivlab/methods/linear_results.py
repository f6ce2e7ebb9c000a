"""What the results of `linear_iv` and `two_step_iv` share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.results import CoefficientResult, withheld_sentence
from ivlab.numerics.linalg import Array
from ivlab.numerics.linear import Coefficients
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.strength import anderson_rubin, why_no_anderson_rubin

ANDERSON_RUBIN = "The Anderson-Rubin set"


def coefficient_fields(sample: Sample, fit: Coefficients, intercept: bool) -> dict[str, Any]:
    """The fields `params`, `std_errors` and `cov`. Absorbed effects leave no intercept to show."""
    has_intercept = intercept and not sample.roles["absorb"]
    shown = slice(None) if has_intercept else slice(1, None)
    names = ["intercept", *sample.control_names, *sample.x_names][shown]
    return {
        "params": pd.Series(fit.params[shown], names, name="estimate"),
        "std_errors": pd.Series(fit.std_errors[shown], names, name="std_error"),
        "cov": pd.DataFrame(fit.cov[shown, shown], index=names, columns=names),
    }


def withhold(reasons: dict[str, str | None]) -> tuple[str, ...]:
    """Warn of each statistic that has a reason to be withheld, and return those sentences."""
    sentences = [withheld_sentence(what, reason) for what, reason in reasons.items() if reason]
    for sentence in sentences:
        warn(sentence)
    return tuple(sentences)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LinearResult(CoefficientResult):
    """The coefficients of a linear equation that was estimated with instruments.

    Attributes:
        cov: The coefficients' covariance matrix.
    """

    cov: pd.DataFrame
    _basis: InstrumentBasis
    _decisions: tuple[str, ...]  # the method's own automatic choices, as sentences
    _withheld: tuple[str, ...]  # a sentence on each statistic that the fit withheld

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

        It uses the instruments as given, like 2SLS, and needs a single endogenous regressor. Where
        its variance cannot be estimated, it warns with the reason and rules out no slope.

        Args:
            level: The confidence level.

        Returns:
            Disjoint intervals, which may be unbounded. If there is none, the instruments disagree.
        """
        if len(self._sample.x_names) > 1:
            raise InputError(f"{ANDERSON_RUBIN} needs a single endogenous regressor.")
        level = checks.positive("level", level, below=1)

        if withhold({ANDERSON_RUBIN: self._why_no_anderson_rubin}):
            return [(-np.inf, np.inf)]
        return anderson_rubin(self._basis, *self._net_y_and_x(), level)

    def to_frame(self) -> pd.DataFrame:
        """A row per coefficient: `term`, `estimate`, `std_error`, and 95% `lower` and `upper`."""
        frame = pd.DataFrame({"estimate": self.params, "std_error": self.std_errors})
        return frame.join(self.conf_int()).rename_axis("term").reset_index()

    @cached_property
    def _why_no_anderson_rubin(self) -> str | None:
        return why_no_anderson_rubin(self._basis, *self._net_y_and_x())

    def _net_y_and_x(self) -> tuple[Array, Array]:
        residualize = self._sample.residualizer.residualize
        return residualize(self._sample.y), residualize(self._sample.x)

    def _anderson_rubin_section(self) -> list[str]:
        if len(self._sample.x_names) > 1:
            return []
        if self._why_no_anderson_rubin is not None:
            return [withheld_sentence(ANDERSON_RUBIN, self._why_no_anderson_rubin)]

        text = " and ".join(f"[{low:.5g}, {high:.5g}]" for low, high in self.anderson_rubin())
        return [f"Anderson-Rubin 95% set for IV: {text or 'empty, since the instruments disagree'}"]

    def _withheld_section(self) -> list[str]:
        return ["\n".join(self._withheld)] if self._withheld else []

    def _choices(self) -> list[str]:
        return [*super()._choices(), *self._decisions]
