"""From a sample to the kernel estimates of K and r, for `spectral_iv`.

The curve is h(x) = y_centre + a(x)'c, where a(x) holds p functions of x. With q functions b(z),

    K = mean_i b(z_i) a(x_i)',    r = mean_i b(z_i) (y_i - y_centre).

In K, the kernel functions of x are smoothed once more by the kernel; see `core.kernels`. With
controls or absorbed effects, y_i and a(x_i) are first adjusted to hold those fixed.

Without `standardize`, a and b are the kernel bases on [0, 1], as in the paper. With it there are
two additions, which have no bins:

- A skewed x, or any x with controls or effects, adds a line in x to a: the trend.
- Controls or effects add z net of them to b: the linear instrument. Where they explain most of z,
  the kernels alone would lose the rest in noise, and the curve would be flat.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ivlab.errors import warn
from ivlab.inputs.sample import Sample
from ivlab.methods.spectral.core.filters import FoldSums
from ivlab.methods.spectral.core.kernels import (
    BINS,
    MIN_BANDWIDTH,
    KernelBasis,
    bin_of,
    kernel_basis,
    kernel_fold_sums,
    require_unit_interval,
)
from ivlab.methods.spectral.core.scales import Scale
from ivlab.methods.spectral.instruments import bin_instruments
from ivlab.numerics import weighted
from ivlab.numerics.bases import IndicatorBasis
from ivlab.numerics.index import first_stage_index
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Partialled

X_BANDWIDTH_FACTOR = 1.5  # times the rule of thumb, sd / n^(1/5)

SKEWED = 1.0  # the third moment of x, in standard deviations
LONG_TAILS = 0.22  # x has them if its middle 80% fills less than this share of its range
ONE_SIDED = 5  # x has one tail if it extends this many times as far on one side of its median
TREND_WEIGHT = 10.0  # a line in x is penalised a hundredth as much as another curve of its size


class Trend(NamedTuple):
    """The function (x - centre) / unit."""

    centre: float
    unit: float


@dataclass(frozen=True)
class BinnedSample:
    """A sample with the functions a and b of the module's docstring.

    Attributes:
        sample: The checked data, with n rows.
        at_zero: Whether the controls are fixed at zero, rather than at their means.
        y_centre: What is taken from y, and so what the penalty shrinks the curve towards.
        x_scale: The map from x to [0, 1].
        x_bins: Shape (n,). Each row's bin on that scale.
        x_basis: The kernel functions of x on that scale.
        trend: The last function of x, if there is a trend.
        z_bins: Shape (n,). Each row's index into `z_features`.
        z_features: The kernel functions of z, with a row per bin.
        linear_instrument: The last function of z, shape (n, 1), or (n, 0) if there is none.
        choices: A sentence for the summary on each thing that was decided from the data.
    """

    sample: Sample
    at_zero: bool
    y_centre: float
    x_scale: Scale
    x_bins: Array
    x_basis: KernelBasis
    trend: Trend | None
    z_bins: Array
    z_features: Array
    linear_instrument: Array
    choices: tuple[str, ...] = ()

    def functions(self, at: Array, derivative: int = 0) -> Array:
        """a(x) or its derivative, in the units of x. Shape (len(at), p)."""
        kernels = self.x_scale.chain_rule(self.x_basis.functions, at, derivative)
        return np.hstack([kernels, self._trend_column(at, derivative)])

    def _trend_column(self, at: Array, derivative: int) -> Array:
        if self.trend is None:
            return np.empty((len(at), 0))

        if derivative == 0:
            values = at - self.trend.centre
        elif derivative == 1:
            values = np.ones(len(at))
        else:
            values = np.zeros(len(at))
        return values[:, None] / self.trend.unit

    @cached_property
    def _outcome(self) -> Array:
        return self.sample.residualizer.at_reference(self.sample.y, self.at_zero) - self.y_centre

    @cached_property
    def _sum_x_features(self) -> Callable[[sparse.csr_array], Array]:
        """The map from a sparse (m, n) matrix S to S A, which never forms the dense (n, p) A.

        A has the rows a(x_i) with the controls fixed: their residuals, plus their fitted value
        at the reference.
        """
        residualizer = self.sample.residualizer
        trend = self._trend_column(self.sample.x, 0)
        indicators = IndicatorBasis(np.arange(BINS)).sparse(self.x_bins)

        # Before the controls are fixed, A = design @ features.
        design = sparse.hstack([indicators, sparse.csr_array(trend)], format="csr")
        features = block_diag(self.x_basis.features, np.eye(trend.shape[1]))
        sum_residuals = Partialled(design, residualizer).combined(features)
        intercepts = residualizer.intercept_weights(self.at_zero) @ design @ features

        def sum_features(selector: sparse.csr_array) -> Array:
            return sum_residuals(selector) + np.outer(selector.sum(axis=1), intercepts)

        return sum_features

    def fold_sums(self, folds: Array) -> FoldSums:
        """The sums that make K and r, given each row's fold."""
        weights = self.sample.weights
        if self.trend is None and not self.sample.residualizer.has_controls:
            return kernel_fold_sums(
                self._outcome,
                self.x_bins,
                self.z_bins,
                folds,
                self.x_basis.features,
                self.z_features,
                weights,
            )

        total_weights = np.bincount(folds, weights)
        n_folds = len(total_weights)
        n_z_bins = len(self.z_features)
        rows = np.arange(len(folds))

        # This selector takes a weighted sum within each fold and bin of z.
        groups = folds * n_z_bins + self.z_bins
        selector = sparse.csr_array((weights, (groups, rows)), (n_folds * n_z_bins, len(rows)))
        x_sums = self._sum_x_features(selector).reshape(n_folds, n_z_bins, -1)
        y_sums = (selector @ self._outcome).reshape(n_folds, n_z_bins)
        operators = self.z_features.T @ x_sums
        targets = y_sums @ self.z_features

        for instrument in self.linear_instrument.T:
            selector = sparse.csr_array((weights * instrument, (folds, rows)))
            operators = np.hstack([operators, self._sum_x_features(selector)[:, None]])
            targets = np.column_stack([targets, selector @ self._outcome])
        return FoldSums(operators, targets, total_weights)


