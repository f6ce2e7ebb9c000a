"""The checks that every method applies to its data and arguments."""

from collections.abc import Collection
from dataclasses import dataclass
from numbers import Integral, Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import ArgumentError, InputError, warn
from ivlab.methods.columns import Columns, complete_rows, numbers, numbers_or_dummies
from ivlab.numerics.linalg import Array, first_dependent_column, pseudo_inverse

MINIMUM_ROWS = 10
WEAK_F = 10


@dataclass(frozen=True)
class Sample:
    """Checked data. `regressors`, `instruments` and `controls` have a column per name."""

    y: Array
    regressors: Array
    instruments: Array
    controls: Array
    y_name: str
    x_names: tuple[str, ...]
    z_names: tuple[str, ...]
    control_names: tuple[str, ...]
    rows_dropped: int
    weights: Array | None = None
    clusters: Array | None = None

    @property
    def x(self) -> Array:
        return self.regressors[:, 0]

    @property
    def rows(self) -> int:
        return len(self.y)


def checked_sample(
    data: pd.DataFrame | None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    several_x: bool = False,
    intercept: bool = True,
    functional: bool = False,
) -> Sample:
    """Select and check the columns. `functional` data may be collinear and wider than long."""
    roles = {"y": y, "x": x, "z": z, "controls": controls, "weights": weights, "clusters": clusters}
    chosen, dropped = complete_rows(data, roles)
    for role in ("y", "x", "z"):
        if not chosen[role]:
            raise InputError(f"{role}: give at least one column.")
    for role in ("y", "weights", "clusters", *(() if several_x else ("x",))):
        if len(chosen[role]) > 1:
            raise InputError(f"{role}: give one column, not {len(chosen[role])}.")
    outcome = chosen["y"][0]
    regressors = {str(column.name): numbers(column, "x") for column in chosen["x"]}
    if len(regressors) < len(chosen["x"]):
        raise InputError("x: a column is listed twice.")
    instruments = numbers_or_dummies(chosen["z"], "z")
    covariates = numbers_or_dummies(chosen["controls"], "controls")

    def matrix(columns: dict[str, Array]) -> Array:
        return np.column_stack([np.empty((len(outcome), 0)), *columns.values()])

    sample = Sample(
        numbers(outcome, "y"),
        matrix(regressors),
        matrix(instruments),
        matrix(covariates),
        str(outcome.name),
        tuple(regressors),
        tuple(instruments),
        tuple(covariates),
        dropped,
        sampling_weights(chosen["weights"][0]) if chosen["weights"] else None,
        pd.factorize(chosen["clusters"][0])[0] if chosen["clusters"] else None,
    )
    width = 0 if functional else len(covariates) + max(len(regressors), len(instruments))
    require_rows(sample.rows, max(MINIMUM_ROWS, width + 3), "this model")
    require_variation(sample.y, "y", sample.y_name)
    if not functional:
        require_independent("x", regressors, covariates, intercept)
        require_independent("z", instruments, covariates, intercept)
        for name, strength in zip(regressors, first_stage_strength(sample), strict=True):
            warn_if_weak(name, strength)
    return sample


def sampling_weights(column: pd.Series) -> Array:
    values = numbers(column, "weights")
    if (values <= 0).any():
        row = column.index[np.argmax(values <= 0)]
        raise InputError(f"weights: column {column.name!r}, row {row} is not positive. Drop it.")
    return values / values.mean()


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


def require_independent(
    role: str, columns: dict[str, Array], controls: dict[str, Array], intercept: bool = True
) -> None:
    named = [("controls", *item) for item in controls.items()]
    named += [(role, *item) for item in columns.items()]
    for owner, name, values in named:
        if intercept or owner != "controls":
            require_variation(values, owner, name)
    stacked = np.column_stack([values for _, _, values in named])
    position = first_dependent_column(stacked - stacked.mean(axis=0) if intercept else stacked)
    if position is not None:
        owner, name, values = named[position]
        earlier = ", ".join(repr(other) for _, other, _ in named[:position][-8:])
        raise InputError(f"{owner}: column {name!r} is collinear with {earlier}. Leave one out.")


