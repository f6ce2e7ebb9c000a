"""Every estimator that applies to a study. Each is given every role that the study names.

A binary regressor gets linear IV and bounds on treatment effects. Any other gets the curve by each
estimator, linear IV, a test of linearity, and sensitivity bounds.
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.errors import IvlabWarning, warn
from ivlab.methods.linear.fit import linear_iv
from ivlab.methods.linear.result import LinearFit
from ivlab.methods.linear_results import LinearResult
from ivlab.methods.penalized.fit import penalized_iv
from ivlab.methods.results import CurveWithFunctionals, Result, withheld_sentence
from ivlab.methods.sieve.fit import sieve_iv
from ivlab.methods.spectral.fit import spectral_iv
from ivlab.methods.spline.fit import spline_iv
from ivlab.methods.two_step.fit import two_step_iv
from ivlab.methods.two_step.result import ESTIMATORS, TwoStepFit
from ivlab.numerics import weighted
from ivlab.numerics.linalg import Array
from ivlab.studies.analysis import COLUMNS, LEVEL, Analysis, Arguments
from ivlab.studies.data import is_binary, with_codes
from ivlab.studies.exhibits import LEADING_ESTIMATOR, TRUE_CURVE, WITHHELD
from ivlab.studies.sensitivity import sensitivity
from ivlab.studies.surface import surface
from ivlab.studies.treatment_effects import treatment_effects

# By its key under a study's settings, each estimator's title and function.
CURVES: dict[str, tuple[str, Callable]] = {
    "penalized": (LEADING_ESTIMATOR, penalized_iv),
    "spline": ("Smoothing spline IV", spline_iv),
    "sieve": ("Sieve IV", sieve_iv),
    "spectral": ("Spectral IV", spectral_iv),
}
# Linear IV on five splines per instrument, which leaves a line three restrictions to pass. Its band
# is not used, so it gets few bootstrap draws.
LINE_AS_SIEVE: Arguments = {
    "x_degree": 1,
    "x_segments": 1,
    "z_degree": 2,
    "z_segments": 3,
    "knots": "quantiles",
    "draws": 20,
}


def _add_tuning(analysis: Analysis, fit: Result) -> None:
    analysis.add("tuning", [{"estimator": fit.title, "tuning": fit._tuning_line()}])


def _anderson_rubin_columns(fit: LinearResult) -> dict[str, float | str]:
    """The set's outer ends, and the set in words, since it may be two rays, empty or withheld."""
    intervals = fit.anderson_rubin()  # if it is withheld, this warns with the reason
    if fit._why_no_anderson_rubin:
        return {"ar_lower": np.nan, "ar_upper": np.nan, "ar_set": WITHHELD}
    if not intervals:
        return {"ar_lower": np.nan, "ar_upper": np.nan, "ar_set": "empty"}

    text = " and ".join(f"[{start:.5g}, {end:.5g}]" for start, end in intervals)
    return {"ar_lower": intervals[0][0], "ar_upper": intervals[-1][1], "ar_set": text}


def _add_slope(analysis: Analysis, estimator: str, row: Mapping[str, Any]) -> None:
    """Add an IV estimator's row to the table "linear", and its line to the curves."""
    analysis.add("linear", [{"estimator": estimator, **row}])

    # The line passes through the means of x and y, with the controls at their reference value.
    sample = analysis.sample
    at_zero = analysis.curve_arguments["controls_at"] == "zero"
    intercept_weights = sample.residualizer.intercept_weights(at_zero)
    mean_x = intercept_weights @ sample.x
    mean_y = intercept_weights @ sample.y

    line = mean_y + row["slope"] * (analysis.at - mean_x)
    analysis.add("curves", {"estimator": estimator, "x": analysis.at, "estimate": line})


def _compared_slope(fit: TwoStepFit, key: str) -> dict[str, float]:
    """The regressor's slope by one of the estimators that two-step IV compares."""
    slopes = fit.comparison.iloc[-1]
    return {"slope": slopes[key], "std_error": slopes[f"{key}_se"]}


def _add_linear_iv(analysis: Analysis, two_step: TwoStepFit | None) -> None:
    """Add linear IV, with the strength of its first stage and the Anderson-Rubin set.

    It is 2SLS, unless a category has so many levels that the study's other methods take a leniency
    instrument. It then leaves rows out too, since 2SLS on the dummies is biased towards OLS.
    """
    uses_leniency = bool(analysis.sample.leniency_names)

    fit: LinearFit | TwoStepFit | None
    if two_step is not None and (uses_leniency or not two_step.tuning["intercept"]):
        # `linear_iv` tests the dummies rather than the leniency, and always has an intercept.
        fit = two_step
        row = _compared_slope(fit, "iv")
    else:
        arguments = analysis.arguments | {"estimator": "ujive" if uses_leniency else "2sls"}
        fit = analysis.fit("Linear IV", "linear", linear_iv, arguments)
        if fit is None:
            return
        row = {"slope": fit.params.iloc[-1], "std_error": fit.std_errors.iloc[-1]}

    with analysis.notes.of("Linear IV"):
        if uses_leniency:
            warn("The slope uses a leave-out instrument. For 2SLS on the dummies, use linear_iv.")
        row["effective_F"] = fit.first_stage.effective_F.iloc[0]
        _add_slope(analysis, ESTIMATORS["iv"], row | _anderson_rubin_columns(fit))


