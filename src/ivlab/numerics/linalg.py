"""Linear algebra that tolerates rank deficiency.

A Gram matrix G is symmetric and positive semidefinite, with the eigendecomposition G = V D V'. Its
*whitener* is an inverse square root: any W with W'GW = I. If G = X'X, then XW is orthonormal.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Rounding leaves the null eigenvalues of a Gram matrix near 1e-16 of the largest.
RANK_CUTOFF = 1e-11
# A column of length 1 is redundant if it lies this near to the span of the earlier ones.
SPAN_TOLERANCE = 1e-10
# A floor for denominators, which makes 0 / 0 come out as 0.
TINY = 1e-300


def covariance_sqrt(covariance: Array, cutoff: float | None = None) -> Array:
    """A square root R of a covariance matrix, so that R times standard normals has that covariance.

    R = S V sqrt(D) V', where the diagonal S holds the standard deviations and V D V' is the
    correlation matrix. Unlike V, this root is unique, so seeded draws do not depend on how
    rounding orients the eigenvectors. Unlike Cholesky's, it exists for a singular matrix.

    Args:
        covariance: Shape (k, k).
        cutoff: Eigenvalues of the correlation matrix up to this are dropped. With None, all are
            used, and those that rounding has made negative count as zero.

    Returns:
        Shape (k, k), with R R' = covariance.
    """
    variances = covariance.diagonal()
    std = np.sqrt(np.where(variances > 0, variances, 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(std, std))
    if cutoff is not None:
        kept = values > cutoff
        values = values[kept]
        vectors = vectors[:, kept]
    return std[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def reduced_whitener(gram: Array, cutoff: float = RANK_CUTOFF, floor: float = 0.0) -> Array:
    """The inverse square root W = V / sqrt(D), with a column per eigenvalue that is not negligible.

    Args:
        gram: Shape (k, k).
        cutoff: Eigenvalues up to this share of the largest are dropped.
        floor: So are eigenvalues up to this number. It serves where all of G may be rounding
            error, as after partialling out.

    Returns:
        Shape (k, rank), with W'GW = I.
    """
    values, vectors = np.linalg.eigh(gram)
    kept = values > max(cutoff * values.max(initial=0), floor)
    return vectors[:, kept] / np.sqrt(values[kept])


def whitener(gram: Array, cutoff: float = RANK_CUTOFF) -> Array:
    """The inverse square root W = V / sqrt(D), kept square so that it serves a batch of matrices.

    Args:
        gram: Shape (..., k, k).
        cutoff: An eigenvalue up to this share of the largest gets a column of zeros.

    Returns:
        Shape (..., k, k). W'GW is diagonal, with 1 for each eigenvalue kept and 0 for the rest.
    """
    values, vectors = np.linalg.eigh(gram)
    kept = values > cutoff * values[..., -1:]
    safe_values = np.where(kept, values, 1)
    scale = np.where(kept, 1 / np.sqrt(safe_values), 0)
    return vectors * scale[..., None, :]


def pseudo_inverse(gram: Array, cutoff: float = RANK_CUTOFF) -> Array:
    """The Moore-Penrose inverse W W' of Gram matrices (..., k, k), where W is their `whitener`."""
    inverse_sqrt = whitener(gram, cutoff)
    return inverse_sqrt @ inverse_sqrt.mT


def least_squares(design: Array, targets: Array) -> Array:
    """The coefficients of `targets` on `design`: the shortest ones, if they are not unique."""
    return np.linalg.lstsq(design, targets, rcond=None)[0]


def orthonormalizer(columns: Array) -> Array:
    """T such that `columns @ T` is orthonormal, by Gram-Schmidt in the order of the columns.

    No Gram matrix is formed, as that would square the condition number. So a year and its square
    still count as two columns.

    Args:
        columns: Shape (n, k).

    Returns:
        Shape (k, rank). A column that the earlier ones span gets a row of zeros.
    """
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    if len(norms) < 2:
        return np.diag(1 / norms)[:, columns.any(axis=0)]

    # The triangle's columns have the same inner products as the data's, and at most k rows.
    triangle = np.asarray(np.linalg.qr(columns / norms, mode="r"))
    basis = np.zeros((len(triangle), len(triangle)))  # a row per orthonormal vector
    kept: list[int] = []
    for position, column in enumerate(triangle.T):
        earlier = basis[: len(kept)]
        residual = column - earlier @ column @ earlier
        residual -= earlier @ residual @ earlier  # a second pass removes the first one's rounding
        length = np.linalg.norm(residual)
        if length > SPAN_TOLERANCE:
            basis[len(kept)] = residual / length
            kept.append(position)

    transform = np.zeros((len(norms), len(kept)))
    transform[kept] = np.linalg.inv(basis[: len(kept)] @ triangle[:, kept])
    return transform / norms[:, None]


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis (n, rank) for the span of `columns` (n, k)."""
    return columns @ orthonormalizer(columns)
