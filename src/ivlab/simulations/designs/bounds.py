"""Models with known population bounds, for the coverage of the confidence intervals.

There are two kinds. A `CurveDesign` is for `sensitivity_bounds`, where the target is the curve's
fall h(5) - h(6). A `SelectionDesign` is for `mte_bounds`, where the target is a treatment effect.

The grid's keys are:

    model      A name in `MODELS`.
    n          The number of independent units.
    clustered  Whether each unit is a cluster of three rows with sampling weights. That leaves the
               population's bounds as they are.
    end        Which number is the truth: "lower", "upper" or "breakdown".
    kind       The kind of confidence interval, for the estimator `interval`.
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
from ivlab.numerics.linalg import Array

LEVEL = 0.9
EDGE = 2.5  # normals are clipped here, so that the sample's range is the population's
ROWS_PER_CLUSTER = 3
SHARED_DRAW_CHANCE = 0.7  # that a row of a `SelectionDesign` has its unit's unobservables
FALL: dict[str, Any] = {"at": [5, 6], "weights": [1, -1]}


@dataclass(frozen=True)
class CurveDesign:
    """y = h(x) + violation(z) + an error that is correlated with x.

    With t = x - 5.5, the curve is h(x) = 0.25 - 0.1 t - bend t^2. The error's standard deviation is
    0.08 exp(-0.15 z). The rows of a unit share z, and half of the variance of each shock.

    Attributes:
        bend: How concave the curve is.
        violation: The direct effect of z on y, which makes the instrument invalid.
        instrument_correlation: The correlation of x with a normal z, before clipping.
        endogeneity: The correlation of the error with the first stage's shock.
        levels: The equally likely values of z. Without any, z is normal.
        skewed: Whether the rest of the error is a standardised gamma, and not normal.
        confounded: Whether y also depends on a control `w` and on the effects of 20 values of
            `group`. Both are correlated with z, and add nothing to the mean of y.
    """

    bend: float = 0
    violation: Callable[[Array], Array] = np.zeros_like
    instrument_correlation: float = 0.55
    endogeneity: float = 0.5
    levels: Sequence[float] = ()
    skewed: bool = False
    confounded: bool = False

    def __call__(self, rng: Generator, unit: np.ndarray) -> pd.DataFrame:
        """Draw a sample. `unit` has each row's unit, numbered upwards from 0."""
        n_units = unit[-1] + 1
        n_rows = len(unit)

        if self.levels:
            z = rng.choice(self.levels, n_units)[unit]
        else:
            z = rng.standard_normal(n_units).clip(-EDGE, EDGE)[unit]

        unit_shocks = rng.standard_normal((2, n_units))[:, unit]
        row_shocks = rng.standard_normal((2, n_rows))
        confounder, noise = (unit_shocks + row_shocks) / 2**0.5
        if self.skewed:
            # The sum of the two has mean 4 and variance 4.
            noise = (rng.gamma(2, size=n_units)[unit] + rng.gamma(2, size=n_rows) - 4) / 2
        error = self.endogeneity * confounder + np.sqrt(1 - self.endogeneity**2) * noise

        first_stage = (
            self.instrument_correlation * z
            + np.sqrt(1 - self.instrument_correlation**2) * confounder
        )
        t = 0.45 * np.clip(first_stage, -EDGE, EDGE)
        h = 0.25 - 0.1 * t - self.bend * t**2
        y = h + self.violation(z) + 0.08 * np.exp(-0.15 * z) * error
        data = pd.DataFrame({"y": y, "x": 5.5 + t, "z": z})
        if not self.confounded:
            return data

        w = z + rng.standard_normal(n_units)[unit]
        group = (20 * expit(z + rng.standard_normal(n_units)[unit])).astype(int)
        return data.assign(y=y + 0.1 * w + 0.02 * (group - 9.5), w=w, group=group)


