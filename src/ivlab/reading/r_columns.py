"""The columns of an R data frame, converted by their class.

R stores a column as a plain vector, and its `class` attribute says what the vector means: the same
eight bytes may be a number, a date or a 64-bit integer. So only known classes are converted.
"""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject, RObjectType

SECONDS_PER_DAY = 86_400
INTEGER64_NA = np.iinfo(np.int64).min
LABELLED_CLASSES = {"haven_labelled", "haven_labelled_spss", "labelled", "labelled_spss"}
# Under these the stored values mean themselves. A duration is a number, in the units that R prints.
PLAIN_CLASSES = {
    *("numeric", "double", "integer", "logical", "character"),
    *("AsIs", "array", "matrix", "table", "xtabs", "ts", "noquote", "glue", "pseries"),
    *("difftime", "hms", "ITime", "vctrs_vctr"),
    *LABELLED_CLASSES,
}
VECTOR_TYPES = {
    RObjectType.LGL,
    RObjectType.INT,
    RObjectType.REAL,
    RObjectType.CPLX,
    RObjectType.STR,
}


def members_of_pairlist(pairlist: RObject | None, encoding: str) -> dict[str, RObject]:
    """The members, by name, of the linked list in which R keeps attributes or a workspace."""
    members = {}
    while pairlist is not None and pairlist.info.type is RObjectType.LIST:
        member, rest = pairlist.value
        if pairlist.tag is not None:
            symbol = pairlist.tag.referenced_object or pairlist.tag
            members[str(_decoded(symbol.value, encoding))] = member
        pairlist = rest
    return members


def _decoded(string: RObject, encoding: str) -> str | None:
    """One of R's strings, or None for NA. `encoding` serves unless R has marked the string."""
    if string.value is None:
        return None
    if string.info.gp & CharFlags.UTF8:
        return string.value.decode("utf-8")
    if string.info.gp & CharFlags.LATIN1:
        return string.value.decode("latin-1")
    return string.value.decode(encoding)


class RValue:
    """An object that `rdata` has parsed, with its attributes at hand."""

    def __init__(self, parsed: RObject, encoding: str) -> None:
        self.parsed = parsed
        self.encoding = encoding
        self.type = parsed.info.type
        self.attributes = {
            name: RValue(value, encoding)
            for name, value in members_of_pairlist(parsed.attributes, encoding).items()
        }
        self.classes: list[str] = self.attribute("class")

    def values(self) -> Any:
        """Text and lists as Python's lists, and other vectors as arrays, in which NA is masked."""
        if self.type is RObjectType.STR:
            return [_decoded(string, self.encoding) for string in self.parsed.value]
        if self.type is RObjectType.VEC:
            return [RValue(member, self.encoding) for member in self.parsed.value]
        return self.parsed.value

    def floats(self) -> np.ndarray:
        """The numbers, with an ordinary NaN for R's NA, at which NumPy's arithmetic would warn."""
        values = np.ma.filled(self.values().astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)

    def attribute(self, name: str) -> list[Any]:
        """The attribute's values, or an empty list if there is no such attribute."""
        return list(self.attributes[name].values()) if name in self.attributes else []

    def class_name(self) -> str:
        """The class by which an R user knows the object."""
        classes = [name for name in self.classes if name != "AsIs"]
        if classes:
            return classes[0]
        if "dim" in self.attributes:
            return "matrix" if len(self.attribute("dim")) == 2 else "array"
        return "list" if self.type is RObjectType.VEC else self.type.name.lower()


def convert(column: RValue) -> pd.Series | None:
    """The column in pandas' terms, or None if its class is unknown or it has several columns."""
    classes = set(column.classes)
    if "POSIXlt" in classes:
        return _clock_times(column)

    n_columns = np.prod(column.attribute("dim")[1:])  # one for a vector, which has no `dim`
    if column.type not in VECTOR_TYPES or n_columns != 1:
        return None

    if "factor" in classes:
        return _factor(column)
    if "integer64" in classes:
        integers = column.values().view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == INTEGER64_NA))
    if "Date" in classes:
        return _times(column.floats() * SECONDS_PER_DAY)
    if "POSIXct" in classes:
        return _zoned_times(column)
    if classes <= PLAIN_CLASSES:
        return _without_declared_missing(_plain(column), column)
    return None


def value_labels(column: RValue) -> dict[float, str]:
    """The label of each code, in a column that haven has read from Stata, SPSS or SAS."""
    labels = column.attributes.get("labels")
    if labels is None or LABELLED_CLASSES.isdisjoint(column.classes):
        return {}
    return dict(zip(labels.values(), labels.attribute("names"), strict=False))


def _plain(column: RValue) -> pd.Series:
    values = column.values()
    if column.type is RObjectType.STR:
        return pd.Series(values, dtype="string")
    if column.type is RObjectType.INT:
        return pd.Series(pd.arrays.IntegerArray(np.asarray(values), np.ma.getmaskarray(values)))
    if column.type is RObjectType.LGL:
        return pd.Series(pd.arrays.BooleanArray(np.asarray(values), np.ma.getmaskarray(values)))
    return pd.Series(column.floats() if column.type is RObjectType.REAL else values)


def _without_declared_missing(values: pd.Series, column: RValue) -> pd.Series:
    """Make missing the codes that SPSS declared so, as R's `is.na` does."""
    if "na_values" in column.attributes:
        values = values.mask(values.isin(column.attribute("na_values")))
    if "na_range" in column.attributes:
        values = values.mask(values.between(*column.attribute("na_range")).fillna(False))
    return values


def _factor(column: RValue) -> pd.Series:
    # Levels are numbered afresh, since R allows one to be NA or to be repeated.
    level_codes, levels = pd.factorize(pd.Index(column.attribute("levels")))

    # R counts levels from 1, which leaves position 0 for NA. To pandas, a missing value is -1.
    r_codes = np.ma.filled(column.values(), 0)
    codes = np.append(-1, level_codes)[r_codes]

    is_ordered = "ordered" in column.classes
    return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=is_ordered))


def _times(seconds: np.ndarray) -> pd.Series:
    """Times from seconds since 1970. Microseconds reach the year 9999, as nanoseconds do not."""
    microseconds = np.where(np.isfinite(seconds), seconds, np.nan) * 1e6
    return pd.Series(microseconds.round().astype("datetime64[us]"))


def _zoned_times(column: RValue) -> pd.Series:
    """Instants, shown in the column's time zone, or in UTC if it names none that is known."""
    times = _times(column.floats()).dt.tz_localize("UTC")
    zone = next(iter(column.attribute("tzone")), None)
    with contextlib.suppress(KeyError, ValueError):
        times = times.dt.tz_convert(zone or "UTC")
    return times


def _clock_times(column: RValue) -> pd.Series:
    """The times that `strptime` returns, which R stores as a list of the clock's readings."""
    second, minute, hour, day, month, year = (part.floats() for part in column.values()[:6])
    months_since_1970 = 12 * (year - 70) + month  # R counts years from 1900, and months from 0
    month_start = pd.Series(months_since_1970.astype("datetime64[M]").astype("datetime64[us]"))
    seconds = (day - 1) * SECONDS_PER_DAY + 3600 * hour + 60 * minute + second
    return month_start + (_times(seconds) - pd.Timestamp(0).as_unit("us"))
