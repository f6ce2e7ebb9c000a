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

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
DELIMITERS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark
SAMPLE_ROWS, BATCH_ROWS = 200, 50_000


def decode(content: bytes, encoding: str | None) -> str:
    head = content[:2000]
    marked = next((name for mark, name in MARKS.items() if head.startswith(mark)), None)
    for offset, name in enumerate(["utf-16-be", "utf-16-le"]):
        if not marked and head[offset::2].count(0) > len(head) / 4:
            marked = name
    try:
        text = content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeError as error:
        row = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        problem = f"Row {row} is not {encoding or marked or 'UTF-8'} text"
        partly_utf8 = not content.decode(errors="ignore").isascii()
        if encoding or marked or partly_utf8:
            raise InputError(f"{problem}. Mend it, or name a code page with `encoding`.") from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(
                f"{problem}, so the file was read as cp1252. If accents look wrong, set `encoding`."
            )
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"Row {row} has a zero byte, so this is not CSV or TSV; nor is it another format "
            "that ivlab reads. Unpack, convert or mend it."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def rows_of(text: str, delimiter: str, strict: bool) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _guess_delimiter(text: str) -> str:
    """The one that gives the most rows the same width."""

    def agreement(delimiter: str) -> int:
        rows = islice(rows_of(text[:1_000_000], delimiter, strict=False), SAMPLE_ROWS)
        try:
            widths = Counter(len(row) for row in rows if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max(DELIMITERS, key=agreement)
    return " " if agreement(" ") > 1 + 2 * agreement(best) and agreement(best) < 2 else best


def chosen_delimiter(text: str, delimiter: str | None) -> str:
    delimiter = "\t" if delimiter in ("tab", r"\t") else delimiter or _guess_delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"`delimiter` must be one character or 'tab', not {delimiter!r}.")
    return delimiter


def _padded(rows: list[list[str]]) -> pd.DataFrame:
    return pd.DataFrame(
        dict(enumerate(zip_longest(*rows))), range(len(rows)), dtype="string[pyarrow]"
    )


def split(text: str, delimiter: str | None) -> pd.DataFrame:
    """The cells, by row number from 1. A row that stops early is padded with missing values."""
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):  # Excel's own hint
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = chosen_delimiter(text, delimiter)
    if '"' in text:  # the strict reader would object to spaces after a closing quote
        after = re.escape(delimiter.strip(" "))
        text = re.sub(rf'" +(?=[{after}\r\n])', '"', text)
    rows, batches, batch = rows_of(text, delimiter, strict=True), [], []
    try:
        for row in rows:
            batch.append(row)
            if len(batch) == BATCH_ROWS:
                batches.append(_padded(batch))
                batch = []
    except csv.Error as error:
        number = BATCH_ROWS * len(batches) + len(batch) + 1
        raise InputError(
            f"Row {number} has an unbalanced quotation mark ({error}). Mend it, or set `delimiter`."
        ) from None
    grid = pd.concat([*batches, _padded(batch)], ignore_index=True)
    grid.attrs["delimiter"] = delimiter
    return grid.set_axis(grid.index + 1)
