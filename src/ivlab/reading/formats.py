"""Files that have types of their own: Parquet, Stata, Excel and R."""

import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.reading import CODES, folded

MOST_CELLS = 10**8
MOST_UNPACKED_BYTES = 300 * 10**6

Part = TypeVar("Part")


def _one(parts: Mapping[str, Part], chosen: str | None) -> Part:
    names = ", ".join(map(repr, parts))
    found = [name for name in parts if chosen is None or folded(name) == folded(chosen)]
    if not parts:
        raise InputError("There is no table in it.")
    if len(found) != 1:
        problem = f"no table {chosen!r}" if chosen else "several tables"
        raise InputError(f"It holds {problem}. Set `sheet` to one of {names}.")
    return parts[found[0]]


def parquet(path: Path, sheet: str | None) -> pd.DataFrame:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        if (cells := file.metadata.num_rows * file.metadata.num_columns) > MOST_CELLS:
            raise InputError(f"It has {cells:,} cells and the limit is {MOST_CELLS:,}.")
        frame = file.read().to_pandas()
    return frame.reset_index() if any(frame.index.names) else frame


def stata(path: Path, sheet: str | None) -> pd.DataFrame:
    """A column is categorical if each of its values has a label of its own."""
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        frame, labels = reader.read(), reader.value_labels()
        label_sets = dict(zip(frame.columns, reader._lbllist, strict=True))  # pandas has no getter
    codes = {}
    for name, column in frame.items():
        if column.dtype.kind == "O":
            frame[name] = column.mask(column.str.strip() == "")
        elif names := labels.get(label_sets[name]):
            named = {names.get(value): float(value) for value in np.unique(column.dropna())}
            if None not in named and len(named) == column.nunique():
                frame[name], codes[name] = pd.Categorical(column.map(names), list(named)), named
    frame.attrs[CODES] = codes
    return frame


def r_data(path: Path, sheet: str | None) -> pd.DataFrame:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # about R classes that Python lacks
        single = path.suffix.lower() == ".rds"
        objects = {path.stem: rdata.read_rds(path)} if single else rdata.read_rda(path)
    frames = {str(name): part for name, part in objects.items() if isinstance(part, pd.DataFrame)}
    return _one(frames, sheet)


def excel(path: Path, sheet: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every cell as text, and those that are stored as numbers; both by row number."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"It unpacks to over {MOST_UNPACKED_BYTES // 10**6} MB, the limit."
                )
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file:  # about styles
        sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
    filled = {name: cells for name, cells in sheets.items() if not cells.empty}
    # A sheet with a single column is a note, if there is any other.
    grid = _one(
        {name: cells for name, cells in filled.items() if cells.shape[1] > 1} or filled, sheet
    )
    grid = grid.set_axis(grid.index + 1)
    stored = grid.map(lambda cell: cell if type(cell) in (int, float) else np.nan)
    return grid.map(str), stored.astype(float)
