"""Matching the rows of two tables, and whether their values are equal up to rounding.

A summary is a table of Monte Carlo results in long form. Its first columns name a row, and the
columns in `SUMMARY` follow. Only `failures` is optional.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivlab.numerics.linalg import Array
from ivlab.pipeline.compare.outcome import (
    DIFFERENT,
    IDENTICAL,
    MAX_SHOWN,
    ROUNDING,
    Discrepancy,
    Outcome,
    most_severe,
)

SUMMARY = ("value", "mc_se", "replications", "failures")

# Columns of error messages, which are never compared: they may quote a path, and a failure shows
# as a NaN in the estimates anyway.
MESSAGE_COLUMNS = ("failure", "warning", "reason", "replay")

RELATIVE_TOLERANCE = 1e-6  # of the value, as in `ivlab replay`
ABSOLUTE_TOLERANCE = 1e-9  # of the column's typical size, for what is zero but for rounding
MAX_GAP = 2  # |a - b| / max(|a|, |b|) is never larger

# A constant's standard error is zero but for the rounding of the constant. So `mc_se` has this
# share of its row's `value` added to its size.
MC_SE_SIZE_FROM_VALUE = 1e-3

KEY_DIGITS = 10  # so few that rounding does not make two keys of one
MAX_TEXT_LENGTH = 100


@dataclass(frozen=True)
class Pair:
    """The rows that two tables share, in the same order.

    Attributes:
        a: Those rows in run A. If its index has a name, messages also give the row's number.
        b: The same rows in run B.
        keys: The columns by which rows were matched.
        n_unmatched: The numbers of rows that only A has, and that only B has.
    """

    a: pd.DataFrame
    b: pd.DataFrame
    keys: list[str]
    n_unmatched: tuple[int, int]

    @property
    def columns(self) -> list[str]:
        """The columns that both tables have, other than the keys."""
        return [name for name in self.a if name in self.b and name not in self.keys]

    def rows(self, mask: Array) -> "Pair":
        """Only the rows where `mask` is true."""
        return replace(self, a=self.a[mask], b=self.b[mask])

    def label(self, row: int) -> str:
        """How a message names the row at that position, such as "n=1000, estimator=cv5"."""
        parts = [f"{key}={_as_text(self.a[key].iloc[row])}" for key in self.keys]
        if self.a.index.name is not None:
            parts.insert(0, f"row {self.a.index[row]}")
        return ", ".join(parts)


class Gaps(NamedTuple):
    """For each row of two columns: their relative gap, and whether it is more than rounding."""

    relative: Array
    beyond_rounding: Array


def _as_text(value: object, digits: int = 7) -> str:
    """A value on one short line."""
    if isinstance(value, float | np.floating):
        return f"{value:.{digits}g}"

    text = " ".join(str(value).split())
    if len(text) > MAX_TEXT_LENGTH:
        return text[: MAX_TEXT_LENGTH - len("...")] + "..."
    return text


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def is_summary(table: pd.DataFrame) -> bool:
    """Whether a table has Monte Carlo results with their standard errors."""
    required = ("value", "mc_se", "replications")
    return all(name in table and _is_numeric(table[name]) for name in required)


def _column_as_text(column: pd.Series) -> Array:
    """Each value as text, so that 1, 1.0 and "1" are equal."""
    if _is_numeric(column):
        codes, values = pd.factorize(column)
        texts = [_as_text(value, KEY_DIGITS) for value in values]
    else:
        codes, values = pd.factorize(column.astype(str))
        texts = list(values)
    return np.array([*texts, "nan"])[codes]  # a missing value has the code -1


def _row_identities(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """For each row: its keys as text, its `occurrence` among rows with those keys, and its `row`.

    The keys' columns are numbered from 0, so that their names cannot clash with the other two.
    """
    key_texts = {number: _column_as_text(table[key]) for number, key in enumerate(keys)}
    identities = pd.DataFrame(key_texts, table.index)
    positions = np.arange(len(table))

    if keys:
        identities["occurrence"] = identities.groupby(list(key_texts)).cumcount()
    else:
        identities["occurrence"] = positions
    identities["row"] = positions
    return identities


def paired(a: pd.DataFrame, b: pd.DataFrame, keys: Sequence[str]) -> Pair:
    """Match rows by those of the keys that both tables have, and rows with equal keys in order."""
    keys = [key for key in keys if key in a and key in b]
    if len(a) == len(b) and not any(gaps(a[key], b[key]).beyond_rounding.any() for key in keys):
        return Pair(a, b, keys, (0, 0))

    matches = _row_identities(a, keys).merge(
        _row_identities(b, keys), on=[*range(len(keys)), "occurrence"], suffixes=("_a", "_b")
    )
    n_unmatched = (len(a) - len(matches), len(b) - len(matches))
    return Pair(a.iloc[matches["row_a"]], b.iloc[matches["row_b"]], keys, n_unmatched)


def _as_matrix(column: pd.Series) -> Array | None:
    """A column's numbers, with shape (rows, points), or None if it does not hold numbers.

    An entry of a chunk may be a whole curve. Shorter curves are padded with NaN.
    """
    if _is_numeric(column):
        return column.to_numpy(float, na_value=np.nan)[:, None]
    if column.dtype != "O":
        return None

    curves = [entry for entry in column if isinstance(entry, np.ndarray)]
    if not curves or curves[0].dtype.kind not in "fiu":
        return None

    n_points = max(len(curve) for curve in curves)
    matrix = np.full((len(column), n_points), np.nan)
    for row, entry in enumerate(column):
        if isinstance(entry, np.ndarray):
            matrix[row, : len(entry)] = entry
    return matrix


def _typical_size(sizes: Array) -> float:
    """The upper quartile of the finite, positive sizes, or 0 if there are none."""
    usable = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not usable.size:
        return 0
    return np.quantile(usable, 0.75, method="higher")


def gaps(a: pd.Series, b: pd.Series, extra_size: Array | None = None) -> Gaps:
    """Compare two columns of equal length, row by row.

    The relative gap is |a - b| / size, where

        size = max(|a|, |b|) + (ABSOLUTE_TOLERANCE / RELATIVE_TOLERANCE) typical + |extra_size|

    and `typical` is the column's typical size. It is beyond rounding if it exceeds
    RELATIVE_TOLERANCE or, for integers, zero. Two NaNs are equal. A NaN or an infinity has the gap
    MAX_GAP from any other value. Two curves have the largest gap of their points. Anything else is
    compared as text, with a gap of 0 or 1.
    """
    values_a = _as_matrix(a)
    values_b = _as_matrix(b)
    if values_a is None or values_b is None or values_a.shape != values_b.shape:
        both_missing = a.isna().to_numpy() & b.isna().to_numpy()
        unequal = (_column_as_text(a) != _column_as_text(b)) & ~both_missing
        return Gaps(unequal.astype(float), unequal)

    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        size = np.maximum(abs(values_a), abs(values_b))
        size += ABSOLUTE_TOLERANCE / RELATIVE_TOLERANCE * _typical_size(size)
        if extra_size is not None:
            size += np.nan_to_num(abs(extra_size), posinf=0)[:, None]

        equal = (values_a == values_b) | (np.isnan(values_a) & np.isnan(values_b))
        by_point = np.nan_to_num(abs(values_a - values_b) / size, nan=MAX_GAP)
        by_point = np.where(equal, 0, by_point)

    relative = by_point.max(axis=1, initial=0)
    are_integers = a.dtype.kind in "iu" and b.dtype.kind in "iu"
    tolerance = 0 if are_integers else RELATIVE_TOLERANCE
    return Gaps(relative, relative > tolerance)


def _describe(pair: Pair, column: str, row: int) -> str:
    """The two values in a row. Two curves are shown at the point where they differ most."""
    value_a = pair.a[column].iloc[row]
    value_b = pair.b[column].iloc[row]
    if isinstance(value_a, np.ndarray) and np.shape(value_a) == np.shape(value_b):
        point = np.nan_to_num(abs(value_a - value_b), nan=np.inf).argmax()
        value_a = value_a[point]
        value_b = value_b[point]
    return f"{pair.label(row)}: {column} {_as_text(value_a)} against {_as_text(value_b)}"


def compare_exactly(pair: Pair, columns: list[str]) -> Outcome:
    """Whether those columns are identical, equal to rounding or different."""
    largest_gap = 0.0
    n_different = 0
    discrepancies = []
    for column in columns:
        extra_size = None
        if column == "mc_se" and is_summary(pair.a):
            extra_size = pair.a["value"].to_numpy(float) * MC_SE_SIZE_FROM_VALUE
        relative, beyond_rounding = gaps(pair.a[column], pair.b[column], extra_size)

        different_rows = np.flatnonzero(beyond_rounding)
        largest_gap = max(largest_gap, relative.max(initial=0))
        n_different += len(different_rows)

        worst_first = different_rows[np.argsort(-relative[different_rows], kind="stable")]
        for row in worst_first[:MAX_SHOWN]:
            discrepancies.append(Discrepancy(relative[row], _describe(pair, column, row)))

    # With no other columns, it is the keys that have been compared.
    n_values = len(pair.a) * len(columns or pair.keys)
    if n_different:
        note = f"{n_different:,} of {n_values:,} cells"
        return Outcome(DIFFERENT, n_values, [note], most_severe(discrepancies))
    return Outcome(ROUNDING if largest_gap else IDENTICAL, n_values)
