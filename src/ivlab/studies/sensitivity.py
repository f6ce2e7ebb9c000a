"""A study's bounds on the curve if the instrument is slightly invalid, and its breakdown values."""

from itertools import combinations

import numpy as np

from ivlab.methods.sensitivity.fit import sensitivity_bounds
from ivlab.methods.sensitivity.result import SensitivityBounds
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array
from ivlab.studies.analysis import INTERVAL, LEVEL, Analysis

DEFAULT_TAUS = (0.01, 0.05, 0.1)
CURVATURE_PER_SD = 20  # about Deaner's milder limit, in standard deviations of his outcome
# Intervals cost far more than bounds, so only these of the study's 60 points have them.
MARKED = [0, 15, 30, 44, 59]
BREAKDOWN_QUANTILES = [0.1, 0.5, 0.9]  # of x; the curve is compared at each pair of them


def sensitivity(analysis: Analysis) -> None:
    """Add the bounds and intervals for each tau, and the breakdown values."""
    options = analysis.user_options("sensitivity")
    y_std = np.float64(weighted.standard_deviation(analysis.sample.y, analysis.sample.weights))

    arguments = analysis.curve_arguments | {"at": analysis.at, "allow_empty": True}
    if "curvature" in options:
        arguments["curvature"] = np.inf  # used only if the user's options fail, to see why
    else:
        arguments["curvature"] = CURVATURE_PER_SD * y_std
        arguments["curvature_scale"] = "unit"

    last_fit = None
    notes_by_title = {}
    for tau in options.get("taus", DEFAULT_TAUS):
        title = f"Sensitivity at tau = {tau:g}"
        fit = analysis.fit(title, "sensitivity", sensitivity_bounds, arguments | {"tau": tau})
        if fit is None:
            continue
        with analysis.notes.of(title):
            _add_bounds(analysis, fit)
            notes_by_title[title] = fit.notes()
            last_fit = fit

    if last_fit is not None:
        _add_notes(analysis, last_fit, notes_by_title)
        _add_breakdowns(analysis, last_fit, y_std)  # these do not depend on tau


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


def _add_breakdowns(analysis: Analysis, fit: SensitivityBounds, y_std: float) -> None:
    """Add a row for each pair of quantiles of x; if those are all equal, for the grid's ends."""
    sample = analysis.sample
    raw_curvature = fit.tuning["curvature"]
    if fit.tuning["curvature_scale"] == "unit":
        raw_curvature = raw_curvature / np.ptp(sample.x) ** 2

    points = np.unique(weighted.quantile(sample.x, sample.weights, BREAKDOWN_QUANTILES))
    if len(points) == 1:
        points = analysis.at[[0, -1]]

    for start, end in combinations(points, 2):
        with analysis.notes.of("Breakdown"):
            pair = np.array([start, end])
            verb, b, weights = _sturdier_direction(fit, pair)
            change = f"{sample.x_names[0]} goes from {start:.4g} to {end:.4g}"
            row = {
                "finding": f"The curve {verb} as {change}",
                "breakdown_b": b,
                "per_sd_of_y": b / y_std,
                "curvature": raw_curvature,
            }
            with analysis.notes.of("Breakdown", failure="No confidence limits."):
                row["ci_lower"] = fit.breakdown(pair, weights, level=LEVEL)
            analysis.add("breakdown", [row])


def _sturdier_direction(fit: SensitivityBounds, pair: Array) -> tuple[str, float, list[int]]:
    """Whether a fall or a rise between two points survives the larger violation.

    Returns:
        The verb, that finding's breakdown value, and the weights on the two points that state it.
    """
    fall = [1, -1]
    rise = [-1, 1]
    fall_b = fit.breakdown(pair, fall)
    rise_b = fit.breakdown(pair, rise)

    if fall_b > rise_b:
        return "falls", fall_b, fall
    if rise_b > fall_b:
        return "rises", rise_b, rise
    return "changes", rise_b, rise
