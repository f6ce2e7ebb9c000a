"""Tikhonov's path for many small equations, in a fraction of the time of their decompositions.

The path solves (K'K + alpha I) h = K'r for every penalty alpha. These systems differ only by a
shift of the diagonal, so one run of conjugate gradients solves them all. The code is compiled,
which pays in a simulation but not in a single fit.
"""

import numpy as np

from ivlab.errors import SolverError
from ivlab.methods.spectral.core.filters import Equation
from ivlab.numerics.compiling import unchecked
from ivlab.numerics.linalg import Array

TOLERANCE = 1e-14  # on the residual's norm, relative to its first: a few dozen roundings
MAX_STEPS_PER_UNKNOWN = 50  # exact arithmetic needs one, but rounding spoils the conjugacy


@unchecked
def _conjugate_gradients(gram: Array, residual: Array, penalties: Array, solutions: Array) -> bool:
    """Solve (gram + alpha_j I) h_j = b for each penalty, by Jegerlehner's multi-shift recursion.

    Plain conjugate gradients run on the first system, A = gram + alpha_0 I, with residual e. The
    residual of system j stays parallel to that: it is zeta_j e. Starting from e = b and
    zeta_j = rho_j = 1, a step is

        beta    = |e|^2 / |previous e|^2, or 0 at first
        d_j     = zeta_j e + beta rho_j^2 d_j
        s       = |e|^2 / d_0'A d_0
        rho_j   = 1 / (1 + s (alpha_j - alpha_0 + (1 - rho_j) beta / previous s))
        zeta_j  = rho_j zeta_j
        h_j     = h_j + s rho_j d_j
        e       = e - s A d_0

    Args:
        gram: Shape (p, p), symmetric and positive semidefinite.
        residual: b, shape (p,). It is overwritten by e.
        penalties: Shape (m,). The first must be the smallest, whose system converges last.
        solutions: Zeros of shape (p, m). Column j becomes h_j.

    Returns:
        Whether it converged.
    """
    n_unknowns, n_penalties = solutions.shape
    directions = np.zeros((n_unknowns, n_penalties))
    work = np.zeros((3, max(n_unknowns, n_penalties)))  # one allocation for three vectors
    image = work[0]  # A d_0
    rho = work[1]
    zeta = work[2]
    for j in range(n_penalties):
        rho[j] = 1
        zeta[j] = 1

    first_square = 1.0
    previous_square = 1.0
    step_size = 1.0
    for step in range(MAX_STEPS_PER_UNKNOWN * n_unknowns):
        square = 0.0
        for i in range(n_unknowns):
            square += residual[i] ** 2
        if step == 0:
            first_square = square
        if square <= TOLERANCE**2 * first_square:
            return True

        beta = 0.0 if step == 0 else square / previous_square
        previous_square = square
        for i in range(n_unknowns):
            for j in range(n_penalties):
                directions[i, j] = zeta[j] * residual[i] + beta * rho[j] ** 2 * directions[i, j]
            image[i] = penalties[0] * directions[i, 0]

        for i in range(n_unknowns):
            entry = directions[i, 0]
            for k in range(n_unknowns):
                image[k] += entry * gram[i, k]
        curvature = 0.0
        for i in range(n_unknowns):
            curvature += directions[i, 0] * image[i]

        momentum = beta / step_size
        step_size = square / curvature
        for j in range(n_penalties):
            rho[j] = 1 / (1 + step_size * (penalties[j] - penalties[0] + momentum * (1 - rho[j])))
            zeta[j] *= rho[j]

        for i in range(n_unknowns):
            residual[i] -= step_size * image[i]
            for j in range(n_penalties):
                solutions[i, j] += step_size * rho[j] * directions[i, j]
    return False


def tikhonov_path(equation: Equation, penalties: Array) -> Array:
    """`equation.path(Scheme(), penalties)` for a batch, shape (..., n_penalties, p)."""
    operator = equation.operator
    *batch_shape, _, n_unknowns = operator.shape
    grams = (operator.mT.copy() @ operator).reshape(-1, n_unknowns, n_unknowns)
    right_sides = (equation.target[..., None, :] @ operator).reshape(-1, n_unknowns)

    # An extra copy of the smallest penalty leads the recursion, and is dropped at the end.
    smallest_first = np.append(penalties.min(), penalties)
    paths = np.zeros((len(grams), n_unknowns, len(smallest_first)))
    for gram, right_side, path in zip(grams, right_sides, paths, strict=True):
        converged = _conjugate_gradients(gram, right_side, smallest_first, path)
        if not converged:
            raise SolverError(f"Tikhonov's path did not converge at penalty {penalties.min():g}.")
    return paths.mT[:, 1:].reshape(*batch_shape, len(penalties), n_unknowns)
