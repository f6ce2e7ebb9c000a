"""The inner loops. They share a file because Numba's cache only notices changes to a caller's own.

Omega = F F'. With one instrument, sorted, F is the recursion of an autoregression, given by its
`decay` and `innovation`; otherwise `dense` holds F'. E is the matrix |x_i - x_j|^3 / 12.

Callers allocate, since each kind of allocation adds to the time that Numba takes to compile.
Unsigned indices spare its checks for negative ones.
"""

import numpy as np

from ivlab.numerics.compiling import recursion, unchecked
from ivlab.numerics.linalg import Array

Factor = tuple[Array, Array, Array, Array]  # decay, innovation, the rows' weights, dense
Sums = tuple[float, float, float, float]

TOLERANCE = 1e-11


@recursion
def apply_factor(factor: Factor, vector: Array, out: Array) -> None:
    """out = F v."""
    decay, innovation, mass, dense = factor
    if dense.size:
        np.dot(vector, dense, out)
    state, count = 0.0, len(decay)
    for pair in range(count // 2):  # two rows a step halve the wait for the last state
        i, j = 2 * pair, 2 * pair + 1
        first, second = innovation[i] * vector[i], innovation[j] * vector[j]
        out[i] = mass[i] * (decay[i] * state + first)
        state = decay[i] * decay[j] * state + (decay[j] * first + second)
        out[j] = mass[j] * state
    if count % 2:
        out[-1] = mass[-1] * (decay[-1] * state + innovation[-1] * vector[-1])


@recursion
def apply_transpose(factor: Factor, vector: Array, out: Array) -> None:
    """out = F'v."""
    decay, innovation, mass, dense = factor
    if dense.size:
        np.dot(dense, vector, out)
    state, carry, count = 0.0, 0.0, len(decay)
    for pair in range(count // 2):
        i, j = np.uint64(count - 1 - 2 * pair), np.uint64(count - 2 - 2 * pair)
        first, second = mass[i] * vector[i], mass[j] * vector[j]
        out[i] = innovation[i] * (carry * state + first)
        state = carry * decay[i] * state + (decay[i] * first + second)
        out[j], carry = innovation[j] * state, decay[j]
    if count % 2:
        out[0] = innovation[0] * (carry * state + mass[0] * vector[0])


@recursion
def _carried(sums: Sums, gap: float, weight: float) -> Sums:
    """The sums of v |x - knot|^p / 4 (but / 12 for p = 3), `gap` further on, at a new knot."""
    s0, s1, s2, s3 = sums
    new = s1 + gap * s0
    s3 += gap * (s2 + gap * (1 / 3) * (s1 + new + s1))
    return s0 + weight / 4, new, s2 + gap * (s1 + new), s3


@recursion
def apply_cubic(knots: Array, order: Array, vector: Array, out: Array) -> None:
    """out = E v, where `knots` is x[order] and sorted.

    Two sweeps carry sums of powers from knot to knot, one in each direction. Expanding in
    powers of x instead would cancel badly when x has outliers.
    """
    last = len(vector) - 1
    rising = falling = (0.0, 0.0, 0.0, 0.0)
    below, above = knots[0], knots[last]
    for i in range(last + 1):
        out[i] = 0
    for i in range(last + 1):
        j = np.uint64(last - i)
        up, down = np.uint64(order[i]), np.uint64(order[j])
        rising = _carried(rising, knots[i] - below, vector[up])
        falling = _carried(falling, above - knots[j], vector[down])
        below, above = knots[i], knots[j]
        out[up] += rising[3]
        out[down] += falling[3]


@recursion
def cubic_sums(
    knots: Array, order: Array, weights: Array, at: Array, derivative: int, out: Array
) -> None:
    """Add to out[j] a derivative of sum_i weights[i] |at[j] - x_i|^3 / 12. `at` must be sorted."""
    for direction in (1, -1):
        scale = (1, direction, 2, 2 * direction)[derivative]
        i, j = (0, 0) if direction == 1 else (len(knots) - 1, len(at) - 1)
        sums, last = (0.0, 0.0, 0.0, 0.0), knots[i]
        while 0 <= j < len(at):
            if 0 <= i < len(knots) and (knots[i] <= at[j]) == (direction == 1):
                sums, last = _carried(sums, abs(knots[i] - last), weights[order[i]]), knots[i]
                i += direction
            else:
                out[j] += scale * _carried(sums, abs(at[j] - last), 0.0)[3 - derivative]
                j += direction


@unchecked
def _project_out(vector: Array, rows: Array, first: int, last: int, overlaps: Array) -> float:
    """Gram-Schmidt against a range of rows. Adds to their `overlaps`, and returns the norm left.

    Four rows go at a time, which halves the time. A short last group is padded with weight zero.
    """
    square = 0.0
    for k in range(first, last, 4):
        a, b, c, d = k, min(k + 1, last - 1), min(k + 2, last - 1), min(k + 3, last - 1)
        on_a = on_b = on_c = on_d = square = 0.0
        for i in range(len(vector)):
            on_a, on_b = on_a + rows[a, i] * vector[i], on_b + rows[b, i] * vector[i]
            on_c, on_d = on_c + rows[c, i] * vector[i], on_d + rows[d, i] * vector[i]
        on_b, on_c, on_d = on_b * (b > a), on_c * (c > b), on_d * (d > c)
        for i in range(len(vector)):
            vector[i] -= (
                on_a * rows[a, i] + on_b * rows[b, i] + on_c * rows[c, i] + on_d * rows[d, i]
            )
            square += vector[i] * vector[i]
        for row, overlap in ((a, on_a), (b, on_b), (c, on_c), (d, on_d)):
            overlaps[row] += overlap
    return square**0.5


@unchecked
def _length(rows: Array, row: int) -> int:
    """Of a row, without the zeros at its end."""
    length = 0
    for i in range(rows.shape[1]):
        length = max(length, (i + 1) * (rows[row, i] != 0))
    return length


@unchecked
def lanczos(
    factor: Factor,
    knots: Array,
    order: Array,
    y: Array,
    smallest: float,
    fixed: int,
    basis: Array,
    images: Array,
    overlaps: Array,
) -> int:
    """Extend the first `fixed` rows of `basis` by Lanczos vectors u of F'EF, starting from F'y.

    For the s-th of them, images[s] becomes F u, followed by EF u at any knots beyond y's rows, and
    overlaps[s] the coordinates of F'EF u in the basis, negated on the fixed rows. Row 0 has zeros,
    and the coordinates of F'y. Returns how many rows solve the system with the `smallest` penalty,
    or 0 if it takes more room.
    """
    size, rows, pivot, residual, norm = basis.shape[1], len(y), 1.0, 1.0, 0.0
    for step in range(len(images)):
        known = fixed + step
        if step:
            apply_factor(factor, basis[known - 1], images[step, :rows])
            for i in range(rows, len(knots)):
                images[step, np.uint64(i)] = 0
            apply_cubic(knots, order, images[step], images[0])
            for i in range(rows, len(knots)):
                images[step, np.uint64(i)] = images[0, np.uint64(i)]
        apply_transpose(factor, images[0, :rows] if step else y, basis[known])
        coupling = norm if step > 1 else 0.0
        # Only the last two rows and the fixed ones overlap, but for rounding: hence a second pass.
        for first, last in ((-min(step, 2), fixed), (0, known)):
            norm = _project_out(basis[known], basis[:known], first, last, overlaps[step, :known])
        overlaps[step, known], before = norm, 0.0
        for k in range(known + 1):
            before += overlaps[step, k] ** 2
        if step:
            for k in range(fixed):
                overlaps[step, k] *= -1
            pivot = overlaps[step, known - 1] + smallest - coupling**2 / pivot
            residual *= norm / abs(pivot)
        if residual < TOLERANCE or norm**2 <= 1e-28 * before or known == size:
            for i in range(len(knots)):
                images[0, i] = 0
            return step + 1
        for i in range(size):
            basis[known, i] /= norm
    return 0


@unchecked
def solve_shifted(overlaps: Array, fixed: int, penalties: Array, out: Array, pivots: Array) -> None:
    """Coordinates on the rows of `lanczos`, by a tridiagonal solve for each penalty.

    `out` starts as zeros, and stays so where the last, larger penalties have long converged.
    """
    for p in range(len(penalties)):
        out[0, p] = pivots[0, p] = 1
    live = len(penalties)
    for step in range(1, len(out)):
        diagonal, beside = overlaps[step, fixed + step - 1], overlaps[step - 1, fixed + step - 1]
        coupling, source = (beside, 0.0) if step > 1 else (0.0, beside)
        for p in range(live):
            pivots[step, p] = 1 / (diagonal + penalties[p] - coupling**2 * pivots[step - 1, p])
        for p in range(live):
            out[step, p] = (source - coupling * out[step - 1, p]) * pivots[step, p]
        floor = 1e-3 * TOLERANCE * overlaps[0, fixed]
        while live and overlaps[step, fixed + step] * abs(out[step, live - 1]) < floor:
            live -= 1
    for step in range(len(out) - 2, 0, -1):
        beside = overlaps[step, fixed + step]
        for p in range(_length(out, step + 1)):
            out[step, p] -= beside * pivots[step, p] * out[step + 1, p]


@unchecked
def transpose_blocks(
    factor: Factor, values: Array, folds: Array, edges: Array, stop: int, state: Array, out: Array
) -> None:
    """The rows of F'B before row `stop`, last first, carrying on from `state`.

    Row i of B is zero but for values[i] in the columns of its fold.
    """
    decay, innovation, mass, _ = factor
    for filled in range(len(out)):
        i = np.uint64(stop - 1 - filled)
        first, weight, scale, carry = edges[folds[i]], mass[i], innovation[i], decay[i]
        for k in range(edges[folds[i] + 1] - first):
            state[np.uint64(first + k)] += weight * values[i, k]
        for k in range(len(state)):
            out[filled, k] = scale * state[k]
            state[k] *= carry


@unchecked
def quadratic_forms(
    gram: Array, columns: Array, lengths: Array, out: Array, squares: Array
) -> None:
    """For each column c, add c' gram c to `out`, and its diagonal terms alone to `squares`.

    Most rows of `columns` end in zeros, which are skipped.
    """
    for k in range(len(gram)):
        lengths[k] = _length(columns, k)
        for p in range(lengths[k]):
            square = gram[k, k] * columns[k, p] ** 2
            out[p], squares[p] = out[p] + square, squares[p] + square
        for j in range(k):
            entry = 2 * gram[k, j]
            for p in range(min(lengths[k], lengths[j])):
                out[p] += entry * columns[k, p] * columns[j, p]


@unchecked
def stepwise(table: Array, scale: Array, kept: Array) -> bool:
    """Non-negative regression of the last variable on the others, by sweeping their cross-products.

    The last column ends with the coefficients of those `kept`. `scale` is the diagonal at the
    start. Returns False if the regressors are too collinear for that.
    """
    last = len(kept)
    for _ in range(5 * last + 5):
        chosen, gain = -1, 1e-26 * scale[last]
        for k in range(last):
            if kept[k] and table[k, last] < 0:
                chosen = k
                break
            if not kept[k] and table[k, last] > 0 and table[k, last] ** 2 > gain * scale[k]:
                chosen, gain = k, table[k, last] ** 2 / scale[k]
        if chosen < 0:
            return True
        pivot = table[chosen, chosen]
        if not kept[chosen] and pivot < 1e-8 * scale[chosen]:
            break
        kept[chosen], table[chosen, chosen] = not kept[chosen], 1
        for j in range(last + 1):
            table[chosen, j] /= pivot
        for k in range(last):
            if k != chosen:
                share, table[k, chosen] = table[k, chosen], 0
                for j in range(last + 1):
                    table[k, j] -= share * table[chosen, j]
    return False
