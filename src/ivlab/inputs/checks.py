"""The checks that methods apply to single columns and to their arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import ArgumentError, InputError, warn
from ivlab.inputs.column_types import group_codes, numbers
from ivlab.numerics.linalg import Array

MINIMUM_ROWS = 10
WEAK_F = 10
FEW_CLUSTERS, FEW_EFFECTIVE = 30, 10
MAX_REPEATS = 60  # on average; larger weights are a survey's totals
MAX_PLAIN_REPEATS = 10  # the same, where they have a common factor or the data are coarse


def sampling_weights(column: pd.Series) -> Array:
    """Small whole numbers, or any multiple of them, count rows. Other weights average one."""
    values = numbers(column, "weights")
    if (values < 0).any():
        row = column.index[np.argmax(values < 0)]
        raise InputError(f"weights: column {column.name!r}, row {row} is negative. Drop it.")
    if values.mean() <= MAX_PLAIN_REPEATS and _are_whole(values):
        return values.round()
    ratios = values / max(values.min(), 1e-9 * values.max())
    for least in range(1, int(MAX_REPEATS / ratios.mean()) + 1):
        if _are_whole(least * ratios[:100]) and _are_whole(least * ratios):
            return (least * ratios).round()
    return values / values.mean()


def _are_whole(values: Array) -> bool:
    return np.allclose(values, values.round(), 1e-9, 0)


def cluster_codes(column: pd.Series) -> Array:
    codes = group_codes(column, "clusters")
    if (count := codes.max() + 1) < 2:
        raise InputError("clusters: every row has the same label. Leave it out.")
    if count < FEW_CLUSTERS:
        warn(f"There are only {count} clusters, so the standard errors are probably too small.")
    return codes


def warn_if_lopsided(weights: Array, clusters: Array | None) -> None:
    """By Kish's effective number: robust errors cannot see the noise of a unit that dominates."""
    mass, units = (
        (weights, "rows") if clusters is None else (np.bincount(clusters, weights), "clusters")
    )
    if len(mass) >= FEW_CLUSTERS and (count := mass.sum() ** 2 / (mass @ mass)) < FEW_EFFECTIVE:
        warn(
            f"A few {units} carry most of the weight: the {len(mass):,} count as {count:.1f} equal "
            "ones. The standard errors are probably too small."
        )


def warn_if_outlier(values: Array, name: str) -> None:
    """For curves whose unit of x, or whose straight part, one far row can decide."""
    squares, far = (values - values.mean()) ** 2, values[np.abs(values - values.mean()).argmax()]
    if len(values) >= 100 and (share := squares.max() / squares.sum()) > 0.5:
        warn(
            f"x: one row of {name!r}, at {far:g}, has {share:.0%} of its variance and can distort "
            "the whole curve. Compare the fit without it, or penalized_iv."
        )


def binary(column: pd.Series, role: str) -> Array:
    values = numbers(column, role)
    if (other := (values != 0) & (values != 1)).any():
        first = other.argmax()
        raise InputError(
            f"{role}: column {column.name!r} must be 0 or 1, but row {column.index[first]} holds "
            f"{values[first]:g}. Recode it, or use a method for a continuous x."
        )
    require_variation(values, role, str(column.name))
    return values


def require_rows(rows: int, needed: int, purpose: str) -> None:
    if rows < needed:
        raise InputError(f"Too few rows: {rows} are complete and {purpose} needs {needed}.")


def require_variation(values: Array, role: str, name: str) -> None:
    if np.ptp(values) <= 1e-14 * np.abs(values).max():
        raise InputError(f"{role}: column {name!r} is constant. Choose a column that varies.")


def require_levels(values: Array, needed: int, role: str, name: str, remedy: str) -> None:
    """Refuse a variable that is too coarse for the basis that it has to carry."""
    if len(np.unique(values[:1000])) < needed and (levels := len(np.unique(values))) < needed:
        raise InputError(
            f"{role}: column {name!r} takes {levels} distinct values, too few for a basis that "
            f"needs {needed}. {remedy}"
        )


def warn_if_weak(name: str, strength: float) -> None:
    if strength < WEAK_F:
        warn(
            f"Weak first stage: the instruments explain little of {name!r} "
            f"(effective F = {strength:.1f}, below {WEAK_F}). Expect a noisy or biased answer."
        )


def choice(name: str, value: Any, allowed: Collection[Any]) -> None:
    if not isinstance(value, str | None) or value not in allowed:
        raise ArgumentError(
            f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}."
        )


def flag(name: str, value: Any) -> None:
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ArgumentError(f"{name} must be true or false, not {value!r}.")


def whole(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    if not is_whole or value < least:
        raise ArgumentError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any, *, zero: bool = False, below: float = np.inf) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < below or (zero and number == 0)):
        kind = "a non-negative number" if zero else "a positive number"
        limit = f" below {below:g}" if below < np.inf else ""
        shown = repr(value) if isinstance(value, str) else value
        raise ArgumentError(f"{name} must be {kind}{limit}, not {shown}.")
    return number


def normal_critical_value(level: Any) -> float:
    """Half the width of a Gaussian interval at that confidence level, in standard errors."""
    return NormalDist().inv_cdf((1 + positive("level", level, below=1)) / 2)


def finite_vector(name: str, values: Any) -> Array:
    try:
        vector: Array = np.atleast_1d(np.ma.asarray(values, dtype=float).filled(np.nan))
    except (TypeError, ValueError):
        vector = np.array([np.nan])
    if vector.ndim != 1 or not vector.size or not np.isfinite(vector).all():
        raise ArgumentError(f"{name} must be a finite number or a list of them.")
    return vector


def unit_points(name: str, values: Any) -> Array:
    points = finite_vector(name, values)
    if points.min() < 0 or points.max() > 1:
        raise ArgumentError(f"{name} must lie between 0 and 1.")
    return points


def penalty_candidates(
    penalty: Any, rule: str, default: Array, zero: bool = False, also: str = ""
) -> Array:
    """The penalties to choose among: the `default` grid for the named rule, or those given."""
    if isinstance(penalty, str):
        if penalty != rule:
            rules = ", ".join(map(repr, filter(None, [rule, also])))
            raise ArgumentError(f"penalty must be {rules}, a number or a list, not {penalty!r}.")
        return default
    values = finite_vector("penalty", penalty)
    return np.array([positive("penalty", value, zero=zero) for value in values])


def interval(name: str, limits: Any, point: bool = False) -> tuple[float, float]:
    """A pair (low, high), in which None stands for no limit. It may be a `point` if allowed."""
    try:
        low, high = limits
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not (low < high or (point and low == high and np.isfinite(low))):
        raise ArgumentError(f"{name} must be a pair (low, high) with low < high, not {limits!r}.")
    return low, high


def evaluation_points(values: Array, name: str, at: Any, extrapolate: bool = False) -> Array:
    """`at` as an array within the range of `values`; 100 even points over that if it is None."""
    low, high = values.min(), values.max()
    if at is None:
        return np.linspace(low, high, 100)
    points = finite_vector("at", at)
    slack = 1e-9 * (high - low)
    outside = points[(points < low - slack) | (points > high + slack)]
    if outside.size and not extrapolate:
        raise InputError(
            f"at: {outside[0]:g} is outside the range of {name!r}, {low:g} to {high:g}, where the "
            "data say nothing. Choose points within it."
        )
    return points
