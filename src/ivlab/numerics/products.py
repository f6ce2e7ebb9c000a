"""Cross products of tall designs."""

from typing import Any

import numpy as np
from scipy import sparse

from ivlab.numerics.linalg import Array

BLOCK_ROWS = 20_000
WIDEST_BAND = 6


def _band(design: Any) -> tuple[Array, Array] | None:
    """Each row's first column and its values, if all rows fill as many neighbouring columns."""
    width = design.indptr[1]
    if not 0 < width <= WIDEST_BAND or (np.diff(design.indptr) != width).any():
        return None
    columns = design.indices.reshape(-1, width)
    if (columns != columns[:, :1] + np.arange(width, dtype=columns.dtype)).any():
        return None
    return columns[:, 0].astype(np.intp), design.data.reshape(-1, width).T.copy()


def cross_product(left: Any, right: Any) -> Array:
    """left'right, dense. SciPy's sparse product leaves the cache, and is slow on B-splines."""
    if not all(sparse.issparse(each) and each.format == "csr" for each in (left, right)):
        product = left.T @ right
        return product.toarray() if sparse.issparse(product) else product
    found = np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, left.shape[0], BLOCK_ROWS):
        ours = left[start : start + BLOCK_ROWS]
        theirs = ours if right is left else right[start : start + BLOCK_ROWS]
        first = _band(ours)
        second = first if right is left else _band(theirs)
        if first is None or second is None:
            return (left.T @ right).toarray()
        corners = first[0] * found.shape[1] + second[0]
        for i, j in np.ndindex(len(first[1]), len(second[1])):
            np.add.at(found.ravel()[i * found.shape[1] + j :], corners, first[1][i] * second[1][j])
    return found
