"""What `sensitivity_bounds` returns.

Bounds are linear programs, and are solved when asked for. Confidence intervals invert a test and
cost far more, so their code is imported, and their covariance estimated, only on first use.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import EmptySetError, InputError, UnboundedError, warn
from ivlab.inputs import checks
from ivlab.methods import intervals
from ivlab.methods.results import (
    SampleResult,
    SpecificationTest,
    axes,
    inner_quantiles,
    text_table,
    withheld_sentence,
)
from ivlab.methods.sensitivity.core.first_stage import SeriesRegression
from ivlab.methods.sensitivity.core.identified_set import IdentifiedSet
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.degrees_of_freedom import informative_clusters, net_rows
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ivlab.methods.sensitivity.core.inference import ViolationMoments

MAX_SHOWN_POINTS = 20  # rows of a summary, or intervals in a plot
MIN_BAND_POINTS = 5  # fewer intervals than this do not outline a band
# An interval's cost grows with the square of the unknowns. This much of it takes a few seconds.
QUICK_INTERVAL_BUDGET = 10_000

# In standard deviations of y, the solver's error in a value of b.
SAME_B_TOLERANCE = 1e-8
ZERO_B_TOLERANCE = 1e-9


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SensitivityBounds(SampleResult):
    """The estimated identified set for a curve h, and confidence intervals for what it bounds.

    Attributes:
        b: The largest violation allowed, in units of y. It is a number with one instrument, and a
            tuple with several.
        smallest_b: The least b, common to all instruments, at which the set is not empty.
        empty: Whether no curve meets all the conditions. The bounds are then NaN.
        tuning: The settings in force, including b.
        rows_used: The number of rows in the estimate.
        rows_dropped: The number of rows left out.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.sensitivity_bounds(
        ...     data, y="food", x="logexp", z="logwages", b=0.02, curvature=0.3
        ... )
        >>> lower, upper = fit.functional([5, 6], [1, -1])  # bounds on h(5) - h(6)
        >>> round(lower, 3), round(upper, 3)
        (0.003, 0.12)
        >>> print(round(fit.breakdown([5, 6], [1, -1]), 3))
        0.021
    """

    title = "Sensitivity bounds"
    b: float | tuple[float, ...]
    smallest_b: float
    empty: bool
    _sieve: SplineBasis
    _regressions: Sequence[SeriesRegression]
    _identified_set: IdentifiedSet
    _limits: tuple[Array, Array]  # on the violation, lower and upper, at the grid points of z
    _at: Array
    _first_stage_choices: tuple[str, ...]

    def to_frame(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float | None = None
    ) -> pd.DataFrame:
        """The least and greatest value of the curve, or of a derivative, at each point.

        Args:
            at: Values of x; by default, those given to `sensitivity_bounds`.
            derivative: 0 for the curve, 1 for its slope, and so on.
            level: A confidence level, which adds each point's `conf_int`. This takes far longer.

        Returns:
            A row per point, with the columns x, lower and upper; given a level, also ci_lower and
            ci_upper. Where intervals cannot be computed, these are NaN and a warning says why.
        """
        points = self._at if at is None else self._sample.points(at)
        functionals = self._sieve(points, checks.derivative_order(derivative))
        lower, upper = self._bounds(functionals)
        frame = pd.DataFrame({"x": points, "lower": lower, "upper": upper})
        if level is None:
            return frame

        level = intervals.checked_level(level)
        try:
            if self._inference.reason:  # one warning serves all the points
                raise InputError(withheld_sentence("Each interval", self._inference.reason))
            ends = [
                self._interval(functional, low, high, level)
                for functional, low, high in zip(functionals, lower, upper, strict=True)
            ]
        except intervals.NO_INTERVAL as error:
            warn(f"No confidence intervals. {error}")
            ends = [(np.nan, np.nan)] * len(points)
        ci_lower, ci_upper = np.transpose(ends)
        return frame.assign(ci_lower=ci_lower, ci_upper=ci_upper)

    def functional(
        self, at: ArrayLike, weights: ArrayLike | None = None, derivative: int = 0
    ) -> tuple[float, float]:
        """Sharp bounds on the sum of weights * h(at).

        For example, h(5) - h(6) is `functional([5, 6], [1, -1])`.

        Args:
            at: Values of x.
            weights: One for each point. By default the points are averaged.
            derivative: 0 for the curve, 1 for its slope, and so on.

        Returns:
            The least and the greatest value over the identified set.
        """
        functional = self._functional_vector(at, weights, derivative)
        lower, upper = self._bounds(functional[None])
        return float(lower[0]), float(upper[0])

    def conf_int(
        self,
        at: ArrayLike,
        weights: ArrayLike | None = None,
        derivative: int = 0,
        level: float = 0.95,
        kind: str = "conditional",
    ) -> tuple[float, float]:
        """A confidence interval for a `functional`, which covers each value in its identified set.

        Args:
            at: Values of x.
            weights: One for each point. By default the points are averaged.
            derivative: 0 for the curve, 1 for its slope, and so on.
            level: The confidence level.
            kind: "conditional", which is supported by simulation, or the wider "projection", which
                is supported by a theorem.

        Returns:
            The interval's lower and upper end. They may be infinite. They are NaN, with a warning,
            if the data cannot estimate the moments' variance.
        """
        checks.choice("kind", kind, intervals.KINDS)
        functional = self._functional_vector(at, weights, derivative)
        level = intervals.checked_level(level)
        if self.empty:
            intervals.warn_if_rejected(self.specification_test)

        lower, upper = self.functional(at, weights, derivative)
        return self._interval(functional, lower, upper, level, kind)

    @property
    def specification_test(self) -> SpecificationTest:
        """A test of the hypothesis that the population's identified set is not empty.

        Its p-value is 1 unless the estimated set is `empty`.
        """
        return self._inference.test() if self.empty else intervals.EXACT_FIT

    def breakdown(
        self,
        at: ArrayLike,
        weights: ArrayLike | None = None,
        derivative: int = 0,
        threshold: float = 0.0,
        level: float | None = None,
    ) -> float:
        """The largest b at which every curve in the set has its `functional` above `threshold`.

        For example, the finding "the curve falls from 5 to 6" is `breakdown([5, 6], [1, -1])`.

        Args:
            at: Values of x.
            weights: One for each point. By default the points are averaged.
            derivative: 0 for the curve, 1 for its slope, and so on.
            threshold: The value that the finding says the functional exceeds.
            level: A confidence level. The answer is then a lower confidence limit: the b at which
                `conf_int` reaches the threshold. The limit can rise slightly with the level, since
                the search may step over a short stretch of b that the test accepts.

        Returns:
            A value of b. It is 0 if no b supports the finding, and infinite if the restrictions
            imply the finding by themselves.
        """
        functional = self._functional_vector(at, weights, derivative)
        threshold = checks.finite_vector("threshold", threshold)[0]
        if level is not None:
            level = intervals.checked_level(level)

        try:
            b = self._identified_set.smallest_b(functional, threshold)
        except EmptySetError:
            return np.inf
        if b <= self.smallest_b + SAME_B_TOLERANCE * self._sample.y.std():
            return 0.0  # a curve that fits best contradicts the finding already
        if level is None:
            return b

        system = self._moments.for_breakdown(functional, threshold)
        inference = intervals.Inference(system, self._n_effective)
        (lower_end,) = inference.ends(level, "conditional", signs=[-1])
        return float(np.clip(lower_end * self._moments.scale, 0, b))

    def notes(self) -> list[str]:
        """Sentences on whether the model fits, and on what the intervals leave out."""
        if self.smallest_b < ZERO_B_TOLERANCE * self._sample.y.std():
            notes = ["Some curve fits even at b = 0."]
        else:
            notes = [f"The set is empty for b below {self.smallest_b:.4g}."]
        if self.empty:
            notes.append("No curve fits exactly.")

        if self._n_quick_intervals == 0:
            return [*notes, "These are set estimates. For a test, ask for specification_test."]

        try:
            inference = self._inference  # raises if there are too few clusters
            if inference.reason:
                withheld = withheld_sentence("Every interval and test", inference.reason)
                return [*notes, f"These are set estimates. {withheld}"]
            if self.empty:
                notes.append(intervals.misfit_verdict(inference.test()))
        except intervals.NO_INTERVAL as error:
            return [*notes, f"These are set estimates, with no confidence intervals. {error}"]

        notes.append(
            "The bounds are set estimates. The intervals hold point by point, and take b and the "
            "splines as given."
        )
        return notes

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the bounds and their midpoint, with 95% intervals if those are quick to compute.

        Args:
            ax: The Matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.
        """
        ax = axes(ax, self._sample.x_names[0], self._sample.y_name)
        bounds = self.to_frame().sort_values("x")
        midpoint = (bounds.lower + bounds.upper) / 2
        (line,) = ax.plot(bounds.x, midpoint, label="" if self.empty else "Midpoint")

        def shade(x: ArrayLike, low: ArrayLike, high: ArrayLike, alpha: float, label: str) -> None:
            ax.fill_between(
                x, low, high, alpha=alpha, label=label, color=line.get_color(), linewidth=0
            )

        label = "Identified set (empty)" if self.empty else "Identified set"
        shade(bounds.x, bounds.lower, bounds.upper, 0.3, label)

        n_intervals = self._n_quick_intervals
        if n_intervals < min(len(bounds), MIN_BAND_POINTS):
            ax.legend(title="Without sampling error")
            return ax

        points = bounds.x
        if len(points) > n_intervals:
            points = np.linspace(points.min(), points.max(), n_intervals)
        band = self.to_frame(points, level=0.95)
        is_finite = np.isfinite(band[["ci_lower", "ci_upper"]].to_numpy()).all()
        label = "95% intervals" if is_finite else "95% intervals (where finite)"
        shade(band.x, band.ci_lower, band.ci_upper, 0.13, label)
        ax.legend()
        return ax

    @property
    def _n_quick_intervals(self) -> int:
        """How many intervals a summary or a plot may compute without being asked for them."""
        n_moments = sum(len(regression.coefficients) for regression in self._regressions)
        n_unknowns = self._sieve.size + n_moments
        return min(MAX_SHOWN_POINTS, QUICK_INTERVAL_BUDGET // n_unknowns**2)

    @cached_property
    def _moments(self) -> "ViolationMoments":
        from ivlab.methods.sensitivity.core.inference import ViolationMoments

        restrictions = self._identified_set.restrictions
        return ViolationMoments.of(self._regressions, restrictions, self._sample.y)

    @cached_property
    def _inference(self) -> intervals.Inference:
        """The model without a target. All functionals share its best fit."""
        no_target = np.zeros(self._sieve.size)
        system = self._moments.for_functional(no_target, *self._limits)
        return intervals.Inference(system, self._n_effective)

    @cached_property
    def _n_effective(self) -> float:
        """The independent observations from which the moments' variance is estimated."""
        sample = self._sample
        n_clusters = informative_clusters(sample.residualizer, sample.instruments)
        n_rows = net_rows(sample.residualizer, sample.rows) + 1  # the constant is among the moments
        return min(n_clusters, n_rows)

    def _interval(
        self, functional: Array, lower: float, upper: float, level: float, kind: str = "conditional"
    ) -> tuple[float, float]:
        """The values of the functional that the test accepts and the restrictions allow.

        The interval is widened, if need be, to include the estimated bounds `lower` and `upper`.
        """
        moments = self._moments
        system = moments.for_functional(functional, *self._limits)
        accepted = self._inference.ends(level, kind, system)
        if self._inference.reason:
            return np.nan, np.nan

        allowed = np.clip(accepted, *moments.restrictions.range_of(functional))

        low, high = moments.centre * functional.sum() + moments.scale * allowed
        # An empty set has NaN for bounds, which fmin and fmax ignore.
        return float(np.fmin(low, lower)), float(np.fmax(high, upper))

    def _functional_vector(
        self, at: ArrayLike, weights: ArrayLike | None, derivative: int
    ) -> Array:
        """The vector c for which c'beta is the sum of weights * h(at), given h = Phi'beta."""
        points = self._sample.points(at)
        basis = self._sieve(points, checks.derivative_order(derivative))
        if weights is None:
            return basis.mean(axis=0)

        weights = checks.finite_vector("weights", weights)
        if len(weights) != len(points):
            raise InputError(f"weights has {len(weights)} entries and at has {len(points)}.")
        return weights @ basis

    def _bounds(self, functionals: Array) -> tuple[Array, Array]:
        """The lower and the upper bounds, with an entry for each row of `functionals`."""
        if self.empty:
            return np.full(len(functionals), np.nan), np.full(len(functionals), np.nan)

        try:
            return self._identified_set.bounds(functionals, *self._limits)
        except UnboundedError:
            raise UnboundedError(
                "The identified set is unbounded: the instrument does not pin the curve down. "
                "Lower curvature or give a value_range."
            ) from None

    def _choices(self) -> list[str]:
        return [*super()._choices(), *self._first_stage_choices]

    def _sections(self) -> list[str]:
        points = self._at
        if len(points) > MAX_SHOWN_POINTS:
            points = inner_quantiles(self._sample.x)

        notes = self.notes()
        if len(points) <= self._n_quick_intervals:
            frame = self.to_frame(points, level=0.95)
        else:
            frame = self.to_frame(points)
            notes.append("Intervals are slow in a model this large: use to_frame(at, level=0.95).")

        frame = frame.dropna(axis=1, how="all").rename(columns=intervals.HEADINGS)
        return [text_table(frame), "\n".join(notes), *self._reference_note()]
