"""A study's bounds on the average effects of a binary regressor, by `mte_bounds`.

That method takes formulas, and a study has only roles. So this file writes default formulas, which
the user's settings.mte may replace. A user's column names may not be valid in a formula, so the
defaults see copies with plain names: d for the treatment, z0, z1, ... for the instruments, c0, ...
for the controls, and a0, ... for the absorbed factors. With one of each, the defaults are

    propensity    z0 + c0 + a0
    ivlike        d * (z0) + c0 + a0
    m0, m1        u + I(u**2) + c0

Where some value of the instrument leaves nobody treated, or everybody, those moments miss a target
that the data identify. `one_sided` estimates it instead.
"""

import warnings

import numpy as np
import pandas as pd

from ivlab.errors import InputError, IvlabWarning, warn
from ivlab.inputs.column_types import categories
from ivlab.inputs.sample import Sample
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.formulas import require_plain_formulas
from ivlab.methods.mte.one_sided import identified_effects
from ivlab.numerics.design_matrices import dense
from ivlab.reading import mentioned_in
from ivlab.studies.analysis import LEVEL, Analysis, Arguments
from ivlab.studies.data import FORMULAS, user_formulas
from ivlab.studies.memory import MAX_DUMMIES

TITLE = "MTE bounds"
TARGETS = ("ate", "att", "atu")


def treatment_effects(analysis: Analysis) -> None:
    """Add each target's point or bounds, and its interval. Bounds stop at the first failure."""
    analysis.methods_tried.add("mte")
    arguments = None
    with analysis.notes.of(TITLE):
        arguments = _mte_arguments(analysis)
    if arguments is None:
        return

    points = {}
    with analysis.notes.of(TITLE):
        points = _identified_points(analysis)

    is_stopped = False
    for target in TARGETS:
        if target in points:
            analysis.add("effects", [points[target]])
        elif not is_stopped:
            is_stopped = not _add_bounds(analysis, arguments | {"target": target})


def _add_bounds(analysis: Analysis, arguments: Arguments) -> bool:
    """Add one target's bounds and notes, and say whether it could be fitted."""
    fit = analysis.fit(TITLE, "mte", mte_bounds, arguments)
    if fit is None:
        return False

    with analysis.notes.of(TITLE):
        # The fit's notes say what these warnings would.
        with warnings.catch_warnings(action="ignore", category=IvlabWarning):
            analysis.add("effects", fit.to_frame(level=LEVEL))
        analysis.notes.extend((TITLE, note) for note in fit.notes())
    return True


def _identified_points(analysis: Analysis) -> dict[str, dict[str, object]]:
    """A row of the table for each target that one-sided take-up identifies, with notes on why."""
    sample = analysis.sample
    if analysis.user_options("mte"):
        return {}  # the user has chosen the model

    # With a binary instrument alone, the default moments are saturated and miss nothing.
    has_covariates = bool(sample.control_names or sample.roles["absorb"])
    if not has_covariates and len(np.unique(sample.instruments, axis=0)) == 2:
        return {}

    covariates = [np.ones((sample.rows, 1)), dense(sample.controls)]
    for name in sample.roles["absorb"]:
        factor = categories(analysis.data[name].loc[sample.index])
        covariates.append(pd.get_dummies(factor).to_numpy(dtype=float))

    rows: dict[str, dict[str, object]] = {}
    for target, effect in identified_effects(sample, np.hstack(covariates), LEVEL).items():
        rows[target] = {
            "target": target.upper(),
            "lower": effect.estimate,
            "upper": effect.estimate,
            "ci_lower": effect.interval[0],
            "ci_upper": effect.interval[1],
        }
        analysis.notes.extend((TITLE, note) for note in effect.notes)

    if rows:
        analysis.notes.append((TITLE, "For bounds in place of a point, give any settings.mte."))
    return rows


