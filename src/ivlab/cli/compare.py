"""`ivlab compare`: say whether two runs agree."""

import argparse
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ivlab.artifacts.provenance import RESULTS
from ivlab.errors import IvlabError
from ivlab.pipeline.compare.runs import (
    CONSISTENT,
    UNJUDGED,
    UNREADABLE,
    VERDICTS,
    Comparison,
    compare,
)

MAX_LINES = 12


def _name(path: Path) -> str:
    return path.relative_to(RESULTS).as_posix()


def _lines(comparison: Comparison, everything: bool) -> Iterator[str]:
    def capped(lines: list[str]) -> list[str]:
        more = len(lines) - MAX_LINES
        return lines if everything or more < 2 else [*lines[:MAX_LINES], f"and {more} more"]

    for verdict in VERDICTS:
        for path, outcome in comparison.tables.items():
            if outcome.verdict == verdict:
                notes = f" ({'; '.join(outcome.notes)})" * bool(outcome.notes)
                yield f"{verdict}: {_name(path)}{notes}"
                yield from (f"    {cell.text}" for cell in outcome.worst)
    for side, paths in zip("AB", comparison.only, strict=True):
        if paths:
            text = f"only in {side}: {', '.join(capped(list(map(_name, paths))))}"
            yield textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)
    yield ""
    for kind, lines in comparison.differences.items() if comparison.tables else []:
        yield f"{kind.capitalize()}, A against B:" if lines else f"{kind.capitalize()}: the same."
        yield from (f"    {line}" for line in capped(lines))
    counts = Counter(outcome.verdict for outcome in comparison.tables.values())
    tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
    yield f"\nTables in both: {tally or 'none'}."
    if comparison.agree is None:
        why = (
            "a file is damaged" if counts[UNREADABLE] else "they share no value that can be judged"
        )
        yield f"The runs cannot be compared: {why}."
    elif not comparison.agree:
        yield "The runs do not agree."
    else:
        whole = not (counts[UNJUDGED] or any(comparison.only))
        how = " within Monte Carlo error" * bool(counts[CONSISTENT])
        yield f"The runs agree{how}{'' if whole else ', as far as they can be compared'}."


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
    given = parser.parse_args(arguments)
    try:
        comparison = compare(given.a, given.b)
    except (IvlabError, OSError) as error:
        print(f"ivlab: error: {error}", file=sys.stderr)
        return 2
    print(*_lines(comparison, given.all), sep="\n")
    return {True: 0, False: 1, None: 2}[comparison.agree]
