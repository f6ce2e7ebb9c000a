"""`read_table`: unpacks a file, and hands it to the reader of its format."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ivlab.errors import FileError, InputError, IvlabError
from ivlab.reading import CODES, formats, grid, kinds, labelled, packed, plain
from ivlab.reading import text as delimited
from ivlab.reading.options import Reading, listed, spellings, tidy_name

TYPED = {
    "Parquet": formats.parquet,
    "Feather": formats.feather,
    "Stata": labelled.stata,
    "SPSS": labelled.spss_or_sas,
    "SAS": labelled.spss_or_sas,
    "R": formats.r_data,
}
MAX_LAYERS = 2  # as in an R file, itself compressed, inside a zip file


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """Open a CSV, TSV, Parquet, Feather, Stata, SPSS, SAS, Excel or R file, packed or not.

    The options settle what is ambiguous. The limits, once unpacked, are 2 GB of text, 50 MB of
    Excel, and 1 GB of the others.

    Args:
        sheet: The sheet of a workbook, data frame of an R file or member of a zip file.
        header_row: The row that names the columns, counting from 1.
        delimiter: The character between cells, or "tab".
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
        encoding: The code page of a text file, such as "cp1250".
        missing: Further cells that mean a missing value, such as "-99".
        text: Columns to keep as text, so that as controls they become dummies.
    """
    options: dict = {
        "sheet": sheet,
        "delimiter": delimiter,
        "encoding": encoding,
        "missing": missing,
    }
    table = read_rows(path, header_row=header_row, decimal=decimal, text=text, **options)
    return table.reset_index(drop=True)


def read_rows(
    path: str | os.PathLike[str], needed: Callable[[str], bool] = lambda name: True, **options: Any
) -> pd.DataFrame:
    """The table, indexed by the row numbers that its owner sees. Options are `read_table`'s.

    Columns that are not `needed` keep their names, but may come back blank.
    """
    try:
        return _read(Path(path).expanduser(), needed, **options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except packed.DAMAGE as error:
        raise FileError(f"{path} is damaged ({error}). Unpack it, or get it again.") from None
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from None


def _read(
    path: Path,
    needed: Callable[[str], bool],
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    text: Sequence[str] = (),
) -> pd.DataFrame:
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    if path.exists() and not path.is_file():
        raise InputError("This is not a file.")
    reading = Reading(header_row, decimal, spellings(listed(missing)), listed(text), needed)
    with ExitStack() as stack:
        source, layers = path, 0
        while packing := packed.packing_of(source):
            if (layers := layers + 1) > MAX_LAYERS:
                raise InputError("It is packed several times over. Unpack it first.")
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="ivlab-")))
            source, sheet = packed.unpack(source, packing, folder, sheet)
        kind = kinds.kind_of(kinds.head_of(source), source.name)
        kinds.check_size(source.stat().st_size, kind)
        if kind == "text":
            return _text(source, delimiter, encoding, reading)
        try:
            if kind != "Excel":
                return _tidied(TYPED[kind](source, sheet, reading), reading)
            cells, stored = formats.excel(source, sheet)
        except IvlabError:
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            raise FileError(f"{path} is damaged, or is not {kind} data ({error}).") from None
    return grid.tabulate(cells, stored, reading)


def _text(
    path: Path, delimiter: str | None, encoding: str | None, reading: Reading
) -> pd.DataFrame:
    is_utf8 = (encoding or "utf-8").lower() in ("utf-8", "utf8", "utf-8-sig")
    if is_utf8 and (table := plain.read(path, delimiter, reading)) is not None:
        return table
    cells = delimited.split(delimited.decode(path.read_bytes(), encoding), delimiter)
    return grid.tabulate(cells, None, reading)


def _tidied(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    frame = frame.rename(columns=tidy_name).set_axis(pd.RangeIndex(1, len(frame) + 1))
    for position, name in enumerate(frame.columns):
        if reading.missing and name not in frame.attrs.get(CODES, {}):
            frame.isetitem(position, formats.without_missing(frame.iloc[:, position], reading))
    return frame.astype({name: "category" for name in frame if reading.as_text(name)})
