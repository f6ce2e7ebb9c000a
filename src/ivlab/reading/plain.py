"""The fast reader, for a regular delimited file in UTF-8.

It must give exactly the table that the careful reader (`text`, then `grid`) would give, and in any
doubt it gives up and leaves the file to that reader. Each `_require` states one such condition.

`_sniff` settles the layout from the head of the file. `_batches` then has Arrow parse a block of
lines at a time, and `_table` gathers the columns that are needed. So memory holds little more than
the finished table. Columns are known by their positions, which as text are also their Arrow names.
"""

import codecs
import csv
import os
import re
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ivlab.errors import InputError
from ivlab.reading import grid, numerals, text
from ivlab.reading.header import HEAD_ROWS, cells_matching, find_header_row
from ivlab.reading.options import ReadOptions, blank_column, missing_numbers

BLOCK_BYTES = 2**20
MAX_LINE_BYTES = 2**20
NEWLINE = ord("\n")
CARRIAGE_RETURN = ord("\r")
QUOTE = ord('"')


class IrregularFile(Exception):
    """The file needs the careful reader."""


@dataclass(frozen=True)
class FileLayout:
    """What the head of a file shows.

    Attributes:
        delimiter: The character between cells.
        header_row: The row of names, counting from 1.
        names: Every column's name.
        mark: The decimal mark.
        is_mark_known: Whether the user or the head bears the mark out. If not, it is ".".
        fractional_columns: Those with a decimal point in the head. They cannot be identifiers, so
            Arrow may parse them straight to floats.
    """

    delimiter: str
    header_row: int
    names: list[str]
    mark: str
    is_mark_known: bool
    fractional_columns: list[int]


def read(path: Path, delimiter: str | None, options: ReadOptions) -> pd.DataFrame | None:
    """The table that the careful reader would give, or None. Errors are left for it to report."""
    try:
        return _table(path, _sniff(path, delimiter, options), options)
    except (IrregularFile, InputError, UnicodeError, csv.Error, pa.ArrowInvalid):
        return None


def _require(condition: object) -> None:
    if not condition:
        raise IrregularFile


# The layout


def _sniff(path: Path, delimiter: str | None, options: ReadOptions) -> FileLayout:
    rows, delimiter = _first_rows(path, delimiter)
    widths = pd.Series(map(len, rows), index=range(1, len(rows) + 1))
    full_width = widths.max()
    padded = [[cell.strip() for cell in row] + [""] * (full_width - len(row)) for row in rows]
    cells = pd.DataFrame(padded, widths.index, dtype=object)
    cells = cells[(cells != "").any(axis=1)]
    _require(len(cells) > 1)

    header_row = options.header_row or find_header_row(cells[:HEAD_ROWS], widths)
    _require(header_row in cells.index[:-1] and widths[header_row] == full_width)
    # A row just above that is one field short may be the header of a file with R's row names.
    widths_above = widths[cells.index].loc[: header_row - 1]
    _require(widths_above.empty or widths_above.iloc[-1] != full_width - 1)

    header = cells.loc[header_row]
    body = cells.loc[header_row + 1 :].to_numpy()
    _require(((header != "") | (body != "").any(axis=0)).all())  # an empty column may be dropped
    names = [grid.column_name(name, position) for position, name in enumerate(header)]

    mark = options.decimal or _evident_mark(body, names, options)
    fractional_columns = []
    if mark == ".":
        is_fraction = cells_matching(body, r"-?\d+\.\d+") & ~np.isin(body, list(options.missing))
        fractional_columns = np.flatnonzero(is_fraction.any(axis=0)).tolist()

    return FileLayout(
        delimiter=delimiter,
        header_row=header_row,
        names=names,
        mark=mark or ".",
        is_mark_known=mark is not None,
        fractional_columns=fractional_columns,
    )


