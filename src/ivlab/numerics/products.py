"""Cross products of tall designs."""

from typing import Any

import numpy as np
from scipy import sparse

from ivlab.numerics.linalg import Array

BLOCK_ROWS = 20_000
WIDEST_BAND = 6


def _width(design: Any) -> int:
    """How many neighbouring columns each row fills, if they all fill as many; or else 0."""
    if not (sparse.issparse(design) and design.format == "csr" and design.shape[0]):
        return 0
    width = int(design.indptr[1])
    if not 0 < width <= WIDEST_BAND or (np.diff(design.indptr) != width).any():
        return 0
    steps = np.diff(design.indices) != 1
    steps[width - 1 :: width] = False
    return 0 if steps.any() else width


def _block(design: Any, width: int, start: int) -> tuple[Array, Array]:
    """Each row's first column, and its values as a column."""
    entries = slice(start * width, (start + BLOCK_ROWS) * width)
    first = design.indices[entries][::width].astype(np.intp)
    return first, design.data[entries].reshape(-1, width).T.copy()


def cross_product(left: Any, right: Any) -> Array:
    """left'right, dense. SciPy's sparse product leaves the cache, and is slow on B-splines."""
    if not ((ours := _width(left)) and (theirs := _width(right))):
        product = left.T @ right
        return product.toarray() if sparse.issparse(product) else product
    found = np.zeros((left.shape[1], right.shape[1]))
    for start in range(0, left.shape[0], BLOCK_ROWS):
        (rows, first), (columns, second) = _block(left, ours, start), _block(right, theirs, start)
        corners = rows * found.shape[1] + columns
        for i, j in np.ndindex(ours, theirs):
            np.add.at(found.ravel()[i * found.shape[1] + j :], corners, first[i] * second[j])
    return found
