"""From a replication's shocks straight to the sums by fold that `spectral_iv` would form.

This is a compiled second implementation of `Shocks.sample`, `Tuning.draw_folds` and
`kernel_fold_sums`, which never forms the sample. The compiled functions write into arrays that
they are given. Indices are unsigned, which spares Numba's check for negative ones.
"""

from collections.abc import Sequence

import numpy as np

from ivlab.methods.spectral.core.filters import FoldSums
from ivlab.methods.spectral.core.kernels import BINS, EDGE_NUDGE, kernel_basis
from ivlab.numerics.compiling import unchecked
from ivlab.numerics.linalg import Array
from ivlab.papers.babii.design import POLYNOMIAL, SQUARES, Shocks, distribution

FOLDS = 5  # as in `spectral.tuning`, which would import pandas


@unchecked
def _locate_squares(uniforms: Array, cumulative: Array, guide: Array, squares: Array) -> None:
    """Fill `squares`, shape (2, n), with the x and z indices of the square that each uniform draws.

    The first two loops have no branches, so that their cache misses overlap. They leave the third
    little to search for.
    """
    for i in range(len(uniforms)):
        squares[0, i] = guide[np.uint32(uniforms[i] * len(guide))]

    for i in range(len(uniforms)):
        squares[0, i] += np.uint32(cumulative[squares[0, i]] < uniforms[i])

    for i in range(len(uniforms)):
        square = squares[0, i]
        while cumulative[square] < uniforms[i]:
            square += 1
        squares[0, i] = square // SQUARES
        squares[1, i] = square % SQUARES


@unchecked
def _assign_folds(
    x_index: Array, offset_order: Array, fold_by_rank: Array, next_rank: Array, row_folds: Array
) -> None:
    """Fill `row_folds` with fold_by_rank[the rank of x_i], without sorting x.

    The rows are in order of `x_index` already. So those that share an index take consecutive ranks
    from the first one's position, in the order of their offsets. `next_rank` is work space, with
    an entry per index.
    """
    for i in range(len(x_index) - 1, -1, -1):
        next_rank[x_index[i]] = i

    for i in offset_order:
        row_folds[i] = fold_by_rank[next_rank[x_index[i]]]
        next_rank[x_index[i]] += 1


@unchecked
def _accumulate(
    squares: Array,
    offsets: Array,
    noise: Array,
    row_folds: Array,
    polynomial: tuple[int, ...],
    features: Array,
    feature_sums: Array,
    y_sums: Array,
) -> None:
    """Make each observation, and add it to the two sums.

    `feature_sums`, with axes (bin of x, fold, feature), gets the features of its bin of z.
    `y_sums`, with axes (fold, bin of z), gets its y.
    """
    n_bins = len(features)
    for i in range(len(noise)):
        x = (squares[0, i] + offsets[0, i]) / SQUARES
        z = (squares[1, i] + offsets[1, i]) / SQUARES
        x_bin = np.uint32(min(x * n_bins + EDGE_NUDGE, n_bins - 1))  # as in `bin_of`
        z_bin = np.uint32(min(z * n_bins + EDGE_NUDGE, n_bins - 1))

        curve = 0.0
        for coefficient in polynomial[::-1]:  # Horner's rule
            curve = curve * x + coefficient

        y_sums[row_folds[i], z_bin] += curve + x * noise[i]
        for k in range(features.shape[1]):
            feature_sums[x_bin, row_folds[i], k] += features[z_bin, k]


def folds(shocks: Shocks, designs: Sequence[str], bandwidth: float) -> FoldSums:
    """The sums that make K and r, with leading axes (fold, design).

    Args:
        shocks: The replication's draws, with the seed of its folds.
        designs: The values of J0.
        bandwidth: Of the kernels of both x and z.
    """
    features = np.ascontiguousarray(kernel_basis(bandwidth).features)
    n_features = features.shape[1]
    n = len(shocks.uniforms)
    fold_by_rank = np.random.default_rng(shocks.fold_seed).permutation(n) % FOLDS
    offset_order = np.argsort(shocks.offsets[0])

    # Every design overwrites these.
    squares = np.empty((2, n), np.uint32)
    next_rank = np.empty(SQUARES, np.uint32)
    row_folds = np.empty(n, np.uint32)

    operators = []
    y_sums = np.zeros((len(designs), FOLDS, BINS))
    for position, terms in enumerate(designs):
        cumulative, guide = distribution(terms)
        _locate_squares(shocks.uniforms, cumulative, guide, squares)
        _assign_folds(squares[0], offset_order, fold_by_rank, next_rank, row_folds)

        feature_sums = np.zeros((BINS, FOLDS, n_features))
        _accumulate(
            squares,
            shocks.offsets,
            shocks.noise,
            row_folds,
            POLYNOMIAL,
            features,
            feature_sums,
            y_sums[position],
        )
        stacked = feature_sums.reshape(BINS, -1).T @ features
        operators.append(stacked.reshape(FOLDS, n_features, n_features))

    return FoldSums(
        operators=np.stack(operators, axis=1),
        targets=(y_sums @ features).swapaxes(0, 1),
        total_weights=np.bincount(fold_by_rank)[:, None],
    )
