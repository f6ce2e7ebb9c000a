"""The fast way through a regular delimited file. In any doubt it leaves the file to `grid`."""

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
from ivlab.reading import grid, header, numerals, text
from ivlab.reading.options import Reading, left_out, missing_numbers

BLOCK_BYTES, LONGEST_LINE = 2**20, 2**20
NEWLINE, RETURN, QUOTE = b'\n\r"'


class Irregular(Exception):
    """The file needs the careful reader."""


@dataclass(frozen=True)
class Layout:
    """`mark` is the decimal mark; `shown` says whether the head or the user bears it out.

    `fractional` columns have a decimal point in the head, so they cannot be codes.
    """

    delimiter: str
    header: int
    names: list[str]
    mark: str
    shown: bool
    fractional: list[int]


def read(path: Path, delimiter: str | None, reading: Reading) -> pd.DataFrame | None:
    """The table that the careful reader would give, or None."""
    try:
        return _table(path, _sniff(path, delimiter, reading), reading)
    except (Irregular, InputError, UnicodeError, csv.Error, pa.ArrowInvalid):
        return None


def _require(condition: object) -> None:
    if not condition:
        raise Irregular


def _sniff(path: Path, delimiter: str | None, reading: Reading) -> Layout:
    with path.open("rb") as file:
        lines = list(islice(iter(lambda: file.readline(LONGEST_LINE), b""), text.SAMPLE_ROWS))
    _require(lines and max(map(len, lines)) < LONGEST_LINE)
    start = b"".join(lines).decode("utf-8-sig")
    _require("\0" not in start and not re.match('"?sep=|\ufeff', start))
    delimiter = text.chosen_delimiter(start, delimiter)
    _require(delimiter.isascii() and delimiter != " ")
    rows = list(text.rows_of(start, delimiter, strict=True))
    _require(len(rows) == len(lines))
    widths = pd.Series(map(len, rows), range(1, len(rows) + 1))
    widest = widths.max()
    padded = [[cell.strip() for cell in row] + [""] * (widest - len(row)) for row in rows]
    cells = pd.DataFrame(padded, widths.index, dtype=object)
    cells = cells[(cells != "").any(axis=1)]
    _require(len(cells) > 1)
    row = reading.header_row or header.header_row(cells[: header.HEAD_ROWS], widths)
    _require(row in cells.index[:-1] and widths[row] == cells.shape[1])
    above = widths[cells.index].loc[: row - 1]
    _require(above.empty or above.iloc[-1] != cells.shape[1] - 1)  # R's row names, perhaps
    body = cells.loc[row + 1 :].to_numpy()
    _require(((cells.loc[row] != "") | (body != "").any(axis=0)).all())
    names = [grid.column_name(name, position) for position, name in enumerate(cells.loc[row])]
    marks = {reading.decimal} if reading.decimal else _marks(body, names, reading)
    pointed = header.matches(body, r"-?\d+\.\d+") & ~np.isin(body, list(reading.missing))
    fractional = np.flatnonzero(pointed.any(axis=0) & (marks == {"."})).tolist()
    return Layout(delimiter, row, names, next(iter(marks), "."), bool(marks), fractional)


def _marks(body: np.ndarray, names: list[str], reading: Reading) -> set[str]:
    gaps = np.isin(body, [*numerals.ALWAYS_MISSING, *reading.missing])
    gaps |= header.matches(body, numerals.MISSING_NUMBER)
    point, comma = (header.matches(body, numerals.pattern(mark)) & ~gaps for mark in ".,")
    numeric = (point | comma | gaps).all(axis=0) & [not reading.as_text(name) for name in names]
    only = {".": point & ~comma, ",": comma & ~point}
    marks = {mark for mark in only if only[mark][:, numeric].any()}
    _require(len(marks) < 2 and not only["." if "," in marks else ","].any())
    return marks


def _blocks(path: Path, layout: Layout) -> Iterator[bytes]:
    """Whole lines below the header, each with its line end."""
    with path.open("rb") as file:
        for _ in range(layout.header):
            file.readline()
        while file.peek(1):
            start = file.tell()  # finding the line's end first spares a copy of the block
            file.seek(BLOCK_BYTES, os.SEEK_CUR)
            size = BLOCK_BYTES + len(file.readline(LONGEST_LINE))
            file.seek(start)
            block = file.read(size)
            if not file.peek(1):
                block = block.rstrip(b"\r\n") + b"\n"
            _require(block.endswith(b"\n"))
            yield block


def _lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == NEWLINE))


def _check_bytes(block: bytes, delimiter: str) -> None:
    """Arrow is lenient about stray quotes, and does not look at the columns that it skips."""
    _require(b"\0" not in block and b"\x1a" not in block and not block.startswith(codecs.BOM_UTF8))
    if not block.isascii():
        block.decode()
    if b'"' in block:
        data = np.frombuffer(block, np.uint8)
        quotes, borders = np.flatnonzero(data == QUOTE), np.zeros(256, bool)
        borders[[ord(delimiter), NEWLINE, RETURN, QUOTE]] = True
        _require(len(quotes) % 2 == 0)
        _require(borders[data[quotes[::2] - 1]].all() and borders[data[quotes[1::2] + 1]].all())


