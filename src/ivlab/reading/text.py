"""From the bytes of a delimited file to a grid of text cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest

import pandas as pd

from ivlab.errors import InputError, warn

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DOS_END_OF_FILE = "\x1a"
DELIMITERS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark

ENCODING_SAMPLE_BYTES = 2000
SAMPLE_ROWS = 200  # by which the delimiter is judged
SAMPLE_CHARACTERS = 1_000_000  # the most that those rows may take up
BATCH_ROWS = 50_000  # kept as Python's strings at a time, before they move to Arrow's smaller ones


def decode(content: bytes, encoding: str | None) -> str:
    """Decode by the user's encoding, or that which the bytes show, or else as UTF-8.

    If nothing names an encoding and the file is not UTF-8, it is read as cp1252, with a warning.
    """
    known_encoding = encoding or _evident_encoding(content[:ENCODING_SAMPLE_BYTES])
    try:
        text = content.decode(known_encoding or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"Row {row} is not {known_encoding or 'UTF-8'} text"
        is_partly_utf8 = not content.decode(errors="ignore").isascii()
        if known_encoding or is_partly_utf8:
            raise InputError(f"{problem}. Mend it, or name a code page with `encoding`.") from None

        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:  # or else the error below says more
            warn(
                f"{problem}, so the file was read as cp1252. If accents look wrong, set `encoding`."
            )

    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"Row {row} has a zero byte, so this is not CSV or TSV; nor is it another format "
            "that ivlab reads. Unpack, convert or mend it."
        )
    return text.lstrip("\ufeff").rstrip(DOS_END_OF_FILE)


def _evident_encoding(head: bytes) -> str | None:
    """The encoding that a byte order mark declares, or that zero bytes give away."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding

    # In UTF-16, every other byte of ASCII text is zero. Ask that over half of those be.
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    return None


def rows_of(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    """Each row's fields. If `strict`, a misplaced quotation mark raises `csv.Error`."""
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def choose_delimiter(text: str, delimiter: str | None) -> str:
    """The user's delimiter as one character, or if there is none, that which fits the text."""
    if not delimiter:
        return _guess_delimiter(text[:SAMPLE_CHARACTERS])
    if delimiter in ("tab", r"\t"):
        return "\t"
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"`delimiter` must be one character or 'tab', not {delimiter!r}.")
    return delimiter


def _guess_delimiter(text: str) -> str:
    """The delimiter that gives the most rows the same width."""
    agreement = {delimiter: _rows_of_equal_width(text, delimiter) for delimiter in DELIMITERS}
    best = max(DELIMITERS, key=lambda delimiter: agreement[delimiter])

    # Spaces occur within cells too, so they count only if nothing else splits two rows alike.
    if agreement[best] < 2 and _rows_of_equal_width(text, " ") > 1 + 2 * agreement[best]:
        return " "
    return best


def _rows_of_equal_width(text: str, delimiter: str) -> int:
    """How many of the first rows have the commonest width, among widths above one."""
    rows = islice(rows_of(text, delimiter, strict=False), SAMPLE_ROWS)
    try:
        rows_by_width = Counter(len(row) for row in rows if len(row) > 1)
    except csv.Error:
        return 0
    return max(rows_by_width.values(), default=0)


def split(text: str, delimiter: str | None) -> pd.DataFrame:
    """The grid of cells, with the delimiter in its `attrs`. Short rows end in missing values."""
    excel_hint = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if excel_hint:
        delimiter = delimiter or excel_hint[1]
        text = text[excel_hint.end() :]  # the line end stays, so that rows keep their numbers
    delimiter = choose_delimiter(text, delimiter)

    if '"' in text:  # the strict reader would object to spaces after a closing quote
        escaped = re.escape(delimiter.strip(" "))
        text = re.sub(rf'" +(?=[{escaped}\r\n])', '"', text)

    batches = []
    rows = []
    try:
        for row in rows_of(text, delimiter, strict=True):
            rows.append(row)
            if len(rows) == BATCH_ROWS:
                batches.append(_padded_frame(rows))
                rows = []
    except csv.Error as error:
        number = BATCH_ROWS * len(batches) + len(rows) + 1
        raise InputError(
            f"Row {number} has an unbalanced quotation mark ({error}). Mend it, or set `delimiter`."
        ) from None
    batches.append(_padded_frame(rows))

    grid = pd.concat(batches, ignore_index=True)
    grid.attrs["delimiter"] = delimiter
    return grid.set_axis(grid.index + 1)


def _padded_frame(rows: list[list[str]]) -> pd.DataFrame:
    columns = dict(enumerate(zip_longest(*rows)))
    return pd.DataFrame(columns, index=range(len(rows)), dtype="string[pyarrow]")
