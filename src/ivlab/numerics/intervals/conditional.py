"""The conditional chi-squared test of Cox and Shi (2023), with continuously updated variance."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.linalg.lapack import dtrtri

from ivlab.numerics.intervals.regions import Region
from ivlab.numerics.linalg import Array

FREE = 0.1  # a direction that moves the standardised rows by less does not count as free
TARGET_FLOOR = 1e-4  # added in quadrature to the target's standard error, which may be zero


@dataclass(frozen=True)
class System:
    """Estimated affine functions of an unknown point, which lies in a known region.

    `rows @ (1, point)` is zero at the truth, but for its last entry: the target. The point is in
    about the outcome's standard deviations.

    Attributes:
        noise: Independent pieces of the rows' sampling error, with axes (piece, row, column). It
            may stop short of the last columns, which then have none.
        region: Makes the region afresh, since a region remembers what it has met.
        start: A plain guess of the point, which need not lie in the region.
    """

    rows: Array
    noise: Array
    region: Callable[[], Region]
    start: Array
    clusters: int | None

    @property
    def random_rows(self) -> int:
        return len(self.rows) - int(np.abs(self.noise[:, -1]).max() < 1e-8)

    def errors(self, point: Array) -> Array:
        """With axes (piece, row)."""
        width = self.noise.shape[2]
        flat = self.noise.reshape(-1, width) @ np.concatenate([[1], point[: width - 1]])
        return flat.reshape(self.noise.shape[:2])

    def with_target_scaled(self, factor: float) -> "System":
        scale = np.append(np.ones(len(self.rows) - 1), factor)[:, None]
        return replace(self, rows=self.rows * scale, noise=self.noise * scale)

    def critical(self, level: float, df: int) -> float:
        """Of chi-squared, or of Hotelling's distribution if the variance rests on clusters."""
        if not df:
            return np.inf
        if (count := self.clusters) is None:
            return special.chdtri(df, 1 - level)
        return special.fdtri(df, count - df, level) * df * (count - 1) / (count - df)

    def p_value(self, statistic: float, df: int) -> float:
        if not df:
            return 1.0
        if (count := self.clusters) is None:
            return float(special.chdtrc(df, statistic))
        return float(special.fdtrc(df, count - df, statistic * (count - df) / df / (count - 1)))


@dataclass(frozen=True)
class Test:
    statistic: float
    df: int
    point: Array


class _Standardised:
    """The first `len(rows)` of a system's rows at a point, in their standard errors there."""

    def __init__(self, system: System, rows: Array, point: Array) -> None:
        self.errors = system.errors(point)[:, : len(rows)]
        covariance = self.errors.T @ self.errors
        self.ridge = 1e-14 + 1e-8 * covariance.diagonal()
        self.ridge[len(system.rows) - 1 :] += TARGET_FLOOR**2
        covariance.flat[:: len(rows) + 1] += self.ridge
        self.whiten = dtrtri(np.linalg.cholesky(covariance), lower=True)[0]
        self.residual = self.whiten @ (rows[:, 0] + rows[:, 1:] @ point)
        self.point, self.statistic = point, float(self.residual @ self.residual)

    def correlated_slope(self, noise: Array) -> Array:
        """The part of the slope's error that the residual predicts (Kleibergen 2005)."""
        loads = self.errors @ (self.residual @ self.whiten)
        return (loads @ noise.reshape(len(noise), -1)).reshape(noise.shape[1:])[:, 1:]

    def df(self, along_face: Array) -> int:
        """The number of directions that are random, and that no move along the face can fit."""
        left, singular, _ = np.linalg.svd(along_face, full_matrices=False)
        fitted, exact = left[:, singular > FREE], self.whiten * np.sqrt(self.ridge)
        not_random = np.sum(exact**2) - np.sum((fitted.T @ exact) ** 2)
        return max(round(len(exact) - fitted.shape[1] - not_random), int(self.statistic > 0.01))


def conditional_test(system: System, region: Region, target: float | None, start: Array) -> Test:
    """The least standardised distance of the rows from zero, by Gauss-Newton steps.

    It tests that the target has this value, from a start in the region; or, given no target, the
    model alone, from any start.
    """
    rows = system.rows[: -1 if target is None else None].copy()
    rows[-1, 0] -= target or 0
    now, noisy = _Standardised(system, rows, start), system.noise.shape[2] - 1
    for iteration in range(40):
        slope = rows[:, 1:].copy()
        if iteration:  # the first step may start far away, or outside the region
            slope[:, :noisy] -= now.correlated_slope(system.noise)[: len(rows)]
        design = now.whiten @ slope
        stride = max(1.0, float(np.linalg.norm(now.point - system.start)) / 10)
        step = region.step(design, now.residual, now.point, stride)
        gain = now.statistic - np.sum((now.residual + design @ step) ** 2)
        if iteration and gain < 1e-3 * max(1, now.statistic / 10):
            break
        trials = (_Standardised(system, rows, now.point + step / 2**k) for k in range(16))
        outside = target is None and not iteration
        better = next((each for each in trials if outside or each.statistic < now.statistic), None)
        if better is None and iteration:
            break
        now = better or now
    return Test(now.statistic, now.df(stride * design @ region.face()), now.point)


def best_fit(system: System) -> Test:
    return conditional_test(system, system.region(), None, system.start)


def pieces_of(covariance: Array) -> Array:
    """The fewest rows whose Gram matrix this is."""
    scale = np.sqrt(covariance.diagonal())
    scale = np.maximum(scale, 1e-6 * scale.max() + 1e-300)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    kept = values >= 1e-14 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale
