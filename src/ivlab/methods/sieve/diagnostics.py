"""Signs that the chosen sieve's band should not be trusted. The notation is that of `core`."""

import numpy as np

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.results import SpecificationTest, chi_squared_test
from ivlab.methods.sieve.core.distribution import JointDistribution, selection_allowance
from ivlab.methods.sieve.core.estimates import CrossProducts, SieveEstimate
from ivlab.numerics.linalg import Array

SIGNIFICANCE = 0.01  # Hansen's J warns below this p-value
TYPICAL_SUP_T = 2.7  # the half-width of a 95% band, in standard errors
RICHER_CANDIDATE = 2  # the penalised fit has at least this one's instruments, if it exists
# Below these shares of the variance of x and of y, a residual variance is rounding error.
EXACT_FIRST_STAGE = 1e-15
EXACT_FIT = 1e-18


def run_diagnostics(
    sample: Sample,
    products: CrossProducts,
    distribution: JointDistribution,
    chosen: int,
    threshold: float,
) -> SpecificationTest:
    """Return Hansen's J test of the chosen candidate, and warn of that or any other doubt.

    `threshold` is that of Lepski's rule, or 0 if there was no choice.
    """
    estimate = distribution.estimates[chosen]
    if len(sample.z_names) > len(sample.x_names):
        _warn_if_overfitted(sample, products, estimate)

    variance = products.moment_variance(estimate)
    test = chi_squared_test(*products.overidentification(estimate, variance))
    contradiction = f"The data contradict a sieve of dimension {estimate.basis.dimension}"
    if test.p_value < SIGNIFICANCE:
        warn(
            f"{contradiction} (Hansen's J, p = {test.p_value:.2g}), so the band may miss the "
            "curve, or an instrument is invalid. Try penalized_iv."
        )
        return test

    gap = _gap_to_penalized_fit(products, distribution, chosen, variance)
    if gap > TYPICAL_SUP_T + selection_allowance(estimate.basis.dimension, threshold):
        warn(
            f"{contradiction} (a penalised fit is {gap:.1f} standard errors away), so the band may "
            "miss the curve. Try penalized_iv."
        )
    return test


def _warn_if_overfitted(sample: Sample, products: CrossProducts, estimate: SieveEstimate) -> None:
    """Warn if the classical first-stage F of some regressor on all of B is small.

    The bias of 2SLS is about that of least squares divided by this F.
    """
    n_instruments = estimate.z_whitener.shape[1]
    net_x = sample.residualizer.residualize(sample.regressors)
    first_stage = estimate.z_whitener.T @ (estimate.z_map.T @ products.z.moments(net_x))

    explained = np.sum(first_stage**2, axis=0)
    unexplained = np.maximum(sample.weights @ net_x**2 - explained, EXACT_FIRST_STAGE * explained)
    min_f = np.min(explained / unexplained) * (sample.rows - n_instruments) / n_instruments
    if min_f < checks.WEAK_F:
        warn(
            f"The instruments' {n_instruments:,} splines are many for their strength "
            f"(F = {min_f:.1f}), which draws the curve towards least squares. Try penalized_iv, "
            "or a lower z_degree."
        )


def _gap_to_penalized_fit(
    products: CrossProducts, distribution: JointDistribution, chosen: int, variance: Array
) -> float:
    """How many standard errors from the sieve a penalised curve gets, in the middle 90% of x.

    Hansen's J sees little of a sieve's bias, which lies where the instruments are weakest.
    `variance` is the chosen estimate's `moment_variance`. The gap is 0 where no comparison is made:
    with one candidate, several regressors, a step function or an exact fit.
    """
    estimates = distribution.estimates
    estimate = estimates[chosen]
    if len(estimates) == 1 or len(estimate.basis.parts) > 1 or estimate.basis.parts[0].degree == 0:
        return 0.0
    moment_variance = variance.diagonal().mean()
    if moment_variance < EXACT_FIT * products.residualizer.mean(products.net_y**2):
        return 0.0

    low, high = np.quantile(products.regressors, [0.05, 0.95])
    at = np.linspace(low, high)[:, None]
    richer = estimates[min(max(chosen, RICHER_CANDIDATE), len(estimates) - 1)]
    gaps = products.smoothing_gap(estimate, richer, moment_variance, at)

    no_shift = np.zeros(len(products.residualizer.means))
    errors = estimate.functionals(at, no_shift) @ distribution.cov_sqrts[chosen]
    return float(np.max(np.abs(gaps) / np.linalg.norm(errors, axis=1)))
