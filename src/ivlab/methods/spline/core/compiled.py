"""The inner loops. They share a file because Numba's cache only notices changes to a caller's own.

The notation is the package's. Omega = F F' is a kernel in the instruments, E is the matrix
|x_i - x_j|^3 / 12, and L holds the unpenalised terms: 1, x and any controls.

Callers allocate, since each kind of allocation adds to the time that Numba takes to compile.
Indices are cast to `np.uint64` to spare its checks for negative ones.
"""

from typing import NamedTuple

import numpy as np

from ivlab.numerics.compiling import recursion, unchecked
from ivlab.numerics.linalg import Array

# Entry p is sum_i v_i |t - x_i|^p / 4 (but / 12 for p = 3), over the knots on one side of t.
PowerSums = tuple[float, float, float, float]

# Lanczos stops at this residual, relative to the right-hand side.
TOLERANCE = 1e-11
# A penalty leaves the tridiagonal solve only when it is well inside that tolerance.
SHIFTED_TOLERANCE = 1e-3 * TOLERANCE
# A vector that keeps no more of its squared norm than this is rounding error: the basis is whole.
BREAKDOWN = 1e-28
# A regressor that would explain less of the target's sum of squares explains only rounding error.
MIN_GAIN = 1e-26
# Cross-products lose half the digits of a regressor that keeps less of its sum of squares.
MIN_PIVOT = 1e-8


class KernelFactor(NamedTuple):
    """F, of shape (n, r), in one of two forms. The arrays of the other form are empty.

    For one sorted instrument, exp(-rate |z_i - z_j|) is the correlation of an autoregression.
    Then r = n, and (F v)_i = row_weights_i s_i, where s_i = decay_i s_(i-1) + innovation_i v_i.
    Otherwise `dense` holds F', which includes the row weights.
    """

    decay: Array
    innovation: Array
    row_weights: Array
    dense: Array


