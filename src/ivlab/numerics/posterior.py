"""A curve's posterior given Gaussian moments, averaged over priors by their marginal likelihood.

The curve has p spline coefficients theta, and there are k moments m = Q'y. With C = Q'X,

    likelihood:  m ~ N(C theta, Sigma),
    prior:       theta = a * line + tau * R b,  with b ~ N(0, I) and a flat prior on the slope a.

The matrix R, a square root of a prior covariance, says what kind of curvature to expect; see
`priors`. The scale tau says how much. A *model* is a pair (R, tau). All R are equally likely, and
tau has a half-Cauchy prior on the grid `SCALES`.

The flat slope uses up one moment. Let F map m to the other k - 1, whitened, so that
F C line = 0 and F Sigma F' = I. Take the singular value decomposition F C R = U diag(s) V'. The
projections r = U'F m and the prior's directions c = tau V'b then form independent pairs,

    r[j] = s[j] c[j] + N(0, 1),    c[j] ~ N(0, tau^2).

So with t = 1 + tau^2 s^2, the posterior of c has the mean tau^2 s r / t and the variance tau^2 / t,
and the log marginal likelihood is -sum(log t + r^2 / t) / 2, up to a constant.
"""

from dataclasses import dataclass

import numpy as np

from ivlab.numerics.linalg import Array
from ivlab.numerics.priors import half_cauchy

SCALES = np.geomspace(1e-3, 1e2, 36)  # tau; callers put R in standard deviations of y


@dataclass(frozen=True)
class _Component:
    """The posterior for one R of shape (p, d), at every scale.

    Attributes:
        to_splines: Shape (p, d). How each direction moves theta, once the line is refitted.
        projections: U'F, of shape (d, k). A direction beyond the k - 1 that are seen has zeros.
        directions: V', of shape (d, d).
        shrinkage: tau^2 s / t, of shape (scales, d). It maps r to the posterior mean of c.
        prior_error_sd: tau / t, of shape (scales, d). The posterior mean errs because of noise in
            r, and because it shrinks the true c. This is the second part's standard deviation.
        log_evidence: Shape (scales,): the log marginal likelihood.
    """

    to_splines: Array
    projections: Array
    directions: Array
    shrinkage: Array
    prior_error_sd: Array
    log_evidence: Array

    @classmethod
    def of(
        cls, prior_sqrt: Array, cross: Array, moments: Array, line_solver: Array, off_line: Array
    ) -> "_Component":
        """From R, C, m, the map from m to the GMM line, and F."""
        left, singular, directions = np.linalg.svd(off_line @ cross @ prior_sqrt)
        rotated = left.T @ off_line
        n_seen = len(singular)
        n_directions = len(directions)

        # Pad with zeros for the directions that the moments are too few to see.
        singular_values = np.zeros(n_directions)
        singular_values[:n_seen] = singular
        projections = np.zeros((n_directions, len(moments)))
        projections[:n_seen] = rotated[:n_seen]

        scales = SCALES[:, None]
        variances = 1 + (scales * singular_values) ** 2  # t
        deviance = (np.log(variances) + (projections @ moments) ** 2 / variances).sum(axis=1)
        deviance += np.sum((rotated[n_seen:] @ moments) ** 2)  # moments that R cannot move

        return cls(
            to_splines=(prior_sqrt - line_solver @ cross @ prior_sqrt) @ directions.T,
            projections=projections,
            directions=directions,
            shrinkage=scales**2 * singular_values / variances,
            prior_error_sd=scales / variances,
            log_evidence=-deviance / 2,
        )


