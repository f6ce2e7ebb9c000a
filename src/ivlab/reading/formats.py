"""Files that have types of their own: Parquet, Feather, R and Excel.

Every reader of a typed format, here and in `labelled`, takes (path, sheet, options), whether or not
it uses them all, so that `table` can call any of them alike. Excel's returns a grid instead.
"""

import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ivlab.errors import InputError
from ivlab.reading import kinds
from ivlab.reading.numerals import EXACT_INTEGER_LIMIT
from ivlab.reading.options import ReadOptions, blank_column, choose_part, missing_numbers

MAX_UNPACKED_WORKBOOK_BYTES = 300 * 10**6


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


def read_parquet(path: Path, sheet: str | None, options: ReadOptions) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        names = file.schema_arrow.names
        selected = _arrow_columns_to_read(file.schema_arrow, options)
        kinds.check_cells(file.metadata.num_rows, len(selected))
        return _from_arrow(file.read(None if selected == names else selected), names)


def read_feather(path: Path, sheet: str | None, options: ReadOptions) -> pd.DataFrame:
    import pyarrow.dataset as ds

    file = ds.dataset(path, format="feather")
    selected = _arrow_columns_to_read(file.schema, options)
    kinds.check_cells(file.count_rows(), len(selected))
    return _from_arrow(file.to_table(selected), file.schema.names)


def _arrow_columns_to_read(schema: pa.Schema, options: ReadOptions) -> list[str]:
    """The needed columns and any index that pandas saved. One at least, to give the row count."""
    index_names = (schema.pandas_metadata or {}).get("index_columns", [])
    wanted = options.columns_to_read(schema.names) or schema.names[:1]
    return [name for name in schema.names if name in wanted or name in index_names]


def _from_arrow(table: pa.Table, all_names: list[str]) -> pd.DataFrame:
    """Convert what was read of a file with `all_names`. A named index becomes columns."""
    frame = table.to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))

    nullable_types = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in frame and _loses_digits(column):
            frame[name] = column.to_pandas(types_mapper=nullable_types.get).array

    unread = [name for name in all_names if name not in table.column_names]
    return with_blank_columns(frame, unread)


def _loses_digits(column: pa.ChunkedArray) -> bool:
    """Whether these are long integers with gaps, which `to_pandas` would round to floats."""
    if not (pa.types.is_integer(column.type) and 0 < column.null_count < len(column)):
        return False
    extremes = pc.min_max(column).as_py()
    return max(-extremes["min"], extremes["max"]) >= EXACT_INTEGER_LIMIT


def read_r(path: Path, sheet: str | None, options: ReadOptions) -> pd.DataFrame:
    """Read a data frame from R. Unless `sheet` is given, those outside any list are preferred."""
    import rdata

    with warnings.catch_warnings(action="ignore"):  # about R classes that Python lacks
        if path.suffix.lower() == ".rds":
            objects = {path.stem: rdata.read_rds(path)}
        else:
            objects = rdata.read_rda(path)

    frames = dict(_frames_within(objects, ""))
    top_level = {name: frame for name, frame in frames.items() if name in objects}
    if top_level and sheet is None:
        return choose_part(top_level, sheet)
    return choose_part(frames, sheet)


def _frames_within(r_object: object, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames at any depth of lists, named as in R: `study$reg`."""
    if isinstance(r_object, pd.DataFrame):
        yield name, r_object
    elif isinstance(r_object, Mapping | list):
        members = r_object.items() if isinstance(r_object, Mapping) else enumerate(r_object, 1)
        for key, member in members:
            yield from _frames_within(member, f"{name}${key}" if name else str(key))


def read_excel(path: Path, sheet: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read one sheet of a workbook.

    Returns:
        The grid of all cells as text; and a frame of the same shape with the cells that the
        workbook stores as numbers, and NaN elsewhere.
    """
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
        if unpacked_bytes > MAX_UNPACKED_WORKBOOK_BYTES:
            limit = MAX_UNPACKED_WORKBOOK_BYTES // 10**6
            raise InputError(f"It unpacks to over {limit} MB, the limit.")

    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
        sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)

    # A sheet with a single column is a note, if there is any wider one.
    filled = {name: cells for name, cells in sheets.items() if not cells.empty}
    wide = {name: cells for name, cells in filled.items() if cells.shape[1] > 1}
    grid = choose_part(wide or filled, sheet)
    grid = grid.set_axis(grid.index + 1)

    # By exact type, since to `isinstance` a truth value is an integer.
    stored_numbers = grid.map(lambda cell: cell if type(cell) in (int, float) else np.nan)
    return grid.map(str), stored_numbers.astype(float)
