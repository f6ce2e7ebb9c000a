"""Many instruments reduced to one: an estimate of the first stage E[x | z] for each row.

A regression on many instruments also fits x's own error, which draws IV towards OLS. So, as in
jackknife IV, each row's estimate leaves out that row, or its whole cluster. Throughout, x has shape
(n,) and z has shape (n, instruments).
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import sparse

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.linalg import TINY, Array, reduced_whitener
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.residualizer import Residualizer

MAX_INTERACTED = 4  # with more instruments, the products of pairs would be too many
POLYNOMIAL_DEGREE = 4  # in each instrument's rank
MIN_LINEAR_SHRINKAGE = 0.01  # so that the index varies even if the instruments seem irrelevant
NONLINEAR_CUTOFF = 1e-9  # a term with a smaller share of its sum of squares left is redundant
MIN_OWN_VARIANCE = 0.25  # an instrument with a smaller share left is replaced by its residual
TIE_DECIMALS = 9  # standardised residuals are rounded, so that rounding error breaks no ties
CHANCE_TIES = 0.01  # the share of rows that this rounding may tie among millions of distinct ones
MIN_OTHERS_SHARE = 1e-9  # a smaller share of a level's weight is rounding error, not other rows
KERNEL_NODES = 48
MIN_NODE_GAP = 1e-9  # nearer nodes would make the kernel matrix singular

# What a summary says of the two choices that this module carries out.
INDEX_CHOICE = (
    "The instruments were reduced to one first-stage index, which leaves out each row or its "
    "cluster. To overrule this, give a single instrument as z."
)
RESIDUAL_CHOICE = (
    f"The controls and effects explain over {1 - MIN_OWN_VARIANCE:.0%} of an instrument, so "
    "functions of its residual serve in place of functions of the instrument itself."
)


def without_weights(residualizer: Residualizer) -> Residualizer:
    """The same clusters, effects and controls, with every weight equal to 1."""
    if not residualizer.is_weighted:
        return residualizer

    n_rows = len(residualizer.weights)
    factors = residualizer.effects.factors
    unweighted = Residualizer.of(np.ones(n_rows), residualizer.clusters, factors)

    controls = residualizer.controls
    if not controls.shape[1]:
        return unweighted
    if sparse.issparse(controls):
        return unweighted.with_controls(np.empty((n_rows, 0)), controls)
    return unweighted.with_controls(controls, sparse.csr_array((n_rows, 0)))


def keeping_ties(compute: Callable[[Residualizer], Array], residualizer: Residualizer) -> Array:
    """Columns that are to be ranked: `compute(residualizer)`, of shape (n, k).

    On coarse data, rows may be tied only as long as their weights are equal. The slightest change
    of weights would part them, and all their ranks would jump. A column in which the weights part
    such a tie is therefore computed without the weights.
    """
    columns = compute(residualizer)
    if not residualizer.is_weighted:
        return columns

    unweighted = compute(without_weights(residualizer))
    breaks_a_tie = []
    for column, plain in zip(columns.T, unweighted.T, strict=True):
        order = np.argsort(plain)
        is_tied = np.diff(plain[order]) == 0
        weighted_gaps = np.diff(column[order])[is_tied]
        breaks_a_tie.append(weighted_gaps.any() and _is_coarse(is_tied))
    return np.where(breaks_a_tie, unweighted, columns)


def _is_coarse(is_tied: Array) -> bool:
    """Whether ties are too many to be the chance agreements of a large, continuous sample."""
    return bool(is_tied.mean() > CHANCE_TIES)


def own_variation(residualizer: Residualizer, z: Array, will_be_ranked: bool = True) -> Array:
    """z, with an instrument replaced by its residual if controls and effects explain most of it.

    Functions of such an instrument would be nearly all noise once the controls are taken out. The
    residual is in the instrument's standard deviations. A binary instrument is never replaced. If
    none is, the result is the array `z` itself. Residuals that `will_be_ranked` keep their ties.
    """
    if not residualizer.has_controls:
        return z

    def residuals(by: Residualizer) -> Array:
        scaled = by.residualize(z) / weighted.standard_deviation(z, by.weights)
        return scaled.round(TIE_DECIMALS)

    own = residuals(residualizer)
    is_replaced = (residualizer.mean(own**2) < MIN_OWN_VARIANCE) & _has_over_two_values(z)
    if not is_replaced.any():
        return z

    if will_be_ranked:
        own = keeping_ties(residuals, residualizer)
    return np.where(is_replaced, own, z)


def first_stage_index(residualizer: Residualizer, x: Array, z: Array) -> Array:
    """A leave-out estimate of E[x | z], net of the controls and effects, with shape (n,).

    Let Q be an orthonormal basis of the net instruments and then of some nonlinear terms in them,
    and let pi = Q'W x be the first-stage coefficients. Row i gets

        sum over j of Q[i, j] * s[j] * (pi[j] - the part of pi[j] that row i contributes),

    where with clusters the part of the whole cluster is left out. The shrinkage s is 1 - 1 / F,
    with one F statistic for the linear terms and one for the nonlinear terms.
    """
    linear = residualizer.orthonormal(z)[0]
    n_linear = linear.shape[1]
    terms = Partialled(_first_stage_terms(linear, z, residualizer.weights), residualizer)
    del linear  # frees memory

    whitener = _blockwise_whitener(terms, n_linear)
    basis_rows = terms.times(whitener)
    net_x = residualizer.residualize(x)
    coefficients = whitener.T @ terms.moments(net_x)

    errors = residualizer.weigh(net_x - terms.fitted_values(whitener @ coefficients))
    scores = residualizer.blocks(lambda rows: basis_rows(rows) * errors[rows, None])
    variances = np.sum([(block**2).sum(axis=0) for block in scores], axis=0)

    shrinkage = np.zeros(len(coefficients))
    for part, floor in [(slice(n_linear), MIN_LINEAR_SHRINKAGE), (slice(n_linear, None), 0)]:
        signal = max(coefficients[part] @ coefficients[part], TINY)
        shrinkage[part] = max(1 - variances[part].sum() / signal, floor)

    index = terms.fitted_values(whitener @ (shrinkage * coefficients))
    weighted_x = residualizer.weigh(net_x)
    own_part = _own_contributions(residualizer, basis_rows, weighted_x)
    for rows in residualizer.row_blocks():
        index[rows] -= (basis_rows(rows) * own_part(rows)) @ shrinkage
    return index


def _has_over_two_values(z: Array) -> Array:
    """For each column, whether it has a nonlinear function at all."""
    return np.any((z != z.min(axis=0)) & (z != z.max(axis=0)), axis=0)


def _first_stage_terms(linear: Array, z: Array, weights: Array) -> Array:
    """The columns of `linear`, then powers of each instrument's rank, then products of two ranks.

    Ranks run from -1 to 1. A binary instrument gets no powers, and many get no products.
    """
    n_instruments = z.shape[1]
    pairs = list(combinations(range(n_instruments), 2)) if n_instruments <= MAX_INTERACTED else []
    has_powers = _has_over_two_values(z)

    # The result may be large, so it is filled in place.
    n_filled = linear.shape[1]
    terms = np.empty((len(z), n_filled + POLYNOMIAL_DEGREE * has_powers.sum() + len(pairs)))
    terms[:, :n_filled] = linear

    ranks = []
    for position in range(n_instruments):
        if not has_powers[position] and not pairs:
            continue
        rank = 2 * weighted.midranks(z[:, position], weights)[0] - 1
        if pairs:
            ranks.append(rank)
        if has_powers[position]:
            columns = slice(n_filled, n_filled + POLYNOMIAL_DEGREE)
            terms[:, columns] = np.vander(rank, POLYNOMIAL_DEGREE + 1)[:, :-1]
            n_filled += POLYNOMIAL_DEGREE

    for position, (left, right) in enumerate(pairs, n_filled):
        terms[:, position] = ranks[left] * ranks[right]
    return terms


def _blockwise_whitener(terms: Partialled, n_linear: int) -> Array:
    """A whitener that leaves alone the first `n_linear` terms, which are orthonormal already.

    The other terms are residualised on those, and then whitened.
    """
    gram = terms.cross(terms)
    on_linear = gram[:n_linear, n_linear:]
    residual_gram = gram[n_linear:, n_linear:] - on_linear.T @ on_linear
    floor = NONLINEAR_CUTOFF * terms.sizes[n_linear:].max(initial=0)
    nonlinear = reduced_whitener(residual_gram, cutoff=0, floor=floor)
    return np.block(
        [
            [np.eye(n_linear), -on_linear @ nonlinear],
            [np.zeros(on_linear.T.shape), nonlinear],
        ]
    )


def _own_contributions(
    residualizer: Residualizer, basis_rows: Callable[[Rows], Array], weighted_x: Array
) -> Callable[[Rows], Array]:
    """The function that gives, for any rows, what each one or its cluster adds to Q'W x."""

    def by_row(rows: Rows) -> Array:
        return basis_rows(rows) * weighted_x[rows, None]

    clusters = residualizer.clusters
    if clusters is None:
        return by_row
    by_cluster = np.vstack(list(residualizer.blocks(by_row)))
    return lambda rows: by_cluster[clusters[rows]]


