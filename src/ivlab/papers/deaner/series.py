"""A ridged spline series estimator: the stand-in for Horowitz (2011) in Deaner's figures."""

from dataclasses import dataclass

import pandas as pd

from ivlab.inputs.sample import checked_sample
from ivlab.methods.results import Curve, about
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.series import series_weights


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SeriesCurve(Curve):
    title = "Series IV"
    _basis: SplineBasis
    _map: Array

    def _evaluate(self, at: Array, derivative: int) -> Array:
        return self._basis(at, derivative) @ (self._map @ self._sample.y)

    def _weights(self, at: Array, derivative: int) -> Array:
        return self._basis(at, derivative) @ self._map


def series_iv(data: pd.DataFrame, *, y: str, x: str, z: str, size: int, ridge: float) -> Curve:
    sample = checked_sample(data, y=y, x=x, z=z)
    instrument = sample.instruments[:, 0]
    basis = SplineBasis.even(sample.x, size)
    weights = series_weights(basis(sample.x), SplineBasis.even(instrument, size)(instrument), ridge)
    return SeriesCurve(
        _basis=basis, _map=weights, **about(sample, size=size, ridge=ridge, controls_at="mean")
    )
