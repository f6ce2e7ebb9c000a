"""Stata, SPSS and SAS files, whose numbers may carry labels.

A column in which every value has a label of its own becomes categorical. The frame's `attrs[CODES]`
then keeps the number behind each label, so that the column can still serve as a number.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.reading import CODES, kinds
from ivlab.reading.formats import mask_missing_codes, with_blank_columns
from ivlab.reading.options import ReadOptions, tidy_name

STATA_DATE_FORMAT = r"%-?(t[cCdwmqh]|d)"  # not %ty: a year is a number


def read_stata(path: Path, sheet: str | None, options: ReadOptions) -> pd.DataFrame:
    """Read the values with pandas, which is faster, and what pandas hides with pyreadstat.

    That is each column's display format, and the name of its set of labels.
    """
    import pyreadstat

    # Latin-1 cannot fail, but it garbles names beyond ASCII. So pyreadstat's columns are matched
    # to pandas' by position, and each set of labels is listed under its garbled name as well.
    _, metadata = pyreadstat.read_dta(str(path), metadataonly=True, encoding="latin1")
    with pd.read_stata(path, iterator=True) as reader:
        names = list(reader.variable_labels())
        label_sets = reader.value_labels()
    label_sets |= {name.encode().decode("latin1"): labels for name, labels in label_sets.items()}
    metadata_names = dict(zip(names, metadata.column_names, strict=True))

    selected = options.columns_to_read(names) or names[:1]
    frame = pd.read_stata(path, columns=selected, convert_categoricals=False, convert_dates=False)

    date_columns = []
    labels_by_column = {}
    for name in frame:
        display_format = metadata.original_variable_types[metadata_names[name]] or ""
        if re.match(STATA_DATE_FORMAT, display_format):
            date_columns.append(name)
        set_name = metadata.variable_to_label.get(metadata_names[name])
        labels_by_column[name] = label_sets.get(set_name, {})

    if date_columns:
        frame[date_columns] = pd.read_stata(path, columns=date_columns, convert_categoricals=False)
    return with_blank_columns(_apply_labels(frame, labels_by_column, options), names)


def read_spss_or_sas(path: Path, sheet: str | None, options: ReadOptions) -> pd.DataFrame:
    read = _pyreadstat_reader(path)
    _, metadata = read(str(path), metadataonly=True)
    names = metadata.column_names
    selected = options.columns_to_read(names) or names[:1]
    kinds.check_cells(metadata.number_rows or 0, len(selected))

    frame, metadata = read(str(path), usecols=selected, dates_as_pandas_datetime=True)
    return with_blank_columns(_apply_labels(frame, metadata.variable_value_labels, options), names)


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
        if not labels or column.dtype.kind not in "iuf":
            continue

        # The user may name a missing value by its label, such as "Refused", or by its code.
        missing_codes = [code for code, label in labels.items() if label in options.missing]
        column = mask_missing_codes(column.mask(column.isin(missing_codes)), options)

        codes = {labels.get(value): float(value) for value in np.unique(column.dropna())}
        is_fully_labelled = None not in codes and len(codes) == column.nunique()
        if codes and is_fully_labelled:
            column = pd.Categorical(column.map(labels), categories=list(codes))
            codes_by_column[tidy_name(name)] = codes
        frame[name] = column

    frame.attrs[CODES] = codes_by_column
    return frame
