"""Section 4's cross-validation, for the whole path of penalties at once.

Each fold is predicted from the fit to the other rows. The criterion is r' Omega r, where r stacks
the n prediction errors and Omega = F F' is the whole sample's.

At every penalty, a fold's fit combines the same few dozen Lanczos vectors. So r = B c, where B has
a block of columns for each fold, and only the coordinates c depend on the penalty. The criterion is
then c' (F'B)'(F'B) c, and r is never formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivlab.methods.spline.core import compiled
from ivlab.methods.spline.core.system import SplineSystem
from ivlab.numerics.linalg import Array

# The paper's grid: p / (1 - p) for 400 evenly spaced p.
PAPER_PENALTIES = 1 / (1 - np.linspace(1e-5, 0.7, 400)) - 1
BLOCK_ROWS = 1024  # of F'B, in memory at a time
SPARE_COLUMNS = 3  # a later fold may take a few more Lanczos steps, and widening means a copy
# A quadratic form below this share of its diagonal terms has lost half its digits.
CANCELLATION = 1e-8


class Fold(NamedTuple):
    """One fold of a split.

    Attributes:
        training_rows: The positions of the rows that are fitted.
        test_rows: The positions of the rows that are predicted.
        system: That of the training rows.
        order: The permutation that sorts the training rows' x followed by the test rows'.
    """

    training_rows: Array
    test_rows: Array
    system: SplineSystem
    order: Array


@dataclass(frozen=True)
class Split:
    """A sample's system, and each row's fold, numbered from 0. It serves any number of outcomes."""

    system: SplineSystem
    labels: Array

    @cached_property
    def _folds(self) -> list[Fold]:
        folds = []
        for label in range(self.labels.max() + 1):
            training_rows = np.flatnonzero(self.labels != label)
            test_rows = np.flatnonzero(self.labels == label)

            # The whole sample's x is sorted already, so its order need only be renumbered.
            positions = np.empty(len(self.labels), np.intp)
            positions[np.concatenate([training_rows, test_rows])] = np.arange(len(positions))
            order = positions[self.system.order]
            folds.append(Fold(training_rows, test_rows, self.system.subset(training_rows), order))
        return folds

    def criterion(self, y: Array, penalties: Array) -> Array:
        """r' Omega r for each penalty. y has shape (n,), in the order of the system's rows."""
        error_basis, coordinates = self._prediction_errors(y, penalties)
        if self.system.factor.dense.size:
            return self._dense_criterion(error_basis, coordinates)
        return self._recursive_criterion(error_basis, coordinates)

    def _prediction_errors(self, y: Array, penalties: Array) -> tuple[Array, list[Array]]:
        """B without its blocks of zeros, and each fold's coordinates, of shape (steps, penalties).

        The errors on a fold's rows are error_basis[test_rows, :steps] @ its coordinates.
        """
        error_basis = np.zeros((len(y), 0))
        coordinates = []
        for fold in self._folds:
            merged = (self.system.knots, fold.order)
            path = fold.system.path(y[fold.training_rows], penalties, merged)
            coordinates.append(path.coordinates)

            steps = len(path.coordinates)
            if steps > error_basis.shape[1]:
                wider = np.zeros((len(y), steps + SPARE_COLUMNS))
                wider[:, : error_basis.shape[1]] = error_basis
                error_basis = wider

            errors = path.cubics
            errors += path.linear_coefs @ self.system.linear_terms[:, fold.test_rows]
            errors[0] -= y[fold.test_rows]  # the first coordinate is always 1
            error_basis[fold.test_rows, :steps] = errors.T
            del path, errors  # before the next fold's are allocated
        return error_basis, coordinates

    def _dense_criterion(self, error_basis: Array, coordinates: list[Array]) -> Array:
        """|F'B c|^2, where F' is a matrix."""
        transposed = self.system.factor.dense
        moments = np.zeros((len(transposed), coordinates[0].shape[1]))
        for fold, fold_coordinates in zip(self._folds, coordinates, strict=True):
            fold_basis = error_basis[fold.test_rows, : len(fold_coordinates)]
            moments += transposed[:, fold.test_rows] @ fold_basis @ fold_coordinates
        return np.sum(moments**2, axis=0)

    def _recursive_criterion(self, error_basis: Array, coordinates: list[Array]) -> Array:
        """c' (F'B)'(F'B) c, where F is a recursion."""
        edges = np.cumsum([0, *map(len, coordinates)])
        stacked = np.vstack(coordinates)
        n_columns, n_penalties = stacked.shape

        is_small = len(error_basis) <= BLOCK_ROWS
        stored = list(self._blocks(error_basis, edges)) if is_small else None
        gram = sum(block.T @ block for block in stored or self._blocks(error_basis, edges))

        values, diagonal_terms = np.zeros((2, n_penalties))
        compiled.quadratic_forms(gram, stacked, np.empty(n_columns, int), values, diagonal_terms)

        # Cross-products square the cancellation that a tiny penalty brings on a wide range of x.
        lost = values < CANCELLATION * diagonal_terms
        if lost.any():
            blocks = stored or self._blocks(error_basis, edges)
            values[lost] = sum(np.square(block @ stacked[:, lost]).sum(axis=0) for block in blocks)
        return values

    def _blocks(self, error_basis: Array, edges: Array) -> Iterator[Array]:
        """F'B, some rows at a time. Fold f owns its columns edges[f] to edges[f + 1] - 1."""
        factor = self.system.factor
        state = np.zeros(edges[-1])
        for stop in range(len(error_basis), 0, -BLOCK_ROWS):
            block = np.empty((min(stop, BLOCK_ROWS), len(state)))
            compiled.transpose_blocks(factor, error_basis, self.labels, edges, stop, state, block)
            yield block
