"""From a replication's shocks straight to the five folds that `spectral_iv` deals with its seed."""

from collections.abc import Sequence

import numpy as np

from ivlab.methods.spectral.core.filters import Folds
from ivlab.methods.spectral.core.kernels import BINS, smoother
from ivlab.numerics.compiling import unchecked
from ivlab.numerics.linalg import Array
from ivlab.papers.babii.design import POLYNOMIAL, SQUARES, Shocks, distribution

FOLDS = 5


@unchecked
def _invert(ranks: Array, cumulative: Array, guide: Array, out: Array) -> None:
    """Each rank's column and row. The loops without branches overlap their cache misses."""
    for i in range(len(ranks)):
        out[0, i] = guide[np.uint32(ranks[i] * len(guide))]
    for i in range(len(ranks)):
        out[0, i] += cumulative[out[0, i]] < ranks[i]
    for i in range(len(ranks)):
        square = out[0, i]
        while cumulative[square] < ranks[i]:
            square += 1
        out[0, i], out[1, i] = square // SQUARES, square % SQUARES


@unchecked
def _deal(columns: Array, by_offset: Array, dealt: Array, places: Array, labels: Array) -> None:
    """Hand out `dealt` in the order of x: by column, which is sorted already, then by offset."""
    for i in range(len(columns) - 1, -1, -1):
        places[columns[i]] = i
    for i in by_offset:
        labels[i] = dealt[places[columns[i]]]
        places[columns[i]] += 1


@unchecked
def _add_up(
    squares: Array,
    offsets: Array,
    noise: Array,
    labels: Array,
    polynomial: tuple[int, ...],
    features: Array,
    by_x: Array,
    by_z: Array,
) -> None:
    """By fold, the sums of z's features in each bin of x, and of y in each bin of z."""
    bins = len(features)
    for i in range(len(noise)):
        x, z = (squares[0, i] + offsets[0, i]) / SQUARES, (squares[1, i] + offsets[1, i]) / SQUARES
        x_bin = np.uint32(min(x * bins + 1e-8, bins - 1))  # as in `bin_of`
        z_bin = np.uint32(min(z * bins + 1e-8, bins - 1))
        y = 0.0
        for coefficient in polynomial[::-1]:
            y = y * x + coefficient
        by_z[labels[i], z_bin] += y + x * noise[i]
        for k in range(features.shape[1]):
            by_x[x_bin, labels[i], k] += features[z_bin, k]


def folds(shocks: Shocks, designs: Sequence[str], bandwidth: float) -> Folds:
    """With axes (fold, J0, ...)."""
    features = np.ascontiguousarray(smoother(bandwidth).features)
    rows, size = len(shocks.ranks), features.shape[1]
    dealt = np.random.default_rng(shocks.fold_seed).permutation(rows) % FOLDS
    by_offset, squares = np.argsort(shocks.offsets[0]), np.empty((2, rows), np.uint32)
    places, labels = np.empty(SQUARES, np.uint32), np.empty(rows, np.uint32)
    operators, by_z = [], np.zeros((len(designs), FOLDS, BINS))
    for terms, outcomes in zip(designs, by_z, strict=True):
        by_x = np.zeros((BINS, FOLDS, size))
        _invert(shocks.ranks, *distribution(terms), squares)
        _deal(squares[0], by_offset, dealt, places, labels)
        _add_up(squares, shocks.offsets, shocks.noise, labels, POLYNOMIAL, features, by_x, outcomes)
        operators.append((by_x.reshape(BINS, -1).T @ features).reshape(FOLDS, size, size))
    targets = (by_z @ features).swapaxes(0, 1)
    return Folds(np.stack(operators, axis=1), targets, np.bincount(dealt)[:, None])
