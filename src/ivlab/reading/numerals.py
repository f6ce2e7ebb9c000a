"""Which columns of text are numbers, and under which decimal mark.

A *numeral* is text that spells a number. The *mark* is the decimal mark, "." or ",", and the other
of the two may then separate thousands. So "1,5" needs a decimal comma, "1,234.5" needs a decimal
point, and "1,234" can be read under either.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivlab.errors import InputError
from ivlab.reading.options import missing_numbers

ALWAYS_MISSING = ("", ".", "NA")
# Gaps among numbers only, since "None" may be a real answer among words. Stata writes .a to .z.
MISSING_NUMBER = r"(?i)na|nan|n/a|#n/a|<na>|null|none|\.[a-z]"
TRUTH_VALUES = ("true", "false")

OTHER_MARK = {".": ",", ",": "."}
MINUS = "\u2212"  # the typographer's sign
THOUSANDS_SEPARATORS = " \u00a0\u202f\u2009'\u2019"  # spaces and apostrophes: never decimal marks

# Such as $1,200, 5% or (30). They are not numerals, but must not pass for categories either.
FORMATTED_NUMBER = "[(<>]?[-+]?[$€£¥]?[\\s\u00a0]?[-+]?\\d[\\d.,'\\s\u00a0]*[%$€£)-]?"
DATE = r"\d{1,4}\.\d{1,2}\.(\d{2}|\d{4})"  # 31.12.2020 would match FORMATTED_NUMBER
# A loose first filter, which passes whatever is or may be meant as a number or a gap.
NUMBER_LIKE = (
    rf"{MISSING_NUMBER}|[-+{MINUS}(<>$€£¥\s{THOUSANDS_SEPARATORS}]*"
    rf"(inf|infinity|[\d.,\s{THOUSANDS_SEPARATORS}]*(e[-+{MINUS}]?\d+)?)[-{MINUS}%$€£)]?"
)

MAX_PLACEHOLDERS = 3  # so few distinct words among numbers, as "refused", may mean "no value"
REPETITION_SAMPLE = 30_000  # the cells by which to judge whether a column repeats itself
EXACT_INTEGER_LIMIT = 2**53  # from here on, floats skip whole numbers
EXACT_DIGITS = 15  # an integer with no more digits is below that limit
MAX_CHARACTERS_SHOWN = 40  # of a cell that a message quotes


def with_nulls(cells: pa.Array, is_gap: pa.Array) -> pa.Array:
    """Put nulls at the gaps. `if_else` corrupts sliced text in pyarrow 18 to at least 22."""
    return pc.case_when(pc.make_struct(pc.invert(is_gap)), cells)


def _is_repetitive(cells: pa.Array) -> bool:
    """Long columns of regions or dates are, and then it pays to look at each value only once."""
    if len(cells) <= REPETITION_SAMPLE:
        return False
    return len(pc.unique(cells[:REPETITION_SAMPLE])) < REPETITION_SAMPLE / 2


def fullmatch(cells: pd.Series, regex: str) -> pd.Series:
    """`cells.str.fullmatch`, but always by Arrow. pandas leaves flags to Python, which is slow."""
    values = pa.array(cells)
    anchored = f"^(?:{regex})$"
    if _is_repetitive(values):
        distinct = pc.unique(values)
        matching = distinct.filter(pc.match_substring_regex(distinct, anchored))
        is_match = pc.is_in(values, matching)
    else:
        is_match = pc.match_substring_regex(values, anchored)
    return pd.Series(is_match.to_numpy(zero_copy_only=False), cells.index, dtype=bool)


def numeral_pattern(mark: str) -> str:
    """The numerals under a decimal mark. Separators must set off groups of three digits."""
    separators = THOUSANDS_SEPARATORS + OTHER_MARK[mark]
    integer = rf"\d+|[1-9]\d{{0,2}}([{separators}]\d{{3}})+"
    mantissa = rf"({integer})([{mark}]\d*)?|[{mark}]\d+"
    return rf"(?i)[-+]?(({mantissa})(e[-+]?\d+)?|inf|infinity)"


def numeric_column(values: np.ndarray, index: pd.Index, missing: list[float]) -> pd.Series:
    """A column from floats, whose missing codes are blanked in place. Integers if all are whole."""
    if missing:
        values[np.isin(values, missing)] = np.nan

    are_whole = np.array_equal(values, np.rint(values))
    if are_whole and np.abs(values).max() < EXACT_INTEGER_LIMIT:
        values = values.astype(int)
    return pd.Series(values, index, copy=False)


class _Tally(NamedTuple):
    """A column's cells, in which one entry may stand for all the rows with the same text."""

    cells: pd.Series
    counts: np.ndarray
    is_number_like: pd.Series


