"""Kernel nonparametric IV with spectral regularisation (section 3.4.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, held_at_zero
from ivlab.methods.results import Curve, about
from ivlab.methods.spectral.core.diameter import Visibility, hats
from ivlab.methods.spectral.core.filters import Folds
from ivlab.methods.spectral.core.kernels import BINS, Smoother, bin_of, fold_sums, smoother
from ivlab.methods.spectral.core.scales import Scale
from ivlab.methods.spectral.identification import Regularised
from ivlab.methods.spectral.tuning import Tuning
from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis
from ivlab.numerics.index import first_stage_index
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Partialled

MAX_LEVELS = 20  # an instrument with no more is discrete
MAX_BINS = 2500
LONG_TAILS = 0.22  # of the range, for the middle 80% of x
SKEWED = 1.0  # the third moment, in standard deviations
TREND_WEIGHT = 10.0  # a line in x is penalised a hundredth as much as another curve of its size
NARROWEST = 0.01  # the spacing of the grid that the integrals use


@dataclass(frozen=True)
class Binned:
    """The data on [0, 1], with each row's bins and each bin's coordinates.

    A skewed x gets one more coordinate, `trend`: its standardised self, which has no bins. So does
    any x with controls or effects, and z then gets `line`: its own part net of them. Where they
    explain most of z, the kernels alone would lose that part in noise, and the curve would be flat.
    """

    sample: Sample
    scale: Scale
    trend: tuple[float, float] | None
    at_zero: bool
    centre: float
    x_bins: Array
    x_smoother: Smoother
    z_bins: Array
    z_features: Array
    line: Array  # a column, or none

    @cached_property
    def _outcome(self) -> Array:
        return self.sample.residualizer.at_reference(self.sample.y, self.at_zero) - self.centre

    @cached_property
    def _held(self) -> Callable[[sparse.csr_array], Array]:
        """Sums of the rows' coordinates with the controls held fixed, which are never formed."""
        residualizer, trend = self.sample.residualizer, self._trend(self.sample.x, 0)
        indicators = IndicatorBasis(np.arange(BINS)).sparse(self.x_bins)
        design = sparse.hstack([indicators, sparse.csr_array(trend)], format="csr")
        features = block_diag(self.x_smoother.features, np.eye(trend.shape[1]))
        net = Partialled(design, residualizer).combined(features)
        level = residualizer.intercept_weights(self.at_zero) @ design @ features
        return lambda groups: net(groups) + np.outer(groups.sum(axis=1), level)

    def _trend(self, at: Array, derivative: int) -> Array:
        if not self.trend:
            return np.empty((len(at), 0))
        line = (at - self.trend[0]) if derivative == 0 else np.full(len(at), derivative == 1)
        return line[:, None] / self.trend[1]

    def sums(self, labels: Array) -> Folds:
        weights, features = self.sample.weights, self.z_features
        if not (self.trend or self.sample.residualizer.has_controls):
            parts = self.x_bins, self.z_bins, labels, self.x_smoother.features, features
            return fold_sums(self._outcome, *parts, weights)
        rows, cells = np.bincount(labels, weights), labels * len(features) + self.z_bins
        shape = len(rows), len(features)
        groups = sparse.csr_array(
            (weights, (cells, np.arange(len(cells)))), (prod(shape), len(cells))
        )
        operators = features.T @ self._held(groups).reshape(*shape, -1)
        targets = (groups @ self._outcome).reshape(shape) @ features
        for line in self.line.T:
            groups = sparse.csr_array((weights * line, (labels, np.arange(len(labels)))))
            operators = np.hstack([operators, self._held(groups)[:, None]])
            targets = np.column_stack([targets, groups @ self._outcome])
        return Folds(operators, targets, rows)

    def functions(self, at: Array, derivative: int = 0) -> Array:
        kernels = self.scale.through(self.x_smoother.functions, at, derivative)
        return np.hstack([kernels, self._trend(at, derivative)])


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
        binned, residualizer = self._binned, self._sample.residualizer
        solved = (binned.functions(at, derivative) @ self._solver).T
        kernels, line = np.split(solved, [binned.z_features.shape[1]])
        by_row = (binned.z_features @ kernels)[binned.z_bins] + binned.line @ line
        weights = (
            residualizer.at_reference_adjoint(by_row, binned.at_zero).T / residualizer.total_weight
        )
        if self.tuning["standardize"]:
            rest = (derivative == 0) - weights.sum(axis=1)
            weights += np.outer(rest, residualizer.intercept_weights(binned.at_zero))
        return weights

    def _new_visibility(self) -> Visibility:
        binned, residualizer = self._binned, self._sample.residualizer
        on_the_range = Scale(binned.scale.low, binned.scale.high)(self._sample.x)
        parts = residualizer.at_reference(hats(on_the_range)), binned.z_bins, binned.z_features
        return Visibility(*parts, residualizer.weights, residualizer.clusters)

    def _sections(self) -> list[str]:
        values = ", ".join(f"{value:.3g}" for value in self.singular_values[:6])
        return [*super()._sections(), f"Largest singular values: {values}"]


