"""What every method's result can do, and what every estimated curve can do besides.

    Result             a summary, a table and a plot
    SampleResult       a `Result` that keeps its `Sample`, and describes the model from that
    CoefficientResult  a `SampleResult` with coefficients, which `maketables` can tabulate
    Curve              a `SampleResult` that estimates a function h, and can evaluate it

A method subclasses one of them, and fills in the abstract methods. Below, n is the number of rows
used, and m the number of points at which a curve is evaluated.
"""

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

MAX_NAMES_LISTED = 6  # for one role in a summary's heading; more are only counted
MAX_BLOCK_ENTRIES = 10**7  # of the (m, n) matrix of linear weights at a time, which is 80 MB


def escape_mathtext(text: str) -> str:
    """Text that Matplotlib draws as it stands, rather than as mathematics."""
    return text.replace("$", r"\$")


def axes(ax: "Axes | None", x_label: str, y_label: str) -> "Axes":
    """Label the user's axes, or those of a new figure if `ax` is None."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.set(xlabel=escape_mathtext(x_label), ylabel=escape_mathtext(y_label))
    return ax


def text_table(frame: pd.DataFrame, index: bool = False) -> str:
    """A table for a summary, to five significant digits."""
    return frame.to_string(index=index, float_format="{:.5g}".format)


def inner_quantiles(values: Array) -> Array:
    """The values of x at which a summary shows a curve: five quantiles, less any that coincide."""
    return np.unique(np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95]))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(ABC):
    """What a method returns.

    Attributes:
        title: The method's name, as the summary prints it.
        tuning: The tuning values in force, whether given or chosen from the data.
        rows_used: The number of rows that entered the estimate.
        rows_dropped: The number of rows left out for a missing value or a zero weight.
    """

    title: ClassVar[str]
    tuning: dict[str, Any]
    rows_used: int
    rows_dropped: int

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main estimates, as a table."""

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main estimates on `ax`, or in a new figure, and return the axes."""

    @abstractmethod
    def _model(self) -> str:
        """Which columns play which part, in a line."""

    @abstractmethod
    def _sections(self) -> list[str]:
        """The paragraphs and tables of the summary, below its heading."""

    def _choices(self) -> list[str]:
        """A sentence on each automatic choice that changed the estimator, with its remedy."""
        return []

    def _tuning_line(self) -> str:
        settings = []
        for name, value in self.tuning.items():
            if value is None or name == "controls_at":  # the latter gets a sentence of its own
                continue
            shown = f"{value:.5g}" if isinstance(value, float) else f"{value}"
            settings.append(f"{name} = {shown}")
        return ", ".join(settings)

    def summary(self) -> str:
        """The model, the rows used, the tuning and the main estimates, as text to print."""
        heading = (
            f"{self.title}: {self._model()}\n"
            f"Rows: {self.rows_used:,} used, {self.rows_dropped:,} dropped\n"
            f"Tuning: {self._tuning_line()}"
        )
        paragraphs = [heading, *self._sections()]
        if self._choices():
            paragraphs.append("\n".join(self._choices()))
        return "\n\n".join(paragraphs)

    def __repr__(self) -> str:
        return f"<{self.title}: {self._model()}; {self.rows_used:,} rows>"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SampleResult(Result):
    """A result that keeps the sample from which it was estimated."""

    _sample: Sample

    def _choices(self) -> list[str]:
        return list(self._sample.choices)

    def _model(self) -> str:
        sample = self._sample
        names_by_phrase = {
            f"{sample.y_name} on": sample.x_names,
            "instrumented by": sample.z_names,
            "controlling for": sample.control_names,
            "absorbing": sample.roles["absorb"],
            "weighted by": sample.roles["weights"],
            "clustered by": sample.roles["clusters"],
        }

        clauses = []
        for phrase, names in names_by_phrase.items():
            if len(names) > MAX_NAMES_LISTED:
                clauses.append(f"{phrase} {len(names)} columns")
            elif names:
                clauses.append(f"{phrase} {', '.join(names)}")
        return ", ".join(clauses)

    def _reference_note(self) -> list[str]:
        """The summary's sentence on where the controls and effects are fixed, if there are any."""
        reference = "zero" if self.tuning["controls_at"] == "zero" else "their means"
        clauses = []
        if self._sample.control_names:
            clauses.append(f"the controls at {reference}")
        if self._sample.roles["absorb"]:
            clauses.append("the absorbed effects at their mean")

        if not clauses:
            return []
        return [f"The curve is drawn with {' and '.join(clauses)}."]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CoefficientResult(SampleResult):
    """A result with coefficients, in the plug-in format of the package `maketables`.

    Attributes:
        params: The estimates, by name.
        std_errors: Their standard errors.
    """

    params: pd.Series
    std_errors: pd.Series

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
        return pd.DataFrame(
            {
                "b": self.params,
                "se": self.std_errors,
                "t": t_statistics,
                "p": 2 * ndtr(-t_statistics.abs()),
                "ci95l": self.params - half_width,
                "ci95u": self.params + half_width,
            }
        )

    def __maketables_stat__(self, key: str) -> Any:
        return self._table_statistics().get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._sample.y_name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._sample.roles["absorb"]) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        clusters = list(self._sample.roles["clusters"])
        return {"vcov_type": "CRV" if clusters else "hetero", "clustervar": clusters or None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N"]


def sample_fields(sample: Sample, **tuning: Any) -> dict[str, Any]:
    """The fields that every `SampleResult` has, as keyword arguments for its constructor."""
    return {
        "_sample": sample,
        "tuning": tuning,
        "rows_used": sample.rows,
        "rows_dropped": sample.rows_dropped,
    }


@dataclass(frozen=True)
class SpecificationTest:
    """A test of whether sampling error can explain how badly the model fits.

    Attributes:
        statistic: The measure of misfit.
        df: Its degrees of freedom. With none, there is nothing to test.
        p_value: A small value says that sampling error cannot explain the misfit.
        reason: None, or why the test would not be valid on these data. The statistic and the
            p-value are then withheld, as NaN.
    """

    statistic: float
    df: int
    p_value: float
    reason: str | None = None


def withheld_test(df: int, reason: str) -> SpecificationTest:
    """A test that would not be valid. The reason is a clause, as for `withheld_sentence`."""
    return SpecificationTest(np.nan, df, np.nan, reason)


def withheld_sentence(what: str, reason: str) -> str:
    """What a warning and a summary say in place of a statistic that would not be valid.

    Args:
        what: The statistic, as it starts a sentence: "Hansen's J".
        reason: A clause with no full stop: "its 12 moments need more than 10 clusters".
    """
    return f"{what} is withheld, because {reason}."


def chi_squared_test(statistic: float, df: int) -> SpecificationTest:
    """The test with p-value P(chi-squared(df) > statistic), or 1 if df is 0."""
    if not df or statistic <= 0:
        return SpecificationTest(statistic, df, 1.0)

    from scipy.special import chdtrc  # importing it takes longer than a small fit

    return SpecificationTest(statistic, df, float(chdtrc(df, statistic)))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Curve(SampleResult):
    """An estimate of h in y = h(x) + error that, given its tuning, is linear in y.

    That is, the estimate at a point t is sum_i w_i(t) y_i, for some linear weights w_i(t).
    """

    @abstractmethod
    def _evaluate(self, at: Array, derivative: int) -> Array:
        """`predict`, for arguments that have been checked."""

    @abstractmethod
    def _weights(self, at: Array, derivative: int) -> Array:
        """`linear_weights`, for arguments that have been checked."""

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        """The checked points. A method that takes several regressors overrides this."""
        return self._sample.points(at, extrapolate)

    def _frame(self, points: Array) -> pd.DataFrame:
        """A table of the points, with the column "x" or else one for each of several regressors."""
        names = self._sample.x_names
        return pd.DataFrame(points, columns=list(names) if len(names) > 1 else ["x"])

    def predict(self, at: ArrayLike, derivative: int = 0, *, extrapolate: bool = False) -> Array:
        """Evaluate the estimated curve, or one of its derivatives.

        Args:
            at: The m values of x.
            derivative: The order of the derivative, or 0 for the curve itself.
            extrapolate: Whether to allow points outside the range of x in the data.

        Returns:
            The estimates, of shape (m,).
        """
        points = self._sample.points(at, extrapolate)
        return self._evaluate(points, checks.whole("derivative", derivative, 0))

    def linear_weights(self, at: ArrayLike, derivative: int = 0) -> Array:
        """The matrix W with `predict(at, derivative)` = W y, taking the tuning as fixed.

        Args:
            at: The m values of x, within its range in the data.
            derivative: The order of the derivative, or 0 for the curve itself.

        Returns:
            Shape (m, n), with a column for each row of the data that was used.
        """
        points = self._sample.points(at)
        return self._weights(points, checks.whole("derivative", derivative, 0))

    def direct_sensitivity(
        self, b: float, at: ArrayLike | None = None, derivative: int = 0
    ) -> pd.DataFrame:
        """How far a violation of instrument validity could have moved this estimate.

        If a violation shifts each y_i by at most b, it moves the estimate sum_i w_i y_i by at most
        b sum_i |w_i|, where w holds the `linear_weights` (Deaner, A.3).

        Args:
            b: The largest violation, in units of y.
            at: The values of x. By default, 100 even points over its range.
            derivative: The order of the derivative, or 0 for the curve itself.

        Returns:
            A row for each point, with its `estimate`, and that less and plus the largest move as
            `lower` and `upper`. They do not allow for sampling error.
        """
        b = checks.positive("b", b, zero=True)
        points = self._frame(self._points(at)).to_numpy()
        if points.shape[1] == 1:
            points = points[:, 0]

        n_blocks = min(len(points), len(points) * self.rows_used // MAX_BLOCK_ENTRIES + 1)
        absolute_sums = [
            np.abs(self.linear_weights(block, derivative)).sum(axis=1)
            for block in np.array_split(points, n_blocks)
        ]
        half_width = b * np.concatenate(absolute_sums)

        estimate = self.predict(points, derivative)
        return self._frame(points).assign(
            estimate=estimate, lower=estimate - half_width, upper=estimate + half_width
        )

    def to_frame(self, at: ArrayLike | None = None, derivative: int = 0) -> pd.DataFrame:
        """Tabulate the estimated curve, or one of its derivatives.

        Args:
            at: The values of x. By default, 100 even points over its range.
            derivative: The order of the derivative, or 0 for the curve itself.

        Returns:
            A row for each point, with the columns `x` and `estimate`.
        """
        points = self._sample.points(at)
        return pd.DataFrame({"x": points, "estimate": self.predict(points, derivative)})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the curve over the range of x, with its band if the method has one.

        Args:
            ax: The Matplotlib axes to draw on. By default, those of a new figure.

        Returns:
            The axes.
        """
        ax = axes(ax, self._sample.x_names[0], self._sample.y_name)
        frame = self.to_frame()
        (line,) = ax.plot(frame.x, frame.estimate, label=self.title)
        if "lower" in frame:
            ax.fill_between(frame.x, frame.lower, frame.upper, color=line.get_color(), alpha=0.2)
        return ax

    def _sections(self) -> list[str]:
        table = text_table(self.to_frame(inner_quantiles(self._sample.x)))
        return [table, *self._reference_note()]
