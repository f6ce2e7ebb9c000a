"""Linear algebra that tolerates rank deficiency. Leading axes are batches."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Rounding leaves the null eigenvalues of a Gram matrix near 1e-16 of the largest.
RANK_CUTOFF = 1e-11


def whitener(gram: Array, cutoff: float = RANK_CUTOFF) -> Array:
    """W such that W'GW is the identity on G's range; columns beyond the rank are zero."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > cutoff * values[..., -1:]
    scale = np.where(kept, 1 / np.sqrt(np.where(kept, values, 1)), 0)
    return vectors * scale[..., None, :]


def pseudo_inverse(gram: Array, cutoff: float = RANK_CUTOFF) -> Array:
    """The Moore-Penrose inverse of a positive semidefinite matrix."""
    root = whitener(gram, cutoff)
    return root @ root.mT


def least_squares(design: Array, targets: Array) -> Array:
    """Minimum-norm regression coefficients of `targets` on `design`."""
    return np.linalg.lstsq(design, targets, rcond=None)[0]


def orthonormalizer(columns: Array) -> Array:
    """T such that columns @ T is orthonormal; a column that earlier ones span gets a zero row.

    Nothing is squared, so a year and its square still count as two columns.
    """
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1
    if len(norms) < 2:
        return np.diag(1 / norms)[:, columns.any(axis=0)]
    triangle = np.asarray(np.linalg.qr(columns / norms, mode="r"))
    basis, kept = np.zeros((len(triangle), len(triangle))), list[int]()
    for position, column in enumerate(triangle.T):
        found = basis[: len(kept)]
        rest = column - found @ column @ found
        rest -= found @ rest @ found
        if (length := np.linalg.norm(rest)) > 1e-10:
            basis[len(kept)] = rest / length
            kept.append(position)
    transform = np.zeros((len(norms), len(kept)))
    transform[kept] = np.linalg.inv(basis[: len(kept)] @ triangle[:, kept])
    return transform / norms[:, None]


def orthonormal(columns: Array) -> Array:
    return columns @ orthonormalizer(columns)
