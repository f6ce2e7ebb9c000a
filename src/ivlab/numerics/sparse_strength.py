"""The strength of a first stage whose instruments are too many dummies to make dense."""

import numpy as np

from ivlab.numerics.linalg import TINY, Array, least_squares
from ivlab.numerics.partialled import Partialled

CANCELLED_SCORES = 1e-10  # cluster sums with a smaller share of the rows' squares are just rounding
MIN_NOISE_TO_SIGNAL = 1e-20  # keeps the statistic finite when the fit is exact


def sparse_effective_f(instruments: Partialled, whitener: Array, regressors: Array) -> Array:
    """`strength.effective_f` for the orthonormal instruments M Z T, which are never formed.

    Args:
        instruments: M Z.
        whitener: T, of shape (columns of Z, k).
        regressors: Net of the controls and effects, with shape (n, p).
    """
    residualizer = instruments.residualizer
    first_stage = whitener.T @ instruments.moments(regressors)
    n_instruments, n_regressors = first_stage.shape
    statistics = np.zeros(n_regressors)
    if n_instruments < n_regressors:
        return statistics

    residuals = regressors - instruments.fitted_values(whitener @ first_stage)
    for j in range(n_regressors):
        others = np.delete(first_stage, j, axis=1)
        contrast = np.insert(-least_squares(others, first_stage[:, j]), j, 1)  # x_j - others @ b
        signal = np.sum((first_stage @ contrast) ** 2)

        # The directions that the other regressors' first stages leave free.
        free = whitener @ np.linalg.qr(others, mode="complete").Q[:, n_regressors - 1 :]
        errors = residualizer.weigh(residuals @ contrast)
        noise = instruments.score_variance(free, errors, by_cluster=False)
        if residualizer.clusters is not None:
            clustered = instruments.score_variance(free, errors, by_cluster=True)
            if clustered >= CANCELLED_SCORES * noise:
                noise = clustered

        statistics[j] = signal / max(noise, MIN_NOISE_TO_SIGNAL * signal, TINY)
    return statistics
