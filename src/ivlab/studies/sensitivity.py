"""A study's bounds on the curve if the instrument is slightly invalid, and its breakdown values."""

import warnings

import numpy as np

from ivlab.errors import IvlabWarning
from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.methods.sensitivity.result import SensitivityBounds
from ivlab.numerics import weighted
from ivlab.studies.analysis import INTERVAL, LEVEL, Analysis, Arguments
from ivlab.studies.breakdown import add_breakdowns

DEFAULT_TAUS = (0.01, 0.05, 0.1)
CURVATURE_PER_SD = 20  # about Deaner's milder limit, in standard deviations of his outcome
# Intervals cost far more than bounds, so only these of the study's 60 points have them.
MARKED = [0, 15, 30, 44, 59]


def sensitivity(analysis: Analysis) -> None:
    """Add the bounds and intervals for each tau, and the breakdown values."""
    options = dict(analysis.user_options("sensitivity"))
    taus = options.pop("taus", DEFAULT_TAUS)
    y_std = np.float64(weighted.standard_deviation(analysis.sample.y, analysis.sample.weights))

    arguments = analysis.curve_arguments | {"at": analysis.at, "allow_empty": True}
    if "curvature" in options:
        arguments["curvature"] = np.inf  # used only if the user's options fail, to see why
    else:
        arguments["curvature"] = CURVATURE_PER_SD * y_std
        arguments["curvature_scale"] = "unit"

    last_fit = None
    notes_by_title = {}
    for tau in taus:
        title = f"Sensitivity at tau = {tau:g}"
        fit = analysis.fit(title, "sensitivity", sensitivity_bounds, arguments | {"tau": tau})
        if fit is None:
            continue
        with analysis.notes.of(title):
            _add_bounds(analysis, fit)
            notes_by_title[title] = fit.notes()
            last_fit = fit

    if last_fit is None:
        return
    _add_notes(analysis, last_fit, notes_by_title)

    def bounds_at(b: float) -> SensitivityBounds:
        # The fits above have given the same warnings.
        with warnings.catch_warnings(action="ignore", category=IvlabWarning):
            keywords: Arguments = arguments | options
            return sensitivity_bounds(**keywords, b=b)

    with analysis.notes.of("Breakdown"):
        add_breakdowns(analysis, bounds_at, y_std)


def _add_bounds(analysis: Analysis, fit: SensitivityBounds) -> None:
    """Add all the points to the table "bounds", and the marked ones to "intervals" as well."""
    bounds = fit.to_frame()
    marked = fit.to_frame(analysis.at[MARKED], level=LEVEL)
    bounds[INTERVAL] = marked[INTERVAL].set_axis(MARKED)

    tau = fit.tuning["tau"]
    largest_b = np.max(fit.b)  # there is one for each instrument
    analysis.add("bounds", bounds.assign(tau=tau, b=largest_b))
    analysis.add("intervals", marked.assign(tau=tau, b=largest_b))


def _add_notes(
    analysis: Analysis, fit: SensitivityBounds, notes_by_title: dict[str, list[str]]
) -> None:
    """Note under each tau what is particular to it. What holds for all of them is said once."""
    shared = fit.notes()
    for notes in notes_by_title.values():
        shared = [note for note in shared if note in notes]

    for title, notes in notes_by_title.items():
        particular = [note for note in notes if note not in shared]
        if particular:
            analysis.notes.append((title, " ".join(particular)))

    curvature = fit.tuning["curvature"]
    scale = fit.tuning["curvature_scale"]
    assumption = f"The curvature is at most {curvature:.4g} on the {scale} scale."
    analysis.notes.append(("Sensitivity", " ".join([assumption, *shared])))