def leave_out_means(
    residualizer: Residualizer, x: Array, levels: Array, labels: Array | None
) -> Array:
    """The mean of net x over the others in each row's level, as for a judge's leniency.

    The others are the level's other clusters or, if it has none, its other rows. A row with no
    others gets zero.

    Args:
        residualizer: Has the weights and clusters, and makes x net.
        x: Shape (n,).
        levels: Shape (n,): each row's level of a categorical instrument, from 0.
        labels: Shape (n,), equal among duplicate rows, which are left out together. With None, each
            row is left out alone.
    """
    weights = residualizer.weights
    net_x = residualizer.residualize(x)

    def group_totals(groups: Array) -> tuple[Array, Array]:
        """For each row, its group's total weight and weighted sum of x."""
        return np.bincount(groups, weights)[groups], np.bincount(groups, weights * net_x)[groups]

    def totals_within_level(groups: Array) -> tuple[Array, Array]:
        _, cells = np.unique(groups * (levels.max() + 1) + levels, return_inverse=True)
        return group_totals(cells)

    own_rows = (weights, weights * net_x) if labels is None else totals_within_level(labels)
    left_out = [own_rows]
    if residualizer.clusters is not None:
        left_out.append(totals_within_level(residualizer.clusters))

    # Leaving out the cluster comes last, so it prevails wherever it leaves any rows.
    level_weight, level_sum = group_totals(levels)
    means = np.zeros(len(x))
    for own_weight, own_sum in left_out:
        others_weight = level_weight - own_weight
        has_others = others_weight > MIN_OTHERS_SHARE * level_weight
        np.divide(level_sum - own_sum, others_weight, out=means, where=has_others)
    return means


def kernel_features(index: Array, weights: Array, rate: float) -> Array:
    """F, of shape (n, nodes), such that (F F')[i, j] is about exp(-rate |index[i] - index[j]|).

    The kernel is exact at the nodes, which are quantiles of the index, and is interpolated linearly
    between them.
    """
    shares = np.linspace(0, 1, KERNEL_NODES)
    nodes = np.unique(weighted.quantile(index, weights, shares, "inverted_cdf"))
    nodes = nodes[np.diff(nodes, prepend=-np.inf) > MIN_NODE_GAP]

    kernel = np.exp(-rate * np.abs(nodes[:, None] - nodes))
    interpolation = SplineBasis(nodes, degree=1).sparse(index)
    return interpolation @ np.linalg.cholesky(kernel)