def _first_rows(path: Path, delimiter: str | None) -> tuple[list[list[str]], str]:
    """The fields of the first lines, and the delimiter that divides them."""
    with path.open("rb") as file:
        all_lines = iter(lambda: file.readline(MAX_LINE_BYTES), b"")
        lines = list(islice(all_lines, text.SAMPLE_ROWS))
    _require(lines and max(map(len, lines)) < MAX_LINE_BYTES)

    head = b"".join(lines).decode("utf-8-sig")
    _require("\0" not in head)
    _require(not re.match('"?sep=|\ufeff', head))  # Excel's hint, or a second byte order mark

    delimiter = text.choose_delimiter(head, delimiter)
    _require(delimiter.isascii() and delimiter != " ")

    rows = list(text.rows_of(head, delimiter, strict=True))
    _require(len(rows) == len(lines))  # no cell has a line break within it
    return rows, delimiter


def _evident_mark(body: np.ndarray, names: list[str], options: ReadOptions) -> str | None:
    """The decimal mark that the head's numeric columns need, if any. No cell may contradict it."""
    is_gap = np.isin(body, [*numerals.ALWAYS_MISSING, *options.missing])
    is_gap |= cells_matching(body, numerals.MISSING_NUMBER)
    fits_point = cells_matching(body, numerals.numeral_pattern(".")) & ~is_gap
    fits_comma = cells_matching(body, numerals.numeral_pattern(",")) & ~is_gap
    needs_point = fits_point & ~fits_comma
    needs_comma = fits_comma & ~fits_point

    is_numeric_column = (fits_point | fits_comma | is_gap).all(axis=0)
    is_numeric_column &= [not options.keeps_as_text(name) for name in names]

    if needs_comma[:, is_numeric_column].any():
        _require(not needs_point.any())
        return ","
    _require(not needs_comma.any())
    return "." if needs_point[:, is_numeric_column].any() else None


# From bytes to batches of rows


def _batches(
    path: Path,
    layout: FileLayout,
    positions: list[int],
    options: ReadOptions,
    float_positions: Collection[int] = (),
) -> Iterator[pa.Table]:
    """Yield the columns at `positions`, and the first, a block at a time and with nulls for gaps.

    They come as text, except that those at `float_positions` come as floats until one of them
    fails to parse.
    """
    # Bytes beyond ASCII are included since they may spell Unicode's spaces.
    delimiter = re.escape(layout.delimiter).encode()
    blank_line = re.compile(rb'\n[\s"\x80-\xff' + delimiter + rb"]*\n")

    block = b""
    for block in _blocks(path, layout):
        _check_bytes(block, layout.delimiter)
        try:
            batch = _parse_block(block, layout, positions, float_positions, options)
        except pa.ArrowInvalid:
            float_positions = ()
            batch = _parse_block(block, layout, positions, float_positions, options)
        _require(len(batch) == _count_lines(block))

        # The careful reader drops blank rows. The first column tells whether to search for one.
        if _has_blanks(batch["0"]):
            _require(not blank_line.search(b"\n" + block))
        yield batch

    last_line = block[block.rfind(b"\n", 0, -1) + 1 :].decode()
    last_row = next(text.rows_of(last_line, layout.delimiter, strict=True))
    filled = [cell.strip() for cell in last_row if cell.strip()]
    _require(not grid.may_be_footer(filled, len(layout.names)))


def _blocks(path: Path, layout: FileLayout) -> Iterator[bytes]:
    """Blocks of whole lines below the header, each line with its line end."""
    with path.open("rb") as file:
        for _ in range(layout.header_row):
            file.readline()

        while file.peek(1):
            # Finding the end of the last line first spares a copy of the block.
            start = file.tell()
            file.seek(BLOCK_BYTES, os.SEEK_CUR)
            size = BLOCK_BYTES + len(file.readline(MAX_LINE_BYTES))
            file.seek(start)
            block = file.read(size)

            is_last = not file.peek(1)
            if is_last:
                block = block.rstrip(b"\r\n") + b"\n"
            _require(block.endswith(b"\n"))
            yield block


def _count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == NEWLINE))


