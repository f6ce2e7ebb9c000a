"""A method's result on standard output: as text, CSV or JSON.

The methods' results share `summary` and `to_frame`, and differ in the rest. So a `result` here has
no narrower type than `Any`, and whatever else it has is printed if it is there.

A statistic that would not be valid is NaN in the result, and a warning gives the reason. Text has
the word "withheld" in its place. CSV and JSON leave the number out, and give the reason under
`withheld`.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ivlab.errors import InputError, warn
from ivlab.report import escape

CONFIDENCE_LEVEL = 0.95

# The weights on h(A) and h(B) whose sum is positive if the curve h does so from A to B.
CONTRASTS = {"falls": [1, -1], "rises": [-1, 1]}

# The tables that flags ask for beside the main one: each one's key in JSON, and its title in text.
EXTRA_TITLES = {
    "breakdown": "Breakdown, with its lower 95% confidence limit",
    "functionals": "From the curve, each with its own 95% confidence interval",
}

# Attributes that JSON output has if the result does: pandas tables, and others with the function
# that turns each into plain data.
JSON_TABLES = ("params", "std_errors", "hausman", "comparison", "first_stage", "reduced_form")
JSON_EXTRAS: dict[str, Callable] = {
    "empty": bool,
    "specification_test": lambda test: None if test is None else asdict(test),
    "anderson_rubin": lambda method: method(),
    "coefficients": lambda method: method().to_dict("records"),
    "notes": lambda method: method(),
}


class FrameArguments(TypedDict, total=False):
    """What the user wants reported, as arguments of the result's `to_frame`."""

    at: list | None
    derivative: int
    wrt: str
    level: float


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """A list that gains each new warning given in the block. The warning is also shown, once."""
    messages: list[str] = []
    show = warnings.showwarning

    def record_and_show(message: Warning | str, *details: Any) -> None:
        if str(message) not in messages:
            messages.append(str(message))
            show(message, *details)

    with warnings.catch_warnings():
        warnings.showwarning = record_and_show  # type: ignore[assignment]
        yield messages


def _reasons_for_withholding(warned: list[str]) -> list[str]:
    """Those of the warnings that stand in for a statistic."""
    return [text for text in warned if " withheld" in text or text.startswith("No confidence")]


def _text_table(result: Any, frame: pd.DataFrame) -> str:
    """A table to five significant digits, with a word for each number that is missing."""
    if getattr(result, "empty", False) and "lower" in frame:
        frame = frame.assign(lower="empty", upper="empty")
    return frame.to_string(index=False, float_format="{:.5g}".format, na_rep="withheld")


def _breakdown_table(result: Any, options: argparse.Namespace) -> pd.DataFrame | None:
    """A row for each of --falls and --rises that is given, or None if neither is."""
    rows = []
    for flag, weights in CONTRASTS.items():
        ends = getattr(options, flag, None)
        if not ends:
            continue

        breakdown = result.breakdown(ends, weights)
        try:
            lower_limit = result.breakdown(ends, weights, level=CONFIDENCE_LEVEL)
        except InputError as error:
            warn(f"No confidence limit for the breakdown value. {error}")
            lower_limit = np.nan

        finding = f"{flag} from {ends[0]:g} to {ends[1]:g}"
        rows.append({"finding": finding, "b": breakdown, "ci_lower": lower_limit})
    return pd.DataFrame(rows) if rows else None


def _functional_table(
    result: Any, options: argparse.Namespace, wrt: str | None
) -> pd.DataFrame | None:
    """A row for --average-slope and for each --contrast, or None if neither is given."""
    rows = []
    if getattr(options, "average_slope", False):
        rows.append({"quantity": "average slope", **result.average_slope(CONFIDENCE_LEVEL, wrt)})

    for ends in getattr(options, "contrast", []):
        a, b = (end if isinstance(end, str) else f"{end:.10g}" for end in ends)
        contrast = result.contrast(*ends, CONFIDENCE_LEVEL, wrt)
        rows.append({"quantity": f"contrast from {a} to {b}", **contrast})
    return pd.DataFrame(rows) if rows else None


