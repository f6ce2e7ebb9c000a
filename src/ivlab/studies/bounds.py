"""A study's set estimates, each with its confidence interval."""

import warnings
from itertools import combinations, compress
from typing import Any

import numpy as np

from ivlab.errors import InputError, IvlabWarning, warn
from ivlab.inputs.column_types import categories
from ivlab.inputs.sample import Sample
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.methods.sensitivity.result import SensitivityBounds
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array
from ivlab.numerics.residualizer import dense
from ivlab.reading import mentioned_in
from ivlab.studies.analysis import INTERVAL, Analysis
from ivlab.studies.data import FORMULAS, own_formulas
from ivlab.studies.memory import MAX_DUMMIES

TAUS = (0.01, 0.05, 0.1)
CURVATURE_PER_SD = 20  # about Deaner's milder limit, in standard deviations of his outcome
LEVEL = 0.95
MARKED = [0, 15, 30, 44, 59]  # of the study's 60 points


def _net_moments(sample: Sample, d: str, z: list[str], controls: list[str]) -> list[str]:
    """The terms of `d * z + controls` that are not redundant, as d:z is if d = 1 needs z = 1."""
    x, instruments = sample.regressors - sample.x.min(), sample.instruments
    _, transform = sample.residualizer.orthonormal(np.hstack([x, instruments, x * instruments]))
    kept = map(np.any, transform)
    return [*compress([d, *z, *(f"{d}:{name}" for name in z)], kept), *controls]


def _mte_model(analysis: Analysis) -> dict[str, Any]:
    """The default formulas see plain names, whatever the user's are: d, z0, c0, a0 and so on."""
    sample, data, own = analysis.sample, analysis.data, analysis.own.get("mte", {})
    factors = {f"a{k}": categories(data[name]) for k, name in enumerate(sample.roles["absorb"])}
    levels = len(sample.control_names) + sum(len(each.categories) for each in factors.values())
    if levels and set(FORMULAS) & set(own):
        warn("The formulas under settings.mte have only the controls and effects that they name.")
    is_direct = str(own.get("method")).startswith("regression")
    if levels > MAX_DUMMIES and not all(key in own for key in FORMULAS[: 4 - is_direct]):
        raise InputError(
            f"The propensity needs a coefficient for each of {levels:,} controls and fixed "
            f"effects, and a study allows {MAX_DUMMIES}. Give formulas under settings.mte."
        )
    z = {f"z{k}": column for k, column in enumerate(sample.instruments.T)}
    controls = {} if levels > MAX_DUMMIES else dict(enumerate(dense(sample.controls).T))
    c = {f"c{k}": column for k, column in controls.items()}
    is_named = "ivlike" in own and mentioned_in(own_formulas(analysis.settings))(sample.x_names[0])
    d, in_responses = sample.x_names[0] if is_named else "d", [*c, *factors]
    model: dict[str, Any] = {"y": "_y", "d": d, "propensity": " + ".join([*z, *c, *factors])}
    if not is_direct:
        model["ivlike"] = " + ".join([f"d * ({' + '.join(z)})", *c, *factors])
    if factors and not (is_direct or "ivlike" in own):
        # Effects that only shift y drop out of the other coefficients. Matching just those and the
        # mean leaves few enough moments for an interval when the effects are also the clusters.
        net = {"formula": model["ivlike"], "components": _net_moments(sample, d, [*z], [*c])}
        model["ivlike"], in_responses = [net, "1"], [*c]
    elif factors and not {"m0", "m1"} & set(own):
        model["equal"] = list(factors)
    model |= dict.fromkeys(["m0", "m1"], " + ".join(["u + I(u**2)", *in_responses]))
    low, high = np.unique(sample.x)
    if (low, high) != (0, 1):
        warn(f"The treatment is {sample.x_names[0]!r} at {high:g} rather than at {low:g}.")
    columns = z | c | factors | {"_y": sample.y, d: 1.0 * (sample.x == high)}
    for role in ("weights", "clusters"):
        for name in sample.roles[role]:
            model[role], columns[f"_{role}"] = f"_{role}", data[name]
    others = data.drop(columns=[sample.y_name, *sample.x_names])  # or they could pass for controls
    return model | {"data": others.assign(**columns)}