def require_levels(values: Array, needed: int, role: str, name: str, remedy: str) -> None:
    """Refuse a variable that is too coarse for the basis that it has to carry."""
    if len(np.unique(values[:1000])) < needed and (levels := len(np.unique(values))) < needed:
        raise InputError(
            f"{role}: column {name!r} takes {levels} distinct values, too few for a basis that "
            f"needs {needed}. {remedy}"
        )


def standardized(columns: Array) -> Array:
    spread = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1)


def first_stage_strength(sample: Sample) -> Array:
    """Per regressor, the larger F statistic of a linear and of a cubic first stage."""
    instruments, controls = standardized(sample.instruments), standardized(sample.controls)
    regressors = standardized(sample.regressors)

    def explained(*blocks: Array) -> tuple[Array, int]:
        design = np.column_stack([np.ones(sample.rows), controls, *blocks])
        gram, moments = design.T @ design, design.T @ regressors
        inverse = pseudo_inverse(gram)
        return (moments * (inverse @ moments)).sum(axis=0), round(np.trace(inverse @ gram))

    base, base_rank = explained()
    squashed = np.tanh(instruments / 2)  # so that outliers do not own the powers
    statistics = []
    for blocks in ([instruments], [squashed, squashed**2, squashed**2 * squashed]):
        fitted, rank = explained(*blocks)
        noise = np.maximum(sample.rows - fitted, 1e-12) / max(sample.rows - rank, 1)
        statistics.append((fitted - base) / max(rank - base_rank, 1) / noise)
    return np.max(statistics, axis=0)


def warn_if_weak(name: str, strength: float) -> None:
    if strength < WEAK_F:
        warn(
            f"Weak first stage: the instruments explain little of {name!r} "
            f"(F = {strength:.1f}, below {WEAK_F}). Expect a noisy or biased answer."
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


def normal_reach(level: Any) -> float:
    """Half the width of a Gaussian interval at that confidence level, in standard errors."""
    return NormalDist().inv_cdf((1 + positive("level", level, below=1)) / 2)


def finite_vector(name: str, values: Any) -> Array:
    try:
        vector = np.atleast_1d(np.asarray(values, dtype=float))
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


def penalty_candidates(penalty: Any, rule: str, default: Array, zero: bool = False) -> Array:
    """The penalties to choose among: the `default` grid for the named rule, or those given."""
    if isinstance(penalty, str):
        if penalty != rule:
            raise ArgumentError(f"penalty must be {rule!r}, a number or a list, not {penalty!r}.")
        return default
    values = finite_vector("penalty", penalty)
    return np.array([positive("penalty", value, zero=zero) for value in values])


def interval(name: str, limits: Any) -> tuple[float, float]:
    """A pair (low, high), in which None stands for no limit."""
    try:
        low, high = limits
        low, high = -np.inf if low is None else float(low), np.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise ArgumentError(f"{name} must be a pair (low, high) with low < high, not {limits!r}.")
    return low, high


def evaluation_points(sample: Sample, at: Any, extrapolate: bool = False) -> Array:
    """`at` as an array within the range of x; 100 even points over that range if it is None."""
    low, high = sample.x.min(), sample.x.max()
    if at is None:
        return np.linspace(low, high, 100)
    points = finite_vector("at", at)
    slack = 1e-9 * (high - low)
    outside = points[(points < low - slack) | (points > high + slack)]
    if outside.size and not extrapolate:
        raise InputError(
            f"at: {outside[0]:g} is outside the range of {sample.x_names[0]!r}, {low:g} to "
            f"{high:g}, where the data say nothing. Choose points within it."
        )
    return points
