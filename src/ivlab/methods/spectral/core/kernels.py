"""Gaussian kernel smoothing on [0, 1], between bins and a few orthonormal coordinates."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy import sparse

from ivlab.methods.spectral.core.filters import Folds
from ivlab.numerics.linalg import Array, whitener

BINS = 200
GRID_POINTS = 100
DENSITY_FLOOR = 0.01


def midpoints(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


def bin_of(unit_values: Array, bins: int = BINS) -> Array:
    # Rounded data lie on the edges, where the last bit, and so their units, would pick the bin.
    return np.minimum((unit_values * bins + 1e-8).astype(np.intp), bins - 1)


def _gaussian(at: Array, bins: int, bandwidth: float, derivative: int = 0) -> Array:
    distance = (at[:, None] - midpoints(bins)) / bandwidth
    density = np.exp(-(distance**2) / 2) / (np.sqrt(2 * np.pi) * bandwidth)
    return density * hermeval(distance, [0] * derivative + [1]) / (-bandwidth) ** derivative


@dataclass(frozen=True)
class Smoother:
    """`features` has the coordinates of the kernel centred on each bin."""

    bandwidth: float
    features: Array
    _loadings: Array

    def functions(self, at: Array, derivative: int = 0) -> Array:
        """The orthonormal functions that the coordinates refer to, a column each."""
        return _gaussian(at, len(self.features), self.bandwidth, derivative) @ self._loadings

    def weighted(self, bins: Array, weights: Array) -> "Smoother":
        """The same functions, orthonormal under the smoothed density of the values in `bins`."""
        on_grid = self.functions(midpoints(GRID_POINTS))
        shares = np.bincount(bins, weights, len(self.features)) / weights.sum()
        density = on_grid @ (shares @ self.features) + DENSITY_FLOOR
        rotation = whitener((on_grid.T * density) @ on_grid / GRID_POINTS)
        return Smoother(self.bandwidth, self.features @ rotation, self._loadings @ rotation)


@lru_cache(maxsize=32)
def smoother(bandwidth: float, bins: int = BINS, unit_mass: bool = False) -> Smoother:
    """Integrals are means over 100 midpoints. `unit_mass` restores what spills over the ends."""
    kernel = _gaussian(midpoints(GRID_POINTS), bins, bandwidth).T
    mass = kernel.mean(axis=1, keepdims=True) if unit_mass else np.ones((bins, 1))
    left, singular, _ = np.linalg.svd(kernel / mass / np.sqrt(GRID_POINTS), full_matrices=False)
    kept = singular > 1e-6 * singular[0]
    left, singular = left[:, kept], singular[kept]
    return Smoother(bandwidth, left * singular, left / singular / mass)


def fold_sums(
    y: Array,
    x_bins: Array,
    z_bins: Array,
    labels: Array,
    x_features: Array,
    z_features: Array,
    weights: Array | None = None,
) -> Folds:
    """Section 3.4.2's K and r, fold by fold, in time linear in the rows."""
    rows, bins = np.bincount(labels, weights), len(z_features)
    groups, size = labels * bins + z_bins, len(rows) * bins
    mass, y = (np.ones(len(y)), y) if weights is None else (weights, weights * y)
    counts = sparse.coo_array((mass, (groups, x_bins)), (size, len(x_features)))
    operators = z_features.T @ (counts @ x_features).reshape(len(rows), bins, -1)
    return Folds(operators, np.bincount(groups, y, size).reshape(-1, bins) @ z_features, rows)
