"""How much the instruments explain, and an interval that holds however little that is.

`instruments` are orthonormal, and they and all other columns are net of the residualizer.
"""

from itertools import pairwise

import numpy as np

from ivlab.numerics.linalg import Array, least_squares
from ivlab.numerics.residualizer import Residualizer


def effective_f(residualizer: Residualizer, instruments: Array, regressors: Array) -> Array:
    """Montiel Olea and Pflueger's (2013) F for each regressor.

    With several, it is taken in the directions that the others leave, after Sanderson and
    Windmeijer (2016).
    """
    slopes = residualizer.inner(instruments, regressors)
    residuals, statistics = regressors - instruments @ slopes, []
    for position, own in enumerate(np.eye(regressors.shape[1])):
        others = np.delete(slopes, position, axis=1)
        mix = own - np.insert(least_squares(others, slopes @ own), position, 0)
        by_row = instruments * residualizer.weigh(residuals @ mix)[:, None]
        scores = residualizer.cluster_sums(by_row)
        if np.vdot(scores, scores) < 1e-10 * np.vdot(by_row, by_row):
            scores = by_row  # the instruments fit every cluster, as judges' dummies do each judge
        noise = np.vdot(scores, scores) - np.sum((scores @ np.linalg.qr(others)[0]) ** 2)
        signal = np.sum((slopes @ mix) ** 2) * (len(slopes) > others.shape[1])
        statistics.append(signal / max(noise, 1e-20 * signal, 1e-300))
    return np.array(statistics)


def classical_f(residualizer: Residualizer, instruments: Array, regressor: Array) -> float:
    explained = np.sum(residualizer.inner(instruments, regressor) ** 2)
    count, total = instruments.shape[1], residualizer.inner(regressor, regressor)
    freedom = len(regressor) - count - residualizer.root.shape[1] - len(residualizer.effects.totals)
    return float(
        explained / max(count, 1) / max(total - explained, 1e-15 * total) * max(freedom, 1)
    )


def hotelling(level: float, df: int, units: int) -> float:
    """That quantile of a Wald statistic whose variance comes from so many independent units."""
    from scipy.special import fdtri

    return df * (units - 1) / (units - df) * fdtri(df, units - df, level) if units > df else np.inf


def anderson_rubin(
    residualizer: Residualizer, instruments: Array, y: Array, x: Array, level: float
) -> list[tuple[float, float]]:
    """The slopes b at which the instruments do not explain y - b x, as disjoint intervals.

    The ends are where critical * V(b) - m(b) m(b)' is singular: a quadratic eigenvalue problem.
    """
    from scipy.linalg import eigvals

    units, count = residualizer.n_clusters, instruments.shape[1]
    critical = hotelling(level, count, units) * units / (units - 1)
    if np.isinf(critical):
        return [(-np.inf, np.inf)]
    both = np.column_stack([y, x])
    scale = np.sqrt(residualizer.mean(both**2))
    moments = residualizer.inner(instruments, both / scale)
    errors = residualizer.weigh(both / scale - instruments @ moments)
    joint = critical * residualizer.covariance(
        lambda rows: np.hstack([instruments[rows] * errors[rows, k, None] for k in (0, 1)])
    )
    joint += 1e-14 * np.sum(moments**2) * np.eye(2 * count)  # for an exact fit
    (yy, yx), (xy, xx) = (np.hsplit(half, 2) for half in np.vsplit(joint, 2))

    def accepts(slope: float) -> bool:
        gap = moments @ [1, -slope]
        return bool(gap @ least_squares(yy - slope * (yx + xy) + slope**2 * xx, gap) <= 1)

    (on_y, on_x), zero, one = moments.T, np.zeros((count, count)), np.eye(count)
    linear = np.outer(on_y, on_x) + np.outer(on_x, on_y) - yx - xy
    left = np.block([[zero, one], [np.outer(on_y, on_y) - yy, -linear]])
    roots = eigvals(left, np.block([[one, zero], [zero, xx - np.outer(on_x, on_x)]]))
    real = np.unique(roots.real[np.isfinite(roots) & (np.abs(roots.imag) < 1e-9)])
    pieces: list[tuple[float, float]] = []
    far = 2 * np.abs(real).max(initial=1)
    for low, high in pairwise([-np.inf, *real, np.inf]):
        if accepts((max(low, -far) + min(high, far)) / 2):
            pieces.append((pieces.pop()[0] if pieces and pieces[-1][1] == low else low, high))
    return [
        (float(low * scale[0] / scale[1]), float(high * scale[0] / scale[1]))
        for low, high in pieces
    ]
