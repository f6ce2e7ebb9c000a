"""What the user has said about a file, as every reader needs it."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.reading import folded

Part = TypeVar("Part")


@dataclass(frozen=True)
class ReadOptions:
    """The options that decide how a file becomes a table.

    Attributes:
        sheet: The name of a workbook's sheet or an R file's frame, or None if there is only one.
        delimiter: The character between cells, or None to infer it.
        encoding: The code page of the text, or None to go by the file.
        header_row: The row of names, counting from 1, or None to find it.
        decimal: The decimal mark, or None to infer it.
        missing: Further cells that mean a missing value, in all their `spellings`.
        text: The names of the columns to keep as text.
        needed: Whether the caller will use the column of a given name. Other columns may hold bad
            cells, and may come back blank.
    """

    sheet: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    missing: Collection[str] = ()
    text: Collection[str] = ()
    needed: Callable[[str], bool] = lambda name: True

    def keeps_as_text(self, name: str) -> bool:
        return folded(name) in map(folded, self.text)

    def columns_to_read(self, names: Iterable[str]) -> list[str]:
        """The needed names, and those that differ from them only in letter case or spaces."""
        names = list(names)
        needed_names = {folded(name) for name in names if self.needed(tidy_name(name))}
        return [name for name in names if folded(name) in needed_names]


def tidy_name(name: object) -> str:
    """The name with single spaces between its words, and none around them."""
    return " ".join(str(name).split())


def as_strings(values: object) -> list[str]:
    """An option that takes one value or several, as a list of text."""
    if isinstance(values, list | tuple):
        return [str(value) for value in values]
    return [str(values)]


def spellings(missing: Iterable[str]) -> list[str]:
    """The missing codes, and how programs write the whole ones among floats: -99 as -99.0."""
    codes = list(missing)
    variants = []
    for code in codes:
        integer = re.fullmatch(r"(-?\d+)(\.0)?", code)
        if integer:
            variants += [integer[1] + ending for ending in ("", ".0", ".00", ",0", ",00")]
    return codes + variants


def missing_numbers(missing: Iterable[str], mark: str = ".") -> list[float]:
    """The values of those missing codes that are numbers under this decimal mark."""
    number = rf"[-+]?\d+([{mark}]\d*)?([eE][-+]?\d+)?"
    return [float(code.replace(",", ".")) for code in missing if re.fullmatch(number, code)]


def blank_column(index: pd.Index) -> pd.Series:
    """Stands for an unread column, at a byte a row, so that a misspelt name still gets a hint."""
    codes = np.full(len(index), -1, np.int8)
    return pd.Series(pd.Categorical.from_codes(codes, categories=[]), index)


def read_in_encoding(
    read: Callable[[str | None], pd.DataFrame], encoding: str | None
) -> pd.DataFrame:
    """Call `read` with the user's encoding, or with None for the file's own and then with cp1252.

    `read` raises UnicodeError if the text does not fit.
    """
    try:
        return read(encoding)
    except UnicodeError:
        if encoding:
            raise

    frame = read("cp1252")
    warn("The text is not UTF-8, so it was read as cp1252. If accents look wrong, set `encoding`.")
    return frame


def choose_part(parts: Mapping[str, Part], sheet: str | None) -> Part:
    """Choose among a workbook's sheets, an R file's frames or a zip file's members.

    `sheet` names one in full, or by what follows the last / or $. It may be None if there is only
    one part.
    """
    if not parts:
        raise InputError("There is no table in it.")

    matches = [name for name in parts if sheet is None or folded(name) == folded(sheet)]
    if not matches:
        matches = [name for name in parts if folded(re.split("[/$]", name)[-1]) == folded(sheet)]
    if len(matches) != 1:
        problem = "several tables" if matches else f"no table {sheet!r}"
        raise InputError(
            f"It holds {problem}. Set `sheet` to one of {', '.join(map(repr, parts))}."
        )
    return parts[matches[0]]
