"""A method of this package as an estimator in a user's simulation.

`as_estimator` wraps a public function so that it looks like a user's. The wrapper fits the method,
and reads off the fit what the truth calls for: a coefficient, a curve, its average slope or a
contrast, or the midpoint of bounds.

An `ArgumentError` raised here is a mistake in the config, and stops the run.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtr

import ivlab
from ivlab.errors import ArgumentError, InputError, warn
from ivlab.inputs.columns import as_frame
from ivlab.numerics.linalg import Array
from ivlab.simulations.definition import DefinitionError, method_of

# The settings that say what to report of the fit, rather than how to make it, with their defaults.
REPORTING_DEFAULTS: dict[str, Any] = {"at": None, "derivative": 0, "term": None}
# The settings that ask for one number from a curve, and the methods that have them. They are not
# read from the grid, where a key of the same name may be meant for the user's own functions.
FUNCTIONAL_SETTINGS = ("average_slope", "contrast", "wrt")
WITH_FUNCTIONALS = ("penalized_iv", "sieve_iv")
# The arguments that name columns. By default each is the column of the same name.
COLUMN_ROLES = ("y", "x", "z", "d")
# The MTE targets that a config can write as {kind: arguments}.
TARGETS = ("Late", "GeneralizedLate")

BEYOND_THE_SAMPLE = (
    "Some points lie beyond the sample. Any band there is the nearest point's, shifted."
)


def as_estimator(
    method: str, settings: Mapping[str, Any], spare_keys: Collection[str]
) -> tuple[Callable[..., Any], list[str]]:
    """Wrap a method as an estimator.

    Args:
        method: The method, as the config names it.
        settings: The estimator's settings from the config.
        spare_keys: The grid's keys that the design's `draw` does not name.

    Returns:
        A function of (sample, rng, at, **keys), and those of the `spare_keys` that it takes.
    """
    name = str(method_of(method))
    function = getattr(ivlab, name)
    functional = _functional(name, settings)
    signature = inspect.signature(function)
    parameters = [key for key in signature.parameters if key != "data"]
    accepted = list(dict.fromkeys([*parameters, *REPORTING_DEFAULTS]))

    default_columns = {role: role for role in COLUMN_ROLES if role in parameters}
    unnamed_columns = default_columns.keys() - settings.keys()
    arguments: dict[str, Any] = default_columns | _fit_arguments(settings)
    taken_keys = [key for key in spare_keys if key in accepted and key not in default_columns]

    try:
        from_grid = _fit_arguments(dict.fromkeys(taken_keys))
        signature.bind(None, **(arguments | from_grid))
        if isinstance(arguments.get("target"), dict):
            arguments["target"] = _target(arguments["target"])
    except (TypeError, ValueError) as error:
        raise DefinitionError(
            f"The method {method}: {error}. Its settings are {', '.join(accepted)}."
        ) from None

    def estimator(sample: Any, rng: Generator, at: Array | None, **keys: Any) -> Mapping[str, Any]:
        data = as_frame(sample)
        reporting = REPORTING_DEFAULTS | dict(settings) | keys
        if functional is not None and at is not None:
            raise ArgumentError("An average slope or a contrast is a number. The truth is a curve.")
        points = _points(truth_points=at, requested=reporting["at"])

        seed = {"seed": int(rng.integers(2**31))} if "seed" in parameters else {}
        try:
            fit = function(data, **(seed | arguments | _fit_arguments(keys)))
        except InputError as error:
            if any(column not in data for column in unnamed_columns):
                raise ArgumentError(f"{error} Name the columns, as in `y: outcome`.") from None
            raise

        if functional is not None:
            return functional(fit).to_dict()
        if isinstance(points, pd.DataFrame):
            return _surface(name, fit, points, reporting["derivative"], settings.get("wrt"))
        return _report(name, fit, points, reporting["derivative"], reporting["term"])

    return estimator, taken_keys


def _fit_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the settings that go to the public function."""
    reporting = {*REPORTING_DEFAULTS, *FUNCTIONAL_SETTINGS}
    return {key: value for key, value in settings.items() if key not in reporting}


def _functional(name: str, settings: Mapping[str, Any]) -> Callable[[Any], pd.Series] | None:
    """The function from a fit to the average slope or contrast that is asked for, if one is."""
    given = [key for key in FUNCTIONAL_SETTINGS if settings.get(key) is not None]
    wants_slope = settings.get("average_slope", False)
    ends = settings.get("contrast")
    wrt = settings.get("wrt")

    if given and name not in WITH_FUNCTIONALS:
        raise DefinitionError(f"`{given[0]}` is a setting of the methods penalized and sieve only.")
    if not isinstance(wants_slope, bool):
        raise DefinitionError(f"`average_slope` is true or false, not {wants_slope!r}.")
    if not wants_slope and ends is None:
        if wrt is not None and not settings.get("derivative"):
            raise DefinitionError("`wrt` goes with `average_slope`, `contrast` or `derivative`.")
        return None

    if (wants_slope and ends is not None) or settings.keys() & REPORTING_DEFAULTS.keys():
        raise DefinitionError(
            "`average_slope` and `contrast` go neither with each other, nor with `at`, "
            "`derivative` or `term`. Define an estimator for each number."
        )
    if wants_slope:
        return lambda fit: fit.average_slope(wrt=wrt)
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise DefinitionError(f"`contrast` is two values of x, as in [1, 2], not {ends!r}.")
    return lambda fit: fit.contrast(*ends, wrt=wrt)


def _target(setting: Mapping[str, Any]) -> Any:
    """An MTE target from a setting such as {"Late": {"start": ..., "end": ...}}."""
    [(kind, arguments)] = setting.items()
    position = TARGETS.index(kind)  # a ValueError for any other kind
    return getattr(ivlab, TARGETS[position])(**arguments)


