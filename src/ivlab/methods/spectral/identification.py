"""What both spectral estimators can say about how much the instrument identifies (section 4)."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ivlab.inputs import checks
from ivlab.methods.results import SampleResult, axes
from ivlab.methods.spectral.core.diameter import CRITICAL, Visibility
from ivlab.methods.spectral.core.filters import Equation
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class DiameterTest:
    """If `rejected`, the identified set is narrower than the diameter tested."""

    statistic: float
    critical_value: float
    p_value: float
    rejected: bool


def decide(statistic: float, draws: Array, size: float) -> DiameterTest:
    critical = float(np.quantile(draws, 1 - size))
    p_value = float((np.sum(draws >= statistic) + 1) / (len(draws) + 1))
    return DiameterTest(statistic, critical, p_value, statistic > critical)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Regularised(SampleResult):
    """`criterion` has the tuning rule's criterion by penalty, and is empty if one was given."""

    criterion: pd.Series
    _equation: Equation

    @abstractmethod
    def _new_visibility(self) -> Visibility: ...

    @cached_property
    def _visibility(self) -> Visibility:
        return self._new_visibility()

    @property
    def singular_values(self) -> Array:
        """The operator's, descending. Those near zero are directions that z cannot see."""
        return np.linalg.svd(self._equation.operator, compute_uv=False)

    def plot_singular_values(self, ax: "Axes | None" = None) -> "Axes":
        ax, values = axes(ax, "Direction", "Singular value"), self.singular_values[:15]
        ax.semilogy(np.arange(len(values)) + 1, values, "o-", label="Singular values")
        if self.tuning["scheme"] != "landweber":
            ax.axhline(self.tuning["penalty"] ** 0.5, ls="--", color="grey", label="Damped below")
        ax.legend()
        return ax

    def diameter_test(
        self, diameter: float, smoothness: float, size: float = 0.05, critical: str = "conservative"
    ) -> DiameterTest:
        """Test that the identified set is at least `diameter` wide, in the sup norm.

        Args:
            smoothness: A bound on the curve's height plus its slope, per range of x.
            critical: "conservative"; or "plug_in" or the "multiplier" bootstrap of section 4.2,
                which have more power but no proof.
        """
        checks.choice("critical", critical, CRITICAL)
        size = checks.positive("size", size, below=1)
        slope = (
            2 * checks.positive("smoothness", smoothness) / checks.positive("diameter", diameter)
        )
        statistic, (draws,) = self._visibility.test(max(slope - 1, 0), critical)
        # No two curves of the class are further apart than twice its bound.
        return decide(statistic if slope >= 1 else np.inf, draws, size)

    def diameter(
        self, smoothness: float, size: float = 0.05, critical: str = "conservative"
    ) -> float:
        """The largest diameter that the test does not reject.

        It is at least 2 smoothness / (2 nodes - 1): the nodes cannot show steeper functions.
        """
        high = 2 * checks.positive("smoothness", smoothness)
        low = high / (2 * self._visibility.regressors.shape[1] - 1)
        if not self.diameter_test(high, smoothness, size, critical).rejected:
            return high
        while high > 1.001 * low:
            middle = (low * high) ** 0.5
            rejected = self.diameter_test(middle, smoothness, size, critical).rejected
            low, high = (low, middle) if rejected else (middle, high)
        return high

    def tube(
        self, smoothness: float, size: float = 0.05, critical: str = "conservative"
    ) -> pd.DataFrame:
        """The estimate plus and minus `diameter`: a set estimate, not a confidence band."""
        frame, reach = self.to_frame().iloc[:, :2], self.diameter(smoothness, size, critical)
        return frame.assign(lower=frame.estimate - reach, upper=frame.estimate + reach)
