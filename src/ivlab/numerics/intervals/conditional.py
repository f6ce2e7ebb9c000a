"""The conditional chi-squared test of Cox and Shi (2023), with continuously updated variance.

An unknown point theta lies in a known region. The estimated matrix A gives the vector

    g(theta) = A (1, theta)' - (0, ..., 0, t)',

whose last entry is the target less its hypothesised value t, and whose other entries are moments.
Under the hypothesis, g has mean zero at the true theta. With V(theta) the sampling variance of
g(theta), the statistic is

    T = the minimum over the region of g(theta)' V(theta)^-1 g(theta).

It is compared with chi-squared. The degrees of freedom count the directions of g that are random,
and that no move along the region's face at the minimum can fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.linalg.lapack import dtrtri

from ivlab.numerics.distributions import hotelling_p_value, hotelling_quantile
from ivlab.numerics.intervals.regions import Region
from ivlab.numerics.linalg import TINY, Array

# Theta is in about the outcome's standard deviations, so absolute tolerances have a meaning.
TARGET_FLOOR = 1e-4  # added in quadrature to the target's standard error, which may be zero
ABSOLUTE_RIDGE = 1e-14  # added to each variance, so that V can be inverted
RELATIVE_RIDGE = 1e-8  # so is this share of the variance itself
KNOWN_TARGET_NOISE = 1e-8  # a target with less sampling error is not random
MIN_FREE_SLOPE = 0.1  # a direction that moves g by fewer standard errors cannot fit it
NEGLIGIBLE_STATISTIC = 0.01  # a larger one has at least one degree of freedom

MAX_ITERATIONS = 40
MAX_HALVINGS = 16  # of a step that does not lower the statistic
MIN_GAIN = 1e-3  # the least fall in the statistic that is worth a step; more beyond T = 10

MIN_RELATIVE_STD = 1e-6  # a smaller standard deviation may be rounding, and is not scaled up
EIGENVALUE_CUTOFF = 1e-14  # of a correlation matrix, relative to its largest


@dataclass(frozen=True)
class MomentSystem:
    """The estimated moments and target, as affine functions of p unknowns in a known region.

    Attributes:
        rows: A, of shape (r, 1 + p). The first column is the constant, and the last row the target.
        noise: Shape (pieces, r, columns). The sampling error of A is distributed as the sum of
            these pieces, each times an independent standard normal. It may stop short of A's last
            columns, which then have no error.
        region: Makes the region afresh, since a region remembers the steps taken in it.
        start: Shape (p,): a plain guess of theta, which need not lie in the region.
        clusters: How many clusters the variance rests on. None if the rows are independent.
    """

    rows: Array
    noise: Array
    region: Callable[[], Region]
    start: Array
    clusters: int | None

    @property
    def random_rows(self) -> int:
        """The number of moments, and one more if the target has sampling error too."""
        is_target_known = np.abs(self.noise[:, -1]).max() < KNOWN_TARGET_NOISE
        return len(self.rows) - 1 if is_target_known else len(self.rows)

    def errors(self, point: Array) -> Array:
        """E, of shape (pieces, r), such that V(point) = E'E."""
        n_pieces, n_rows, n_columns = self.noise.shape
        with_constant = np.concatenate([[1], point[: n_columns - 1]])
        return (self.noise.reshape(-1, n_columns) @ with_constant).reshape(n_pieces, n_rows)

    def with_target_scaled(self, factor: float) -> "MomentSystem":
        """The same system for `factor` times the target."""
        scale = np.append(np.ones(len(self.rows) - 1), factor)[:, None]
        return replace(self, rows=self.rows * scale, noise=self.noise * scale)

    def critical(self, level: float, df: int) -> float:
        """The quantile of chi-squared or, with clusters, of Hotelling's distribution.

        With no degrees of freedom nothing is rejected, so it is infinite.
        """
        if df == 0:
            return np.inf
        if self.clusters is None:
            return special.chdtri(df, 1 - level)
        return hotelling_quantile(level, df, self.clusters)

    def p_value(self, statistic: float, df: int) -> float:
        """The probability of a larger statistic, by the same distribution as `critical`."""
        if df == 0:
            return 1.0
        if self.clusters is None:
            return float(special.chdtrc(df, statistic))
        return hotelling_p_value(statistic, df, self.clusters)


@dataclass(frozen=True)
class TestResult:
    """The statistic T, its degrees of freedom, and the theta at which T is attained.

    Unless the search `converged`, it stopped at an iteration limit, and T may be too large.
    """

    statistic: float
    df: int
    point: Array
    converged: bool = True


