"""A ridged spline series estimator: the stand-in for Horowitz (2011) in Deaner's figures."""

from dataclasses import dataclass

import pandas as pd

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


def series_iv(data: pd.DataFrame, *, y: str, x: str, z: str, size: int, ridge: float) -> Curve:
    """Estimate h(x) = Phi(x)'beta by beta = (Psi'Phi / n + ridge I)^-1 Psi'y / n.

    Phi and Psi each hold `size` cubic B-splines with evenly spaced knots, in x and in z.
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
