"""What `linear_iv` adds to the shared linear numerics: UJIVE, Hansen's J and the reduced form.

Data have a row per observation, and W holds the weights. Q is the orthonormal basis of the k
instruments, net of the controls and effects.
"""

import numpy as np
from scipy import special

from ivlab.numerics.linalg import RANK_CUTOFF, Array, least_squares, reduced_whitener
from ivlab.numerics.linear import Coefficients, LinearEquation
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.moment_variance import INSTRUMENTS_FIT_ROWS, why_too_few_clusters
from ivlab.numerics.strength import why_no_effective_f

CUSTOMARY_SIZE = 0.05  # a test that could never reject at this size is withheld


def is_identified(equation: LinearEquation, basis: InstrumentBasis) -> bool:
    """Whether the instruments explain more than rounding error of every combination of x."""
    regressors, _ = basis.residualizer.orthonormal(equation.x)
    squared_correlations = np.linalg.svdvals(basis.coordinates(regressors)) ** 2
    return bool(np.sum(squared_correlations > RANK_CUTOFF) == equation.x.shape[1])


def ujive(equation: LinearEquation, instrument: Array) -> Coefficients:
    """Kolesár's (2013) beta = (h'W x)^-1 h'W y, for his leave-out instrument h of shape (n, p).

    As in his definition, y and x are taken as given, since h has the controls taken out.
    """
    inner = equation.residualizer.inner
    slopes = np.linalg.solve(inner(instrument, equation.x), inner(instrument, equation.y[:, None]))
    return equation.coefficients(slopes, instrument, instrument * equation.residuals(slopes))


def on_instruments(basis: InstrumentBasis, net: Array) -> tuple[Array, Array]:
    """The instruments' k coefficients in a regression of a net variable (n,), and robust errors."""
    coordinates = basis.coordinates(net)
    residuals = net - basis.fitted_values(coordinates)
    covariance = basis.residualizer.covariance(basis.scores(residuals))

    # The diagonal of T V T', where T maps coordinates to coefficients.
    variances = np.sum((basis.to_coef @ covariance) * basis.to_coef, axis=1)
    return basis.to_coef @ coordinates, np.sqrt(variances.clip(min=0))


def hansen_j(equation: LinearEquation, basis: InstrumentBasis) -> tuple[float, str | None]:
    """Hansen's (1982) J, the smallest m(b)'V^-1 m(b), or else NaN and why it would not be valid.

    The moments are m(b) = Q'W (y - x'b), and V is their robust variance at the 2SLS estimate.
    """
    residualizer = basis.residualizer
    reason = _why_no_hansen_j(basis, df=basis.size - equation.x.shape[1])
    if reason is not None:
        return np.nan, reason

    y_moments = basis.coordinates(equation.net_y)
    x_moments = basis.coordinates(equation.net_x)
    x_norms = np.linalg.norm(x_moments, axis=0)  # so that the regressors' units do not matter
    slopes_2sls = equation.slopes(basis.fitted_values(x_moments))
    residuals = equation.residuals(slopes_2sls)

    whitener = reduced_whitener(residualizer.covariance(basis.scores(residuals[:, 0])))
    is_exact = np.sum(residuals**2) < RANK_CUTOFF**2 * np.sum(equation.net_y**2)
    if is_exact or whitener.shape[1] < basis.size:
        return np.nan, INSTRUMENTS_FIT_ROWS

    # With whitened moments, J is the residual sum of squares of a least-squares problem in b.
    target = whitener.T @ y_moments
    design = whitener.T @ x_moments / x_norms
    return float(np.sum((target - design @ least_squares(design, target)) ** 2)), None


def _why_no_hansen_j(basis: InstrumentBasis, df: int) -> str | None:
    residualizer = basis.residualizer
    reason = why_too_few_clusters(residualizer, basis.size) or why_no_effective_f(basis)
    if reason is not None:
        return reason

    # V is not centred, so J is the explained sum of squares of a 1 for each cluster.
    n_clusters = residualizer.n_clusters
    if special.chdtrc(df, n_clusters) > CUSTOMARY_SIZE:
        units = residualizer.units_name
        return (
            f"it cannot exceed the number of {units}, {n_clusters:,}, and so with {df:,} degrees "
            f"of freedom could never reject at {CUSTOMARY_SIZE:.0%}"
        )
    return None
