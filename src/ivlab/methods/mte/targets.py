"""What a user can ask `mte_bounds` to bound. `target_weights` turns each into weights over u."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.numerics.linalg import Array

NAMED_TARGETS = ("ate", "att", "atu")
WeightFunction = Callable[[Array, pd.DataFrame], Array | pd.Series | float]


class _HoldsFunctions:
    """Makes a target picklable although users write its functions as lambdas."""

    def __reduce__(self) -> tuple[Callable, tuple]:
        import cloudpickle

        return _revived, (type(self), cloudpickle.dumps(vars(self)))


def _revived(target_class: type, fields: bytes) -> object:
    return target_class(**pickle.loads(fields))


@dataclass(frozen=True)
class Late:
    """The effect on those whom moving the instruments from `start` to `end` brings to treatment.

    It is E[integral of the MTE from p(start) to p(end)] / E[p(end) - p(start)], where the
    propensity p keeps each person's other columns as they are. So each value of the covariates
    counts by its compliers. R's ivmte counts it by all its people, which gives another number
    wherever the share of compliers varies. The two agree once `given` fixes every covariate.

    Attributes:
        start: A value for each of some columns in the propensity's formula.
        end: Their values after the move.
        given: A value for each of any columns. Only the rows that match are averaged.

    Examples:
        >>> import ivlab
        >>> ivlab.Late({"z": 0}, {"z": 1}, given={"age": 30})
        Late(start={'z': 0}, end={'z': 1}, given={'age': 30})
    """

    start: Mapping[str, Any]
    end: Mapping[str, Any]
    given: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class GeneralizedLate:
    """The effect on those whose resistance to treatment, u, lies between `low` and `high`.

    Attributes:
        low: At least 0.
        high: Above `low`, and at most 1.
        given: A value for each of any columns. Only the rows that match are averaged.

    Examples:
        >>> import ivlab
        >>> ivlab.GeneralizedLate(0.35, 0.9)
        GeneralizedLate(low=0.35, high=0.9, given={})
    """

    low: float
    high: float
    given: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Policy(_HoldsFunctions):
    """The effect of a policy, per person that it brings to treatment on net.

    If the policy moves the propensity from p to q, that is E[integral of the MTE from p to q] /
    E[q - p]. The policy first sets `instruments`, and then applies `propensity`.

    Attributes:
        propensity: A function from the propensities to new ones, which are kept within [0, 1].
        instruments: For each of some columns, a new value or a function of the old values.
        given: A value for each of any columns. Only the rows that match are averaged.

    Examples:
        >>> import ivlab
        >>> ten_points_more = ivlab.Policy(lambda p: p + 0.1)
        >>> half_the_distance = ivlab.Policy(instruments={"distance": lambda miles: miles / 2})
    """

    propensity: Callable[[Array], Array] | None = None
    instruments: Mapping[str, Any] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CustomTarget(_HoldsFunctions):
    """The target E[integral over u of m0 w0 + m1 w1], for weights of your own.

    The integrals are exact if the weights are polynomials, of degree up to 11, between the `knots`
    and the propensity.

    Attributes:
        w1: A function w(u, rows), where `rows` has the model's columns and `propensity`, and u has
            a value for each row.
        w0: The same for m0. By default it is -`w1`.
        knots: The values of u, other than the propensity, at which a weight jumps or has a kink.

    Examples:
        >>> import ivlab
        >>> favouring_the_reluctant = ivlab.CustomTarget(lambda u, rows: 2 * u)
        >>> mean_if_treated = ivlab.CustomTarget(w1=lambda u, rows: 1, w0=lambda u, rows: 0)
    """

    w1: WeightFunction
    w0: WeightFunction | None = None
    knots: Sequence[float] = ()


Target: TypeAlias = str | Late | GeneralizedLate | Policy | CustomTarget


def checked_columns(target: Target, propensity_columns: Sequence[str]) -> list[str]:
    """Check a target, and list the columns that it conditions on."""
    if not isinstance(target, Late | GeneralizedLate | Policy | CustomTarget):
        checks.choice("target, unless it is a target object,", target, NAMED_TARGETS)
    if isinstance(target, GeneralizedLate):
        low, high = checks.interval("target: the range of u", (target.low, target.high))
        if low < 0 or high > 1:
            raise InputError("target: low and high must lie between 0 and 1.")

    for name in ("start", "end", "instruments", "given"):
        setting = getattr(target, name, {})
        if not isinstance(setting, Mapping):
            raise InputError(f"target: {name} must map columns to values, as in {{'z': 1}}.")
        unknown = set(setting) - set(propensity_columns)
        if unknown and name != "given":
            raise InputError(f"target: {unknown.pop()!r} is not in the propensity's formula.")
    return list(getattr(target, "given", {}))


def label(target: Target) -> str:
    """The target's name in tables and messages, such as "LATE from z = 0 to z = 1"."""
    if isinstance(target, str):
        return target.upper()
    if isinstance(target, CustomTarget):
        return "Custom target"

    given = f" given {_as_text(target.given)}" if target.given else ""
    if isinstance(target, Late):
        return f"LATE from {_as_text(target.start)} to {_as_text(target.end)}{given}"
    if isinstance(target, GeneralizedLate):
        return f"LATE({target.low:g}, {target.high:g}){given}"
    return f"PRTE{given}"


def _as_text(setting: Mapping[str, object]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in setting.items())
