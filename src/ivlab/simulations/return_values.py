"""What a user's `truth` and estimators return, read into one form or refused.

An *answer* is an estimate with what goes with it, by name: the `FIELDS`, `df`, and any further
numbers that are kept for the user's own measures. An estimator gives one answer, or a mapping of
several. The truth decides their form. If it is a number, each value is a float. If it is a curve,
each is an array of shape (points,).

A value in the wrong form is a `DefinitionError`, which stops the run, since no other draw would
mend it. A value that is merely unusable, such as a negative standard error, affects only its
replication, and is left to `rows`.
"""

import difflib
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ivlab.numerics.linalg import Array
from ivlab.simulations.definition import FIELDS, DefinitionError

Answer = dict[str, Any]

CONTRACT = "Return a number, or a mapping with estimate and any of " + ", ".join(FIELDS[1:]) + "."

# The names in an answer that the built-in measures read, each with what other software calls it.
OTHER_SPELLINGS = {
    "estimate": ("est", "coef", "coefficient", "params", "pointestimate"),
    "std_error": ("se", "bse", "sd", "std", "stderr", "stdev", "standarderror", "error"),
    "lower": ("lo", "low", "lb", "lwr", "cilow", "cilower", "conflow", "lowerbound", "lowerci"),
    "upper": ("hi", "high", "ub", "upr", "cihigh", "ciupper", "confhigh", "upperbound", "upperci"),
    "p_value": ("p", "pv", "pval", "pvals"),
    "df": ("dof", "dfresid", "degreesoffreedom"),
}
KNOWN_NAMES = frozenset(OTHER_SPELLINGS)
MISSPELLING_SIMILARITY = 0.8  # difflib's ratio, which one wrong letter in five reaches

# The columns that a user's measure is given beside the answer's own.
TAKEN_NAMES = ("replication", "truth")

# A Series is at the truth's points if its index differs from them by no more than rounding. The
# second tolerance is a share of the largest point, and is for points at or near zero.
POINT_RTOL = 1e-9
POINT_ATOL = 1e-12

_PLAIN_NUMBERS = frozenset({float, np.float64, int, np.int64})


@dataclass(frozen=True)
class Truth:
    """What the estimators aim at, in one cell or in one draw.

    Attributes:
        value: A number, or a curve's values of shape (points,). NaN if the design has no truth, or
            has one for each answer.
        at: A curve's points, of shape (points,). None for a number.
        by_answer: If the design gives a mapping, a `value` for each of its names.
        points: For a function of several regressors, its points, with a column for each. `at` then
            numbers them from 0.
    """

    value: Any
    at: Array | None = None
    by_answer: Mapping[str, Any] | None = None
    points: pd.DataFrame | None = None


def read_truth(value: Any) -> Truth:
    """Read what `truth` returned: a number, a Series indexed by x, None, or a mapping of those."""
    if value is None:
        return Truth(np.nan)
    if isinstance(value, Mapping):
        return _read_truths_by_answer(value)

    numbers = _as_floats(value, "What it returned")
    if numbers.size == 0 or not np.isfinite(numbers).all():
        raise DefinitionError("What it returned is not finite. Return None if there is no truth.")

    if isinstance(value, pd.Series) and value.index.nlevels > 1:
        if None in value.index.names:
            raise DefinitionError("Name each level of its index after its regressor.")
        points = value.index.to_frame(index=False)
        return Truth(numbers, at=np.arange(len(points), dtype=float), points=points)

    if isinstance(value, pd.Series):
        index = value.index
        is_numeric = index.dtype.kind in "iuf" or all(map(pd.api.types.is_number, index))
        if not is_numeric:
            raise DefinitionError(
                "Index a curve by x. For several parameters, return a dict or give each a cell."
            )
        return Truth(numbers, at=index.to_numpy(float))

    if numbers.size != 1:
        raise DefinitionError("Return a number or, for a curve, a pandas Series indexed by x.")
    return Truth(numbers.item())


def _read_truths_by_answer(values: Mapping[Any, Any]) -> Truth:
    truths = {str(name): read_truth(value) for name, value in values.items() if value is not None}
    if not truths or any(truth.by_answer for truth in truths.values()):
        raise DefinitionError("A mapping of truths needs a number or a curve for each answer.")

    # An estimator is told one set of points, whatever the number of its answers.
    first = next(iter(truths.values()))
    at = first.at
    for truth in truths.values():
        if _listed_points(truth) != _listed_points(first):
            raise DefinitionError("Its truths must all be numbers, or curves at the same points.")

    missing = np.nan if at is None else np.full(len(at), np.nan)
    by_answer = dict.fromkeys(map(str, values), missing)
    by_answer |= {name: truth.value for name, truth in truths.items()}
    return Truth(missing, at, by_answer, first.points)


def _listed_points(truth: Truth) -> object:
    if truth.points is not None:
        return truth.points.to_dict("list")
    return None if truth.at is None else truth.at.tolist()


