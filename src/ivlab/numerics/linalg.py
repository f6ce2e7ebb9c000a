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


def first_dependent_column(columns: Array) -> int | None:
    """The first column that the earlier ones span, whatever the columns' units."""
    norms = np.linalg.norm(columns, axis=0)
    triangle = np.linalg.qr(columns / np.where(norms > 0, norms, 1), mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-9)
    return int(dependent[0]) if dependent.size else None
