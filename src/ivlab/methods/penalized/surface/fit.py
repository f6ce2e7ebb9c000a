"""From a checked sample with several regressors to a surface. The estimator itself is in `core`."""

from dataclasses import replace
from math import prod

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.inputs.design import announce, dummies_of
from ivlab.inputs.roles import quoted_names
from ivlab.inputs.sample import Sample
from ivlab.methods.penalized.band import checked_band
from ivlab.methods.penalized.surface.core.estimate import Variables, surface_fit
from ivlab.methods.penalized.surface.core.products import FEW_VALUES
from ivlab.methods.penalized.surface.result import SurfaceFit
from ivlab.methods.results import sample_fields
from ivlab.numerics import weighted
from ivlab.numerics.degrees_of_freedom import max_instruments
from ivlab.numerics.design_matrices import dense
from ivlab.numerics.linalg import Array

MAX_ENDOGENOUS = 2
MAX_EXOGENOUS = 4
MAX_EXCLUDED = 5  # a categorical instrument counts as one
MAX_CELLS = 50  # combinations of the exogenous regressors' categories

TRUSTED_F = 20  # with a smaller conditional F, the user is warned about the band
VERY_SKEWED = 3  # the longer tail over the shorter, from the median to the 5% or 95% quantile


def penalized_surface(
    sample: Sample, controls_at: str, generator: np.random.Generator
) -> SurfaceFit:
    """`penalized_iv` for a sample with several regressors."""
    is_categorical = np.array([name in sample.categories for name in sample.x_names])
    regressors = Variables(sample.regressors, is_categorical)
    is_endogenous, excluded = _roles(sample)
    endogenous_names = [sample.x_names[position] for position in np.flatnonzero(is_endogenous)]
    _check_counts(sample, endogenous_names, excluded)

    choices = _describe_regressors(sample, is_endogenous)
    _check_instrument_values(sample, is_endogenous, excluded, choices)
    for name, x in zip(endogenous_names, sample.regressors[:, is_endogenous].T, strict=True):
        _warn_if_very_skewed(name, x, sample.weights, choices)

    residualizer = sample.independent  # it treats a row's duplicates as one cluster
    at_zero = controls_at == "zero"
    estimate = surface_fit(
        sample.y, regressors, is_endogenous, excluded, residualizer, at_zero, generator
    )
    first_stage_f = pd.Series(estimate.first_stage_f, endogenous_names, float, "first_stage_f")
    for name, statistic in first_stage_f.items():
        _warn_if_weak(str(name), statistic, choices)

    why_no_band = checked_band(
        residualizer, estimate.leverages, estimate.effective_dimension, estimate.variance_df
    )
    if why_no_band is not None:
        estimate = replace(
            estimate,
            errors=np.full_like(estimate.errors, np.nan),
            band_errors=np.full_like(estimate.band_errors, np.nan),
            control_std_errors=np.full_like(estimate.control_std_errors, np.nan),
        )

    return SurfaceFit(
        params=pd.Series(estimate.control_coef, sample.control_names, name="estimate"),
        std_errors=pd.Series(estimate.control_std_errors, sample.control_names, name="std_error"),
        first_stage_f=first_stage_f,
        _estimate=estimate,
        _method_choices=tuple(choices),
        _why_no_band=why_no_band,
        **sample_fields(
            sample,
            products=estimate.basis.size,
            moments=estimate.moment_fit.moments.size,
            effective_dimension=estimate.effective_dimension,
            controls_at=controls_at,
        ),
    )


def _roles(sample: Sample) -> tuple[Array, Variables]:
    """Which regressors are endogenous, and the excluded instruments, with categories as codes.

    A regressor is exogenous if an instrument has its name or, since arrays have none, its values.
    """
    instruments = {name: labels.codes.astype(float) for name, labels in sample.categories.items()}
    dummy_names = set()
    for name, labels in sample.categories.items():
        dummy_names.update(dummies_of(pd.Series(labels, name=name)).names)
    for position, name in enumerate(sample.z_names):
        if name not in dummy_names:
            instruments[name] = dense(sample.instrument_design[:, [position]])[:, 0]

    is_endogenous = np.ones(len(sample.x_names), bool)
    for position, x in enumerate(sample.regressors.T):
        copies = [other for other, z in instruments.items() if np.array_equal(x, z)]
        is_endogenous[position] = (
            not copies and sample.x_names[position] not in sample.exogenous_names
        )
        for other in copies:
            del instruments[other]

    values = np.column_stack([np.empty((sample.rows, 0)), *instruments.values()])
    is_categorical = np.array([name in sample.categories for name in instruments], bool)
    return is_endogenous, Variables(values, is_categorical)


