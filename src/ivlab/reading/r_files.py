"""R's files: `rds`, which holds one object, and `rda`, which holds a workspace.

The whole file is parsed. Only the chosen data frame is then converted, so whatever else
was saved beside it, such as functions and fitted models, does no harm.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd
from rdata.parser import RObject, RObjectType

from ivlab.errors import InputError, warn
from ivlab.reading import CODES, LEFT_OUT, r_columns, r_parser
from ivlab.reading.labelled import with_labels
from ivlab.reading.options import ReadOptions, choose_part, read_in_encoding, tidy_name
from ivlab.reading.r_columns import RValue, members_of_pairlist

# The names that R records for ASCII, where it ran without a locale. They say nothing of the text.
NO_LOCALE = ("ANSI_X3.4-1968", "US-ASCII", "ASCII")


def read_r(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read a data frame. Unless `sheet` is given, those outside any list are preferred."""
    try:
        file = r_parser.parse(path)
    except (KeyError, RecursionError):  # a package's own way to store a vector, or deep nesting
        raise InputError(
            "It holds an object that ivlab cannot parse. In R, save the data frame alone."
        ) from None

    def read(encoding: str | None) -> pd.DataFrame:
        declared = None if file.extra.encoding in NO_LOCALE else file.extra.encoding
        encoding = encoding or declared or "utf-8"
        objects = members_of_pairlist(file.object, encoding) or {path.stem: file.object}

        frames = dict(_frames_within(objects, "", encoding))
        top_level = {name: frame for name, frame in frames.items() if name in objects}
        if top_level and options.sheet is None:
            frames = top_level
        return _convert_frame(choose_part(frames, options.sheet), options)

    frame = read_in_encoding(read, options.encoding)
    for name, r_class in frame.attrs.get(LEFT_OUT, {}).items():
        warn(f"Column {name!r} was left out, since ivlab does not read R's class {r_class!r}.")
    return frame


def _frames_within(
    members: Mapping[str, RObject], prefix: str, encoding: str
) -> Iterator[tuple[str, RValue]]:
    """Data frames at any depth of lists and environments, named as in R: `study$reg`."""
    for name, member in members.items():
        if member.info.type is RObjectType.VEC:
            value = RValue(member, encoding)
            if "data.frame" in value.classes:
                yield prefix + name, value
                continue
            inner = _members_of_list(value)
        elif member.info.type is RObjectType.ENV:
            inner = members_of_pairlist(member.value.frame, encoding)
            for bucket in member.value.hash_table.value or []:
                inner |= members_of_pairlist(bucket, encoding)
        else:
            continue
        yield from _frames_within(inner, f"{prefix}{name}$", encoding)


def _members_of_list(r_list: RValue) -> dict[str, RObject]:
    """The members by name, or by position from 1 where a name is blank or repeated."""
    names = r_list.attribute("names")
    members = {}
    for position, member in enumerate(r_list.parsed.value):
        name = names[position] if names else None
        members[name if name and name not in members else str(position + 1)] = member
    return members


def _convert_frame(r_frame: RValue, options: ReadOptions) -> pd.DataFrame:
    """Convert the columns one by one, so that two of the same name both survive."""
    r_names = r_frame.attribute("names")
    columns = []
    codes_by_column = {}
    left_out = {}

    for position, r_column in enumerate(r_frame.values()):
        r_name = r_names[position] if r_names else None
        name = tidy_name(r_name or f"column {position + 1}")
        column = r_columns.convert(r_column)
        if column is None:
            left_out[name] = r_column.class_name()
            continue

        column, codes = with_labels(column, r_columns.value_labels(r_column), options)
        if codes:
            codes_by_column[name] = codes
        columns.append(column.rename(name))

    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    if codes_by_column:
        frame.attrs[CODES] = codes_by_column
    if left_out:
        frame.attrs[LEFT_OUT] = left_out
    return frame
