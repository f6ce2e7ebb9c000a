"""Penalised sieve IV, averaged over penalties, with a credible band."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import checked_sample, held_at_zero, warn_if_counted
from ivlab.methods.penalized.core import Penalized, penalized_fit
from ivlab.methods.results import Curve, about, text_table
from ivlab.numerics import weighted
from ivlab.numerics.instruments import Instruments, instrument_basis
from ivlab.numerics.linalg import Array

BLOCK_POINTS = 1000
FEW_VALUES = 5
MIN_FREEDOM = 4


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PenalizedFit(Curve):
    """`params` and `std_errors` are the controls' posterior means and standard deviations."""

    title = "Penalised IV"
    params: pd.Series
    std_errors: pd.Series
    _fit: Penalized
    _instruments: Instruments
    _centre: float
    _unit: float

    def _rows(self, at: Array, derivative: int) -> Array:
        rows = self._fit.basis((at - self._centre) / self._unit, derivative)
        return rows / self._unit**derivative

    def _evaluate(self, at: Array, derivative: int) -> Array:
        return self._rows(at, derivative) @ self._fit.splines

    def _weights(self, at: Array, derivative: int) -> Array:
        residualizer, design, is_level = (
            self._sample.residualizer,
            self._instruments.design,
            not derivative,
        )
        rows = (self._rows(at, derivative) - self._fit.held * is_level) @ self._fit.solver
        weights = design.times(design.whitener @ rows.T)(slice(None)).T * residualizer.weights
        return (
            weights
            + residualizer.intercept_weights(self.tuning["controls_at"] == "zero") * is_level
        )

    def _band(self, at: Array, derivative: int, level: float) -> tuple[Array, float]:
        """The posterior standard deviations, and that quantile of the largest error over them."""
        level, errors = checks.positive("level", level, below=1), self._fit.spline_errors
        if checks.whole("derivative", derivative, 0) > 2:
            warn("The curve is a cubic spline, so no band holds beyond its second derivative.")
        spreads, largest = [], np.zeros(errors.shape[1])
        for block in np.array_split(at, len(at) // BLOCK_POINTS + 1):
            draws = self._rows(block, int(derivative)) @ errors
            spreads.append(np.sqrt(np.mean(draws**2, axis=1)))
            ratios = np.abs(draws) / np.maximum(spreads[-1], 1e-300)[:, None]
            largest = np.maximum(largest, ratios.max(axis=0))
        return np.concatenate(spreads), float(np.quantile(largest, level))

    def _points(self, at: Any, extrapolate: bool = False) -> Array:
        """By default a regressor's own values, if they are few: only the prior speaks between."""
        x = self._sample.x
        if at is None and len(np.unique(x[:1000])) <= FEW_VALUES >= len(values := np.unique(x)):
            return values
        return super()._points(at, extrapolate)

    def critical_value(self, at: Any = None, derivative: int = 0, level: float = 0.95) -> float:
        """The band's half-width, in standard errors."""
        return self._band(self._points(at), derivative, level)[1]

    def to_frame(
        self, at: ArrayLike | None = None, derivative: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """`lower` and `upper` are a credible band for all the points of `at` together.

        `std_error` is the posterior standard deviation, of smoothing bias and noise together.
        """
        points = self._points(at)
        estimate, (spread, reach) = (
            self.predict(points, derivative),
            self._band(points, derivative, level),
        )
        limits = {"lower": estimate - reach * spread, "upper": estimate + reach * spread}
        return pd.DataFrame({"x": points, "estimate": estimate, "std_error": spread, **limits})

    def _sections(self) -> list[str]:
        table, *held = super()._sections()
        sections = [table, "The 95% credible band is for all these points together."]
        if not self.params.empty:
            controls = pd.concat([self.params, self.std_errors], axis=1)
            sections.append(f"Controls\n{text_table(controls, index=True)}")
        return sections + held


def penalized_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    seed: int = 0,
    controls_at: str = "mean",
) -> PenalizedFit:
    """GMM on splines in x, averaged over smoothness priors by their marginal likelihood.

    There is nothing to tune. Time and memory are linear in the rows.

    Args:
        seed: For the draws behind the band. The estimate does not depend on it.
        controls_at: Draw the curve with the controls at their "mean", or at "zero".
    """
    generator = np.random.default_rng(checks.whole("seed", seed, 0))
    at_zero = held_at_zero(controls_at)
    roles = {"controls": controls, "absorb": absorb, "weights": weights, "clusters": clusters}
    sample = checked_sample(data, y=y, x=x, z=z, **roles)
    warn_if_counted(sample)
    residualizer, names = sample.independent, sample.control_names
    centre, unit = (
        float(residualizer.mean(sample.x)),
        float(weighted.spread(sample.x, sample.weights)),
    )
    scaled = (sample.x - centre) / unit
    instruments = instrument_basis(residualizer, scaled, sample.instruments)
    if np.linalg.norm(instruments.moments(residualizer.residualize(scaled))) < 1e-9 * np.sqrt(
        residualizer.total_weight
    ):
        raise InputError("z: the instruments are unrelated to x in this sample.")
    if instruments.size == 1 and len(np.unique(sample.x)) > 2:
        warn(
            f"z: {sample.z_names[0]!r} identifies one slope only, so the fit is linear IV, and "
            "what the band allows for curvature comes from the prior alone."
        )
    fit = penalized_fit(instruments, sample.y, scaled, at_zero, generator)
    if residualizer.n_clusters >= checks.FEW_CLUSTERS and fit.freedom < MIN_FREEDOM:
        warn("A few clusters or heavy rows carry most of the sample, so the band is unreliable.")
    return PenalizedFit(
        params=pd.Series(fit.slopes, names, name="estimate"),
        std_errors=pd.Series(
            np.sqrt(np.mean(fit.slope_errors**2, axis=1)), names, name="std_error"
        ),
        _fit=fit,
        _instruments=instruments,
        _centre=centre,
        _unit=unit,
        **about(
            sample,
            moments=instruments.size,
            effective_dimension=fit.complexity,
            instruments="one index" if instruments.indexed else None,
            controls_at=controls_at,
        ),
    )
