"""`ivlab compare`: say whether two runs agree."""

import argparse
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ivlab.artifacts.provenance import RESULTS
from ivlab.errors import IvlabError
from ivlab.pipeline.compare.outcome import CONSISTENT, UNJUDGED, UNREADABLE, VERDICTS
from ivlab.pipeline.compare.runs import Comparison, compare

MAX_ITEMS = 12  # of a list, without --all
LINE_WIDTH = 100
INDENT = "    "
CANNOT_COMPARE = 2  # the exit status


def _name(path: Path) -> str:
    return path.relative_to(RESULTS).as_posix()


def _shortened(items: list[str], show_all: bool) -> list[str]:
    n_more = len(items) - MAX_ITEMS
    if show_all or n_more <= 1:  # "and 1 more" would save nothing
        return items
    return [*items[:MAX_ITEMS], f"and {n_more} more"]


def _verdict_lines(comparison: Comparison) -> Iterator[str]:
    """A line for each table, with its worst discrepancies. The worst verdicts come last."""
    tables = sorted(comparison.tables.items(), key=lambda item: VERDICTS.index(item[1].verdict))
    for path, outcome in tables:
        notes = f" ({'; '.join(outcome.notes)})" if outcome.notes else ""
        yield f"{outcome.verdict}: {_name(path)}{notes}"
        for discrepancy in outcome.worst:
            yield INDENT + discrepancy.text


def _unshared_lines(comparison: Comparison, show_all: bool) -> Iterator[str]:
    for side, paths in (("A", comparison.only_in_a), ("B", comparison.only_in_b)):
        if paths:
            names = _shortened([_name(path) for path in paths], show_all)
            text = f"only in {side}: {', '.join(names)}"
            yield textwrap.fill(text, LINE_WIDTH, subsequent_indent=INDENT, break_on_hyphens=False)


def _difference_lines(comparison: Comparison, show_all: bool) -> Iterator[str]:
    if not comparison.tables:
        return

    for kind, lines in comparison.differences.items():
        yield f"{kind.capitalize()}, A against B:" if lines else f"{kind.capitalize()}: the same."
        for line in _shortened(lines, show_all):
            yield INDENT + line


def _conclusion(comparison: Comparison, counts: Counter[str]) -> str:
    """`counts` has the number of tables with each verdict."""
    if comparison.agree is None:
        if counts[UNREADABLE]:
            return "The runs cannot be compared: a file is damaged."
        return "The runs cannot be compared: they share no value that can be judged."
    if not comparison.agree:
        return "The runs do not agree."

    sentence = "The runs agree"
    if counts[CONSISTENT]:
        sentence += " within Monte Carlo error"
    if counts[UNJUDGED] or comparison.only_in_a or comparison.only_in_b:
        sentence += ", as far as they can be compared"
    return f"{sentence}."


def _report(comparison: Comparison, show_all: bool) -> list[str]:
    counts = Counter(outcome.verdict for outcome in comparison.tables.values())
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    return [
        *_verdict_lines(comparison),
        *_unshared_lines(comparison, show_all),
        "",
        *_difference_lines(comparison, show_all),
        "",
        f"Tables in both: {tally or 'none'}.",
        _conclusion(comparison, counts),
    ]


def main(command: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        "ivlab compare",
        description="Compare the values in the tables that two runs share, and say what differs "
        "between the runs. The exit status is 0 if they agree, 1 if they do not, and 2 if they "
        "cannot be compared.",
        epilog="example: ivlab compare theirs/ .",
    )
    parser.add_argument("a", metavar="A", type=Path, help="a folder that holds a results/")
    parser.add_argument("b", metavar="B", type=Path, help="another")
    parser.add_argument("--all", action="store_true", help="cut no list short")
    options = parser.parse_args(arguments)

    try:
        comparison = compare(options.a, options.b)
    except (IvlabError, OSError) as error:
        # The usual status of an error, 1, would here say that the runs differ.
        print(f"ivlab: error: {error}", file=sys.stderr)
        return CANNOT_COMPARE

    print("\n".join(_report(comparison, options.all)))
    if comparison.agree is None:
        return CANNOT_COMPARE
    return 0 if comparison.agree else 1