def linear(analysis: Analysis) -> None:
    """Add the slopes by OLS, IV and two-step IV, the last two as lines, and the Hausman tests."""
    two_step = analysis.fit("Two-step IV", "two_step", two_step_iv, analysis.arguments)
    if two_step is None:
        _add_linear_iv(analysis, None)
        return

    analysis.add("linear", [{"estimator": ESTIMATORS["ols"], **_compared_slope(two_step, "ols")}])
    _add_linear_iv(analysis, two_step)
    _add_slope(analysis, ESTIMATORS["two_step"], _compared_slope(two_step, "two_step"))

    analysis.add("hausman", two_step.hausman.rename_axis("test").reset_index())
    _add_tuning(analysis, two_step)


def _asks_for_cross_validation(options: Arguments) -> bool:
    """Whether the user set an option of the spline that goes with cross-validation."""
    return "folds" in options or "repeats" in options or options.get("standardize") is False


def _add_functionals(analysis: Analysis, title: str, fit: CurveWithFunctionals) -> None:
    """Add a curve's average slope in x, and its contrast between the quartiles if they differ."""

    def add(quantity: str, interval: pd.Series, **ends: float) -> None:
        values = interval.rename({"lower": "ci_lower", "upper": "ci_upper"}).to_dict()
        analysis.add("functionals", [{"estimator": title, "quantity": quantity, **ends, **values}])

    with analysis.notes.of(title, failure="No average slope."):
        add("Average slope", fit.average_slope(LEVEL, wrt=0))

    a, b = weighted.quantile(analysis.sample.x, analysis.sample.weights, [0.25, 0.75])
    if a < b:
        with analysis.notes.of(title, failure="No contrast."):
            add("Contrast", fit.contrast(a, b, LEVEL, wrt=0), a=a, b=b)


def curves(analysis: Analysis) -> None:
    """Add each estimator's curve, with any band and functionals, and its tuning."""
    for method, (title, function) in CURVES.items():
        arguments = analysis.curve_arguments | {"seed": analysis.settings["seed"]}
        if method == "spline" and not _asks_for_cross_validation(analysis.user_options("spline")):
            arguments["penalty"] = "likelihood"

        fit = analysis.fit(title, method, function, arguments)
        if fit is None:
            continue
        with analysis.notes.of(title):
            analysis.add("curves", fit.to_frame(analysis.at).assign(estimator=title))
            _add_tuning(analysis, fit)
        if isinstance(fit, CurveWithFunctionals):
            _add_functionals(analysis, title, fit)


def holds_a_line(x: Array, lower: Array, upper: Array) -> bool:
    """Whether some straight line lies between `lower` and `upper` at every point of increasing x.

    Each pair of points i < j confines the slope to

        [lower_j - upper_i, upper_j - lower_i] / (x_j - x_i),

    and a line exists exactly if all these intervals have a point in common.
    """
    i, j = np.triu_indices(len(x), 1)
    distances = x[j] - x[i]
    least_slopes = (lower[j] - upper[i]) / distances
    greatest_slopes = (upper[j] - lower[i]) / distances
    return bool(least_slopes.max() <= greatest_slopes.min())


def linearity(analysis: Analysis) -> None:
    """Add Hansen's J for a straight line, and whether the leading band has room for one."""
    row: dict[str, float | bool | str] = {}
    with (
        analysis.notes.of("Linearity"),
        warnings.catch_warnings(action="ignore", category=IvlabWarning),
    ):
        test = sieve_iv(**analysis.arguments, **LINE_AS_SIEVE).specification_test
        row["df"] = test.df
        if test.reason:
            row["withheld"] = withheld_sentence("Hansen's J for a straight line", test.reason)
        elif test.df > 0:
            row["statistic"] = test.statistic
            row["p_value"] = test.p_value

    all_curves = analysis.table("curves")
    band = all_curves[all_curves.estimator == LEADING_ESTIMATOR]
    if not band.empty and band.lower.notna().all():  # a withheld band gives no verdict
        x, lower, upper = band[["x", "lower", "upper"]].to_numpy().T
        row["line_in_band"] = holds_a_line(x, lower, upper)

    analysis.add("linearity", [row] if row else [])


def _add_true_curve(analysis: Analysis) -> None:
    """Interpolate the column that the study names as its `truth`, as simulated data have."""
    x = analysis.sample.x
    order = np.argsort(x)
    truth = analysis.data[analysis.settings["truth"]].loc[analysis.sample.index]
    curve = np.interp(analysis.at, x[order], truth.iloc[order])
    analysis.add("curves", {"estimator": TRUE_CURVE, "x": analysis.at, "estimate": curve})


def analyse(data: pd.DataFrame, settings: Settings) -> Analysis:
    """Run the methods that suit the study's regressor on its tidy data."""
    analysis = Analysis(data, settings)
    if is_binary(analysis.sample):
        linear(analysis)
        treatment_effects(analysis)
    else:
        curves(analysis)
        linear(analysis)
        linearity(analysis)
        sensitivity(analysis)
    surface(analysis)

    methods_with_options = set(settings.get("settings", {}))
    for method in sorted(methods_with_options - analysis.methods_tried):
        analysis.notes.append(("Settings", f"Those for {method} are unused: it does not suit x."))
    if "truth" in settings:
        _add_true_curve(analysis)
    return analysis


def run(job: Job) -> None:
    """Write every table, and the notes on the data followed by those on the methods."""
    analysis = analyse(with_codes(job.read("data")), job.settings)
    for name in COLUMNS:
        job.write_table(name, analysis.table(name))

    # Each method checks the data again, and repeats the warnings about them.
    data_notes = job.read("notes")
    method_notes = analysis.notes.to_frame()
    new_notes = method_notes[~method_notes.note.isin(data_notes.note)]
    job.write_table("all_notes", pd.concat([data_notes, new_notes]).drop_duplicates())
