"""What a column's values mean: numbers or categories. The user hears of any doubt."""

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.numerics.linalg import Array
from ivlab.reading import CODES, folded
from ivlab.reading.numerals import DATE, DRESSED_UP, EXACT, MAX_PLACEHOLDERS


def codes_of(column: pd.Series) -> dict[str, float] | None:
    """For a labelled column from Stata or SPSS, the number behind each label."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        for name, codes in column.attrs.get(CODES, {}).items():
            if folded(name) == folded(column.name):
                return codes
    return None


def parsed(column: pd.Series) -> pd.Series:
    """As floats, with NaN for whatever is not a number."""
    if column.dtype.kind in "biuf":
        return column.astype(float)
    position, distinct = pd.factorize(column)
    values = pd.Series(np.asarray(distinct, dtype=object))
    if codes := codes_of(column):
        values = values.map(codes)
    found = np.append(pd.to_numeric(values, errors="coerce").astype(float), np.nan)
    return pd.Series(found[position], column.index, name=column.name)


def exact(column: pd.Series) -> pd.Series:
    """As `parsed`, but digits too many for a float become Python's integers."""
    values = parsed(column)
    if values.abs().max() >= EXACT and column.dropna().astype(str).str.fullmatch(r"-?\d+").all():
        integers = [None if pd.isna(each) else int(each) for each in column]
        return pd.Series(integers, column.index, object, column.name)
    return values


def numbers(column: pd.Series, role: str) -> Array:
    """A column as finite floats."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"{role}: column {column.name!r} holds {column.dtype}, not real numbers. Convert it to "
            "a number or a category."
        )
    values = parsed(column).to_numpy()
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        where = f"{role}: column {column.name!r}, row {column.index[bad[0]]}"
        if np.isinf(values[bad[0]]):
            raise InputError(f"{where} is infinite. Drop such rows or make them missing.")
        raise InputError(f"{where} holds {column.iloc[bad[0]]!r}, which is not a number.")
    return values


def is_categorical(column: pd.Series, role: str) -> bool:
    """The type decides. Text that looks like numbers is refused, or else the user is told."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufmMc":
        return False
    distinct = pd.Series(column.unique(), dtype=object)
    where, sizes = f"{role}: column {column.name!r}", parsed(distinct).abs()
    is_text, is_number = distinct.map(lambda each: isinstance(each, str)), sizes.notna()
    is_long = EXACT <= sizes.max() < np.inf
    if not is_text.any() and is_long and is_number.all():
        if sizes.min() > (1 - 1e-6) * sizes.max():  # as floats, little would tell them apart
            warn(f"{where} holds long identifiers, which were taken as {len(sizes):,} categories.")
            return True
        if pd.api.types.infer_dtype(distinct) == "integer":
            warn(f"{where} holds very long integers. Make it categorical if they are identifiers.")
    if not is_text.any():
        return not is_number.any()
    if not is_number.any():
        text = distinct[is_text].astype(str).str.strip()
        if (dressed := text.str.fullmatch(DRESSED_UP) & ~text.str.fullmatch(DATE)).mean() > 0.5:
            _taken_as_categories(where, text[dressed], len(distinct))
        return True
    text, words = distinct[is_text & is_number].astype(str).str.strip(), distinct[~is_number]
    padded = text.str.match(r"0\d").any()
    measured = not is_text.all() or not text.str.fullmatch(r"[-+]?\d+").all()
    measured |= is_long and sizes.min() < 1e-3 * EXACT  # as the powers of an income are
    if len(words) and not padded and (measured or len(words) <= MAX_PLACEHOLDERS < is_number.sum()):
        row = column.index[column.isin(words[:1]).argmax()]
        raise InputError(
            f"{where}, row {row} holds {words.iloc[0]!r}, which is not a number, among numbers. "
            "Make it missing, or make the column categorical (`text`, when reading a file)."
        )
    if measured and not padded:
        warn(f"{where} holds numbers as text. They were taken as numbers.")
        return False
    _taken_as_categories(where, text, len(distinct))
    return True


def _taken_as_categories(where: str, text: pd.Series, count: int) -> None:
    warn(
        f"{where} holds text such as {text.iloc[0]!r}, which was taken as {count:,} categories. "
        "Convert it if numbers are meant."
    )


def group_codes(column: pd.Series, role: str) -> Array:
    """A number from 0 for each identifier. 7 and "7" are the same one."""
    if column.dtype.kind == "f" and column.abs().max() >= 2 / np.finfo(column.dtype).eps:
        warn(
            f"{role}: column {column.name!r} holds identifiers too long for {column.dtype}, so "
            "different ones may have merged. Store them as text or as integers."
        )
    codes, labels = pd.factorize(column)
    return pd.factorize(labels.astype(str))[0][codes] if labels.dtype == object else codes


def categories(column: pd.Series) -> pd.Categorical:
    """Sorted, and without unused levels."""
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(str)
    return pd.Categorical(column).remove_unused_categories()


def value_of(column: pd.Series, value: object) -> object:
    """What the column holds where the user says `value`, which may be a label's code."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return value
    matches = column[(column.astype(object) == value) | (parsed(column) == value)]
    if matches.empty:
        raise InputError(f"target: column {column.name!r} never holds {value!r}.")
    return pd.Series(matches.iloc[0], column.index, dtype=column.dtype)
