"""Models with known population bounds, for the coverage of the confidence intervals.

`end` chooses which number is the truth. With `clustered`, each of the n units is a cluster of
three rows with sampling weights, which leaves the population's bounds as they are.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.targets import GeneralizedLate
from ivlab.methods.sensitivity.fit import sensitivity_bounds

LEVEL = 0.9
EDGE = 2.5  # normals are clipped here, so that the sample's range is the population's
FALL: dict[str, Any] = {"at": [5, 6], "weights": [1, -1]}


@dataclass(frozen=True)
class Curve:
    """y = h(x) + violation(z) + an error that is correlated with x. Rows of a unit share z."""

    bend: float = 0
    violation: Callable = np.zeros_like
    strength: float = 0.55
    endogeneity: float = 0.5
    levels: Sequence[float] = ()
    skewed: bool = False
    confounded: bool = False

    def __call__(self, rng: Generator, unit: np.ndarray) -> pd.DataFrame:
        n, rows = unit[-1] + 1, len(unit)
        z = rng.choice(self.levels, n) if self.levels else rng.standard_normal(n).clip(-EDGE, EDGE)
        z = z[unit]
        e, own = (rng.standard_normal((2, n))[:, unit] + rng.standard_normal((2, rows))) / 2**0.5
        if self.skewed:
            own = (rng.gamma(2, size=n)[unit] + rng.gamma(2, size=rows) - 4) / 2
        error = self.endogeneity * e + np.sqrt(1 - self.endogeneity**2) * own
        x = 0.45 * np.clip(self.strength * z + np.sqrt(1 - self.strength**2) * e, -EDGE, EDGE)
        y = 0.25 - 0.1 * x - self.bend * x**2 + self.violation(z) + 0.08 * np.exp(-0.15 * z) * error
        data = pd.DataFrame({"y": y, "x": 5.5 + x, "z": z})
        if self.confounded:  # by a control and by 20 effects, all of mean zero
            w = z + rng.standard_normal(n)[unit]
            group = (20 * expit(z + rng.standard_normal(n)[unit])).astype(int)
            data = data.assign(y=y + 0.1 * w + 0.02 * (group - 9.5), w=w, group=group)
        return data


@dataclass(frozen=True)
class Selection:
    """Treated if u <= propensity(z, x). Rows of a unit share z and x, and often their draws."""

    shares: Sequence[float] | None  # of the values of z; without them z and x are normal
    propensity: Callable
    m0: Callable
    m1: Callable
    x_levels: int = 1

    def __call__(self, rng: Generator, unit: np.ndarray) -> pd.DataFrame:
        n, rows = unit[-1] + 1, len(unit)
        z, x = rng.standard_normal((2, n)).clip(-EDGE, EDGE)
        if self.shares:
            z, x = rng.choice(len(self.shares), n, p=self.shares), rng.choice(self.x_levels, n)
        z, x = z[unit], x[unit]
        u, luck = np.where(
            rng.random(rows) < 0.7, rng.random((2, n))[:, unit], rng.random((2, rows))
        )
        d = u <= self.propensity(z, x)
        y = luck < np.where(d, self.m1(u, x), self.m0(u, x))
        return pd.DataFrame({"y": 1.0 * y, "d": 1 * d, "z": z, "x": x})


@dataclass(frozen=True)
class Model:
    """`bounds` and `breakdown` are the population's, for the fall from 5 to 6 or the target."""

    draw: Curve | Selection
    arguments: dict[str, Any]
    bounds: tuple[float, float]
    breakdown: float | None = None


def _both(formula: str, **others: Any) -> dict[str, Any]:
    return {"m0": formula, "m1": formula, "propensity": "C(z)", "ivlike": "saturated", **others}


