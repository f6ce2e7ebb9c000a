"""The mean over rows of a linear functional of a curve, and its sampling error.

The curve is B(x) theta. Row i has the value t_i = r_i'theta, such as the slope at x_i, and the
functional is the weighted mean r'theta. An estimate that is linear in y can be written a'W y. The
vector a is the functional's *instrument*, and W holds the weights, whose total is N.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.instruments import effective_count
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import Residualizer

MIN_T_DF = 3.0  # Student's t needs more than 2 degrees of freedom to have a variance


class SamplingVariance(NamedTuple):
    """A robust variance, and the degrees of freedom with which it is estimated."""

    variance: float
    df: float


def mean_row_and_values(
    residualizer: Residualizer, basis_rows: Callable[[Rows], Array], theta: Array
) -> tuple[Array, Array]:
    """The weighted mean r of the rows r_i, of shape (p,); and the values t, of shape (n,).

    `basis_rows` gives the r_i of any m rows, with shape (m, p), so that all are never formed.
    """
    total = np.zeros(len(theta))
    values = np.empty(len(residualizer.weights))
    for rows in residualizer.row_blocks():
        block = basis_rows(rows)
        total += residualizer.weights[rows] @ block
        values[rows] = block @ theta
    return total / residualizer.total_weight, values


def sampling_variance(
    residualizer: Residualizer, instrument: Array, residuals: Array, values: Array
) -> SamplingVariance:
    """The variance from the errors u and from the sampling of the regressors, together.

    It is the sum of the squared cluster sums of w_i (a_i u_i + (t_i - mean t) / N). The degrees of
    freedom are Satterthwaite's, less one, with each cluster's sum of (w_i a_i)^2 as its share.

    Args:
        residualizer: The weights and clusters.
        instrument: a, of shape (n,).
        residuals: u, of shape (n,).
        values: t, of shape (n,).
    """
    from_regressors = (values - residualizer.mean(values)) / residualizer.total_weight
    scores = residualizer.weigh(instrument * residuals + from_regressors)
    variance = float(np.sum(residualizer.cluster_sums(scores) ** 2))

    shares = residualizer.cluster_sums(residualizer.weigh(instrument) ** 2)
    if not shares.any():  # as for the contrast of a point with itself
        return SamplingVariance(variance, np.inf)
    return SamplingVariance(variance, max(effective_count(shares / shares.max()) - 1, MIN_T_DF))
