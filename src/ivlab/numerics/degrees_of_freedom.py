"""How much independent information a sample has, for a first stage and for a robust variance."""

import numpy as np

from ivlab.numerics.linalg import RANK_CUTOFF, Array
from ivlab.numerics.residualizer import Residualizer
from ivlab.numerics.weighted import effective_count


def net_rows(residualizer: Residualizer, n_rows: int) -> int:
    """The degrees of freedom that the constant, the controls and the effects leave of `n_rows`."""
    members = residualizer.effects.members
    n_factors = members.nnz // members.shape[0]  # each row belongs to one level of each factor
    n_effects = members.shape[1] - max(n_factors - 1, 0)  # every factor spans the constant
    return max(n_rows - n_effects - residualizer.control_whitener.shape[1], 0)


def max_instruments(residualizer: Residualizer, n_rows: int) -> int:
    """The most instrument functions with which a fit is nearer to IV than to least squares.

    A first stage on K functions, with N `net_rows`, keeps about K / N of the regressor's own error.
    Least squares keeps all of it, and IV should keep none. So K may be at most N / 2.
    """
    return net_rows(residualizer, n_rows) // 2


def informative_clusters(residualizer: Residualizer, instruments: Array) -> float:
    """Kish's `effective_count` of the clusters in which the instruments vary, by total weight.

    Without clusters, each row is one. A cluster does not count if the controls and effects explain
    all of its `instruments`, of shape (n, k), since it then adds nothing to the moments.
    """
    cluster_weights = residualizer.cluster_sums(residualizer.weights)

    if residualizer.has_controls:
        variation = np.zeros(len(residualizer.weights))
        for column in instruments.T:
            squares = residualizer.residualize(column) ** 2
            variation += squares / squares.mean()
        cluster_weights = cluster_weights[residualizer.cluster_sums(variation) > RANK_CUTOFF]

    return effective_count(cluster_weights)
