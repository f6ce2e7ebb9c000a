"""The weights w_d(u, cell) with which a target is E[integral over u of m0 w0 + m1 w1].

Both kinds of weights have the same four members:

- `jumps`: the values of u at which some weight jumps;
- `denominator_parts`: each cell's value of the mean that divides the target, over that mean;
- `at(u, d)`: w_d in each cell, given a u for each, with shape (C,);
- `integrals(basis, d)`: the integral of w_d times each of the basis's curves, with shape (C, B).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import leggauss

from ivlab.errors import InputError
from ivlab.inputs import checks
from ivlab.inputs.column_types import value_of
from ivlab.methods.mte.core.moments import CellStatistics
from ivlab.methods.mte.core.responses import ResponseBasis
from ivlab.methods.mte.propensity import Predictor
from ivlab.methods.mte.targets import CustomTarget, GeneralizedLate, Late, Policy, Target, label
from ivlab.numerics.linalg import Array

MIN_TARGET_SHARE = 1e-9  # a smaller share of the population is rounding error
EXTRA_NODES = 7  # beyond half the curves' degree: enough for weights of degree 11


@dataclass(frozen=True)
class IntervalWeights:
    """w1 = -w0 = `height` for u from `start` to `end`, and its negative if those are reversed.

    Every array has shape (C,). The height is 1 over the share of people whom the target concerns,
    or 0 in a cell that it leaves out.
    """

    start: Array
    end: Array
    height: Array
    denominator_parts: Array

    @property
    def jumps(self) -> Array:
        return np.concatenate([self.start, self.end])

    @property
    def is_average(self) -> bool:
        """No weight is negative, as some are if a policy moves people both ways."""
        return bool((self.height * (self.end - self.start) >= 0).all())

    def at(self, u: Array, d: int) -> Array:
        sign = 1 if d == 1 else -1
        direction = (u <= self.end).astype(float) - (u <= self.start).astype(float)
        return sign * self.height * direction

    def integrals(self, basis: ResponseBasis, d: int) -> Array:
        sign = 1 if d == 1 else -1
        areas = basis.integral(self.end) - basis.integral(self.start)
        return sign * self.height[:, None] * areas


@dataclass(frozen=True)
class CustomWeights:
    """A user's weight functions, and the `rows` that they get: the cells with their propensity."""

    target: CustomTarget
    rows: pd.DataFrame

    @property
    def denominator_parts(self) -> Array:
        return np.ones(len(self.rows))

    @property
    def jumps(self) -> Array:
        return np.array(self.target.knots, dtype=float)

    def at(self, u: Array, d: int) -> Array:
        if d == 1:
            values = self.target.w1(u, self.rows)
        elif self.target.w0:
            values = self.target.w0(u, self.rows)
        else:
            values = -1.0 * self.target.w1(u, self.rows)
        return np.broadcast_to(checks.finite_vector("target: each weight", values), u.shape)

    def integrals(self, basis: ResponseBasis, d: int) -> Array:
        """By Gauss-Legendre quadrature between the cuts, the knots and each cell's propensity."""
        n_cells = len(self.rows)
        common_cuts = np.union1d(basis.curves.cuts, np.clip(self.jumps, 0, 1))
        cuts = np.sort(np.column_stack([np.tile(common_cuts, (n_cells, 1)), self.rows.propensity]))
        nodes, node_weights = leggauss(basis.curves.degree // 2 + EXTRA_NODES)

        total = np.zeros((n_cells, basis.n_curves))
        for node, node_weight in zip(nodes, node_weights, strict=True):
            for left, right in pairwise(cuts.T):
                width = right - left
                u = left + width * (node + 1) / 2
                total += (node_weight * width / 2 * self.at(u, d))[:, None] * basis.curves(u)
        return total


TargetWeights: TypeAlias = IntervalWeights | CustomWeights


def target_row(target: TargetWeights, bases: Sequence[ResponseBasis], share: Array) -> Array:
    """The c, with shape (J,), for which the target is c'theta when the cells have these shares."""
    blocks = [
        basis.summed_rows(share[:, None], target.integrals(basis, d))
        for d, basis in enumerate(bases)
    ]
    return np.hstack(blocks)[0]


def target_weights(
    target: Target, frame: pd.DataFrame, stats: CellStatistics, predict: Predictor
) -> TargetWeights:
    """The weights of a target in one sample, whose cells are the rows of `frame`.

    All but a custom target integrate the MTE over an interval of u in each cell, and divide by the
    share of people concerned. As in R's ivmte, that is the share treated for the ATT and the share
    untreated for the ATU. For the others it is the mean length of the interval.
    """
    propensity = predict({})
    if isinstance(target, CustomTarget):
        return CustomWeights(target, frame.assign(propensity=propensity))

    included = np.ones(len(frame))
    if isinstance(target, str):
        zeros = np.zeros(len(frame))
        ones = np.ones(len(frame))
        start, end, concerned = {
            "ate": (zeros, ones, ones),
            "att": (zeros, propensity, stats.treated),
            "atu": (propensity, ones, 1 - stats.treated),
        }[target]
    else:
        start, end = _interval_of_u(target, propensity, predict)
        for name, value in target.given.items():
            included *= np.asarray(frame[name] == value_of(frame[name], value))
        concerned = included * (end - start)

    share_concerned = stats.share @ concerned
    if abs(share_concerned) < MIN_TARGET_SHARE:
        raise InputError(f"target: {label(target)} concerns nobody in these data.")
    return IntervalWeights(start, end, included / share_concerned, concerned / share_concerned)


def _interval_of_u(
    target: Late | GeneralizedLate | Policy, propensity: Array, predict: Predictor
) -> tuple[Array, Array]:
    """Where the target's interval starts and ends in each cell."""
    ones = np.ones(len(propensity))
    if isinstance(target, Late):
        return predict(target.start), predict(target.end)
    if isinstance(target, GeneralizedLate):
        return target.low * ones, target.high * ones

    end = predict(target.instruments)
    if target.propensity:
        moved = checks.finite_vector("target: the new propensity", target.propensity(end))
        end = np.clip(moved * ones, 0, 1)
    return propensity, end
