"""Section 4's cross-validation, for the whole path of penalties at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.methods.spline.core import compiled
from ivlab.methods.spline.core.system import System
from ivlab.numerics.linalg import Array

PAPER_PENALTIES = 1 / (1 - np.linspace(1e-5, 0.7, 400)) - 1
BLOCK = 1024  # rows


@dataclass(frozen=True)
class Split:
    """A sample and each row's fold, numbered from 0."""

    system: System
    folds: Array

    @cached_property
    def _parts(self) -> Sequence[tuple[Array, Array, System, Array]]:
        """Per fold: the rows kept and held out, the former's system, and x's order over both."""
        parts = []
        for fold in range(self.folds.max() + 1):
            kept, held_out = np.flatnonzero(self.folds != fold), np.flatnonzero(self.folds == fold)
            places = np.empty(len(self.folds), np.intp)
            places[np.concatenate([kept, held_out])] = np.arange(len(places))
            parts.append((kept, held_out, self.system.subset(kept), places[self.system.order]))
        return parts

    def criterion(self, y: Array, penalties: Array) -> Array:
        """r' Omega r for each penalty, where r stacks the held-out residuals.

        Within a fold, r is a small basis times the path's coordinates, so r is never formed.
        """
        system = self.system
        errors, coordinates = np.zeros((len(y), 0)), []
        for kept, held_out, fitted, order in self._parts:
            path = fitted.path(y[kept], penalties, (system.knots, order))
            if (width := len(path.lines)) > errors.shape[1]:
                narrow, errors = errors, np.zeros((len(y), width + 3))
                errors[:, : narrow.shape[1]] = narrow
                del narrow
            cubics = path.cubics
            cubics += path.lines @ system.linear[:, held_out]
            cubics[0] -= y[held_out]
            errors[held_out, :width] = cubics.T
            coordinates.append(path.coordinates)
            del path, cubics  # before the next fold's are allocated
        dense = system.factor[-1]
        if dense.size:
            mapped = sum(
                dense[:, rows] @ errors[rows, : len(part)] @ part
                for (_, rows, _, _), part in zip(self._parts, coordinates, strict=True)
            )
            return np.sum(mapped**2, axis=0)
        edges, stacked = np.cumsum([0, *map(len, coordinates)]), np.vstack(coordinates)
        stored = list(self._blocks(errors, edges)) if len(y) <= BLOCK else None
        gram = sum(block.T @ block for block in stored or self._blocks(errors, edges))
        values, squares = np.zeros((2, len(penalties)))
        compiled.quadratic_forms(gram, stacked, np.empty(len(stacked), int), values, squares)
        # Cross-products square the cancellation that a tiny penalty brings on a wide range of x.
        if (lost := values < 1e-8 * squares).any():
            blocks = stored or self._blocks(errors, edges)
            values[lost] = sum(np.square(block @ stacked[:, lost]).sum(axis=0) for block in blocks)
        return values

    def _blocks(self, errors: Array, edges: Array) -> Iterator[Array]:
        """F' times the residuals' basis, some rows at a time."""
        factor, state = self.system.factor, np.zeros(edges[-1])
        for stop in range(len(errors), 0, -BLOCK):
            block = np.empty((min(stop, BLOCK), len(state)))
            compiled.transpose_blocks(factor, errors, self.folds, edges, stop, state, block)
            yield block
