"""Operations on design matrices, which have a row per observation and may be dense or sparse.

A sparse design is *banded* if each row fills the same number of neighbouring columns, as B-splines
and indicators do.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ivlab.numerics.linalg import Array

Design: TypeAlias = Any  # a NumPy array or a sparse array; SciPy's have no type annotations
Rows: TypeAlias = Array | slice  # a selection of a design's rows

ALL_ROWS = slice(None)
BLOCK_ROWS = 20_000  # rows multiplied at a time, so that they stay in the processor's cache
MAX_BAND_WIDTH = 6  # banded designs cost a pass per pair of columns in their bands


def dense(matrix: Design) -> Array:
    """A NumPy array, which is the matrix itself if it is one already."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def is_binary(design: Design) -> Array:
    """Which of a design's k columns hold only zeros and ones. A sparse one must be CSR."""
    if not sparse.issparse(design):
        return ((design == 0) | (design == 1)).all(axis=0)

    is_other = (design.data != 0) & (design.data != 1)
    return np.bincount(design.indices[is_other], minlength=design.shape[1]) == 0


def scale_rows(design: Design, factors: Array) -> Design:
    """diag(factors) @ design. A sparse design must be in CSR format, and stays so."""
    if not sparse.issparse(design):
        return design * factors[:, None]
    values = design.data * np.repeat(factors, np.diff(design.indptr))
    return sparse.csr_array((values, design.indices, design.indptr), design.shape)


def side_by_side(blocks: list[sparse.csr_array]) -> sparse.csr_array:
    """Sparse designs stacked horizontally. A single one is not copied."""
    return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")


def cross_product(left: Design, right: Design) -> Array:
    """left'right as a dense array, of shape (j, k) for designs of shapes (n, j) and (n, k)."""
    left_width = _band_width(left)
    right_width = _band_width(right) if left_width else 0
    if not right_width:
        return dense(left.T @ right)

    # SciPy's sparse product is slow on tall designs. Here each row adds the outer product of its
    # two bands to a small rectangle of the result.
    product = np.zeros((left.shape[1], right.shape[1]))
    flat = product.ravel()
    row_length = product.shape[1]
    for start in range(0, left.shape[0], BLOCK_ROWS):
        left_starts, left_values = _band_block(left, left_width, start)
        right_starts, right_values = _band_block(right, right_width, start)
        corners = left_starts * row_length + right_starts  # of the rectangles, within `flat`
        for i, j in np.ndindex(left_width, right_width):
            np.add.at(flat[i * row_length + j :], corners, left_values[i] * right_values[j])
    return product


def _band_width(design: Design) -> int:
    """How many columns each row fills, if the design has a narrow band; otherwise 0."""
    if not sparse.issparse(design) or design.format != "csr" or design.shape[0] == 0:
        return 0

    width = int(design.indptr[1])
    if not 0 < width <= MAX_BAND_WIDTH or (np.diff(design.indptr) != width).any():
        return 0

    skips_a_column = np.diff(design.indices) != 1
    skips_a_column[width - 1 :: width] = False  # these steps go from one row to the next
    return 0 if skips_a_column.any() else width


def _band_block(design: sparse.csr_array, width: int, start: int) -> tuple[Array, Array]:
    """For a block of m rows from `start`: their first columns (m,), and their values (width, m)."""
    entries = slice(start * width, (start + BLOCK_ROWS) * width)
    first_columns = design.indices[entries][::width].astype(np.intp)
    values = design.data[entries].reshape(-1, width).T.copy()
    return first_columns, values
