"""Whether the robust variance of some moments can be inverted, as a test of them requires.

The variance is V = sum of s s' over the clusters, where s is a cluster's sum of the k scores.
Without clusters, each row is one. A test that inverts a singular V gives a number that says nothing
about the data: with as many moments as clusters, Hansen's J is the number of clusters.

Each `why_` function returns None if all is well. Otherwise it returns the reason, as a clause that
can follow "because".
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.linalg import RANK_CUTOFF, Array
from ivlab.numerics.residualizer import Residualizer
from ivlab.numerics.weighted import effective_count

Scores: TypeAlias = Callable[[Rows], Array]  # gives the weighted scores of any m rows, as (m, k)

INSTRUMENTS_FIT_CLUSTERS = (
    "the instruments and effects fit whole clusters, whose residuals then cancel and show no "
    "sampling error"
)
INSTRUMENTS_FIT_ROWS = "the instruments fit some rows exactly, which then show no sampling error"


def effective_clusters(residualizer: Residualizer) -> float:
    """Kish's number of equal clusters, (sum w)^2 / sum w^2, where w is a cluster's weight."""
    return effective_count(residualizer.cluster_sums(residualizer.weights))


def why_too_few_clusters(residualizer: Residualizer, n_moments: int) -> str | None:
    """Count degrees of freedom: the clusters must outnumber the moments and the constant.

    A cluster with next to no weight adds next to nothing to V, so the same is required of the
    `effective_clusters`.
    """
    units = residualizer.units_name
    moments = "1 moment" if n_moments == 1 else f"{n_moments:,} moments"
    need = f"the variance of {moments} needs more than {n_moments + 1:,} {units}"

    n_clusters = residualizer.n_clusters
    if n_clusters <= n_moments + 1:
        return f"{need}, and there are {n_clusters:,}"

    n_effective = effective_clusters(residualizer)
    if n_effective <= n_moments + 1:
        return f"{need}, and these {n_clusters:,} are so unequal as to count as {n_effective:.1f}"
    return None


def why_singular(residualizer: Residualizer, scores: Scores) -> str | None:
    """Count the degrees of freedom, and then check the rank of V itself.

    Args:
        residualizer: The weights and clusters.
        scores: Orthonormal instruments times weighted residuals. These should be the residuals of
            a regression on *all* the instruments. Only they cancel in a cluster that the
            instruments fit, where other residuals would pass off misfit as variance.
    """
    n_moments = scores(slice(1)).shape[1]
    reason = why_too_few_clusters(residualizer, n_moments)
    if reason is not None:
        return reason

    rank, unclustered_rank = variance_ranks(residualizer, scores)
    if rank < unclustered_rank:
        return INSTRUMENTS_FIT_CLUSTERS
    if rank < n_moments:
        return INSTRUMENTS_FIT_ROWS
    return None


def variance_ranks(residualizer: Residualizer, scores: Scores) -> tuple[int, int]:
    """The rank of V, and the rank that it would have without clusters.

    All of V may be rounding error, so both are judged on the scale of the unclustered variance.
    """
    unclustered = np.linalg.eigvalsh(replace(residualizer, clusters=None).covariance(scores))
    clustered = unclustered
    if residualizer.clusters is not None:
        clustered = np.linalg.eigvalsh(residualizer.covariance(scores))

    cutoff = RANK_CUTOFF * unclustered.max(initial=0)
    return int(np.sum(clustered > cutoff)), int(np.sum(unclustered > cutoff))
