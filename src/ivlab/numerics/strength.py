"""How much the instruments explain, and a confidence set that holds however little that is.

Throughout, the instruments are Q, of shape (n, k) and orthonormal under the weights W. It and all
other columns are net of the residualizer's controls and effects.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from ivlab.numerics.distributions import hotelling_quantile
from ivlab.numerics.effects import Effects
from ivlab.numerics.linalg import TINY, Array, least_squares
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.moment_variance import (
    INSTRUMENTS_FIT_CLUSTERS,
    INSTRUMENTS_FIT_ROWS,
    why_singular,
    why_too_few_clusters,
)
from ivlab.numerics.residualizer import Residualizer

CANCELLED_SCORES = 1e-10  # cluster sums with a smaller share of the rows' squares are just rounding
# These three keep a statistic finite when the fit is exact.
MIN_NOISE_TO_SIGNAL = 1e-20
MIN_UNEXPLAINED_SHARE = 1e-15
EXACT_FIT_RIDGE = 1e-14
MAX_IMAGINARY_PART = 1e-9  # of an eigenvalue that counts as real


def effective_f(
    residualizer: Residualizer, instruments: Array | InstrumentBasis, regressors: Array
) -> Array:
    """Montiel Olea and Pflueger's (2013) effective F, for each of the p regressors (n, p).

    F = pi'pi / trace(V), where pi holds the first-stage coefficients and V is their robust
    variance. With p > 1, each regressor is first purged of the others by 2SLS, and V loses the
    directions of their first stages (Sanderson and Windmeijer 2016). F is 0 if k < p.

    If the instruments fit every cluster, V ignores the clusters. That still serves to detect weak
    instruments, but not to report their strength: ask `why_no_effective_f` first.
    """
    if not isinstance(instruments, InstrumentBasis):
        instruments = InstrumentBasis.of_orthonormal(residualizer, instruments)

    first_stage = instruments.coordinates(regressors)
    residuals = regressors - instruments.fitted_values(first_stage)
    n_instruments, n_regressors = first_stage.shape
    statistics = np.zeros(n_regressors)
    if n_instruments < n_regressors:
        return statistics

    for j in range(n_regressors):
        others = np.delete(first_stage, j, axis=1)
        contrast = np.insert(-least_squares(others, first_stage[:, j]), j, 1)  # x_j - others @ b
        signal = np.sum((first_stage @ contrast) ** 2)

        # The directions that the other regressors' first stages leave free.
        free = np.linalg.qr(others, mode="complete").Q[:, n_regressors - 1 :]
        errors = residuals @ contrast
        noise = instruments.total_variance(errors, free, by_cluster=False)
        if residualizer.clusters is not None:
            clustered = instruments.total_variance(errors, free, by_cluster=True)
            if clustered >= CANCELLED_SCORES * noise:
                noise = clustered

        statistics[j] = signal / max(noise, MIN_NOISE_TO_SIGNAL * signal, TINY)
    return statistics


def why_no_effective_f(instruments: InstrumentBasis) -> str | None:
    """Why the first stage's robust variance misses noise, or None if it does not.

    The effective F and the standard errors need only the diagonal of that variance. So they do not
    need more clusters than instruments, as a test of all the moments does.
    """
    residualizer = instruments.residualizer
    reason = why_too_few_clusters(residualizer, n_moments=1)
    if reason is not None or residualizer.clusters is None:
        return reason

    visible, visible_without_clusters = instruments.visible_directions
    if visible < min(visible_without_clusters, residualizer.n_clusters - 2):
        return INSTRUMENTS_FIT_CLUSTERS
    return None


def classical_f(residualizer: Residualizer, instruments: Array, regressor: Array) -> float:
    """The homoskedastic first-stage F of one regressor (n,): (explained / k) / (unexplained / df).

    df is n less the instruments, the controls and the rank of the absorbed effects. With sampling
    weights, noise alone explains trace(Q'W^2 Q) error variances, so that takes the place of k.
    """
    explained = np.sum(residualizer.inner(instruments, regressor) ** 2)
    total = residualizer.inner(regressor, regressor)
    unexplained = max(total - explained, MIN_UNEXPLAINED_SHARE * total)

    n_instruments = instruments.shape[1]
    n_partialled = residualizer.control_whitener.shape[1] + effects_rank(residualizer.effects)
    df = len(regressor) - n_instruments - n_partialled

    by_chance = n_instruments
    if residualizer.is_weighted:
        by_chance = np.sum(residualizer.weigh(instruments) ** 2)
    return float(explained / max(by_chance, TINY) / unexplained * max(df, 1))


def effects_rank(effects: Effects) -> int:
    """The number of linearly independent dummies among the absorbed effects.

    It is the largest factor's levels plus the rank of the Schur complement S. Where S is too large
    to have been inverted, the count is exact for two factors and an upper bound for more.
    """
    n_largest, n_others = effects.links.shape
    if not n_others:
        return n_largest

    if effects.schur_inverse is not None:
        links = effects.links
        schur = effects.others_gram - links.T @ (links / effects.level_weights[:, None])
        return n_largest + round(np.trace(schur @ effects.schur_inverse))

    from scipy.sparse.csgraph import connected_components

    # Each set of levels that rows connect has one dummy too many.
    graph = sparse.block_array([[None, effects.links], [effects.links.T, None]])
    n_components, _ = connected_components(graph, directed=False)
    return effects.n_levels - n_components


def why_no_anderson_rubin(instruments: InstrumentBasis, y: Array, x: Array) -> str | None:
    """Why V(b) of `anderson_rubin` is singular or misses noise, or None if it can be inverted."""
    residualizer = instruments.residualizer

    # V(b) has its largest rank at all but a few b, and an irrational number is not one of those.
    error = y / np.linalg.norm(y) - np.pi * x / np.linalg.norm(x)
    reason = why_singular(residualizer, instruments.scores(error - instruments.project(error)))
    if reason is not None:
        return reason

    visible, visible_without_clusters = instruments.visible_directions
    if visible < visible_without_clusters:
        return INSTRUMENTS_FIT_CLUSTERS
    return INSTRUMENTS_FIT_ROWS if visible < instruments.size else None


def anderson_rubin(
    instruments: InstrumentBasis, y: Array, x: Array, level: float
) -> list[tuple[float, float]]:
    """The robust Anderson-Rubin set: the slopes b at which Q does not explain y - b x.

    The moments m(b) = Q'W (y - b x) have the robust variance V(b), estimated from the residuals of
    y - b x on Q. The set is where m(b)'V(b)^-1 m(b) <= c. With G clusters, c is G / (G - 1) times
    Hotelling's quantile. Ask `why_no_anderson_rubin` first.

    Args:
        instruments: Q, with the weights and clusters.
        y: Shape (n,).
        x: Shape (n,).
        level: The confidence level.

    Returns:
        Disjoint intervals in increasing order. There may be none, and they may be unbounded.
    """
    residualizer = instruments.residualizer
    n_clusters = residualizer.n_clusters
    n_instruments = instruments.size
    critical = hotelling_quantile(level, n_instruments, n_clusters) * n_clusters / (n_clusters - 1)

    # The tolerances are absolute, so y and x are put on a common scale.
    variables = np.column_stack([y, x])
    scales = np.sqrt(residualizer.mean(variables**2))
    variables = variables / scales
    moments = instruments.coordinates(variables)
    errors = variables - instruments.fitted_values(moments)

    covariance = critical * residualizer.covariance(instruments.scores(*errors.T))
    covariance += EXACT_FIT_RIDGE * np.sum(moments**2) * np.eye(2 * n_instruments)

    y_scale, x_scale = scales
    return [
        (float(low * y_scale / x_scale), float(high * y_scale / x_scale))
        for low, high in _accepted_slopes(moments, covariance)
    ]


def _accepted_slopes(moments: Array, covariance: Array) -> list[tuple[float, float]]:
    """The intervals of b on which m(b)'V(b)^-1 m(b) <= 1.

    Equality holds where V(b) - m(b) m(b)' = A0 + b A1 + b^2 A2 is singular. That is a quadratic
    eigenvalue problem, which becomes a linear one for the stacked vector (v, b v). One trial
    between each two neighbouring eigenvalues then tells which intervals belong.

    Args:
        moments: Shape (k, 2), with the columns m_y and m_x. Then m(b) = m_y - b m_x.
        covariance: Shape (2 k, 2 k): that of m_y stacked on m_x, times the critical value.
    """
    from scipy.linalg import eigvals

    k = len(moments)
    m_y, m_x = moments.T
    v_yy = covariance[:k, :k]
    v_yx = covariance[:k, k:]
    v_xy = covariance[k:, :k]
    v_xx = covariance[k:, k:]

    def accepts(slope: float) -> bool:
        moment = moments @ [1, -slope]
        variance = v_yy - slope * (v_yx + v_xy) + slope**2 * v_xx
        return bool(moment @ least_squares(variance, moment) <= 1)

    minus_a0 = np.outer(m_y, m_y) - v_yy
    a1 = np.outer(m_y, m_x) + np.outer(m_x, m_y) - v_yx - v_xy
    a2 = v_xx - np.outer(m_x, m_x)
    zero = np.zeros((k, k))
    identity = np.eye(k)
    eigenvalues = eigvals(
        np.block([[zero, identity], [minus_a0, -a1]]),
        np.block([[identity, zero], [zero, a2]]),
    )
    is_real = np.isfinite(eigenvalues) & (np.abs(eigenvalues.imag) < MAX_IMAGINARY_PART)
    ends = np.unique(eigenvalues.real[is_real])

    beyond_ends = 2 * np.abs(ends).max(initial=1)
    intervals: list[tuple[float, float]] = []
    for low, high in pairwise([-np.inf, *ends, np.inf]):
        trial = (max(low, -beyond_ends) + min(high, beyond_ends)) / 2
        if not accepts(trial):
            continue
        if intervals and intervals[-1][1] == low:
            intervals[-1] = (intervals[-1][0], high)
        else:
            intervals.append((low, high))
    return intervals
