"""Section 4's cross-validation, for the whole path of penalties at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivlab.numerics.linalg import Array
from ivlab.numerics.spline import compiled
from ivlab.numerics.spline.system import System

PAPER_PENALTIES = 1 / (1 - np.linspace(1e-5, 0.7, 400)) - 1


@dataclass(frozen=True)
class Split:
    """A sample and each row's fold, numbered from 0."""

    system: System
    folds: Array

    @cached_property
    def _parts(self) -> Sequence[tuple[Array, System, Array]]:
        """Per fold: the training rows, their system, and the held-out rows in order of x."""
        system, order = self.system, self.system.order
        return [
            (
                self.folds != fold,
                system.subset(self.folds != fold),
                order[self.folds[order] == fold],
            )
            for fold in range(self.folds.max() + 1)
        ]

    def criterion(self, y: Array, penalties: Array) -> Array:
        """r' Omega r for each penalty, where r stacks the held-out residuals.

        Within a fold, r is a small basis times the path's coordinates, so r is never formed.
        """
        system = self.system
        errors, coordinates = np.zeros((len(y), 0)), []
        for training, fitted, held_out in self._parts:
            path = fitted.path(y[training], penalties)
            if (width := len(path.lines)) > errors.shape[1]:
                narrow, errors = errors, np.zeros((len(y), width + 3))
                errors[:, : narrow.shape[1]] = narrow
                del narrow
            errors[held_out, :width] = system.linear[:, held_out].T @ path.lines.T
            errors[held_out, 0] -= y[held_out]
            compiled.cubic_sums(
                fitted.knots, fitted.order, path.deltas, system.x[held_out], held_out, 0, errors
            )
            coordinates.append(path.coordinates)
            del path  # before the next fold's is allocated
        dense = system.factor[-1]
        if dense.size:
            mapped = sum(
                dense[:, rows] @ errors[rows, : len(part)] @ part
                for (_, _, rows), part in zip(self._parts, coordinates, strict=True)
            )
            return np.sum(mapped**2, axis=0)
        edges, stacked = np.cumsum([0, *map(len, coordinates)]), np.vstack(coordinates)
        gram = compiled.block_gram(system.factor, errors, self.folds, edges)
        return np.einsum("kp,kp->p", stacked, gram @ stacked)
