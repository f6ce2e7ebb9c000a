"""What to bound. Each target is E of the integral of m0 w0 + m1 w1 over u."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import leggauss

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import value_of
from ivlab.methods.mte.core.moments import Tally
from ivlab.methods.mte.core.responses import Response
from ivlab.methods.mte.propensity import Scores
from ivlab.numerics.linalg import Array

NAMED = ("ate", "att", "atu")
Weight = Callable[[Array, pd.DataFrame], Any]


class _HoldsFunctions:
    def __reduce__(self) -> tuple[Callable, tuple]:
        """Users write these functions as lambdas, which pickle alone refuses."""
        import cloudpickle

        return _revived, (type(self), cloudpickle.dumps(vars(self)))


def _revived(kind: type, fields: bytes) -> Any:
    return kind(**pickle.loads(fields))


@dataclass(frozen=True)
class Late:
    """The effect on those whom moving the instruments from `start` to `end` brings to treatment.

    Each is a mapping from column to value, as is `given`, which keeps only the matching rows.
    """

    start: Mapping[str, Any]
    end: Mapping[str, Any]
    given: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class GeneralizedLate:
    """The effect on those whose resistance to treatment, u, lies between `low` and `high`."""

    low: float
    high: float
    given: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Policy(_HoldsFunctions):
    """The effect of a policy, per person that it brings to treatment on net.

    The policy sets `instruments`, each to a value or by a function of its old values, and then maps
    the propensity through the function `propensity`. The result is kept within [0, 1].
    """

    propensity: Callable[[Array], Array] | None = None
    instruments: Mapping[str, Any] = field(default_factory=dict)
    given: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class CustomTarget(_HoldsFunctions):
    """Weights w(u, rows), where `rows` has the model's columns and `propensity`, a row per u.

    `w0` is -`w1` unless given. The integrals are exact if the weights are polynomials, of degree
    up to 11, between the `knots` and the propensity.
    """

    w1: Weight
    w0: Weight | None = None
    knots: Sequence[float] = ()


Target: TypeAlias = str | Late | GeneralizedLate | Policy | CustomTarget


@dataclass(frozen=True)
class Band:
    """w1 = -w0 = `height` from `start` to `end`, and its negative if they are reversed.

    The weights are divided by the mass of those concerned. `counts` is each cell's part in it.
    """

    start: Array
    end: Array
    height: Array
    counts: Array

    @property
    def jumps(self) -> Array:
        return np.concatenate([self.start, self.end])

    @property
    def is_average(self) -> bool:
        """No weight is negative, as some are if a policy moves people both ways."""
        return bool((self.height * (self.end - self.start) >= 0).all())

    def at(self, u: Array, d: int) -> Array:
        return (2 * d - 1) * self.height * ((u <= self.end) * 1.0 - (u <= self.start))

    def integrals(self, arm: Response, d: int) -> Array:
        area = arm.integral(self.end) - arm.integral(self.start)
        return (2 * d - 1) * self.height[:, None] * area


@dataclass(frozen=True)
class Density:
    target: CustomTarget
    rows: pd.DataFrame

    @property
    def counts(self) -> Array:
        return np.ones(len(self.rows))

    @property
    def jumps(self) -> Array:
        return np.array(self.target.knots, dtype=float)

    def at(self, u: Array, d: int) -> Array:
        w0, w1 = self.target.w0, self.target.w1
        values = w1(u, self.rows) if d else w0(u, self.rows) if w0 else -1.0 * w1(u, self.rows)
        return np.broadcast_to(checks.finite_vector("target: each weight", values), u.shape)

    def integrals(self, arm: Response, d: int) -> Array:
        """By Gauss-Legendre quadrature on every piece."""
        cuts = np.union1d(arm.curves.x, np.clip(self.jumps, 0, 1))
        edges = np.sort(np.column_stack([np.tile(cuts, (len(self.rows), 1)), self.rows.propensity]))
        total = np.zeros((len(self.rows), arm.span.shape[1]))
        for node, mass in zip(*leggauss(arm.degree // 2 + 7), strict=True):
            for left, right in pairwise(edges.T):
                u = left + (right - left) * (node + 1) / 2
                total += (mass * (right - left) / 2 * self.at(u, d))[:, None] * arm.curves(u)
        return total


Weights: TypeAlias = Band | Density


def cost(target: Weights, arms: Sequence[Response], share: Array) -> Array:
    """The target as a linear function of both arms' coefficients."""
    parts = [
        arm.functionals(share[:, None], target.integrals(arm, d)) for d, arm in enumerate(arms)
    ]
    return np.hstack(parts)[0]


def columns_of(target: Target, instruments: Sequence[str]) -> list[str]:
    """Check a target, and list the columns that it conditions on."""
    if not isinstance(target, Late | GeneralizedLate | Policy | CustomTarget):
        checks.choice("target, unless it is a target object,", target, NAMED)
    if isinstance(target, GeneralizedLate):
        low, high = checks.interval("target: the range of u", (target.low, target.high))
        if low < 0 or high > 1:
            raise InputError("target: low and high must lie between 0 and 1.")
    parts = {name: getattr(target, name, {}) for name in ("start", "end", "instruments", "given")}
    for name, part in parts.items():
        if not isinstance(part, Mapping):
            raise InputError(f"target: {name} must map columns to values, as in {{'z': 1}}.")
        if name != "given" and (unknown := set(part) - set(instruments)):
            raise InputError(f"target: {unknown.pop()!r} is not in the propensity's formula.")
    return list(parts["given"])


def label(target: Target) -> str:
    def values(setting: Mapping[str, Any]) -> str:
        return ", ".join(f"{name} = {value}" for name, value in setting.items())

    if isinstance(target, str):
        return target.upper()
    if isinstance(target, CustomTarget):
        return "Custom target"
    given = f" given {values(target.given)}" if target.given else ""
    if isinstance(target, Late):
        return f"LATE from {values(target.start)} to {values(target.end)}{given}"
    if isinstance(target, GeneralizedLate):
        return f"LATE({target.low:g}, {target.high:g}){given}"
    return f"PRTE{given}"


def weights(target: Target, frame: pd.DataFrame, tally: Tally, scores: Scores) -> Weights:
    now = scores({})
    zero, one = np.zeros(len(now)), np.ones(len(now))
    if isinstance(target, CustomTarget):
        return Density(target, frame.assign(propensity=now))
    if isinstance(target, str):
        treated = tally.treated
        bands = {
            "ate": (zero, one, one),
            "att": (zero, now, treated),
            "atu": (now, one, 1 - treated),
        }
        start, end, concerned = bands[target]
        inside = one
    else:
        if isinstance(target, Late):
            start, end = scores(target.start), scores(target.end)
        elif isinstance(target, GeneralizedLate):
            start, end = target.low * one, target.high * one
        else:
            start, end = now, scores(target.instruments)
            if target.propensity:
                moved = checks.finite_vector("target: the new propensity", target.propensity(end))
                end = np.clip(moved * one, 0, 1)
        inside = np.prod(
            [
                one,
                *(
                    frame[name] == value_of(frame[name], value)
                    for name, value in target.given.items()
                ),
            ],
            0,
        )
        concerned = inside * (end - start)
    if abs(mass := tally.share @ concerned) < 1e-9:
        raise InputError(f"target: {label(target)} concerns nobody in these data.")
    return Band(start, end, inside / mass, concerned / mass)
