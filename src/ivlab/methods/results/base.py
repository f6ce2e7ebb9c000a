"""What every result can do: summarise itself in a terminal or a notebook, tabulate and plot."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from ivlab.errors import IvlabError, IvlabWarning
from ivlab.inputs.sample import Sample
from ivlab.methods.results import display

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NAMES_LISTED = 6  # for one role in a summary's heading; more are only counted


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
        """The paragraphs and tables of the summary, below its heading.

        A notebook shows them unasked, so they leave out whatever is slow to compute.
        """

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

    def _heading(self) -> list[str]:
        return [
            f"{self.title}: {self._model()}",
            f"Rows: {self.rows_used:,} used, {self.rows_dropped:,} dropped",
            f"Tuning: {self._tuning_line()}",
        ]

    def _headline(self) -> str:
        """A few words for the `repr`, which must cost next to nothing to compute."""
        return self._tuning_line()

    def summary(self) -> str:
        """The model, the rows used, the tuning and the main estimates, as text to print."""
        paragraphs = ["\n".join(self._heading()), *self._sections()]
        if self._choices():
            paragraphs.append("\n".join(self._choices()))
        return "\n\n".join(paragraphs)

    def __repr__(self) -> str:
        clauses = [f"{self.title}: {self._model()}", f"{self.rows_used:,} rows", self._headline()]
        return f"<{'; '.join(filter(None, clauses))}>"

    def _repr_html_(self) -> str:
        """The summary as Jupyter shows it. Any warning or error becomes a sentence in it."""
        with display.recorded_tables() as tables, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", IvlabWarning)
            try:
                sections = self._sections()
            except IvlabError as error:
                sections = [f"The estimates cannot be shown. {error}"]

        messages = dict.fromkeys(
            str(warning.message) for warning in caught if warning.category is IvlabWarning
        )
        unsaid = [message for message in messages if message not in "\n".join(sections)]

        title, *details = self._heading()
        blocks = [display.html_paragraph(title, "font-weight: bold")]
        blocks += [display.html_paragraph(line) for line in details]
        blocks += [display.html_section(section, tables) for section in [*sections, *unsaid]]
        if self._choices():
            blocks.append(display.html_paragraph("Choices made", "font-weight: bold"))
            blocks += [display.html_paragraph(choice) for choice in self._choices()]
        return display.html_page(blocks)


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


def sample_fields(sample: Sample, **tuning: Any) -> dict[str, Any]:
    """The fields that every `SampleResult` has, as keyword arguments for its constructor."""
    return {
        "_sample": sample,
        "tuning": tuning,
        "rows_used": sample.rows,
        "rows_dropped": sample.rows_dropped,
    }
