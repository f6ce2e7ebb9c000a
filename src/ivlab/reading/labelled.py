"""Stata, SPSS and SAS files, whose numbers may carry labels."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.reading import CODES, kinds
from ivlab.reading.formats import completed, without_missing
from ivlab.reading.options import Reading, tidy_name

STATA_DATE = r"%-?(t[cCdwmqh]|d)"  # not %ty: a year is a number


def stata(path: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    """pandas is the faster at values, but does not tell a column's format or set of labels."""
    import pyreadstat

    # Only ASCII matters here, and Latin-1 cannot fail.
    _, meta = pyreadstat.read_dta(str(path), metadataonly=True, encoding="latin1")
    with pd.read_stata(path, iterator=True) as reader:
        names, sets = list(reader.variable_labels()), reader.value_labels()
    sets |= {name.encode().decode("latin1"): labels for name, labels in sets.items()}
    alias, wanted = dict(zip(names, meta.column_names, strict=True)), reading.wanted(names)
    frame = pd.read_stata(
        path, columns=wanted or names[:1], convert_categoricals=False, convert_dates=False
    )
    formats = meta.original_variable_types
    if dates := [name for name in frame if re.match(STATA_DATE, formats[alias[name]] or "")]:
        frame[dates] = pd.read_stata(path, columns=dates, convert_categoricals=False)
    labels = {name: sets.get(meta.variable_to_label.get(alias[name]), {}) for name in frame}
    return completed(_labelled(frame, labels, reading), names)


def spss_or_sas(path: Path, sheet: str | None, reading: Reading) -> pd.DataFrame:
    import pyreadstat

    head = kinds.head_of(path)
    read: Callable[..., Any]
    if kinds.kind_of(head, path.name) == "SAS":
        is_transport = head.startswith(kinds.SAS_TRANSPORT)
        read = pyreadstat.read_xport if is_transport else pyreadstat.read_sas7bdat
    else:
        read = pyreadstat.read_sav if head.startswith(b"$FL") else pyreadstat.read_por
    meta = read(str(path), metadataonly=True)[1]
    wanted = reading.wanted(meta.column_names) or meta.column_names[:1]
    kinds.check_cells(meta.number_rows or 0, len(wanted))
    frame, meta_read = read(str(path), usecols=wanted, dates_as_pandas_datetime=True)
    return completed(_labelled(frame, meta_read.variable_value_labels, reading), meta.column_names)


def _labelled(frame: pd.DataFrame, labels: Mapping[str, Mapping], reading: Reading) -> pd.DataFrame:
    """A column is categorical if each of its values has a label of its own."""
    codes = {}
    for name, column in frame.items():
        if pd.api.types.infer_dtype(column) == "string":
            frame[name] = column.mask(column.str.strip() == "")
        elif column.dtype.kind in "iuf" and (names := labels.get(name)):
            declared = [code for code, label in names.items() if label in reading.missing]
            column = without_missing(column.mask(column.isin(declared)), reading)
            named = {names.get(value): float(value) for value in np.unique(column.dropna())}
            if named and None not in named and len(named) == column.nunique():
                column = pd.Categorical(column.map(names), list(named))
                codes[tidy_name(name)] = named
            frame[name] = column
    frame.attrs[CODES] = codes
    return frame
