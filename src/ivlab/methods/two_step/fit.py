"""`two_step_iv`: from the user's columns to labelled tables. The formulas are in `core`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.sample import Sample, checked_sample
from ivlab.methods.linear_results import coefficient_fields, withhold
from ivlab.methods.results import sample_fields
from ivlab.methods.two_step.core.estimation import (
    Instrument,
    additive_basis,
    estimate_curve,
    estimate_instrument,
)
from ivlab.methods.two_step.core.inference import hausman_tests, second_step
from ivlab.methods.two_step.late import why_no_late
from ivlab.methods.two_step.result import ESTIMATORS, TwoStepFit
from ivlab.numerics.linalg import Array
from ivlab.numerics.linear import LinearEquation
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.strength import classical_f, effective_f, effects_rank, why_no_effective_f

GCV_PENALTIES = np.geomspace(0.001, 0.1, 30)  # this range was fitted to the paper's tables
DEFAULT_Z_SIZE = 6
MANY_FUNCTIONS = 10  # a basis with no more is never said to overfit

# What the summary says, by `Instrument.linear_basis`.
REMARKS = {
    "x": "A binary regressor has a linear curve: this is 2SLS on the instruments' basis.",
    "z": (
        "A binary instrument leaves nothing to choose: this is ordinary IV, which is the best "
        "linear approximation only if the curve is linear."
    ),
}
LATE_REMARK = (
    "If effects vary and the instruments move everyone's treatment the same way, the slope is a "
    "weighted average of local average treatment effects. late_weights() gives the weights."
)


def two_step_iv(
    data: pd.DataFrame | None = None,
    *,
    y: Columns,
    x: Columns,
    z: Columns,
    controls: Columns = (),
    intercept: bool = True,
    penalty: float | str | Sequence[float] = "gcv",
    z_size: int | None = None,
    x_size: int = 12,
    absorb: Columns = (),
    weights: Columns = None,
    weights_type: str = "sampling",
    clusters: Columns = None,
) -> TwoStepFit:
    """Escanciano and Li's (2018) estimator of the best linear approximation to a structural curve.

    It estimates what OLS would if x were exogenous, even when the curve is not linear. The first
    step builds an instrument h(z) such that E[h(z) | x] = x, by Tikhonov regularisation on splines.
    The second step is linear IV with that instrument.

    Args:
        data: The table that the other arguments name columns of. Without it, they are arrays.
        y: The outcome.
        x: One endogenous regressor, or a list.
        z: One instrument, or a list with at least as many as there are regressors.
        controls: Exogenous variables that enter linearly. Categorical ones become dummies.
        intercept: Whether the line has one.
        penalty: The Tikhonov penalty; a list to choose from by generalised cross-validation; or
            "gcv", which chooses among 30 values from 0.001 to 0.1.
        z_size: Cubic B-splines per instrument. A variable with no more levels is saturated. The
            default is 6, or fewer if the splines would outnumber half of the rows.
        x_size: Cubic B-splines per regressor.
        absorb: Factors whose fixed effects are partialled out, and not reported.
        weights: A weight for each row.
        weights_type: "sampling" for weights whose scale means nothing, or "frequency" for counts
            of repeated rows.
        clusters: Each row's cluster. Errors may be correlated within one.

    Returns:
        The coefficients, with OLS and ordinary IV beside them, Hausman tests, the first stage,
        and the estimated instrument and curve.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.two_step_iv(data, y="food", x="logexp", z="logwages")
        >>> fit.comparison[["ols", "iv", "two_step"]].round(3)
                     ols     iv  two_step
        intercept  0.394  0.550     0.550
        logexp    -0.034 -0.063    -0.063
    """
    checks.flag("intercept", intercept)
    if z_size is not None:
        z_size = checks.whole("z_size", z_size, 2, checks.MAX_BASIS_SIZE)
    x_size = checks.whole("x_size", x_size, 2, checks.MAX_BASIS_SIZE)
    penalties = checks.penalty_candidates(penalty, "gcv", GCV_PENALTIES, zero=True)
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
        intercept=intercept,
    )
    n_regressors = len(sample.x_names)
    if len(sample.z_names) < n_regressors:
        raise InputError(
            f"z: {n_regressors} endogenous regressors need at least as many instruments."
        )
    rows_needed = len(sample.control_names) + x_size + (z_size or DEFAULT_Z_SIZE)
    checks.require_rows(sample.rows, rows_needed, "these bases")

    decisions = []
    if z_size is None:
        z_size = _default_z_size(sample)
        if z_size < DEFAULT_Z_SIZE:
            decisions.append(
                f"With so few rows, each instrument has {z_size} functions, since more would fit "
                "x too well and give OLS. To overrule this, give z_size."
            )

    residualizer = sample.residualizer
    equation = LinearEquation(residualizer, sample.y, sample.regressors)
    instrument = _first_step(sample, equation, z_size, x_size, penalties)
    curve = _curve_for_variance(sample, equation, instrument, z_size, x_size)
    if instrument.linear_basis is not None:
        decisions.append(REMARKS[instrument.linear_basis])
    if why_no_late(sample, intercept) is None:
        decisions.append(LATE_REMARK)

    basis = sample.instrument_basis
    net_curve = None if curve is None else residualizer.residualize(curve)
    fits = {
        "ols": equation.fit(equation.net_x),
        "iv": equation.fit(basis.project(equation.net_x)),
        "two_step": second_step(equation, instrument.values, net_curve),
    }
    comparison = {}
    for key, fit in fits.items():
        fields = coefficient_fields(sample, fit, intercept)
        comparison[key] = fields["params"]
        comparison[f"{key}_se"] = fields["std_errors"]

    tests = hausman_tests(equation, [sample.instruments, instrument.values])
    hausman = pd.DataFrame(tests, index=["standard", "robust"]).drop(columns="reason")

    first_stage = _first_stage_table(sample, equation.net_x, basis, instrument)
    why_no_f = why_no_effective_f(basis)
    if why_no_f is not None:
        first_stage[["F", "effective_F"]] = np.nan

    reasons = {f"Each standard error of {ESTIMATORS[key]}": fits[key].reason for key in fits}
    reasons["The first stage's F"] = why_no_f
    reasons["The standard Hausman test"] = tests[0].reason
    reasons["The robust Hausman test"] = tests[1].reason

    # The controls are their own instruments, so h gets back the part of x that they explain.
    full_instrument = instrument.values + (sample.regressors - equation.net_x)
    if curve is None:
        curve = sample.regressors @ equation.slopes(instrument.values)

    return TwoStepFit(
        **coefficient_fields(sample, fits["two_step"], intercept),
        comparison=pd.DataFrame(comparison),
        hausman=hausman,
        first_stage=first_stage,
        instrument=pd.DataFrame(full_instrument, sample.index, list(sample.x_names)),
        curve=_curve_at_mean_controls(sample, curve.ravel()),
        _basis=basis,
        _decisions=tuple(decisions),
        _withheld=withhold(reasons),
        **sample_fields(
            sample, penalty=instrument.penalty, z_size=z_size, x_size=x_size, intercept=intercept
        ),
    )


def _default_z_size(sample: Sample) -> int:
    """The largest size up to the default whose basis leaves half the degrees of freedom unused.

    A basis that uses them all fits x exactly, so that h is x and the estimate is OLS.
    """
    residualizer = sample.residualizer
    df = sample.rows - len(sample.control_names) - effects_rank(residualizer.effects)
    for size in range(DEFAULT_Z_SIZE, 2, -1):
        if size * len(sample.z_names) <= df / 2:  # this bound spares building the basis
            return size
        if additive_basis(residualizer, sample.instruments, size).whitener.shape[1] <= df / 2:
            return size
    return 2


def _first_step(
    sample: Sample, equation: LinearEquation, z_size: int, x_size: int, penalties: Array
) -> Instrument:
    """Build the instrument h(z), and warn if its basis is too rich for the sample."""
    z_basis = additive_basis(sample.residualizer, sample.instruments, z_size)
    x_basis = additive_basis(sample.residualizer, sample.regressors, x_size)
    instrument = estimate_instrument(equation.net_y, equation.net_x, z_basis, x_basis, penalties)
    _warn_if_overfitted(sample, z_basis, equation.net_x)
    return instrument


def _curve_for_variance(
    sample: Sample, equation: LinearEquation, instrument: Instrument, z_size: int, x_size: int
) -> Array | None:
    """The structural curve g, which the standard errors need. None if this is just linear IV.

    Its problem is the dual of the instrument's, so the two sizes swap. The paper names no penalty
    for it, so the instrument's is used.
    """
    if instrument.linear_basis is not None:
        return None
    z_basis = additive_basis(sample.residualizer, sample.instruments, size=x_size)
    x_basis = additive_basis(sample.residualizer, sample.regressors, size=z_size)
    return estimate_curve(equation.net_y, z_basis, x_basis, instrument.penalty)


def _curve_at_mean_controls(sample: Sample, curve: Array) -> pd.Series:
    """g, of shape (n,), plus the mean of what the intercept, controls and effects add to it."""
    remainder = sample.y - curve
    explained = remainder - sample.residualizer.residualize(remainder)
    level = np.average(explained, weights=sample.weights)
    return pd.Series(curve + level, sample.index, name=sample.y_name)


def _warn_if_overfitted(sample: Sample, z_basis: Partialled, net_x: Array) -> None:
    """The bias towards OLS is about one over the F of the whole basis, however strong z is."""
    size = z_basis.whitener.shape[1]
    explained = np.sum((z_basis.whitener.T @ z_basis.moments(net_x)) ** 2, axis=0)
    unexplained = sample.weights @ net_x**2 - explained
    explained_by_chance = size * unexplained / max(sample.rows - size, 1)
    is_basis_weak = (explained < checks.WEAK_F * explained_by_chance).any()

    is_z_strong = sample.first_stage_f.min() >= checks.WEAK_F  # a weak one has its own warning
    if is_z_strong and size > MANY_FUNCTIONS and is_basis_weak:
        warn(
            f"z: the instruments' basis has {size} functions, enough to fit noise in x and draw "
            "two-step IV towards OLS. Lower z_size, or use fewer instruments."
        )


def _first_stage_table(
    sample: Sample, net_x: Array, basis: InstrumentBasis, instrument: Instrument
) -> pd.DataFrame:
    """The result's `first_stage`. `basis` holds the instruments as given."""
    residualizer = sample.residualizer
    instrument_basis, _ = residualizer.orthonormal(instrument.values)
    explained = (residualizer.inner(instrument_basis, net_x) ** 2).sum(axis=0)
    return pd.DataFrame(
        {
            "F": _larger_f(sample, net_x),
            "partial_r2": explained / (residualizer.weights @ net_x**2),
            "effective_F": effective_f(residualizer, basis, net_x),
        },
        index=sample.x_names,
    )


def _larger_f(sample: Sample, net_x: Array) -> Array:
    """For each regressor, the larger F of the linear and the cubic first stage.

    The classical F gives false comfort with clusters or a second regressor, so the effective F
    then takes its place.
    """
    residualizer = sample.residualizer
    if residualizer.clusters is not None or net_x.shape[1] > 1:
        statistics = [effective_f(residualizer, basis, net_x) for basis in sample.first_stages()]
        return np.max(statistics, axis=0)

    classical = [classical_f(residualizer, basis, net_x[:, 0]) for basis in sample.first_stages()]
    return np.max(classical, keepdims=True)
