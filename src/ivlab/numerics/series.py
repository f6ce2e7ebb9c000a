"""Horowitz's series estimators, which have as many instruments as coefficients."""

import numpy as np

from ivlab.numerics.linalg import Array


def series_weights(x_basis: Array, z_basis: Array, ridge: float) -> Array:
    """The map from y to the coefficients: (Psi'Phi / n + ridge I)^-1 Psi' / n."""
    rows, size = x_basis.shape
    return np.linalg.solve(z_basis.T @ x_basis / rows + ridge * np.eye(size), z_basis.T) / rows
