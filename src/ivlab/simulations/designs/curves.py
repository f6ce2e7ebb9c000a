"""Curves of many shapes, with y = h(x) + error and E[error | z] = 0.

Those named for a paper are in its style, not replications of it.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

from ivlab.errors import ArgumentError
from ivlab.numerics.linalg import Array

Parts = tuple[Array, Array, Array]  # x, z and the error, from three independent normals


def _mix(share: float, first: Array, second: Array) -> Array:
    """Unit variance, and correlation `share` with `first`."""
    return share * first + np.sqrt(1 - share**2) * second


def _newey_powell(w: Array, v: Array, e: Array) -> Parts:
    return w + v, w, _mix(0.5, v, e)


def _sine(w: Array, v: Array, e: Array) -> Parts:
    """As in Chen, Christensen and Kankanala, at instrument correlation 0.9."""
    return ndtr(_mix(0.9, w, v)), ndtr(w), 0.3 * v + 0.4 * e


def _darolles(w: Array, v: Array, e: Array) -> Parts:
    """Darolles, Fan, Florens and Renault, with their two instruments added into one."""
    z = np.sqrt(2.6) * w
    return 0.1 * z + 0.27 * v, z, -0.5 * 0.27 * v + 0.05 * e


def _uniform(w: Array, v: Array, e: Array) -> Parts:
    """A uniform instrument, and an error that is nearly all confounding."""
    z, spread = 6 * ndtr(w) - 3, np.sqrt(1.1)
    return z + spread * v, z, spread * _mix(1 / 1.1, v, e)


def _lognormal(w: Array, v: Array, e: Array) -> Parts:
    """Skewed x and z, and errors whose spread grows with z."""
    return np.exp(_mix(0.7, w, v)), np.exp(w), _mix(0.6, v, e) * np.exp(0.3 * w)


def _engel(w: Array, v: Array, e: Array) -> Parts:
    """A budget share in log expenditure, instrumented by log earnings; noisier for the poor."""
    return 5.4 + 0.45 * _mix(0.55, w, v), 5.9 + 0.5 * w, 0.07 * _mix(-0.3, v, e) * np.exp(-0.2 * w)


def _five_valued(w: Array, v: Array, e: Array) -> Parts:
    z = np.searchsorted([0.1, 0.35, 0.65, 0.9], ndtr(w)).astype(float)
    return 0.65 * (z - 2) + 0.7 * v, z, 0.7 * _mix(0.6, v, e)


def _weak(w: Array, v: Array, e: Array) -> Parts:
    """Instrument correlation 0.2 (first-stage F near 20 at n = 500), and t(4) noise."""
    root = 2 * np.sqrt(ndtr(e) * ndtr(-e))  # t(4)'s quantiles have a closed form
    student = 2 * np.sign(e) * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0))
    return _mix(0.2, w, v), w, 0.6 * v + 0.5 * student


def _strong(w: Array, v: Array, e: Array) -> Parts:
    return _mix(0.8, w, v), w, 0.5 * _mix(0.6, v, e)


CURVES: dict[str, tuple[Callable[[Array], Array], Callable[[Array, Array, Array], Parts]]] = {
    "newey_powell": (lambda x: np.sign(x - 1) * np.log1p(np.abs(x - 1)), _newey_powell),
    "sine": (lambda x: np.sin(4 * np.pi * x), _sine),
    "darolles": (np.square, _darolles),
    "abs": (np.abs, _uniform),
    "lognormal": (lambda x: x, _lognormal),
    "engel": (lambda x: 0.08 + 0.24 / (1 + np.exp(2.5 * (x - 5.3))), _engel),
    "five_valued": (lambda x: np.exp(0.6 * x), _five_valued),
    "weak": (lambda x: x - 0.25 * x**2, _weak),
    # Hard for a smooth prior: a steep end, a narrow peak and a jump.
    "log": (np.log, _lognormal),
    "peak": (lambda x: 2 * np.exp(-4 * x**2), _strong),
    "step": (lambda x: 1.0 * (x > 0), _strong),
}


def _named(curve: str) -> tuple[Callable[[Array], Array], Callable[[Array, Array, Array], Parts]]:
    if curve not in CURVES:
        raise ArgumentError(f"curve is one of {', '.join(CURVES)}.")
    return CURVES[curve]


def draw(
    rng: Generator, n: int, curve: str = "newey_powell", groups: int = 0, slope: bool = False
) -> pd.DataFrame:
    """With `groups`, half of every shock's variance is common to the row's `group`.

    `slope` changes the truth alone.
    """
    (h, parts), normals, labels = _named(curve), rng.standard_normal((3, n)), {}
    if groups:
        labels["group"] = rng.integers(groups, size=n)
        normals = (normals + rng.standard_normal((3, groups))[:, labels["group"]]) / np.sqrt(2)
    x, z, error = parts(*normals)
    return pd.DataFrame({"y": h(x) + error, "x": x, "z": z, **labels})


def truth(curve: str = "newey_powell", slope: bool = False) -> pd.Series:
    """The curve or its slope, at 50 even points between the 5% and 95% quantiles of x."""
    h, parts = _named(curve)
    x = parts(*np.random.default_rng(0).standard_normal((3, 400_000)))[0]
    low, high = np.quantile(x, [0.05, 0.95])
    at = np.linspace(low, high, 50)
    return pd.Series((h(at + 1e-6) - h(at - 1e-6)) / 2e-6 if slope else h(at), at)
