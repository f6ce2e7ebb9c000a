"""`penalized_iv`: from the user's columns to a curve. The estimator itself is in `core`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, controls_are_at_zero
from ivlab.methods.penalized.band import checked_band
from ivlab.methods.penalized.core import PenalizedEstimate, penalized_fit
from ivlab.methods.penalized.result import PenalizedFit
from ivlab.methods.penalized.surface.fit import penalized_surface
from ivlab.methods.penalized.surface.result import SurfaceFit
from ivlab.methods.results import sample_fields
from ivlab.numerics import weighted
from ivlab.numerics.instruments import Instruments, instrument_basis
from ivlab.numerics.linalg import Array
from ivlab.numerics.priors import is_skewed

MIN_CORRELATION = 1e-9  # of x with its first stage; anything less is rounding error
TRUSTED_F = 60  # from this first-stage F, the band covers over 90% even under strong endogeneity


def penalized_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    weights_type: str = "sampling",
    clusters: Columns = None,
    seed: int = 0,
    controls_at: str = "mean",
) -> PenalizedFit | SurfaceFit:
    """GMM on splines in x, averaged over smoothness priors by their marginal likelihood.

    The model is y = h(x) + controls'beta + u, with E[u | z, controls] = 0. The sums of u against
    functions of z are taken as Gaussian with mean zero, and that is the likelihood. The curve h is
    a straight line, with a flat prior, plus a cubic spline with one of several Gaussian priors. The
    estimate is the posterior mean over all the priors and their scales.

    With several regressors, h is a surface: a sum of products of smooth functions of each, under a
    prior that the data tune. A column under both x and z is exogenous, and may be categorical.

    There is nothing to tune. Time and memory are linear in the rows.

    Args:
        data: The table that the other arguments name columns of. Without it, they are arrays.
        y: The outcome.
        x: The endogenous regressor. Or a list, with up to two of those and four exogenous ones.
        z: One instrument, or a list. It includes any exogenous regressors under x.
        controls: Exogenous variables that enter linearly. Categorical ones become dummies.
        absorb: Factors whose fixed effects are partialled out, and not reported.
        weights: A weight for each row.
        weights_type: "sampling", whose scale does not matter, or "frequency" for counts of rows.
        clusters: Each row's cluster. Errors may be correlated within one.
        seed: For the draws behind the band. The estimate does not depend on it.
        controls_at: Draw the curve with the controls at their "mean", or at "zero".

    Returns:
        The curve, with a credible band, and the controls' coefficients.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.penalized_iv(data, y="food", x="logexp", z="logwages", controls="nkids")
        >>> fit.to_frame([5.0, 5.5, 6.0]).round(3)
             x  estimate  std_error  lower  upper
        0  5.0     0.236      0.002  0.230  0.242
        1  5.5     0.202      0.002  0.197  0.208
        2  6.0     0.176      0.003  0.169  0.182
    """
    generator = np.random.default_rng(checks.whole("seed", seed, 0))
    at_zero = controls_are_at_zero(controls_at)
    sample = checked_sample(
        data,
        y=y,
        x=x,
        z=z,
        controls=controls,
        absorb=absorb,
        weights=weights,
        weights_type=weights_type,
        clusters=clusters,
        several_x=True,
        categorical_x=True,
    )
    if len(sample.x_names) > 1:
        return penalized_surface(sample, controls_at, generator)

    residualizer = sample.independent  # it treats a row's duplicates as one cluster

    # The fit does not depend on these units. They are unweighted so that, where a rounded x is
    # exactly on the border of skewness, a change of weights cannot tip it by rounding error.
    equal_weights = np.ones(sample.rows)
    x_mean = float(weighted.mean(sample.x, equal_weights))
    x_std = float(weighted.standard_deviation(sample.x, equal_weights))
    standardized_x = (sample.x - x_mean) / x_std
    instruments = instrument_basis(residualizer, standardized_x, sample.instruments)
    choices = [*instruments.choices, *_check_identification(sample, instruments, standardized_x)]

    estimate = penalized_fit(instruments, sample.y, standardized_x, at_zero, generator)
    if is_skewed(standardized_x, sample.weights):
        choices.append(
            "As x is skewed, the priors include curves that are smooth in its logarithm."
        )

    estimate, why_no_band = _with_checked_band(estimate, instruments)
    if why_no_band is None:
        _warn_if_band_is_doubtful(sample)

    std_errors = np.sqrt(np.mean(estimate.control_errors**2, axis=1))
    return PenalizedFit(
        params=pd.Series(estimate.control_coef, sample.control_names, name="estimate"),
        std_errors=pd.Series(std_errors, sample.control_names, name="std_error"),
        _estimate=estimate,
        _instruments=instruments,
        _x_mean=x_mean,
        _x_std=x_std,
        _method_choices=tuple(choices),
        _why_no_band=why_no_band,
        **sample_fields(
            sample,
            moments=instruments.size,
            effective_dimension=estimate.effective_dimension,
            instruments="one index" if instruments.uses_index else None,
            controls_at=controls_at,
        ),
    )


def _with_checked_band(
    estimate: PenalizedEstimate, instruments: Instruments
) -> tuple[PenalizedEstimate, str | None]:
    """The estimate, with NaN for its errors if the sample cannot show them; and the reason."""
    residualizer = instruments.design.residualizer
    dimension = estimate.effective_dimension
    reason = checked_band(residualizer, instruments.leverages(), dimension, estimate.variance_df)
    if reason is None:
        return estimate, None

    withheld = replace(
        estimate,
        spline_errors=np.full_like(estimate.spline_errors, np.nan),
        control_errors=np.full_like(estimate.control_errors, np.nan),
    )
    return withheld, reason


def _warn_if_band_is_doubtful(sample: Sample) -> None:
    """Warn of a first stage that passes the usual rule of thumb, but is too weak for the band.

    The warning does not depend on the estimated endogeneity. The samples in which the band misses
    are those in which the fit is near least squares, so that x looks exogenous.
    """
    usual_f = sample.first_stage_f.min()
    if not checks.WEAK_F <= usual_f < TRUSTED_F:  # a weaker one has had its own warning
        return

    statistics = sample.best_first_stage_f(enough=TRUSTED_F)
    for name, statistic in zip(sample.x_names, statistics, strict=True):
        if statistic < TRUSTED_F:
            warn(
                f"Weak first stage for a curve (effective F = {statistic:.1f}, below {TRUSTED_F}): "
                f"if {name!r} is strongly endogenous, the fit leans towards least squares, and "
                "the band and intervals cover less often than they say. The Anderson-Rubin set "
                "of linear_iv holds for a line at any F."
            )


def _check_identification(
    sample: Sample, instruments: Instruments, standardized_x: Array
) -> list[str]:
    """Refuse instruments that identify no slope, and warn if they identify no curvature.

    Returns:
        The sentence for the summary, if there is one.
    """
    residualizer = instruments.design.residualizer
    first_stage = instruments.moments(residualizer.residualize(standardized_x))
    if np.linalg.norm(first_stage) < MIN_CORRELATION * np.sqrt(residualizer.total_weight):
        raise InputError("z: the instruments are unrelated to x in this sample.")

    if instruments.size == 1 and len(np.unique(sample.x)) > 2:
        warn(
            f"z: {sample.z_names[0]!r} identifies one slope only, so the fit is linear IV, and "
            "what the band allows for curvature comes from the prior alone."
        )
        return ["The instruments identify one slope only, so the fit is linear IV."]
    return []
