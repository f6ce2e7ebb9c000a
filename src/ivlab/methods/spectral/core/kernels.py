"""Kernel estimates of K and r on [0, 1] (Babii and Florens 2021, section 3.4.2).

With a Gaussian kernel k, the estimates are

    (K h)(t) = mean_i k(t - z_i) integral k(s - x_i) h(s) ds,    r(t) = mean_i k(t - z_i) y_i.

Two reductions make them cheap. Each observation moves to the midpoint of its bin, so that there is
one kernel per bin. And those kernels are nearly spanned by a few orthonormal functions e_j, so that
K and r become a small matrix and a vector of coordinates.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy import sparse

from ivlab.errors import InputError
from ivlab.methods.spectral.core.filters import FoldSums
from ivlab.numerics.linalg import Array, whitener

BINS = 200
GRID_POINTS = 100  # an integral over [0, 1] is a mean over this many midpoints
MIN_BANDWIDTH = 0.01  # the spacing of that grid
DENSITY_FLOOR = 0.01  # added to the density of x, so that gaps in the data still count in the norm
SINGULAR_VALUE_CUTOFF = 1e-6  # of the largest; the kernels hardly load on the directions below it

# Rounded data lie on the bins' edges, where the last bit, and so their units, would pick the bin.
EDGE_NUDGE = 1e-8


def midpoints(count: int) -> Array:
    """The centres of `count` equal bins of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def require_unit_interval(values: Array, role: str) -> Array:
    """The values, which the kernels can take only if they lie in [0, 1]."""
    if values.min() < 0 or values.max() > 1:
        raise InputError(f"{role} must lie in [0, 1] when standardize=False.")
    return values


def bin_of(unit_values: Array, n_bins: int = BINS) -> Array:
    """Each value's index among equal bins of [0, 1]. The last bin includes 1."""
    return np.minimum((unit_values * n_bins + EDGE_NUDGE).astype(np.intp), n_bins - 1)


def _gaussian_kernels(at: Array, n_bins: int, bandwidth: float, derivative: int = 0) -> Array:
    """The kernel centred on each bin, or its derivative, shape (len(at), n_bins).

    The m-th derivative of the normal density is (-1)^m He_m times it, for Hermite's polynomial He.
    """
    distance = (at[:, None] - midpoints(n_bins)) / bandwidth
    density = np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * bandwidth)
    hermite = hermeval(distance, np.eye(derivative + 1)[derivative])
    return density * hermite / (-bandwidth) ** derivative


@dataclass(frozen=True)
class KernelBasis:
    """Orthonormal functions e_1, ..., e_p that span the kernels centred on the bins.

    Attributes:
        bandwidth: The kernel's standard deviation.
        features: Shape (n_bins, p). Entry (b, j) is the integral of e_j times the kernel of bin b.
        kernel_coef: Shape (n_bins, p). Column j writes e_j as a sum of the bins' Gaussians.
    """

    bandwidth: float
    features: Array
    kernel_coef: Array

    def functions(self, at: Array, derivative: int = 0) -> Array:
        """The functions e_j or their derivatives, shape (len(at), p)."""
        n_bins = len(self.features)
        return _gaussian_kernels(at, n_bins, self.bandwidth, derivative) @ self.kernel_coef

    def density_weighted(self, bins: Array, weights: Array) -> "KernelBasis":
        """A basis of the same span that is orthonormal under a sample's kernel density.

        `bins` and `weights` have an entry for each row of the sample.
        """
        on_grid = self.functions(midpoints(GRID_POINTS))
        bin_shares = np.bincount(bins, weights, len(self.features)) / weights.sum()
        density = on_grid @ (bin_shares @ self.features) + DENSITY_FLOOR

        transform = whitener((on_grid.T * density) @ on_grid / GRID_POINTS)
        return KernelBasis(self.bandwidth, self.features @ transform, self.kernel_coef @ transform)


@lru_cache(maxsize=32)
def kernel_basis(bandwidth: float, n_bins: int = BINS, unit_mass: bool = False) -> KernelBasis:
    """The basis, orthonormal on [0, 1], from the singular value decomposition of the kernels.

    `unit_mass` is a boundary correction: it rescales each kernel to integrate to 1 over [0, 1].
    """
    kernels = _gaussian_kernels(midpoints(GRID_POINTS), n_bins, bandwidth).T
    mass = kernels.mean(axis=1, keepdims=True) if unit_mass else np.ones((n_bins, 1))
    scaled_kernels = kernels / mass / np.sqrt(GRID_POINTS)

    left_vectors, singular_values, _ = np.linalg.svd(scaled_kernels, full_matrices=False)
    kept = singular_values > SINGULAR_VALUE_CUTOFF * singular_values[0]
    left_vectors = left_vectors[:, kept]
    singular_values = singular_values[kept]

    return KernelBasis(
        bandwidth,
        features=left_vectors * singular_values,
        kernel_coef=left_vectors / singular_values / mass,
    )


def kernel_fold_sums(
    y: Array,
    x_bins: Array,
    z_bins: Array,
    folds: Array,
    x_features: Array,
    z_features: Array,
    weights: Array | None = None,
) -> FoldSums:
    """By fold, the sums of w_i b_i a_i' and of w_i b_i y_i, in time linear in the rows.

    Here a_i and b_i are the features of row i's bins of x and of z, and w_i is its weight.

    Args:
        y: Shape (n,).
        x_bins: Shape (n,). Each row's index into `x_features`.
        z_bins: Shape (n,). Each row's index into `z_features`.
        folds: Shape (n,). Each row's fold, from 0.
        x_features: Shape (n_x_bins, p).
        z_features: Shape (n_z_bins, q).
        weights: Shape (n,), or None for equal weights.
    """
    total_weights = np.bincount(folds, weights)
    if weights is None:
        weights = np.ones(len(y))
        weighted_y = y
    else:
        weighted_y = weights * y

    # A group is a fold and a bin of z. Its rows share b_i, so they are added up first.
    n_folds = len(total_weights)
    n_z_bins = len(z_features)
    n_groups = n_folds * n_z_bins
    groups = folds * n_z_bins + z_bins
    histogram = sparse.coo_array((weights, (groups, x_bins)), (n_groups, len(x_features)))
    x_sums = (histogram @ x_features).reshape(n_folds, n_z_bins, -1)
    y_sums = np.bincount(groups, weighted_y, n_groups).reshape(n_folds, n_z_bins)

    return FoldSums(z_features.T @ x_sums, y_sums @ z_features, total_weights)
