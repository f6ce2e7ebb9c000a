"""Which columns of text are numbers, and under which decimal mark."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ivlab.errors import InputError

ALWAYS_MISSING = ("", ".", "NA")
MISSING_NUMBER = r"(?i)na|nan|n/a|#n/a|<na>|null|none|\.[a-z]"
SPACES = " \u00a0\u202f\u2009'\u2019"  # these only ever group thousands
# Not numbers, but meant as such: a column of them must not pass for categories.
DRESSED_UP = r"[(<>]?[-+]?[$€£¥]?[\s\x{a0}]?[-+]?\d[\d.,'\s\x{a0}]*[%$€£)-]?"
DATE = r"\d{1,4}\.\d{1,2}\.(\d{2}|\d{4})"


def _pattern(mark: str) -> str:
    grouping = SPACES + ",."[mark == ","]
    whole = rf"\d+|[1-9]\d{{0,2}}([{grouping}]\d{{3}})+"
    return rf"(?i)[-+]?((({whole})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?|inf|infinity)"


@dataclass(frozen=True)
class Cells:
    """A column's cells by row number. `stored` has those that Excel holds as numbers."""

    name: str
    text: pd.Series
    stored: pd.Series | None
    missing: Collection[str]

    @cached_property
    def _filled(self) -> pd.Series:
        gaps = self.text.isin([*ALWAYS_MISSING, *self.missing]) | self.text.str.fullmatch(
            MISSING_NUMBER
        )
        return self.text[~gaps].str.replace("\u2212", "-")

    @cached_property
    def _typed(self) -> pd.Series:
        return self._filled if self.stored is None else self._filled[self.stored.isna()]

    @cached_property
    def _readable(self) -> dict[str, pd.Series]:
        return {mark: self._typed.str.fullmatch(_pattern(mark)) for mark in ".,"}

    @cached_property
    def is_numeric(self) -> bool:
        other = self._typed[~(self._readable["."] | self._readable[","])]
        words = ~other.str.fullmatch(DRESSED_UP) | other.str.fullmatch(DATE)
        return bool(words.sum() <= len(self._filled) / 2)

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
        values = values.reindex(self.text.index)
        exact = values.abs().max() < 2**53 and np.array_equal(values, values.round())
        return values.astype(int) if exact else values

    def words(self) -> pd.Series:
        kept = self.text.mask(self.text.isin([*ALWAYS_MISSING, *self.missing]))
        answers = kept.str.lower()
        if answers.dropna().isin(["true", "false"]).all():
            flags = answers.astype(object).map({"true": True, "false": False})
            return flags.astype(float if flags.hasnans else bool)
        return pd.Series(kept.to_numpy(object, na_value=np.nan), kept.index).infer_objects()
