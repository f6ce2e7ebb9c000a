"""The second step for one sample: IV with its sandwich variance, and the Hausman test.

Data have a row per observation. There are p endogenous regressors and c controls, and W holds the
weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ivlab.methods.two_step.core.batched import hausman_score, influence, residuals
from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.linalg import Array, orthonormal
from ivlab.numerics.residualizer import Residualizer

# Each is a share of a sum of squares, below which a residual is rounding error.
MIN_CONSTANT_SHARE = 1e-14
MIN_FIRST_STAGE_RESIDUAL = 1e-10


class Coefficients(NamedTuple):
    """Estimates of the intercept, the c controls and the p slopes, in that order."""

    params: Array
    cov: Array


class HausmanTest(NamedTuple):
    """`statistic` is a t statistic if there is one regressor, and otherwise a Wald statistic."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class LinearEquation:
    """y = intercept + controls'gamma + x'beta + u, ready to be estimated with any instrument.

    Attributes:
        residualizer: The weights, clusters, controls and effects.
        y: Shape (n,), with nothing partialled out.
        x: Shape (n, p), likewise.
    """

    residualizer: Residualizer
    y: Array
    x: Array

    @cached_property
    def net_y(self) -> Array:
        """Shape (n, 1): y net of the controls and effects."""
        return self.residualizer.residualize(self.y[:, None])

    @cached_property
    def net_x(self) -> Array:
        """Shape (n, p): x net of the controls and effects."""
        return self.residualizer.residualize(self.x)

    def fit(self, instrument: Array, curve: Array | None = None) -> Coefficients:
        """Just-identified IV, beta = (h'W x)^-1 h'W y, with a robust covariance.

        The intercept and gamma come from regressing y - x'beta on the controls. So to first order
        the errors of all the estimates are a linear map of three sums: 1'W u, U'W u for the
        orthonormal controls U, and the weighted sum of the m of (12). The covariance is that map
        on each side of the sums' covariance.

        Args:
            instrument: h, of shape (n, p), net of the controls and effects.
            curve: The net g, of shape (n, 1). With None, g is the line, which gives the usual HC0.

        Returns:
            The intercept comes first even if the model has none, and the caller must then drop it.
        """
        residualizer = self.residualizer
        bread = np.linalg.inv(residualizer.inner(instrument, self.net_x))
        slopes = bread @ residualizer.inner(instrument, self.net_y)
        meat = self._score_covariance(instrument, slopes, curve)

        # The intercept and the controls' coefficients, in regressions of y and of each x.
        variables = np.column_stack([self.y, self.x])
        on_controls = residualizer.control_coef(variables)
        intercepts = residualizer.mean(variables) - residualizer.means @ on_controls
        on_exogenous = np.vstack([intercepts, on_controls])
        exogenous_params = on_exogenous @ np.append(1, -slopes)

        # How 1'W u and U'W u would move the intercept and gamma, if beta were known.
        direct = np.pad(residualizer.to_control_coef, ((1, 0), (1, 0)))
        direct[0, 0] = 1 / residualizer.total_weight
        direct[0, 1:] = -residualizer.means @ residualizer.to_control_coef

        through_slopes = -on_exogenous[:, 1:] @ bread
        no_effect = np.zeros((len(bread), direct.shape[1]))
        jacobian = np.block([[direct, through_slopes], [no_effect, bread]])
        return Coefficients(np.append(exogenous_params, slopes), jacobian @ meat @ jacobian.T)

    def _score_covariance(self, instrument: Array, slopes: Array, curve: Array | None) -> Array:
        """The robust covariance of the weighted sums of u, of U u and of m, in that order."""
        residualizer = self.residualizer
        line = self.net_x @ slopes
        if curve is None:
            curve = line
        slope_scores = influence(self.net_y.T, self.net_x.T, instrument.T, curve.T, slopes.T).T
        slope_scores = residualizer.weigh(slope_scores)
        errors = residualizer.weigh(self.net_y - line)

        def scores(rows: Rows) -> Array:
            control_scores = errors[rows] * residualizer.coordinates(rows)
            return np.hstack([errors[rows], control_scores, slope_scores[rows]])

        return residualizer.covariance(scores)

    def hausman_tests(self, instrument_sets: list[Array]) -> list[HausmanTest]:
        """Section 4's test that x is exogenous, once with each set of instruments (n, any number).

        x is regressed on the instruments, and y on x and the residuals of that first stage. The
        test is the robust one of those residuals' coefficients. Both regressions have the controls,
        the effects and an intercept, whether or not the model has one.
        """
        residualizer = self.residualizer
        net_constant = residualizer.residualize(np.ones(len(self.y)))
        constant_squares = float(residualizer.inner(net_constant, net_constant))
        if constant_squares < MIN_CONSTANT_SHARE * residualizer.total_weight:
            constant_squares = np.inf  # the model has an intercept, so no more is taken out

        def prepared(columns: Array) -> Array:
            """Net of the intercept too, times sqrt(W), and with a row per variable."""
            net = residualizer.residualize(columns)
            on_constant = residualizer.inner(net_constant, net) / constant_squares
            net = net - np.outer(net_constant, on_constant)
            return net.T * np.sqrt(residualizer.weights)

        y = prepared(self.y[:, None])
        x = prepared(self.x)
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
    cluster_scores = residualizer.cluster_sums(contributions.T)
    std_errors = np.linalg.norm(cluster_scores, axis=0)
    t_ratios = score[:, 0] / std_errors
    standardized = cluster_scores / std_errors
    wald = t_ratios @ np.linalg.pinv(standardized.T @ standardized) @ t_ratios

    df = int(np.count_nonzero(tested))
    statistic = t_ratios[0] if len(x) == 1 else wald
    return HausmanTest(statistic, df, special.chdtrc(df, wald))