@dataclass(frozen=True)
class Posterior:
    """The posterior of theta: a mixture of Gaussians, one for each model.

    Attributes:
        line_solver: Shape (p, k). It maps the moments to the coefficients of the GMM line.
        components: One for each R.
        model_probabilities: Shape (components, scales), adding up to 1.
        line_covariance: Shape (p, p): the covariance of the GMM line's coefficients.
        off_line: F, of shape (k - 1, k).
    """

    line_solver: Array
    components: list[_Component]
    model_probabilities: Array
    line_covariance: Array
    off_line: Array

    @classmethod
    def of(
        cls, cross: Array, moments: Array, variance: Array, line: Array, roots: list[Array]
    ) -> "Posterior":
        """Condition on the moments.

        Args:
            cross: C, of shape (k, p).
            moments: m, of shape (k,).
            variance: The moments' estimated variance V, of shape (k, k). As V is noisy, Sigma is
                (V + I trace(V) / k) / 2: halfway from efficient GMM's weighting to that of 2SLS.
            line: Shape (p,): the spline coefficients of a straight line.
            roots: Each R, of shape (p, d) with its own d.
        """
        n_moments = len(moments)
        sigma = (variance + np.trace(variance) / n_moments * np.eye(n_moments)) / 2
        whitener = np.linalg.inv(np.linalg.cholesky(sigma))

        line_moments = whitener @ cross @ line
        line_solver = np.outer(line, line_moments @ whitener) / (line_moments @ line_moments)
        complement = np.linalg.qr(line_moments[:, None], mode="complete").Q[:, 1:]
        off_line = complement.T @ whitener  # F

        components = [_Component.of(root, cross, moments, line_solver, off_line) for root in roots]
        log_odds = half_cauchy(SCALES) + [component.log_evidence for component in components]
        odds = np.exp(log_odds - log_odds.max())
        line_covariance = np.outer(line, line) / (line_moments @ line_moments)
        return cls(line_solver, components, odds / odds.sum(), line_covariance, off_line)

    @property
    def solver(self) -> Array:
        """The matrix (p, k) that maps m to the posterior mean, given the models' probabilities."""
        curvature = np.zeros_like(self.line_solver)
        for component, probabilities in zip(self.components, self.model_probabilities, strict=True):
            mean_shrinkage = probabilities @ component.shrinkage
            curvature += (component.to_splines * mean_shrinkage) @ component.projections
        return self.line_solver + curvature

    @property
    def covariance(self) -> Array:
        """The posterior covariance (p, p) of theta within a model, averaged over the models."""
        covariance = self.line_covariance.copy()
        for component, probabilities in zip(self.components, self.model_probabilities, strict=True):
            variances = (probabilities * SCALES) @ component.prior_error_sd  # tau^2 / t
            covariance += (component.to_splines * variances) @ component.to_splines.T
        return covariance

    @property
    def spare_precision(self) -> Array:
        """Sigma^-1 (I - C solver), of shape (k, k): the precision that the fit leaves unused.

        In a model it is F'U diag(1 / t) U'F, with t = 1 for the moments that R cannot move.
        """
        precision = self.off_line.T @ self.off_line
        for component, probabilities in zip(self.components, self.model_probabilities, strict=True):
            used_shares = probabilities @ (1 - component.prior_error_sd / SCALES[:, None])
            precision -= (component.projections.T * used_shares) @ component.projections
        return precision

    def smoothing_variance(self, functional: Array, moments: Array) -> float:
        """The posterior variance of functional'theta, less the part that is noise in the moments.

        What remains is the mean squared smoothing bias, and the models' disagreement.
        """
        means = []
        variances = []
        for component in self.components:
            loadings = functional @ component.to_splines
            means.append(component.shrinkage @ (loadings * (component.projections @ moments)))
            variances.append(component.prior_error_sd**2 @ loadings**2)

        deviations = np.array(means) - np.sum(self.model_probabilities * means)
        return float(np.sum(self.model_probabilities * (deviations**2 + variances)))

    def draws(self, moments: Array, generator: np.random.Generator) -> Array:
        """Draw theta, by refitting perturbed moments and adding the prior's share of the error.

        The models share the draws in proportion to their probabilities. With noise from
        N(0, Sigma), these are draws from the posterior; a caller may use robust noise instead.

        Args:
            moments: Shape (k, draws): m plus a draw of its sampling noise, in each column.
            generator: For the prior's b.

        Returns:
            Shape (p, draws).
        """
        n_draws = moments.shape[1]
        quantiles = (np.arange(n_draws) + 0.5) / n_draws
        models = np.searchsorted(np.cumsum(self.model_probabilities)[:-1], quantiles)
        component_of_draw, scale_of_draw = np.divmod(models, len(SCALES))

        max_directions = max(len(component.directions) for component in self.components)
        normals = generator.standard_normal((max_directions, n_draws))

        theta = self.line_solver @ moments
        for position, component in enumerate(self.components):
            chosen = component_of_draw == position
            scales = scale_of_draw[chosen]
            means = component.shrinkage[scales].T * (component.projections @ moments[:, chosen])
            prior_draws = component.directions @ normals[: len(component.directions), chosen]
            prior_errors = component.prior_error_sd[scales].T * prior_draws
            theta[:, chosen] += component.to_splines @ (means + prior_errors)
        return theta