@dataclass(frozen=True)
class TextColumn:
    """A column of text cells, with what they could be read as.

    Attributes:
        name: The column's name.
        text: The cells, stripped of spaces, and indexed by their row numbers in the file.
        stored_numbers: For a spreadsheet, the cells that it stores as numbers, and NaN elsewhere.
            Those need no parsing, and say nothing about the decimal mark.
        missing: The user's further cells that mean a missing value.
    """

    name: str
    text: pd.Series
    stored_numbers: pd.Series | None
    missing: Collection[str]

    @cached_property
    def _filled(self) -> pd.Series:
        """The cells that are not gaps, if the column is one of numbers."""
        is_gap = self.text.isin([*ALWAYS_MISSING, *self.missing])
        is_gap |= fullmatch(self.text, MISSING_NUMBER)
        return self.text[~is_gap].str.replace(MINUS, "-")

    @cached_property
    def _to_parse(self) -> pd.Series:
        """The filled cells that exist only as text."""
        if self.stored_numbers is None:
            return self._filled
        return self._filled[self.stored_numbers.isna()]

    @cached_property
    def _is_numeral(self) -> dict[str, pd.Series]:
        """For each decimal mark, which of the cells to parse are numerals under it."""
        return {mark: fullmatch(self._to_parse, numeral_pattern(mark)) for mark in ".,"}

    @cached_property
    def _tally(self) -> _Tally:
        values = pa.array(self.text)
        if _is_repetitive(values):
            distinct, arrow_counts = pc.value_counts(values).flatten()
            cells = pd.Series(pd.arrays.ArrowStringArray(distinct))
            counts = arrow_counts.to_numpy()
        else:
            cells = self.text
            counts = np.ones(len(cells), int)

        is_number_like = fullmatch(cells, NUMBER_LIKE)
        if self.missing:
            is_number_like |= cells.isin(list(self.missing))
        return _Tally(cells, counts, is_number_like)

    @property
    def placeholder(self) -> str | None:
        """If the column has few distinct words among many distinct numerals, the first word."""
        cells, _, is_number_like = self._tally
        candidates = cells[is_number_like].drop_duplicates()
        is_numeral = fullmatch(candidates, f"{numeral_pattern('.')}|{numeral_pattern(',')}")
        if is_numeral.sum() <= MAX_PLACEHOLDERS:
            return None

        words = cells[~is_number_like].unique()
        return words[0] if 0 < len(words) <= MAX_PLACEHOLDERS else None

    @cached_property
    def is_numeric(self) -> bool:
        """Whether numbers are meant: at most half of the filled cells are words."""
        if self._tally.counts @ self._tally.is_number_like.to_numpy() < len(self.text) / 2:
            return False  # spares a column of words the other patterns

        others = self._to_parse[~(self._is_numeral["."] | self._is_numeral[","])]
        is_word = ~fullmatch(others, FORMATTED_NUMBER) | fullmatch(others, DATE)
        return bool(is_word.sum() <= len(self._filled) / 2)

    @cached_property
    def is_identifier(self) -> bool:
        """Whether these are integers that as numbers would lose a leading zero or last digits."""
        if not fullmatch(self._filled, r"[-+]?\d+").all():
            return False
        if fullmatch(self._to_parse, r"0\d+").any():
            return True

        long_cells = self._filled[self._filled.str.len() > EXACT_DIGITS]
        return any(abs(float(cell)) >= EXACT_INTEGER_LIMIT for cell in long_cells)

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark under which more cells are numerals, or None on a tie."""
        n_with_point = self._is_numeral["."].sum()
        n_with_comma = self._is_numeral[","].sum()
        if n_with_point == n_with_comma:
            return None
        return "." if n_with_point > n_with_comma else ","

    def as_numbers(self, mark: str | None) -> pd.Series:
        """Parse the cells. If the mark is not known, no cell's value may depend on it."""
        if mark is None:
            self._require_unambiguous()
            mark = "."
        self._require_numerals(mark)

        separators = f"[{THOUSANDS_SEPARATORS}{OTHER_MARK[mark]}]"
        numerals = self._to_parse.str.replace(separators, "", regex=True).str.replace(",", ".")
        values = numerals.astype("float64[pyarrow]").astype(float)
        if self.stored_numbers is not None:
            values = values.combine_first(self.stored_numbers[self._filled.index])

        by_row = values.reindex(self.text.index).to_numpy(float, copy=True)
        return numeric_column(by_row, self.text.index, missing_numbers(self.missing, mark))

    def _where(self, row: int) -> str:
        return f"Row {row}, column {self.name!r} holds {self.text[row][:MAX_CHARACTERS_SHOWN]!r}"

    def _require_unambiguous(self) -> None:
        has_mark = self._to_parse.str.contains("[.,]")
        is_ambiguous = has_mark & self._is_numeral["."] & self._is_numeral[","]
        if is_ambiguous.any():
            raise InputError(
                f"{self._where(is_ambiguous.idxmax())}, whose mark may be a decimal one or "
                "separate thousands. Set `decimal` to '.' or ','."
            )

    def _require_numerals(self, mark: str) -> None:
        if self._is_numeral[mark].all():
            return

        row = self._is_numeral[mark].idxmin()
        problem = f"{self._where(row)}, which is not a number"
        if self._is_numeral[OTHER_MARK[mark]][row]:
            raise InputError(
                f"{problem} with the decimal mark {mark!r}. Mend it, or set `decimal`."
            )
        raise InputError(
            f"{problem}. Mend it, list it under `missing`, or list the column under `text`."
        )

    def as_identifiers(self) -> pd.Series:
        """The cells as text, with the gaps of a numeric column made missing."""
        return _as_pandas_text(self._filled.reindex(self.text.index))

    def as_words(self) -> pd.Series:
        """The cells as text with gaps made missing, or as truth values if that is all they are."""
        tallied = self._tally.cells
        gaps = tallied[tallied.isin([*ALWAYS_MISSING, *self.missing])].unique()
        words = self.text
        for gap in gaps:  # quicker than `mask`
            cells = pa.array(words)
            cells = with_nulls(cells, pc.equal(cells, gap))
            words = pd.Series(pd.arrays.ArrowStringArray(cells), words.index)

        # The first rows settle most cases, and cost less than all of them.
        if _are_truth_values(words.iloc[:100]) and _are_truth_values(words):
            flags = (words.str.lower() == "true").astype("boolean")
            return flags.astype(float if flags.hasnans else bool)
        return _as_pandas_text(words)


def _are_truth_values(words: pd.Series) -> bool:
    return words.dropna().str.lower().isin(TRUTH_VALUES).all()


def _as_pandas_text(cells: pd.Series) -> pd.Series:
    """In the type that this version of pandas gives to text, with NaN for a missing value."""
    text = pa.table({"cells": pa.array(cells)}).to_pandas()["cells"].set_axis(cells.index)
    if text.dtype == object:
        return text.where(text.notna(), np.nan)
    return text
