"""Stata, SPSS and SAS files, whose numbers may carry labels.

A column in which every value has a label of its own becomes categorical. The frame's `attrs[CODES]`
then keeps the number behind each label, so that the column can still serve as a number.
"""

import codecs
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from ivlab.errors import InputError, warn
from ivlab.reading import CODES, kinds
from ivlab.reading.options import ReadOptions, read_in_encoding, tidy_name
from ivlab.reading.typed import mask_missing_codes, with_blank_columns

STATA_DATE_FORMAT = r"%-?(t[cCdwmqh]|d)"  # not %ty: a year is a number
# Python's names for code pages, where pyreadstat knows them by another.
ICONV_NAMES = {"mac-roman": "MACINTOSH", "utf-8-sig": "UTF-8"}


class _StataFile(StataReader):
    """Pandas' reader, which has no option for the encoding, with one."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        super().__init__(path, convert_categoricals=False)
        self.users_encoding = encoding
        self.assumed_latin1 = False

    def _set_encoding(self) -> None:
        super()._set_encoding()
        self._encoding: str = self.users_encoding or self._encoding

    def _decode(self, field: bytes) -> str:
        text = field.partition(b"\0")[0]
        try:
            decoded = text.decode(self._encoding)
        except UnicodeError:
            if self.users_encoding:
                raise
            self.assumed_latin1 = True
            return text.decode("latin-1")

        if not (self.users_encoding or self._encoding == "utf-8" or text.isascii()):
            self.assumed_latin1 = True  # a file from before Stata 14 does not name its code page
        return decoded


def read_stata(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the values with pandas, which is faster, and what pandas hides with pyreadstat.

    That is each column's display format, and the name of its set of labels.
    """
    import pyreadstat

    # Latin-1 cannot fail, but it garbles names beyond ASCII. So pyreadstat's columns are matched
    # to pandas' by position, and each set of labels is listed under its garbled name as well.
    _, metadata = pyreadstat.read_dta(str(path), metadataonly=True, encoding="latin1")
    with _StataFile(path, options.encoding) as file:
        names = list(file.variable_labels())
        selected = options.columns_to_read(names) or names[:1]
        frame = file.read(columns=selected, convert_dates=False)
        label_sets = file.value_labels()
    if file.assumed_latin1:
        warn("The text was read as Latin-1. If accents look wrong, set `encoding`.")

    for name, labels in list(label_sets.items()):
        label_sets.setdefault(name.encode(options.encoding or "utf-8").decode("latin1"), labels)
    metadata_names = dict(zip(names, metadata.column_names, strict=True))

    date_columns = []
    labels_by_column = {}
    for name in frame:
        display_format = metadata.original_variable_types[metadata_names[name]] or ""
        if re.match(STATA_DATE_FORMAT, display_format):
            date_columns.append(name)
        set_name = metadata.variable_to_label.get(metadata_names[name])
        labels_by_column[name] = label_sets.get(set_name, {})

    if date_columns:
        with _StataFile(path, options.encoding) as file:
            frame[date_columns] = file.read(columns=date_columns)
    return with_blank_columns(_apply_labels(frame, labels_by_column, options), names)


def read_spss_or_sas(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the needed columns with pyreadstat, once the file's header shows that they will fit."""
    import pyreadstat

    read_file = _pyreadstat_reader(path)
    if options.encoding and read_file is pyreadstat.read_por:
        raise InputError("`encoding` does not apply to SPSS's portable files. Leave it out.")

    def read(encoding: str | None) -> pd.DataFrame:
        keywords = {}
        if encoding and read_file is not pyreadstat.read_por:
            name = codecs.lookup(encoding).name
            keywords["encoding"] = ICONV_NAMES.get(name, name.replace("_", "-"))

        try:
            _, metadata = read_file(str(path), metadataonly=True, **keywords)
            names = metadata.column_names
            selected = options.columns_to_read(names) or names[:1]
            kinds.check_cells(metadata.number_rows or 0, len(selected))
            frame, metadata = read_file(
                str(path), usecols=selected, dates_as_pandas_datetime=True, **keywords
            )
        except pyreadstat.ReadstatError as error:
            if re.search("encoding|character set", str(error)):
                raise UnicodeError from None
            raise

        frame = _apply_labels(frame, metadata.variable_value_labels, options)
        return with_blank_columns(frame, names)

    return read_in_encoding(read, options.encoding)


def _pyreadstat_reader(path: Path) -> Callable[..., Any]:
    """SAS and SPSS each have a native format and a portable one."""
    import pyreadstat

    head = kinds.head_of(path)
    if head.startswith(kinds.SAS_TRANSPORT):
        return pyreadstat.read_xport
    if kinds.kind_of(head, path.name) == "SAS":
        return pyreadstat.read_sas7bdat
    if head.startswith(b"$FL"):
        return pyreadstat.read_sav
    return pyreadstat.read_por


def _apply_labels(
    frame: pd.DataFrame, labels_by_column: Mapping[str, Mapping[float, str]], options: ReadOptions
) -> pd.DataFrame:
    """In place, make the fully labelled columns categorical, and blank text missing."""
    codes_by_column = {}
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.mask(column.str.strip() == "")
            continue
        labels = labels_by_column.get(name)
        if labels:
            frame[name], codes = with_labels(column, labels, options)
            if codes:
                codes_by_column[tidy_name(name)] = codes

    frame.attrs[CODES] = codes_by_column
    return frame


def with_labels(
    column: pd.Series, labels: Mapping[float, str], options: ReadOptions
) -> tuple[pd.Series, dict[str, float]]:
    """The column as categories and each one's code; or, unless all values have labels, numbers."""
    if not labels or column.dtype.kind not in "iuf":
        return column, {}

    # The user may name a missing value by its label, such as "Refused", or by its code.
    missing_codes = [code for code, label in labels.items() if label in options.missing]
    column = mask_missing_codes(column.mask(column.isin(missing_codes)), options)

    values = np.unique(column.dropna())
    codes = {labels[value]: float(value) for value in values if value in labels}
    if not codes or len(codes) < len(values):
        return column, {}
    return pd.Series(pd.Categorical(column.map(labels), list(codes)), column.index), codes