def bin_sample(
    sample: Sample, bandwidth: float | None, standardize: bool, at_zero: bool
) -> BinnedSample:
    """Choose the functions of x and of z. The options are those of `spectral_iv`."""
    residualizer = sample.residualizer
    if standardize:
        x_scale = _choose_scale(sample, may_transform=bandwidth is None)
        y_centre = float(residualizer.intercept_weights(at_zero) @ sample.y)
    else:
        x_scale = Scale(0, 1)
        y_centre = 0.0
    unit_x = require_unit_interval(x_scale(sample.x), "x")
    x_bins = bin_of(unit_x)

    linear_instrument = np.empty((sample.rows, 0))
    if standardize and residualizer.has_controls:
        linear_instrument = _linear_instrument(sample)

    trend = None
    if x_scale.width or linear_instrument.size:
        trend = Trend(float(residualizer.mean(sample.x)), _robust_std(sample) / TREND_WEIGHT)

    x_bandwidth = bandwidth
    if x_bandwidth is None:
        std = weighted.standard_deviation(unit_x, sample.weights)
        x_bandwidth = max(X_BANDWIDTH_FACTOR * std * sample.observations**-0.2, MIN_BANDWIDTH)
    x_basis = kernel_basis(x_bandwidth, BINS, standardize)
    if standardize:  # the paper's norm would pull the curve to its mean wherever x is rare
        x_basis = x_basis.density_weighted(x_bins, sample.weights)

    z_bins, z_features, z_choices = bin_instruments(sample, bandwidth, use_ranks=standardize)
    return BinnedSample(
        sample=sample,
        at_zero=at_zero,
        y_centre=y_centre,
        x_scale=x_scale,
        x_bins=x_bins,
        x_basis=x_basis,
        trend=trend,
        z_bins=z_bins,
        z_features=z_features,
        linear_instrument=linear_instrument,
        choices=(*_x_choices(sample, x_scale, linear_instrument), *z_choices),
    )


def _x_choices(sample: Sample, x_scale: Scale, linear_instrument: Array) -> list[str]:
    """What the summary says of the scale of x, and of the two additions."""
    choices = []
    if x_scale.width:
        choices.append(
            f"As {sample.x_names[0]} is skewed or has long tails, its kernels are on an asinh "
            "scale, and a lightly penalised line joins them. Give `bandwidth` for a linear scale."
        )
    if linear_instrument.size:
        instrument = "z" if len(sample.z_names) == 1 else "a first-stage index"
        choices.append(
            f"Because of the controls or effects, {instrument} net of them is one more instrument, "
            "and a lightly penalised line in x joins the kernels. standardize=False adds neither."
        )
    return choices


def _choose_scale(sample: Sample, may_transform: bool) -> Scale:
    """A linear scale for x, or an asinh one if x is skewed or has long tails.

    Even bins and one bandwidth suit x unless its tails own the range, or it piles up at an end.
    """
    shares = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1]
    quantiles = weighted.quantile(sample.x, sample.weights, shares, "inverted_cdf")
    low, q10, q25, median, q75, q90, high = quantiles
    skewness = sample.residualizer.mean(weighted.standardized(sample.x, sample.weights) ** 3)
    if abs(skewness) < SKEWED and q90 - q10 >= LONG_TAILS * (high - low):
        return Scale(low, high)

    if not may_transform:
        warn(
            f"{sample.x_names[0]!r} is skewed or has long tails, so one bandwidth over its range "
            "biases the curve. Leave `bandwidth` out, and the scale of x adapts."
        )
        return Scale(low, high)

    # With one long tail, the scale is nearly the logarithm of the distance from the other end.
    if median - low < (high - median) / ONE_SIDED:
        centre = low
    elif high - median < (median - low) / ONE_SIDED:
        centre = high
    else:
        centre = median

    width = (q75 - q25) / 2
    if centre != median:
        width = min(width, abs(centre - median) / 2)
    # Ties can make a range between quantiles zero.
    width = width or q90 - q10 or weighted.standard_deviation(sample.x, sample.weights)
    return Scale(low, high, centre, float(width))


def _robust_std(sample: Sample) -> float:
    """The standard deviation of x net of the controls and effects.

    Were an outlier to set the trend's unit, the trend would be shrunk away. So x is first clipped
    to its middle 90% if its standard deviation exceeds that range.
    """
    x = sample.x
    low, high = weighted.quantile(x, sample.weights, [0.05, 0.95], "inverted_cdf")
    if low < high and weighted.standard_deviation(x, sample.weights) > high - low:
        x = x.clip(low, high)
    return float(weighted.standard_deviation(sample.residualizer.residualize(x), sample.weights))


def _linear_instrument(sample: Sample) -> Array:
    """z, or the first-stage index of several, net of the controls and with a mean square of 1.

    The shape is (n, 1), or (n, 0) if the controls explain all of it.
    """
    residualizer = sample.residualizer
    instrument = sample.instruments
    if instrument.shape[1] != 1:
        instrument = first_stage_index(residualizer, sample.x, instrument)[:, None]
    return residualizer.orthonormal(instrument)[0] * np.sqrt(residualizer.total_weight)
