"""Files that have types of their own: Parquet, Feather, R and Excel."""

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
from ivlab.reading.numerals import EXACT
from ivlab.reading.options import Reading, left_out, missing_numbers, one_of

MAX_UNPACKED_BYTES = 300 * 10**6


def without_missing(column: pd.Series, reading: Reading) -> pd.Series:
    if not reading.missing:
        return column
    codes = missing_numbers(reading.missing)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories(levels[levels.isin([*reading.missing, *codes])])
    if column.dtype == np.float32:  # holds -99.9 only roughly
        return column.mask(column.isin(np.array(codes, np.float32)))
    if column.dtype.kind in "iu" and not column.between(-EXACT, EXACT).all():
        column = column.convert_dtypes()
    return column.mask(
        column.isin(codes if column.dtype.kind in "iuf" else [*reading.missing, *codes])
    )


def completed(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """With a blank column for each name that was not read."""
    if not (unread := [name for name in names if name not in frame]):
        return frame
    blanks = pd.DataFrame(dict.fromkeys(unread, left_out(frame.index)))
    whole = pd.concat([frame, blanks], axis=1)
    whole = whole[names] if sorted(names) == sorted(whole) and whole.columns.is_unique else whole
    whole.attrs = frame.attrs
    return whole


def _from_arrow(table: pa.Table, names: list[str]) -> pd.DataFrame:
    frame = table.to_pandas()
    frame = frame.reset_index() if any(frame.index.names) else frame.reset_index(drop=True)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and 0 < column.null_count < len(column):
            ends = pc.min_max(column).as_py()
            if max(-ends["min"], ends["max"]) >= EXACT and name in frame:
                exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
                frame[name] = column.to_pandas(types_mapper=exact.get).array
    return completed(frame, [name for name in names if name not in table.column_names])


def _chosen(schema: pa.Schema, reading: Reading) -> list[str]:
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    wanted = reading.wanted(schema.names) or schema.names[:1]
    return [name for name in schema.names if name in wanted or name in index]


def parquet(path: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        names, chosen = file.schema_arrow.names, _chosen(file.schema_arrow, reading)
        kinds.check_cells(file.metadata.num_rows, len(chosen))
        return _from_arrow(file.read(None if chosen == names else chosen), names)


def feather(path: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    import pyarrow.dataset as ds

    file = ds.dataset(path, format="feather")
    names, chosen = file.schema.names, _chosen(file.schema, reading)
    kinds.check_cells(file.count_rows(), len(chosen))
    return _from_arrow(file.to_table(chosen), names)


def _frames(part: object, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Data frames at any depth of lists, named as in R: `study$reg`."""
    if isinstance(part, pd.DataFrame):
        yield name, part
    elif isinstance(part, Mapping | list):
        for key, inner in part.items() if isinstance(part, Mapping) else enumerate(part, 1):
            yield from _frames(inner, f"{name}${key}" if name else str(key))


def r_data(path: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # about R classes that Python lacks
        single = path.suffix.lower() == ".rds"
        objects = {path.stem: rdata.read_rds(path)} if single else rdata.read_rda(path)
    frames = dict(_frames(objects, ""))
    outer = {name: frame for name, frame in frames.items() if name in objects}
    return one_of(outer if outer and sheet is None else frames, sheet)


def excel(path: Path, sheet: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every cell as text, and those that are stored as numbers; both by row number."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"It unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB, the limit.")
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
        sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    filled = {name: cells for name, cells in sheets.items() if not cells.empty}
    # A sheet with a single column is a note, if there is any other.
    grid = one_of(
        {name: cells for name, cells in filled.items() if cells.shape[1] > 1} or filled, sheet
    )
    grid = grid.set_axis(grid.index + 1)
    stored = grid.map(lambda cell: cell if type(cell) in (int, float) else np.nan)
    return grid.map(str), stored.astype(float)
