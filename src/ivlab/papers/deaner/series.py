"""The series estimator of Horowitz (2011), with which Deaner compares his bounds.

We have not seen Horowitz's own program. The basis, its scale and the penalty in `horowitz_iv` are
those of Figure_2.R in a third party's replication of his Engel curve, the GitHub repository
LouisSirugue/Nonparametric-IV_Replication-of-Horowitz-2011.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline

from ivlab.inputs.sample import checked_sample
from ivlab.methods.results import Curve, sample_fields
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.series import series_weights


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SeriesCurve(Curve):
    """h(x) = Phi(x)'A y, where `_coefficient_weights` is A, of shape (size, n)."""

    title = "Series IV"
    _basis: SplineBasis
    _coefficient_weights: Array

    def _evaluate(self, at: Array, derivative: int) -> Array:
        coefficients = self._coefficient_weights @ self._sample.y
        return self._basis(at, derivative) @ coefficients

    def _weights(self, at: Array, derivative: int) -> Array:
        return self._basis(at, derivative) @ self._coefficient_weights


def _unclamped_to_clamped(basis: SplineBasis) -> Array:
    """T, of shape (size, size), such that `basis(x) @ T` is Horowitz's basis.

    His cubic B-splines have evenly spaced knots that go on past both ends, and are multiplied by
    5 m / 64 for m segments. Within the range they span the same curves as clamped ones, but the
    penalty depends on which basis the coefficients refer to.
    """
    n_segments = len(basis.breakpoints) - 1
    spacing = np.ptp(basis.breakpoints) / n_segments
    knots = basis.breakpoints[0] + spacing * np.arange(-3, n_segments + 4)
    unclamped = BSpline(knots, np.eye(basis.size), 3)(basis.nodes)
    return np.linalg.solve(basis(basis.nodes), 5 * n_segments / 64 * unclamped)


def horowitz_iv(data: pd.DataFrame, *, y: str, x: str, z: str, size: int, penalty: float) -> Curve:
    """Estimate h(x) = Phi(x)'beta by beta = (C'C + penalty I)^-1 C'Psi'y / n, with C = Psi'Phi / n.

    Phi and Psi each hold `size` of Horowitz's splines, over the range of x and of z.
    """
    sample = checked_sample(data, y=y, x=x, z=z)
    instrument = sample.instruments[:, 0]
    x_basis = SplineBasis.even(sample.x, size)
    z_basis = SplineBasis.even(instrument, size)

    change_of_basis = _unclamped_to_clamped(x_basis)  # the same for z, as it has no units
    phi = x_basis(sample.x) @ change_of_basis
    psi = z_basis(instrument) @ change_of_basis
    cross_moment = psi.T @ phi / len(phi)
    penalised = cross_moment.T @ cross_moment + penalty * np.eye(size)
    weights = np.linalg.solve(penalised, cross_moment.T @ psi.T) / len(phi)

    return SeriesCurve(
        _basis=x_basis,
        _coefficient_weights=change_of_basis @ weights,
        **sample_fields(sample, size=size, penalty=penalty, controls_at="mean"),
    )


def series_iv(data: pd.DataFrame, *, y: str, x: str, z: str, size: int, ridge: float) -> Curve:
    """Estimate h(x) = Phi(x)'beta by beta = (Psi'Phi / n + ridge I)^-1 Psi'y / n.

    Phi and Psi each hold `size` cubic B-splines with evenly spaced knots, in x and in z. This is
    not Horowitz's estimator. It stands in for his if a config sets `deaner.horowitz.ridge`.
    """
    sample = checked_sample(data, y=y, x=x, z=z)
    instrument = sample.instruments[:, 0]
    x_basis = SplineBasis.even(sample.x, size)
    z_basis = SplineBasis.even(instrument, size)

    return SeriesCurve(
        _basis=x_basis,
        _coefficient_weights=series_weights(x_basis(sample.x), z_basis(instrument), ridge),
        **sample_fields(sample, size=size, ridge=ridge, controls_at="mean"),
    )
