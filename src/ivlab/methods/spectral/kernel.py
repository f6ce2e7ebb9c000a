"""Kernel nonparametric IV with spectral regularisation (section 3.4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.methods import checks
from ivlab.methods.checks import Sample
from ivlab.methods.columns import Columns
from ivlab.methods.results import Curve, about
from ivlab.methods.spectral.identification import Regularised
from ivlab.methods.spectral.tuning import Tuning
from ivlab.numerics.linalg import Array
from ivlab.numerics.spectral.diameter import Visibility, hats
from ivlab.numerics.spectral.filters import Folds
from ivlab.numerics.spectral.kernels import BINS, Smoother, bin_of, fold_sums, smoother

MOST_LEVELS = 20  # an instrument with no more is discrete
MOST_BINS = 2500
NARROWEST = 0.01  # the spacing of the grid that the integrals use


@dataclass(frozen=True)
class Binned:
    """The data on [0, 1], with each row's bins and each bin's coordinates."""

    origin: float
    unit: float
    centre: float
    outcome: Array
    x_bins: Array
    x_smoother: Smoother
    z_bins: Array
    z_features: Array

    def sums(self, labels: Array) -> Folds:
        features = self.x_smoother.features, self.z_features
        return fold_sums(self.outcome, self.x_bins, self.z_bins, labels, *features)

    def functions(self, at: Array, derivative: int = 0) -> Array:
        points = (at - self.origin) / self.unit
        return self.x_smoother.functions(points, derivative) / self.unit**derivative


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SpectralFit(Curve, Regularised):
    """An estimate of the curve's best approximation by what the instrument can identify."""

    title = "Spectral IV"
    _binned: Binned
    _solver: Array

    def _evaluate(self, at: Array, derivative: int) -> Array:
        curve = self._binned.functions(at, derivative) @ self._solver @ self._equation.target
        return curve + self._binned.centre * (derivative == 0)

    def _weights(self, at: Array, derivative: int) -> Array:
        binned = self._binned
        by_bin = binned.functions(at, derivative) @ self._solver @ binned.z_features.T
        weights = by_bin[:, binned.z_bins] / self.rows_used
        if self.tuning["standardize"]:
            weights += (derivative == 0) / self.rows_used - weights.mean(axis=1, keepdims=True)
        return weights

    def _new_visibility(self) -> Visibility:
        binned = self._binned
        regressors = hats((self._sample.x - binned.origin) / binned.unit)
        return Visibility(regressors, binned.z_bins, binned.z_features)

    def _sections(self) -> list[str]:
        values = ", ".join(f"{value:.3g}" for value in self.singular_values[:6])
        return [*super()._sections(), f"Largest singular values: {values}"]


def _instruments(sample: Sample, bandwidth: float | None, ranked: bool) -> tuple[Array, Array]:
    """Each row's bin and each bin's features: products of kernels and of levels' indicators."""
    continuous, group = [], np.zeros(sample.rows, dtype=np.intp)
    for column in sample.instruments.T:
        _, level, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(counts) <= MOST_LEVELS:
            group = np.unique(group * len(counts) + level, return_inverse=True)[1]
        else:
            ranks = ((np.cumsum(counts) - counts / 2) / sample.rows)[level]
            continuous.append(ranks if ranked else _on_unit_interval(column, "z"))
    shares = np.bincount(group) / sample.rows
    bins = BINS if len(continuous) == 1 and len(shares) <= 4 else 32
    if len(shares) * bins ** len(continuous) > MOST_BINS:
        raise InputError(
            "z: too many instruments for kernel smoothing. Use at most two continuous ones and few "
            "categories, or use sieve_iv."
        )
    if not continuous and len(shares) < 4:
        warn(f"z takes {len(shares)} values, so it identifies only as many features of the curve.")
    features: Array = np.diag(shares**-0.5)
    for values in continuous:
        width = bandwidth or max(
            values.std() * sample.rows ** (-1 / (4 + len(continuous))), 1 / bins
        )
        features = np.kron(features, smoother(max(width, NARROWEST), bins).features)
        group = group * bins + bin_of(values, bins)
    return group, features


def _on_unit_interval(values: Array, role: str) -> Array:
    if values.min() < 0 or values.max() > 1:
        raise InputError(f"{role} must lie in [0, 1] when standardize=False.")
    return values


def bin_sample(sample: Sample, bandwidth: float | None, standardize: bool) -> Binned:
    origin, unit, centre = 0.0, 1.0, 0.0
    if standardize:
        origin, unit, centre = sample.x.min(), np.ptp(sample.x), sample.y.mean()
    x = _on_unit_interval((sample.x - origin) / unit, "x")
    if np.ptp(np.quantile(x, [0.1, 0.9])) < 0.1:
        warn(f"x: outliers own the range of {sample.x_names[0]!r}. Take logs, or trim them.")
    width = bandwidth or max(1.5 * x.std() * sample.rows**-0.2, NARROWEST)
    x_smoother = smoother(width, BINS, standardize)
    if standardize:  # the paper's norm would pull the curve to its mean wherever x is rare
        x_smoother = x_smoother.weighted(bin_of(x))
    instruments = _instruments(sample, bandwidth, standardize)
    return Binned(origin, unit, centre, sample.y - centre, bin_of(x), x_smoother, *instruments)


def spectral_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    scheme: str = "tikhonov",
    penalty: float | str | Sequence[float] = "cv",
    bandwidth: float | None = None,
    seed: int = 0,
    iterations: int = 2,
    candidates: Sequence[float] | Array | None = None,
    standardize: bool = True,
) -> SpectralFit:
    """Solve a kernel estimate of E[h(x) | z] = E[y | z] by h = g(K'K) K'r.

    Args:
        scheme: The filter g: "tikhonov", "iterated_tikhonov", "cutoff" or "landweber".
        penalty: A number, or a rule: "cv" (repeated, erring towards smoothness), "cv5" (plain
            five-fold) or "residual". Landweber takes 1 / penalty steps.
        bandwidth: Of the Gaussian kernels, as a share of the range. By default it is
            sd / n^(1/5) for z, and half as much again for x.
        seed: For the random folds.
        iterations: Of iterated Tikhonov.
        candidates: The penalties that a rule chooses among. By default 49, up to |K|^2.
        standardize: Centre y, rescale x, rank z, correct the kernel at the ends and weight the
            norm by the density of x. Without this, the fit is the paper's formula, and x and z
            must lie in [0, 1].
    """
    checks.flag("standardize", standardize)
    tuning = Tuning.checked(scheme, iterations, penalty, candidates, seed)
    if bandwidth is not None and checks.positive("bandwidth", bandwidth, below=1) < NARROWEST:
        raise InputError(f"bandwidth must be at least {NARROWEST}, as a share of the range.")
    sample = checks.checked_sample(data, y=y, x=x, z=z)
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")
    binned = bin_sample(sample, bandwidth, standardize)
    tuned = tuning.run(sample, binned.sums)
    width = binned.x_smoother.bandwidth
    return SpectralFit(
        criterion=tuned.criterion,
        _equation=tuned.equation,
        _binned=binned,
        _solver=tuned.equation.solver(tuning.scheme, tuned.penalty),
        **about(sample, **tuning.describe(tuned), bandwidth=width, standardize=standardize),
    )
