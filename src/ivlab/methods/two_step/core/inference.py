"""The second step for one sample: IV with its sandwich variance, and the Hausman test.

Data have a row per observation. There are p endogenous regressors and c controls, and W holds the
weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ivlab.methods.two_step.core.batched import hausman_score, influence, residuals
from ivlab.numerics.linalg import TINY, Array, orthonormal
from ivlab.numerics.linear import Coefficients, LinearEquation
from ivlab.numerics.moment_variance import why_singular
from ivlab.numerics.residualizer import Residualizer

# Each is a share of a sum of squares, below which a residual is rounding error.
MIN_CONSTANT_SHARE = 1e-14
MIN_FIRST_STAGE_RESIDUAL = 1e-10


class HausmanTest(NamedTuple):
    """`statistic` is a t statistic if there is one regressor, and otherwise a Wald statistic.

    If the test would not be valid, it and the p-value are NaN, and `reason` says why.
    """

    statistic: float
    df: int
    p_value: float
    reason: str | None = None


def second_step(equation: LinearEquation, instrument: Array, curve: Array | None) -> Coefficients:
    """IV with the estimated instrument, and the covariance of (12), which allows for that.

    Args:
        equation: The model.
        instrument: h, of shape (n, p), net of the controls and effects.
        curve: The net g, of shape (n, 1). With None, g is the line, which gives the usual HC0.
    """
    if curve is None:
        return equation.fit(instrument)

    slopes = equation.slopes(instrument)
    scores = influence(equation.net_y.T, equation.net_x.T, instrument.T, curve.T, slopes.T).T
    return equation.coefficients(slopes, instrument, scores)


def hausman_tests(equation: LinearEquation, instrument_sets: list[Array]) -> list[HausmanTest]:
    """Section 4's test that x is exogenous, once with each set of instruments (n, any number).

    x is regressed on the instruments, and y on x and the residuals of that first stage. The
    test is the robust one of those residuals' coefficients. Both regressions have the controls,
    the effects and an intercept, whether or not the model has one.
    """
    residualizer = equation.residualizer
    net_constant = residualizer.residualize(np.ones(len(equation.y)))
    constant_squares = float(residualizer.inner(net_constant, net_constant))
    if constant_squares < MIN_CONSTANT_SHARE * residualizer.total_weight:
        constant_squares = np.inf  # the model has an intercept, so no more is taken out

    def prepared(columns: Array) -> Array:
        """Net of the intercept too, times sqrt(W), and with a row per variable."""
        net = residualizer.residualize(columns)
        on_constant = residualizer.inner(net_constant, net) / constant_squares
        net = net - np.outer(net_constant, on_constant)
        return net.T * np.sqrt(residualizer.weights)

    y = prepared(equation.y[:, None])
    x = prepared(equation.x)
    return [
        _hausman_test(residualizer, y, x, orthonormal(prepared(instruments).T).T)
        for instruments in instrument_sets
    ]


def _hausman_test(residualizer: Residualizer, y: Array, x: Array, z: Array) -> HausmanTest:
    """One test, on data that are weighted and net already, and have a row per variable."""
    # A regressor that is its own instrument has no first-stage residual to test.
    unexplained = (residuals(x, z) ** 2).sum(axis=1)
    tested = unexplained > MIN_FIRST_STAGE_RESIDUAL * (x**2).sum(axis=1)
    if not tested.any():
        return HausmanTest(statistic=0.0, df=1, p_value=1.0)  # IV is OLS

    score, contributions = hausman_score(y, x, z, tested)
    df = int(np.count_nonzero(tested))
    unit_free = contributions.T / np.maximum(np.linalg.norm(contributions, axis=1), TINY)
    reason = why_singular(residualizer, unit_free.__getitem__)
    if reason is not None:
        return HausmanTest(np.nan, df, np.nan, reason)

    cluster_scores = residualizer.cluster_sums(contributions.T)
    std_errors = np.linalg.norm(cluster_scores, axis=0)
    t_ratios = score[:, 0] / std_errors
    standardized = cluster_scores / std_errors
    wald = t_ratios @ np.linalg.pinv(standardized.T @ standardized) @ t_ratios

    statistic = t_ratios[0] if len(x) == 1 else wald
    return HausmanTest(statistic, df, special.chdtrc(df, wald))
