"""From a DataFrame or loose arrays to named, complete, numeric columns."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.numerics.linalg import Array
from ivlab.reading import CODES, folded

# A column's name or a list of names; without `data`, an array or a list of arrays.
Columns: TypeAlias = Any

MAX_LEVELS = 500


def find_column(data: pd.DataFrame, name: object, role: str) -> pd.Series:
    """The column called `name`, forgiving letter case and stray spaces if that is unambiguous."""
    found = [label for label in data.columns if label == name] or [
        label for label in data.columns if folded(label) == folded(name)
    ]
    if len(found) > 1:
        raise InputError(f"{role}: several columns are called {name!r}. Rename all but one.")
    if not found:
        labels = {folded(label): label for label in data.columns}
        nearest = difflib.get_close_matches(folded(name), labels, n=1, cutoff=0.5)
        hint = (
            f"Did you mean {labels[nearest[0]]!r}?"
            if nearest
            else f"The columns are {', '.join(map(repr, data.columns[:20]))}."
        )
        raise InputError(f"{role}: there is no column {name!r}. {hint}")
    return data[found[0]].rename(str(name))


def _given_columns(given: Columns, role: str) -> list[pd.Series]:
    if isinstance(given, pd.DataFrame):
        return [column.rename(str(name)) for name, column in given.items()]
    if isinstance(given, list | tuple) and all(np.ndim(part) == 1 for part in given):
        parts = list(given)
    elif np.ndim(given) in (1, 2):
        parts = [given] if np.ndim(given) == 1 else list(np.asarray(given).T)
    else:
        raise InputError(f"{role}={given!r} is not an array. To name columns, pass `data` too.")
    names = [role] if len(parts) == 1 else [f"{role}{k + 1}" for k in range(len(parts))]
    return [
        pd.Series(part).rename(str(getattr(part, "name", None) or name))
        for part, name in zip(parts, names, strict=True)
    ]


def _role_columns(data: pd.DataFrame | None, given: Columns, role: str) -> list[pd.Series]:
    if given is None:
        return []
    if data is None:
        return _given_columns(given, role)
    names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    if any(np.ndim(name) for name in names):
        raise InputError(f"{role}: with `data`, give column names rather than arrays.")
    return [find_column(data, name, role) for name in names]


def as_frame(data: object) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame(data)
    raise InputError(
        f"data must be a pandas DataFrame, not {type(data).__name__}. "
        "To open a file, use ivlab.read_table."
    )


def filter_rows(data: pd.DataFrame, condition: str, role: str) -> pd.DataFrame:
    """The rows where a pandas expression is true."""
    try:
        kept = data.eval(condition, local_dict={}, global_dict={})
    except Exception as error:  # the expression is the user's, and can fail in any way
        hint = "Write it like age > 30 and `home town` == 'Leeds'."
        raise InputError(f"{role}: cannot evaluate {condition!r} ({error}). {hint}") from None
    if not isinstance(kept, pd.Series) or kept.dtype.kind != "b":
        raise InputError(
            f"{role}: {condition!r} must be true or false on each row, as age == 30 is."
        )
    if not kept.any():
        raise InputError(f"{role}: no row satisfies {condition!r}.")
    return data[kept]


def complete_rows(
    data: pd.DataFrame | None, roles: Mapping[str, Columns]
) -> tuple[dict[str, list[pd.Series]], int]:
    """Each role's columns on the rows where none is missing, and the count of the other rows."""
    frame = None if data is None else as_frame(data)
    chosen = {role: _role_columns(frame, given, role) for role, given in roles.items()}
    columns = [column for group in chosen.values() for column in group]
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{column.name} has {len(column)}" for column in columns)
        raise InputError(f"The arrays differ in length: {lengths}.")
    gaps = {column.name: column.isna().to_numpy() for column in columns}
    missing = np.any([column.isna().to_numpy() for column in columns], axis=0)
    if not missing.any():
        return chosen, 0
    counts = ", ".join(f"{gap.sum()} in {name!r}" for name, gap in gaps.items() if gap.any())
    if missing.all():
        raise InputError(f"Every row has a missing value ({counts}).")
    warn(f"Dropped {missing.sum()} of {len(missing)} rows with missing values ({counts}).")
    kept = {role: [column[~missing] for column in group] for role, group in chosen.items()}
    return kept, int(missing.sum())


def is_categorical(column: pd.Series) -> bool:
    """Whether a column holds categories, as opposed to numbers with a few typing slips."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind in "biufmMc":
        return False
    return bool(pd.to_numeric(column, errors="coerce").notna().mean() < 0.5)


def numbers(column: pd.Series, role: str) -> Array:
    """A column as finite floats."""
    if column.dtype.kind in "mMc":
        raise InputError(f"{role}: column {column.name!r} holds {column.dtype}, not real numbers.")
    parsed = column if column.dtype.kind in "biuf" else column.astype(object)
    for name, codes in column.attrs.get(CODES, {}).items():
        if folded(name) == folded(column.name) and column.dtype == "category":
            parsed = parsed.map(codes)  # a labelled column from Stata, used as a number
    values = pd.to_numeric(parsed, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    bad = np.flatnonzero(~np.isfinite(values))
    if bad.size:
        where = f"{role}: column {column.name!r}, row {column.index[bad[0]]}"
        if np.isinf(values[bad[0]]):
            raise InputError(f"{where} is infinite. Drop such rows or make them missing.")
        raise InputError(f"{where} holds {column.iloc[bad[0]]!r}, which is not a number.")
    return values


def numbers_or_dummies(columns: Sequence[pd.Series], role: str) -> dict[str, Array]:
    """Numeric columns as they are; categorical ones as a dummy for each level but the first."""
    expanded: dict[str, Array] = {}
    for column in columns:
        if column.name in expanded:
            raise InputError(f"{role}: {column.name!r} is listed twice.")
        if not is_categorical(column):
            expanded[str(column.name)] = numbers(column, role)
            continue
        labels = column if isinstance(column.dtype, pd.CategoricalDtype) else column.astype(str)
        codes, levels = pd.factorize(labels, sort=True)
        if len(levels) == 1:
            raise InputError(f"{role}: column {column.name!r} is constant. Leave it out.")
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"{role}: column {column.name!r} has {len(levels)} categories and the limit is "
                f"{MAX_LEVELS}. Group them, or make the column numeric."
            )
        for code in range(1, len(levels)):
            expanded[f"{column.name}[{levels[code]}]"] = (codes == code).astype(float)
    return expanded
