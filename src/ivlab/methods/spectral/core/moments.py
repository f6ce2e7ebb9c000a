"""Sample moments for functional IV (Babii and Florens 2021, section 3.4.1).

In y = x'h + error, with vectors x and z, the equation K h = r has K = E[z x'] and r = E[z y].
"""

import numpy as np

from ivlab.methods.spectral.core.filters import FoldSums
from ivlab.numerics.linalg import Array


def row_coordinates(matrix: Array) -> tuple[Array, Array]:
    """Write an (n, k) matrix as coordinates @ basis.T, with m = min(n, k) basis vectors.

    Inner products of rows are kept, so with k > n the estimate is the same and K is smaller.

    Returns:
        The coordinates, shape (n, m), and the orthonormal basis, shape (k, m).
    """
    n_rows, n_columns = matrix.shape
    if n_columns <= n_rows:
        return matrix, np.eye(n_columns)

    basis, triangle = np.linalg.qr(matrix.T)
    return triangle.T, basis


def moment_fold_sums(
    y: Array, regressors: Array, instruments: Array, folds: Array, weights: Array
) -> FoldSums:
    """By fold, the sums of w_i z_i x_i' and of w_i z_i y_i, for weights w_i.

    `regressors` has shape (n, p) and `instruments` (n, q). The others have shape (n,), and
    `folds` counts from 0.
    """
    weighted_instruments = instruments * weights[:, None]
    operators = []
    targets = []
    for fold in range(folds.max() + 1):
        in_fold = folds == fold
        fold_instruments = weighted_instruments[in_fold]
        operators.append(fold_instruments.T @ regressors[in_fold])
        targets.append(y[in_fold] @ fold_instruments)
    return FoldSums(np.array(operators), np.array(targets), np.bincount(folds, weights))
