"""What `ivlab trace` prints about one row."""

import math
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ivlab.pipeline.audit.lineage import lineage
from ivlab.pipeline.audit.rules import rules_digest
from ivlab.pipeline.audit.status import CURRENT, Audit
from ivlab.pipeline.trace.draws import draws_behind
from ivlab.pipeline.trace.scores import rows_behind, scores_file, scores_of
from ivlab.pipeline.trace.selection import row_options, written
from ivlab.pipeline.trace.steps import steps
from ivlab.pipeline.trace.tables import SCORES, OpenTable, short_name
from ivlab.report.stored import Row

HEADINGS = {"mc_se": "Monte Carlo standard error"}
MAX_POINTS_SHOWN = 4  # of a curve that is stored in one entry


def answer(audit: Audit, table: OpenTable, position: int, folder: Path) -> Iterator[str]:
    """The lines about a row.

    Args:
        audit: The audit of the run's folder, which must be the current one.
        table: The table.
        position: The row's position in it.
        folder: The run's folder as seen from the user's shell, for the commands that are printed.
    """
    row = table.rows[position]
    keys = ", ".join(f"{key}={written(row[key])}" for key in table.keys)
    yield f"{table.path}, row {position}: {keys}".removesuffix(": ")

    if table.declared is SCORES:
        yield from _about_score(audit, table, row, folder)
        return

    yield from _indented(
        f"{HEADINGS.get(column, column)}: {_shown(value)}"
        for column, value in row.items()
        if column not in table.keys
    )

    scores = scores_of(table, position)
    for score in scores:
        yield from _section(f"Published in {score['exhibit']}: {score['cell']}", _verdict(score))
    if scores:
        yield _status_line(audit, scores_file(table.path))
    else:
        yield "\nNo published value is on the scorecard for this row."

    yield from _origins(audit, table, position, folder)


def _about_score(audit: Audit, scorecard: OpenTable, score: Row, folder: Path) -> Iterator[str]:
    """A published number's verdict, and then the row of ours on which it was judged."""
    yield from _indented(_verdict(score))
    yield _status_line(audit, scorecard.path)

    match rows_behind(scorecard.path, score):
        case []:
            yield "\nNo row of a table that is here lies behind this verdict."
            yield from _file_origins(audit, scorecard.path)

        case [(table, [position])]:
            yield "\nIt was judged on this row."
            yield from answer(audit, table, position, folder)

        case several:
            for table, positions in several:
                name = short_name(table.path) if folder == Path() else str(folder / table.path)
                command = f"ivlab trace {shlex.quote(name)} {row_options(table, positions[0])}"
                yield f"\nIt was judged on {len(positions)} rows of {table.path}. The first is:"
                yield f"  {command}"
                yield from _file_origins(audit, table.path)


def _status_line(audit: Audit, path: Path) -> str:
    return f"  {audit.finding(path).about(path)}"


def _verdict(score: Row) -> Iterator[str]:
    """Those of a score's columns that it has a value for."""
    for column in ("published", "ours", "z", "tolerance", "verdict", "evidence", "note"):
        value = score.get(column)
        is_nan = isinstance(value, float) and math.isnan(value)
        if value not in (None, "") and not is_nan:
            yield f"{column}: {_shown(value)}"


def _origins(audit: Audit, table: OpenTable, position: int, folder: Path) -> Iterator[str]:
    """A row's draws, lineage and steps, and last the command that replays it."""
    draws = draws_behind(audit, table, position)
    if draws.facts:
        yield from _section("Draws", draws.facts)
    yield from _file_origins(audit, table.path, draws.unused_chunks)

    if draws.replay:
        command = draws.replay
        if folder != Path():
            command = f"(cd {shlex.quote(str(Path.cwd()))} && {command})"
        yield from _section("To draw and estimate one of its replications again:", [command])
    elif not draws.caveat:
        yield "\nThis row summarises no cell of a simulation, so there is nothing to replay."

    if draws.caveat:
        yield f"Note: {draws.caveat}"


def _file_origins(
    audit: Audit, path: Path, without: frozenset[Path] = frozenset()
) -> Iterator[str]:
    """A file's lineage and steps, leaving out the chunks in `without`."""
    finding = audit.finding(path)
    tree = [finding.about(path), *_indented(lineage(audit, path, without))]
    yield from _section("Made from", tree)

    if finding.status not in CURRENT:
        yield "  The table is not current. Its settings below are those that it was made with, but"
        yield "  the line numbers are today's. `ivlab audit` says how to bring it up to date."
    elif audit.folder.rules_digest != rules_digest():
        yield "  The workflow's rules have changed since. `ivlab audit` says whether that matters."

    yield from _section(
        "Functions and settings, from the last step back", steps(audit, path, without)
    )


def _section(heading: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"\n{heading}"
    yield from _indented(lines)


def _indented(lines: Iterable[str]) -> Iterator[str]:
    return (f"  {line}" for line in lines)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        first = ", ".join(map(_shown, value[:MAX_POINTS_SHOWN]))
        return first if len(value) <= MAX_POINTS_SHOWN else f"{first}, ... ({len(value)} in all)"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "none" if value is None else str(value)