class _Candidate:
    """g and its variance at one theta.

    Attributes:
        point: Theta.
        errors: E, of shape (pieces, r), with V = E'E + diag(ridge).
        ridge: Shape (r,).
        whitener: L^-1, where V = L L'.
        residual: L^-1 g, which is in standard errors.
        statistic: g'V^-1 g.
    """

    def __init__(self, system: MomentSystem, rows: Array, point: Array) -> None:
        """`rows` is A less the hypothesised value, or A without the target's row."""
        self.point = point
        self.errors = system.errors(point)[:, : len(rows)]

        covariance = self.errors.T @ self.errors
        self.ridge = ABSOLUTE_RIDGE + RELATIVE_RIDGE * covariance.diagonal()
        if len(rows) == len(system.rows):
            self.ridge[-1] += TARGET_FLOOR**2
        covariance.flat[:: len(rows) + 1] += self.ridge  # on the diagonal

        self.whitener, _ = dtrtri(np.linalg.cholesky(covariance), lower=True)
        self.residual = self.whitener @ (rows[:, 0] + rows[:, 1:] @ point)
        self.statistic = float(self.residual @ self.residual)

    def predicted_slope_error(self, noise: Array) -> Array:
        """Cov(slope, g) V^-1 g: the part of the error in A's slopes that g predicts.

        Slopes purged of it (Kleibergen 2005) give the gradient of g'V^-1 g, allowing for V's own
        change with theta. The shape is that of a piece of `noise`, less its first column.
        """
        piece_weights = self.errors @ (self.residual @ self.whitener)
        predicted = piece_weights @ noise.reshape(len(noise), -1)
        return predicted.reshape(noise.shape[1:])[:, 1:]

    def df(self, along_face: Array) -> int:
        """The number of g's directions that are random, and that no move along the face can fit.

        Args:
            along_face: Shape (r, directions): how the residual changes along the face.
        """
        left, singular_values, _ = np.linalg.svd(along_face, full_matrices=False)
        fitted = left[:, singular_values > MIN_FREE_SLOPE]

        # A direction whose variance is all ridge is not random. The ridge's share of the variance,
        # added up over the directions that are not fitted, counts such directions.
        whitened_ridge = self.whitener * np.sqrt(self.ridge)
        n_not_random = np.sum(whitened_ridge**2) - np.sum((fitted.T @ whitened_ridge) ** 2)

        df = round(len(self.ridge) - fitted.shape[1] - n_not_random)
        min_df = 1 if self.statistic > NEGLIGIBLE_STATISTIC else 0
        return max(df, min_df)


def conditional_test(
    system: MomentSystem, region: Region, target: float | None, start: Array
) -> TestResult:
    """Minimise g'V^-1 g over the region, by damped Gauss-Newton steps.

    The objective is not convex, so the minimum may be a local one. The degrees of freedom are the
    number of rows, less the directions that were fitted along the region's face at the last step.

    Args:
        system: The moments and the target.
        region: One of the system's regions. Reusing it between tests saves work.
        target: The hypothesised value t. With None, the moments alone are tested.
        start: Theta's first value. It must lie in the region, unless `target` is None.
    """
    if target is None:
        rows = system.rows[:-1].copy()
    else:
        rows = system.rows.copy()
        rows[-1, 0] -= target
    n_noisy_slopes = system.noise.shape[2] - 1

    current = _Candidate(system, rows, start)
    converged = True
    for iteration in range(MAX_ITERATIONS):
        is_first = iteration == 0  # it may start far away, or outside the region
        slopes = rows[:, 1:].copy()
        if not is_first:
            slopes[:, :n_noisy_slopes] -= current.predicted_slope_error(system.noise)[: len(rows)]
        design = current.whitener @ slopes

        # V grows with theta, so far from the plain guess a longer step has the same effect.
        stride = max(1.0, float(np.linalg.norm(current.point - system.start)) / 10)
        step = region.step(design, current.residual, current.point, stride)
        expected_gain = current.statistic - np.sum((current.residual + design @ step) ** 2)
        if not is_first and expected_gain < MIN_GAIN * max(1, current.statistic / 10):
            break

        if is_first and target is None:  # enter the region, even if the fit gets worse
            current = _Candidate(system, rows, current.point + step)
            continue
        better = _backtrack(system, rows, current, step)
        if better is not None:
            current = better
        elif not is_first:
            break
    else:
        converged = False

    df = current.df(stride * design @ region.face())
    return TestResult(current.statistic, df, current.point, converged and region.converged)


def _backtrack(
    system: MomentSystem, rows: Array, current: _Candidate, step: Array
) -> _Candidate | None:
    """The first of the step, its half, its quarter and so on that lowers the statistic, if any."""
    for halvings in range(MAX_HALVINGS):
        candidate = _Candidate(system, rows, current.point + step / 2**halvings)
        if candidate.statistic < current.statistic:
            return candidate
    return None


def best_fit(system: MomentSystem) -> TestResult:
    """The specification test: whether any point of the region satisfies the moments."""
    return conditional_test(system, system.region(), None, system.start)


def variance_factor(covariance: Array) -> Array:
    """E, of shape (rank, k), with E'E = covariance: the fewest pieces for a system's `noise`."""
    std = np.sqrt(covariance.diagonal())
    std = np.maximum(std, MIN_RELATIVE_STD * std.max() + TINY)
    values, vectors = np.linalg.eigh(covariance / std / std[:, None])
    kept = values >= EIGENVALUE_CUTOFF * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * std
