"""The tables and the page of a user's simulation."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.measures import MEASURES
from ivlab.report.exhibits import Table
from ivlab.report.html import render
from ivlab.report.page import shown
from ivlab.report.scorecard import CHANCE_OF_A_MISS
from ivlab.report.style import save_figure
from ivlab.report.tables import Entry, Layout, listed, save_layout
from ivlab.simulations import figures
from ivlab.simulations.definition import Cell, cells_of, label_of
from ivlab.simulations.exhibits import EXHIBITS
from ivlab.simulations.published import cell_of_each_row, row_label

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
MAX_PROBLEMS = 50
LONGEST_OPEN = 60  # rows


def _decimals(rows: pd.DataFrame) -> int:
    """Enough to show the smallest error, but no more than four figures of any value need."""
    scales = np.fmax(rows.mc_se, 1e-3 * abs(rows["value"]))
    scales = scales[(scales > 0) & np.isfinite(scales)]
    return int(np.clip(np.ceil(-np.log10(scales.min())), 3, 15)) if len(scales) else 3


def _text(value: float, decimals: int) -> str:
    if not np.isfinite(value):
        return {np.inf: "∞"}.get(value, "n/a")
    return f"{value:z.{decimals}f}" if abs(value) < 1e7 else f"{value:.2e}"


def _measures(summary: pd.DataFrame, of_rows: Sequence[Cell], scores: pd.DataFrame) -> Layout:
    order = ["relative_mse", *MEASURES, "relative_width"]
    names = [name for name in order if name in set(summary.measure)]
    decimals = {name: _decimals(rows) for name, rows in summary.groupby("measure")}
    printed = scores.set_index("cell").to_dict("index") if len(scores) else {}
    lines: dict[tuple[str, ...], dict[str, Entry]] = defaultdict(dict)
    failed: dict[tuple[str, ...], int] = {}
    for cell, row in zip(of_rows, summary.to_dict("records"), strict=True):
        name, places = row["measure"], decimals[row["measure"]]
        line = (*(label_of({key: cell[key]}, keys=False) for key in cell), row["estimator"])
        error = f" ({_text(row['mc_se'], places)})" if np.isfinite(row["mc_se"]) else ""
        score = printed.get(row_label(cell, row["estimator"], name), {})
        outright = failed.setdefault(line, row["failures"])
        lines[line][name] = Entry(
            _text(row["value"], places) + error,
            f"{score['published']:g}" if score else "",
            score.get("verdict", ""),
            failures=row["failures"] if row["failures"] > outright else 0,
        )
    keys, counted = [*next(iter(of_rows), {}), "estimator"], any(failed.values())
    body = [
        [Entry(text, is_text=True) for text in line]
        + [entries.get(name, Entry()) for name in names]
        + [Entry(str(failed[line]))] * counted
        for line, entries in lines.items()
    ]
    headings = [*keys[:-1], "Estimator", *(HEADINGS.get(k, k.capitalize()) for k in names)]
    flat = pd.DataFrame(
        [[entry.text for entry in line] for line in body],
        # The grid may have a key such as sd.
        columns=[*keys, *(f"{k} (measure)" if k in keys else k for k in names)]
        + ["failures"] * counted,
    )
    return Layout([[(text, 1) for text in headings + ["Failed"] * counted]], body, flat)


def _precision(table: pd.DataFrame, exhibit: Table) -> Layout:
    formats = {"largest_mc_se": ".2g", "median_cell": ",.0f", "every_cell": ",.0f"}
    layout = listed(table[["estimator", "measure", *formats]], exhibit)
    for line, row in zip(layout.body, table.to_dict("records"), strict=True):
        line[2:] = [Entry("" if pd.isna(row[k]) else format(row[k], f)) for k, f in formats.items()]
    target = f"{table.target.iloc[0]:g}"
    headings = ["Estimator", "Measure", "Largest error now"]
    headings += [f"For {target} in the median cell", f"For {target} in every cell"]
    return Layout([[(text, 1) for text in headings]], layout.body, table)


def write(job: Job) -> None:
    settings = job.settings
    tables = {name: job.read(name) for name in job.inputs if job.inputs[name]}
    summary, scores = tables["summary"], tables.get("scores", pd.DataFrame())
    cells, styles = cells_of(settings["grid"]), figures.styles_of(list(settings["estimators"]))
    of_rows, is_curve = cell_of_each_row(summary, cells), "mse" in set(summary.measure)
    save_layout(job, "summary", layout := _measures(summary, of_rows, scores))
    overall = tables["overall"]
    save_layout(job, "overall", _measures(overall, [{}] * len(overall), pd.DataFrame()))
    (precision,) = (
        each for each in EXHIBITS if isinstance(each, Table) and each.data == "precision"
    )
    save_layout(job, "precision", _precision(tables["precision"], precision))
    save_figure(job, "measures", figures.measures(summary, of_rows, cells, styles))
    save_figure(job, "estimates", figures.estimates(tables["spread"], styles, is_curve))
    save_figure(job, "coverage", figures.coverage(tables["intervals"], styles, is_curve))
    folder, page = f"simulations/{settings['study']}", job.output("report.html")
    sources = {"measures": "summary", "estimates": "spread", "coverage": "intervals"}
    exhibits = [shown(each, folder, page, sources.get(each.name, "")) for each in EXHIBITS]
    exhibits[0]["large"] = len(layout.body) > LONGEST_OPEN
    if overall.empty or len(layout.body) == 1:
        del exhibits[1]
    problems = tables["problems"].sort_values(["kind", "count"], ascending=[True, False])
    text = render(
        "simulation.html",
        simulation=settings,
        cells=len(cells),
        exhibits=exhibits,
        failures=int(problems["count"][problems.kind == "failure"].sum()),
        problems=problems.head(MAX_PROBLEMS).to_dict("records"),
        more_problems=max(len(problems) - MAX_PROBLEMS, 0),
        scores=scores.to_dict("records"),
        chance=CHANCE_OF_A_MISS,
    )
    job.save("report.html", text)


def write_index(job: Job) -> None:
    """The tables of all of a config's simulations, on one page."""
    page, tables = job.output("report.html"), EXHIBITS[1::-1]
    simulations = {
        name: [shown(each, f"simulations/{name}", page) for each in tables]
        for name in job.settings["names"]
    }
    job.save("report.html", render("simulations.html", simulations=simulations))