@recursion
def apply_factor(factor: KernelFactor, vector: Array, out: Array) -> None:
    """out = F v."""
    decay, innovation, row_weights, dense = factor
    if dense.size:
        np.dot(vector, dense, out)

    state = 0.0
    n_rows = len(decay)
    for pair in range(n_rows // 2):  # two rows a step halve the wait for the last state
        i = 2 * pair
        j = 2 * pair + 1
        first = innovation[i] * vector[i]
        second = innovation[j] * vector[j]
        out[i] = row_weights[i] * (decay[i] * state + first)
        state = decay[i] * decay[j] * state + (decay[j] * first + second)
        out[j] = row_weights[j] * state
    if n_rows % 2:
        out[-1] = row_weights[-1] * (decay[-1] * state + innovation[-1] * vector[-1])


@recursion
def apply_transpose(factor: KernelFactor, vector: Array, out: Array) -> None:
    """out = F'v.

    The recursion runs backwards: out_i = innovation_i s_i, where
    s_i = decay_(i+1) s_(i+1) + row_weights_i v_i.
    """
    decay, innovation, row_weights, dense = factor
    if dense.size:
        np.dot(dense, vector, out)

    state = 0.0
    last_decay = 0.0
    n_rows = len(decay)
    for pair in range(n_rows // 2):
        i = np.uint64(n_rows - 1 - 2 * pair)
        j = np.uint64(n_rows - 2 - 2 * pair)
        first = row_weights[i] * vector[i]
        second = row_weights[j] * vector[j]
        out[i] = innovation[i] * (last_decay * state + first)
        state = last_decay * decay[i] * state + (decay[i] * first + second)
        out[j] = innovation[j] * state
        last_decay = decay[j]
    if n_rows % 2:
        out[0] = innovation[0] * (last_decay * state + row_weights[0] * vector[0])


@recursion
def _advance(sums: PowerSums, gap: float, weight: float) -> PowerSums:
    """Move the sums `gap` further from their knots, and add a knot there with v = `weight`.

    This is the binomial expansion of (|t - x_i| + gap)^p.
    """
    s0, s1, s2, s3 = sums
    new_s1 = s1 + gap * s0
    s3 += gap * (s2 + gap * (1 / 3) * (s1 + new_s1 + s1))
    return s0 + weight / 4, new_s1, s2 + gap * (s1 + new_s1), s3


@recursion
def apply_cubic(knots: Array, order: Array, vector: Array, out: Array) -> None:
    """out = E v, where `knots` is x[order] and sorted.

    Two sweeps carry sums of powers from knot to knot, one in each direction. Expanding in
    powers of x instead would cancel badly when x has outliers.
    """
    last = len(vector) - 1
    rising = falling = (0.0, 0.0, 0.0, 0.0)
    below = knots[0]
    above = knots[last]
    for i in range(last + 1):
        out[i] = 0

    for i in range(last + 1):
        j = np.uint64(last - i)
        rising_row = np.uint64(order[i])
        falling_row = np.uint64(order[j])
        rising = _advance(rising, knots[i] - below, vector[rising_row])
        falling = _advance(falling, above - knots[j], vector[falling_row])
        below = knots[i]
        above = knots[j]
        out[rising_row] += rising[3]
        out[falling_row] += falling[3]


@recursion
def cubic_sums(
    knots: Array, order: Array, delta: Array, at: Array, derivative: int, out: Array
) -> None:
    """Add to out[j] a derivative, up to the third, of sum_i delta_i |at_j - x_i|^3 / 12.

    `at` must be sorted. The sweeps are those of `apply_cubic`, with the points of `at` merged in
    as knots of weight zero.
    """
    for direction in (1, -1):
        scale = (1, direction, 2, 2 * direction)[derivative]
        i = 0 if direction == 1 else len(knots) - 1
        j = 0 if direction == 1 else len(at) - 1
        sums = (0.0, 0.0, 0.0, 0.0)
        last_knot = knots[i]

        while 0 <= j < len(at):
            if 0 <= i < len(knots) and (knots[i] <= at[j]) == (direction == 1):  # a knot is next
                sums = _advance(sums, abs(knots[i] - last_knot), delta[order[i]])
                last_knot = knots[i]
                i += direction
            else:
                out[j] += scale * _advance(sums, abs(at[j] - last_knot), 0.0)[3 - derivative]
                j += direction


@unchecked
def _project_out(vector: Array, rows: Array, first: int, last: int, overlaps: Array) -> float:
    """Take the orthonormal rows `first` to `last` - 1 out of `vector`, and return the norm left.

    A negative `first` counts from the end. Each row's inner product with the vector is added to
    its entry of `overlaps`. Four rows go at a time, which halves the time.
    """
    squared_norm = 0.0
    for a in range(first, last, 4):
        b = min(a + 1, last - 1)
        c = min(a + 2, last - 1)
        d = min(a + 3, last - 1)

        on_a = on_b = on_c = on_d = squared_norm = 0.0
        for i in range(len(vector)):
            on_a += rows[a, i] * vector[i]
            on_b += rows[b, i] * vector[i]
            on_c += rows[c, i] * vector[i]
            on_d += rows[d, i] * vector[i]

        # A short last group repeats its last row, which must count once.
        on_b = on_b if b > a else 0.0
        on_c = on_c if c > b else 0.0
        on_d = on_d if d > c else 0.0

        for i in range(len(vector)):
            vector[i] -= (
                on_a * rows[a, i] + on_b * rows[b, i] + on_c * rows[c, i] + on_d * rows[d, i]
            )
            squared_norm += vector[i] * vector[i]
        for row, overlap in ((a, on_a), (b, on_b), (c, on_c), (d, on_d)):
            overlaps[row] += overlap
    return squared_norm**0.5


@unchecked
def _trimmed_length(rows: Array, row: int) -> int:
    """The length of a row, without the zeros at its end."""
    length = 0
    for i in range(rows.shape[1]):  # a full scan vectorises, where an early exit would not
        length = max(length, i + 1 if rows[row, i] != 0 else 0)
    return length


@unchecked
def lanczos(
    factor: KernelFactor,
    knots: Array,
    order: Array,
    y: Array,
    min_penalty: float,
    n_fixed: int,
    basis: Array,
    images: Array,
    overlaps: Array,
) -> int:
    """Build an orthonormal basis u_1, u_2, ... in which to solve (P F'EF P + penalty) u = P F'y.

    P projects out the fixed rows of `basis`. Step 0 makes u_1 from F'y, and step s makes u_(s+1)
    from F'EF u_s, by taking out all earlier rows. In this basis P F'EF P is tridiagonal, whatever
    the penalty. It is one function because each further one adds to the time to compile.

    Args:
        factor: F, of shape (n, r).
        knots: Shape (m,), sorted: x, and m - n further points at which the fit is wanted.
        order: Shape (m,). Each knot's position, where x comes first and then the further points.
        y: Shape (n,).
        min_penalty: The smallest penalty to be solved for, which is the slowest to converge.
        n_fixed: How many rows of `basis` are given. They are orthonormal, and span F'L.
        basis: Shape (n_fixed + max_steps, r). Row n_fixed + s - 1 becomes u_s. The last row to be
            written only shows convergence, and is left unnormalised.
        images: Shape (max_steps, m). Row s becomes F u_s, followed by EF u_s at the further
            points. Row 0 is scratch space, and ends as zeros.
        overlaps: Shape (max_steps, n_fixed + max_steps), and zero. Row 0 becomes the coordinates
            of F'y in the basis, and row s those of F'EF u_s, negated on the fixed rows.

    Returns:
        How many rows of `images` and `overlaps` were filled, or 0 if `max_steps` were too few.
    """
    dimension = basis.shape[1]
    n_rows = len(y)
    pivot = 1.0
    residual = 1.0
    norm = 0.0

    for step in range(len(images)):
        known = n_fixed + step  # the rows of the basis so far, and so the place of the next

        # Multiply the last vector by F, by E and by F'.
        if step:
            apply_factor(factor, basis[known - 1], images[step, :n_rows])
            for i in range(n_rows, len(knots)):
                images[step, np.uint64(i)] = 0
            apply_cubic(knots, order, images[step], images[0])
            for i in range(n_rows, len(knots)):
                images[step, np.uint64(i)] = images[0, np.uint64(i)]
        apply_transpose(factor, images[0, :n_rows] if step else y, basis[known])

        # Only the last two rows and the fixed ones overlap, but for rounding: hence a second pass.
        # The first range starts below zero, so that it takes the last rows and then the first.
        off_diagonal = norm if step > 1 else 0.0
        for first, last in ((-min(step, 2), n_fixed), (0, known)):
            norm = _project_out(basis[known], basis[:known], first, last, overlaps[step, :known])
        overlaps[step, known] = norm
        squared_norm_before = 0.0
        for k in range(known + 1):
            squared_norm_before += overlaps[step, k] ** 2

        # The pivots of the tridiagonal system give its residual without solving it.
        if step:
            for k in range(n_fixed):
                overlaps[step, k] *= -1
            pivot = overlaps[step, known - 1] + min_penalty - off_diagonal**2 / pivot
            residual *= norm / abs(pivot)
        if residual < TOLERANCE or norm**2 <= BREAKDOWN * squared_norm_before or known == dimension:
            for i in range(len(knots)):
                images[0, i] = 0
            return step + 1

        for i in range(dimension):
            basis[known, i] /= norm
    return 0


@unchecked
def solve_shifted(
    overlaps: Array, n_fixed: int, penalties: Array, out: Array, inverse_pivots: Array
) -> None:
    """Solve (T + penalty I) c = |P F'y| e_1 for each penalty, where T is Lanczos's tridiagonal.

    Args:
        overlaps: As `lanczos` left it.
        n_fixed: As given to `lanczos`.
        penalties: Shape (m,). Increasing order is quickest.
        out: Shape (steps, m), and zero. Row 0 becomes 1, which multiplies what `lanczos` stored of
            y itself, and row s becomes c_s. It stays zero where the last, larger penalties have
            long converged.
        inverse_pivots: Scratch space, of the same shape.
    """
    for p in range(len(penalties)):
        out[0, p] = inverse_pivots[0, p] = 1

    # Forward elimination.
    n_active = len(penalties)
    for step in range(1, len(out)):
        diagonal = overlaps[step, n_fixed + step - 1]
        last_norm = overlaps[step - 1, n_fixed + step - 1]
        off_diagonal = last_norm if step > 1 else 0.0
        right_side = 0.0 if step > 1 else last_norm
        for p in range(n_active):
            pivot = diagonal + penalties[p] - off_diagonal**2 * inverse_pivots[step - 1, p]
            inverse_pivots[step, p] = 1 / pivot
        for p in range(n_active):
            out[step, p] = (right_side - off_diagonal * out[step - 1, p]) * inverse_pivots[step, p]

        negligible = SHIFTED_TOLERANCE * overlaps[0, n_fixed]
        while (
            n_active and overlaps[step, n_fixed + step] * abs(out[step, n_active - 1]) < negligible
        ):
            n_active -= 1

    # Back substitution.
    for step in range(len(out) - 2, 0, -1):
        off_diagonal = overlaps[step, n_fixed + step]
        for p in range(_trimmed_length(out, step + 1)):
            out[step, p] -= off_diagonal * inverse_pivots[step, p] * out[step + 1, p]


@unchecked
def transpose_blocks(
    factor: KernelFactor,
    values: Array,
    folds: Array,
    edges: Array,
    stop: int,
    state: Array,
    out: Array,
) -> None:
    """Fill `out` with the rows of F'B before row `stop`, last first. F must be the recursion.

    Fold f owns the columns edges[f] to edges[f + 1] - 1 of B. Row i of B is zero but for the first
    entries of values[i], in the columns of its fold. `state` is s of `apply_transpose` for each
    column, times the decay: it starts at zero, and is carried from one call to the next.
    """
    decay, innovation, row_weights, _ = factor
    for filled in range(len(out)):
        i = np.uint64(stop - 1 - filled)
        first = edges[folds[i]]
        row_weight = row_weights[i]
        row_innovation = innovation[i]
        row_decay = decay[i]

        for k in range(edges[folds[i] + 1] - first):
            state[np.uint64(first + k)] += row_weight * values[i, k]
        for k in range(len(state)):
            out[filled, k] = row_innovation * state[k]
            state[k] *= row_decay


@unchecked
def quadratic_forms(
    gram: Array, columns: Array, lengths: Array, out: Array, diagonal_terms: Array
) -> None:
    """For each column c, add c' gram c to `out`, and sum_k gram_kk c_k^2 to `diagonal_terms`.

    Most rows of `columns` end in zeros, which are skipped. `lengths` is scratch space for that.
    """
    for k in range(len(gram)):
        lengths[k] = _trimmed_length(columns, k)
        for p in range(lengths[k]):
            square = gram[k, k] * columns[k, p] ** 2
            out[p] += square
            diagonal_terms[p] += square
        for j in range(k):
            entry = 2 * gram[k, j]
            for p in range(min(lengths[k], lengths[j])):
                out[p] += entry * columns[k, p] * columns[j, p]


@unchecked
def stepwise(table: Array, sums_of_squares: Array, included: Array) -> bool:
    """Regress the last variable on the m others, with coefficients >= 0, by the sweep operator.

    Each step drops a regressor whose coefficient is negative, or else adds the one whose inner
    product with the residual is most positive for its size.

    Args:
        table: Shape (m + 1, m + 1), the variables' cross-products. Its last column ends with the
            coefficients, in the rows of the regressors that are included.
        sums_of_squares: A copy of its diagonal.
        included: Shape (m,), all False. It ends True for the regressors in the solution.

    Returns:
        Whether that worked. It does not if the regressors are too collinear, or the steps cycle.
    """
    last = len(included)
    for _ in range(5 * last + 5):
        chosen = -1
        gain = MIN_GAIN * sums_of_squares[last]
        for k in range(last):
            on_target = table[k, last]
            if included[k] and on_target < 0:
                chosen = k
                break
            if not included[k] and on_target > 0 and on_target**2 > gain * sums_of_squares[k]:
                chosen = k
                gain = on_target**2 / sums_of_squares[k]
        if chosen < 0:
            return True

        pivot = table[chosen, chosen]
        if not included[chosen] and pivot < MIN_PIVOT * sums_of_squares[chosen]:
            break

        # One and the same sweep adds a regressor or drops it.
        included[chosen] = not included[chosen]
        table[chosen, chosen] = 1
        for j in range(last + 1):
            table[chosen, j] /= pivot
        for k in range(last):
            if k != chosen:
                multiple = table[k, chosen]
                table[k, chosen] = 0
                for j in range(last + 1):
                    table[k, j] -= multiple * table[chosen, j]
    return False
