"""The inner loops. They share a file because Numba's cache only notices changes to a caller's own.

Omega = F F'. With one instrument, sorted, F is the recursion of an autoregression, given by its
`decay` and `innovation`; otherwise `dense` holds F'. E is the matrix |x_i - x_j|^3 / 12.
"""

import numpy as np

from ivlab.numerics.compiling import compiled
from ivlab.numerics.linalg import Array

Factor = tuple[Array, Array, Array, Array]  # decay, innovation, the rows' weights, dense

TOLERANCE = 1e-11
MOST_STEPS = 600


@compiled
def apply_factor(factor: Factor, vector: Array) -> Array:
    """F v."""
    decay, innovation, mass, dense = factor
    if dense.size:
        return np.dot(vector, dense)
    out, state = np.empty(len(vector)), 0.0
    for i in range(len(vector)):
        state = decay[i] * state + innovation[i] * vector[i]
        out[i] = mass[i] * state
    return out


@compiled
def apply_transpose(factor: Factor, vector: Array) -> Array:
    """F'v."""
    decay, innovation, mass, dense = factor
    if dense.size:
        return np.dot(dense, vector)
    out, state, carry = np.empty(len(vector)), 0.0, 0.0
    for i in range(len(vector) - 1, -1, -1):
        state = carry * state + mass[i] * vector[i]
        out[i], carry = innovation[i] * state, decay[i]
    return out


@compiled
def apply_cubic(knots: Array, order: Array, vector: Array) -> Array:
    """E v, where `knots` is x[order] and sorted.

    Each sweep carries the sums of v (x - knot)^p from knot to knot. Expanding in powers of x
    instead would cancel badly when x has outliers.
    """
    count = len(vector)
    out = np.zeros(count)
    for direction in (1, -1):
        i = 0 if direction == 1 else count - 1
        s0 = s1 = s2 = s3 = 0.0
        last = knots[i]
        for _ in range(count):
            h, row = abs(knots[i] - last), order[i]
            s3 += h * (3 * s2 + h * (3 * s1 + h * s0))
            s2 += h * (2 * s1 + h * s0)
            s1 += h * s0
            s0 += vector[row]
            out[row] += s3 / 12
            last = knots[i]
            i += direction
    return out


@compiled
def cubic_sums(
    knots: Array, order: Array, weights: Array, at: Array, slots: Array, derivative: int, out: Array
) -> None:
    """Add a derivative of sum_i weights[k, i] |at_j - x_i|^3 / 12 to out[slots[j], k].

    `at` must be sorted.
    """
    width = len(weights)
    for direction in (1, -1):
        sums = np.zeros((4, width))
        scale = (1 / 12, 1 / 4, 1 / 2, 1 / 2)[derivative] * (direction if derivative % 2 else 1)
        i, j = (0, 0) if direction == 1 else (len(knots) - 1, len(at) - 1)
        last = at[j]
        while 0 <= j < len(at):
            is_knot = 0 <= i < len(knots) and (knots[i] <= at[j]) == (direction == 1)
            position = knots[i] if is_knot else at[j]
            h, last = abs(position - last), position
            for k in range(width):
                s0, s1, s2 = sums[0, k], sums[1, k], sums[2, k]
                sums[3, k] += h * (3 * s2 + h * (3 * s1 + h * s0))
                sums[2, k] = s2 + h * (2 * s1 + h * s0)
                sums[1, k] = s1 + h * s0
            if is_knot:
                row = order[i]
                for k in range(width):
                    sums[0, k] += weights[k, row]
                i += direction
            else:
                row, power = slots[j], 3 - derivative
                for k in range(width):
                    out[row, k] += scale * sums[power, k]
                j += direction


@compiled
def _with_room(rows: Array, more: int) -> Array:
    larger = np.empty((len(rows) + more, rows.shape[1]))
    for row in range(len(rows)):  # slice assignment takes Numba seconds to compile
        for i in range(rows.shape[1]):
            larger[row, i] = rows[row, i]
    return larger


