"""From KEY=VALUE conditions to one row, or else to a list of the choices.

A value is matched exactly. One that is merely near a stored value is offered as a choice.
"""

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ivlab.errors import InputError
from ivlab.pipeline.trace.tables import SCORES, OpenTable
from ivlab.report.stored import Row
from ivlab.simulations.definition import is_written_as

MAX_VALUES_SHOWN = 12  # of each key
MAX_ROWS_SHOWN = 8

# The rows that are still in question, by their positions in the table.
Candidates = dict[int, Row]


def select_row(
    table: OpenTable,
    fixed: Mapping[str, object],
    words: Sequence[str],
    position: int | None,
    command: str,
) -> int:
    """The position of the one row that meets every condition.

    Args:
        table: The table.
        fixed: The values of keys that the table's name has fixed.
        words: The conditions, as they were typed after --cell.
        position: The row's number, if --row gave one.
        command: The command up to its options, with which each choice is printed.

    Raises:
        InputError: With the choices, if several rows meet the conditions or none does.
    """
    candidates = {
        number: _selectable(table, row)
        for number, row in enumerate(table.rows)
        if all(row[key] == value for key, value in fixed.items())
    }
    if not candidates:
        raise InputError(f"{table.path} has no rows to trace.")
    shown_rows = candidates

    if position is not None:
        if position not in candidates:
            raise InputError(f"--row is from {min(candidates)} to {max(candidates)}.")
        candidates = {position: candidates[position]}

    for key, text in _conditions(words, table, shown_rows):
        candidates = _meeting(candidates, key, text)

    if len(candidates) > 1:
        raise InputError(_choices(table, candidates, shown_rows, command))
    return next(iter(candidates))


def row_options(table: OpenTable, position: int, among: Candidates | None = None) -> str:
    """Options that select this row alone: the keys that narrow the choice, or else its number."""
    rows = list(among.values()) if among else table.rows
    conditions = []
    for key in table.keys:
        text = written(table.rows[position][key])
        remaining = [row for row in rows if _is(row[key], text)]
        if len(remaining) < len(rows):
            conditions.append(f"{key}={text}")
        rows = remaining

    if conditions and len(rows) == 1:
        return shlex.join(["--cell", *conditions])
    return f"--row {position}"


def written(value: Any) -> str:
    """A key's value as text that selects it. A float keeps all its digits."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _is(value: Any, text: str) -> bool:
    """Stored text is matched as text, so that the labels "1" and "01" stay apart."""
    if isinstance(value, bool | int | float) or value is None:
        return is_written_as(value, text)
    return str(value) == text


def _selectable(table: OpenTable, row: Row) -> Row:
    """A row, with the keys within a score's label, such as "n=100, rho=0.5", as further columns."""
    if table.declared is not SCORES:
        return row

    label_keys = dict(re.findall(r"(?:^|, )(\w+)=([^,]*)", row["cell"]))
    return {key: _number_or_text(text) for key, text in label_keys.items()} | dict(row)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _conditions(
    words: Sequence[str], table: OpenTable, candidates: Candidates
) -> list[tuple[str, str]]:
    """Each key with its value's text.

    Commas may separate conditions, as in a CSV file's heading. But a value may have commas of its
    own, so a word that some row meets as a whole is left as it is.
    """
    columns = {column for row in candidates.values() for column in row}
    any_key = "|".join(map(re.escape, columns))
    separator = rf",\s*(?=(?:{any_key})=)|,\s*$"  # a comma before KEY=, or one at the end

    conditions = []
    for word in words:
        key, _, text = word.partition("=")
        is_whole = any(key in row and _is(row[key], text) for row in candidates.values())

        parts = [word]
        if not is_whole:
            parts = [part for part in re.split(separator, word) if part]

        for part in parts:
            key, equals, text = part.partition("=")
            if not equals or key not in columns:
                keys = ", ".join(table.keys or table.columns)
                raise InputError(f"--cell takes KEY=VALUE, not {part!r}. The keys are {keys}.")
            conditions.append((key, text))

    return conditions


def _meeting(candidates: Candidates, key: str, text: str) -> Candidates:
    """The candidates that meet one condition, of which there must be some."""
    with_key = {position: row for position, row in candidates.items() if key in row}
    meeting = {position: row for position, row in with_key.items() if _is(row[key], text)}
    if meeting:
        return meeting

    values = [row[key] for row in with_key.values()]
    wanted = _number_or_text(text)
    if isinstance(wanted, float) and all(isinstance(value, int | float) for value in values):
        values.sort(key=lambda value: abs(value - wanted))

    raise InputError(
        f"No row has {key}={text}, given the conditions before it. "
        f"The choices for {key} are: {_distinct(values) or 'none'}"
    )


def _distinct(values: Sequence[Any]) -> str:
    """The first few distinct values, quoted for a shell."""
    texts = list(dict.fromkeys(map(written, values)))
    listing = ", ".join(map(shlex.quote, texts[:MAX_VALUES_SHOWN]))
    if len(texts) > MAX_VALUES_SHOWN:
        listing += f" and {len(texts) - MAX_VALUES_SHOWN} more"
    return listing


def _choices(table: OpenTable, candidates: Candidates, among: Candidates, command: str) -> str:
    """The keys that are still open, and a command for each of the first few rows."""
    lines = [f"{len(candidates)} rows of {table.path} match."]

    for key in table.keys:
        values = [row[key] for row in candidates.values()]
        if len(set(map(written, values))) > 1:
            lines.append(f"  {key} is one of {_distinct(values)}")

    lines.append("Choose one:" if len(candidates) <= MAX_ROWS_SHOWN else "For example:")
    for position in list(candidates)[:MAX_ROWS_SHOWN]:
        lines.append(f"  {command} {row_options(table, position, among)}")

    return "\n".join(lines)
