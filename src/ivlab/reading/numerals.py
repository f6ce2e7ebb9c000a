"""Which columns of text are numbers, and under which decimal mark."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivlab.errors import InputError
from ivlab.reading.options import missing_numbers

ALWAYS_MISSING = ("", ".", "NA")
ANSWERS = ("true", "false")
MISSING_NUMBER = r"(?i)na|nan|n/a|#n/a|<na>|null|none|\.[a-z]"
MINUS = "\u2212"
SPACES = " \u00a0\u202f\u2009'\u2019"  # these only ever group thousands
# Not numbers, but meant as such: a column of them must not pass for categories.
DRESSED_UP = "[(<>]?[-+]?[$€£¥]?[\\s\u00a0]?[-+]?\\d[\\d.,'\\s\u00a0]*[%$€£)-]?"
DATE = r"\d{1,4}\.\d{1,2}\.(\d{2}|\d{4})"
# Whatever is or may be meant as a number or a gap, and more.
NUMBER_LIKE = (
    rf"{MISSING_NUMBER}|[-+{MINUS}(<>$€£¥\s{SPACES}]*"
    rf"(inf|infinity|[\d.,\s{SPACES}]*(e[-+{MINUS}]?\d+)?)[-{MINUS}%$€£)]?"
)
MAX_PLACEHOLDERS = 3
SAMPLE = 30_000
EXACT = 2**53  # from here on, floats skip whole numbers


def blanked(cells: pa.Array, gaps: pa.Array) -> pa.Array:
    """With nulls at the gaps. `if_else` corrupts sliced text in pyarrow 18 to at least 22."""
    return pc.case_when(pc.make_struct(pc.invert(gaps)), cells)


def _repeats(values: pa.Array) -> bool:
    """Regions and dates do, and then it pays to look at each only once."""
    return len(values) > SAMPLE and len(pc.unique(values[:SAMPLE])) < SAMPLE / 2


def fullmatch(cells: pd.Series, regex: str) -> pd.Series:
    """Always by Arrow: pandas hands a pattern with flags to Python, which is far slower."""
    values, whole = pa.array(cells), f"^(?:{regex})$"
    if _repeats(values):
        distinct = pc.unique(values)
        found = pc.is_in(values, distinct.filter(pc.match_substring_regex(distinct, whole)))
    else:
        found = pc.match_substring_regex(values, whole)
    return pd.Series(found.to_numpy(zero_copy_only=False), cells.index, dtype=bool)


def pattern(mark: str) -> str:
    grouping = SPACES + ",."[mark == ","]
    whole = rf"\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+"
    return rf"(?i)[-+]?((({whole})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf|infinity)"


def finished(values: np.ndarray, index: pd.Index, missing: list[float]) -> pd.Series:
    """Blanks the missing codes in place, and gives integers if all are whole."""
    if missing:
        values[np.isin(values, missing)] = np.nan
    exact = np.array_equal(values, np.rint(values)) and np.abs(values).max() < EXACT
    return pd.Series(values.astype(int) if exact else values, index, copy=False)


@dataclass(frozen=True)
class Cells:
    """A column's cells by row number. `stored` has those that Excel holds as numbers."""

    name: str
    text: pd.Series
    stored: pd.Series | None
    missing: Collection[str]

    @cached_property
    def _filled(self) -> pd.Series:
        gaps = self.text.isin([*ALWAYS_MISSING, *self.missing]) | fullmatch(
            self.text, MISSING_NUMBER
        )
        return self.text[~gaps].str.replace(MINUS, "-")

    @cached_property
    def _typed(self) -> pd.Series:
        return self._filled if self.stored is None else self._filled[self.stored.isna()]

    @cached_property
    def _readable(self) -> dict[str, pd.Series]:
        return {mark: fullmatch(self._typed, pattern(mark)) for mark in ".,"}

    @cached_property
    def _tally(self) -> pd.DataFrame:
        """Cells, how many rows each stands for, and whether it may be a number or a gap."""
        cells, rows = self.text, 1
        if _repeats(values := pa.array(cells)):
            distinct, counts = pc.value_counts(values).flatten()
            cells, rows = pd.Series(pd.arrays.ArrowStringArray(distinct)), counts.to_numpy()
        maybe = fullmatch(cells, NUMBER_LIKE)
        if self.missing:
            maybe |= cells.isin(list(self.missing))
        return pd.DataFrame({"cell": cells, "rows": rows, "maybe": maybe})

    @property
    def placeholder(self) -> str | None:
        """In a column of words, one of the few that stand among many different numbers."""
        cells, maybe = self._tally.cell, self._tally.maybe
        numbers = cells[maybe].drop_duplicates()
        numbers = numbers[fullmatch(numbers, f"{pattern('.')}|{pattern(',')}")]
        if len(numbers) <= MAX_PLACEHOLDERS:
            return None
        words = cells[~maybe].unique()
        return words[0] if 0 < len(words) <= MAX_PLACEHOLDERS else None

    @cached_property
    def is_numeric(self) -> bool:
        if self._tally.rows @ self._tally.maybe < len(self.text) / 2:
            return False  # spares a column of words the other patterns
        other = self._typed[~(self._readable["."] | self._readable[","])]
        words = ~fullmatch(other, DRESSED_UP) | fullmatch(other, DATE)
        return bool(words.sum() <= len(self._filled) / 2)

    @cached_property
    def is_code(self) -> bool:
        """Whole numbers that would lose a leading zero or their last digits."""
        if not fullmatch(self._filled, r"[-+]?\d+").all():
            return False
        long = self._filled[self._filled.str.len() > 15]
        padded = fullmatch(self._typed, r"0\d+").any()
        return bool(padded) or any(abs(float(cell)) >= EXACT for cell in long)

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark that the column itself shows, if it does."""
        point, comma = (self._readable[mark].sum() for mark in ".,")
        return None if point == comma else "." if point > comma else ","

    def _where(self, row: int) -> str:
        return f"Row {row}, column {self.name!r} holds {self.text[row][:40]!r}"

    def numbers(self, mark: str | None) -> pd.Series:
        if mark is None:
            marked = self._typed.str.contains("[.,]") & self._readable["."] & self._readable[","]
            if marked.any():
                raise InputError(
                    f"{self._where(marked.idxmax())}, whose mark may be a decimal one or separate "
                    "thousands. Set `decimal` to '.' or ','."
                )
        mark = mark or "."
        if not self._readable[mark].all():
            row = self._readable[mark].idxmin()
            other = self._readable[",."[mark == ","]][row]
            advice = f" with the decimal mark {mark!r}. Mend it, or set `decimal`" * bool(other)
            advice = advice or ". Mend it, list it under `missing`, or list the column under `text`"
            raise InputError(f"{self._where(row)}, which is not a number{advice}.")
        plain = self._typed.str.replace(f"[{SPACES}{',.'[mark == ',']}]", "", regex=True)
        values = plain.str.replace(",", ".").astype("float64[pyarrow]").astype(float)
        if self.stored is not None:
            values = values.combine_first(self.stored[self._filled.index])
        found = values.reindex(self.text.index).to_numpy(float, copy=True)
        return finished(found, self.text.index, missing_numbers(self.missing, mark))

    def codes(self) -> pd.Series:
        return _strings(self._filled.reindex(self.text.index))

    def words(self) -> pd.Series:
        kept, gaps = self.text, [*ALWAYS_MISSING, *self.missing]
        for gap in self._tally.cell[self._tally.cell.isin(gaps)].unique():  # quicker than `mask`
            cells = blanked(pa.array(kept), pc.equal(pa.array(kept), gap))
            kept = pd.Series(pd.arrays.ArrowStringArray(cells), kept.index)
        if all(part.dropna().str.lower().isin(ANSWERS).all() for part in (kept.iloc[:100], kept)):
            flags = (kept.str.lower() == "true").astype("boolean")
            return flags.astype(float if flags.hasnans else bool)
        return _strings(kept)


def _strings(cells: pd.Series) -> pd.Series:
    """In the type that this version of pandas gives to text."""
    found = pa.table({"cells": pa.array(cells)}).to_pandas()["cells"].set_axis(cells.index)
    return found.where(found.notna(), np.nan) if found.dtype == object else found
