"""What both spectral results say about how much the instrument identifies.

The test is that of Babii and Florens (2021, section 4). `core.diameter` computes it.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.methods.results import SampleResult, axes
from ivlab.methods.spectral.core.diameter import CRITICAL, DiameterProblem
from ivlab.methods.spectral.core.filters import Equation
from ivlab.numerics.linalg import Array
from ivlab.numerics.moment_variance import why_too_few_clusters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PLOTTED_VALUES = 15
BISECTION_RATIO = 1.001  # `diameter` stops when its bracket's ends are within this factor


@dataclass(frozen=True)
class DiameterTest:
    """A test of the null that the identified set is at least as wide as a given diameter.

    A test that is withheld has NaN for its critical value and p-value, and does not reject.

    Attributes:
        statistic: n min |K h|^2, over functions h of height 1 that are smooth enough.
        critical_value: The statistic's simulated quantile under the null, at one less the size.
        p_value: The share of simulated values that are at least the statistic, counting itself.
        rejected: Whether the statistic exceeds the critical value. If so, the set is narrower.
    """

    statistic: float
    critical_value: float
    p_value: float
    rejected: bool


def decide(statistic: float, null_draws: Array, size: float) -> DiameterTest:
    """Compare a statistic with draws from its distribution under the null."""
    critical_value = float(np.quantile(null_draws, 1 - size))
    p_value = float((np.count_nonzero(null_draws >= statistic) + 1) / (len(null_draws) + 1))
    return DiameterTest(statistic, critical_value, p_value, rejected=statistic > critical_value)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Regularised(SampleResult):
    """A regularised solution of K h = r.

    Attributes:
        criterion: The tuning rule's criterion by penalty. It is empty if the penalty was given.
    """

    criterion: pd.Series
    _equation: Equation

    @abstractmethod
    def _build_diameter_problem(self) -> DiameterProblem: ...

    @cached_property
    def _diameter_problem(self) -> DiameterProblem:
        return self._build_diameter_problem()

    def _diameter_note(self) -> list[str]:
        """A sentence, if the clusters are too few for the tests that estimate a variance.

        The conservative test bounds the variance instead, so it is never withheld.
        """
        reason = why_too_few_clusters(self._sample.residualizer, n_moments=1)
        if reason is None:
            return []
        return [f"The plug-in and multiplier diameter tests are withheld, because {reason}."]

    @property
    def singular_values(self) -> Array:
        """Those of K, in descending order. Ones near zero are directions that z cannot see."""
        return np.linalg.svd(self._equation.operator, compute_uv=False)

    def plot_singular_values(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the 15 largest singular values on a log scale, and return the axes.

        A dashed line marks the square root of the penalty, below which directions are damped.
        Landweber's penalty is not on that scale, so it has no line.

        Args:
            ax: The axes to draw on. By default, those of a new figure.
        """
        ax = axes(ax, "Direction", "Singular value")
        values = self.singular_values[:MAX_PLOTTED_VALUES]
        ax.semilogy(np.arange(len(values)) + 1, values, "o-", label="Singular values")
        if self.tuning["scheme"] != "landweber":
            ax.axhline(self.tuning["penalty"] ** 0.5, ls="--", color="grey", label="Damped below")
        ax.legend()
        return ax

    def diameter_test(
        self, diameter: float, smoothness: float, size: float = 0.05, critical: str = "conservative"
    ) -> DiameterTest:
        """Test that the identified set is at least `diameter` wide, in the sup norm.

        If two curves that fit equally well are that far apart, their difference, scaled to
        height 1, has K h = 0 and a slope of at most 2 smoothness / diameter - 1. The test looks
        for such an h.

        Args:
            diameter: The width under the null, in the units of the curve.
            smoothness: A bound on the curve's height plus its slope, per range of x.
            size: The probability of rejecting a true null.
            critical: "conservative"; or "plug_in" or the "multiplier" bootstrap of section 4.2,
                which have more power but no proof.

        Returns:
            The statistic, its critical value and p-value, and the decision.
        """
        checks.choice("critical", critical, CRITICAL)
        size = checks.positive("size", size, below=1)
        smoothness = checks.positive("smoothness", smoothness)
        diameter = checks.positive("diameter", diameter)

        max_slope = 2 * smoothness / diameter - 1
        statistic, function = self._diameter_problem.statistic(max(max_slope, 0))
        if max_slope < 0:  # no two curves of the class are further apart than twice its bound
            statistic = np.inf

        if critical != "conservative" and self._diameter_note():
            warn(f"{self._diameter_note()[0]} Use critical='conservative'.")
            return DiameterTest(statistic, np.nan, np.nan, rejected=False)
        return decide(statistic, self._diameter_problem.null_draws(critical, function), size)

    def diameter(
        self, smoothness: float, size: float = 0.05, critical: str = "conservative"
    ) -> float:
        """The largest diameter that `diameter_test` does not reject, by bisection.

        Args:
            smoothness: A bound on the curve's height plus its slope, per range of x.
            size: The size of each test.
            critical: The kind of critical value, as in `diameter_test`.

        Returns:
            At most 2 smoothness. It is at least 2 smoothness / (2 nodes - 1), since the test's
            nodes cannot show steeper functions. There are 21, or one per column of x in a
            functional fit with fewer.
        """
        high = 2 * checks.positive("smoothness", smoothness)
        low = high / (2 * self._diameter_problem.n_nodes - 1)
        if not self.diameter_test(high, smoothness, size, critical).rejected:
            return high

        while high > BISECTION_RATIO * low:
            middle = (low * high) ** 0.5
            if self.diameter_test(middle, smoothness, size, critical).rejected:
                high = middle
            else:
                low = middle
        return high

    def tube(
        self, smoothness: float, size: float = 0.05, critical: str = "conservative"
    ) -> pd.DataFrame:
        """The estimate plus and minus `diameter`: a set estimate, not a confidence band.

        Args:
            smoothness: A bound on the curve's height plus its slope, per range of x.
            size: The size of each test.
            critical: The kind of critical value, as in `diameter_test`.

        Returns:
            The columns `x`, `estimate`, `lower` and `upper`, with the rows of `to_frame`.
        """
        frame = self.to_frame()[["x", "estimate"]]
        half_width = self.diameter(smoothness, size, critical)
        return frame.assign(lower=frame.estimate - half_width, upper=frame.estimate + half_width)
