"""A method of this package as an estimator in a user's simulation."""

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
from ivlab.simulations.definition import method_of
from ivlab.simulations.loading import DefinitionError

# Settings that say what to read off the fit, rather than how to make it.
READINGS: dict[str, Any] = {"at": None, "derivative": 0, "term": None}
TARGETS = ("Late", "GeneralizedLate")


def _without_readings(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in READINGS}


def _coefficient(fit: Any, term: str) -> dict[str, float]:
    frame = fit.to_frame()
    frame = frame.set_index(frame.columns[0])
    if term not in frame.index:
        raise ArgumentError(f"term is one of {', '.join(frame.index)}, not {term!r}.")
    row = frame.loc[term, ["estimate", "std_error", "lower", "upper"]].to_dict()
    return row | {"p_value": 2 * ndtr(-abs(np.divide(row["estimate"], row["std_error"])))}


def _curve(fit: Any, x: pd.Series, at: Array, derivative: int) -> dict[str, Array]:
    inside = at.clip(x.min(), x.max())
    frame = fit.to_frame(inside, derivative)
    values = {key: frame[key].to_numpy() for key in ("estimate", "lower", "upper") if key in frame}
    if (inside == at).all():
        return values
    # To refuse would be to keep only the samples with the widest range.
    warn("Some points lie beyond the sample. Any band there is the nearest point's, shifted.")
    shift = fit.predict(at, derivative, extrapolate=True) - values["estimate"]
    return {key: column + shift for key, column in values.items()}


def _set(bounds: Any, limits: Any) -> dict[str, Any]:
    """A set's midpoint, with its confidence interval."""
    lower, upper = np.transpose(limits)
    return {"estimate": (bounds.lower + bounds.upper) / 2, "lower": lower, "upper": upper}


def _read(name: str, fit: Any, x: Any, at: Any, derivative: int, term: Any) -> Mapping[str, Any]:
    if name == "mte_bounds":
        return _set(fit, fit.conf_int())
    if name in ("two_step_iv", "functional_iv"):
        if derivative > (at is None):
            raise ArgumentError("It estimates coefficients. Take `derivative` away.")
        if at is None:
            return _coefficient(fit, term or (x.name if x.ndim == 1 else x.columns[0]))
        if name == "functional_iv" or x.ndim > 1:
            raise ArgumentError("It estimates coefficients, and the truth is a curve.")
        return {"estimate": fit.params.get("intercept", 0.0) + fit.params[x.name] * at}
    if at is None:
        raise ArgumentError("It estimates a curve, and the truth is a number. Say where with `at`.")
    if x.ndim > 1:
        raise ArgumentError("With several x, call it from a function of your own.")
    if name == "sensitivity_bounds":
        limits = [fit.conf_int([point], derivative=derivative) for point in at]
        return _set(fit.to_frame(at, derivative).reset_index(drop=True), limits)
    return _curve(fit, x, at, derivative)


def as_estimator(
    method: str, settings: Mapping[str, Any], spare: Collection[str]
) -> tuple[Callable[..., Any], list[str]]:
    """The estimator, and those of the `spare` keys of the grid that the method takes."""
    name = str(method_of(method))
    function = getattr(ivlab, name)
    signature = inspect.signature(function)
    known = [key for key in signature.parameters if key != "data"]
    roles = {role: role for role in ("y", "x", "z", "d") if role in known}
    options = roles | _without_readings(settings)
    taken = [key for key in spare if key in {*known, *READINGS} - roles.keys()]
    try:
        signature.bind(None, **options | _without_readings(dict.fromkeys(taken)))
        if isinstance(target := options.get("target"), dict):
            ((kind, arguments),) = target.items()
            options["target"] = getattr(ivlab, TARGETS[TARGETS.index(kind)])(**arguments)
    except (TypeError, ValueError) as error:
        listing = ", ".join(dict.fromkeys([*known, *READINGS]))
        raise DefinitionError(
            f"The method {method}: {error}. Its settings are {listing}."
        ) from None

    def estimator(sample: Any, rng: Generator, at: Array | None, **keys: Any) -> Any:
        data, readings = as_frame(sample), READINGS | dict(settings) | keys
        if readings["at"] is not None:
            if at is not None:
                raise ArgumentError("`at` is for a truth that is a number. This one is a curve.")
            at = np.ravel(readings["at"]).astype(float)
        seed = {"seed": int(rng.integers(2**31))} if "seed" in known else {}
        try:
            fit = function(data, **seed | options | _without_readings(keys))
        except InputError as error:
            if any(column not in data for column in roles.keys() - settings.keys()):
                raise ArgumentError(f"{error} Name the columns, as in `y: outcome`.") from None
            raise
        x = data[options["x"]].squeeze(axis=1) if isinstance(options.get("x"), list) else None
        x = data.get(options.get("x")) if x is None else x
        return _read(name, fit, x, at, readings["derivative"], readings["term"])

    return estimator, taken
