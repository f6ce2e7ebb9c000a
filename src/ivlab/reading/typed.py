"""Steps shared by the readers of typed formats: those, unlike CSV, that store a column's type."""

import numpy as np
import pandas as pd

from ivlab.reading.numerals import EXACT_INTEGER_LIMIT
from ivlab.reading.options import ReadOptions, blank_column, missing_numbers


def mask_missing_codes(column: pd.Series, options: ReadOptions) -> pd.Series:
    """Make missing the values that the user listed under `missing`."""
    if not options.missing:
        return column

    numeric_codes = missing_numbers(options.missing)
    all_codes = [*options.missing, *numeric_codes]
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories(levels[levels.isin(all_codes)])
    if column.dtype == np.float32:  # it holds -99.9 only roughly, so round the codes alike
        return column.mask(column.isin(np.array(numeric_codes, np.float32)))

    is_integer = column.dtype.kind in "iu"
    if is_integer and not column.between(-EXACT_INTEGER_LIMIT, EXACT_INTEGER_LIMIT).all():
        column = column.convert_dtypes()  # masking would make floats of them, and lose digits
    codes = numeric_codes if column.dtype.kind in "iuf" else all_codes
    return column.mask(column.isin(codes))


def with_blank_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Add a blank column for each name that was not read. If `names` has all, take its order."""
    unread = [name for name in names if name not in frame]
    if not unread:
        return frame

    blanks = pd.DataFrame(dict.fromkeys(unread, blank_column(frame.index)))
    table = pd.concat([frame, blanks], axis=1)
    if sorted(names) == sorted(table) and table.columns.is_unique:
        table = table[names]
    table.attrs = frame.attrs
    return table
