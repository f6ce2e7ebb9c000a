"""What the user has said about a file, as every reader needs it."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.reading import folded

Part = TypeVar("Part")


@dataclass(frozen=True)
class Reading:
    """Columns that are not `needed` may hold bad cells, and may come back blank."""

    header_row: int | None = None
    decimal: str | None = None
    missing: Collection[str] = ()
    text: Collection[str] = ()
    needed: Callable[[str], bool] = lambda name: True

    def as_text(self, name: str) -> bool:
        return folded(name) in map(folded, self.text)

    def wanted(self, names: Iterable[str]) -> list[str]:
        """The needed names, and those that could be mistaken for them."""
        names = list(names)
        keys = {folded(name) for name in names if self.needed(tidy_name(name))}
        return [name for name in names if folded(name) in keys]


def tidy_name(name: object) -> str:
    return " ".join(str(name).split())


def listed(values: Any) -> list[str]:
    return [str(value) for value in (values if isinstance(values, list | tuple) else [values])]


def spellings(missing: Iterable[str]) -> list[str]:
    """Programs write the code -99 as -99.0 in a column of floats."""
    found = list(missing)
    for whole in [match[1] for each in found if (match := re.fullmatch(r"(-?\d+)(\.0)?", each))]:
        found += [whole + ending for ending in ("", ".0", ".00", ",0", ",00")]
    return found


def missing_numbers(missing: Iterable[str], mark: str = ".") -> list[float]:
    number = rf"[-+]?\d+([{mark}]\d*)?([eE][-+]?\d+)?"
    return [float(each.replace(",", ".")) for each in missing if re.fullmatch(number, each)]


def left_out(index: pd.Index) -> pd.Series:
    """Stands for an unread column, at a byte a row, so that a misspelt name still gets a hint."""
    return pd.Series(pd.Categorical.from_codes(np.full(len(index), -1, np.int8), []), index)


def one_of(parts: Mapping[str, Part], chosen: str | None) -> Part:
    """The part that `sheet` names, in full or by what follows the last / or $."""
    if not parts:
        raise InputError("There is no table in it.")
    found = [name for name in parts if chosen is None or folded(name) == folded(chosen)]
    found = found or [
        name for name in parts if folded(re.split("[/$]", name)[-1]) == folded(chosen)
    ]
    if len(found) != 1:
        problem = "several tables" if found else f"no table {chosen!r}"
        raise InputError(
            f"It holds {problem}. Set `sheet` to one of {', '.join(map(repr, parts))}."
        )
    return parts[found[0]]