def _check_counts(sample: Sample, endogenous_names: list[str], excluded: Variables) -> None:
    """Refuse more variables than the method takes, and fewer instruments or rows than it needs."""
    n_endogenous = len(endogenous_names)
    if n_endogenous > MAX_ENDOGENOUS:
        raise InputError(
            f"x: at most {MAX_ENDOGENOUS} regressors may be endogenous, not "
            f"{quoted_names(endogenous_names)}. List each exogenous one under z too."
        )

    n_exogenous = len(sample.x_names) - n_endogenous
    if n_exogenous > MAX_EXOGENOUS:
        raise InputError(
            f"x: the curve may vary with at most {MAX_EXOGENOUS} exogenous regressors, not "
            f"{n_exogenous}. Move the others to controls."
        )

    n_levels = {name: len(labels.categories) for name, labels in sample.categories.items()}
    categorical_names = [name for name in sample.x_names if name in n_levels]
    n_cells = prod(n_levels[name] for name in categorical_names)
    if n_cells > MAX_CELLS:
        raise InputError(
            f"x: the categories of {quoted_names(categorical_names)} make {n_cells:,} groups, and "
            f"the curve may vary over at most {MAX_CELLS}. Merge some, or make one a control."
        )

    n_excluded = excluded.values.shape[1]
    if n_excluded > MAX_EXCLUDED:
        raise InputError(
            f"z: with several regressors, give at most {MAX_EXCLUDED} excluded instruments, not "
            f"{n_excluded}. Give dummies as one categorical column, or combine the instruments."
        )

    n_contrasts = excluded.values[:, excluded.is_categorical].max(axis=0)
    n_columns = n_contrasts.sum() + np.count_nonzero(~excluded.is_categorical)
    if n_columns < n_endogenous:
        raise InputError(
            f"z: give an excluded instrument for each of {quoted_names(endogenous_names)}. If a "
            "regressor is exogenous, list it under z too."
        )

    # Each variable's line or contrasts are not shrunk, and nor is each first stage's residual.
    n_unshrunk = len(sample.z_names) + n_endogenous
    if n_unshrunk > max_instruments(sample.residualizer, sample.observations):
        raise InputError(
            f"The controls and effects leave too few of the {sample.observations:,} distinct rows "
            f"for a curve with {len(sample.z_names)} columns under z."
        )


def _describe_regressors(sample: Sample, is_endogenous: Array) -> list[str]:
    """Sentences on how each regressor was taken."""
    exogenous_names = [sample.x_names[position] for position in np.flatnonzero(~is_endogenous)]
    choices = []
    if exogenous_names:
        choices.append(f"Exogenous, as under both x and z: {quoted_names(exogenous_names)}.")

    for name, values in zip(sample.x_names, sample.regressors.T, strict=True):
        n_values = len(np.unique(values))
        if name not in sample.categories and 2 < n_values <= FEW_VALUES:
            choices.append(
                f"{name!r} has {n_values} values, which were taken as ordered numbers and joined "
                "by straight lines. If they are labels, make the column categorical."
            )
    return choices


def _check_instrument_values(
    sample: Sample, is_endogenous: Array, excluded: Variables, choices: list[str]
) -> None:
    """Warn if the excluded instruments have too few values to identify any curvature in x."""
    n_slopes = prod(len(np.unique(z)) for z in excluded.values.T) - 1
    n_needed = prod(len(np.unique(x)) for x in sample.regressors[:, is_endogenous].T) - 1
    if n_slopes <= is_endogenous.sum() < n_needed:
        announce(
            "z: the excluded instruments have so few values that they identify slopes only. Any "
            "curvature in an endogenous regressor rests on the prior.",
            choices,
        )


def _warn_if_very_skewed(name: str, x: Array, weights: Array, choices: list[str]) -> None:
    q05, median, q95 = weighted.quantile(x, weights, [0.05, 0.5, 0.95])
    short_tail, long_tail = sorted([median - q05, q95 - median])
    if long_tail > VERY_SKEWED * short_tail and len(np.unique(x)) > FEW_VALUES:
        announce(
            f"x: {name!r} is very skewed, which makes a fit with several regressors less accurate. "
            "Consider its logarithm.",
            choices,
        )


def _warn_if_weak(name: str, statistic: float, choices: list[str]) -> None:
    if statistic < TRUSTED_F:
        announce(
            f"Weak first stage: given the other regressors, the instruments explain little of "
            f"{name!r} (conditional F = {statistic:.1f}, below {TRUSTED_F}). The curve may be far "
            "off, and its band too narrow.",
            choices,
        )
