"""The checks that methods apply to single columns and to their arguments.

A fault in the data raises `InputError`, and an argument that is wrong whatever the data are raises
`ArgumentError`. The parameters `name` and `role` only serve to word the message. Values that come
straight from the user are typed `Any`, since finding out what they are is the job here.
"""

from collections.abc import Collection
from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import ArgumentError, InputError, warn
from ivlab.inputs.column_types import group_codes, numbers
from ivlab.numerics.linalg import Array
from ivlab.numerics.weighted import effective_count

MIN_ROWS = 10
WEAK_F = 10  # the usual rule of thumb for a first stage
FEW_CLUSTERS = 30  # with fewer, clustered standard errors tend to be too small
FEW_EFFECTIVE = 10  # the same, for Kish's effective number of rows or clusters

RELATIVE_ROUNDING = 1e-9  # a relative difference this small is put down to rounding
CONSTANT_RANGE = 1e-14  # of a column's largest value: some fifty units in its last place
MIN_ROWS_FOR_OUTLIER = 100  # in fewer, one row may carry much of the variance by chance
DEFAULT_POINTS = 100

# Limits on the size arguments that several methods share. docs/limits.md lists them.
MAX_DRAWS = 10**6  # of a bootstrap
MAX_BASIS_SIZE = 1000
MAX_DEGREE = 100  # of a polynomial or a spline in a column
MAX_DERIVATIVE = 100
MAX_GRID_POINTS = 100_000  # at each of which a restriction is imposed


# Columns


def cluster_codes(column: pd.Series) -> Array:
    """Number each row's cluster from 0, refusing a single cluster and warning of few."""
    codes = group_codes(column, "clusters")
    n_clusters = codes.max() + 1
    if n_clusters < 2:
        raise InputError("clusters: every row has the same label. Leave it out.")
    if n_clusters < FEW_CLUSTERS:
        warn(
            f"There are only {n_clusters} clusters, so the standard errors are probably too small."
        )
    return codes


def warn_if_lopsided(weights: Array, clusters: Array | None) -> None:
    """Warn if a few rows or clusters carry most of the weight.

    Robust standard errors cannot see the noise of a unit that dominates. The measure is Kish's
    effective number of units, (sum w)^2 / sum w^2, where w is a row's or a cluster's weight.
    """
    if clusters is None:
        units = "rows"
        unit_weights = weights
    else:
        units = "clusters"
        unit_weights = np.bincount(clusters, weights)

    n_units = len(unit_weights)
    if n_units < FEW_CLUSTERS:
        return

    n_effective = effective_count(unit_weights)
    if n_effective < FEW_EFFECTIVE:
        warn(
            f"A few {units} carry most of the weight: the {n_units:,} count as {n_effective:.1f} "
            "equal ones. The standard errors are probably too small."
        )


def warn_if_outlier(values: Array, name: str) -> None:
    """Warn if one row has over half the variance of x.

    This is for methods in which one far row can decide the unit of x, or the curve's linear part.
    """
    if len(values) < MIN_ROWS_FOR_OUTLIER:
        return

    deviations = values - values.mean()
    squares = deviations**2
    share = squares.max() / squares.sum()
    if share > 0.5:
        outlier = values[np.abs(deviations).argmax()]
        warn(
            f"x: one row of {name!r}, at {outlier:g}, has {share:.0%} of its variance and can "
            "distort the whole curve. Compare the fit without it, or penalized_iv."
        )


def binary(column: pd.Series, role: str) -> Array:
    """The column as floats, which must be zeros and ones, and include both."""
    values = numbers(column, role)
    is_other = (values != 0) & (values != 1)
    if is_other.any():
        first = is_other.argmax()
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
    """Refuse a column that is constant, up to rounding."""
    if np.ptp(values) <= CONSTANT_RANGE * np.abs(values).max():
        raise InputError(f"{role}: column {name!r} is constant. Choose a column that varies.")


def require_levels(values: Array, needed: int, role: str, name: str, remedy: str) -> None:
    """Refuse a variable with fewer distinct values than its basis needs."""
    if len(np.unique(values[:1000])) >= needed:
        return  # this spares sorting a long column

    n_distinct = len(np.unique(values))
    if n_distinct < needed:
        raise InputError(
            f"{role}: column {name!r} takes {n_distinct} distinct values, too few for a basis that "
            f"needs {needed}. {remedy}"
        )


def warn_if_weak(name: str, effective_f: float) -> None:
    if effective_f < WEAK_F:
        warn(
            f"Weak first stage: the instruments explain little of {name!r} "
            f"(effective F = {effective_f:.1f}, below {WEAK_F}). Expect a noisy or biased answer."
        )


# Arguments


def choice(name: str, value: Any, allowed: Collection[str | None]) -> None:
    """Require one of the allowed options."""
    if not isinstance(value, str | None) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise ArgumentError(f"{name} must be one of {options}, not {value!r}.")


