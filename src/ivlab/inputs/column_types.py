"""What a column's values mean: numbers or categories. The user hears of any doubt.

A *labelled* column comes from Stata or SPSS. It is categorical, with the labels as its categories,
and the frame's `attrs[CODES]` has the number behind each label. So it can serve as either.

The tests of `dtype.kind` use NumPy's letters: b for truth values, i and u for integers, f for
floats, c for complex numbers, m and M for times, and O for anything else, such as text.
"""

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.numerics.linalg import Array
from ivlab.reading import CODES, folded
from ivlab.reading.numerals import DATE, EXACT_INTEGER_LIMIT, FORMATTED_NUMBER, MAX_PLACEHOLDERS

# Long integers within this relative distance of each other are serial numbers, not amounts.
IDENTIFIER_RANGE = 1e-6
# Long integers are amounts if the column also has values below this, as powers of an income do.
SHORT_INTEGER = 1e-3 * EXACT_INTEGER_LIMIT


def codes_of(column: pd.Series) -> dict[str, float] | None:
    """The number behind each label of a labelled column, or None for any other column."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        for name, codes in column.attrs.get(CODES, {}).items():
            if folded(name) == folded(column.name):
                return codes
    return None


def parsed(column: pd.Series) -> pd.Series:
    """The column as floats, with codes for labels, and NaN for whatever is not a number."""
    if column.dtype.kind in "biuf":
        return column.astype(float)

    positions, distinct = pd.factorize(column)
    values = pd.Series(np.asarray(distinct, dtype=object))
    codes = codes_of(column)
    if codes:
        values = values.map(codes)

    floats = pd.to_numeric(values, errors="coerce").astype(float)
    floats = np.append(floats, np.nan)  # a missing value has position -1
    return pd.Series(floats[positions], column.index, name=column.name)


def parsed_exactly(column: pd.Series) -> pd.Series:
    """As `parsed`, but integers too long for a float become Python's integers."""
    values = parsed(column)
    is_long = values.abs().max() >= EXACT_INTEGER_LIMIT
    if is_long and column.dropna().astype(str).str.fullmatch(r"-?\d+").all():
        integers = [None if pd.isna(value) else int(value) for value in column]
        return pd.Series(integers, column.index, dtype=object, name=column.name)
    return values


def numbers(column: pd.Series, role: str) -> Array:
    """The column as finite floats, or else an error that names the first row at fault."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"{role}: column {column.name!r} holds {column.dtype}, not real numbers. Convert it to "
            "a number or a category."
        )

    values = parsed(column).to_numpy()
    bad_rows = np.flatnonzero(~np.isfinite(values))
    if not bad_rows.size:
        return values

    first = bad_rows[0]
    where = f"{role}: column {column.name!r}, row {column.index[first]}"
    if np.isinf(values[first]):
        raise InputError(f"{where} is infinite. Drop such rows or make them missing.")
    raise InputError(f"{where} holds {column.iloc[first]!r}, which is not a number.")


def rounding_error(column: pd.Series, values: Array) -> float:
    """How far storage in single or half precision may have moved a column's `values`.

    It is the root mean square of one unit in the last place, which allows for a few operations in
    that precision. Single precision is recognised by the values, which keep it through any later
    conversion. Doubles get zero, and so do whole numbers that are stored exactly.
    """
    with np.errstate(over="ignore"):
        stored: Array = values.astype(np.float16 if column.dtype == np.float16 else np.float32)
    if not np.array_equal(stored, values):
        return 0.0

    exact_integer_limit = 2 / float(np.finfo(stored.dtype).eps)
    is_whole = np.array_equal(values, values.round())
    if column.dtype.kind in "biu" or (is_whole and np.abs(values).max() < exact_integer_limit):
        return 0.0

    return float(np.sqrt(np.mean(np.spacing(stored).astype(float) ** 2)))


def is_categorical(column: pd.Series, role: str) -> bool:
    """Whether a column without missing values stands for categories rather than numbers.

    A categorical or numeric dtype settles it. Text and other objects are judged by their distinct
    values. Where these could be meant either way, the user is told what was decided.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufmMc":
        return False

    where = f"{role}: column {column.name!r}"
    distinct = pd.Series(column.unique(), dtype=object)
    magnitudes = parsed(distinct).abs()
    is_text = distinct.map(lambda value: isinstance(value, str))

    if not is_text.any():
        return _objects_are_categories(distinct, magnitudes, where)
    if magnitudes.notna().any():
        return _numerals_are_categories(column, distinct, magnitudes, is_text, where)

    # No value is a number as it stands, but "$1,200" and "5%" were probably meant as numbers.
    text = distinct[is_text].astype(str).str.strip()
    is_formatted = text.str.fullmatch(FORMATTED_NUMBER) & ~text.str.fullmatch(DATE)
    if is_formatted.mean() > 0.5:
        _warn_taken_as_categories(where, text[is_formatted].iloc[0], len(distinct))
    return True


