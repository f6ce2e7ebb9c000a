"""From any data frame, or loose arrays, to named and complete columns."""

import difflib
from collections.abc import Mapping, Set
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs.column_types import parsed
from ivlab.reading import folded
from ivlab.reading.numerals import EXACT

# A column's name or a list of names; without `data`, an array or a list of arrays.
Columns: TypeAlias = Any


def _is_frame(data: object) -> bool:
    return hasattr(data, "columns") or hasattr(type(data), "collect")


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        columns = [_series(values).rename(name) for name, values in data.items()]
        return pd.DataFrame({each.name: each for each in _aligned(columns, list(data.values()))})
    if getattr(getattr(data, "dtype", None), "names", None):
        return as_frame({name: data[name] for name in data.dtype.names})
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return _from_arrow(frame.to_arrow())
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        import pyarrow as pa

        return _from_arrow(pa.table(data))
    raise InputError(
        f"data must be a data frame, not {type(data).__name__}. To open a file, use "
        "ivlab.read_table."
    )


def _from_arrow(table: Any) -> pd.DataFrame:
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def plain(column: pd.Series) -> pd.Series:
    """In NumPy's types, text or categories. Integers too long for a float become Python's."""
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        values = pa.chunked_array(pa.array(column))
        if pa.types.is_dictionary(values.type):
            labels = pd.Series(values.to_pylist(), column.index, name=column.name)
            return labels.astype("category")
        if pa.types.is_decimal(values.type):
            values = values.cast(pa.float64())
        elif pa.types.is_string_view(values.type):
            values = values.cast(pa.large_string())
        if dtype.kind not in "iub":
            return values.to_pandas().set_axis(column.index).rename(column.name)
    if dtype.kind in "iu" and column.notna().any() and column.abs().max() >= EXACT:
        return column.astype(object).where(column.notna(), None)
    if dtype.kind in "iufb" and not isinstance(dtype, np.dtype):
        kind = float if column.hasnans or dtype.kind == "f" else int
        values = column.to_numpy(float, na_value=np.nan).astype(kind)
        return pd.Series(values, column.index, name=column.name)
    return column


def find_column(data: pd.DataFrame, name: object, role: str) -> pd.Series:
    """The column called `name`, forgiving letter case and stray spaces if that is unambiguous."""
    found = [label for label in data.columns if label == name] or [
        label for label in data.columns if folded(label) == folded(name)
    ]
    if len(found) > 1:
        raise InputError(f"{role}: several columns are called {name!r}. Rename all but one.")
    if not found:
        levels = [level for level in data.index.names if level and folded(level) == folded(name)]
        if levels:  # a panel's index
            return plain(
                pd.Series(data.index.get_level_values(levels[0]), data.index, name=str(name))
            )
        labels = {folded(label): label for label in data.columns}
        nearest = difflib.get_close_matches(folded(name), labels, n=1, cutoff=0.5)
        hint = (
            f"Did you mean {labels[nearest[0]]!r}?"
            if nearest
            else f"The columns are {', '.join(map(repr, data.columns[:20]))}."
        )
        raise InputError(f"{role}: there is no column {name!r}. {hint}")
    return plain(data[found[0]]).rename(str(name))


def _series(values: Any) -> pd.Series:
    if np.ma.isMaskedArray(values):
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    if not isinstance(values, pd.Series | pd.Index) and hasattr(values, "to_pandas"):
        return plain(values.to_pandas())
    return plain(pd.Series(values))


