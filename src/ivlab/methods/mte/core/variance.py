"""The sampling variance of the rows of `influence`, and Hansen's J.

A variance V is kept as a *factor* F with F'F = V, whose rows act as independent errors. A *unit* is
what is sampled independently: a cluster, or else a row of the data. `masses` is sparse, with shape
(units, C), and holds each unit's share of the total weight in each cell.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ivlab.methods.mte.core import moments
from ivlab.methods.mte.core.influence import Influence
from ivlab.methods.mte.core.moments import RANK_TOLERANCE, CellStatistics
from ivlab.methods.mte.core.responses import ResponseBasis, from_free
from ivlab.numerics.intervals.conditional import variance_factor
from ivlab.numerics.linalg import Array, least_squares, orthonormalizer, whitener

BLOCK_ENTRIES = 4 * 10**6  # of the influence function, in memory at one time
MAX_DENSE_TOTALS = 3000  # the order from which an eigendecomposition costs more than it saves
MAX_EXACT_OPERATIONS = 10**11  # beyond this, the units are merged into random groups
RANDOM_GROUPS = 4000
MIN_OTHER_CLUSTERS_SHARE = 0.01  # limits the correction for a cluster that is nearly all the data


def merges_units(masses: sparse.csr_array, n_entries: int) -> bool:
    """Whether `cell_total_errors` sums the units in random groups, for rows of this size."""
    n_units, n_cells = masses.shape
    has_short_factor = 2 * n_cells < min(n_units, MAX_DENSE_TOTALS)
    is_slow = n_units > RANDOM_GROUPS and n_units * n_entries**2 > MAX_EXACT_OPERATIONS
    return is_slow and not has_short_factor


def cell_total_errors(
    masses: sparse.csr_array, residual_masses: sparse.csr_array, is_clustered: bool, n_entries: int
) -> sparse.csr_array:
    """A factor, (errors, 2 C), of the variance of the cells' masses and their sums of residuals.

    It has a row per unit, unless a shorter factor is worth computing. If the exact variance of the
    rows would take too long, units are summed in groups with random signs, which leaves it right
    on average.

    Args:
        masses: Shape (units, C).
        residual_masses: The same, with each row of the data times its y less its cell's mean.
        is_clustered: Whether to inflate each unit by 1 / sqrt(1 - its share), which is
            sqrt(G / (G - 1)) for G equal clusters.
        n_entries: The size of the rows.
    """
    totals = sparse.hstack([masses, residual_masses], format="csr")
    if is_clustered:
        others_share = np.maximum(1 - masses.sum(axis=1), MIN_OTHER_CLUSTERS_SHARE)
        totals = sparse.diags_array(others_share**-0.5) @ totals

    n_units, n_totals = totals.shape
    if n_totals < min(n_units, MAX_DENSE_TOTALS):
        return sparse.csr_array(variance_factor((totals.T @ totals).toarray()))

    if merges_units(masses, n_entries):
        generator = np.random.default_rng(0)
        group = generator.permutation(n_units) % RANDOM_GROUPS
        signs = generator.choice([-1.0, 1.0], n_units)
        return sparse.csr_array((signs, (group, np.arange(n_units)))) @ totals
    return totals


def row_errors(total_errors: sparse.csr_array, influence: Influence) -> Array:
    """A factor of the rows' variance by the delta method, with shape (errors, K + 1, 1 + J).

    An error in a cell's mass moves all the rows, by the influence function. An error in its sum of
    residuals moves beta alone, by s. `total_errors` comes from `cell_total_errors`.
    """
    shape = influence.rows.shape
    n_entries = influence.rows.size
    n_cells = len(influence.observed_weights)
    block_size = BLOCK_ENTRIES // n_entries + 1

    def propagate(totals: sparse.csr_array) -> Array:
        errors = np.zeros((totals.shape[0], *shape))
        errors[:, :-1, 0] = totals[:, n_cells:] @ influence.observed_weights
        flat = errors.reshape(-1, n_entries)

        masses = totals[:, :n_cells].tocsc()
        cells_with_mass = np.flatnonzero(np.diff(masses.indptr))
        for start in range(0, len(cells_with_mass), block_size):
            cells = cells_with_mass[start : start + block_size]
            flat += masses[:, cells] @ influence.at(cells)
        return flat

    n_errors = total_errors.shape[0]
    if n_errors <= n_entries:
        return propagate(total_errors).reshape(-1, *shape)

    # With more errors than entries, the variance itself has a shorter factor.
    variance = np.zeros((n_entries, n_entries))
    for start in range(0, n_errors, block_size):
        block = propagate(total_errors[start : start + block_size])
        variance += block.T @ block
    return variance_factor(variance).reshape(-1, *shape)


def explained_by_covariates(stats: CellStatistics, bases: Sequence[ResponseBasis]) -> Array:
    """Each cell's fit, (C,), from regressing y on m_d's covariates among those with D = d."""
    explained = np.empty(len(stats.share))
    for d, basis in enumerate(bases):
        in_arm = stats.treated == d
        design = np.column_stack([np.ones(in_arm.sum()), basis.covariates[in_arm]])
        sqrt_share = np.sqrt(stats.share[in_arm])
        slopes = least_squares(sqrt_share[:, None] * design, sqrt_share * stats.mean[in_arm])
        explained[in_arm] = design @ slopes
    return explained


def leverage_errors(
    influence: Influence, squared_residuals: Array, squared_masses: Array, cubed_masses: Array
) -> Array:
    """A factor, (errors, K + 1, 1 + J), of the variance of beta that fitting the moments hides.

    Without it, a small cell whose outcomes happen to agree would pass for exact knowledge. As s is
    orthonormal, a unit of mass w has the leverage w |s|^2. The hidden variance is the sum of

        (w |s|^2) w^2 sigma_d^2 s s'

    over units, where sigma_d^2 is the variance of y that the covariates leave under treatment d.

    Args:
        influence: Gives s, and the shape of the rows.
        squared_residuals: Shape (C,). The sum over units of (w times that residual of y)^2.
        squared_masses: Shape (C,). The sum of w^2.
        cubed_masses: Shape (C,). The sum of w^3.
    """
    treated = influence.stats.treated
    arm_variance = np.bincount(treated, squared_residuals) / np.bincount(treated, squared_masses)

    s = influence.observed_weights
    factor = variance_factor((s.T * arm_variance[treated] * (s**2).sum(axis=1) * cubed_masses) @ s)
    errors = np.zeros((len(factor), *influence.rows.shape))
    errors[:, :-1, 0] = factor
    return errors


def hansen_statistic(
    stats: CellStatistics,
    bases: Sequence[ResponseBasis],
    propensity: Array,
    weights: Array,
    free_basis: Array | None,
    masses: sparse.csr_array,
    outcome_masses: sparse.csr_array,
) -> tuple[float, int]:
    """Hansen's J and its degrees of freedom, as in R's ivmte.

    J is the least (beta - Gamma theta)' V^-1 (beta - Gamma theta). Redundant moments are dropped
    first. V is the uncentred sum over units of g g', where g is the unit's part in
    beta - Gamma theta at a first-step estimate. The propensity is treated as known.
    `outcome_masses` is `masses` with each row of the data times its y.
    """
    is_independent = orthonormalizer(stats.observed(weights)).any(axis=1)
    independent = weights[:, :, is_independent]
    system = moments.ivlike_moments(stats, bases, propensity, independent).to_free(free_basis)
    no_target = np.zeros(system.matrix.shape[1])
    first_step = from_free(moments.point_estimate(system, no_target), free_basis)

    normalised, _ = moments.normalised(stats, independent)
    implied = moments.implied_moments(bases, propensity, normalised, first_step)
    errors = outcome_masses @ stats.observed(normalised) - masses @ implied
    whitening = whitener(errors.T @ errors).T

    matrix = whitening @ system.matrix
    values = whitening @ system.values
    df = int(whitening.any(axis=1).sum() - np.linalg.matrix_rank(matrix, rtol=RANK_TOLERANCE))
    if df <= 0:
        return 0.0, df
    residuals = values - matrix @ least_squares(matrix, values)
    return float(residuals @ residuals), df
