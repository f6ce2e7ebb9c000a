"""The two estimators that the paper compares the spline with, from Section S1 of its supplement.

Both first map x and z to [0, 1] by their empirical distribution functions. Those take only the
values 0, 1/n, ..., 1, so each basis is tabulated there once, and looked up by rank.

Both fit several outcomes at once: `outcomes` has shape (k, n), and the curves (k, points).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.linalg.lapack import dpstrf

from ivlab.numerics.linalg import Array
from ivlab.numerics.series import series_weights

SERIES_RIDGE = 0.001  # keeps the series' equations solvable, and hardly changes the estimate
CHEBYSHEV_TERMS = 10
CHOLESKY_TOLERANCE = 1e-15  # the kernel's diagonal is 1, so smaller pivots are rounding error


def _ranks(values: Array, at: Array) -> Array:
    """How many of the values are at or below each point: n times their empirical cdf."""
    return np.searchsorted(np.sort(values), at, side="right")


@lru_cache(maxsize=4)
def _legendre_terms(n_rows: int) -> Array:
    """The orthonormal Legendre polynomials on [0, 1], with a row for each rank from 0 to n."""
    n_terms = int(n_rows ** (1 / 3.5)) + 2  # enough, since singular values are at most about 1
    terms = legendre.legvander(np.linspace(-1, 1, n_rows + 1), n_terms - 1)
    return np.ascontiguousarray(terms * np.sqrt(2 * np.arange(n_terms) + 1))


def _pilot_size(x_basis: Array, z_basis: Array) -> int:
    """The first J >= 2 with J^3.5 / n >= s_J^4, or else all the terms.

    s_J is the least singular value of the cross moments of the two bases' first J terms.
    """
    n_rows, n_terms = x_basis.shape
    cross_moments = z_basis.T @ x_basis / n_rows
    for size in range(2, n_terms + 1):
        min_singular_value = np.linalg.svd(cross_moments[:size, :size], compute_uv=False)[-1]
        if size**3.5 / n_rows >= min_singular_value**4:
            return size
    return n_terms


def adaptive_series(outcomes: Array, x: Array, z: Array, at: Array) -> Array:
    """Horowitz (2014): a Legendre series, truncated where an estimate of its risk is least.

    A pilot IV fit, with as many terms in z as in x, has coefficients b = H y and residuals e. The
    estimate keeps the first J >= 2 of those coefficients, where J minimises

        the sum over j <= J of  (2/3) log(n) sum_i e_i^2 H_ji^2 - b_j^2.
    """
    n_rows = len(x)
    terms = _legendre_terms(n_rows)
    x_basis = terms.take(_ranks(x, x), axis=0)
    z_basis = terms.take(_ranks(z, z), axis=0)
    at_basis = terms.take(_ranks(x, at), axis=0)

    size = _pilot_size(x_basis, z_basis)
    weights = series_weights(x_basis[:, :size], z_basis[:, :size], SERIES_RIDGE)
    coefficients = outcomes @ weights.T
    residuals = outcomes - coefficients @ x_basis[:, :size].T

    variance_terms = (2 / 3 * np.log(n_rows) * residuals**2) @ weights.T**2
    risk = np.cumsum(variance_terms - coefficients**2, axis=1)
    n_kept = risk[:, 1:].argmin(axis=1, keepdims=True) + 2
    truncated = np.where(np.arange(size) < n_kept, coefficients, 0)
    return truncated @ at_basis[:, :size].T


@lru_cache(maxsize=4)
def _chebyshev_terms(n_rows: int) -> Array:
    """Polynomials that are orthonormal in H^2[0, 1], with a row for each rank from 0 to n.

    The squared H^2 norm is the integral of h^2 + h'^2 + h''^2, which Gauss's rule gives exactly.
    """
    nodes, weights = legendre.leggauss(CHEBYSHEV_TERMS)
    gram = np.zeros((CHEBYSHEV_TERMS, CHEBYSHEV_TERMS))
    for order in range(3):
        # From [-1, 1] to [0, 1], each derivative doubles and the weights halve.
        derivatives = chebyshev.chebder(np.eye(CHEBYSHEV_TERMS), order, scl=2)
        values = chebyshev.chebval(nodes, derivatives)
        gram += (values * weights / 2) @ values.T

    terms = chebyshev.chebvander(np.linspace(-1, 1, n_rows + 1), CHEBYSHEV_TERMS - 1)
    return terms @ np.linalg.inv(np.linalg.cholesky(gram)).T


class Smoother(NamedTuple):
    """The Nadaraya-Watson smoother S = kernel / row_sums, with shapes (m, m) and (m, 1)."""

    kernel: Array
    row_sums: Array


def _smoother(ranks: Array) -> Smoother:
    """For m whole-number ranks: a Gaussian kernel, with a bandwidth of sd(ranks) m^-0.2."""
    bandwidth = ranks.std(ddof=1) * len(ranks) ** -0.2
    by_gap = np.exp(-((np.arange(ranks.max() + 1) / bandwidth) ** 2) / 2)
    kernel = by_gap.take(np.abs(ranks[:, None] - ranks))
    return Smoother(kernel, kernel.sum(axis=1, keepdims=True))


@lru_cache(maxsize=4)  # every simulated sample of one size has the same ranks
def _compressed_smoother(packed_ranks: bytes) -> Array:
    """A few dozen rows R such that |Rv| = |Sv|, to rounding. The ranks are bytes, to be hashable.

    The kernel is C'C for a C of low rank. So S = (C' / row_sums) C, and the first factor can give
    way to the triangle of its QR decomposition.
    """
    kernel, row_sums = _smoother(np.frombuffer(packed_ranks, np.intp))
    triangle, pivots, rank, _ = dpstrf(kernel, tol=CHOLESKY_TOLERANCE)
    cholesky = np.triu(triangle[:rank])[:, np.argsort(pivots)]
    return np.linalg.qr(cholesky.T / row_sums, mode="r") @ cholesky


class RidgePath(NamedTuple):
    """For outcome o, c = eigenvectors @ (projections[o] / (eigenvalues + penalty))."""

    eigenvalues: Array
    eigenvectors: Array
    projections: Array


def _ridge_path(smoothed: Array, n_rows: int) -> RidgePath:
    """The c that minimises |Sy - SBc|^2 / n + penalty c'c, at any penalty.

    The columns of `smoothed` are those of SB, and then Sy for each outcome.
    """
    moments = smoothed[:, :CHEBYSHEV_TERMS].T @ smoothed / n_rows
    eigenvalues, eigenvectors = np.linalg.eigh(moments[:, :CHEBYSHEV_TERMS])
    return RidgePath(eigenvalues, eigenvectors, moments[:, CHEBYSHEV_TERMS:].T @ eigenvectors)


@dataclass(frozen=True)
class Tikhonov:
    """Gagliardini and Scaillet's estimator as the supplement describes it, for one instrument.

    The curve is B c, where B holds `_chebyshev_terms` in x, and c minimises
    |S(y - Bc)|^2 / n + penalty c'c for the smoother S in z. The penalty minimises |Sr|^2, where r
    stacks the errors in predicting each half of the rows from the other.

    Attributes:
        z: Shape (n,).
        first_half: Shape (n,), and True for the rows of the first fold.
        penalties: The candidates.
    """

    z: Array
    first_half: Array
    penalties: Array

    @cached_property
    def _z_ranks(self) -> Array:
        return _ranks(self.z, self.z)

    @cached_property
    def _halves(self) -> list[tuple[Array, Smoother]]:
        """Each half's rows, as a mask, and its own smoother."""
        masks = (self.first_half, ~self.first_half)
        return [(rows, _smoother(self._z_ranks[rows])) for rows in masks]

    def fit(self, outcomes: Array, x: Array, at: Array) -> tuple[Array, Array]:
        """The curves at `at`, and the penalty that cross-validation chose for each."""
        n_rows = len(x)
        terms = _chebyshev_terms(n_rows).take(_ranks(x, np.concatenate([x, at])), axis=0)
        basis = terms[:n_rows]
        at_basis = terms[n_rows:]

        # Fit each half. Its `predictors` are B on the other half's rows, in its own eigenvectors.
        columns = np.hstack([basis, outcomes.T])
        paths = []
        predictors = []
        for rows, (kernel, row_sums) in self._halves:
            path = _ridge_path(kernel @ columns[rows] / row_sums, len(row_sums))
            paths.append(path)
            predictors.append(basis @ path.eigenvectors * ~rows[:, None])

        smoother = _compressed_smoother(self._z_ranks.tobytes())
        smoothed = smoother @ np.hstack([*predictors, outcomes.T])
        smoothed_predictors = smoothed[:, : -len(outcomes)]
        smoothed_outcomes = smoothed[:, -len(outcomes) :]
        chosen = self._choose_penalties(paths, smoothed_predictors, smoothed_outcomes)

        # The two halves' predictors, rotated back, add up to B. So SB needs no more smoothing.
        smoothed_basis = smoothed_predictors @ np.vstack([path.eigenvectors.T for path in paths])
        path = _ridge_path(np.hstack([smoothed_basis, smoothed_outcomes]), n_rows)
        coefficients = path.projections / (path.eigenvalues + chosen[:, None]) @ path.eigenvectors.T
        return coefficients @ at_basis.T, chosen

    def _choose_penalties(self, paths: list[RidgePath], predictors: Array, targets: Array) -> Array:
        """For each column t of `targets`, the penalty that minimises |t - P (a * s)|^2.

        P is `predictors`. Over both halves' paths, a stacks that outcome's projections, and s the
        shrinkage 1 / (eigenvalues + penalty). The square is expanded, and t't is left out.
        """
        shrinkage = np.vstack([1 / (path.eigenvalues[:, None] + self.penalties) for path in paths])
        projections = np.hstack([path.projections for path in paths])

        # The axes are o for the outcome, k for the predictor and p for the penalty.
        grams = predictors.T @ predictors * projections[:, None] * projections[:, :, None]
        squares = np.einsum("okp,kp->op", grams @ shrinkage, shrinkage)
        cross_terms = 2 * (targets.T @ predictors * projections) @ shrinkage
        return self.penalties[(squares - cross_terms).argmin(axis=1)]
