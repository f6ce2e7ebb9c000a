"""A linear functional r'theta of the curve, corrected for the bias that many moments give it.

The notation is that of `core`, `numerics.posterior` and `numerics.functionals`. The posterior mean
is theta = S Q'W y, where S = Omega C' Sigma^-1, C = Q'W B, and Omega is the posterior covariance.
So r'theta has the instrument Q S'r. That depends on each row's own x through C, and x is correlated
with the error: this draws r'theta towards least squares. The band is wide enough to hide the bias,
but the interval for an average slope is not.

The part of the instrument that cluster g's own x put there is, to first order,

    d_g(r) = Q_g A Q_g'W_g B_g Omega r,    where A = Sigma^-1 (I - C S).

A keeps the moments that the curve does not use up, so d is zero if there are none to spare. The
bias is d(r)'W u, as in Nagar's (1959) expansion of 2SLS, and is estimated from the residuals. These
carry the curve's own bias, through the functional B'W d(r), which is corrected in the same way.
"""

from collections.abc import Callable

import numpy as np

from ivlab.methods.penalized.core import PenalizedEstimate
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.functionals import mean_row_and_values, sampling_variance
from ivlab.numerics.instruments import Instruments
from ivlab.numerics.linalg import Array
from ivlab.numerics.partialled import Partialled

# Each round leaves about 1 / F of the bias, where F is the first stage's on all the moments. Going
# on for ever would give a jackknife estimator, which has no moments and may diverge.
CORRECTION_ROUNDS = 2


def corrected_functional(
    estimate: PenalizedEstimate,
    instruments: Instruments,
    y: Array,
    x: Array,
    basis_rows: Callable[[Rows], Array],
) -> tuple[float, float, float]:
    """The functional's estimate, its standard error, and the degrees of freedom of that.

    Args:
        estimate: The fitted curve.
        instruments: Q, with the sample's residualizer.
        y: Shape (n,), with nothing partialled out.
        x: Shape (n,), standardised.
        basis_rows: Gives the functional's r_i for any m rows, with shape (m, p).
    """
    residualizer = instruments.design.residualizer
    posterior = estimate.posterior
    splines = Partialled(estimate.basis.sparse(x), residualizer)
    net_y = residualizer.residualize(y)
    residuals = net_y - splines.fitted_values(estimate.spline_coef)
    target, values = mean_row_and_values(residualizer, basis_rows, estimate.spline_coef)

    # The estimate is `adjusted`'theta - `own_part`'W y.
    precision = posterior.spare_precision
    adjusted = target
    for _ in range(CORRECTION_ROUNDS):
        net_curve = splines.fitted_values(posterior.covariance @ adjusted)
        own_part = _own_cluster_fit(instruments, precision, net_curve)
        adjusted = target + splines.moments(own_part)

    on_functions = instruments.design.whitener @ (estimate.solver.T @ adjusted)
    instrument = instruments.design.fitted_values(on_functions) - own_part
    value = float(residualizer.weigh(instrument) @ net_y)

    noise, df = sampling_variance(residualizer, instrument, residuals, values)
    noise += _pairwise_variance(instruments, precision, residuals, net_curve)
    n_clusters = residualizer.n_clusters
    inflation = n_clusters / max(n_clusters - estimate.effective_dimension, 1)
    smoothing = posterior.smoothing_variance(adjusted, instruments.moments(net_y))
    return value, float(np.sqrt(inflation * noise + smoothing)), df


def _own_cluster_fit(instruments: Instruments, precision: Array, net: Array) -> Array:
    """Q_g A Q_g'W_g v_g in each cluster g, net of the controls. A is `precision`, and v is `net`.

    Without clusters, each row is one. The result has shape (n,).
    """
    residualizer = instruments.design.residualizer
    instrument_rows = instruments.by_rows()
    weighted = residualizer.weigh(net)
    if residualizer.clusters is not None:
        cluster_moments = np.vstack(list(instruments.scores(weighted)))

    fit = np.empty(len(net))
    for rows in residualizer.row_blocks():
        block = instrument_rows(rows)
        if residualizer.clusters is None:
            own_moments = block * weighted[rows, None]
        else:
            own_moments = cluster_moments[residualizer.clusters[rows]]
        fit[rows] = np.sum((block @ precision) * own_moments, axis=1)
    return residualizer.residualize(fit)


def _pairwise_variance(
    instruments: Instruments, precision: Array, residuals: Array, net: Array
) -> float:
    """The variance that arises as each cluster's x enters the others' instruments.

    With m_g = Q_g'W_g u_g and c_g = Q_g'W_g v_g, it is the sum over clusters g != h of
    (m_g'A c_h) (m_h'A c_g), as for jackknife IV (Chao, Swanson, Hausman, Newey and Woutersen 2012).
    A is `precision`, u is `residuals` and v is `net`. A negative estimate is taken as zero.
    """
    residualizer = instruments.design.residualizer
    error_blocks = instruments.scores(residualizer.weigh(residuals))
    curve_blocks = instruments.scores(residualizer.weigh(net))

    products = np.zeros_like(precision)  # the sum of A m_g c_g'
    own_terms = 0.0
    for error_moments, curve_moments in zip(error_blocks, curve_blocks, strict=True):
        weighted_moments = error_moments @ precision
        products += weighted_moments.T @ curve_moments
        own_terms += np.sum(np.sum(weighted_moments * curve_moments, axis=1) ** 2)
    return max(float(np.trace(products @ products) - own_terms), 0.0)
