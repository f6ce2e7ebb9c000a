"""What `sensitivity_bounds` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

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
)
from ivlab.methods.sensitivity.core.identified_set import IdentifiedSet, Regression
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ivlab.methods.sensitivity.core.inference import Violations

FEW_POINTS = 20


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SensitivityBounds(SampleResult):
    """Set estimates, and confidence intervals for what they bound.

    `b` is a number with one instrument and a tuple with several. `smallest_b` is the least b,
    common to all instruments, at which the set is not empty. An `empty` set has NaN for bounds.
    """

    title = "Sensitivity bounds"
    b: float | tuple[float, ...]
    smallest_b: float
    empty: bool
    _sieve: SplineBasis
    _fits: Sequence[Regression]
    _set: IdentifiedSet
    _limits: tuple[Array, Array]
    _at: Array

    def to_frame(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float | None = None
    ) -> pd.DataFrame:
        """The least and greatest value of the curve, or of a derivative, at each point.

        A `level` adds each point's `conf_int`, as ci_lower and ci_upper. These take far longer.
        """
        points = self._at if at is None else self._sample.points(at)
        rows = self._sieve(points, checks.whole("derivative", derivative, 0))
        frame = pd.DataFrame({"x": points})
        frame["lower"], frame["upper"] = bounds = self._bounds(rows)
        if level is not None:
            level = intervals.checked_level(level)
            try:
                ends = [self._interval(*each, level) for each in zip(rows, *bounds, strict=True)]
            except intervals.NO_INTERVAL as error:
                warn(f"No confidence intervals. {error}")
                ends = [(np.nan, np.nan)] * len(rows)
            frame["ci_lower"], frame["ci_upper"] = np.transpose(ends)
        return frame

    def functional(
        self, at: ArrayLike, weights: ArrayLike | None = None, derivative: int = 0
    ) -> tuple[float, float]:
        """Sharp bounds on the sum of weights * h(at); by default on the average of h(at).

        h(5) - h(6) is `functional([5, 6], [1, -1])`.
        """
        lower, upper = self._bounds(self._row(at, weights, derivative)[None])
        return float(lower[0]), float(upper[0])

    def conf_int(
        self,
        at: ArrayLike,
        weights: ArrayLike | None = None,
        derivative: int = 0,
        level: float = 0.95,
        kind: str = "conditional",
    ) -> tuple[float, float]:
        """An interval for a `functional`, which covers each value in its identified set.

        The "conditional" kind is supported by simulation, and the wider "projection" by a theorem.
        """
        checks.choice("kind", kind, intervals.KINDS)
        row, level = self._row(at, weights, derivative), intervals.checked_level(level)
        if self.empty:
            intervals.warn_if_rejected(self.specification_test)
        return self._interval(row, *self.functional(at, weights, derivative), level, kind)

    @property
    def specification_test(self) -> SpecificationTest:
        """Of the hypothesis that the population's identified set is not empty."""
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

        "The curve falls from 5 to 6" is `breakdown([5, 6], [1, -1])`. The answer is 0 if no b
        supports the finding, and infinite if the restrictions imply it by themselves. With a
        `level` it is a lower confidence limit: the b at which `conf_int` reaches the threshold.
        """
        row = self._row(at, weights, derivative)
        threshold = checks.finite_vector("threshold", threshold)[0]
        level = None if level is None else intervals.checked_level(level)
        try:
            b = self._set.smallest_b(row, threshold)
        except EmptySetError:
            return np.inf
        if b <= self.smallest_b + 1e-8 * self._sample.y.std():
            return 0.0
        if level is None:
            return b
        inference = intervals.Inference(self._violations.for_breakdown(row, threshold))
        limit = inference.ends(level, "conditional", signs=[-1])[0] * self._violations.unit
        return float(np.clip(limit, 0, b))

    def notes(self) -> list[str]:
        """Sentences on whether the model fits, and on what the intervals leave out."""
        fits = self.smallest_b < 1e-9 * self._sample.y.std()
        found = [
            "Some curve fits even at b = 0."
            if fits
            else f"The set is empty for b below {self.smallest_b:.4g}."
        ]
        if self.empty:
            found.append("No curve fits exactly.")
        if not self._unasked:
            return [*found, "These are set estimates. For a test, ask for specification_test."]
        try:
            inference = self._inference
            if self.empty:
                found.append(intervals.misfit_verdict(inference.test()))
        except intervals.NO_INTERVAL as error:
            return [*found, f"These are set estimates, with no confidence intervals. {error}"]
        return [
            *found,
            "The bounds are set estimates. The intervals hold point by point, and take b and the "
            "splines as given.",
        ]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = axes(ax, self._sample.x_names[0], self._sample.y_name)
        frame = self.to_frame().sort_values("x")
        (line,) = ax.plot(
            frame.x, (frame.lower + frame.upper) / 2, label="Midpoint" * (not self.empty)
        )
        style: dict[str, Any] = {"color": line.get_color(), "linewidth": 0}
        label = "Identified set" + " (empty)" * self.empty
        ax.fill_between(frame.x, frame.lower, frame.upper, alpha=0.3, label=label, **style)
        if self._unasked < min(len(frame), 5):
            ax.legend(title="Without sampling error")
            return ax
        spaced = np.linspace(frame.x.min(), frame.x.max(), self._unasked)
        outer = self.to_frame(frame.x if len(frame) <= self._unasked else spaced, level=0.95)
        ends = outer[["ci_lower", "ci_upper"]].to_numpy().T
        label = "95% intervals" + ("" if np.isfinite(ends).all() else " (where finite)")
        ax.fill_between(outer.x, *ends, alpha=0.13, label=label, **style)
        ax.legend()
        return ax

    @property
    def _unasked(self) -> int:
        """How many intervals take a few seconds at most."""
        unknowns = self._sieve.size + sum(len(fit.coefficients) for fit in self._fits)
        return min(FEW_POINTS, 10_000 // unknowns**2)

    @cached_property
    def _violations(self) -> "Violations":
        from ivlab.methods.sensitivity.core.inference import Violations

        return Violations.of(self._fits, self._set.shape, self._sample.y)

    @cached_property
    def _inference(self) -> intervals.Inference:
        nothing = np.zeros(self._sieve.size)
        return intervals.Inference(self._violations.for_functional(nothing, *self._limits))

    def _interval(
        self, row: Array, lower: float, upper: float, level: float, kind: str = "conditional"
    ) -> tuple[float, float]:
        """It includes the estimated bounds, and nothing that the restrictions rule out."""
        violations = self._violations
        found = self._inference.ends(level, kind, violations.for_functional(row, *self._limits))
        ends = np.clip(found, *violations.shape.range_of(row))
        low, high = violations.centre * row.sum() + violations.unit * ends
        return float(np.fmin(low, lower)), float(np.fmax(high, upper))

    def _row(self, at: ArrayLike, weights: ArrayLike | None, derivative: int) -> Array:
        points = self._sample.points(at)
        rows = self._sieve(points, checks.whole("derivative", derivative, 0))
        if weights is None:
            return rows.mean(axis=0)
        vector = checks.finite_vector("weights", weights)
        if len(vector) != len(points):
            raise InputError(f"weights has {len(vector)} entries and at has {len(points)}.")
        return vector @ rows

    def _bounds(self, rows: Array) -> tuple[Array, Array]:
        if self.empty:
            return np.full(len(rows), np.nan), np.full(len(rows), np.nan)
        try:
            return self._set.bounds(rows, *self._limits)
        except UnboundedError:
            raise UnboundedError(
                "The identified set is unbounded: the instrument does not pin the curve down. "
                "Lower curvature or give a value_range."
            ) from None

    def _sections(self) -> list[str]:
        at = self._at if len(self._at) <= FEW_POINTS else inner_quantiles(self._sample.x)
        quick, notes = len(at) <= self._unasked, self.notes()
        frame = self.to_frame(at, level=0.95 if quick else None).dropna(axis=1, how="all")
        if not quick:
            notes.append("Intervals are slow in a model this large: use to_frame(at, level=0.95).")
        table = text_table(frame.rename(columns=intervals.HEADINGS))
        return [table, "\n".join(notes), *self._held()]
