"""A study's set estimates, each with its confidence interval."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.methods.mte.bounds import mte_bounds
from ivlab.methods.sensitivity import sensitivity_bounds
from ivlab.methods.values import categories
from ivlab.numerics import weighted
from ivlab.numerics.nuisance import dense
from ivlab.reading import mentioned_in
from ivlab.studies.analysis import INTERVAL, Analysis
from ivlab.studies.data import own_formulas, quantiles

TAUS = (0.01, 0.05, 0.1)
CURVATURE_PER_SD = 20  # about Deaner's milder limit, in standard deviations of his outcome
INTERVAL_ROWS = [0, 15, 30, 44, 59]  # of the study's 60 points
MOST_DUMMIES = 200
NO_INTERVAL = "No confidence interval, so the bounds leave out sampling error."


def _mte_model(analysis: Analysis) -> dict[str, Any]:
    """The default formulas see plain names, whatever the user's are. Effects are dummies here."""
    sample, data = analysis.sample, analysis.data
    factors = {f"a{k}": categories(data[name]) for k, name in enumerate(sample.roles["absorb"])}
    levels = len(sample.control_names) + sum(len(each.categories) for each in factors.values())
    own, mentioned = analysis.own.get("mte", {}), mentioned_in(own_formulas(analysis.settings))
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
    if not own.get("method", "").startswith("regression"):
        model["ivlike"] = f"`{d}` * ({z}){rest}"
    columns |= {"_y": sample.y, d: sample.x}
    for role in ("weights", "clusters"):
        for name in sample.roles[role]:
            model[role], columns[f"_{role}"] = f"_{role}", data[name]
    return model | {"data": data.assign(**columns)}


def treatment_effects(analysis: Analysis) -> None:
    title, model = "MTE bounds", None
    analysis.tried.add("mte")
    with analysis.notes.of(title):
        model = _mte_model(analysis)
    for target in ("ate", "att", "atu"):
        if not (
            fit := model and analysis.fit(title, "mte", mte_bounds, model | {"target": target})
        ):
            return
        row = {"target": target.upper(), "lower": fit.lower, "upper": fit.upper}
        with analysis.notes.of(title, NO_INTERVAL):
            row |= zip(INTERVAL, fit.conf_int(), strict=True)
        analysis.add("effects", [row])


def _envelope(analysis: Analysis, fit: Any, title: str) -> pd.DataFrame:
    frame = fit.to_frame()
    with analysis.notes.of(title, NO_INTERVAL):
        limits = [(np.nan, np.nan) for row in INTERVAL_ROWS]
        frame[INTERVAL] = pd.DataFrame(limits, INTERVAL_ROWS, INTERVAL)
    return frame


def sensitivity(analysis: Analysis) -> None:
    sample, own, last = analysis.sample, analysis.own.get("sensitivity", {}), None
    spread = weighted.spread(sample.y, sample.weights)
    arguments = analysis.curve_model | {"at": analysis.at, "curvature": np.inf}
    if "curvature" not in own:
        arguments |= {"curvature": CURVATURE_PER_SD * spread, "curvature_scale": "unit"}
    for tau in own.get("taus", TAUS):
        title = f"Sensitivity at tau = {tau:g}"
        if fit := analysis.fit(title, "sensitivity", sensitivity_bounds, arguments | {"tau": tau}):
            last = fit
            with analysis.notes.of(title):
                frame = _envelope(analysis, fit, title).assign(tau=tau, b=np.max(fit.b))
                analysis.add("bounds", frame)
                analysis.add("intervals", frame.loc[INTERVAL_ROWS])
    if last is None:
        return
    limit = f"{last.tuning['curvature']:.4g} on the {last.tuning['curvature_scale']} scale"
    analysis.notes.append(("Sensitivity", f"The curvature is at most {limit}."))
    for ends in combinations(np.unique(quantiles(sample, sample.x, [0.1, 0.5, 0.9])), 2):
        with analysis.notes.of("Breakdown"):
            falls, rises = (last.breakdown(ends, [sign, -sign]) for sign in (1, -1))
            verb = "falls" if falls > rises else "rises" if rises > falls else "changes"
            b, sign = max(falls, rises), 1 if falls > rises else -1
            finding = f"The curve {verb} from {ends[0]:.4g} to {ends[1]:.4g}"
            row = {"finding": finding, "breakdown_b": b, "per_sd_of_y": b / spread}
            with analysis.notes.of("Breakdown", NO_INTERVAL):
                row["ci_lower"] = sign * np.nan
            analysis.add("breakdown", [row])
