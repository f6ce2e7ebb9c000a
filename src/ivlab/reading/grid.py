"""From a grid of cells, as in a text file or a sheet, to a table with names and types."""

import re

import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.reading.header import HEAD_ROWS, header_row, row_names_header
from ivlab.reading.numerals import Cells
from ivlab.reading.options import Reading, tidy_name

SUMMARY_ROW = r"(?i)(grand )?(totals?|sum|mean|average):?"
NOTE = r"^#|[^\x00-@].*[ :]"


def column_name(cell: str, position: int) -> str:
    return tidy_name(cell) or f"column {position + 1}"


def may_be_footer(filled: list[str], width: int) -> bool:
    """Judged by the last row's filled cells alone."""
    if not filled or re.fullmatch(SUMMARY_ROW, filled[0]):
        return True
    return len(filled) == 1 < width and bool(re.search(NOTE, filled[0]))


def _without_footer(body: pd.DataFrame) -> pd.DataFrame:
    """Drop closing notes, which are a lone cell of prose, and totals."""
    while len(body) > 1:
        cells = body.iloc[-1][body.iloc[-1] != ""]
        first = cells.iloc[:1]
        note = len(cells) == 1 < body.shape[1] and first.str.contains(NOTE).all()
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
    widths = grid.notna().sum(axis=1)
    header = row_names_header(cells, widths, reading.header_row) if stored is None else None
    if header:
        cells.loc[header] = ["", *cells.loc[header].iloc[:-1]]
        grid.loc[header] = cells.loc[header]
    header = header or reading.header_row or header_row(cells[:HEAD_ROWS], widths)
    if header not in cells.index:
        raise InputError(f"Row {header} is empty. Set `header_row` to the row of names, from 1.")
    body = _without_footer(cells.loc[header + 1 :])
    if body.empty:
        raise InputError(f"There are no rows of data below the header in row {header}.")
    if stored is None:
        _check_widths(grid, body, header)
    columns = [
        Cells(
            column_name(name, position),
            body[position],
            None if stored is None else stored[position][body.index],
            reading.missing,
        )
        for position, name in cells.loc[header].items()
        if name or (body[position] != "").any()
    ]
    numeric = [column.is_numeric and not reading.as_text(column.name) for column in columns]
    marks = {column.mark for column, flag in zip(columns, numeric, strict=True) if flag} - {None}
    shared = next(iter(marks)) if len(marks) == 1 else None
    # Where commas divide the cells, a bare 1.234 has a decimal point.
    by_commas = not marks and grid.attrs.get("delimiter") == ","

    def convert(column: Cells) -> pd.Series:
        if not column.is_numeric:
            return converted(column, None, reading)
        plain = by_commas and not column.text.str.contains(",").any()
        mark = reading.decimal or column.mark or shared or ("." if plain else None)
        return converted(column, mark, reading)

    table = pd.concat(map(convert, columns), axis=1)
    return table.set_axis([column.name for column in columns], axis=1)


def converted(column: Cells, mark: str | None, reading: Reading) -> pd.Series:
    if reading.as_text(column.name):
        return column.words().astype("category")
    if not column.is_numeric:
        if reading.needed(column.name) and (word := column.placeholder):
            warn(
                f"Column {column.name!r} was read as text, since it has more words such as "
                f"{word[:40]!r} than numbers. If they mean no value, list them under `missing`."
            )
        return column.words()
    try:
        return column.codes() if column.is_code else column.numbers(mark)
    except InputError:
        if reading.needed(column.name):
            raise
        return column.words()
