"""The two estimators that the paper compares with (S1). Both work on empirical cdfs.

Outcomes and fitted curves have a row each.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ivlab.numerics.linalg import Array
from ivlab.numerics.series import series_weights

SERIES_RIDGE = 0.001
CHEBYSHEV_TERMS = 10


def _ranks(values: Array, at: Array) -> Array:
    """The empirical cdf, mapped to [-1, 1]."""
    return 2 * np.searchsorted(np.sort(values), at, side="right") / len(values) - 1


def adaptive_series(outcomes: Array, x: Array, z: Array, at: Array) -> Array:
    """Horowitz (2014): Legendre series, truncated where an estimate of the risk is least."""
    rows = len(x)
    largest = int(rows ** (1 / 3.5)) + 2  # singular values are at most about 1
    points = np.concatenate([_ranks(x, x), _ranks(z, z), _ranks(x, at)])
    terms = legendre.legvander(points, largest - 1) * np.sqrt(2 * np.arange(largest) + 1)
    x_basis, z_basis, at_basis = terms[:rows], terms[rows : 2 * rows], terms[2 * rows :]
    cross = z_basis.T @ x_basis / rows
    for size in range(2, largest + 1):
        if size**3.5 / rows >= np.linalg.svd(cross[:size, :size], compute_uv=False)[-1] ** 4:
            break
    weights = series_weights(x_basis[:, :size], z_basis[:, :size], SERIES_RIDGE)
    coefficients = outcomes @ weights.T
    residuals = outcomes - coefficients @ x_basis[:, :size].T
    risk = np.cumsum(2 / 3 * np.log(rows) * residuals**2 @ weights.T**2 - coefficients**2, axis=1)
    kept = np.arange(size) <= risk[:, 1:].argmin(axis=1, keepdims=True) + 1
    return (coefficients * kept) @ at_basis[:, :size].T


@cache
def _sobolev_whitener() -> Array:
    """Makes the Chebyshev terms orthonormal in the H^2 norm on [0, 1]."""
    nodes, weights = legendre.leggauss(CHEBYSHEV_TERMS)
    derivatives = (
        chebyshev.chebval(nodes, chebyshev.chebder(np.eye(CHEBYSHEV_TERMS), order, scl=2))
        for order in range(3)
    )
    return np.linalg.inv(np.linalg.cholesky(sum(d * weights / 2 @ d.T for d in derivatives))).T


@lru_cache(maxsize=8)  # every simulated sample of one size has the same ranks
def _smoother(packed_ranks: bytes) -> Array:
    ranks = np.frombuffer(packed_ranks)
    scaled = ranks / (np.sqrt(2) * ranks.std(ddof=1) * len(ranks) ** -0.2)
    weights = np.exp(-((scaled[:, None] - scaled) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Tikhonov:
    """Gagliardini and Scaillet's estimator as the supplement describes it, for one instrument."""

    z: Array
    first_half: Array
    penalties: Array

    @cached_property
    def _smoothers(self) -> list[Array]:
        ranks = _ranks(self.z, self.z)
        return [
            _smoother(part.tobytes())
            for part in (ranks, ranks[self.first_half], ranks[~self.first_half])
        ]

    def _path(self, smoother: Array, basis: Array, outcomes: Array) -> Array:
        """Minimisers of |S(y - Bc)|^2 / m + penalty c'c, with axes (outcome, term, penalty)."""
        smoothed = smoother @ np.hstack([basis, outcomes.T])
        moments = smoothed[:, :CHEBYSHEV_TERMS].T @ smoothed / len(basis)
        values, vectors = np.linalg.eigh(moments[:, :CHEBYSHEV_TERMS])
        rotated = moments[:, CHEBYSHEV_TERMS:].T @ vectors
        return (vectors * rotated[:, None, :]) @ (1 / (values[:, None] + self.penalties))

    def fit(self, outcomes: Array, x: Array, at: Array) -> tuple[Array, Array]:
        """The curves, and the penalties that cross-validation chose."""
        points = np.concatenate([_ranks(x, x), _ranks(x, at)])
        terms = chebyshev.chebvander(points, CHEBYSHEV_TERMS - 1) @ _sobolev_whitener()
        basis, (whole, *parts) = terms[: len(x)], self._smoothers
        halves = (self.first_half, ~self.first_half)
        paths = np.hstack(
            [
                self._path(smoother, basis[rows], outcomes[:, rows])
                for smoother, rows in zip(parts, halves, strict=True)
            ]
        )
        held_out = whole @ np.hstack([basis * ~rows[:, None] for rows in halves])
        targets = outcomes @ whole.T @ held_out
        loss = ((held_out.T @ held_out @ paths - 2 * targets[..., None]) * paths).sum(axis=1)
        chosen = self._path(whole, basis, outcomes)[np.arange(len(loss)), :, loss.argmin(axis=1)]
        return chosen @ terms[len(x) :].T, self.penalties[loss.argmin(axis=1)]