def _points(truth_points: Array | None, requested: Any) -> Array | pd.DataFrame | None:
    """Where to evaluate the fit: at a true curve's points, or where the setting `at` says."""
    if requested is None:
        return truth_points
    if truth_points is not None:
        raise ArgumentError("`at` is for a truth that is a number. This one is a curve.")
    if isinstance(requested, Mapping):
        return pd.DataFrame([requested])
    return np.ravel(requested).astype(float)


def _regressors(fit: Any) -> pd.Series | pd.DataFrame:
    """The regressors in the fit's sample: a Series for one x, and a DataFrame for several."""
    sample = fit._sample
    return pd.DataFrame(sample.regressors, columns=list(sample.x_names)).squeeze(axis=1)


def _report(
    function_name: str, fit: Any, at: Array | None, derivative: int, term: str | None
) -> Mapping[str, Any]:
    """The estimator's fields, from the fit that the public function of that name returned."""
    if function_name == "mte_bounds":
        return _midpoint_and_interval(fit, fit.conf_int())

    x = _regressors(fit)
    if function_name in ("linear_iv", "two_step_iv", "functional_iv"):
        return _report_linear(function_name, fit, x, at, derivative, term)

    if at is None:
        advice = "Say where with `at`."
        if function_name in WITH_FUNCTIONALS:
            advice += " Or set `average_slope` or `contrast`."
        raise ArgumentError(f"It estimates a curve, and the truth is a number. {advice}")
    if x.ndim > 1:
        raise ArgumentError("With several x, index the truth by them all, or name each in `at`.")

    if function_name == "sensitivity_bounds":
        intervals = [fit.conf_int([point], derivative=derivative) for point in at]
        bounds = fit.to_frame(at, derivative).reset_index(drop=True)
        return _midpoint_and_interval(bounds, intervals)
    return _curve(fit, x, at, derivative)


def _report_linear(
    function_name: str, fit: Any, x: Any, at: Array | None, derivative: int, term: str | None
) -> Mapping[str, Any]:
    """One coefficient or, if there are points, the fitted line at them."""
    max_derivative = 1 if at is None else 0  # a coefficient is itself a first derivative
    if derivative > max_derivative:
        raise ArgumentError("It estimates coefficients. Take `derivative` away.")

    if at is None:
        if not term:
            term = x.name if x.ndim == 1 else x.columns[0]
        return _coefficient(fit, term)

    if function_name == "functional_iv" or x.ndim > 1:
        raise ArgumentError("It estimates coefficients, and the truth is a curve.")
    return {"estimate": fit.params.get("intercept", 0.0) + fit.params[x.name] * at}


def _coefficient(fit: Any, term: str) -> dict[str, float]:
    """A coefficient with its interval, and the two-sided normal p-value of its being zero."""
    frame = fit.to_frame()
    frame = frame.set_index(frame.columns[0])
    if term not in frame.index:
        raise ArgumentError(f"term is one of {', '.join(frame.index)}, not {term!r}.")

    values = frame.loc[term, ["estimate", "std_error", "lower", "upper"]].to_dict()
    t_statistic = np.divide(values["estimate"], values["std_error"])  # `/` would raise on a zero
    return values | {"p_value": 2 * ndtr(-abs(t_statistic))}


def _curve(fit: Any, x: pd.Series, at: Array, derivative: int) -> dict[str, Array]:
    """The fitted curve or its derivative at the points, with its band if the method has one."""
    within_sample = at.clip(x.min(), x.max())
    frame = fit.to_frame(within_sample, derivative)
    values = {key: frame[key].to_numpy() for key in ("estimate", "lower", "upper") if key in frame}
    if (within_sample == at).all():
        return values

    # To refuse would be to keep only the samples with the widest range.
    warn(BEYOND_THE_SAMPLE)
    shift = fit.predict(at, derivative, extrapolate=True) - values["estimate"]
    return {key: column + shift for key, column in values.items()}


def _surface(
    function_name: str, fit: Any, at: pd.DataFrame, derivative: int, wrt: str | None
) -> dict[str, Array]:
    """As `_curve`, for points with a column for each of several regressors."""
    if function_name not in WITH_FUNCTIONALS:
        raise ArgumentError(
            "Only the methods penalized and sieve take points in several regressors."
        )

    sample = fit._sample
    if len(sample.x_names) == 1 or not set(sample.x_names) <= set(at.columns):
        raise ArgumentError(
            f"The points have the regressors {list(at.columns)}. List them under x."
        )

    within_sample = at.copy()
    for name, column in zip(sample.x_names, sample.regressors.T, strict=True):
        if name not in sample.categories:
            within_sample[name] = at[name].clip(column.min(), column.max())

    frame = fit.to_frame(within_sample, derivative, wrt=wrt)
    shift = fit.predict(at, derivative, wrt, extrapolate=True) - frame.estimate.to_numpy()
    if (within_sample != at).any(axis=None):
        warn(BEYOND_THE_SAMPLE)
    return {key: frame[key].to_numpy() + shift for key in ("estimate", "lower", "upper")}


def _midpoint_and_interval(bounds: Any, intervals: Any) -> dict[str, Any]:
    """An identified set's midpoint as the estimate, with the confidence interval.

    Args:
        bounds: Has the set's ends as `lower` and `upper`, which are numbers or of shape (points,).
        intervals: Shape (2,), or (points, 2).
    """
    lower, upper = np.transpose(intervals)
    return {"estimate": (bounds.lower + bounds.upper) / 2, "lower": lower, "upper": upper}
