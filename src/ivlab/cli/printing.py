"""A method's result on standard output: as text, CSV or JSON."""

import argparse
import json
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ivlab.errors import InputError
from ivlab.methods.results import text_table
from ivlab.report import escape

LEVEL = 0.95
DIRECTIONS = {"falls": [1, -1], "rises": [-1, 1]}


def _breakdowns(result: Any, given: argparse.Namespace) -> dict[str, pd.DataFrame]:
    rows = []
    for flag, weights in DIRECTIONS.items():
        if ends := vars(given).get(flag):
            row = {"finding": f"{flag} from {ends[0]:g} to {ends[1]:g}"}
            rows.append(row | {"b": result.breakdown(ends, weights), "ci_lower": np.nan})
            with suppress(InputError):  # the result's notes say why there is no interval
                rows[-1]["ci_lower"] = result.breakdown(ends, weights, level=LEVEL)
    return {"breakdown": pd.DataFrame(rows)} if rows else {}


def _notes(result: Any) -> list[str]:
    return result.notes() if hasattr(result, "notes") else []


def _text(result: Any, asked: dict[str, Any], tables: dict[str, pd.DataFrame]) -> str:
    if set(asked) == {"level"}:
        result.to_frame(**asked)  # or a large model's summary would leave out the interval
    shown = [result.summary()]
    for table in tables.values():
        shown.append(f"Breakdown, with its lower 95% confidence limit\n{text_table(table)}")
    if (derivative := asked.get("derivative")) or asked.get("at") is not None:
        title = f"Derivative {derivative}" if derivative else "As asked"
        title += f" with respect to {asked['wrt']}" if derivative and "wrt" in asked else ""
        shown.append(f"{title}\n{text_table(result.to_frame(**asked))}")
    return "\n\n".join(shown)


def _json(result: Any, tables: dict[str, pd.DataFrame]) -> str:
    record = {"method": result.title, "tuning": result.tuning}
    record |= {"rows_used": result.rows_used, "rows_dropped": result.rows_dropped}
    for name in ("params", "std_errors", "hausman", "comparison", "first_stage"):
        if len(table := getattr(result, name, pd.Series())):
            tables[name] = table.rename_axis("name").reset_index()
    record |= {name: table.to_dict("records") for name, table in tables.items()}
    extras: dict[str, Callable] = {
        "empty": bool,
        "specification_test": asdict,
        "anderson_rubin": lambda found: found(),
        "coefficients": lambda found: found().to_dict("records"),
        "notes": lambda found: found(),
    }
    for name, plain in extras.items():
        with suppress(InputError):  # not defined for this model
            if hasattr(result, name):
                record[name] = plain(getattr(result, name))
    # JSON has no infinity, so that is spelt out as text.
    loose = json.dumps(record, default=lambda value: value.item())
    return json.dumps(
        json.loads(loose, parse_constant=lambda w: None if w == "NaN" else w), indent=1
    )


def print_result(result: Any, given: argparse.Namespace, asked: dict[str, Any]) -> None:
    """`asked` has the arguments of the result's `to_frame`."""
    tables = _breakdowns(result, given)
    if given.format == "text":
        print(_text(result, asked, tables))
    elif given.format == "json":
        print(_json(result, {"results": result.to_frame(**asked), **tables}))
    elif tables:
        raise InputError("A CSV file holds one table. For breakdown values use text or json.")
    else:
        print(escape.csv(result.to_frame(**asked)), end="")
        for note in _notes(result):
            print(f"ivlab: note: {note}", file=sys.stderr)