DECREASING = {"m0_shape": "decreasing", "m1_shape": "decreasing"}
LINES = (lambda u, x: 0.6 - 0.3 * u + 0.04 * x, lambda u, x: 0.8 - 0.5 * u + 0.04 * x)
MODELS = {
    # Like the Engel data: a wide set with the truth inside it, and skewed errors.
    "engel": Model(
        Curve(0.02, lambda z: 0.002 * z, endogeneity=0.3, skewed=True),
        {"b": 0.015, "curvature": 0.15, "value_range": (0, 1)},
        (0.046546, 0.136954),
        0.042112,
    ),
    # Point identified, with four moments to spare.
    "line": Model(Curve(), {"b": 0, "curvature": 0}, (0.1, 0.1), 0.060340),
    # The truth is an end of the set, and all six inequalities bind there.
    "kink": Model(
        Curve(violation=lambda z: 0.01 * np.sign(z), levels=(-1.5, -0.9, -0.3, 0.3, 0.9, 1.5)),
        {"b": 0.01, "curvature": 0},
        (0.045668, 0.1),
        0.026811,
    ),
    # Nearly point identified, with a weak instrument and strong endogeneity.
    "weak": Model(
        Curve(strength=0.1, endogeneity=-0.9),
        {"b": 0.0005, "curvature": 0.05, "monotone": "decreasing"},
        (0.090591, 0.109409),
        0.011093,
    ),
    "controls": Model(
        Curve(confounded=True),
        {"limits": [(0, 0)], "curvature": 0, "controls": "w", "absorb": "group"},
        (0.1, 0.1),
    ),
    # Figure 7 of Mogstad, Santos and Torgovitsky: decreasing polynomials of degree 9.
    "figure7": Model(
        Selection(
            [0.5, 0.4, 0.1],
            lambda z, x: np.take([0.35, 0.6, 0.7], z),
            lambda u, x: 0.6 - 0.4 * u + 0.1 * u**2,
            lambda u, x: 0.75 - 0.5 * u,
        ),
        _both("bernstein(u, 9)", shapes_on="coefficients", target=GeneralizedLate(0.35, 0.9))
        | DECREASING,
        (0.000405, 0.066608),
    ),
    # Point identified, with two moments to spare.
    "linear": Model(
        Selection([0.3, 0.4, 0.3], lambda z, x: np.take([0.25, 0.5, 0.7], z), *LINES),
        _both("u"),
        (0.1, 0.1),
    ),
    # The truth is the upper bound, and every monotonicity restriction binds.
    "flat": Model(
        Selection([0.3, 0.4, 0.3], lambda z, x: 0.2 + 0.25 * z, lambda u, x: 0.4, lambda u, x: 0.6),
        _both("steps(u)", target="att") | DECREASING,
        (-1 / 15, 0.2),
    ),
    # Like the census data: a covariate, regression moments and a weak binary instrument.
    "covariate": Model(
        Selection(
            [0.5, 0.5],
            lambda z, x: expit(-0.6 + 0.3 * z - 0.2 * x),
            lambda u, x: 0.7 - 0.3 * u + 0.1 * u**2 - 0.04 * x,
            lambda u, x: 0.4 + 0.2 * u - 0.04 * x,
            x_levels=3,
        ),
        _both("u + I(u**2) + x", propensity="z + x", target="att")
        | {"ivlike": ["d + x | z + x", "d + x"]},
        (-0.514230, 0.267170),
    ),
    "continuous": Model(
        Selection(None, lambda z, x: expit(z - 0.5 * x), *LINES),
        _both("u + x", propensity="z + x", ivlike=None, method="regression_bounds", equal="x")
        | {"tolerance": 0},
        (0.1, 0.1),
    ),
    # Forty moments, some from a handful of rows.
    "judges": Model(
        Selection([0.05] * 20, lambda z, x: 0.15 + 0.035 * z, *LINES), _both("u"), (0.1, 0.1)
    ),
}

_answers: dict[tuple, dict[str, float]] = {}  # both ends are judged on the same samples


def draw(rng: Generator, model: str, n: int, clustered: bool = False) -> pd.DataFrame:
    unit = np.repeat(np.arange(n), 3 if clustered else 1)
    data = MODELS[model].draw(rng, unit)
    return data.assign(unit=unit, weight=rng.uniform(0.5, 1.5, len(unit))) if clustered else data


def truth(model: str, end: str) -> float | None:
    lower, upper = MODELS[model].bounds
    return {"lower": lower, "upper": upper, "breakdown": MODELS[model].breakdown}[end]


def _fit(data: pd.DataFrame, model: str) -> Any:
    arguments: dict[str, Any] = MODELS[model].arguments | {"y": "y"}
    if "unit" in data:
        arguments |= {"clusters": "unit", "weights": "weight"}
    if isinstance(MODELS[model].draw, Selection):
        return mte_bounds(data, d="d", **arguments)
    return sensitivity_bounds(data, x="x", z="z", allow_empty=True, **arguments)


def interval(
    data: pd.DataFrame, model: str, end: str, kind: str = "conditional"
) -> dict[str, float]:
    """The estimate is the middle of the finite ends, since the estimated set may be empty."""
    if end == "breakdown":
        fit = _fit(data, model)
        limit = fit.breakdown(**FALL, level=LEVEL)
        return {"estimate": fit.breakdown(**FALL), "lower": limit, "upper": np.inf}
    key = model, kind, int(pd.util.hash_pandas_object(data).sum())
    if key not in _answers:
        fit, target = _fit(data, model), FALL if isinstance(MODELS[model].draw, Curve) else {}
        ends = np.array(fit.conf_int(**target, level=LEVEL, kind=kind))
        middle = ends[np.isfinite(ends)].sum() / max(np.isfinite(ends).sum(), 1)
        p_value = fit.specification_test.p_value
        _answers[key] = {"estimate": middle, "lower": ends[0], "upper": ends[1], "p_value": p_value}
    return _answers[key]
