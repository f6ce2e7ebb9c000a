"""Beyhum, Lapenta and Lavergne's Section 6: its design, and the spline's two competitors.

The design has the sign that reproduces their Table 1. The estimators `series` and `tikhonov` serve
any design whose truth is a curve.
"""

import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import as_frame
from ivlab.inputs.sample import checked_sample
from ivlab.methods.spline.core.validation import PAPER_PENALTIES
from ivlab.numerics.linalg import Array
from ivlab.papers.beyhum import competitors, design


def draw(
    rng: Generator, n: int, function: str = "g1", rho_wz: float = 0.9, rho_ev: float = 0.5
) -> pd.DataFrame:
    """n rows of y, x and z.

    Args:
        rng: The replication's generator.
        n: The sample size.
        function: The true curve: g1, g2 or g3.
        rho_wz: The correlation of the instrument with the regressor.
        rho_ev: The endogeneity: minus the correlation of the error with the first stage's error.
    """
    sample = design.sample(rng, {"n": n, "rho_wz": rho_wz, "rho_ev": rho_ev}, sign=-1)

    # The paper's design comes sorted by z, which would mislead an estimator that splits the rows.
    rows = sample.iloc[rng.permutation(n)].reset_index(drop=True)
    return pd.DataFrame({"y": rows[function], "x": rows.x, "z": rows.z})


def truth(function: str = "g1") -> pd.Series:
    """The true curve, indexed by x."""
    if function not in design.FUNCTIONS:
        raise ArgumentError(f"function is one of {', '.join(design.FUNCTIONS)}.")

    curves = design.curves(design.POINTS)
    return pd.Series(curves[design.FUNCTIONS.index(function)], index=design.POINTS)


def series(
    data: pd.DataFrame, at: Array | None = None, y: str = "y", x: str = "x", z: str = "z"
) -> Array:
    """Horowitz's (2014) adaptive Legendre series, as in the paper's Table 1, at the points `at`.

    `y`, `x` and `z` name the columns of the outcome, the regressor and the instrument.
    """
    points = _curve_points(at)
    outcome, regressor, instrument = _columns(data, y, x, z)
    return competitors.adaptive_series(outcome[None], regressor, instrument, points)[0]


def tikhonov(
    data: pd.DataFrame,
    rng: Generator,
    at: Array | None = None,
    y: str = "y",
    x: str = "x",
    z: str = "z",
) -> Array:
    """Gagliardini and Scaillet's (2012) estimator, as we read the paper's supplement.

    It does not reproduce the paper's Tikhonov column. The penalty is chosen from the paper's grid,
    on two halves of the rows that `rng` draws. The other arguments are those of `series`.
    """
    points = _curve_points(at)
    outcome, regressor, instrument = _columns(data, y, x, z)
    n_rows = len(outcome)
    checks.require_rows(n_rows, 2 * competitors.CHEBYSHEV_TERMS, "the Tikhonov estimator")

    first_half = rng.permutation(n_rows) < n_rows // 2
    for rows in (first_half, ~first_half):
        checks.require_variation(instrument[rows], "z, in one half of the rows", z)

    estimator = competitors.Tikhonov(instrument, first_half, PAPER_PENALTIES)
    curves, penalties = estimator.fit(outcome[None], regressor, points)
    if penalties[0] in (PAPER_PENALTIES[0], PAPER_PENALTIES[-1]):
        warn("Cross-validation chose a penalty at the edge of the paper's grid.")
    return curves[0]


def _curve_points(at: Array | None) -> Array:
    """The points of the true curve, which a simulation gives as None if its truth is no curve."""
    if at is None:
        raise ArgumentError("It estimates a curve, so `truth` must return a Series indexed by x.")
    return checks.finite_vector("at", at)


def _columns(data: pd.DataFrame, y: str, x: str, z: str) -> tuple[Array, Array, Array]:
    """The outcome, the regressor and the instrument in the complete rows, each of shape (n,)."""
    sample = checked_sample(as_frame(data), y=y, x=x, z=z)
    if sample.instruments.shape[1] > 1:
        raise ArgumentError("z: it takes one numeric instrument.")
    return sample.y, sample.x, sample.instruments[:, 0]