def flag(name: str, value: Any) -> None:
    """Require True, False, 1 or 0. Text such as "no" would otherwise pass for true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ArgumentError(f"{name} must be true or false, not {value!r}.")


def _is_real(value: Any) -> bool:
    """Whether it is a real number. To Python a truth value is one too, but not to us."""
    return isinstance(value, Real) and not isinstance(value, bool)


def whole(name: str, value: Any, least: int, most: float = np.inf) -> int:
    """The value as an integer from `least` to `most`. A float such as 3.0 will do."""
    is_whole = _is_real(value) and value % 1 == 0
    if not is_whole or value < least:
        raise ArgumentError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if value > most:
        raise ArgumentError(f"{name} must be at most {most:,}, not {value!r}.")
    return int(value)


def derivative_order(value: Any) -> int:
    return whole("derivative", value, 0, MAX_DERIVATIVE)


def positive(name: str, value: Any, *, zero: bool = False, below: float = np.inf) -> float:
    """The value as a float with 0 < value < below. With `zero`, it may also be 0."""
    number = float(value) if _is_real(value) else np.nan
    if 0 < number < below or (zero and number == 0):
        return number

    kind = "a non-negative number" if zero else "a positive number"
    limit = f" below {below:g}" if below < np.inf else ""
    shown = repr(value) if isinstance(value, str) else value
    raise ArgumentError(f"{name} must be {kind}{limit}, not {shown}.")


def normal_critical_value(level: Any) -> float:
    """The c with P(|N(0, 1)| <= c) = level, such as 1.96 for a confidence level of 0.95."""
    level = positive("level", level, below=1)
    return NormalDist().inv_cdf((1 + level) / 2)


def finite_vector(name: str, values: Any) -> Array:
    """A number or a list of numbers as a float array of shape (m,), with m >= 1."""
    problem = f"{name} must be a finite number or a list of them."
    try:
        # Going through a masked array keeps a masked entry from passing for a number.
        vector: Array = np.atleast_1d(np.ma.asarray(values, dtype=float).filled(np.nan))
    except (TypeError, ValueError):
        raise ArgumentError(problem) from None

    if vector.ndim != 1 or not vector.size or not np.isfinite(vector).all():
        raise ArgumentError(problem)
    return vector


def unit_points(name: str, values: Any) -> Array:
    """Points of the interval [0, 1], as an array of shape (m,)."""
    points = finite_vector(name, values)
    if points.min() < 0 or points.max() > 1:
        raise ArgumentError(f"{name} must lie between 0 and 1.")
    return points


def penalty_candidates(
    penalty: Any, rule: str, default: Array, zero: bool = False, also: str = ""
) -> Array:
    """The penalties to choose among.

    Args:
        penalty: The user's argument: the name of a rule, a number or a list of numbers.
        rule: The name of the rule that searches a grid.
        default: That rule's grid.
        zero: Whether a penalty may be 0.
        also: The name of another rule, which the caller handles and the message should offer.
    """
    if isinstance(penalty, str):
        if penalty != rule:
            rules = ", ".join(repr(name) for name in (rule, also) if name)
            raise ArgumentError(f"penalty must be {rules}, a number or a list, not {penalty!r}.")
        return default

    values = finite_vector("penalty", penalty)
    return np.array([positive("penalty", value, zero=zero) for value in values])


def interval(name: str, limits: Any, point: bool = False) -> tuple[float, float]:
    """A pair (low, high) with low < high, in which None becomes an infinite limit.

    With `point`, the limits may also be equal and finite.
    """
    try:
        low, high = limits
        low = -np.inf if low is None else float(low)
        high = np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan  # refused below

    is_point = low == high and np.isfinite(low)
    if not (low < high or (point and is_point)):
        raise ArgumentError(f"{name} must be a pair (low, high) with low < high, not {limits!r}.")
    return low, high


def evaluation_points(values: Array, name: str, at: Any, extrapolate: bool = False) -> Array:
    """The points at which to evaluate a curve, of shape (m,).

    Args:
        values: The regressor in the sample, of shape (n,).
        name: The regressor's name.
        at: The user's points. None stands for an even grid over the regressor's range.
        extrapolate: Whether points may lie outside that range.
    """
    low = values.min()
    high = values.max()
    if at is None:
        return np.linspace(low, high, DEFAULT_POINTS)

    points = finite_vector("at", at)
    slack = RELATIVE_ROUNDING * (high - low)
    outside = points[(points < low - slack) | (points > high + slack)]
    if outside.size and not extrapolate:
        raise InputError(
            f"at: {outside[0]:g} is outside the range of {name!r}, {low:g} to {high:g}, where the "
            "data say nothing. Choose points within it."
        )
    return points