def treatment_effects(analysis: Analysis) -> None:
    title, model = "MTE bounds", {}
    analysis.tried.add("mte")
    with analysis.notes.of(title):
        model = _mte_model(analysis)
    for target in ("ate", "att", "atu") if model else ():
        if not (fit := analysis.fit(title, "mte", mte_bounds, model | {"target": target})):
            return
        with analysis.notes.of(title):
            with warnings.catch_warnings(action="ignore", category=IvlabWarning):  # as in the notes
                analysis.add("effects", fit.to_frame(level=LEVEL))
            analysis.notes.extend((title, note) for note in fit.notes())


def _envelopes(analysis: Analysis, fit: SensitivityBounds) -> None:
    """Intervals cost far more than bounds, so only a few points have them."""
    tuning = {"tau": fit.tuning["tau"], "b": np.max(fit.b)}
    frame, marked = fit.to_frame(level=None), fit.to_frame(analysis.at[MARKED], level=LEVEL)
    frame[INTERVAL] = marked[INTERVAL].set_axis(MARKED)
    analysis.add("bounds", frame.assign(**tuning))
    analysis.add("intervals", marked.assign(**tuning))


def _breakdown(analysis: Analysis, fit: SensitivityBounds, ends: Array) -> dict[str, Any]:
    falls, rises = (fit.breakdown(ends, [sign, -sign]) for sign in (1, -1))
    verb = "falls" if falls > rises else "rises" if rises > falls else "changes"
    b, weights = (falls, [1, -1]) if falls > rises else (rises, [-1, 1])
    span = f"{analysis.sample.x_names[0]} goes from {ends[0]:.4g} to {ends[1]:.4g}"
    row = {"finding": f"The curve {verb} as {span}", "breakdown_b": b}
    with analysis.notes.of("Breakdown", "No confidence limits."):
        row["ci_lower"] = fit.breakdown(ends, weights, level=LEVEL)
    return row


def sensitivity(analysis: Analysis) -> None:
    sample, own = analysis.sample, analysis.own.get("sensitivity", {})
    spread = weighted.spread(sample.y, sample.weights)
    arguments = analysis.curve_model | {"at": analysis.at, "curvature": np.inf, "allow_empty": True}
    if "curvature" not in own:
        arguments |= {"curvature": CURVATURE_PER_SD * spread, "curvature_scale": "unit"}
    last, said = None, {}
    for tau in own.get("taus", TAUS):
        title = f"Sensitivity at tau = {tau:g}"
        if fit := analysis.fit(title, "sensitivity", sensitivity_bounds, arguments | {"tau": tau}):
            with analysis.notes.of(title):
                _envelopes(analysis, fit)
                last, said[title] = fit, fit.notes()
    if last is None:
        return
    shared = [note for note in last.notes() if all(note in notes for notes in said.values())]
    for title, notes in said.items():
        if particular := [note for note in notes if note not in shared]:
            analysis.notes.append((title, " ".join(particular)))
    curvature, scale = last.tuning["curvature"], last.tuning["curvature_scale"]
    limit = f"The curvature is at most {curvature:.4g} on the {scale} scale."
    analysis.notes.append(("Sensitivity", " ".join([limit, *shared])))
    curvature /= np.ptp(sample.x) ** 2 if scale == "unit" else 1
    points = np.unique(weighted.quantile(sample.x, sample.weights, [0.1, 0.5, 0.9]))
    for ends in combinations(points if len(points) > 1 else analysis.at[[0, -1]], 2):
        with analysis.notes.of("Breakdown"):
            row = _breakdown(analysis, last, np.array(ends))
            row |= {"per_sd_of_y": row["breakdown_b"] / spread, "curvature": curvature}
            analysis.add("breakdown", [row])
