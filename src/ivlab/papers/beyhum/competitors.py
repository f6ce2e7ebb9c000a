"""The two estimators that the paper compares with (S1). Both work on empirical cdfs.

Outcomes and fitted curves have a row each.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg.lapack import dpstrf

from ivlab.numerics.linalg import Array
from ivlab.numerics.series import series_weights

SERIES_RIDGE = 0.001
CHEBYSHEV_TERMS = 10


def _counts(values: Array, at: Array) -> Array:
    """The empirical cdf, times the number of rows."""
    return np.searchsorted(np.sort(values), at, side="right")


@lru_cache(maxsize=4)
def _legendre_terms(rows: int) -> Array:
    """At each value that an empirical cdf can take."""
    largest = int(rows ** (1 / 3.5)) + 2  # singular values are at most about 1
    terms = legendre.legvander(np.linspace(-1, 1, rows + 1), largest - 1)
    return np.ascontiguousarray(terms * np.sqrt(2 * np.arange(largest) + 1))


def adaptive_series(outcomes: Array, x: Array, z: Array, at: Array) -> Array:
    """Horowitz (2014): Legendre series, truncated where an estimate of the risk is least."""
    rows = len(x)
    x_basis, z_basis, at_basis = (
        _legendre_terms(rows).take(_counts(*pair), axis=0) for pair in ((x, x), (z, z), (x, at))
    )
    cross = z_basis.T @ x_basis / rows
    for size in range(2, len(cross) + 1):
        if size**3.5 / rows >= np.linalg.svd(cross[:size, :size], compute_uv=False)[-1] ** 4:
            break
    weights = series_weights(x_basis[:, :size], z_basis[:, :size], SERIES_RIDGE)
    coefficients = outcomes @ weights.T
    residuals = outcomes - coefficients @ x_basis[:, :size].T
    risk = np.cumsum(2 / 3 * np.log(rows) * residuals**2 @ weights.T**2 - coefficients**2, axis=1)
    kept = np.arange(size) <= risk[:, 1:].argmin(axis=1, keepdims=True) + 1
    return (coefficients * kept) @ at_basis[:, :size].T


@lru_cache(maxsize=4)
def _chebyshev_terms(rows: int) -> Array:
    """Orthonormal in the H^2 norm on [0, 1], at each value that an empirical cdf can take."""
    nodes, weights = legendre.leggauss(CHEBYSHEV_TERMS)
    derivatives = (
        chebyshev.chebval(nodes, chebyshev.chebder(np.eye(CHEBYSHEV_TERMS), order, scl=2))
        for order in range(3)
    )
    root = np.linalg.cholesky(sum(d * weights / 2 @ d.T for d in derivatives))
    terms = chebyshev.chebvander(np.linspace(-1, 1, rows + 1), CHEBYSHEV_TERMS - 1)
    return terms @ np.linalg.inv(root).T


def _smoother(counts: Array) -> tuple[Array, Array]:
    """The Gaussian kernel between whole-number ranks, and its row sums."""
    bandwidth = counts.std(ddof=1) * len(counts) ** -0.2
    by_gap = np.exp(-((np.arange(counts.max() + 1) / bandwidth) ** 2) / 2)
    kernel = by_gap.take(np.abs(counts[:, None] - counts))
    return kernel, kernel.sum(axis=1, keepdims=True)


@lru_cache(maxsize=4)  # every simulated sample of one size has the same ranks
def _whole_smoother(packed_counts: bytes) -> Array:
    """A few dozen rows R such that |Rv| is the norm of v smoothed, to rounding."""
    kernel, sums = _smoother(np.frombuffer(packed_counts, np.intp))
    root, pivots, rank, _ = dpstrf(kernel, tol=1e-15)
    root = np.triu(root[:rank])[:, np.argsort(pivots)]
    return np.linalg.qr(root.T / sums, mode="r") @ root


def _spectral(smoothed: Array, rows: int) -> tuple[Array, Array, Array]:
    """Values, vectors and loadings, a row per outcome, of smoothed terms B beside outcomes y.

    |y - Bc|^2 / rows + penalty c'c is least at c = vectors @ (loadings / (values + penalty)).
    """
    moments = smoothed[:, :CHEBYSHEV_TERMS].T @ smoothed / rows
    values, vectors = np.linalg.eigh(moments[:, :CHEBYSHEV_TERMS])
    return values, vectors, moments[:, CHEBYSHEV_TERMS:].T @ vectors


@dataclass(frozen=True)
class Tikhonov:
    """Gagliardini and Scaillet's estimator as the supplement describes it, for one instrument."""

    z: Array
    first_half: Array
    penalties: Array

    @cached_property
    def _smoothers(self) -> tuple[Array, list[tuple[Array, Array]]]:
        counts = _counts(self.z, self.z)
        halves = [_smoother(counts[rows]) for rows in (self.first_half, ~self.first_half)]
        return _whole_smoother(counts.tobytes()), halves

    def fit(self, outcomes: Array, x: Array, at: Array) -> tuple[Array, Array]:
        """The curves, and the penalties that cross-validation chose."""
        terms = _chebyshev_terms(len(x)).take(_counts(x, np.concatenate([x, at])), axis=0)
        basis, (whole, parts) = terms[: len(x)], self._smoothers
        data, held_out, gains, loadings, rotations = np.hstack([basis, outcomes.T]), [], [], [], []
        for (kernel, sums), rows in zip(parts, (self.first_half, ~self.first_half), strict=True):
            values, vectors, loading = _spectral(kernel @ data[rows] / sums, len(sums))
            held_out.append(basis @ vectors * ~rows[:, None])
            gains.append(1 / (values[:, None] + self.penalties))
            loadings.append(loading)
            rotations.append(vectors.T)
        smoothed = whole @ np.hstack([*held_out, outcomes.T])
        fitted, targets = smoothed[:, : -len(outcomes)], smoothed[:, -len(outcomes) :]
        gain, loading = np.vstack(gains), np.hstack(loadings)
        gram = fitted.T @ fitted * loading[:, None] * loading[:, :, None]
        loss = (
            np.einsum("okp,kp->op", gram @ gain, gain) - 2 * (targets.T @ fitted * loading) @ gain
        )
        chosen = self.penalties[loss.argmin(axis=1)]
        values, vectors, loading = _spectral(
            np.hstack([fitted @ np.vstack(rotations), targets]), len(x)
        )
        return loading / (values + chosen[:, None]) @ vectors.T @ terms[len(x) :].T, chosen
