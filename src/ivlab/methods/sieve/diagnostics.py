"""Signs that the chosen sieve's band should not be trusted. The notation is that of `core`."""

import numpy as np

from ivlab.errors import warn
from ivlab.inputs import checks
from ivlab.inputs.sample import Sample
from ivlab.methods.results import (
    SpecificationTest,
    chi_squared_test,
    withheld_sentence,
    withheld_test,
)
from ivlab.methods.sieve.core.distribution import JointDistribution, selection_allowance
from ivlab.methods.sieve.core.estimates import CrossProducts, SieveEstimate
from ivlab.methods.sieve.validity import SIGNIFICANCE, why_no_band, why_no_test
from ivlab.numerics.degrees_of_freedom import max_instruments, net_rows
from ivlab.numerics.linalg import Array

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
) -> tuple[SpecificationTest, str | None]:
    """Test the chosen candidate, and warn of that or any other doubt.

    `threshold` is that of Lepski's rule, or 0 if there was no choice.

    Returns:
        Hansen's J test; and None, or the reason why the band cannot be valid.
    """
    estimate = distribution.estimates[chosen]
    _warn_if_least_squares(sample, estimate)
    if len(sample.z_names) > len(sample.x_names):
        _warn_if_overfitted(sample, products, estimate)

    variance = products.moment_variance(estimate)
    no_band = why_no_band(sample.residualizer, estimate, variance)
    if no_band is not None:
        warn(withheld_sentence("The band, with every standard error,", no_band))

    test = _hansen_test(products, estimate, variance)
    contradiction = f"The data contradict a sieve of dimension {estimate.basis.dimension}"
    if test.p_value < SIGNIFICANCE:
        warn(
            f"{contradiction} (Hansen's J, p = {test.p_value:.2g}), so the band may miss the "
            "curve, or an instrument is invalid. Try penalized_iv."
        )
        return test, no_band
    if no_band is not None:
        return test, no_band

    gap = _gap_to_penalized_fit(products, distribution, chosen, variance)
    if gap > TYPICAL_SUP_T + selection_allowance(estimate.basis.dimension, threshold):
        warn(
            f"{contradiction} (a penalised fit is {gap:.1f} standard errors away), so the band may "
            "miss the curve. Try penalized_iv."
        )
    return test, None


def _hansen_test(
    products: CrossProducts, estimate: SieveEstimate, variance: Array
) -> SpecificationTest:
    """Hansen's J test, which is withheld with a warning if it cannot be valid."""
    n_moments, n_coefficients = estimate.fitted_directions.shape
    df = n_moments - n_coefficients
    reason = why_no_test(products.residualizer, variance, df) if df > 0 else None
    if reason is not None:
        warn(withheld_sentence("Hansen's J", reason))
        return withheld_test(df, reason)

    return chi_squared_test(*products.overidentification(estimate, variance))


def _warn_if_least_squares(sample: Sample, estimate: SieveEstimate) -> None:
    """Warn if B is so large for the rows that it fits x's own error, unless z is x on purpose."""
    n_instruments = estimate.z_whitener.shape[1]
    n_distinct = len(sample.distinct)
    if n_instruments <= max_instruments(sample.residualizer, n_distinct):
        return
    if np.array_equal(sample.regressors, sample.instruments):
        return

    n_rows = net_rows(sample.residualizer, n_distinct)
    outcome = "least squares, and not IV" if n_instruments >= n_rows else "close to least squares"
    warn(
        f"The instruments' functions use {n_instruments:,} of the {n_rows:,} degrees of freedom, "
        f"so the fit is {outcome}. Lower z_segments or z_degree, or use fewer instruments."
    )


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
