"""Finds the row that names the columns, below any titles and notes.

The evidence is the *head*: the first rows of the grid that are not blank. A row's *width* is its
number of fields in the file, filled or not. Rows are counted by position within the head, except
in what is returned or shown, which has the file's row numbers.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.reading.numerals import ALWAYS_MISSING, MISSING_NUMBER, fullmatch

HEAD_ROWS = 100
LOOSE_NUMERAL = r"[-+]?[\d.,' ]*\d([eE][-+]?\d+)?"  # under any decimal mark, which is not yet known


def cells_matching(cells: np.ndarray, pattern: str) -> np.ndarray:
    """Which cells of an array of text match the pattern in full, in an array of the same shape."""
    flat = pd.Series(cells.ravel(), dtype="string[pyarrow]")
    return fullmatch(flat, pattern).to_numpy(bool).reshape(cells.shape)


@dataclass(frozen=True)
class _Head:
    """Some rows of a grid, r by c, with each cell classified.

    Attributes:
        cells: The text, of shape (r, c).
        is_filled: Shape (r, c).
        is_numeral: Shape (r, c).
        is_numeric_column: Shape (c,). Whether it has numerals, and no more words than those.
        names_a_number: Shape (r,). Whether the row has a word in a numeric column, as a header has.
    """

    cells: np.ndarray
    is_filled: np.ndarray
    is_numeral: np.ndarray
    is_numeric_column: np.ndarray
    names_a_number: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "_Head":
        cells = rows.to_numpy(object)
        is_numeral = cells_matching(cells, LOOSE_NUMERAL)
        is_gap = np.isin(cells, ALWAYS_MISSING) | cells_matching(cells, MISSING_NUMBER)
        is_word = ~(is_numeral | is_gap)

        is_numeric_column = is_numeral.sum(axis=0) >= np.maximum(is_word.sum(axis=0), 1)
        names_a_number = is_word[:, is_numeric_column].any(axis=1)
        return cls(cells, cells != "", is_numeral, is_numeric_column, names_a_number)

    def has_only_numerals(self, row: int) -> bool:
        return self.is_numeral[row].sum() == self.is_filled[row].sum()

    def looks_like_data(self, row: int) -> bool:
        """Whether a cell recurs lower in its column or is a fraction, or all are numerals."""
        cells = self.cells[row]
        recurs = (self.is_filled[row] & (self.cells[row + 1 :] == cells)).any()
        has_fraction = (self.is_numeral[row] & cells_matching(cells, r".*[.,].*")).any()
        return recurs or has_fraction or self.has_only_numerals(row)


def find_header_row(rows: pd.DataFrame, widths: pd.Series) -> int:
    """The number of the row that names the columns. The user is told if another row could be it.

    This is the first row of words that spans the table, unless that is data under a header with
    blank cells.

    Args:
        rows: The head, indexed by row number.
        widths: The widths of those rows at least, indexed alike.
    """
    head = _Head.of(rows)
    row, rival = _climb(head, _first_candidate(head), rows.index, widths[rows.index].to_numpy())

    number = int(rows.index[row])
    if rival is not None:
        warn(
            f"Row {number} was taken for the header, but row {rows.index[rival]} could be it too. "
            "Set `header_row` to settle that."
        )
    if head.has_only_numerals(row):
        raise InputError(
            f"Row {number} holds numbers where the columns' names should be. Add a row of names, "
            f"or set `header_row` to {number} if these are they."
        )
    return number


def _first_candidate(head: _Head) -> int:
    """The first row without numerals that spans the table above the data, or the first wide row."""
    n_filled = head.is_filled.sum(axis=1)
    n_numerals = head.is_numeral.sum(axis=1)

    # The table's columns are those filled in most rows. Of three or more, the first may lack a
    # name, as an index saved by pandas or R does.
    table_columns = np.flatnonzero(head.is_filled.mean(axis=0) > 0.5)
    named_columns = table_columns[1:] if len(table_columns) > 2 else table_columns
    spans_table = head.is_filled[:, named_columns].all(axis=1)
    is_wide = n_filled > len(table_columns) / 2

    # The data begin at a wide row that is mostly numerals, or at two records in succession.
    has_number = head.is_numeral[:, head.is_numeric_column].any(axis=1)
    is_record = spans_table & has_number & ~head.names_a_number
    begins_data = (is_wide & (n_numerals > n_filled / 2)) | (is_record & np.roll(is_record, -1))
    is_above_data = ~np.logical_or.accumulate(begins_data)

    is_candidate = spans_table & (n_numerals == 0) & is_above_data
    return int(is_candidate.argmax() if is_candidate.any() else is_wide.argmax())


def _climb(
    head: _Head, row: int, row_numbers: pd.Index, widths: np.ndarray
) -> tuple[int, int | None]:
    """Move up from a candidate for as long as the row above is the likelier header.

    A header with blank cells does not span the table, so the candidate may be data below it. The
    climb ends at a row that names a numeric column, or below a row that is narrower or a title.

    Returns:
        The header's position, and that of a rival if the last choice between two rows was close.
    """
    rival = None
    while row > 0 and not head.names_a_number[row] and widths[row - 1] >= widths[row]:
        is_data = head.looks_like_data(row)
        is_filled = head.is_filled[row]
        is_filled_above = head.is_filled[row - 1]
        cells_above = head.cells[row - 1][is_filled_above]

        # A title starts at the table's left edge, has no blanks within it, and is short.
        left_edge = head.is_filled[row:].any(axis=0).argmax()
        is_flush_left = is_filled_above[left_edge:][: len(cells_above)].all()
        is_one_cell = is_flush_left and len(cells_above) == 1
        is_short = is_flush_left and len(cells_above) <= is_filled.sum() / 2
        is_set_apart = row_numbers[row] - row_numbers[row - 1] > 1  # by a blank row

        is_prose = re.search(r"^#|:$", cells_above[0]) or (is_one_cell and " " in cells_above[0])
        if is_prose or ((is_one_cell or is_set_apart) and not is_data):
            break

        # The choice is close if this row could be names, and fills a column that the other lacks.
        is_close = not is_data and (is_filled & ~is_filled_above)[1:].any()
        if is_close and is_short:
            return row, row - 1
        rival = row if is_close else None
        row -= 1

    return row, rival


def find_header_without_row_names(
    cells: pd.DataFrame, widths: pd.Series, header_row: int | None
) -> int | None:
    """The number of a header that is one field short, as R's `write.table` leaves it, or None.

    R writes a name at the start of each row, but gives that column no field in the header.

    Args:
        cells: All the rows of the grid that are not blank.
        widths: The widths of those rows at least.
        header_row: The user's choice of header, if any.
    """
    widths = widths[cells.index]
    full_width = cells.shape[1]
    short_rows = widths.index[widths != full_width]
    if short_rows.empty:
        return None

    row = int(short_rows[-1])
    if widths[row] != full_width - 1 or header_row not in (None, row):
        return None

    # Row names are unique. An empty last column comes from a delimiter at the end of each line.
    body = cells.loc[row + 1 :]
    if body.empty or (body.iloc[:, -1] == "").all() or not body[0].is_unique:
        return None

    if header_row is None:
        is_first_of_table = len(short_rows) <= HEAD_ROWS and (widths.loc[:row] != full_width).all()
        names = cells.loc[row].to_numpy(object)[:-1]
        if not (is_first_of_table and _could_name_columns(names, body)):
            return None

    warn(
        f"The header in row {row} is one field short of every row, so the first column was taken "
        "for R's row names and called 'column 1'."
    )
    return row


def _could_name_columns(names: np.ndarray, body: pd.DataFrame) -> bool:
    """Whether a short row could be the header of the rows below, rather than a title or data."""
    head = _Head.of(body[:HEAD_ROWS])
    if head.names_a_number[0]:
        return False  # the next row is the header
    if cells_matching(names, LOOSE_NUMERAL).any():
        return False

    # A space suggests a title, where there is little else to go by.
    has_space = " " in "".join(names)
    return not (has_space and (len(names) == 1 or not head.is_numeric_column.any()))