def _check_bytes(block: bytes, delimiter: str) -> None:
    """Check what Arrow does not: it forgives stray quotes, and ignores the columns it skips."""
    _require(b"\0" not in block and text.DOS_END_OF_FILE.encode() not in block)
    _require(not block.startswith(codecs.BOM_UTF8))
    if not block.isascii():
        block.decode()  # raises UnicodeError unless it is UTF-8
    if b'"' not in block:
        return

    # Quotes come in pairs, and each pair borders on the ends of a cell or on another quote.
    data = np.frombuffer(block, np.uint8)
    quotes = np.flatnonzero(data == QUOTE)
    _require(len(quotes) % 2 == 0)

    is_border = np.zeros(256, bool)
    is_border[[ord(delimiter), NEWLINE, CARRIAGE_RETURN, QUOTE]] = True
    before_opening = data[quotes[::2] - 1]  # for the first byte, this is the block's last newline
    after_closing = data[quotes[1::2] + 1]
    _require(is_border[before_opening].all() and is_border[after_closing].all())


def _parse_block(
    block: bytes,
    layout: FileLayout,
    positions: list[int],
    float_positions: Collection[int],
    options: ReadOptions,
) -> pa.Table:
    keys = [str(position) for position in range(len(layout.names))]
    float_keys = [keys[position] for position in float_positions]
    types = dict.fromkeys(keys, pa.string()) | dict.fromkeys(float_keys, pa.float64())

    batch = pyarrow.csv.read_csv(
        pa.BufferReader(block),
        pyarrow.csv.ReadOptions(column_names=keys, block_size=len(block), use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
        pyarrow.csv.ConvertOptions(
            column_types=types,
            include_columns=[keys[position] for position in sorted({0, *positions})],
            null_values=[*numerals.ALWAYS_MISSING, *options.missing],
            strings_can_be_null=True,
            check_utf8=False,  # `_check_bytes` has
        ),
    )
    if any(_any(pc.is_nan(batch[key])) for key in float_keys):
        raise pa.ArrowInvalid("Arrow has more spellings of NaN than we do.")
    return batch


def _any(flags: pa.ChunkedArray) -> bool:
    return bool(pc.any(flags).as_py())


def _has_blanks(cells: pa.ChunkedArray) -> bool:
    if cells.null_count:
        return True
    return cells.type == pa.string() and _any(pc.utf8_is_space(cells))


# From batches to columns


def _table(path: Path, layout: FileLayout, options: ReadOptions) -> pd.DataFrame:
    numbers, text_chunks, n_rows = _read_columns(path, layout, options)
    first_row = layout.header_row + 1
    index = pd.RangeIndex(first_row, first_row + n_rows)
    missing_codes = missing_numbers(options.missing, layout.mark)

    # Each column is popped, so that its memory is freed as soon as it has been converted.
    columns = {}
    for position, name in enumerate(layout.names):
        if position in numbers:
            values = np.frombuffer(numbers.pop(position))
            columns[position] = numerals.numeric_column(values, index, missing_codes)
        elif position in text_chunks:
            cells = pd.arrays.ArrowStringArray(pa.chunked_array(text_chunks.pop(position)))
            column = numerals.TextColumn(name, pd.Series(cells, index), None, options.missing)
            columns[position] = _convert_carefully(column, layout, options)
        else:
            columns[position] = blank_column(index)

    table = pd.DataFrame(columns, copy=False)
    table.columns = pd.Index(layout.names)
    return table


def _read_columns(
    path: Path, layout: FileLayout, options: ReadOptions
) -> tuple[dict[int, array], dict[int, list[pa.Array]], int]:
    """Read the needed columns, each as numbers until a batch shows that it must be text.

    Returns:
        The columns of floats, and those of text in chunks, both by position; and the row count.
    """
    wanted = set(options.columns_to_read(layout.names))
    positions = [position for position, name in enumerate(layout.names) if name in wanted]
    text_chunks: dict[int, list[pa.Array]] = {
        position: [] for position in positions if options.keeps_as_text(layout.names[position])
    }
    numbers = {position: array("d") for position in positions if position not in text_chunks}
    float_positions = numbers.keys() & layout.fractional_columns

    to_read_again = []  # found to be text after their first cells were kept only as floats
    n_rows = 0
    for batch in _batches(path, layout, positions, options, float_positions):
        for position in list(numbers):
            values = _as_floats(batch[str(position)], layout)
            if values is not None:
                numbers[position].frombytes(values.data.cast("B"))  # grows in place
                continue

            del numbers[position]
            if n_rows == 0:
                text_chunks[position] = []
            else:
                to_read_again.append(position)

        for position, chunks in text_chunks.items():
            chunks.extend(_trimmed(batch[str(position)]))
        n_rows += len(batch)

    text_chunks |= _read_as_text(path, layout, to_read_again, options)
    return numbers, text_chunks, n_rows


def _read_as_text(
    path: Path, layout: FileLayout, positions: list[int], options: ReadOptions
) -> dict[int, list[pa.Array]]:
    text_chunks: dict[int, list[pa.Array]] = {position: [] for position in positions}
    if positions:
        for batch in _batches(path, layout, positions, options):
            for position, chunks in text_chunks.items():
                chunks.extend(_trimmed(batch[str(position)]))
    return text_chunks


def _trimmed(cells: pa.ChunkedArray) -> list[pa.Array]:
    """The cells as a grid has them: stripped of spaces, and with empty text for nulls."""
    filled = cells.fill_null("") if cells.null_count else cells
    return pc.utf8_trim_whitespace(filled).cast(pa.large_string()).chunks


def _as_floats(cells: pa.ChunkedArray, layout: FileLayout) -> np.ndarray | None:
    """The numbers, or None if the cells hold anything else or may be identifiers."""
    if cells.type == pa.float64():
        return cells.to_numpy()

    if layout.mark == ",":
        if _any(pc.match_substring(cells, ".")):
            return None
        cells = pc.replace_substring(cells, ",", ".")

    values = _cast(cells)
    if values is None:  # try again, allowing for the rarer spellings of a gap
        is_gap = pc.match_substring_regex(cells, f"^({numerals.MISSING_NUMBER})$")
        cells = numerals.with_nulls(cells, is_gap)
        values = _cast(cells)
    if values is None:
        return None

    if not layout.is_mark_known and layout.delimiter != ",":
        _require(not _any(pc.match_substring(cells, ".")))  # the point may separate thousands
    return None if _may_be_identifiers(cells, values) else values


def _cast(cells: pa.ChunkedArray) -> np.ndarray | None:
    """Arrow's reading of the cells as floats, or None if it fails or reads any as NaN."""
    try:
        pc.cast(cells[:100], pa.float64())  # failing on a whole block of words is slow
        values = pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values if np.count_nonzero(np.isnan(values)) == cells.null_count else None


def _may_be_identifiers(cells: pa.ChunkedArray, values: np.ndarray) -> bool:
    """Whether all are whole, and as floats some would lose a leading zero or their last digits."""
    if not np.array_equal(values, np.rint(values), equal_nan=True):
        return False

    from_zero = cells.filter(pc.starts_with(cells, "0"))
    is_padded = pc.and_(pc.ascii_is_decimal(from_zero), pc.greater(pc.binary_length(from_zero), 1))
    return _any(is_padded) or bool((np.abs(values) >= numerals.EXACT_INTEGER_LIMIT).any())


def _convert_carefully(
    column: numerals.TextColumn, layout: FileLayout, options: ReadOptions
) -> pd.Series:
    """Convert as the careful reader does, provided that it would choose the same decimal mark."""
    if not options.keeps_as_text(column.name) and column.is_numeric and not options.decimal:
        _require(column.mark in (None, layout.mark))
        _require(layout.is_mark_known or not column.text.str.contains("[.,]").any())
    return grid.convert(column, layout.mark, options)
