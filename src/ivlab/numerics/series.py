"""Horowitz's series estimator, which has as many instruments as coefficients."""

import numpy as np

from ivlab.numerics.linalg import Array


def series_weights(x_basis: Array, z_basis: Array, ridge: float) -> Array:
    """The matrix that maps y to the coefficients: (Psi'Phi / n + ridge I)^-1 Psi' / n.

    Args:
        x_basis: Phi, of shape (n, k): k functions of the regressor.
        z_basis: Psi, of shape (n, k): as many functions of the instrument.
        ridge: With 0, this is just-identified IV.

    Returns:
        Shape (k, n).
    """
    n_rows, size = x_basis.shape
    operator = z_basis.T @ x_basis / n_rows + ridge * np.eye(size)
    return np.linalg.solve(operator, z_basis.T) / n_rows
