"""Slips in giving columns their roles."""

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.numerics.linalg import Array


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:8])) + f" and {len(names) - 8} more" * (len(names) > 8)


def check_roles(chosen: dict[str, list[pd.Series]], several_x: bool) -> None:
    for role in ("y", "x", "z"):
        if not chosen[role]:
            raise InputError(f"{role}: give at least one column.")
    for role in ("y", "weights", "clusters", *(() if several_x else ("x",))):
        if len(chosen[role]) > 1:
            raise InputError(f"{role}: give one column, not {len(chosen[role])}.")
    outcome = chosen["y"][0]
    for role in ("x", "z", "controls", "absorb"):
        names = [column.name for column in chosen[role]]
        for position, column in enumerate(chosen[role]):
            if column.name in names[:position]:
                raise InputError(f"{role}: {column.name!r} is listed twice.")
            if all(np.array_equal(column.iloc[:k], outcome.iloc[:k]) for k in (50, None)):
                raise InputError(f"{role}: column {column.name!r} is the outcome. Leave it out.")


def excluded(chosen: dict[str, list[pd.Series]]) -> list[pd.Series]:
    """The instruments. Some packages want the controls listed among them, and that does no harm."""
    controls = [column.name for column in chosen["controls"]]
    others = [column for column in chosen["z"] if column.name not in controls]
    if 0 < len(others) < len(chosen["z"]):
        both = [str(column.name) for column in chosen["z"] if column.name in controls]
        warn(f"z: dropped {listed(both)}, since every control is an instrument already.")
    return others or chosen["z"]


def check_not_outcome(y: Array, regressors: Array, others: dict[str, dict[str, Array]]) -> None:
    """The outcome must not come back in other units, or on another scale, in another role."""
    if any(_moves_with(y, column) for column in regressors.T):
        return  # data without noise
    for role, columns in others.items():
        for name, column in columns.items():
            if not _moves_with(y, column):
                continue
            if np.corrcoef(y, column)[0, 1] ** 2 > 1 - 1e-6:
                raise InputError(
                    f"{role}: column {name!r} is the outcome in other units. Leave it out."
                )
            warn(f"{role}: column {name!r} ranks the rows as the outcome does. Is it made from y?")


def _moves_with(y: Array, column: Array) -> bool:
    for rows in (slice(200), slice(None)):
        order = np.argsort(y[rows])
        steps = np.diff(column[rows][order])
        if steps.min() < 0 < steps.max() or steps[np.diff(y[rows][order]) == 0].any():
            return False
    return bool(steps.any())