@dataclass(frozen=True)
class SelectionDesign:
    """A binary outcome, and treatment d = 1 if u <= propensity(z, x), for a uniform u.

    The rows of a unit share z and x, and often their unobservables.

    Attributes:
        z_shares: The probabilities of z = 0, 1, and so on. Without them, z and x are normal.
        propensity: The probability of treatment, as a function of (z, x).
        m0: The probability that y = 1 without treatment, as a function of (u, x).
        m1: The same with treatment.
        x_levels: How many equally likely values x has, if z is discrete.
    """

    z_shares: Sequence[float] | None
    propensity: Callable
    m0: Callable
    m1: Callable
    x_levels: int = 1

    def __call__(self, rng: Generator, unit: np.ndarray) -> pd.DataFrame:
        """Draw a sample. `unit` has each row's unit, numbered upwards from 0."""
        n_units = unit[-1] + 1
        n_rows = len(unit)

        # These are drawn even where they are replaced: skipping them would change the later draws.
        z, x = rng.standard_normal((2, n_units)).clip(-EDGE, EDGE)
        if self.z_shares:
            z = rng.choice(len(self.z_shares), n_units, p=self.z_shares)
            x = rng.choice(self.x_levels, n_units)
        z = z[unit]
        x = x[unit]

        shares_draws = rng.random(n_rows) < SHARED_DRAW_CHANCE
        unit_uniforms = rng.random((2, n_units))[:, unit]
        row_uniforms = rng.random((2, n_rows))
        u, outcome_uniform = np.where(shares_draws, unit_uniforms, row_uniforms)

        d = u <= self.propensity(z, x)
        y = outcome_uniform < np.where(d, self.m1(u, x), self.m0(u, x))
        return pd.DataFrame({"y": y.astype(float), "d": d.astype(int), "z": z, "x": x})


@dataclass(frozen=True)
class KnownBounds:
    """A way to draw data and to fit them, with what that fit gives in the population.

    Attributes:
        draw: The data-generating process.
        arguments: For `sensitivity_bounds` or `mte_bounds`, apart from the columns y, x, z and d.
        bounds: The population's bounds on the target.
        breakdown: For a curve, the population's value of b at which those bounds take in zero.
    """

    draw: CurveDesign | SelectionDesign
    arguments: dict[str, Any]
    bounds: tuple[float, float]
    breakdown: float | None = None


def _mte_arguments(formula: str, **others: Any) -> dict[str, Any]:
    """One formula for both m0 and m1, with a saturated model unless `others` say otherwise."""
    return {"m0": formula, "m1": formula, "propensity": "C(z)", "ivlike": "saturated", **others}


def _linear_m0(u: Array, x: Array) -> Array:
    return 0.6 - 0.3 * u + 0.04 * x


def _linear_m1(u: Array, x: Array) -> Array:
    return 0.8 - 0.5 * u + 0.04 * x


DECREASING = {"m0_shape": "decreasing", "m1_shape": "decreasing"}

MODELS = {
    # Like the Engel data: a wide set with the truth inside it, and skewed errors.
    "engel": KnownBounds(
        CurveDesign(bend=0.02, violation=lambda z: 0.002 * z, endogeneity=0.3, skewed=True),
        {"b": 0.015, "curvature": 0.15, "value_range": (0, 1)},
        bounds=(0.046546, 0.136954),
        breakdown=0.042112,
    ),
    # Point identified, with four moments to spare.
    "line": KnownBounds(
        CurveDesign(), {"b": 0, "curvature": 0}, bounds=(0.1, 0.1), breakdown=0.060340
    ),
    # The truth is an end of the set, and all six inequalities bind there.
    "kink": KnownBounds(
        CurveDesign(
            violation=lambda z: 0.01 * np.sign(z), levels=(-1.5, -0.9, -0.3, 0.3, 0.9, 1.5)
        ),
        {"b": 0.01, "curvature": 0},
        bounds=(0.045668, 0.1),
        breakdown=0.026811,
    ),
    # Nearly point identified, with a weak instrument and strong endogeneity.
    "weak": KnownBounds(
        CurveDesign(instrument_correlation=0.1, endogeneity=-0.9),
        {"b": 0.0005, "curvature": 0.05, "monotone": "decreasing"},
        bounds=(0.090591, 0.109409),
        breakdown=0.011093,
    ),
    "controls": KnownBounds(
        CurveDesign(confounded=True),
        {"limits": [(0, 0)], "curvature": 0, "controls": "w", "absorb": "group"},
        bounds=(0.1, 0.1),
    ),
    # Figure 7 of Mogstad, Santos and Torgovitsky: decreasing polynomials of degree 9.
    "figure7": KnownBounds(
        SelectionDesign(
            z_shares=[0.5, 0.4, 0.1],
            propensity=lambda z, x: np.take([0.35, 0.6, 0.7], z),
            m0=lambda u, x: 0.6 - 0.4 * u + 0.1 * u**2,
            m1=lambda u, x: 0.75 - 0.5 * u,
        ),
        _mte_arguments(
            "bernstein(u, 9)",
            shapes_on="coefficients",
            target=GeneralizedLate(0.35, 0.9),
            **DECREASING,
        ),
        bounds=(0.000405, 0.066608),
    ),
    # Point identified, with two moments to spare.
    "linear": KnownBounds(
        SelectionDesign(
            z_shares=[0.3, 0.4, 0.3],
            propensity=lambda z, x: np.take([0.25, 0.5, 0.7], z),
            m0=_linear_m0,
            m1=_linear_m1,
        ),
        _mte_arguments("u"),
        bounds=(0.1, 0.1),
    ),
    # The truth is the upper bound, and every monotonicity restriction binds.
    "flat": KnownBounds(
        SelectionDesign(
            z_shares=[0.3, 0.4, 0.3],
            propensity=lambda z, x: 0.2 + 0.25 * z,
            m0=lambda u, x: 0.4,
            m1=lambda u, x: 0.6,
        ),
        _mte_arguments("steps(u)", target="att", **DECREASING),
        bounds=(-1 / 15, 0.2),
    ),
    # Like the census data: a covariate, regression moments and a weak binary instrument.
    "covariate": KnownBounds(
        SelectionDesign(
            z_shares=[0.5, 0.5],
            propensity=lambda z, x: expit(-0.6 + 0.3 * z - 0.2 * x),
            m0=lambda u, x: 0.7 - 0.3 * u + 0.1 * u**2 - 0.04 * x,
            m1=lambda u, x: 0.4 + 0.2 * u - 0.04 * x,
            x_levels=3,
        ),
        _mte_arguments(
            "u + I(u**2) + x", propensity="z + x", target="att", ivlike=["d + x | z + x", "d + x"]
        ),
        bounds=(-0.514230, 0.267170),
    ),
    "continuous": KnownBounds(
        SelectionDesign(
            z_shares=None, propensity=lambda z, x: expit(z - 0.5 * x), m0=_linear_m0, m1=_linear_m1
        ),
        _mte_arguments(
            "u + x",
            propensity="z + x",
            ivlike=None,
            method="regression_bounds",
            equal="x",
            tolerance=0,
        ),
        bounds=(0.1, 0.1),
    ),
    # Forty moments, some from a handful of rows.
    "judges": KnownBounds(
        SelectionDesign(
            z_shares=[0.05] * 20,
            propensity=lambda z, x: 0.15 + 0.035 * z,
            m0=_linear_m0,
            m1=_linear_m1,
        ),
        _mte_arguments("u"),
        bounds=(0.1, 0.1),
    ),
}

