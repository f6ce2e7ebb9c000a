"""`read_table`: tells the formats apart, and keeps to the size limits."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ivlab.errors import FileError, InputError, IvlabError
from ivlab.reading import folded, formats, grid
from ivlab.reading import text as delimited

MEGABYTES = {"text": 200, "Parquet": 1000, "Stata": 1000, "Excel": 50, "R": 100}
SIGNATURES = {
    b"PAR1": "Parquet",
    b"<stata_dta>": "Stata",
    b"PK\3\4": "Excel",
    b"\xd0\xcf\x11": "Excel",
}
SUFFIXES = {".parquet": "Parquet", ".dta": "Stata", ".rda": "R", ".rdata": "R", ".rds": "R"}
TYPED = {"Parquet": formats.parquet, "Stata": formats.stata, "R": formats.r_data}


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
    """Open a CSV, TSV, Parquet, Stata, Excel or R file. The options settle what is ambiguous.

    The limits are 200 MB of text, 50 MB of Excel, 100 MB of R, and 1 GB of Stata or Parquet.

    Args:
        sheet: The sheet of a workbook, or the data frame in an R file, if it has several.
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
    """The table, indexed by the row numbers that its owner sees. Options are `read_table`'s."""
    try:
        return _read(Path(path).expanduser(), needed, **options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from None


def _listed(values: Any) -> list[str]:
    return [str(value) for value in (values if isinstance(values, list | tuple) else [values])]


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
    with path.open("rb") as file:
        head = file.read(16)
    kinds = (kind for signature, kind in SIGNATURES.items() if head.startswith(signature))
    kind = next(kinds, SUFFIXES.get(path.suffix.lower(), "text"))
    if (size := path.stat().st_size / 1e6) > MEGABYTES[kind]:
        raise InputError(
            f"It has {size:,.0f} MB, and the limit for {kind} files is {MEGABYTES[kind]:,} MB. "
            "Save the columns that you need as Parquet, or pass a DataFrame in Python."
        )
    reading = grid.Reading(header_row, decimal, _listed(missing), _listed(text), needed)
    if kind == "text":
        cells = delimited.split(delimited.decode(path.read_bytes(), encoding), delimiter)
        return grid.tabulate(cells, None, reading)
    try:
        if kind != "Excel":
            return _tidied(TYPED[kind](path, sheet), reading)
        cells, stored = formats.excel(path, sheet)
    except IvlabError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise FileError(f"{path} is damaged, or is not {kind} data ({error}).") from None
    return grid.tabulate(cells, stored, reading)


def _tidied(frame: pd.DataFrame, reading: grid.Reading) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: " ".join(str(name).split()))
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    if reading.missing:
        codes = pd.to_numeric(pd.Series(reading.missing), errors="coerce").dropna()
        frame = frame.mask(frame.isin([*reading.missing, *codes]))
    chosen = set(map(folded, reading.text))
    return frame.astype({name: "category" for name in frame if folded(name) in chosen})