def _exceeds_float_precision(magnitudes: pd.Series) -> bool:
    return bool(EXACT_INTEGER_LIMIT <= magnitudes.max() < np.inf)


def _objects_are_categories(distinct: pd.Series, magnitudes: pd.Series, where: str) -> bool:
    """Judge values that are not text, such as Python's integers, decimals or dates.

    `magnitudes` has the absolute value of each distinct value, or NaN if it is not a number.
    """
    is_number = magnitudes.notna()
    if is_number.all() and _exceeds_float_precision(magnitudes):
        if magnitudes.min() > (1 - IDENTIFIER_RANGE) * magnitudes.max():
            warn(
                f"{where} holds long identifiers, which were taken as {len(distinct):,} categories."
            )
            return True
        if pd.api.types.infer_dtype(distinct) == "integer":
            warn(f"{where} holds very long integers. Make it categorical if they are identifiers.")
    return not is_number.any()


def _numerals_are_categories(
    column: pd.Series, distinct: pd.Series, magnitudes: pd.Series, is_text: pd.Series, where: str
) -> bool:
    """Judge a column that has text, and in which some values read as numbers.

    A leading zero, as in a postcode, means categories. Otherwise fractions mean numbers, and
    integers mean categories. A word among numbers is refused, as it may stand for a missing value.
    """
    is_number = magnitudes.notna()
    numerals = distinct[is_text & is_number].astype(str).str.strip()
    words = distinct[~is_number]

    has_leading_zero = numerals.str.match(r"0\d").any()
    are_amounts = (
        not is_text.all()
        or not numerals.str.fullmatch(r"[-+]?\d+").all()
        or (_exceeds_float_precision(magnitudes) and magnitudes.min() < SHORT_INTEGER)
    )
    words_are_placeholders = len(words) <= MAX_PLACEHOLDERS < is_number.sum()

    if not has_leading_zero:
        if len(words) and (are_amounts or words_are_placeholders):
            row = column.index[column.isin(words[:1]).argmax()]
            raise InputError(
                f"{where}, row {row} holds {words.iloc[0]!r}, which is not a number, among "
                "numbers. Make it missing, or make the column categorical (`text`, when reading a "
                "file)."
            )
        if are_amounts:
            warn(f"{where} holds numbers as text. They were taken as numbers.")
            return False

    _warn_taken_as_categories(where, numerals.iloc[0], len(distinct))
    return True


def _warn_taken_as_categories(where: str, example: str, n_categories: int) -> None:
    warn(
        f"{where} holds text such as {example!r}, which was taken as {n_categories:,} categories. "
        "Convert it if numbers are meant."
    )


def group_codes(column: pd.Series, role: str) -> Array:
    """Number the identifiers from 0, in order of appearance. 7 and "7" are the same one."""
    # From 2 / eps on, a float type skips whole numbers.
    if column.dtype.kind == "f" and column.abs().max() >= 2 / np.finfo(column.dtype).eps:
        warn(
            f"{role}: column {column.name!r} holds identifiers too long for {column.dtype}, so "
            "different ones may have merged. Store them as text or as integers."
        )

    codes, labels = pd.factorize(column)
    if labels.dtype != object:
        return codes
    codes_by_spelling, _ = pd.factorize(labels.astype(str))
    return codes_by_spelling[codes]


def categories(column: pd.Series) -> pd.Categorical:
    """The column without unused levels. Levels are sorted, unless it was categorical already."""
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(str)
    return pd.Categorical(column).remove_unused_categories()


def value_of(column: pd.Series, value: object) -> object:
    """The user's `value`, in a form that can be compared with the column or assigned to it.

    For a categorical column, `value` may be a label or a label's code, and the answer is a column
    of the same type with that label in every row. For any other column it is `value` itself.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return value

    matches = column[(column.astype(object) == value) | (parsed(column) == value)]
    if matches.empty:
        raise InputError(f"target: column {column.name!r} never holds {value!r}.")
    return pd.Series(matches.iloc[0], column.index, dtype=column.dtype)
