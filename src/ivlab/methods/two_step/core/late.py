"""Section 2.3: with a binary treatment, two-step IV is a weighted average of LATEs.

The instrument h(z) is then linear in the propensity score. Let the score take the values
p_0 < p_1 < ... with probabilities f_0, f_1, ..., and let p be its mean. Theorem 2 of Imbens and
Angrist (1994) gives the compliers between p_(k-1) and p_k the weight

    (p_k - p_(k-1)) * (sum over l >= k of f_l (p_l - p)) / Var(score).

The weights are never negative, and add up to one.
"""

import numpy as np

from ivlab.numerics.linalg import Array

PROPENSITY_TOLERANCE = 1e-9  # scores that are closer differ only by rounding error


def group_means(values: Array, groups: Array, weights: Array) -> Array:
    """The weighted mean of `values` (n,) in each of the groups, which are numbered from 0."""
    return np.bincount(groups, weights * values) / np.bincount(groups, weights)


def fitted_propensity(treated: Array, instrument: Array, weights: Array) -> Array:
    """The fit of the treatment dummy on a constant and h, which is its fit on the basis of z."""
    centred = instrument - np.average(instrument, weights=weights)
    slope = (weights * centred) @ treated / (weights @ centred**2)
    return np.average(treated, weights=weights) + slope * centred


def propensity_groups(propensity: Array) -> Array:
    """Each row's k: the rank of its score among the distinct scores, from 0."""
    order = np.argsort(propensity)
    is_step = np.diff(propensity[order]) > PROPENSITY_TOLERANCE

    groups = np.zeros(len(propensity), dtype=int)
    groups[order[1:]] = np.cumsum(is_step)
    return groups


def complier_weights(scores: Array, shares: Array) -> Array:
    """The weight of each step between the increasing `scores`, whose probabilities are `shares`."""
    deviations = scores - shares @ scores
    upper_sums = np.cumsum((shares * deviations)[::-1])[::-1]
    return np.diff(scores) * upper_sums[1:] / (shares @ deviations**2)