def read_answers(returned: Any, at: Array | None) -> dict[str | None, Answer | None]:
    """Read what an estimator returned.

    Args:
        returned: The estimate alone, or one answer's values by name: as a mapping, a DataFrame, a
            Series, a dataclass or a named tuple. A mapping with none of the `KNOWN_NAMES` holds
            several answers, each in one of those forms.
        at: The truth's points, or None if it is a number.

    Returns:
        The answers by name, where a lone answer has the name None. An answer is None if the
        estimator gave None for it, as it may when it gives up.
    """
    if at is None and isinstance(returned, float):  # the commonest case, which needs no check
        return {None: {"estimate": returned}}

    given = _as_mapping(returned)
    if given is None or not KNOWN_NAMES.isdisjoint(given):
        return {None: _read_answer(given, at)}
    if not given:
        raise DefinitionError(f"It returned an empty mapping. {CONTRACT}")

    answers: dict[str | None, Answer | None] = {}
    for name, value in given.items():
        inner = _as_mapping(value)
        if inner is not None and inner is not value and len(inner) == 1:
            _refuse_misspelling(str(name), tuple(given))  # {"coef": 1.0} is no answer named coef

        try:
            answers[str(name)] = _read_answer(inner, at)
        except DefinitionError as error:
            keys = ", ".join(map(str, given))
            raise DefinitionError(
                f"It returned the keys {keys}, which are taken for answers. In {name!r}: {error}"
            ) from None

    if len(answers) < len(given):
        raise DefinitionError(f"Two of its answers have one name: {', '.join(map(repr, given))}.")
    return answers


def _read_answer(given: Mapping[str, Any] | None, at: Array | None) -> Answer | None:
    """A copy of one answer's values. A value of None counts as not given, save the main one."""
    if given is None:
        return None

    _check_names(tuple(given))
    if at is None and _PLAIN_NUMBERS.issuperset(map(type, given.values())):
        return dict(given)  # the commonest case, which needs no conversion

    main_field = "estimate" if "estimate" in given else "p_value"
    answer = {}
    for name, value in given.items():
        if value is not None or name == main_field:
            answer[name] = _as_number(name, value) if at is None else _as_curve(name, value, at)
    return answer


@lru_cache(maxsize=1024)
def _check_names(names: tuple[Any, ...]) -> None:
    """Refuse an answer whose names do not make sense together."""
    for name in names:
        if not isinstance(name, str) or name in TAKEN_NAMES:
            raise DefinitionError(f"It returned the key {name!r}, which cannot name a number.")
        _refuse_misspelling(name, names)

    if "estimate" not in names and ("p_value" not in names or "std_error" in names):
        raise DefinitionError(
            f"It returned the keys {', '.join(names)}. {CONTRACT} A test may give a p_value alone."
        )
    if ("lower" in names) != ("upper" in names):
        raise DefinitionError(
            "Give both lower and upper. An open end is float('inf') or its minus."
        )


@lru_cache(maxsize=1024)
def _refuse_misspelling(name: str, names: tuple[Any, ...]) -> None:
    """Refuse a name that looks like one of the `KNOWN_NAMES` which `names` lacks."""
    if name in KNOWN_NAMES:
        return

    letters = re.sub(r"[\W_]", "", name.lower())
    for field, spellings in OTHER_SPELLINGS.items():
        similarity = difflib.SequenceMatcher(None, letters, field.replace("_", "")).ratio()
        if field not in names and (letters in spellings or similarity >= MISSPELLING_SIMILARITY):
            raise DefinitionError(
                f"It returned the keys {', '.join(map(str, names))}. If {name!r} means {field}, "
                f"write {field}. If it does not, give it a name less like that."
            )


def _as_mapping(returned: Any) -> Mapping[str, Any] | None:
    if isinstance(returned, float):  # the commonest cases come first
        return {"estimate": returned}
    if isinstance(returned, dict) or returned is None:
        return returned
    if isinstance(returned, pd.DataFrame):
        frame = returned.set_index("x") if "x" in returned else returned
        return {name: frame[name] for name in frame}
    if isinstance(returned, pd.Series) and ("estimate" in returned or "p_value" in returned):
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
    has_default_labels = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
    if has_default_labels or index.dtype.kind not in "iuf":
        return numbers

    # Pair the k-th smallest point with the k-th smallest entry of the index.
    ranks = np.argsort(np.argsort(at, kind="stable"))
    order = np.argsort(index, kind="stable")[ranks]
    if np.allclose(index[order], at, rtol=POINT_RTOL, atol=POINT_ATOL * abs(at).max()):
        return numbers[order]

    if index.dtype.kind in "iu" and (index == np.arange(len(index))).all():
        return numbers  # the default labels again, as plain integers
    raise DefinitionError(
        f"Its {name} is at other points than the truth. Evaluate at `at`. If its index only "
        "labels rows, return its `.to_numpy()`."
    )