def _instruments(sample: Sample, bandwidth: float | None, ranked: bool) -> tuple[Array, Array]:
    """Each row's bin and each bin's features: products of kernels and of levels' indicators."""
    continuous, group, count = [], np.zeros(sample.rows, dtype=np.intp), sample.observations
    for column in sample.instruments.T:
        ranks, level = weighted.midranks(column, sample.weights)
        if level.max() < MAX_LEVELS:
            group = np.unique(group * MAX_LEVELS + level, return_inverse=True)[1]
        else:
            continuous.append(ranks if ranked else _on_unit_interval(column, "z"))
    shares = np.bincount(group, sample.weights) / sample.residualizer.total_weight
    bins = BINS if len(continuous) == 1 and len(shares) <= 4 else 32
    if len(shares) * bins ** len(continuous) > MAX_BINS:
        if not ranked:
            raise InputError(
                "z: too many instruments for a product of kernels. Leave standardize on."
            )
        index = first_stage_index(sample.residualizer, sample.x, sample.instruments)
        return _instruments(replace(sample, instruments=index[:, None]), bandwidth, ranked)
    if not continuous and len(shares) < 4:
        warn(f"z takes {len(shares)} values, so it identifies only as many features of the curve.")
    features: Array = np.diag(shares**-0.5)
    for values in continuous:
        width = bandwidth or max(
            weighted.spread(values, sample.weights) * count ** (-1 / (4 + len(continuous))),
            1 / bins,
        )
        features = np.kron(features, smoother(max(width, NARROWEST), bins).features)
        group = group * bins + bin_of(values, bins)
    return group, features


def _on_unit_interval(values: Array, role: str) -> Array:
    if values.min() < 0 or values.max() > 1:
        raise InputError(f"{role} must lie in [0, 1] when standardize=False.")
    return values


def _scale(sample: Sample, may_bend: bool) -> Scale:
    """Even bins and one bandwidth suit x, unless its tails own the range or it piles at an end."""
    shares = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
    low, *_, high = found = weighted.quantile(sample.x, sample.weights, shares, "inverted_cdf")
    first, lower, middle, upper, ninth = found[1:-1]
    skewness = sample.residualizer.mean(weighted.standardized(sample.x, sample.weights) ** 3)
    if abs(skewness) < SKEWED and ninth - first >= LONG_TAILS * (high - low):
        return Scale(low, high)
    if not may_bend:
        warn(
            f"{sample.x_names[0]!r} is skewed or has long tails, so one bandwidth over its range "
            "biases the curve. Leave `bandwidth` out, and the scale of x adapts."
        )
        return Scale(low, high)
    # With one long tail, this is nearly the logarithm of the distance from the other end.
    below, above = middle - low, high - middle
    centre = low if below < above / 5 else high if above < below / 5 else middle
    width = min(upper - lower, abs(centre - middle) or np.inf) / 2 or ninth - first
    return Scale(low, high, centre, float(width or weighted.spread(sample.x, sample.weights)))


def _bulk_spread(sample: Sample) -> float:
    """Of net x. Were an outlier to set its unit, the line would be shrunk away."""
    x, weights = sample.x, sample.weights
    low, high = weighted.quantile(x, weights, [0.05, 0.95], "inverted_cdf")
    if low < high and weighted.spread(x, weights) > high - low:
        x = x.clip(low, high)
    return float(weighted.spread(sample.residualizer.residualize(x), weights))


def bin_sample(sample: Sample, bandwidth: float | None, standardize: bool, at_zero: bool) -> Binned:
    scale, centre, residualizer, trend = Scale(0, 1), 0.0, sample.residualizer, None
    if standardize:
        scale, centre = (
            _scale(sample, bandwidth is None),
            float(residualizer.intercept_weights(at_zero) @ sample.y),
        )
    x = _on_unit_interval(scale(sample.x), "x")
    line = np.empty((sample.rows, 0))
    if standardize and residualizer.has_controls:
        z = sample.instruments
        index = z if z.shape[1] == 1 else first_stage_index(residualizer, sample.x, z)[:, None]
        line = residualizer.orthonormal(index)[0] * np.sqrt(residualizer.total_weight)
    if scale.width or line.size:
        trend = float(residualizer.mean(sample.x)), _bulk_spread(sample) / TREND_WEIGHT
    width = bandwidth or max(
        1.5 * weighted.spread(x, sample.weights) * sample.observations**-0.2, NARROWEST
    )
    x_smoother = smoother(width, BINS, standardize)
    if standardize:  # the paper's norm would pull the curve to its mean wherever x is rare
        x_smoother = x_smoother.weighted(bin_of(x), sample.weights)
    instruments = _instruments(sample, bandwidth, standardize)
    return Binned(sample, scale, trend, at_zero, centre, bin_of(x), x_smoother, *instruments, line)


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
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    clusters: Columns = None,
    controls_at: str = "mean",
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
        standardize: Centre y, rescale x (bending it if it is skewed, unless `bandwidth` is given),
            rank z, correct the kernel at the ends and weight the norm by the density of x. Without
            this, the fit is the paper's formula, and x and z must lie in [0, 1].
    """
    checks.flag("standardize", standardize)
    tuning = Tuning.checked(scheme, iterations, penalty, candidates, seed)
    if bandwidth is not None and checks.positive("bandwidth", bandwidth, below=1) < NARROWEST:
        raise InputError(f"bandwidth must be at least {NARROWEST}, as a share of the range.")
    roles = {"controls": controls, "absorb": absorb, "weights": weights, "clusters": clusters}
    at_zero, sample = held_at_zero(controls_at), checked_sample(data, y=y, x=x, z=z, **roles)
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")
    checks.warn_if_outlier(sample.x, sample.x_names[0])
    binned = bin_sample(sample, bandwidth, standardize, at_zero)
    tuned = tuning.run(sample, binned.sums, spared=int(bool(binned.trend)))
    width = binned.x_smoother.bandwidth
    return SpectralFit(
        criterion=tuned.criterion,
        _equation=tuned.equation,
        _binned=replace(binned),
        _solver=tuned.equation.solver(tuning.scheme, tuned.penalty),
        **about(
            sample,
            **tuning.describe(tuned),
            bandwidth=width,
            standardize=standardize,
            controls_at=controls_at,
        ),
    )
