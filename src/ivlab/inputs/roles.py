"""Catches slips in giving columns their roles, such as listing the outcome among the controls."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ivlab.errors import InputError, warn
from ivlab.inputs.columns import ColumnsByRole
from ivlab.numerics.linalg import Array

MAX_NAMES_SHOWN = 8
PERFECT_R_SQUARED = 1 - 1e-6  # leaves room for a copy that was rounded when it was saved


def quoted_names(names: Sequence[str]) -> str:
    """Column names for a message, cut short if there are many."""
    shown = ", ".join(map(repr, names[:MAX_NAMES_SHOWN]))
    if len(names) > MAX_NAMES_SHOWN:
        return f"{shown} and {len(names) - MAX_NAMES_SHOWN} more"
    return shown


def check_roles(by_role: ColumnsByRole, several_x: bool) -> None:
    """Refuse a role with too few or too many columns, with a column twice, or with the outcome."""
    for role in ("y", "x", "z"):
        if not by_role[role]:
            raise InputError(f"{role}: give at least one column.")

    single_roles = ["y", "weights", "clusters"]
    if not several_x:
        single_roles.append("x")
    for role in single_roles:
        if len(by_role[role]) > 1:
            raise InputError(f"{role}: give one column, not {len(by_role[role])}.")

    outcome = by_role["y"][0]
    for role in ("x", "z", "controls", "absorb"):
        earlier_names = []
        for column in by_role[role]:
            if column.name in earlier_names:
                raise InputError(f"{role}: {column.name!r} is listed twice.")
            if _are_equal(column, outcome):
                raise InputError(f"{role}: column {column.name!r} is the outcome. Leave it out.")
            earlier_names.append(column.name)


def _are_equal(left: pd.Series, right: pd.Series) -> bool:
    # The first rows settle most cases, and cost less than all of them.
    return np.array_equal(left.iloc[:50], right.iloc[:50]) and np.array_equal(left, right)


def excluded_instruments(by_role: ColumnsByRole, choices: list[str]) -> list[pd.Series]:
    """The columns of z that are not controls too, as some packages want the controls listed in z.

    If that leaves none, all are returned, for the check of collinearity to refuse. What is
    dropped is noted in `choices`.
    """
    control_names = [column.name for column in by_role["controls"]]
    excluded = [column for column in by_role["z"] if column.name not in control_names]
    if not excluded:
        return by_role["z"]

    included = [str(column.name) for column in by_role["z"] if column.name in control_names]
    if included:
        sentence = (
            f"z: dropped {quoted_names(included)}, since every control is an instrument already."
        )
        warn(sentence)
        choices.append(sentence)
    return excluded


def check_not_outcome(y: Array, regressors: Array, others: dict[str, dict[str, Array]]) -> None:
    """Refuse a column that is linear in the outcome, and warn of one that is monotone in it.

    Args:
        y: Shape (n,).
        regressors: Shape (n, p). If y is monotone in one of them the data have no noise, and
            nothing is checked.
        others: The columns to check, of shape (n,), by role and then by name.
    """
    if any(_is_monotone_in(y, column) for column in regressors.T):
        return

    for role, columns in others.items():
        for name, column in columns.items():
            if not _is_monotone_in(y, column):
                continue
            if np.corrcoef(y, column)[0, 1] ** 2 > PERFECT_R_SQUARED:
                raise InputError(
                    f"{role}: column {name!r} is the outcome in other units. Leave it out."
                )
            warn(f"{role}: column {name!r} ranks the rows as the outcome does. Is it made from y?")


def dummies_that_split(
    extreme_rows: list[int], names: list[str], dummies: sparse.csc_array
) -> dict[str, Array]:
    """The sparse dummies that could be monotone in y, made dense, by name.

    Such a dummy differs between the two `extreme_rows`, which have the least and the greatest y.
    """
    at_extremes = dummies[extreme_rows].toarray()
    positions = np.flatnonzero(at_extremes[0] != at_extremes[1])
    return {names[j]: dummies[:, [j]].toarray()[:, 0] for j in positions}


def _is_monotone_in(y: Array, column: Array) -> bool:
    """Whether column = f(y) for some weakly monotone f that is not constant."""
    for rows in (slice(200), slice(None)):  # the first rows usually spare sorting them all
        order = np.argsort(y[rows])
        steps = np.diff(column[rows][order])
        if steps.min() < 0 < steps.max():
            return False

        is_tie_in_y = np.diff(y[rows][order]) == 0
        if steps[is_tie_in_y].any():
            return False
    return bool(steps.any())
