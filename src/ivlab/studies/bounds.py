"""A study's set estimates, each with its confidence interval."""

from itertools import combinations
from typing import Any

import numpy as np

from ivlab.errors import InputError, warn
from ivlab.methods.mte.bounds import mte_bounds
from ivlab.methods.sensitivity import sensitivity_bounds
from ivlab.methods.sensitivity_result import SensitivityBounds
from ivlab.methods.values import categories
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array
from ivlab.numerics.nuisance import dense
from ivlab.reading import mentioned_in
from ivlab.studies.analysis import INTERVAL, Analysis
from ivlab.studies.data import FORMULAS, own_formulas

TAUS = (0.01, 0.05, 0.1)
CURVATURE_PER_SD = 20  # about Deaner's milder limit, in standard deviations of his outcome
LEVEL = 0.95
MARKED = [0, 15, 30, 44, 59]  # of the study's 60 points
MOST_DUMMIES = 200


def _mte_model(analysis: Analysis) -> dict[str, Any]:
    """The default formulas see plain names, whatever the user's are. Effects are dummies here."""
    sample, data = analysis.sample, analysis.data
    factors = {f"a{k}": categories(data[name]) for k, name in enumerate(sample.roles["absorb"])}
    levels = len(sample.control_names) + sum(len(each.categories) for each in factors.values())
    own, mentioned = analysis.own.get("mte", {}), mentioned_in(own_formulas(analysis.settings))
    if levels and set(FORMULAS) & set(own):
        warn("The formulas under settings.mte have only the controls and effects that they name.")
    if {"propensity", "m0", "m1"} <= set(own):
        factors, controls = {}, np.empty((sample.rows, 0))
    elif levels > MOST_DUMMIES:
        raise InputError(
            f"It needs a coefficient for each of {levels:,} controls and fixed effects, and a "
            f"study allows {MOST_DUMMIES}. Absorb less, or give formulas under settings.mte."
        )
    else:
        controls = dense(sample.controls)
    parts = {"z": sample.instruments, "c": controls}
    columns = {f"{part}{k}": v for part in parts for k, v in enumerate(parts[part].T)} | factors
    z = " + ".join(name for name in columns if name[0] == "z")
    rest = "".join(f" + {name}" for name in columns if name[0] != "z")
    d = sample.x_names[0] if mentioned(sample.x_names[0]) else "d"
    model: dict[str, Any] = dict.fromkeys(["m0", "m1"], f"u + I(u**2){rest}")
    model |= {"propensity": f"{z}{rest}", "y": "_y", "d": d}
    if factors and not {"m0", "m1"} & set(own):
        model["equal"] = list(factors)  # as in every other method, an effect only shifts y
    if not own.get("method", "").startswith("regression"):
        model["ivlike"] = f"`{d}` * ({z}){rest}"
    columns |= {"_y": sample.y, d: sample.x}
    for role in ("weights", "clusters"):
        for name in sample.roles[role]:
            model[role], columns[f"_{role}"] = f"_{role}", data[name]
    return model | {"data": data.assign(**columns)}


def treatment_effects(analysis: Analysis) -> None:
    title, model = "MTE bounds", {}
    analysis.tried.add("mte")
    with analysis.notes.of(title):
        model = _mte_model(analysis)
    for target in ("ate", "att", "atu") if model else ():
        if not (fit := analysis.fit(title, "mte", mte_bounds, model | {"target": target})):
            return
        with analysis.notes.of(title):
            analysis.add("effects", fit.to_frame())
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
    row = {"finding": f"The curve {verb} from {ends[0]:.4g} to {ends[1]:.4g}", "breakdown_b": b}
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
    points = weighted.quantile(sample.x, sample.weights, [0.1, 0.5, 0.9])
    for ends in combinations(np.unique(points), 2):
        with analysis.notes.of("Breakdown"):
            row = _breakdown(analysis, last, np.array(ends))
            row |= {"per_sd_of_y": row["breakdown_b"] / spread, "curvature": curvature}
            analysis.add("breakdown", [row])