def _given_columns(given: Columns, role: str) -> tuple[list[pd.Series], list[Any]]:
    """The columns, and what each came from."""
    if _is_frame(given):
        columns = [plain(column).rename(str(name)) for name, column in as_frame(given).items()]
        return columns, [given] * len(columns)
    if isinstance(given, list | tuple) and all(np.ndim(part) == 1 for part in given):
        parts = list(given)
    elif np.ndim(given) == 1:
        parts = [given]
    elif np.ndim(given) == 2:
        parts = list((given if np.ma.isMaskedArray(given) else np.asarray(given)).T)
    else:
        raise InputError(f"{role}={given!r} is not an array. To name columns, pass `data` too.")
    names = [role] if len(parts) == 1 else [f"{role}{k + 1}" for k in range(len(parts))]
    return [
        _series(part).rename(str(getattr(part, "name", None) or name))
        for part, name in zip(parts, names, strict=True)
    ], parts


def _aligned(columns: list[pd.Series], origins: list[Any]) -> list[pd.Series]:
    """Rows are matched by their labels where they have any, and otherwise by position."""
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{column.name} has {len(column)}" for column in columns)
        raise InputError(f"The arrays differ in length: {lengths}.")
    labelled = [
        column
        for column, origin in zip(columns, origins, strict=True)
        if isinstance(origin, pd.Series | pd.DataFrame)
    ]
    index = (labelled or columns)[0].index
    for column in labelled:
        matchable = len(labelled) == len(columns) and index.is_unique
        if not (column.index.equals(index) or (matchable and index.isin(column.index).all())):
            raise InputError(
                f"{labelled[0].name!r} and {column.name!r} differ in their index, so their rows "
                "cannot be matched. Put them in one data frame, or pass plain arrays."
            )
    if len(labelled) < len(columns):
        return [column.set_axis(index) for column in columns]
    return [column if column.index.equals(index) else column.reindex(index) for column in columns]


def _is_names(given: Columns, frame: pd.DataFrame) -> bool:
    is_text = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    return is_text and given.ndim == 1 and len(given) != len(frame)


def _chosen(data: Any, roles: Mapping[str, Columns]) -> dict[str, list[pd.Series]]:
    if data is None:
        loose = {role: _given_columns([] if g is None else g, role) for role, g in roles.items()}
        columns, origins = ([each for pair in loose.values() for each in pair[k]] for k in (0, 1))
        aligned = iter(_aligned(columns, origins) if columns else [])
        return {role: [next(aligned) for _ in pair[0]] for role, pair in loose.items()}
    frame, chosen = as_frame(data), {}
    for role, given in roles.items():
        several = isinstance(given, list | tuple | pd.Index | Set) or _is_names(given, frame)
        names = list(given) if several else [] if given is None else [given]
        if any(np.ndim(name) for name in names):
            raise InputError(f"{role}: with `data`, give column names rather than arrays.")
        chosen[role] = [find_column(frame, name, role) for name in names]
    return chosen


def complete_rows(
    data: Any, roles: Mapping[str, Columns]
) -> tuple[dict[str, list[pd.Series]], int]:
    """Each role's columns on the rows that count, and the number of the other rows.

    A row does not count if a value is missing, or if its weight is zero.
    """
    chosen = _chosen(data, roles)
    columns = [column for group in chosen.values() for column in group]
    if not columns or not len(columns[0]):
        raise InputError("There are no rows of data.")
    weightless = np.zeros(len(columns[0]), bool)
    for column in chosen.get("weights", []):
        weightless |= parsed(column).to_numpy() == 0
    gaps = [(column.name, column.isna().to_numpy() & ~weightless) for column in columns]
    missing = np.any([gap for _, gap in gaps], axis=0)
    counts = ", ".join(dict.fromkeys(f"{gap.sum()} in {name!r}" for name, gap in gaps if gap.any()))
    if weightless.all():
        raise InputError("weights: every weight is zero.")
    if (unused := missing | weightless).all():
        raise InputError(f"Every row has a missing value ({counts}).")
    if missing.any():
        warn(f"Dropped {missing.sum()} of {len(missing)} rows with missing values ({counts}).")
    if unused.any():
        chosen = {role: [column[~unused] for column in group] for role, group in chosen.items()}
    return chosen, int(unused.sum())
