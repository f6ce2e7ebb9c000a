"""The tables of a user's simulation, laid out from the results that `summary` has stored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ivlab.montecarlo.measure_names import DIFFERENCE, MEASURES, ON_REQUEST, size_of
from ivlab.report.tables import Entry, TableLayout, listed
from ivlab.simulations.definition import Cell, as_text
from ivlab.simulations.exhibits import PRECISION_TABLE
from ivlab.simulations.published import row_label

MEASURE_ORDER = ("relative_mse", *MEASURES, "relative_width")
# Any other measure of ours is headed by its name, capitalised.
HEADINGS = {
    "sd": "SD",
    "rmse": "RMSE",
    "median_abs_error": "Median abs. error",
    "se_ratio": "SE / SD",
    "median_bias": "Median bias",
    "mean_se": "Mean SE",
    "bias2": "Bias²",
    "mse": "MSE",
    "relative_mse": "Relative MSE",
    "relative_width": "Relative width",
}

MIN_DECIMALS = 3
MAX_DECIMALS = 15
FOURTH_FIGURE = 1e-3  # of a value, as a share of it
SCIENTIFIC_FROM = 1e7


def headings_of(
    summary: pd.DataFrame, asked_for: Sequence[str] = (), reference: str | None = None
) -> dict[str, str]:
    """Each of a summary's measures with its heading, in the order of the table's columns.

    Args:
        summary: A row per cell, estimator and measure.
        asked_for: The config's `measures`, which come first and in that order.
        reference: The answer from which the summary has paired differences, if any.
    """
    present = list(summary.measure.unique())
    names = [
        name for name in dict.fromkeys([*asked_for, *MEASURE_ORDER, *present]) if name in present
    ]
    has_several_sizes = sum(size_of(name) is not None for name in names) > 1

    headings = {}
    for name in names:
        size = size_of(name)
        if size is not None and (has_several_sizes or name != "rejection"):
            headings[name] = f"Rejection at {size:g}"
        elif name in (*MEASURE_ORDER, *ON_REQUEST):
            headings[name] = HEADINGS.get(name, name.capitalize())
        else:
            headings[name] = name

    differences = {}
    for name, heading in headings.items():
        if reference and name + DIFFERENCE in headings:
            differences[name + DIFFERENCE] = f"{heading}, less that of {reference}"

    plain = {name: heading for name, heading in headings.items() if name not in differences}
    return plain | differences


def measures_layout(
    summary: pd.DataFrame,
    row_cells: Sequence[Cell],
    scores: pd.DataFrame,
    headings: Mapping[str, str],
) -> TableLayout:
    """A table with a line per cell and estimator, and a column per measure.

    Args:
        summary: A row per cell, estimator and measure.
        row_cells: The cell of each row.
        scores: The scorecard, whose printed values are shown beside ours. It may be empty.
        headings: The measures in order, each with its heading. See `headings_of`.
    """
    measures = list(headings)
    entries, failures = _entries_by_line(summary, row_cells, scores)
    has_failures = any(failures.values())

    body = []
    for labels, by_measure in entries.items():
        line = [Entry(label, is_text=True) for label in labels]
        line += [by_measure.get(name, Entry()) for name in measures]
        if has_failures:
            line.append(Entry(str(failures[labels])))
        body.append(line)

    keys = list(row_cells[0]) if row_cells else []
    header = [*keys, "Estimator", *headings.values()]
    csv_columns = [*keys, "estimator"]
    for name in measures:
        csv_columns.append(f"{name} (measure)" if name in keys else name)  # a key may be `sd`
    if has_failures:
        header.append("Failed")
        csv_columns.append("failures")

    texts = []
    for line in body:
        texts.append([entry.text for entry in line])
    return TableLayout(_header(header), body, pd.DataFrame(texts, columns=csv_columns))


# The cell's values as text, and then the estimator.
LineLabels = tuple[str, ...]


def _entries_by_line(
    summary: pd.DataFrame, row_cells: Sequence[Cell], scores: pd.DataFrame
) -> tuple[dict[LineLabels, dict[str, Entry]], dict[LineLabels, int]]:
    """For each line of the table, its entries by measure, and its number of failures.

    A line's failures are the fewest that any of its measures left out. An entry shows a count of
    its own only if its measure had to leave out more.
    """
    decimals = {name: _decimals(rows) for name, rows in summary.groupby("measure")}
    # A difference may be mere rounding, which should not be shown to the last digit.
    for name in decimals:
        measure = str(name).removesuffix(DIFFERENCE)
        decimals[name] = min(decimals[name], decimals.get(measure, MAX_DECIMALS) + 1)

    score_by_label = scores.set_index("cell").to_dict("index") if len(scores) > 0 else {}

    rows = []
    failures: dict[LineLabels, int] = {}
    for cell, row in zip(row_cells, summary.to_dict("records"), strict=True):
        labels = (*map(as_text, cell.values()), row["estimator"])
        failures[labels] = min(failures.get(labels, row["failures"]), row["failures"])
        rows.append((cell, labels, row))

    entries: dict[LineLabels, dict[str, Entry]] = defaultdict(dict)
    for cell, labels, row in rows:
        name = row["measure"]
        score = score_by_label.get(row_label(cell, row["estimator"], name), {})
        entries[labels][name] = Entry(
            text=_value_with_error(row, decimals[name]),
            published=f"{score['published']:g}" if score else "",
            verdict=score.get("verdict", ""),
            failures=row["failures"] if row["failures"] > failures[labels] else 0,
        )
    return entries, failures


def _decimals(rows: pd.DataFrame) -> int:
    """Enough to show a measure's smallest error, but no more than four figures of a value need."""
    resolutions = np.fmax(rows.mc_se, FOURTH_FIGURE * abs(rows["value"]))
    resolutions = resolutions[(resolutions > 0) & np.isfinite(resolutions)]
    if len(resolutions) == 0:
        return MIN_DECIMALS

    needed = np.ceil(-np.log10(resolutions.min()))
    return int(np.clip(needed, MIN_DECIMALS, MAX_DECIMALS))


