"""`read_table`: unpacks a file, and hands it to the reader of its format."""

import codecs
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from ivlab.errors import FileError, InputError, IvlabError, IvlabWarning, warn
from ivlab.reading import (
    CODES,
    arrow_files,
    folded,
    grid,
    kinds,
    labelled,
    packed,
    plain,
    workbooks,
)
from ivlab.reading import text as delimited
from ivlab.reading.options import ReadOptions, as_strings, spellings, tidy_name
from ivlab.reading.typed import mask_missing_codes

# The formats that each option applies to. `missing` and `text` apply to all.
FORMATS_OF_OPTION = {
    "sheet": ("Excel", "R"),
    "header_row": ("text", "Excel"),
    "delimiter": ("text",),
    "decimal": ("text", "Excel"),
    "encoding": ("text", "Stata", "SPSS", "SAS", "R"),
}
# How compiled libraries report a lack of memory, when they do not raise MemoryError.
OUT_OF_MEMORY = (
    r"(?i)out of memory|allocate memory|bad_alloc|alloc of size|allocation (error|fail)"
    r"|launch worker thread|failed to map segment"
)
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

    The options settle what is ambiguous, and one that does not apply to the format is refused. The
    limits, once unpacked, are 2 GB of text, 50 MB of Excel, and 1 GB of the others.

    Args:
        path: The file. It may be packed with gzip, bzip2, xz or zip.
        sheet: The sheet of a workbook, data frame of an R file or member of a zip file.
        header_row: The row that names the columns, counting from 1.
        delimiter: The character between cells, or "tab".
        decimal: The decimal mark, "." or ",". The other one then separates thousands.
        encoding: The code page of a text, Stata, SPSS, SAS or R file, such as "cp1250".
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
        sheet=sheet,
        delimiter=delimiter,
        encoding=encoding,
        header_row=header_row,
        decimal=decimal,
        missing=spellings(as_strings(missing)),
        text=as_strings(text),
        needed=needed,
    )
    try:
        _check_values(options)
        table = _read(Path(path).expanduser(), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        if _is_out_of_memory(error):
            raise FileError(
                f"There is not enough memory to read {path}. Allow more, or save only the rows and "
                "columns that you need."
            ) from None
        if isinstance(error, packed.DAMAGE_ERRORS):
            raise FileError(f"{path} is damaged ({error}). Unpack it, or get it again.") from None
        if isinstance(error, OSError):
            raise FileError(f"Cannot read {path}: {error.strerror or error}.") from None
        raise

    for name in options.text:
        if folded(name) not in map(folded, table.columns):
            warn(f"`text` names {name!r}, but the file has no such column.")
    return table


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or bool(re.search(OUT_OF_MEMORY, str(error)))


def _check_values(options: ReadOptions) -> None:
    if options.decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be '.' or ',', not {options.decimal!r}.")
    try:
        codecs.lookup(options.encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"There is no encoding {options.encoding!r}. Try 'cp1252' or 'utf-8'."
        ) from None


def _read(path: Path, options: ReadOptions) -> pd.DataFrame:
    if path.exists() and not path.is_file():
        raise InputError("This is not a file.")

    with _unpacked(path, options.sheet) as (source, sheet):
        options = replace(options, sheet=sheet)
        kind = kinds.kind_of(kinds.head_of(source), source.name)
        kinds.check_size(source.stat().st_size, kind)
        for option, formats in FORMATS_OF_OPTION.items():
            if getattr(options, option) is not None and kind not in formats:
                raise InputError(f"`{option}` does not apply to {kind} files. Leave it out.")

        if kind == "text":
            return _read_text(source, options)

        try:
            if kind != "Excel":
                return _apply_options(_read_typed(source, kind, options), options)
            cells, stored_numbers = workbooks.read_excel(source, sheet)
        except UnicodeError:
            problem = f"Its text is not {options.encoding or 'UTF-8'}."
            if kind in FORMATS_OF_OPTION["encoding"]:
                problem += " Name its code page with `encoding`."
            raise InputError(problem) from None
        except Exception as error:  # each library has its own ways to fail on a damaged file
            if isinstance(error, IvlabError | IvlabWarning) or _is_out_of_memory(error):
                raise
            cause = str(error) or type(error).__name__
            raise FileError(f"{path} is damaged, or is not {kind} data ({cause}).") from None

    return grid.tabulate(cells, stored_numbers, options)


def _read_typed(path: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    if kind == "R":
        from ivlab.reading.r_files import read_r  # rdata is slow to load

        return read_r(path, options)

    readers = {
        "Parquet": arrow_files.read_parquet,
        "Feather": arrow_files.read_feather,
        "Stata": labelled.read_stata,
        "SPSS": labelled.read_spss_or_sas,
        "SAS": labelled.read_spss_or_sas,
    }
    return readers[kind](path, options)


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


def _read_text(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Try the fast reader, and then the careful one."""
    may_be_utf8 = (options.encoding or "utf-8").lower() in ("utf-8", "utf8", "utf-8-sig")
    if may_be_utf8:
        table = plain.read(path, options.delimiter, options)
        if table is not None:
            return table

    text = delimited.decode(path.read_bytes(), options.encoding)
    cells = delimited.split(text, options.delimiter)
    return grid.tabulate(cells, None, options)


def _apply_options(frame: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Tidy a typed file's names, number its rows from 1, and apply `missing` and `text`."""
    frame = frame.rename(columns=tidy_name).set_axis(pd.RangeIndex(1, len(frame) + 1))

    if options.missing:
        labelled_names = frame.attrs.get(CODES, {})  # their reader has applied `missing` already
        for position, name in enumerate(frame.columns):  # by position, since names may repeat
            if name not in labelled_names:
                column = mask_missing_codes(frame.iloc[:, position], options)
                frame.isetitem(position, column)

    return frame.astype({name: "category" for name in frame if options.keeps_as_text(name)})
