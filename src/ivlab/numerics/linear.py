"""Linear IV with a robust covariance: OLS, 2SLS, LIML, and IV with any constructed instrument.

Data have a row per observation. There are p endogenous regressors and c controls, and W holds the
weights. A *net* variable is its residual on the controls and effects.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivlab.numerics.design_matrices import Rows
from ivlab.numerics.linalg import RANK_CUTOFF, Array, reduced_whitener
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.moment_variance import INSTRUMENTS_FIT_CLUSTERS, why_too_few_clusters
from ivlab.numerics.residualizer import Residualizer


class Coefficients(NamedTuple):
    """Estimates of the intercept, the c controls and the p slopes, in that order.

    The intercept is there even if the model has none, and the caller must then drop it. If the
    covariance cannot be estimated, it is NaN and `reason` says why.
    """

    params: Array
    cov: Array
    reason: str | None = None

    @property
    def std_errors(self) -> Array:
        return np.sqrt(np.diag(self.cov).clip(min=0))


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

    def slopes(self, instrument: Array) -> Array:
        """beta = (h'W x)^-1 h'W y, of shape (p, 1), for a net instrument h of shape (n, p)."""
        inner = self.residualizer.inner
        return np.linalg.solve(inner(instrument, self.net_x), inner(instrument, self.net_y))

    def residuals(self, slopes: Array) -> Array:
        """u at these slopes, of shape (n, 1)."""
        return self.net_y - self.net_x @ slopes

    def fit(self, instrument: Array) -> Coefficients:
        """IV with a net instrument h (n, p). It is OLS if h is x, and 2SLS if h is x's fit."""
        slopes = self.slopes(instrument)
        return self.coefficients(slopes, instrument, instrument * self.residuals(slopes))

    def coefficients(self, slopes: Array, instrument: Array, slope_scores: Array) -> Coefficients:
        """Complete an estimate of beta with the other coefficients, and with a robust covariance.

        The intercept and gamma come from regressing y - x'beta on the controls. So to first order
        the errors of all the estimates are a linear map of three sums: 1'W u, U'W u for the
        orthonormal controls U, and 1'W m. The covariance is that map on each side of the sums'
        covariance. It has no small-sample factor.

        Args:
            slopes: beta, of shape (p, 1).
            instrument: h, of shape (n, p).
            slope_scores: m, of shape (n, p), such that beta's error is (h'W x)^-1 m'W 1 to first
                order. In ordinary IV, m = h u.
        """
        residualizer = self.residualizer
        bread = np.linalg.inv(residualizer.inner(instrument, self.net_x))
        slope_scores = residualizer.weigh(slope_scores)
        meat = self._score_covariance(slopes, slope_scores)

        # The intercept and the controls' coefficients, in regressions of y and of each x.
        on_exogenous = self._on_exogenous
        intercept_and_gamma = on_exogenous @ np.append(1, -slopes)
        params = np.append(intercept_and_gamma, slopes)

        reason = why_too_few_clusters(residualizer, n_moments=1)

        # If the scores cancel within every cluster, what is left of their variance is rounding.
        clustered_variances = meat.diagonal()[-len(bread) :]
        unclustered_variances = (slope_scores**2).sum(axis=0)
        if (clustered_variances < RANK_CUTOFF * unclustered_variances).any():
            reason = reason or INSTRUMENTS_FIT_CLUSTERS
        if reason is not None:
            return Coefficients(params, np.full((len(params), len(params)), np.nan), reason)

        # How 1'W u and U'W u would move the intercept and gamma, if beta were known.
        direct = np.pad(residualizer.to_control_coef, ((1, 0), (1, 0)))
        direct[0, 0] = 1 / residualizer.total_weight
        direct[0, 1:] = -residualizer.means @ residualizer.to_control_coef

        through_slopes = -on_exogenous[:, 1:] @ bread
        no_effect = np.zeros((len(bread), direct.shape[1]))
        jacobian = np.block([[direct, through_slopes], [no_effect, bread]])
        return Coefficients(params, jacobian @ meat @ jacobian.T)

    @cached_property
    def _on_exogenous(self) -> Array:
        """Shape (1 + c, 1 + p): the coefficients of y and x on the constant and the controls."""
        residualizer = self.residualizer
        variables = np.column_stack([self.y, self.x])
        on_controls = residualizer.control_coef(variables)
        intercepts = residualizer.mean(variables) - residualizer.means @ on_controls
        return np.vstack([intercepts, on_controls])

    def _score_covariance(self, slopes: Array, weighted_slope_scores: Array) -> Array:
        """The robust covariance of the weighted sums of u, of U u and of m, in that order."""
        residualizer = self.residualizer
        errors = residualizer.weigh(self.residuals(slopes))

        def scores(rows: Rows) -> Array:
            control_scores = errors[rows] * residualizer.coordinates(rows)
            return np.hstack([errors[rows], control_scores, weighted_slope_scores[rows]])

        return residualizer.covariance(scores)


def liml(equation: LinearEquation, basis: InstrumentBasis) -> tuple[Coefficients, float]:
    """Limited-information maximum likelihood (Anderson and Rubin 1949), and its kappa.

    Let Y hold the net y and x, and let E hold their residuals on the instruments. Then kappa is the
    smallest ratio a'Y'W Y a / a'E'W E a. The estimate is IV with the instrument x - kappa E_x. The
    scores use the first stage's fitted values, as those of 2SLS do.
    """
    residualizer = equation.residualizer
    variables = np.hstack([equation.net_y, equation.net_x])
    fitted = basis.project(variables)

    # 1 - 1 / kappa is the smallest share of any Y a that the instruments explain.
    gram = residualizer.inner(variables, variables)
    norms = np.sqrt(gram.diagonal())
    whitener = reduced_whitener(gram / np.outer(norms, norms)) / norms[:, None]
    explained = whitener.T @ residualizer.inner(fitted, fitted) @ whitener
    unexplained_share = 1 - np.linalg.eigvalsh(explained)[0]

    # If x fits y exactly, or the instruments fit both, every kappa gives the same estimate.
    is_exact = whitener.shape[1] < len(gram) or unexplained_share < RANK_CUTOFF
    kappa = 1.0 if is_exact else float(1 / unexplained_share)

    fitted_x = fitted[:, 1:]
    instrument = equation.net_x - kappa * (equation.net_x - fitted_x)
    slopes = equation.slopes(instrument)
    return equation.coefficients(slopes, instrument, fitted_x * equation.residuals(slopes)), kappa
