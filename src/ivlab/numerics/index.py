"""A first stage of any shape as one number per row, and features of the kernel on it."""

from itertools import combinations

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import BLOCK_ROWS, Partialled, Residualizer, Rows

MAX_INTERACTED = 4
NODES = 48
SWAMPED = 0.25  # of an instrument's variance


def copies(residualizer: Residualizer) -> Array | float:
    """Whole weights are so many independent rows, unless clusters say otherwise."""
    whole = (
        residualizer.is_weighted
        and residualizer.clusters is None
        and not (residualizer.weights % 1).any()
    )
    return residualizer.weights if whole else 1.0


def own_variation(residualizer: Residualizer, z: Array) -> Array:
    """Each instrument, or its residual if the controls and effects explain most of it.

    Functions of such an instrument would be nearly all noise once the controls are taken out.
    """
    if not residualizer.has_controls:
        return z
    shares = residualizer.residualize(z) / weighted.spread(z, residualizer.weights)
    swamped = (residualizer.mean(shares**2) < SWAMPED) & _bending(z)
    return np.where(swamped, shares.round(9), z) if swamped.any() else z  # rounding keeps ties


def _bending(z: Array) -> Array:
    """Which columns have more than two values."""
    return np.any((z != z.min(axis=0)) & (z != z.max(axis=0)), axis=0)


def _terms(linear: Array, z: Array, weights: Array) -> Array:
    """`linear`, quartics in each instrument's rank, and the products of pairs if there are few."""
    count = z.shape[1]
    pairs = list(combinations(range(count), 2)) if count <= MAX_INTERACTED else []
    bending = _bending(z)
    terms = np.empty((len(z), linear.shape[1] + 4 * bending.sum() + len(pairs)))
    terms[:, : linear.shape[1]], free, ranks = linear, linear.shape[1], []
    for column, bends in zip(z.T, bending, strict=True):
        if bends or pairs:
            rank = 2 * weighted.midranks(column, weights)[0] - 1
            ranks += [rank] * bool(pairs)
        if bends:
            terms[:, free : free + 4], free = np.vander(rank, 5)[:, :4], free + 4
    for position, (left, right) in enumerate(pairs, free):
        terms[:, position] = ranks[left] * ranks[right]
    return terms


def first_stage_index(residualizer: Residualizer, x: Array, z: Array) -> Array:
    """E[x | z] net of the residualizer, with each row's own part, or its cluster's, left out.

    Otherwise many instruments would fit x's own error, and draw the estimate towards OLS. The
    linear and the other terms are each shrunk by how little they explain beyond noise.
    """
    linear = residualizer.orthonormal(z)[0]
    count, terms = (
        linear.shape[1],
        Partialled(_terms(linear, z, residualizer.weights), residualizer),
    )
    del linear
    gram, x = terms.cross(terms), residualizer.residualize(x)
    on_lines = gram[:count, count:]
    values, vectors = np.linalg.eigh(gram[count:, count:] - on_lines.T @ on_lines)
    kept = values > 1e-9 * terms.sizes[count:].max(initial=0)
    bends = vectors[:, kept] / np.sqrt(values[kept])
    root = np.block([[np.eye(count), -on_lines @ bends], [np.zeros(on_lines.T.shape), bends]])
    basis, slopes = terms.times(root), root.T @ terms.moments(x)

    def fitted(coefficients: Array) -> Array:
        return terms.times(root @ coefficients[:, None])(slice(None))[:, 0]

    errors = residualizer.weigh(x - fitted(slopes)) / np.sqrt(copies(residualizer))
    scores = residualizer.blocks(lambda rows: basis(rows) * errors[rows, None])
    noise, gains = np.sum([(each**2).sum(axis=0) for each in scores], axis=0), np.zeros(len(slopes))
    for block, least in [(slice(count), 0.01), (slice(count, None), 0)]:
        signal = max(slopes[block] @ slopes[block], 1e-300)
        gains[block] = max(1 - noise[block].sum() / signal, least)

    index, mass = fitted(gains * slopes), residualizer.weigh(x) / copies(residualizer)

    def part(rows: Rows) -> Array:
        return basis(rows) * mass[rows, None]

    clusters = residualizer.clusters
    sums = None if clusters is None else np.vstack(list(residualizer.blocks(part)))
    for start in range(0, len(x), BLOCK_ROWS):
        rows = slice(start, start + BLOCK_ROWS)
        own = part(rows) if sums is None or clusters is None else sums[clusters[rows]]
        index[rows] -= (basis(rows) * own) @ gains
    return index


def leave_out_means(
    residualizer: Residualizer, x: Array, levels: Array, labels: Array | None
) -> Array:
    """The mean of net x in each row's level: over the other clusters there, or else the other rows.

    Rows that share one of the `labels` are left out together. A row with no others gets zero.
    """

    def within(groups: Array, values: Array) -> Array:
        return np.bincount(groups, values)[groups]

    weights, x, means = residualizer.weights, residualizer.residualize(x), np.zeros(len(x))
    mass, total = within(levels, weights), within(levels, weights * x)
    alone = np.where((weights % 1).any(), weights, 1)
    left_out = [(alone, alone * x)] if labels is None else []
    for groups in (labels, residualizer.clusters):
        if groups is not None:
            cells = np.unique(groups * (levels.max() + 1) + levels, return_inverse=True)[1]
            left_out.append((within(cells, weights), within(cells, weights * x)))
    for own_mass, own_total in left_out:
        rest = mass - own_mass
        np.divide(total - own_total, rest, out=means, where=rest > 1e-9 * mass)
    return means


def kernel_features(index: Array, weights: Array, rate: float) -> Array:
    """F with F F' = exp(-rate |index_i - index_j|), exactly at quantiles and linearly between."""
    shares = np.linspace(0, 1, NODES)
    nodes = np.unique(weighted.quantile(index, weights, shares, "inverted_cdf"))
    nodes = nodes[np.diff(nodes, prepend=-np.inf) > 1e-9]
    root = np.linalg.cholesky(np.exp(-rate * np.abs(nodes[:, None] - nodes)))
    return SplineBasis(nodes, 1).sparse(index) @ root
