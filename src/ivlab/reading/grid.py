"""From a grid of cells, as in a text file or a sheet, to a table with names and types."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.reading import folded
from ivlab.reading.numerals import Cells

HEAD_ROWS = 100
NUMERAL = r"[-+]?[\d.,' ]*\d([eE][-+]?\d+)?"
SUMMARY_ROW = r"(?i)(grand )?(totals?|sum|mean|average):?"


@dataclass(frozen=True)
class Reading:
    """A cell that is not a number is an error only in the columns that are `needed`."""

    header_row: int | None
    decimal: str | None
    missing: Collection[str]
    text: Collection[str]
    needed: Callable[[str], bool]


def _header_row(head: pd.DataFrame) -> int:
    """The first row of words that spans the table. An index column may lack a name."""
    filled = (head != "").astype(bool)
    numerals = head.apply(lambda column: column.str.fullmatch(NUMERAL)).astype(bool).sum(axis=1)
    counts, used = filled.sum(axis=1), filled.loc[:, filled.mean() > 0.5]
    spanning = used.iloc[:, int(used.shape[1] > 2) :].all(axis=1)
    wide = counts > used.shape[1] / 2
    first_numeric = (wide & (numerals > counts / 2)).cummax()
    candidates = spanning & (numerals == 0) & ~first_numeric
    row = candidates.idxmax() if candidates.any() else wide.idxmax()
    if numerals[row] == counts[row]:
        raise InputError(
            f"Row {row} holds numbers where the columns' names should be. Add a row of names, or "
            f"set `header_row` to {row} if these are they."
        )
    return int(row)


def _without_footer(body: pd.DataFrame) -> pd.DataFrame:
    """Drop closing notes, which are a lone cell of prose, and totals."""
    while len(body) > 1:
        cells = body.iloc[-1][body.iloc[-1] != ""]
        first = cells.iloc[:1]
        note = len(cells) == 1 < body.shape[1] and first.str.contains(r"^#|[^\x00-@].*[ :]").all()
        total = (
            first.str.fullmatch(SUMMARY_ROW).all()
            and (body[first.index[0]] == first.iloc[0]).sum() == 1
        )
        if not (note or total):
            break
        warn(f"Row {body.index[-1]}, {first.iloc[0][:40]!r}, is not data and was left out.")
        body = body.iloc[:-1]
    return body


def _check_widths(grid: pd.DataFrame, body: pd.DataFrame, header: int) -> None:
    """In a text file, a row that is longer or shorter than the header has probably slipped."""
    present = grid.notna().sum(axis=1)
    width = present[header]
    if (long := (body.iloc[:, width:] != "").any(axis=1)).any():
        raise InputError(
            f"Row {long.idxmax()} has {present[long.idxmax()]} cells, but the header in row "
            f"{header} has {width}. Quote any cell that contains the delimiter, or set `delimiter` "
            "or `header_row`."
        )
    named = grid.loc[header].fillna("").str.strip().ne("")[::-1].idxmax() + 1
    if (short := present[body.index] < named).any():
        warn(
            f"{short.sum()} rows, the first being row {short.idxmax()}, have fewer cells than the "
            "header. Their last columns were read as missing."
        )


def tabulate(grid: pd.DataFrame, stored: pd.DataFrame | None, reading: Reading) -> pd.DataFrame:
    """`stored` has the cells that a spreadsheet holds as numbers. Rows keep their numbers."""
    cells = grid.astype("string[pyarrow]").fillna("").apply(lambda column: column.str.strip())
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise InputError("There are no data in it.")
    header = reading.header_row or _header_row(cells[:HEAD_ROWS])
    if header not in cells.index:
        raise InputError(f"Row {header} is empty. Set `header_row` to the row of names, from 1.")
    body = _without_footer(cells.loc[header + 1 :])
    if body.empty:
        raise InputError(f"There are no rows of data below the header in row {header}.")
    if stored is None:
        _check_widths(grid, body, header)
    columns = [
        Cells(
            " ".join(name.split()) or f"column {position + 1}",
            body[position],
            None if stored is None else stored[position][body.index],
            reading.missing,
        )
        for position, name in cells.loc[header].items()
        if name or (body[position] != "").any()
    ]
    as_text = set(map(folded, reading.text))
    numeric = [column.is_numeric and folded(column.name) not in as_text for column in columns]
    marks = {column.mark for column, flag in zip(columns, numeric, strict=True) if flag} - {None}
    shared = next(iter(marks)) if len(marks) == 1 else None
    # Where commas divide the cells, a bare 1.234 has a decimal point.
    by_commas = not marks and grid.attrs.get("delimiter") == ","

    def convert(column: Cells, is_numeric: bool) -> pd.Series:
        if folded(column.name) in as_text:
            return column.words().astype("category")
        plain = by_commas and not column.text.str.contains(",").any()
        mark = reading.decimal or column.mark or shared or ("." if plain else None)
        try:
            return column.numbers(mark) if is_numeric else column.words()
        except InputError:
            if reading.needed(column.name):
                raise
            return column.words()

    table = pd.concat(map(convert, columns, numeric), axis=1)
    return table.set_axis([column.name for column in columns], axis=1)
