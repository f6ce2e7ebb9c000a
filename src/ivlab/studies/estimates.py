"""Every estimator that applies to a study. Each is given every role that the study names."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import IvlabWarning
from ivlab.methods.penalized.fit import penalized_iv
from ivlab.methods.sieve.fit import sieve_iv
from ivlab.methods.spectral.kernel import spectral_iv
from ivlab.methods.spline.fit import spline_iv
from ivlab.methods.two_step.fit import ESTIMATORS, two_step_iv
from ivlab.numerics.linalg import Array
from ivlab.studies.analysis import COLUMNS, Analysis
from ivlab.studies.bounds import sensitivity, treatment_effects
from ivlab.studies.data import is_binary, with_codes
from ivlab.studies.exhibits import LEADING

CURVES: dict[str, tuple[str, Callable]] = {
    "penalized": (LEADING, penalized_iv),
    "spline": ("Smoothing spline IV", spline_iv),
    "sieve": ("Sieve IV", sieve_iv),
    "spectral": ("Spectral IV", spectral_iv),
}
# Linear IV on five splines per instrument, which leaves a line three restrictions to pass.
LINE = {"x_degree": 1, "x_segments": 1, "z_degree": 2, "z_segments": 3, "knots": "quantiles"}


def _tuning(analysis: Analysis, fit: Any) -> None:
    analysis.add("tuning", [{"estimator": fit.title, "tuning": fit._tuning_line()}])


def _anderson_rubin(pieces: list[tuple[float, float]]) -> dict[str, Any]:
    """The set may be two rays, so its ends alone would not describe it."""
    low, high = (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)
    text = " and ".join(f"[{start:.5g}, {end:.5g}]" for start, end in pieces)
    return {"ar_lower": low, "ar_upper": high, "ar_set": text or "empty"}


def linear(analysis: Analysis) -> None:
    if not (fit := analysis.fit("Two-step IV", "two_step", two_step_iv, analysis.model)):
        return
    sample, row = analysis.sample, fit.comparison.iloc[-1]
    level = sample.residualizer.intercept_weights(analysis.curve_model["controls_at"] == "zero")
    for key, name in ESTIMATORS.items():
        entry = {"estimator": name, "slope": row[key], "std_error": row[f"{key}_se"]}
        if key == "iv":
            entry["effective_F"] = fit.first_stage.effective_F.iloc[0]
            entry |= _anderson_rubin(fit.anderson_rubin())
        analysis.add("linear", [entry])
        if key != "ols":
            line = level @ sample.y + row[key] * (analysis.at - level @ sample.x)
            analysis.add("curves", {"estimator": name, "x": analysis.at, "estimate": line})
    analysis.add("hausman", fit.hausman.rename_axis("test").reset_index())
    _tuning(analysis, fit)


def curves(analysis: Analysis) -> None:
    spline = analysis.own.get("spline", {})
    asks_for_cv = {"folds", "repeats"} & set(spline) or spline.get("standardize") is False
    for method, (title, function) in CURVES.items():
        arguments = analysis.curve_model | {"seed": analysis.settings["seed"]}
        if method == "spline" and not asks_for_cv:
            arguments["penalty"] = "likelihood"
        if fit := analysis.fit(title, method, function, arguments):
            with analysis.notes.of(title):
                analysis.add("curves", fit.to_frame(analysis.at).assign(estimator=title))
                _tuning(analysis, fit)


def holds_a_line(x: Array, lower: Array, upper: Array) -> bool:
    """Each pair of points bounds the slope from both sides; x increases."""
    left, right = np.triu_indices(len(x), 1)
    run = x[right] - x[left]
    least, most = (lower[right] - upper[left]) / run, (upper[right] - lower[left]) / run
    return bool(least.max() <= most.min())


def linearity(analysis: Analysis) -> None:
    """Hansen's J for a straight line, and whether the leading band has room for one."""
    row: dict[str, Any] = {}
    with (
        analysis.notes.of("Linearity"),
        warnings.catch_warnings(action="ignore", category=IvlabWarning),
    ):
        arguments: dict[str, Any] = analysis.model | LINE
        test = sieve_iv(**arguments, draws=20).specification_test
        row |= {"df": test.df} | (vars(test) if test.df else {})
    band = analysis.table("curves")
    band = band[band.estimator == LEADING]
    if len(band):
        row["line_in_band"] = holds_a_line(*band[["x", "lower", "upper"]].to_numpy().T)
    analysis.add("linearity", [row] if row else [])


def analyse(data: pd.DataFrame, settings: Settings) -> Analysis:
    analysis = Analysis(data, settings)
    if is_binary(analysis.sample):
        linear(analysis)
        treatment_effects(analysis)
    else:
        for step in (curves, linear, linearity, sensitivity):
            step(analysis)
    for method in sorted(set(analysis.own) - analysis.tried):
        analysis.notes.append(("Settings", f"Those for {method} are unused: it does not suit x."))
    if "truth" in settings:
        order = np.argsort(x := analysis.sample.x)
        truth = np.interp(analysis.at, x[order], data[settings["truth"]].iloc[order])
        analysis.add("curves", {"estimator": "True curve", "x": analysis.at, "estimate": truth})
    return analysis


def run(job: Job) -> None:
    analysis = analyse(with_codes(job.read("data")), job.settings)
    for name in COLUMNS:
        job.write(name, analysis.table(name))
    of_data, of_methods = job.read("notes"), analysis.notes.to_frame()
    notes = pd.concat([of_data, of_methods[~of_methods.note.isin(of_data.note)]])
    job.write("all_notes", notes.drop_duplicates())
