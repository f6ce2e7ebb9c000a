"""Excel's workbooks, `xlsx` and `xls`, as grids.

Only filled cells are kept, and only the rows and columns that have one. So a stray cell far from
the table costs one row and one column, and not the whole rectangle between.
"""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.reading.options import choose_part

MAX_UNPACKED_BYTES = 300 * 10**6
MAX_SHEET_CELLS = 20 * 10**6
MAX_SHEET_ROWS = 2**20  # Excel's own limit

# A sheet's rows from the first, each with its values up to its last cell. None is an empty cell.
Rows: TypeAlias = Iterator[list[Any]]


def read_excel(path: Path, sheet: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read one sheet of a workbook.

    Returns:
        The grid of cells as text; and a frame of the same shape with the cells that the workbook
        stores as numbers, and NaN elsewhere.
    """
    open_sheets = _xlsx_sheets if zipfile.is_zipfile(path) else _xls_sheets

    # The libraries warn about styles, which do not affect the values.
    with warnings.catch_warnings(action="ignore"), open_sheets(path) as sheets:
        if sheet is None:
            grids = {name: _filled_cells(rows) for name, rows in sheets.items()}
            filled = {name: grid for name, grid in grids.items() if not grid.empty}
            # A sheet with a single column is a note, if there is any wider one.
            wide = {name: grid for name, grid in filled.items() if grid.shape[1] > 1}
            grid = choose_part(wide or filled, None)
        else:
            grid = _filled_cells(choose_part(sheets, sheet))

    # By exact type, since to `isinstance` a truth value is an integer.
    stored_numbers = grid.map(lambda cell: cell if type(cell) in (int, float) else np.nan)
    return grid.map(str), stored_numbers.astype(float)


def _filled_cells(rows: Rows) -> pd.DataFrame:
    """The rows and columns that hold anything, under their numbers in the sheet."""
    filled_rows = {}
    filled_columns: set[int] = set()
    n_cells_seen = 0

    for number, row in enumerate(rows, start=1):
        filled = {
            position: _without_decimal_point(value)
            for position, value in enumerate(row)
            if value is not None and str(value).strip()
        }
        if filled:
            filled_rows[number] = filled
            filled_columns.update(filled)

        n_cells_seen += len(row)
        n_cells = max(n_cells_seen, len(filled_rows) * len(filled_columns))
        if n_cells > MAX_SHEET_CELLS or number > MAX_SHEET_ROWS:
            raise InputError(
                f"By row {number}, a sheet passes the limit of {MAX_SHEET_CELLS:,} cells or "
                f"{MAX_SHEET_ROWS:,} rows. Delete any stray cells, or save the table as CSV."
            )

    positions = sorted(filled_columns)
    cells = [[row.get(position, "") for position in positions] for row in filled_rows.values()]
    return pd.DataFrame(cells, index=list(filled_rows), columns=positions, dtype=object)


def _without_decimal_point(value: Any) -> Any:
    """A whole float as an integer, so that its text is "1930", as in the sheet, not "1930.0"."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


@contextmanager
def _xlsx_sheets(path: Path) -> Iterator[dict[str, Rows]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise InputError(f"It unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB, the limit.")

    def rows_of(sheet: Any) -> Rows:
        sheet.reset_dimensions()  # or else every row is padded to the size that the sheet declares
        for row in sheet.rows:
            yield [np.nan if cell.data_type == "e" else cell.value for cell in row]  # as in #DIV/0!

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield {sheet.title: rows_of(sheet) for sheet in book.worksheets}


@contextmanager
def _xls_sheets(path: Path) -> Iterator[dict[str, Rows]]:
    import xlrd

    def value_of(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return np.nan
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):  # a large number that is merely formatted as a date
                moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
        return cell.value

    def rows_of(sheet: Any) -> Rows:
        for row in sheet.get_rows():
            yield [value_of(cell) for cell in row]

    with xlrd.open_workbook(path, ragged_rows=True) as book:
        yield {sheet.name: rows_of(sheet) for sheet in book.sheets()}
