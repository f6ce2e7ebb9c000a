"""`linear_iv`: from the user's columns to a fitted linear equation."""

from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.inputs import checks
from ivlab.inputs.columns import Columns
from ivlab.inputs.roles import quoted_names
from ivlab.inputs.sample import Sample, checked_sample
from ivlab.methods.linear import core
from ivlab.methods.linear.result import ESTIMATORS, LinearFit
from ivlab.methods.linear_results import coefficient_fields, withhold
from ivlab.methods.results import sample_fields
from ivlab.numerics.leave_out import leave_out_instruments
from ivlab.numerics.linalg import Array
from ivlab.numerics.linear import Coefficients, LinearEquation, liml
from ivlab.numerics.linear_instruments import InstrumentBasis
from ivlab.numerics.strength import effective_f


def linear_iv(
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
    estimator: str = "2sls",
) -> LinearFit:
    """Linear instrumental variables, by two-stage least squares, LIML or UJIVE.

    The model is y = intercept + controls'gamma + x'beta + error. Standard errors are robust to
    heteroskedasticity, and to clusters if they are given. They have no small-sample factor.

    Args:
        data: The table that the other arguments name columns of. Without it, they are arrays.
        y: The outcome.
        x: One regressor, or a list. A column that is under `z` too is exogenous.
        z: One instrument, or a list. Categorical ones become dummies.
        controls: Exogenous variables. Categorical ones become dummies.
        absorb: Factors whose fixed effects are partialled out, and not reported.
        weights: A weight for each row.
        weights_type: "sampling" for weights whose scale means nothing, or "frequency" for counts
            of repeated rows.
        clusters: Each row's cluster. Errors may be correlated within one.
        estimator: "2sls"; "liml", for limited-information maximum likelihood; or "ujive", for
            Kolesár's (2013) jackknife. The last two are less biased with many weak instruments.

    Returns:
        The coefficients, with the first stage, the reduced form and tests of the instruments.

    Examples:
        >>> import ivlab
        >>> data = ivlab.simulated_engel()
        >>> fit = ivlab.linear_iv(data, y="food", x="logexp", z="logwages")
        >>> fit.params.round(3).to_dict()
        {'intercept': 0.55, 'logexp': -0.063}
    """
    checks.choice("estimator", estimator, ESTIMATORS)
    x, z, controls, decisions = _with_exogenous_as_controls(x, z, controls)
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
        keep_dummies=True,
    )

    equation = LinearEquation(sample.residualizer, sample.y, sample.regressors)
    basis = sample.instrument_basis
    _require_identification(equation, basis)

    kappa = None
    if estimator == "liml":
        fit, kappa = liml(equation, basis)
    elif estimator == "ujive":
        instrument, sentences = _ujive_instrument(sample)
        decisions += sentences
        fit = _ujive(sample, equation, instrument)
    else:
        fit = equation.fit(basis.project(equation.net_x))

    effective_fs = effective_f(sample.residualizer, basis, equation.net_x)
    _warn_if_weak(sample, effective_fs, estimator)

    return LinearFit(
        **coefficient_fields(sample, fit, intercept=True),
        _equation=equation,
        _basis=basis,
        _effective_fs=effective_fs,
        _decisions=decisions,
        _withheld=withhold({"Each standard error": fit.reason}),
        **sample_fields(sample, estimator=estimator, kappa=kappa),
    )


def _with_exogenous_as_controls(
    x: Columns, z: Columns, controls: Columns
) -> tuple[Columns, Columns, Columns, tuple[str, ...]]:
    """Move each column that is under both x and z to the controls, with a sentence that says so.

    If that would leave no regressor or no instrument, the roles stay as they are.
    """
    x_columns = _named_columns(x)
    z_columns = _named_columns(z)
    shared = [name for name in x_columns if name in z_columns]
    if len(shared) in (0, len(x_columns), len(z_columns)):
        return x, z, controls, ()

    control_columns = _named_columns(controls)
    if not control_columns and controls is not None and len(controls):
        return x, z, controls, ()  # unnamed arrays; the estimates are the same either way

    control_columns |= {name: x_columns[name] for name in shared}
    return (
        [column for name, column in x_columns.items() if name not in shared],
        [column for name, column in z_columns.items() if name not in shared],
        list(control_columns.values()),
        (f"Taken as exogenous, for being under both x and z: {quoted_names(shared)}.",),
    )


def _named_columns(role: Columns) -> dict[str, Any]:
    """A role's entries by name, or nothing unless each has a name of its own."""
    if isinstance(role, pd.DataFrame):
        entries = [column for _, column in role.items()]
    elif isinstance(role, list | tuple | pd.Index):
        entries = list(role)
    else:
        entries = [role]

    names = [getattr(entry, "name", entry) for entry in entries]
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        return {}
    return dict(zip(names, entries, strict=True))


def _require_identification(equation: LinearEquation, basis: InstrumentBasis) -> None:
    n_regressors = equation.x.shape[1]
    if basis.size < n_regressors:
        raise InputError(
            f"z: {n_regressors} endogenous regressors need at least as many instruments."
        )
    if not core.is_identified(equation, basis):
        raise InputError("z: the instruments are unrelated to x in this sample.")


def _ujive_instrument(sample: Sample) -> tuple[Array, tuple[str, ...]]:
    """The leave-out instrument, of shape (n, p), and sentences on how it was made."""
    # The sample replaces a column with very many categories by this very instrument.
    if sample.z_names == sample.leniency_names and len(sample.z_names) == len(sample.x_names):
        return sample.instruments, ()

    leave_out = leave_out_instruments(
        sample.residualizer, sample.instrument_design, sample.regressors
    )
    sentences = leave_out.choices
    if sample.residualizer.clusters is not None:
        sentences.append("UJIVE's first stage leaves out one row at a time, not its whole cluster.")
    return leave_out.values, tuple(sentences)


def _ujive(sample: Sample, equation: LinearEquation, instrument: Array) -> Coefficients:
    """UJIVE, with a warning if it depends on the origin of y by more than a standard error."""
    if not instrument.any(axis=0).all():
        raise InputError("z: the instruments predict no row's x once that row is left out.")

    fit = core.ujive(equation, instrument)

    # The instrument is orthogonal to the controls only on average, so they can leak into h'W y.
    slopes = slice(-len(sample.x_names), None)
    leak = fit.params[slopes] - equation.slopes(instrument)[:, 0]
    if (np.abs(leak) > fit.std_errors[slopes]).any():
        warn(
            f"The mean of {sample.y_name!r}, or its fit on the controls, moves UJIVE by more than "
            "a standard error. Subtract it from the outcome first."
        )
    return fit


def _warn_if_weak(sample: Sample, effective_fs: Array, estimator: str) -> None:
    """Warn of a weak linear first stage, and of the bias that many instruments then give 2SLS."""
    for name, linear_f, any_f in zip(
        sample.x_names, effective_fs, sample.first_stage_f, strict=True
    ):
        if any_f >= checks.WEAK_F:  # the sample was content with a cubic first stage
            checks.warn_if_weak(name, linear_f)

    n_instruments = len(sample.z_names)
    is_overidentified = n_instruments > len(sample.x_names)
    if estimator == "2sls" and is_overidentified and effective_fs.min() < checks.WEAK_F:
        warn(
            f"With {n_instruments:,} weak instruments, 2SLS is biased towards OLS. LIML and UJIVE "
            "are much less so: use estimator='liml' or estimator='ujive'."
        )