def _batches(
    path: Path, layout: Layout, positions: list[int], reading: Reading, floats: Collection[int] = ()
) -> Iterator[pa.Table]:
    """These columns with nulls for missing values: as text, but for `floats` while they parse."""
    keys, block = [str(position) for position in range(len(layout.names))], b""
    blank = re.compile(rb'\n[\s"\x80-\xff' + re.escape(layout.delimiter).encode() + rb"]*\n")
    parsing = pyarrow.csv.ParseOptions(delimiter=layout.delimiter)

    def parsed(block: bytes, typed: list[str]) -> pa.Table:
        whole = pyarrow.csv.ReadOptions(column_names=keys, block_size=len(block), use_threads=False)
        converting = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(keys, pa.string()) | dict.fromkeys(typed, pa.float64()),
            include_columns=[keys[position] for position in sorted({0, *positions})],
            null_values=[*numerals.ALWAYS_MISSING, *reading.missing],
            strings_can_be_null=True,
            check_utf8=False,
        )
        batch = pyarrow.csv.read_csv(pa.BufferReader(block), whole, parsing, converting)
        if any(pc.any(pc.is_nan(batch[key])).as_py() for key in typed):
            raise pa.ArrowInvalid("Arrow has more spellings of NaN than we do.")
        return batch

    typed = [keys[position] for position in floats]
    for block in _blocks(path, layout):
        _check_bytes(block, layout.delimiter)
        try:
            batch = parsed(block, typed)
        except pa.ArrowInvalid:
            batch = parsed(block, typed := [])
        _require(len(batch) == _lines(block))
        first = batch["0"]
        if first.null_count or ("0" not in typed and pc.any(pc.utf8_is_space(first)).as_py()):
            _require(not blank.search(b"\n" + block))
        yield batch
    line = block[block.rfind(b"\n", 0, -1) + 1 :].decode()
    last = [cell.strip() for cell in next(text.rows_of(line, layout.delimiter, strict=True))]
    _require(not grid.may_be_footer([cell for cell in last if cell], len(keys)))


def _floats(cells: pa.ChunkedArray, layout: Layout) -> np.ndarray | None:
    """The numbers, if the cells hold nothing else and cannot be codes."""
    if cells.type == pa.float64():
        return cells.to_numpy()
    if layout.mark == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    values = _cast(cells)
    if values is None:
        gaps = pc.match_substring_regex(cells, f"^({numerals.MISSING_NUMBER})$")
        values = _cast(cells := numerals.blanked(cells, gaps))
    if values is None:
        return None
    if not (layout.shown or layout.delimiter == ","):
        _require(not pc.any(pc.match_substring(cells, ".")).as_py())
    if np.array_equal(values, np.rint(values), equal_nan=True):
        zeros = cells.filter(pc.starts_with(cells, "0"))
        padded = pc.and_(pc.ascii_is_decimal(zeros), pc.greater(pc.binary_length(zeros), 1))
        if pc.any(padded).as_py() or (np.abs(values) >= numerals.EXACT).any():
            return None
    return values


def _cast(cells: pa.ChunkedArray) -> np.ndarray | None:
    try:
        pc.cast(cells[:100], pa.float64())  # failing on a whole block of words is slow
        values = pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return values if np.count_nonzero(np.isnan(values)) == cells.null_count else None


def _table(path: Path, layout: Layout, reading: Reading) -> pd.DataFrame:
    wanted = set(reading.wanted(layout.names))
    positions = [position for position, name in enumerate(layout.names) if name in wanted]
    words: dict[int, list] = {each: [] for each in positions if reading.as_text(layout.names[each])}
    numbers = {each: array("d") for each in positions if each not in words}
    late, start, floats = [], 0, numbers.keys() & layout.fractional
    for batch in _batches(path, layout, positions, reading, floats):
        for each in list(numbers):
            if (values := _floats(batch[str(each)], layout)) is not None:
                numbers[each].frombytes(values.data.cast("B"))  # grows in place
                continue
            del numbers[each]
            if start:
                late.append(each)
            else:
                words[each] = []
        for each, chunks in words.items():
            chunks += _trimmed(batch[str(each)])
        start += len(batch)
    if late:  # their first cells were not kept as text
        for batch in _batches(path, layout, late, reading):
            for each in late:
                words.setdefault(each, []).extend(_trimmed(batch[str(each)]))
    index = pd.RangeIndex(layout.header + 1, layout.header + 1 + start)
    columns, codes = {}, missing_numbers(reading.missing, layout.mark)
    for each, name in enumerate(layout.names):
        if each in numbers:
            columns[each] = numerals.finished(np.frombuffer(numbers.pop(each)), index, codes)
        elif each in words:
            cells = pd.Series(pd.arrays.ArrowStringArray(pa.chunked_array(words.pop(each))), index)
            column = numerals.Cells(name, cells, None, reading.missing)
            columns[each] = _converted(column, layout, reading)
        else:
            columns[each] = left_out(index)
    table = pd.DataFrame(columns, copy=False)
    table.columns = pd.Index(layout.names)
    return table


def _trimmed(cells: pa.ChunkedArray) -> list[pa.Array]:
    filled = cells.fill_null("") if cells.null_count else cells
    return pc.utf8_trim_whitespace(filled).cast(pa.large_string()).chunks


def _converted(column: numerals.Cells, layout: Layout, reading: Reading) -> pd.Series:
    if not reading.as_text(column.name) and column.is_numeric and not reading.decimal:
        _require(column.mark in (None, layout.mark))
        _require(layout.shown or not column.text.str.contains("[.,]").any())
    return grid.converted(column, layout.mark, reading)
