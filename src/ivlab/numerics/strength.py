"""How much the instruments explain, and a confidence set that holds however little that is.

Throughout, `instruments` is Q, of shape (n, k) and orthonormal under the weights W. It and all
other columns are net of the residualizer's controls and effects.
"""

from itertools import pairwise

import numpy as np

from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.distributions import hotelling_quantile
from ivlab.numerics.linalg import TINY, Array, least_squares
from ivlab.numerics.residualizer import Residualizer

CANCELLED_SCORES = 1e-10  # cluster sums with a smaller share of the rows' squares are just rounding
# These three keep a statistic finite when the fit is exact.
MIN_NOISE_TO_SIGNAL = 1e-20
MIN_UNEXPLAINED_SHARE = 1e-15
EXACT_FIT_RIDGE = 1e-14
MAX_IMAGINARY_PART = 1e-9  # of an eigenvalue that counts as real


def effective_f(residualizer: Residualizer, instruments: Array, regressors: Array) -> Array:
    """Montiel Olea and Pflueger's (2013) effective F, for each of the p regressors (n, p).

    F = pi'pi / trace(V), where pi holds the first-stage coefficients and V is their robust
    variance. With p > 1, each regressor is first purged of the others by 2SLS, and V loses the
    directions of their first stages (Sanderson and Windmeijer 2016). F is 0 if k < p.
    """
    first_stage = residualizer.inner(instruments, regressors)
    residuals = regressors - instruments @ first_stage
    n_instruments, n_regressors = first_stage.shape
    statistics = np.zeros(n_regressors)
    if n_instruments < n_regressors:
        return statistics

    for j in range(n_regressors):
        others = np.delete(first_stage, j, axis=1)
        contrast = np.insert(-least_squares(others, first_stage[:, j]), j, 1)  # x_j - others @ b
        signal = np.sum((first_stage @ contrast) ** 2)

        row_scores = instruments * residualizer.weigh(residuals @ contrast)[:, None]
        scores = residualizer.cluster_sums(row_scores)  # V = scores'scores
        if np.vdot(scores, scores) < CANCELLED_SCORES * np.vdot(row_scores, row_scores):
            scores = row_scores  # the instruments fit every cluster, as judges' dummies do
        others_basis = np.linalg.qr(others).Q
        noise = np.vdot(scores, scores) - np.sum((scores @ others_basis) ** 2)

        statistics[j] = signal / max(noise, MIN_NOISE_TO_SIGNAL * signal, TINY)
    return statistics


def classical_f(residualizer: Residualizer, instruments: Array, regressor: Array) -> float:
    """The homoskedastic first-stage F of one regressor (n,): (explained / k) / (unexplained / df).

    df is n less the instruments, the controls and the levels of the largest absorbed factor.
    """
    n_instruments = instruments.shape[1]
    explained = np.sum(residualizer.inner(instruments, regressor) ** 2)
    total = residualizer.inner(regressor, regressor)
    unexplained = max(total - explained, MIN_UNEXPLAINED_SHARE * total)

    n_partialled = residualizer.control_whitener.shape[1] + len(residualizer.effects.level_weights)
    df = len(regressor) - n_instruments - n_partialled
    return float(explained / max(n_instruments, 1) / unexplained * max(df, 1))


def anderson_rubin(
    residualizer: Residualizer, instruments: Array, y: Array, x: Array, level: float
) -> list[tuple[float, float]]:
    """The robust Anderson-Rubin set: the slopes b at which Q does not explain y - b x.

    The moments m(b) = Q'W (y - b x) have the robust variance V(b), estimated from the residuals of
    y - b x on Q. The set is where m(b)'V(b)^-1 m(b) <= c. With G clusters, c is G / (G - 1) times
    Hotelling's quantile.

    Args:
        residualizer: The weights and clusters.
        instruments: Q.
        y: Shape (n,).
        x: Shape (n,).
        level: The confidence level.

    Returns:
        Disjoint intervals in increasing order. There may be none, and they may be unbounded.
    """
    n_clusters = residualizer.n_clusters
    n_instruments = instruments.shape[1]
    critical = hotelling_quantile(level, n_instruments, n_clusters) * n_clusters / (n_clusters - 1)
    if np.isinf(critical):
        return [(-np.inf, np.inf)]

    # The tolerances are absolute, so y and x are put on a common scale.
    variables = np.column_stack([y, x])
    scales = np.sqrt(residualizer.mean(variables**2))
    variables = variables / scales
    moments = residualizer.inner(instruments, variables)
    errors = residualizer.weigh(variables - instruments @ moments)

    def scores(rows: Rows) -> Array:
        return np.hstack([instruments[rows] * errors[rows, column, None] for column in (0, 1)])

    covariance = critical * residualizer.covariance(scores)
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