def _title(request: FrameArguments) -> str:
    derivative = request.get("derivative")
    if not derivative:
        return "As asked"
    if "wrt" in request:
        return f"Derivative {derivative} with respect to {request['wrt']}"
    return f"Derivative {derivative}"


def _as_text(result: Any, request: FrameArguments, extras: dict[str, pd.DataFrame]) -> str:
    """The summary, and then what was asked for beyond it."""
    if set(request) == {"level"}:
        # The summary of a large MTE model has the interval only if that is already computed.
        result.to_frame(**request)

    sections = [result.summary()]
    for key, frame in extras.items():
        sections.append(f"{EXTRA_TITLES[key]}\n{_text_table(result, frame)}")
    if request.get("derivative") or request.get("at") is not None:
        table = _text_table(result, result.to_frame(**request))
        sections.append(f"{_title(request)}\n{table}")
    return "\n\n".join(sections)


def _strict_json(record: dict[str, Any]) -> str:
    """JSON has neither NaN nor infinity. The first becomes null, and the second is spelt out."""

    def replacement(constant: str) -> str | None:
        return None if constant == "NaN" else constant

    with_constants = json.dumps(record, default=lambda numpy_scalar: numpy_scalar.item())
    return json.dumps(json.loads(with_constants, parse_constant=replacement), indent=1)


def _as_json(
    result: Any, request: FrameArguments, extras: dict[str, pd.DataFrame], warned: list[str]
) -> str:
    frame = result.to_frame(**request)
    record = {
        "method": result.title,
        "tuning": result.tuning,
        "rows_used": result.rows_used,
        "rows_dropped": result.rows_dropped,
        "results": frame.to_dict("records"),
    }
    for key, table in extras.items():
        record[key] = table.to_dict("records")

    for name in JSON_TABLES:
        table = getattr(result, name, pd.Series())
        if len(table):
            record[name] = table.rename_axis("name").reset_index().to_dict("records")

    for name, as_plain_data in JSON_EXTRAS.items():
        with suppress(InputError):  # not defined for this model
            if hasattr(result, name):
                record[name] = as_plain_data(getattr(result, name))

    record["choices"] = result._choices()
    record["withheld"] = _reasons_for_withholding(warned)
    return _strict_json(record)


def _print_csv(result: Any, frame: pd.DataFrame, warned: list[str]) -> None:
    """Notes go to standard error, so that the output is nothing but the table."""
    has_gap = frame.isna().any(axis=1)
    reasons = _reasons_for_withholding(warned)
    if reasons and has_gap.any():
        frame = frame.assign(withheld=np.where(has_gap, " ".join(reasons), ""))
    print(escape.csv(frame), end="")

    notes = result.notes() if hasattr(result, "notes") else []
    for note in dict.fromkeys([*notes, *result._choices()]):
        print(f"ivlab: note: {note}", file=sys.stderr)


def print_result(
    result: Any, options: argparse.Namespace, request: FrameArguments, warned: list[str]
) -> None:
    """Print a result in the format that the parsed command line, `options`, asks for.

    `warned` is the list of `recorded_warnings`, which grows as the result is asked for more.
    """
    tables = {
        "breakdown": _breakdown_table(result, options),
        "functionals": _functional_table(result, options, request.get("wrt")),
    }
    extras = {key: table for key, table in tables.items() if table is not None}

    if options.format == "text":
        print(_as_text(result, request, extras))
    elif options.format == "json":
        print(_as_json(result, request, extras, warned))
    elif "breakdown" in extras:
        raise InputError("A CSV file holds one table. For breakdown values use text or json.")
    elif "functionals" not in extras:
        _print_csv(result, result.to_frame(**request), warned)
    elif request.get("derivative") or request.get("at") is not None:
        raise InputError(
            "A CSV file holds one table: the curve, or the average slope and contrasts. For both "
            "use text or json."
        )
    else:
        _print_csv(result, extras["functionals"], warned)
