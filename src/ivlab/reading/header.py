"""Finds the row that names the columns."""

import re

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.reading.numerals import ALWAYS_MISSING, MISSING_NUMBER, fullmatch

HEAD_ROWS = 100
NUMERAL = r"[-+]?[\d.,' ]*\d([eE][-+]?\d+)?"


def matches(cells: np.ndarray, pattern: str) -> np.ndarray:
    flat = pd.Series(cells.ravel(), dtype="string[pyarrow]")
    return fullmatch(flat, pattern).to_numpy(bool).reshape(cells.shape)


def _signs(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Numerals by cell; columns of numbers; and rows with a word in such a column."""
    numerals = matches(cells, NUMERAL)
    words = ~(numerals | np.isin(cells, ALWAYS_MISSING) | matches(cells, MISSING_NUMBER))
    numeric = numerals.sum(axis=0) >= np.maximum(words.sum(axis=0), 1)
    return numerals, numeric, words[:, numeric].any(axis=1)


def header_row(head: pd.DataFrame, widths: pd.Series) -> int:
    """The first row of words that spans the table, unless that is data under a row with blanks.

    `head` has the first rows that are not blank, and `widths` their numbers of fields.
    """
    cells, width = head.to_numpy(object), widths[head.index].to_numpy()
    filled, (numerals, numeric, naming) = cells != "", _signs(cells)
    counts, numbers = filled.sum(axis=1), numerals.sum(axis=1)
    used = filled[:, filled.mean(axis=0) > 0.5]
    spanning = used[:, int(used.shape[1] > 2) :].all(axis=1)
    wide = counts > used.shape[1] / 2
    record = spanning & numerals[:, numeric].any(axis=1) & ~naming
    begun = np.logical_or.accumulate(wide & (numbers > counts / 2) | record & np.roll(record, -1))
    candidates = spanning & (numbers == 0) & ~begun
    row = int(candidates.argmax() if candidates.any() else wide.argmax())
    other = None
    while row > 0 and not naming[row] and width[row - 1] >= width[row]:
        above = cells[row - 1][filled[row - 1]]
        recurs = (filled[row] & (cells[row + 1 :] == cells[row])).any()
        fractions = (numerals[row] & matches(cells[row], r".*[.,].*")).any()
        is_data = recurs or fractions or numbers[row] == counts[row]
        leading = filled[row - 1, filled[row:].any(axis=0).argmax() :][: len(above)].all()
        lone, brief = leading and len(above) == 1, leading and len(above) <= counts[row] / 2
        prose = re.search(r"^#|:$" + "| " * bool(lone), above[0])
        apart = head.index[row] - head.index[row - 1] > 1
        if prose or ((lone or apart) and not is_data):
            break
        unsure = not is_data and (filled[row] & ~filled[row - 1])[1:].any()
        other = (row - 1 if brief else row) if unsure else None
        if unsure and brief:
            break
        row -= 1
    number = int(head.index[row])
    if other is not None:
        warn(
            f"Row {number} was taken for the header, but row {head.index[other]} could be it too. "
            "Set `header_row` to settle that."
        )
    if numbers[row] == counts[row]:
        raise InputError(
            f"Row {number} holds numbers where the columns' names should be. Add a row of names, "
            f"or set `header_row` to {number} if these are they."
        )
    return number


def row_names_header(cells: pd.DataFrame, widths: pd.Series, chosen: int | None) -> int | None:
    """R's `write.table` gives its row names no field in the header. That header's row, if so."""
    widths, width = widths[cells.index], cells.shape[1]
    short = widths.index[widths != width]
    if short.empty or widths[row := int(short[-1])] != width - 1 or chosen not in (None, row):
        return None
    body = cells.loc[row + 1 :]
    # A last column with nothing in it comes from closing delimiters.
    if body.empty or (body.iloc[:, -1] == "").all() or not body[0].is_unique:
        return None
    names = cells.loc[[row]].to_numpy(object)[:, :-1]
    _, numeric, naming = _signs(body[:HEAD_ROWS].to_numpy(object))
    is_title = (
        naming[0]
        or (not numeric.any() and " " in "".join(names[0]))
        or (width == 2 and " " in names[0, 0])
    )
    if chosen is None and (is_title or matches(names, NUMERAL).any() or len(short) > HEAD_ROWS):
        return None
    if (widths.loc[: row - 1] == width).any() and chosen is None:
        return None
    warn(
        f"The header in row {row} is one field short of every row, so the first column was taken "
        "for R's row names and called 'column 1'."
    )
    return row
