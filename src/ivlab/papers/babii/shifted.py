"""Tikhonov's path for many small equations, in a fraction of the time of their decompositions.

It is compiled, which pays in a simulation but not in a single fit.
"""

import numpy as np

from ivlab.errors import SolverError
from ivlab.methods.spectral.core.filters import Equation
from ivlab.numerics.compiling import unchecked
from ivlab.numerics.linalg import Array

TOLERANCE = 1e-14


@unchecked
def _conjugate_gradients(gram: Array, residual: Array, penalties: Array, out: Array) -> bool:
    """Add the solution of (gram + penalty) h = residual to each column of `out`.

    The residuals at all penalties stay parallel, so those of the first and smallest serve the
    rest (Jegerlehner's multi-shift recursion).
    """
    size, count = out.shape
    directions, work = np.zeros((size, count)), np.zeros((3, max(size, count)))
    image, ratio, scale = work[0], work[1], work[2]
    for p in range(count):
        ratio[p] = scale[p] = 1
    first = last = length = 1.0
    for step in range(50 * size):
        square = curvature = 0.0
        for i in range(size):
            square += residual[i] ** 2
        first = first if step else square
        if square <= TOLERANCE**2 * first:
            return True
        turn, last = square / last if step else 0.0, square
        for i in range(size):
            for p in range(count):
                directions[i, p] = scale[p] * residual[i] + turn * ratio[p] ** 2 * directions[i, p]
            image[i] = penalties[0] * directions[i, 0]
        for i in range(size):
            along = directions[i, 0]
            for j in range(size):
                image[j] += along * gram[i, j]
        for i in range(size):
            curvature += directions[i, 0] * image[i]
        memory, length = turn / length, square / curvature
        for p in range(count):
            ratio[p] = 1 / (1 + length * (penalties[p] - penalties[0] + memory * (1 - ratio[p])))
            scale[p] *= ratio[p]
        for i in range(size):
            residual[i] -= length * image[i]
            for p in range(count):
                out[i, p] += length * ratio[p] * directions[i, p]
    return False


def tikhonov_path(equation: Equation, penalties: Array) -> Array:
    """`equation.path(Scheme(), penalties)`, for a batch."""
    operator, size = equation.operator, equation.operator.shape[-1]
    grams = (operator.mT.copy() @ operator).reshape(-1, size, size)
    targets = (equation.target[..., None, :] @ operator).reshape(-1, size)
    smallest_first = np.append(penalties.min(), penalties)
    paths = np.zeros((len(grams), size, len(smallest_first)))
    for gram, target, path in zip(grams, targets, paths, strict=True):
        if not _conjugate_gradients(gram, target, smallest_first, path):
            raise SolverError(f"Tikhonov's path did not converge at penalty {penalties.min():g}.")
    return paths.mT[:, 1:].reshape(*operator.shape[:-2], len(penalties), size)
