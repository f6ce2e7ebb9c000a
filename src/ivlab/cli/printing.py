"""A method's result on standard output: as text, CSV or JSON.

The methods' results share `summary` and `to_frame`, and differ in the rest. So a `result` here has
no narrower type than `Any`, and whatever else it has is printed if it is there.
"""

import argparse
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.methods.results import text_table
from ivlab.report import escape

CONFIDENCE_LEVEL = 0.95

# The weights on h(A) and h(B) whose sum is positive if the curve h does so from A to B.
CONTRASTS = {"falls": [1, -1], "rises": [-1, 1]}

# Attributes that JSON output has if the result does: pandas tables, and others with the function
# that turns each into plain data.
JSON_TABLES = ("params", "std_errors", "hausman", "comparison", "first_stage")
JSON_EXTRAS: dict[str, Callable] = {
    "empty": bool,
    "specification_test": asdict,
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
        except InputError:  # the result's notes say why there is no interval
            lower_limit = np.nan

        finding = f"{flag} from {ends[0]:g} to {ends[1]:g}"
        rows.append({"finding": finding, "b": breakdown, "ci_lower": lower_limit})
    return pd.DataFrame(rows) if rows else None


def _title(request: FrameArguments) -> str:
    derivative = request.get("derivative")
    if not derivative:
        return "As asked"
    if "wrt" in request:
        return f"Derivative {derivative} with respect to {request['wrt']}"
    return f"Derivative {derivative}"


def _as_text(result: Any, request: FrameArguments, breakdowns: pd.DataFrame | None) -> str:
    """The summary, and then what was asked for beyond it."""
    if set(request) == {"level"}:
        # The summary of a large MTE model has the interval only if that is already computed.
        result.to_frame(**request)

    sections = [result.summary()]
    if breakdowns is not None:
        sections.append(f"Breakdown, with its lower 95% confidence limit\n{text_table(breakdowns)}")
    if request.get("derivative") or request.get("at") is not None:
        sections.append(f"{_title(request)}\n{text_table(result.to_frame(**request))}")
    return "\n\n".join(sections)


def _strict_json(record: dict[str, Any]) -> str:
    """JSON has neither NaN nor infinity. The first becomes null, and the second is spelt out."""

    def replacement(constant: str) -> str | None:
        return None if constant == "NaN" else constant

    with_constants = json.dumps(record, default=lambda numpy_scalar: numpy_scalar.item())
    return json.dumps(json.loads(with_constants, parse_constant=replacement), indent=1)


def _as_json(result: Any, request: FrameArguments, breakdowns: pd.DataFrame | None) -> str:
    frame = result.to_frame(**request)
    record = {
        "method": result.title,
        "tuning": result.tuning,
        "rows_used": result.rows_used,
        "rows_dropped": result.rows_dropped,
        "results": frame.to_dict("records"),
    }
    if breakdowns is not None:
        record["breakdown"] = breakdowns.to_dict("records")

    for name in JSON_TABLES:
        table = getattr(result, name, pd.Series())
        if len(table):
            record[name] = table.rename_axis("name").reset_index().to_dict("records")

    for name, as_plain_data in JSON_EXTRAS.items():
        with suppress(InputError):  # not defined for this model
            if hasattr(result, name):
                record[name] = as_plain_data(getattr(result, name))

    return _strict_json(record)


def _print_csv(result: Any, request: FrameArguments) -> None:
    """Notes go to standard error, so that the output is nothing but the table."""
    print(escape.csv(result.to_frame(**request)), end="")

    if hasattr(result, "notes"):
        for note in result.notes():
            print(f"ivlab: note: {note}", file=sys.stderr)


def print_result(result: Any, options: argparse.Namespace, request: FrameArguments) -> None:
    """Print a result in the format that the parsed command line, `options`, asks for."""
    breakdowns = _breakdown_table(result, options)

    if options.format == "text":
        print(_as_text(result, request, breakdowns))
    elif options.format == "json":
        print(_as_json(result, request, breakdowns))
    elif breakdowns is not None:
        raise InputError("A CSV file holds one table. For breakdown values use text or json.")
    else:
        _print_csv(result, request)
