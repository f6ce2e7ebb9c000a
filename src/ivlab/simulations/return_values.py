"""What a user's `truth` and estimators return, read into one form or refused."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import IvlabWarning
from ivlab.numerics.linalg import Array
from ivlab.simulations.definition import FIELDS
from ivlab.simulations.loading import DefinitionError

CONTRACT = "Return a number, or a mapping with estimate and any of " + ", ".join(FIELDS[1:]) + "."
POSSIBLE = {"std_error": (0.0, sys.float_info.max), "p_value": (0.0, 1.0)}


@dataclass(frozen=True)
class Truth:
    """`at` holds a curve's points. `value` is NaN where the design has no truth."""

    value: Any
    at: Array | None = None


def _numbers(value: Any, what: str) -> Array:
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    array = np.asarray(np.nan if value is None or value is pd.NA else value)
    if array.dtype.kind in "biufO":
        try:
            return array.astype(float)
        except (TypeError, ValueError):
            pass
    raise DefinitionError(f"{what} is a {type(value).__name__}, and not made of real numbers.")


def read_truth(value: Any) -> Truth:
    if value is None:
        return Truth(np.nan)
    numbers = _numbers(value, "What it returned")
    if not (numbers.size and np.isfinite(numbers).all()):
        raise DefinitionError("What it returned is not finite. Return None if there is no truth.")
    if isinstance(value, pd.Series):
        if value.index.dtype.kind not in "iuf" and not all(
            map(pd.api.types.is_number, value.index)
        ):
            raise DefinitionError("Index a curve by x. For several parameters, give each a cell.")
        return Truth(numbers, value.index.to_numpy(float))
    if numbers.size != 1:
        raise DefinitionError("Return a number or, for a curve, a pandas Series indexed by x.")
    return Truth(numbers.item())


def _named(answer: Any) -> Mapping[str, Any]:
    if isinstance(answer, pd.DataFrame):
        frame = answer.set_index("x") if "x" in answer else answer
        return {name: frame[name] for name in frame}
    if isinstance(answer, pd.Series) and "estimate" in answer.index:
        return answer.to_dict()
    if is_dataclass(answer):
        return {field.name: getattr(answer, field.name) for field in fields(answer)}
    if hasattr(answer, "_asdict"):
        return answer._asdict()
    return answer if isinstance(answer, Mapping) else {"estimate": answer}


def _shaped(name: str, value: Any, at: Array | None) -> Any:
    numbers = _numbers(value, f"Its {name}")
    if at is None:
        if numbers.size != 1:
            raise DefinitionError(
                f"Its {name} has {numbers.size} values, but the truth is one number. {CONTRACT}"
            )
        return numbers.item()
    if numbers.ndim == 0 and (name != "estimate" or not np.isfinite(numbers)):
        return np.full(len(at), numbers)
    if numbers.size != len(at) or numbers.squeeze().ndim > 1:
        raise DefinitionError(
            f"Its {name} has the shape {numbers.shape}, but the truth is a curve at {len(at)} "
            "points. Name a parameter `at`, and return a value for each of its points."
        )
    index = value.index if isinstance(value, pd.Series) else pd.RangeIndex(0)
    if index.dtype.kind in "iuf" and not isinstance(index, pd.RangeIndex):
        order = np.argsort(index, kind="stable")[np.argsort(np.argsort(at, kind="stable"))]
        if np.allclose(index[order], at, rtol=1e-9, atol=1e-12 * abs(at).max()):
            return numbers[order]
        if index.dtype.kind == "f":  # whole numbers may be the rows' own
            raise DefinitionError(
                f"Its {name} is at other points than the truth. Evaluate at `at`."
            )
    return numbers.ravel()


def read_answer(answer: Any, truth: Truth) -> dict[str, Any]:
    """Every one of `FIELDS`, as NaN where it is not given or cannot be."""
    if answer is None:
        raise ValueError(f"The estimator returned None. {CONTRACT}")
    named = {"estimate": answer} if isinstance(answer, float) else _named(answer)
    if "estimate" not in named or not named.keys() <= set(FIELDS):
        raise DefinitionError(f"It returned the keys {', '.join(map(str, named))}. {CONTRACT}")
    if ("lower" in named) != ("upper" in named):
        raise DefinitionError(
            "Give both lower and upper. An open end is float('inf') or its minus."
        )
    is_curve = truth.at is not None
    missing = np.full(np.shape(truth.value), np.nan) if is_curve else np.nan
    values: dict[str, Any] = dict.fromkeys(FIELDS, missing)
    for name, value in named.items():
        is_plain = isinstance(value, float) and not is_curve
        values[name] = value if is_plain else _shaped(name, value, truth.at)
    holds: Any = np.all if is_curve else bool
    if not holds(abs(values["estimate"]) < np.inf):
        return dict.fromkeys(FIELDS, missing) | {"estimate": values["estimate"]}
    for name in filter(named.__contains__, POSSIBLE):
        low, high = POSSIBLE[name]
        if named[name] is not None and not holds((low <= values[name]) & (values[name] <= high)):
            warnings.warn(f"{name} is missing or impossible", IvlabWarning, stacklevel=1)
            values[name] = missing
    if named.get("lower") is not None and not holds(values["lower"] <= values["upper"]):
        warnings.warn("the interval is missing or empty", IvlabWarning, stacklevel=1)
    return values
