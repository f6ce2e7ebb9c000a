"""From any data frame, or loose arrays, to named and complete columns.

A method takes either `data` and the names of its columns, or no `data` and an array in each role.
`complete_rows` turns both into the same thing: for each role, a list of pandas Series that share
an index and have no missing values. A name that no column has may be one of the `terms`.
"""

import difflib
from collections.abc import Mapping, Set
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs.column_types import parsed
from ivlab.inputs.terms import (
    Term,
    TermValues,
    could_be_term,
    evaluate_term,
    model_columns,
    parse_term,
)
from ivlab.reading import LEFT_OUT, folded
from ivlab.reading.numerals import EXACT_INTEGER_LIMIT

if TYPE_CHECKING:
    import pyarrow as pa

# A column's name or a list of names; without `data`, an array or a list of arrays.
Columns: TypeAlias = Any
ColumnsByRole: TypeAlias = dict[str, list[pd.Series]]


class _LooseColumn(NamedTuple):
    """A column given outside a data frame. Its index means something only if it came with one."""

    values: pd.Series
    has_own_index: bool


class _Entry(NamedTuple):
    """One of a role's entries: a column, or a term with the columns that it is computed from."""

    sources: list[pd.Series]
    term: Term | None = None


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas frame from a dict of columns, a structured array, or another library's frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        loose = [
            _LooseColumn(_as_series(values).rename(name), _is_pandas(values))
            for name, values in data.items()
        ]
        return pd.DataFrame({column.name: column for column in _aligned(loose)})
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


def _is_pandas(values: object) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _from_arrow(table: "pa.Table") -> pd.DataFrame:
    """A frame that keeps Arrow's types, so that only the columns in use are ever converted."""
    return table.to_pandas(types_mapper=pd.ArrowDtype)


