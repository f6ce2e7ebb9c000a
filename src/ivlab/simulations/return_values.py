"""What a user's `truth` and estimators return, read into one form or refused.

The truth decides the form. If it is a number, each of an estimator's `FIELDS` is a float. If it is
a curve, each is an array of shape (points,). A field that is not given is NaN.

A value in the wrong form is a `DefinitionError`, which stops the run, since no other draw would
mend it. A value that is merely unusable, such as a negative standard error, affects only its
replication.
"""

import sys
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import IvlabWarning
from ivlab.numerics.linalg import Array
from ivlab.simulations.definition import FIELDS, DefinitionError

CONTRACT = "Return a number, or a mapping with estimate and any of " + ", ".join(FIELDS[1:]) + "."
VALID_RANGES = {"std_error": (0.0, sys.float_info.max), "p_value": (0.0, 1.0)}

# A Series is at the truth's points if its index differs from them by no more than rounding. The
# second tolerance is a share of the largest point, and is for points at or near zero.
POINT_RTOL = 1e-9
POINT_ATOL = 1e-12


@dataclass(frozen=True)
class Truth:
    """What the estimators aim at in one cell.

    Attributes:
        value: A number, or a curve's values of shape (points,). NaN if the design has no truth.
        at: A curve's points, of shape (points,). None for a number.
    """

    value: Any
    at: Array | None = None


def read_truth(value: Any) -> Truth:
    """Read what a design's `truth` returned: a number, a Series indexed by x, or None."""
    if value is None:
        return Truth(np.nan)

    numbers = _as_floats(value, "What it returned")
    if numbers.size == 0 or not np.isfinite(numbers).all():
        raise DefinitionError("What it returned is not finite. Return None if there is no truth.")

    if isinstance(value, pd.Series):
        index = value.index
        is_numeric = index.dtype.kind in "iuf" or all(map(pd.api.types.is_number, index))
        if not is_numeric:
            raise DefinitionError("Index a curve by x. For several parameters, give each a cell.")
        return Truth(numbers, at=index.to_numpy(float))

    if numbers.size != 1:
        raise DefinitionError("Return a number or, for a curve, a pandas Series indexed by x.")
    return Truth(numbers.item())


def read_estimate(returned: Any, truth: Truth) -> dict[str, Any]:
    """Read what an estimator returned.

    Args:
        returned: The estimate alone, or some of the `FIELDS` by name: as a mapping, a DataFrame, a
            Series, a dataclass or a named tuple.
        truth: The cell's truth, which says whether to expect a number or a curve.

    Returns:
        Every one of `FIELDS`, as NaN where it is not given or is impossible. If the estimate is
        not finite, the replication has failed, and the other fields are NaN.
    """
    given = _given_fields(returned)
    is_curve = truth.at is not None
    missing = np.full(np.shape(truth.value), np.nan) if is_curve else np.nan

    values: dict[str, Any] = dict.fromkeys(FIELDS, missing)
    for name, value in given.items():
        if is_curve:
            values[name] = _as_curve(name, value, truth.at)
        else:
            values[name] = _as_number(name, value)

    # This runs once per replication, and on a single number `bool` is much the faster.
    everywhere: Callable[[Any], Any] = np.all if is_curve else bool
    if not everywhere(abs(values["estimate"]) < np.inf):
        return dict.fromkeys(FIELDS, missing) | {"estimate": values["estimate"]}

    for name, (low, high) in VALID_RANGES.items():
        if given.get(name) is None:
            continue
        if not everywhere((low <= values[name]) & (values[name] <= high)):
            warnings.warn(f"{name} is missing or impossible", IvlabWarning, stacklevel=1)
            values[name] = missing

    # An empty interval is kept: it is a result, and counts as a miss.
    if given.get("lower") is not None and not everywhere(values["lower"] <= values["upper"]):
        warnings.warn("the interval is missing or empty", IvlabWarning, stacklevel=1)
    return values


def _given_fields(returned: Any) -> Mapping[str, Any]:
    """The fields that an estimator gave, by name, once the names have been checked."""
    if returned is None:
        # This fails only the replication, as the estimator may return None when it gives up.
        raise ValueError(f"The estimator returned None. {CONTRACT}")

    given = _as_mapping(returned)
    if "estimate" not in given or not given.keys() <= set(FIELDS):
        raise DefinitionError(f"It returned the keys {', '.join(map(str, given))}. {CONTRACT}")
    if ("lower" in given) != ("upper" in given):
        raise DefinitionError(
            "Give both lower and upper. An open end is float('inf') or its minus."
        )
    return given


def _as_mapping(returned: Any) -> Mapping[str, Any]:
    if isinstance(returned, float):  # the commonest case, so it comes first
        return {"estimate": returned}
    if isinstance(returned, pd.DataFrame):
        frame = returned.set_index("x") if "x" in returned else returned
        return {name: frame[name] for name in frame}
    if isinstance(returned, pd.Series) and "estimate" in returned.index:
        return returned.to_dict()
    if is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in fields(returned)}
    if hasattr(returned, "_asdict"):  # a named tuple
        return returned._asdict()
    if isinstance(returned, Mapping):
        return returned
    return {"estimate": returned}


def _as_floats(value: Any, subject: str) -> Array:
    """An array of floats, with NaN for None, NA and masked entries. `subject` begins the error."""
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    if value is None or value is pd.NA:
        value = np.nan

    array = np.asarray(value)
    if array.dtype.kind in "biufO":  # truth values, integers, floats, or objects that may be those
        with suppress(TypeError, ValueError):
            return array.astype(float)
    raise DefinitionError(f"{subject} is a {type(value).__name__}, and not made of real numbers.")


def _as_number(name: str, value: Any) -> float:
    if isinstance(value, float):
        return value

    numbers = _as_floats(value, f"Its {name}")
    if numbers.size != 1:
        raise DefinitionError(
            f"Its {name} has {numbers.size} values, but the truth is one number. {CONTRACT}"
        )
    return numbers.item()


def _as_curve(name: str, value: Any, at: Any) -> Array:
    """A field's value at each of the points `at`, in their order."""
    numbers = _as_floats(value, f"Its {name}")

    # One number stands for every point. But a single finite estimate is more likely a mistake.
    if numbers.ndim == 0 and (name != "estimate" or not np.isfinite(numbers)):
        return np.full(len(at), numbers)

    if numbers.size != len(at) or numbers.squeeze().ndim > 1:
        raise DefinitionError(
            f"Its {name} has the shape {numbers.shape}, but the truth is a curve at {len(at)} "
            "points. Name a parameter `at`, and return a value for each of its points."
        )

    if isinstance(value, pd.Series):
        return _matched_by_index(name, numbers, value.index, at)
    return numbers.ravel()


def _matched_by_index(name: str, numbers: Array, index: pd.Index, at: Array) -> Array:
    """A Series's values in the order of `at` if it is indexed by those points, or else as given."""
    if isinstance(index, pd.RangeIndex) or index.dtype.kind not in "iuf":
        return numbers

    # Pair the k-th smallest point with the k-th smallest entry of the index.
    ranks = np.argsort(np.argsort(at, kind="stable"))
    order = np.argsort(index, kind="stable")[ranks]
    if np.allclose(index[order], at, rtol=POINT_RTOL, atol=POINT_ATOL * abs(at).max()):
        return numbers[order]

    if index.dtype.kind == "f":
        raise DefinitionError(f"Its {name} is at other points than the truth. Evaluate at `at`.")
    return numbers  # whole numbers may be the labels of rows, and not points
