"""A first stage of any shape as one number per row, and features of the kernel on it."""

from itertools import combinations

import numpy as np

from ivlab.numerics import weighted
from ivlab.numerics.bases import SplineBasis
from ivlab.numerics.linalg import Array
from ivlab.numerics.nuisance import Nuisance

MOST_INTERACTED = 4
NODES = 48


def copies(nuisance: Nuisance) -> Array | float:
    """Whole weights are so many independent rows, unless clusters say otherwise."""
    whole = nuisance.is_weighted and nuisance.clusters is None and not (nuisance.weights % 1).any()
    return nuisance.weights if whole else 1.0


def _bends(z: Array, weights: Array) -> Array:
    """Quartics in each instrument's rank, and the products of pairs if there are few."""
    ranks, columns = [], [np.empty((len(z), 0))]
    for column in z.T:
        rank, level = weighted.midranks(column, weights)
        ranks.append(2 * rank - 1)
        columns += [ranks[-1] ** power for power in range(1, 5) if level.max() > 1]
    if len(ranks) <= MOST_INTERACTED:
        columns += [left * right for left, right in combinations(ranks, 2)]
    return np.column_stack(columns)


def first_stage_index(nuisance: Nuisance, x: Array, z: Array) -> Array:
    """E[x | z] net of the nuisance, with each row's own part, or its cluster's, left out.

    Otherwise many instruments would fit x's own error, and draw the estimate towards OLS. The
    linear and the other terms are each shrunk by how little they explain beyond noise.
    """
    basis, transform = nuisance.orthonormal(np.hstack([z, _bends(z, nuisance.weights)]))
    x, weights = nuisance.net(x), nuisance.weights
    slopes = nuisance.inner(basis, x)
    rows = copies(nuisance)
    scores = nuisance.summed(basis * (weights * (x - basis @ slopes) / np.sqrt(rows))[:, None])
    noise, gains = np.einsum("ij,ij->j", scores, scores), np.zeros(len(slopes))
    linear = int(transform[: z.shape[1]].any(axis=1).sum())
    for block, least in [(slice(linear), 0.01), (slice(linear, None), 0)]:
        gains[block] = max(
            1 - noise[block].sum() / max(slopes[block] @ slopes[block], 1e-300), least
        )
    own = nuisance.summed(basis * (weights * x / rows)[:, None])
    own = own if nuisance.clusters is None else own[nuisance.clusters]
    return basis @ (gains * slopes) - np.einsum("ij,j,ij->i", basis, gains, own)


def kernel_features(index: Array, weights: Array, rate: float) -> Array:
    """F with F F' = exp(-rate |index_i - index_j|), exactly at quantiles and linearly between."""
    shares = np.linspace(0, 1, NODES)
    nodes = np.unique(weighted.quantile(index, weights, shares, "inverted_cdf"))
    nodes = nodes[np.diff(nodes, prepend=-np.inf) > 1e-9]
    root = np.linalg.cholesky(np.exp(-rate * np.abs(nodes[:, None] - nodes)))
    return SplineBasis(nodes, 1).sparse(index) @ root