def with_plain_dtype(column: pd.Series) -> pd.Series:
    """The column in a NumPy type, as text or as categories, rather than in an extension type.

    Integers too long for a float become Python's integers, so that identifiers stay distinct.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iub":
        return _plain_from_arrow(column)

    if dtype.kind in "iu" and column.notna().any() and column.abs().max() >= EXACT_INTEGER_LIMIT:
        return column.astype(object).where(column.notna(), None)

    if dtype.kind in "iufb" and not isinstance(dtype, np.dtype):
        numpy_type: Any = float if column.hasnans else int
        if dtype.kind == "f":
            numpy_type = getattr(dtype, "numpy_dtype", float)  # single precision stays so
        values = column.to_numpy(float, na_value=np.nan).astype(numpy_type)
        return pd.Series(values, column.index, name=column.name)

    return column


def _plain_from_arrow(column: pd.Series) -> pd.Series:
    import pyarrow as pa

    values = pa.chunked_array(pa.array(column))
    if pa.types.is_dictionary(values.type):
        labels = pd.Series(values.to_pylist(), column.index, name=column.name)
        return labels.astype("category")

    if pa.types.is_decimal(values.type):
        values = values.cast(pa.float64())
    elif pa.types.is_string_view(values.type):
        values = values.cast(pa.large_string())
    return values.to_pandas().set_axis(column.index).rename(column.name)


def find_column(data: pd.DataFrame, name: object, role: str) -> pd.Series:
    """The column, or failing that the level of a panel's index, that is called `name`.

    Letter case and stray spaces are forgiven, if that leaves only one candidate.
    """
    matches = [label for label in data.columns if label == name]
    if not matches:
        refuse_left_out(data, name, role)
        matches = [label for label in data.columns if folded(label) == folded(name)]
    if len(matches) > 1:
        raise InputError(f"{role}: several columns are called {name!r}. Rename all but one.")
    if matches:
        return with_plain_dtype(data[matches[0]]).rename(str(name))

    for index_name in data.index.names:
        if index_name and folded(index_name) == folded(name):
            values = data.index.get_level_values(index_name)
            return with_plain_dtype(pd.Series(values, data.index, name=str(name)))

    raise InputError(f"{role}: there is no column {name!r}. {_spelling_hint(data, name)}")


def refuse_left_out(data: pd.DataFrame, name: object, role: str) -> None:
    """Stop if `name` means a column that `read_table` left out of an R file."""
    if name in list(data.columns):
        return

    for label, r_class in data.attrs.get(LEFT_OUT, {}).items():
        if folded(label) == folded(name):
            raise InputError(
                f"{role}: column {label!r} was left out, since ivlab does not read R's class "
                f"{r_class!r}. In R, convert it to plain numbers, text or a factor."
            )


def _spelling_hint(data: pd.DataFrame, name: object) -> str:
    labels = {folded(label): label for label in data.columns}
    nearest = difflib.get_close_matches(folded(name), labels, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {labels[nearest[0]]!r}?"
    return f"The columns are {', '.join(map(repr, data.columns[:20]))}."


def _as_series(values: Any) -> pd.Series:
    if np.ma.isMaskedArray(values):
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    if not isinstance(values, pd.Series | pd.Index) and hasattr(values, "to_pandas"):
        return with_plain_dtype(values.to_pandas())
    return with_plain_dtype(pd.Series(values))


def _loose_columns(given: Columns, role: str) -> list[_LooseColumn]:
    """The columns of a frame, matrix, vector or list of vectors. Nameless ones become z1, z2..."""
    if given is None:
        return []

    is_frame = hasattr(given, "columns") or hasattr(type(given), "collect")  # eager or lazy
    if is_frame:
        return [
            _LooseColumn(with_plain_dtype(column).rename(str(name)), _is_pandas(given))
            for name, column in as_frame(given).items()
        ]

    vectors = _vectors_of(given, role)
    columns = []
    for number, vector in enumerate(vectors, start=1):
        default_name = role if len(vectors) == 1 else f"{role}{number}"
        name = getattr(vector, "name", None) or default_name
        columns.append(_LooseColumn(_as_series(vector).rename(str(name)), _is_pandas(vector)))
    return columns


def _vectors_of(given: Columns, role: str) -> list[Any]:
    if isinstance(given, list | tuple) and all(np.ndim(part) == 1 for part in given):
        return list(given)
    if np.ndim(given) == 1:
        return [given]
    if np.ndim(given) == 2:
        matrix = given if np.ma.isMaskedArray(given) else np.asarray(given)
        return list(matrix.T)
    raise InputError(f"{role}={given!r} is not an array. To name columns, pass `data` too.")


def _aligned(loose: list[_LooseColumn]) -> list[pd.Series]:
    """Give the columns one index.

    If every column came with an index, rows are matched by it. Otherwise they are matched by
    position, which is safe only if the indexes that there are agree.
    """
    columns = [column.values for column in loose]
    if len({len(column) for column in columns}) > 1:
        lengths = ", ".join(f"{column.name} has {len(column)}" for column in columns)
        raise InputError(f"The arrays differ in length: {lengths}.")

    indexed = [column.values for column in loose if column.has_own_index]
    all_indexed = len(indexed) == len(columns)
    index = (indexed or columns)[0].index
    for column in indexed:
        if column.index.equals(index):
            continue
        can_reorder = all_indexed and index.is_unique and index.isin(column.index).all()
        if not can_reorder:
            raise InputError(
                f"{indexed[0].name!r} and {column.name!r} differ in their index, so their rows "
                "cannot be matched. Put them in one data frame, or pass plain arrays."
            )

    if not all_indexed:
        return [column.set_axis(index) for column in columns]
    return [column if column.index.equals(index) else column.reindex(index) for column in columns]


def _columns_from_arrays(roles: Mapping[str, Columns]) -> ColumnsByRole:
    column_roles = []
    loose = []
    for role, given in roles.items():
        for column in _loose_columns(given, role):
            column_roles.append(role)
            loose.append(column)

    by_role: ColumnsByRole = {role: [] for role in roles}
    if loose:
        for role, aligned in zip(column_roles, _aligned(loose), strict=True):
            by_role[role].append(aligned)
    return by_role


def _entries_from_frame(frame: pd.DataFrame, given: Columns, role: str) -> list[_Entry]:
    names = _names_of(given, len(frame))
    if any(np.ndim(name) for name in names):
        raise InputError(f"{role}: with `data`, give column names rather than arrays.")

    entries = [_find_entry(frame, name, role) for name in names]
    if role == "weights":  # computed at once, since a zero among them drops its row
        return [_Entry([column]) for column in _computed({role: entries})[role]]
    return entries


def _has_column(frame: pd.DataFrame, name: object) -> bool:
    labels = [*frame.columns, *filter(None, frame.index.names), *frame.attrs.get(LEFT_OUT, {})]
    return name in labels or folded(name) in map(folded, labels)


def _find_entry(frame: pd.DataFrame, name: Any, role: str) -> _Entry:
    """The column called `name`, or if there is none, the term that `name` spells."""
    if not could_be_term(name) or _has_column(frame, name):
        return _Entry([find_column(frame, name, role)])

    # A misspelt name such as "wage (usd)" or "log-wage" looks like a term, so both are answered.
    no_column = f"{role}: there is no column {name!r}. {_spelling_hint(frame, name)}"
    try:
        term = parse_term(name)
    except InputError as error:
        raise InputError(f"{no_column} Read as a term, {error}") from None

    absent = [source for source in term.sources if not _has_column(frame, source)]
    is_surely_term = any(mark in name for mark in "(:`")
    if absent and not is_surely_term:
        hint = _spelling_hint(frame, absent[0])
        raise InputError(f"{no_column} Read as a term, it lacks the column {absent[0]!r}. {hint}")

    return _Entry([find_column(frame, source, role) for source in term.sources], term)


def _computed(
    entries_by_role: Mapping[str, list[_Entry]], categorical_x: bool = False
) -> ColumnsByRole:
    """Each role's columns, with its terms evaluated.

    Under `categorical_x`, a term of x that is also under z is evaluated as an instrument is, and so
    may be categorical.
    """
    exogenous_terms = []
    if categorical_x and len(entries_by_role["x"]) > 1:
        exogenous_terms = [entry.term.text for entry in entries_by_role["z"] if entry.term]

    def values_of(entry: _Entry, role: str) -> TermValues:
        if entry.term is None:
            return TermValues(entry.sources[0])
        sources = dict(zip(entry.term.sources, entry.sources, strict=True))
        is_exogenous = role == "x" and entry.term.text in exogenous_terms
        return evaluate_term(entry.term, sources, "z" if is_exogenous else role)

    values_by_role = {}
    for role, entries in entries_by_role.items():
        values_by_role[role] = [values_of(entry, role) for entry in entries]
    return model_columns(values_by_role)


def _names_of(given: Columns, n_rows: int) -> list[Any]:
    """One name or several, as a list. An array of text with a value per row is data, not names."""
    if given is None:
        return []
    if isinstance(given, list | tuple | pd.Index | Set):
        return list(given)

    is_text_array = isinstance(given, np.ndarray) and given.dtype.kind in "OU"
    if is_text_array and given.ndim == 1 and len(given) != n_rows:
        return list(given)
    return [given]


def complete_rows(
    data: Any, roles: Mapping[str, Columns], categorical_x: bool = False
) -> tuple[ColumnsByRole, int]:
    """Select each role's columns, and drop the rows with a missing value or with zero weight.

    Terms are computed afterwards, so a dropped row can neither spoil a logarithm nor add a level.

    Args:
        data: Anything that `as_frame` takes, or None if the roles hold arrays.
        roles: What the user gave for each role.
        categorical_x: Whether one of several terms under x may be categorical, if z has it too.

    Returns:
        Each role's columns, and the number of rows dropped.
    """
    entries_by_role: dict[str, list[_Entry]] = {}
    if data is None:
        for role, columns in _columns_from_arrays(roles).items():
            entries_by_role[role] = [_Entry([column]) for column in columns]
    else:
        frame = as_frame(data)
        for role, given in roles.items():
            entries_by_role[role] = _entries_from_frame(frame, given, role)

    sources_by_role = {
        role: [column for entry in entries for column in entry.sources]
        for role, entries in entries_by_role.items()
    }
    is_dropped = _unusable_rows(sources_by_role)
    if is_dropped.any():
        for role, entries in entries_by_role.items():
            entries_by_role[role] = [
                _Entry([column[~is_dropped] for column in entry.sources], entry.term)
                for entry in entries
            ]
    return _computed(entries_by_role, categorical_x), int(is_dropped.sum())


def _unusable_rows(by_role: ColumnsByRole) -> np.ndarray:
    """Mark the rows to drop, and warn of those that have weight but lack a value."""
    columns = [column for group in by_role.values() for column in group]
    if not columns or not len(columns[0]):
        raise InputError("There are no rows of data.")
    n_rows = len(columns[0])

    has_zero_weight = np.zeros(n_rows, bool)
    for column in by_role.get("weights", []):
        has_zero_weight |= parsed(column).to_numpy() == 0
    if has_zero_weight.all():
        raise InputError("weights: every weight is zero.")

    is_incomplete = np.zeros(n_rows, bool)
    counts = []
    for column in columns:
        is_missing = column.isna().to_numpy() & ~has_zero_weight
        if is_missing.any():
            is_incomplete |= is_missing
            counts.append(f"{is_missing.sum()} in {column.name!r}")
    details = ", ".join(dict.fromkeys(counts))  # a column may have two roles

    is_unusable = is_incomplete | has_zero_weight
    if is_unusable.all():
        raise InputError(f"Every row has a missing value ({details}).")
    if is_incomplete.any():
        warn(f"Dropped {is_incomplete.sum()} of {n_rows} rows with missing values ({details}).")
    return is_unusable
