"""`read_table`: unpacks a file, and hands it to the reader of its format."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from ivlab.errors import FileError, InputError, IvlabError
from ivlab.reading import CODES, formats, grid, kinds, labelled, packed, plain
from ivlab.reading import text as delimited
from ivlab.reading.options import ReadOptions, as_strings, spellings, tidy_name

TYPED_READERS = {
    "Parquet": formats.read_parquet,
    "Feather": formats.read_feather,
    "Stata": labelled.read_stata,
    "SPSS": labelled.read_spss_or_sas,
    "SAS": labelled.read_spss_or_sas,
    "R": formats.read_r,
}
MAX_LAYERS = 2  # of packing, as in an R file, itself compressed, inside a zip file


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
        path: The file. It may be packed with gzip, bzip2, xz or zip.
        sheet: The sheet of a workbook, data frame of an R file or member of a zip file.
        header_row: The row that names the columns, counting from 1.
        delimiter: The character between cells, or "tab".
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
        encoding: The code page of a text file, such as "cp1250".
        missing: Further cells that mean a missing value, such as "-99".
        text: Columns to keep as text, so that as controls they become dummies.

    Returns:
        The table, with its rows numbered from 0. A column of Stata or SPSS whose values all have
        labels is categorical, and can still be used as a number.

    Examples:
        >>> import pathlib, tempfile
        >>> import ivlab
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "wages.csv")
        ...     _ = path.write_text("wage;age\\n12,5;31\\n9,75;-99\\n")
        ...     table = ivlab.read_table(path, missing=["-99"])
        >>> table
            wage   age
        0  12.50  31.0
        1   9.75   NaN
    """
    table = read_rows(
        path,
        sheet=sheet,
        header_row=header_row,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        missing=missing,
        text=text,
    )
    return table.reset_index(drop=True)


def read_rows(
    path: str | os.PathLike[str],
    needed: Callable[[str], bool] = lambda name: True,
    *,
    sheet: str | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str] = (),
    text: Sequence[str] = (),
) -> pd.DataFrame:
    """As `read_table`, but indexed by the row numbers that the file's owner sees, for messages.

    `needed` says whether the caller will use the column of a given name. The other columns keep
    their names, but may come back blank.
    """
    options = ReadOptions(
        header_row=header_row,
        decimal=decimal,
        missing=spellings(as_strings(missing)),
        text=as_strings(text),
        needed=needed,
    )
    try:
        if decimal not in (None, ".", ","):
            raise InputError(f"`decimal` must be '.' or ',', not {decimal!r}.")
        return _read(Path(path).expanduser(), sheet, delimiter, encoding, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except packed.DAMAGE_ERRORS as error:
        raise FileError(f"{path} is damaged ({error}). Unpack it, or get it again.") from None
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror or error}.") from None


def _read(
    path: Path, sheet: str | None, delimiter: str | None, encoding: str | None, options: ReadOptions
) -> pd.DataFrame:
    if path.exists() and not path.is_file():
        raise InputError("This is not a file.")

    with _unpacked(path, sheet) as (source, sheet):
        kind = kinds.kind_of(kinds.head_of(source), source.name)
        kinds.check_size(source.stat().st_size, kind)
        if kind == "text":
            return _read_text(source, delimiter, encoding, options)

        try:
            if kind != "Excel":
                return _apply_options(TYPED_READERS[kind](source, sheet, options), options)
            cells, stored_numbers = formats.read_excel(source, sheet)
        except IvlabError:
            raise
        except Exception as error:  # each library has its own ways to fail on a damaged file
            raise FileError(f"{path} is damaged, or is not {kind} data ({error}).") from None

    return grid.tabulate(cells, stored_numbers, options)


@contextmanager
def _unpacked(path: Path, sheet: str | None) -> Iterator[tuple[Path, str | None]]:
    """The innermost file, which lasts as long as the context, and `sheet` if it is still unused."""
    with ExitStack() as temporary_folders:
        n_layers = 0
        packing = packed.packing_of(path)
        while packing:
            n_layers += 1
            if n_layers > MAX_LAYERS:
                raise InputError("It is packed several times over. Unpack it first.")

            folder = temporary_folders.enter_context(TemporaryDirectory(prefix="ivlab-"))
            path, sheet = packed.unpack(path, packing, Path(folder), sheet)
            packing = packed.packing_of(path)

        yield path, sheet


def _read_text(
    path: Path, delimiter: str | None, encoding: str | None, options: ReadOptions
) -> pd.DataFrame:
    """Try the fast reader, and then the careful one."""
    may_be_utf8 = (encoding or "utf-8").lower() in ("utf-8", "utf8", "utf-8-sig")
    if may_be_utf8:
        table = plain.read(path, delimiter, options)
        if table is not None:
            return table

    cells = delimited.split(delimited.decode(path.read_bytes(), encoding), delimiter)
    return grid.tabulate(cells, None, options)


def _apply_options(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Tidy a typed file's names, number its rows from 1, and apply `missing` and `text`."""
    frame = frame.rename(columns=tidy_name).set_axis(pd.RangeIndex(1, len(frame) + 1))

    if options.missing:
        labelled_names = frame.attrs.get(CODES, {})  # their reader has applied `missing` already
        for position, name in enumerate(frame.columns):  # by position, since names may repeat
            if name not in labelled_names:
                column = formats.mask_missing_codes(frame.iloc[:, position], options)
                frame.isetitem(position, column)

    return frame.astype({name: "category" for name in frame if options.keeps_as_text(name)})