def _mte_arguments(analysis: Analysis) -> Arguments:
    """The default formulas, and the data with the plainly named columns that they use."""
    sample = analysis.sample
    options = analysis.user_options("mte")

    # The sample repeats rows by their frequency weights, which `mte_bounds` takes as they are.
    is_first_copy = ~sample.index.duplicated()
    data = analysis.data.loc[sample.index[is_first_copy]]

    factors = {}
    for k, name in enumerate(sample.roles["absorb"]):
        factors[f"a{k}"] = categories(data[name])
    n_levels = sum(len(factor.categories) for factor in factors.values())
    n_coefficients = len(sample.control_names) + n_levels
    _check_user_formulas(options, n_coefficients)

    instruments = {f"z{k}": column for k, column in enumerate(sample.instruments.T)}
    controls = {}
    if n_coefficients <= MAX_DUMMIES:  # otherwise the user's formulas have replaced all of ours
        controls = {f"c{k}": column for k, column in enumerate(dense(sample.controls).T)}

    # The user's own ivlike may call the treatment by its real name.
    x_name = sample.x_names[0]
    uses_real_name = "ivlike" in options and mentioned_in(user_formulas(analysis.settings))(x_name)
    treatment = x_name if uses_real_name else "d"

    arguments: Arguments = {"y": "_y", "d": treatment}
    require_plain_formulas(arguments | options)
    arguments |= _default_formulas(
        sample, options, list(instruments), list(controls), list(factors)
    )

    arrays = instruments | controls | {"_y": sample.y, treatment: _treatment_indicator(sample)}
    columns: Arguments = {name: values[is_first_copy] for name, values in arrays.items()}
    columns |= factors

    arguments["weights_type"] = analysis.settings.get("weights_type", "sampling")
    for role in ("weights", "clusters"):
        for name in sample.roles[role]:
            arguments[role] = f"_{role}"
            columns[f"_{role}"] = data[name]

    # Under their own names, y and x could pass for controls in a user's formula.
    other_columns = data.drop(columns=[sample.y_name, *sample.x_names], errors="ignore")
    arguments["data"] = other_columns.assign(**columns)
    return arguments


def _needs_ivlike(options: Arguments) -> bool:
    """The regression methods fit the outcome directly, and match no IV-like moments."""
    return not str(options.get("method")).startswith("regression")


def _check_user_formulas(options: Arguments, n_coefficients: int) -> None:
    """Warn that the user's formulas get no controls from us, and refuse ours if too large.

    `n_coefficients` counts the controls and the levels of the absorbed factors.
    """
    if n_coefficients > 0 and any(key in options for key in FORMULAS):
        warn("The formulas under settings.mte have only the controls and effects that they name.")

    needed = ["propensity", "m0", "m1"]
    if _needs_ivlike(options):
        needed.append("ivlike")
    uses_a_default = any(key not in options for key in needed)
    if uses_a_default and n_coefficients > MAX_DUMMIES:
        raise InputError(
            f"The propensity needs a coefficient for each of {n_coefficients:,} controls and fixed "
            f"effects, and a study allows {MAX_DUMMIES}. Give formulas under settings.mte."
        )


def _default_formulas(
    sample: Sample,
    options: Arguments,
    instruments: list[str],
    controls: list[str],
    factors: list[str],
) -> Arguments:
    """The propensity, moments and responses for `mte_bounds`, from the columns' plain names."""
    formulas: Arguments = {"propensity": " + ".join([*instruments, *controls, *factors])}
    if _needs_ivlike(options):
        interacted = f"d * ({' + '.join(instruments)})"
        formulas["ivlike"] = " + ".join([interacted, *controls, *factors])

    response_terms = ["u + I(u**2)", *controls]
    uses_default_ivlike = _needs_ivlike(options) and "ivlike" not in options
    if factors and uses_default_ivlike:
        # Effects that only shift y drop out of the other coefficients. Matching just those and the
        # mean leaves few enough moments for an interval when the effects are also the clusters.
        components = _independent_terms(sample, instruments) + controls
        formulas["ivlike"] = [{"formula": formulas["ivlike"], "components": components}, "1"]
    elif factors:
        response_terms.extend(factors)
        if "m0" not in options and "m1" not in options:
            formulas["equal"] = factors  # they shift both responses alike

    formulas["m0"] = formulas["m1"] = " + ".join(response_terms)
    return formulas


def _independent_terms(sample: Sample, instruments: list[str]) -> list[str]:
    """The terms of `d * z` that are not redundant, given the controls and the terms before them.

    For example, d:z equals d if nobody is treated without z = 1.
    """
    terms = ["d", *instruments, *(f"d:{name}" for name in instruments)]
    d = sample.regressors - sample.x.min()
    z = sample.instruments

    # A redundant column has a row of zeros in the transform.
    _, transform = sample.residualizer.orthonormal(np.hstack([d, z, d * z]))
    return [term for term, row in zip(terms, transform, strict=True) if row.any()]


def _treatment_indicator(sample: Sample) -> np.ndarray:
    """One where x has the higher of its two values. A warning says so, unless they are 0 and 1."""
    low, high = np.unique(sample.x)
    if (low, high) != (0, 1):
        warn(f"The treatment is {sample.x_names[0]!r} at {high:g} rather than at {low:g}.")
    return (sample.x == high).astype(float)
