"""The verdict on one table, and how those on its parts combine."""

from dataclasses import dataclass, field

IDENTICAL = "identical"
ROUNDING = "equal to rounding"
CONSISTENT = "consistent within Monte Carlo error"
UNJUDGED = "not comparable"
UNREADABLE = "unreadable"
DIFFERENT = "different"
VERDICTS = (IDENTICAL, ROUNDING, CONSISTENT, UNJUDGED, UNREADABLE, DIFFERENT)  # best to worst

MAX_SHOWN = 3  # discrepancies for each table


@dataclass(frozen=True)
class Discrepancy:
    """A value that differs between the runs.

    Attributes:
        severity: For ordering only. It is the relative gap, which is at most 2, or else 3 - p for
            a gap that a test with p-value p finds beyond Monte Carlo error.
        text: Where it is, and the two values.
    """

    severity: float
    text: str


@dataclass(frozen=True)
class Outcome:
    """What the comparison of a table, or of a part of one, has shown.

    Attributes:
        verdict: One of `VERDICTS`.
        n_judged: The number of values, or of a summary's rows, on which the verdict rests.
        notes: Short remarks to print after the verdict.
        worst: The most severe discrepancies.
    """

    verdict: str
    n_judged: int = 0
    notes: list[str] = field(default_factory=list)
    worst: list[Discrepancy] = field(default_factory=list)


def most_severe(discrepancies: list[Discrepancy]) -> list[Discrepancy]:
    """The `MAX_SHOWN` worst, in descending order."""
    return sorted(discrepancies, key=lambda discrepancy: -discrepancy.severity)[:MAX_SHOWN]


def combined(parts: list[Outcome]) -> Outcome:
    """The outcome of a whole: the worst verdict of its parts, with each of their notes once."""
    notes = []
    discrepancies = []
    for part in parts:
        notes.extend(part.notes)
        if part.verdict == DIFFERENT:
            discrepancies.extend(part.worst)

    return Outcome(
        verdict=max((part.verdict for part in parts), key=VERDICTS.index, default=UNJUDGED),
        n_judged=sum(part.n_judged for part in parts),
        notes=list(dict.fromkeys(notes)),
        worst=most_severe(discrepancies),
    )
