"""From a grid of cells, as in a text file or a sheet, to a table with names and types."""

import re
import unicodedata

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivlab.errors import InputError, warn
from ivlab.reading.header import HEAD_ROWS, find_header_row, find_header_without_row_names
from ivlab.reading.numerals import MAX_CHARACTERS_SHOWN, TextColumn
from ivlab.reading.options import ReadOptions, tidy_name

TOTAL_LABEL = r"(?i)(grand )?(totals?|sum|mean|average):?"
NOTE = r"^#|[^\x00-@].*[ :]"  # a comment, or a letter with a space or a colon somewhere after it


def tabulate(
    grid: pd.DataFrame, stored_numbers: pd.DataFrame | None, options: ReadOptions
) -> pd.DataFrame:
    """Find the header, drop what is not data, and give each column its type.

    Args:
        grid: The cells. In a text file's grid, those beyond the end of a short row are missing.
        stored_numbers: For a spreadsheet, the cells that it stores as numbers. None for text files.
        options: What the user has said about the file.

    Returns:
        The table, indexed by the grid's row numbers.
    """
    is_text_file = stored_numbers is None
    cells = grid.astype("string[pyarrow]").fillna("").apply(lambda column: column.str.strip())
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise InputError("There are no data in it.")

    widths = grid.notna().sum(axis=1)
    header = None
    if is_text_file:
        header = find_header_without_row_names(cells, widths, options.header_row)
    if header:
        cells.loc[header] = ["", *cells.loc[header].iloc[:-1]]  # each name moves over its column
        widths[header] += 1
    else:
        header = options.header_row or find_header_row(cells[:HEAD_ROWS], widths)
    if header not in cells.index:
        raise InputError(f"Row {header} is empty. Set `header_row` to the row of names, from 1.")

    body = _without_footer(cells.loc[header + 1 :])
    if body.empty:
        raise InputError(f"There are no rows of data below the header in row {header}.")
    if is_text_file:
        _check_widths(cells.loc[header], body, widths, header)

    columns = _text_columns(cells.loc[header], body, stored_numbers, options)
    marks = _decimal_marks(columns, grid.attrs.get("delimiter"), options)
    typed = [convert(column, mark, options) for column, mark in zip(columns, marks, strict=True)]
    return pd.concat(typed, axis=1).set_axis([column.name for column in columns], axis=1)


def column_name(cell: str, position: int) -> str:
    """The name in a header's cell, or "column 3" if the third is blank."""
    return tidy_name(cell) or f"column {position + 1}"


def may_be_footer(filled: list[str], width: int) -> bool:
    """Whether the last row might be dropped as not data, judged by its filled cells alone."""
    if not filled or re.fullmatch(TOTAL_LABEL, filled[0]):
        return True
    return len(filled) == 1 and width > 1 and bool(re.search(NOTE, filled[0]))


def _without_footer(body: pd.DataFrame) -> pd.DataFrame:
    """Drop closing notes, which are a lone cell of prose, and totals."""
    while len(body) > 1:
        last_row = body.iloc[-1]
        filled = last_row[last_row != ""]
        first = filled.iloc[:1]
        label = first.iloc[0]

        is_note = len(filled) == 1 and body.shape[1] > 1 and first.str.contains(NOTE).all()
        # A "Total" that occurs higher in its column too is a category.
        is_total = (
            first.str.fullmatch(TOTAL_LABEL).all() and (body[first.index[0]] == label).sum() == 1
        )
        if not (is_note or is_total):
            break

        shown = label[:MAX_CHARACTERS_SHOWN]
        warn(f"Row {body.index[-1]}, {shown!r}, is not data and was left out.")
        body = body.iloc[:-1]
    return body


def _check_widths(names: pd.Series, body: pd.DataFrame, widths: pd.Series, header: int) -> None:
    """In a text file, a row that is longer or shorter than the header has probably slipped."""
    is_long = (body.iloc[:, widths[header] :] != "").any(axis=1)
    if is_long.any():
        row = is_long.idxmax()
        raise InputError(
            f"Row {row} has {widths[row]} cells, but the header in row {header} has "
            f"{widths[header]}. Quote any cell that contains the delimiter, or set `delimiter` "
            "or `header_row`."
        )

    last_named = (names != "")[::-1].idxmax()
    is_short = widths[body.index] <= last_named
    if is_short.any():
        warn(
            f"{is_short.sum()} rows, the first being row {is_short.idxmax()}, have fewer cells "
            "than the header. Their last columns were read as missing."
        )


def _text_columns(
    names: pd.Series, body: pd.DataFrame, stored_numbers: pd.DataFrame | None, options: ReadOptions
) -> list[TextColumn]:
    """The columns that have a name or any filled cell."""
    columns = []
    for position, name in names.items():
        text = body[position]
        if name or (text != "").any():
            numbers = None if stored_numbers is None else stored_numbers[position][body.index]
            columns.append(TextColumn(column_name(name, position), text, numbers, options.missing))
    return columns


def _decimal_marks(
    columns: list[TextColumn], delimiter: str | None, options: ReadOptions
) -> list[str | None]:
    """Each column's decimal mark, or None if it is not numeric or nothing tells.

    The user's word comes first, then the column's own cells, then the other columns' if they agree.
    """
    marks_in_file = {
        column.mark
        for column in columns
        if column.is_numeric and not options.keeps_as_text(column.name) and column.mark
    }

    def mark_of(column: TextColumn) -> str | None:
        if not column.is_numeric:
            return None
        if options.decimal or column.mark:
            return options.decimal or column.mark
        if len(marks_in_file) == 1:
            return next(iter(marks_in_file))
        if not marks_in_file and delimiter == "," and not column.text.str.contains(",").any():
            return "."  # where commas divide the cells, a bare 1.234 has a decimal point
        return None

    return [mark_of(column) for column in columns]


def convert(column: TextColumn, mark: str | None, options: ReadOptions) -> pd.Series:
    """Give a column its type. A bad cell among numbers is an error only if the column is needed."""
    if options.keeps_as_text(column.name):
        return _composed(column.as_words()).astype("category")

    is_needed = options.needed(column.name)
    if not column.is_numeric:
        placeholder = column.placeholder if is_needed else None
        if placeholder:
            warn(
                f"Column {column.name!r} was read as text, since it has more words such as "
                f"{placeholder[:MAX_CHARACTERS_SHOWN]!r} than numbers. If they mean no value, list "
                "them under `missing`."
            )
        return _composed(column.as_words())

    if column.is_identifier:
        return column.as_identifiers()
    try:
        return column.as_numbers(mark)
    except InputError:
        if is_needed:
            raise
        return _composed(column.as_words())


def _composed(words: pd.Series) -> pd.Series:
    """Join accents to their letters, so that "é" is one category however it was typed."""
    if not isinstance(words.dtype, pd.StringDtype):
        return words

    cells = pa.array(words)
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return words

    spellings = {word: unicodedata.normalize("NFC", word) for word in words.dropna().unique()}
    if all(word == composed for word, composed in spellings.items()):
        return words
    return words.map(spellings).astype(words.dtype)
