"""The two regularised estimators of Babii and Florens (2021): for a curve, and for a vector."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample, controls_are_at_zero
from ivlab.methods.results import sample_fields
from ivlab.methods.spectral.binning import bin_sample
from ivlab.methods.spectral.core.filters import FoldSums
from ivlab.methods.spectral.core.kernels import MIN_BANDWIDTH
from ivlab.methods.spectral.core.moments import moment_fold_sums, row_coordinates
from ivlab.methods.spectral.result import FunctionalFit, SpectralFit
from ivlab.methods.spectral.tuning import Tuning
from ivlab.numerics import weighted
from ivlab.numerics.instruments import why_no_interval
from ivlab.numerics.linalg import Array

MAX_DIMENSIONS = 1000  # of K in `functional_iv`, where every fold needs an eigendecomposition


def spectral_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    scheme: str = "tikhonov",
    penalty: float | str | Sequence[float] = "cv",
    bandwidth: float | None = None,
    seed: int = 0,
    iterations: int = 2,
    candidates: Sequence[float] | Array | None = None,
    standardize: bool = True,
    controls: Columns = (),
    absorb: Columns = (),
    weights: Columns = None,
    weights_type: str = "sampling",
    clusters: Columns = None,
    controls_at: str = "mean",
) -> SpectralFit:
    """Estimate as much of h in y = h(x) + error as the instrument identifies.

    E[h(x) | z] = E[y | z] is a linear equation K h = r. This estimates K and r with Gaussian
    kernels and returns h = g(K'K) K'r, where the filter g is a damped 1 / eigenvalue (Babii and
    Florens 2021, section 3.4.2).

    Args:
        data: The table whose columns the other arguments name. Leave it out to pass arrays.
        y: The outcome.
        x: The endogenous regressor, with at least three values.
        z: One or more instruments. One with at most 20 values is taken as discrete.
        scheme: The filter g: "tikhonov", "iterated_tikhonov", "cutoff" or "landweber".
        penalty: A number, or a rule: "cv" (repeated, erring towards smoothness), "cv5" (plain
            five-fold) or "residual". Several numbers are candidates for "cv". Landweber takes
            1 / penalty steps.
        bandwidth: Of the Gaussian kernels, as a share of the range. By default it is
            sd / n^(1/5) for z, and half as much again for x.
        seed: For the random folds.
        iterations: Of iterated Tikhonov.
        candidates: The penalties that a rule chooses among. By default 49, up to |K|^2.
        standardize: Centre y, rescale x (by asinh if it is skewed, unless `bandwidth` is given),
            rank z, correct the kernel at the ends and weight the norm by the density of x. Without
            this, the fit is the paper's formula, and x and z must lie in [0, 1].
        controls: Exogenous variables that enter linearly.
        absorb: Categorical variables whose fixed effects are taken out.
        weights: The rows' weights.
        weights_type: "sampling", whose scale does not matter, or "frequency" for counts of rows.
        clusters: Groups of dependent rows. The folds keep them whole, and the diameter test
            allows for them.
        controls_at: Whether the curve is drawn with the controls at their "mean" or at "zero".

    Returns:
        The fitted curve, with its singular values and the diameter test. It has no standard errors.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.spectral_iv(data, y="food", x="logexp", z="logwages")
        >>> fit.predict([5.0, 5.5, 6.0]).round(2)
        array([0.24, 0.2 , 0.18])
    """
    checks.flag("standardize", standardize)
    tuning = Tuning.checked(scheme, iterations, penalty, candidates, seed)
    if bandwidth is not None and checks.positive("bandwidth", bandwidth, below=1) < MIN_BANDWIDTH:
        raise InputError(f"bandwidth must be at least {MIN_BANDWIDTH}, as a share of the range.")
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
    )
    checks.require_levels(sample.x, 3, "x", sample.x_names[0], "Use mte_bounds or two_step_iv.")
    checks.warn_if_outlier(sample.x, sample.x_names[0])

    binned = bin_sample(sample, bandwidth, standardize, at_zero)
    tuned = tuning.run(sample, binned.fold_sums, has_trend=binned.trend is not None)
    return SpectralFit(
        criterion=tuned.criterion,
        _equation=tuned.equation,
        _binned=replace(binned),  # a copy without the caches, which are large and do not pickle
        _inverse=tuned.equation.regularised_inverse(tuning.scheme, tuned.penalty),
        **sample_fields(
            sample,
            **tuning.report(tuned.penalty),
            bandwidth=binned.x_basis.bandwidth,
            standardize=standardize,
            controls_at=controls_at,
        ),
    )


def functional_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    scheme: str = "tikhonov",
    penalty: float | str | Sequence[float] = "cv",
    seed: int = 0,
    iterations: int = 2,
    candidates: Sequence[float] | Array | None = None,
    intercept: bool = True,
    standardize: bool = True,
    weights: Columns = None,
    weights_type: str = "sampling",
    clusters: Columns = None,
) -> FunctionalFit:
    """Fit y = x @ params + error, where x and z may have more columns than rows.

    With K the mean of z x' and r the mean of z y, the estimate is g(K'K) K'r, where the filter g
    is a damped 1 / eigenvalue (Babii and Florens 2021, section 3.4.1). Either the rows or the
    columns must number at most 1,000.

    Args:
        data: The table whose columns the other arguments name. Leave it out to pass arrays.
        y: The outcome.
        x: The regressors, such as a function's values at many points.
        z: The instruments, of which there may be fewer than regressors.
        scheme: The filter g: "tikhonov", "iterated_tikhonov", "cutoff" or "landweber".
        penalty: A number, or a rule: "cv" (repeated, erring towards shrinkage), "cv5" (plain
            five-fold) or "residual". Several numbers are candidates for "cv". Landweber takes
            1 / penalty steps.
        seed: For the random folds.
        iterations: Of iterated Tikhonov.
        candidates: The penalties that a rule chooses among. By default 49, up to |K|^2.
        intercept: Centre y, x and z.
        standardize: Penalise each column per standard deviation, so that units do not matter.
            Turn it off where the columns are one function at many points.
        weights: The rows' weights.
        weights_type: "sampling", whose scale does not matter, or "frequency" for counts of rows.
        clusters: Groups of dependent rows. The folds keep them whole, and the standard errors and
            the diameter test allow for them.

    Returns:
        The coefficients, with intervals for them and for their weighted sums.

    Examples:
        Here x and z are 80 curves at 200 points, and the true coefficients add up to 1.

        >>> import ivlab
        >>> import numpy as np
        >>> z, shock = np.random.default_rng(0).standard_normal((2, 80, 200)).cumsum(axis=2)
        >>> x = z + shock
        >>> y = x.mean(axis=1) + shock[:, -1] / 4
        >>> fit = ivlab.functional_iv(y=y, x=x, z=z, standardize=False)
        >>> fit.functional(np.ones(200)).round(2).to_dict()
        {'estimate': 0.88, 'std_error': 0.06, 'lower': 0.76, 'upper': 1.0}
    """
    checks.flag("standardize", standardize)
    checks.flag("intercept", intercept)
    tuning = Tuning.checked(scheme, iterations, penalty, candidates, seed)
    sample = checked_sample(
        data,
        y=y,
        x=x,
        z=z,
        weights=weights,
        weights_type=weights_type,
        clusters=clusters,
        several_x=True,
        functional=True,
    )
    n_columns = max(len(sample.x_names), len(sample.z_names))
    if min(sample.rows, n_columns) > MAX_DIMENSIONS:
        raise InputError(
            f"Either the rows or the columns must number at most {MAX_DIMENSIONS:,}. Average "
            "neighbouring columns, or keep their leading principal components."
        )

    def centred(values: Array) -> Array:
        centre = sample.residualizer.mean(values) if intercept else 0.0
        return values - centre

    outcome = centred(sample.y)
    regressors = centred(sample.regressors)
    x_units = _column_units(sample, sample.regressors, "x", standardize)
    z_units = _column_units(sample, sample.instruments, "z", standardize)
    x_coordinates, x_basis = row_coordinates(regressors / x_units)
    z_coordinates, _ = row_coordinates(centred(sample.instruments) / z_units)

    def fold_sums(folds: Array) -> FoldSums:
        return moment_fold_sums(outcome, x_coordinates, z_coordinates, folds, sample.weights)

    tuned = tuning.run(sample, fold_sums)
    inverse = tuned.equation.regularised_inverse(tuning.scheme, tuned.penalty)
    dimension = intercept + float(np.sum(inverse.T * tuned.equation.operator))  # with trace(G K)
    why_no_intervals = _check_intervals(sample, z_coordinates, dimension)

    inverse = x_basis @ inverse / x_units[:, None]  # back to the columns of x, in their own units
    params = inverse @ tuned.equation.target

    constant = 0.0
    if intercept:
        constant = float(sample.residualizer.mean(sample.y - sample.regressors @ params))
    return FunctionalFit(
        params=pd.Series(params, sample.x_names, name="estimate"),
        intercept=constant,
        criterion=tuned.criterion,
        _equation=tuned.equation,
        _regressors=regressors,
        _instruments=z_coordinates,
        _inverse=inverse,
        _residuals=outcome - regressors @ params,
        _why_no_intervals=why_no_intervals,
        **sample_fields(sample, **tuning.report(tuned.penalty), standardize=standardize),
    )


def _check_intervals(sample: Sample, instruments: Array, dimension: float) -> str | None:
    """Warn if the intervals must be withheld, and return the reason.

    Args:
        sample: The checked data.
        instruments: Shape (n, q), in the coordinates of r.
        dimension: The fit's effective number of parameters.
    """
    leverages = sample.weights * np.einsum("ij,ij->i", instruments, instruments)
    reason = why_no_interval(sample.residualizer, leverages, dimension)
    if reason is not None:
        warn(f"The standard errors and intervals are withheld, because {reason}.")
    return reason


def _column_units(sample: Sample, columns: Array, role: str, standardize: bool) -> Array:
    """What to divide each column by: its standard deviation if it is standardised, or else 1."""
    varies = np.ptp(columns, axis=0) > 0
    if not varies.any():
        raise InputError(f"{role}: every column is constant. Choose columns that vary.")
    return np.where(varies & standardize, weighted.standard_deviation(columns, sample.weights), 1)
