"""Spline bases made orthonormal. Cholesky does it several times faster than eigenvectors."""

import numpy as np

from ivlab.numerics.compiling import unchecked
from ivlab.numerics.linalg import Array, whitener
from ivlab.papers.escanciano.even_splines import EvenSplines

Whitened = tuple[EvenSplines, Array]
BAND = 3  # cubic splines overlap this many neighbours on each side
CUTOFF = 1e-8  # below it, eigenvectors decide the rank and the last digits, as in `two_step_iv`


@unchecked
def _inverse_roots(grams: Array, cutoff: float, lower: Array, out: Array, doubtful: Array) -> None:
    """The inverse Cholesky factors, with zero rows for splines that no point touches.

    A matrix is `doubtful` unless all its other eigenvalues are above `cutoff` times the largest.
    """
    size = grams.shape[1]
    for sample in range(len(grams)):
        trace = inverse_trace = 0.0
        for i in range(size):
            first, pivot = max(i - BAND, 0), grams[sample, i, i]
            trace += pivot
            out[sample, i, i] = 1
            for j in range(first, i):
                entry = grams[sample, i, j]
                for k in range(first, j):
                    entry -= lower[i, k] * lower[j, k]
                entry = lower[i, j] = entry * out[sample, j, j]
                pivot -= entry**2
                for k in range(j + 1):
                    out[sample, i, k] -= entry * out[sample, j, k]
            if pivot <= cutoff * trace and grams[sample, i, i]:
                doubtful[sample], pivot = True, 0.0
            scale = pivot**-0.5 if pivot else 0.0
            for k in range(i + 1):
                out[sample, i, k] *= scale
                inverse_trace += out[sample, i, k] ** 2
        doubtful[sample] |= trace * inverse_trace * cutoff > 1


def whitened(values: Array, size: int) -> Whitened:
    """A batch of samples' bases, and what `whitener` makes of them, up to a rotation."""
    basis = EvenSplines.on(values, size)
    grams, doubtful = basis.cross(basis), np.zeros(len(values), bool)
    roots = np.zeros_like(grams)
    _inverse_roots(grams, CUTOFF, np.empty((size, size)), roots, doubtful)
    roots = roots.mT.copy()
    roots[doubtful] = whitener(grams[doubtful])
    return basis, roots