@compiled
def lanczos(
    factor: Factor, knots: Array, order: Array, span: Array, start: Array, penalties: Array
) -> tuple[Array, Array, Array, bool]:
    """Solve (P F'EF P + penalty) u = P start for all penalties; P projects out the rows of `span`.

    Returns rows D, rows A and coordinates C such that F u = D'C and span (start - F'EF u) = A'C,
    and whether it converged. The first coordinate is always 1.
    """
    fixed, size, smallest = len(span), len(start), penalties[0]
    for penalty in penalties:
        smallest = min(smallest, penalty)
    basis = _with_room(span, 32)
    spread = np.zeros((MOST_STEPS + 1, fixed))
    diagonal, beside = np.zeros(MOST_STEPS + 1), np.zeros(MOST_STEPS + 1)
    vector, steps, pivot, residual = start.copy(), 0, 1.0, 1.0
    while True:
        before = np.sqrt(np.dot(vector, vector))
        known = basis[: fixed + steps]
        for _ in range(2):
            overlap = np.dot(known, vector)
            along = np.dot(overlap, known)
            for i in range(size):
                vector[i] -= along[i]
            for i in range(fixed):
                spread[steps, i] += -overlap[i] if steps else overlap[i]
            diagonal[steps] += overlap[-1]
        norm = beside[steps] = np.sqrt(np.dot(vector, vector))
        if steps:
            pivot = (
                diagonal[steps] + smallest - (beside[steps - 1] ** 2 / pivot if steps > 1 else 0)
            )
            residual *= norm / abs(pivot)
        converged = residual < TOLERANCE or norm <= 1e-14 * before or fixed + steps == size
        if converged or steps == MOST_STEPS:
            break
        if fixed + steps == len(basis):
            basis = _with_room(basis, 16)
        for i in range(size):
            basis[fixed + steps, i] = vector[i] / norm
        image = apply_cubic(knots, order, apply_factor(factor, basis[fixed + steps]))
        vector = apply_transpose(factor, image)
        steps += 1

    # One tridiagonal solve per penalty, all at once.
    coordinates, pivots = np.ones((steps + 1, len(penalties))), np.ones((steps + 1, len(penalties)))
    for step in range(1, steps + 1):
        coupling = beside[step - 1] if step > 1 else 0.0
        for p in range(len(penalties)):
            ratio = coupling / pivots[step - 1, p]
            pivots[step, p] = diagonal[step] + penalties[p] - ratio * coupling
            coordinates[step, p] = -ratio * coordinates[step - 1, p] if step > 1 else beside[0]
    for step in range(steps, 0, -1):
        for p in range(len(penalties)):
            later = beside[step] * coordinates[step + 1, p] if step < steps else 0.0
            coordinates[step, p] = (coordinates[step, p] - later) / pivots[step, p]

    # Where it fits, the result overwrites the basis, which is most of the memory.
    rows = len(knots)
    deltas = basis[: steps + 1] if size == rows else np.empty((steps + 1, rows))
    for step in range(steps + 1):
        image = apply_factor(factor, basis[fixed + step - 1]) if step else np.zeros(rows)
        for i in range(rows):
            deltas[step, i] = image[i]
    return deltas, spread[: steps + 1], coordinates, converged


@compiled
def block_gram(factor: Factor, values: Array, folds: Array, edges: Array) -> Array:
    """B' Omega B, where row i of B is zero but for values[i] in the columns of its fold."""
    width, (decay, innovation, mass, _) = edges[-1], factor
    gram, state = np.zeros((width, width)), np.zeros(width)
    block, filled = np.empty((min(len(values), 1024), width)), 0
    for i in range(len(values) - 1, -1, -1):
        first = edges[folds[i]]
        for k in range(edges[folds[i] + 1] - first):
            state[first + k] += mass[i] * values[i, k]
        for k in range(width):
            block[filled, k] = innovation[i] * state[k]
            state[k] *= decay[i]
        filled += 1
        if filled == len(block) or i == 0:
            part = np.dot(block[:filled].T, block[:filled])
            for j in range(width):
                for k in range(width):
                    gram[j, k] += part[j, k]
            filled = 0
    return gram
