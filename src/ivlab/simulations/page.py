"""The tables and the page of a user's simulation, from the results that `summary` has stored."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.measure_names import MEASURES
from ivlab.report.html import render
from ivlab.report.page import exhibit_view
from ivlab.report.scorecard import CHANCE_OF_A_MISS
from ivlab.report.tables import Entry, TableLayout, listed, save_layout
from ivlab.simulations.definition import Cell, as_text, cells_of, simulation_name
from ivlab.simulations.exhibits import EXHIBITS, OVERALL_TABLE, PRECISION_TABLE, SUMMARY_TABLE
from ivlab.simulations.published import cell_of_each_row, row_label
from ivlab.simulations.table_blocks import in_blocks

MEASURE_ORDER = ("relative_mse", *MEASURES, "relative_width")
# Any other measure is headed by its name, capitalised.
HEADINGS = {
    "sd": "SD",
    "rmse": "RMSE",
    "median_abs_error": "Median abs. error",
    "se_ratio": "SE / SD",
    "bias2": "Bias²",
    "mse": "MSE",
    "relative_mse": "Relative MSE",
    "relative_width": "Relative width",
}
TABLES = ("summary", "overall", "precision", "problems", "scores")
# The stored table behind each figure.
FIGURE_DATA = {"measures": ["summary"], "estimates": ["spread"], "coverage": ["intervals"]}

MAX_PROBLEMS = 50  # listed on the page
MAX_OPEN_LINES = 60  # a longer table of measures starts folded
MIN_DECIMALS = 3
MAX_DECIMALS = 15
FOURTH_FIGURE = 1e-3  # of a value, as a share of it
SCIENTIFIC_FROM = 1e7


def write(job: Job) -> None:
    """The job that writes a simulation's tables, and the page that shows them with its figures."""
    tables = {name: job.read(name) for name in TABLES if job.inputs.get(name)}
    summary = tables["summary"]
    overall = tables["overall"]
    scores = tables.get("scores", pd.DataFrame())
    cells = cells_of(job.settings["grid"])
    row_cells = cell_of_each_row(summary, cells)

    summary_layout = _measures_layout(summary, row_cells, scores)
    overall_layout = _measures_layout(overall, [{}] * len(overall), scores=pd.DataFrame())
    n_labels = len(cells[0]) + 1  # the grid's keys and the estimator
    save_layout(job, "summary", summary_layout, in_blocks(summary_layout, n_labels))
    save_layout(job, "overall", overall_layout)
    save_layout(job, "precision", _precision_layout(tables["precision"]))

    n_lines = len(summary_layout.body)
    has_comparison = n_lines != 1 and not overall.empty
    problems = tables["problems"].sort_values(["kind", "count"], ascending=[True, False])
    text = render(
        "simulation.html",
        simulation=job.settings,
        cells=len(cells),
        exhibits=_shown_exhibits(job, n_lines, has_comparison),
        failures=int(problems["count"][problems.kind == "failure"].sum()),
        problems=problems.head(MAX_PROBLEMS).to_dict("records"),
        more_problems=max(len(problems) - MAX_PROBLEMS, 0),
        scores=scores.to_dict("records"),
        chance=CHANCE_OF_A_MISS,
    )
    job.write_file("report.html", text)


def write_index(job: Job) -> None:
    """The job that puts the tables of all of a config's simulations on one page."""
    page = job.output("report.html")
    simulations = {}
    for name in job.settings["names"]:
        folder = f"simulations/{name}"
        simulations[name] = [
            exhibit_view(table, folder, page) for table in (OVERALL_TABLE, SUMMARY_TABLE)
        ]
    job.write_file("report.html", render("simulations.html", simulations=simulations))


def _shown_exhibits(job: Job, n_summary_lines: int, has_comparison: bool) -> list[Any]:
    """The exhibits as the template takes them. The overall table needs something to compare."""
    folder = f"simulations/{simulation_name(job.settings)}"
    page = job.output("report.html")

    exhibits = []
    for exhibit in EXHIBITS:
        if exhibit is OVERALL_TABLE and not has_comparison:
            continue
        content = exhibit_view(exhibit, folder, page, FIGURE_DATA.get(exhibit.name, []))
        if exhibit is SUMMARY_TABLE:
            content["large"] = n_summary_lines > MAX_OPEN_LINES
        exhibits.append(content)
    return exhibits


def _measures_layout(
    summary: pd.DataFrame, row_cells: Sequence[Cell], scores: pd.DataFrame
) -> TableLayout:
    """A table with a line per cell and estimator, and a column per measure.

    Args:
        summary: A row per cell, estimator and measure.
        row_cells: The cell of each row.
        scores: The scorecard, whose printed values are shown beside ours. It may be empty.
    """
    measures = [name for name in MEASURE_ORDER if name in set(summary.measure)]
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
    headings = [*keys, "Estimator"]
    csv_columns = [*keys, "estimator"]
    for name in measures:
        headings.append(HEADINGS.get(name, name.capitalize()))
        csv_columns.append(f"{name} (measure)" if name in keys else name)  # a key may be `sd`
    if has_failures:
        headings.append("Failed")
        csv_columns.append("failures")

    texts = []
    for line in body:
        texts.append([entry.text for entry in line])
    return TableLayout(_header(headings), body, pd.DataFrame(texts, columns=csv_columns))


# The cell's values as text, and then the estimator.
LineLabels = tuple[str, ...]


def _entries_by_line(
    summary: pd.DataFrame, row_cells: Sequence[Cell], scores: pd.DataFrame
) -> tuple[dict[LineLabels, dict[str, Entry]], dict[LineLabels, int]]:
    """For each line of the table, its entries by measure, and its number of failures.

    A line's failures are those of its first measure, which in the summary needs only the estimate.
    An entry shows a count of its own only if its measure had to leave out more.
    """
    decimals = {name: _decimals(rows) for name, rows in summary.groupby("measure")}
    score_by_label = scores.set_index("cell").to_dict("index") if len(scores) > 0 else {}

    entries: dict[LineLabels, dict[str, Entry]] = defaultdict(dict)
    failures: dict[LineLabels, int] = {}
    for cell, row in zip(row_cells, summary.to_dict("records"), strict=True):
        name = row["measure"]
        labels = (*map(as_text, cell.values()), row["estimator"])
        line_failures = failures.setdefault(labels, row["failures"])
        score = score_by_label.get(row_label(cell, row["estimator"], name), {})
        entries[labels][name] = Entry(
            text=_value_with_error(row, decimals[name]),
            published=f"{score['published']:g}" if score else "",
            verdict=score.get("verdict", ""),
            failures=row["failures"] if row["failures"] > line_failures else 0,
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


def _precision_layout(table: pd.DataFrame) -> TableLayout:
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