def _value_with_error(row: Mapping[str, Any], decimals: int) -> str:
    text = _number_text(row["value"], decimals)
    if np.isfinite(row["mc_se"]):
        text += f" ({_number_text(row['mc_se'], decimals)})"
    return text


def _number_text(value: float, decimals: int) -> str:
    if value == np.inf:
        return "∞"
    if not np.isfinite(value):
        return "n/a"
    if abs(value) >= SCIENTIFIC_FROM:
        return f"{value:.2e}"
    return f"{value:z.{decimals}f}"  # z drops the sign of what rounds to zero


def precision_layout(table: pd.DataFrame) -> TableLayout:
    """A line per estimator and measure, with the replications that the target would take."""
    label_columns = ["estimator", "measure"]
    formats = {"largest_mc_se": ".2g", "median_cell": ",.0f", "every_cell": ",.0f"}
    plain_layout = listed(table[[*label_columns, *formats]], PRECISION_TABLE)

    body = []
    for plain_line, row in zip(plain_layout.body, table.to_dict("records"), strict=True):
        line = plain_line[: len(label_columns)]
        for column, number_format in formats.items():
            text = "" if pd.isna(row[column]) else format(row[column], number_format)
            line.append(Entry(text))
        body.append(line)

    target = f"{table.target.iloc[0]:g}"
    headings = [
        "Estimator",
        "Measure",
        "Largest error now",
        f"For {target} in the median cell",
        f"For {target} in every cell",
    ]
    return TableLayout(_header(headings), body, table)


def _header(headings: Sequence[str]) -> list[list[tuple[str, int]]]:
    """A header of one line, in which each heading spans one column."""
    return [[(heading, 1) for heading in headings]]
