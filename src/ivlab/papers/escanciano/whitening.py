"""Spline bases made orthonormal. Cholesky does it several times faster than eigenvectors.

If a basis B has the Gram matrix G = B'B = L L', then W = inverse(L)' makes B W orthonormal.
"""

from typing import NamedTuple

import numpy as np

from ivlab.numerics.compiling import unchecked
from ivlab.numerics.linalg import Array, whitener
from ivlab.papers.escanciano.even_splines import EvenSplines

BAND = 3  # cubic splines overlap this many neighbours on each side
CUTOFF = 1e-8  # below it, eigenvectors decide the rank and the last digits, as in `two_step_iv`


class WhitenedSplines(NamedTuple):
    """A batch of bases B, and W of shape (n_samples, size, size).

    The nonzero columns of B W are an orthonormal basis of B's span.
    """

    basis: EvenSplines
    whitener: Array


@unchecked
def _invert_cholesky(
    grams: Array, cutoff: float, lower: Array, inverses: Array, ill_conditioned: Array
) -> None:
    """Factor each banded G as L L' and invert L, a row of both at a time.

    A spline that no point touches gets a row of zeros. Among the others, the condition number of G
    is at most trace(G) trace(inverse(G)), and the second trace is the sum of squares of inverse(L).

    Args:
        grams: Shape (n_samples, size, size).
        cutoff: The least ratio of eigenvalues at which the result is to be trusted.
        lower: Work space of shape (size, size), for the entries of L below its diagonal.
        inverses: Zeros shaped like `grams`, which become inverse(L).
        ill_conditioned: Shape (n_samples,), all False. An entry becomes True unless the bound
            shows the condition number to be at most 1 / cutoff.
    """
    size = grams.shape[1]
    for sample in range(len(grams)):
        trace = 0.0
        inverse_trace = 0.0
        for i in range(size):
            band_start = max(i - BAND, 0)
            pivot = grams[sample, i, i]  # it ends as L[i, i]^2
            trace += pivot

            # Row i of the inverse is (unit vector i - sum over j < i of L[i, j] row j) / L[i, i].
            inverses[sample, i, i] = 1
            for j in range(band_start, i):
                entry = grams[sample, i, j]
                for k in range(band_start, j):
                    entry -= lower[i, k] * lower[j, k]
                entry = entry * inverses[sample, j, j]  # that is, divided by L[j, j]
                lower[i, j] = entry
                pivot -= entry**2
                for k in range(j + 1):
                    inverses[sample, i, k] -= entry * inverses[sample, j, k]

            if pivot <= cutoff * trace and grams[sample, i, i] != 0:
                ill_conditioned[sample] = True
                pivot = 0.0
            scale = pivot**-0.5 if pivot != 0 else 0.0
            for k in range(i + 1):
                inverses[sample, i, k] *= scale
                inverse_trace += inverses[sample, i, k] ** 2

        ill_conditioned[sample] |= trace * inverse_trace * cutoff > 1


def whitened(points: Array, size: int) -> WhitenedSplines:
    """`size` splines at `points`, shape (n_samples, n), with `whitener`'s W up to a rotation."""
    basis = EvenSplines.on(points, size)
    grams = basis.cross(basis)

    inverses = np.zeros_like(grams)
    ill_conditioned = np.zeros(len(points), bool)
    _invert_cholesky(grams, CUTOFF, np.empty((size, size)), inverses, ill_conditioned)

    whiteners = inverses.mT.copy()
    whiteners[ill_conditioned] = whitener(grams[ill_conditioned])
    return WhitenedSplines(basis, whiteners)
