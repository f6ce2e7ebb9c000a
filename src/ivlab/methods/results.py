"""What every method's result can do, and what every estimated curve can do besides."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.numerics.linalg import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def literal(text: str) -> str:
    """Text that Matplotlib draws as it stands, rather than as mathematics."""
    return text.replace("$", r"\$")


def axes(ax: "Axes | None", x_label: str, y_label: str) -> "Axes":
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=literal(x_label), ylabel=literal(y_label))
    return ax


def text_table(frame: pd.DataFrame, index: bool = False) -> str:
    return frame.to_string(index=index, float_format="{:.5g}".format)


def inner_quantiles(values: Array) -> Array:
    return np.unique(np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95]))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(ABC):
    """`tuning` holds the tuning values in force, whether given or chosen from the data."""

    title: ClassVar[str]
    tuning: dict[str, Any]
    rows_used: int
    rows_dropped: int

    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes": ...

    @abstractmethod
    def _model(self) -> str:
        """Which columns play which part, in a line."""

    @abstractmethod
    def _sections(self) -> list[str]:
        """The body of the summary."""

    def _tuning_line(self) -> str:
        return ", ".join(
            f"{name} = {value:.5g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in self.tuning.items()
            if value is not None and name != "controls_at"
        )

    def summary(self) -> str:
        head = [
            f"{self.title}: {self._model()}",
            f"Rows: {self.rows_used:,} used, {self.rows_dropped:,} dropped",
            f"Tuning: {self._tuning_line()}",
        ]
        return "\n\n".join(["\n".join(head), *self._sections()])

    def __repr__(self) -> str:
        return f"<{self.title}: {self._model()}; {self.rows_used:,} rows>"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SampleResult(Result):
    _sample: Sample

    def _model(self) -> str:
        def listed(names: tuple[str, ...]) -> str:
            return ", ".join(names) if len(names) <= 6 else f"{len(names)} columns"

        sample = self._sample
        parts = {
            f"{sample.y_name} on": sample.x_names,
            "instrumented by": sample.z_names,
            "controlling for": sample.control_names,
            "absorbing": sample.roles["absorb"],
            "weighted by": sample.roles["weights"],
            "clustered by": sample.roles["clusters"],
        }
        return ", ".join(f"{words} {listed(names)}" for words, names in parts.items() if names)

    def _held(self) -> list[str]:
        """Where a curve is drawn, if that matters."""
        place = "zero" if self.tuning["controls_at"] == "zero" else "their means"
        parts = [f"the controls at {place}"] * bool(self._sample.control_names)
        parts += ["the absorbed effects at their mean"] * bool(self._sample.roles["absorb"])
        return [f"The curve is drawn with {' and '.join(parts)}."] * bool(parts)


@dataclass(frozen=True)
class SpecificationTest:
    """A small `p_value` says that sampling error cannot explain how badly the model fits."""

    statistic: float
    df: int
    p_value: float


def chi_squared_test(statistic: float, df: int) -> SpecificationTest:
    """By the finite series for whole df, since importing SciPy's takes longer than a small fit."""
    if not df or (half := statistic / 2) <= 0:
        return SpecificationTest(statistic, df, 1.0)
    half, powers = min(half, 1e300), np.arange(df % 2 / 2, df / 2)
    tail = sum(math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
    return SpecificationTest(statistic, df, min(tail + df % 2 * math.erfc(half**0.5), 1.0))


def about(sample: Sample, **tuning: Any) -> dict[str, Any]:
    """The fields that every `SampleResult` shares."""
    rows = {"rows_used": sample.rows, "rows_dropped": sample.rows_dropped}
    return {"_sample": sample, "tuning": tuning, **rows}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Curve(SampleResult):
    """An estimate of h in y = h(x) + error that, given its tuning, is linear in y."""

    @abstractmethod
    def _evaluate(self, at: Array, derivative: int) -> Array: ...

    @abstractmethod
    def _weights(self, at: Array, derivative: int) -> Array: ...

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        return self._sample.points(at, extrapolate)

    def _frame(self, points: Array) -> pd.DataFrame:
        names = self._sample.x_names
        return pd.DataFrame(points, columns=list(names) if len(names) > 1 else ["x"])

    def predict(self, at: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """The curve or a derivative at `at`, which must lie within the data unless you insist."""
        points = self._sample.points(at, extrapolate)
        return self._evaluate(points, checks.whole("derivative", derivative, 0))

    def linear_weights(self, at: ArrayLike, derivative: int = 0) -> Array:
        """The matrix, with a row per point and a column per used row, that maps y to `predict`."""
        points = self._sample.points(at)
        return self._weights(points, checks.whole("derivative", derivative, 0))

    def direct_sensitivity(
        self, b: float, at: ArrayLike | None = None, derivative: int = 0
    ) -> pd.DataFrame:
        """How far a violation of at most `b` could have moved this estimate (Deaner, A.3)."""
        b = checks.positive("b", b, zero=True)
        points = self._frame(self._points(at)).to_numpy()
        blocks = np.array_split(points, min(len(points), len(points) * self.rows_used // 10**7 + 1))
        points, *blocks = (each[:, 0] if each.shape[1] == 1 else each for each in (points, *blocks))
        reach = b * np.concatenate(
            [np.abs(self.linear_weights(block, derivative)).sum(axis=1) for block in blocks]
        )
        estimate = self.predict(points, derivative)
        limits = {"lower": estimate - reach, "upper": estimate + reach}
        return self._frame(points).assign(estimate=estimate, **limits)

    def to_frame(self, at: ArrayLike | None = None, derivative: int = 0) -> pd.DataFrame:
        points = self._sample.points(at)
        return pd.DataFrame({"x": points, "estimate": self.predict(points, derivative)})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        ax = axes(ax, self._sample.x_names[0], self._sample.y_name)
        frame = self.to_frame()
        (line,) = ax.plot(frame.x, frame.estimate, label=self.title)
        if "lower" in frame:
            ax.fill_between(frame.x, frame.lower, frame.upper, color=line.get_color(), alpha=0.2)
        return ax

    def _sections(self) -> list[str]:
        return [text_table(self.to_frame(inner_quantiles(self._sample.x))), *self._held()]