# By model, kind and a hash of the sample. Both ends are judged on the same samples, with one fit.
_interval_cache: dict[tuple[str, str, int], dict[str, float]] = {}


def draw(rng: Generator, model: str, n: int, clustered: bool = False) -> pd.DataFrame:
    """A sample of n units. If they are clustered, it also has the columns `unit` and `weight`."""
    unit = np.repeat(np.arange(n), ROWS_PER_CLUSTER if clustered else 1)
    data = MODELS[model].draw(rng, unit)
    if clustered:
        return data.assign(unit=unit, weight=rng.uniform(0.5, 1.5, len(unit)))
    return data


def truth(model: str, end: str) -> float | None:
    """The population's lower bound, upper bound or breakdown value, as `end` says."""
    lower, upper = MODELS[model].bounds
    return {"lower": lower, "upper": upper, "breakdown": MODELS[model].breakdown}[end]


def _fit(data: pd.DataFrame, model: str) -> Any:
    arguments: dict[str, Any] = MODELS[model].arguments | {"y": "y"}
    if "unit" in data:
        arguments |= {"clusters": "unit", "weights": "weight"}

    if isinstance(MODELS[model].draw, SelectionDesign):
        return mte_bounds(data, d="d", **arguments)
    return sensitivity_bounds(data, x="x", z="z", allow_empty=True, **arguments)


def interval(
    data: pd.DataFrame, model: str, end: str, kind: str = "conditional"
) -> dict[str, float]:
    """The estimator for these designs: a confidence interval at `LEVEL`.

    For the breakdown value the interval is one-sided. For a bound it is the target's interval, with
    the p-value of the specification test. The estimate is then the mean of the interval's finite
    ends, or 0 if it has none, since the estimated set may be empty.
    """
    if end == "breakdown":
        fit = _fit(data, model)
        lower_limit = fit.breakdown(**FALL, level=LEVEL)
        return {"estimate": fit.breakdown(**FALL), "lower": lower_limit, "upper": np.inf}

    key = (model, kind, int(pd.util.hash_pandas_object(data).sum()))
    if key not in _interval_cache:
        _interval_cache[key] = _target_interval(data, model, kind)
    return _interval_cache[key]


def _target_interval(data: pd.DataFrame, model: str, kind: str) -> dict[str, float]:
    fit = _fit(data, model)
    target = FALL if isinstance(MODELS[model].draw, CurveDesign) else {}
    ends = np.array(fit.conf_int(**target, level=LEVEL, kind=kind))
    finite_ends = ends[np.isfinite(ends)]
    return {
        "estimate": finite_ends.sum() / max(len(finite_ends), 1),
        "lower": ends[0],
        "upper": ends[1],
        "p_value": fit.specification_test.p_value,
    }
