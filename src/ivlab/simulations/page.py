"""The page of a user's simulation, and the job that saves it with its tables."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.html import render
from ivlab.report.page import exhibit_view
from ivlab.report.scorecard import CHANCE_OF_A_MISS
from ivlab.report.tables import save_layout
from ivlab.simulations.definition import Cell, cells_of, estimator_of, simulation_name
from ivlab.simulations.exhibits import EXHIBITS, OVERALL_TABLE, SUMMARY_TABLE
from ivlab.simulations.published import cell_of_each_row
from ivlab.simulations.table_blocks import in_blocks
from ivlab.simulations.table_layouts import headings_of, measures_layout, precision_layout

TABLES = ("summary", "overall", "precision", "problems", "scores")
# The stored table behind each figure.
FIGURE_DATA = {"measures": ["summary"], "estimates": ["spread"], "coverage": ["intervals"]}

MAX_PROBLEMS = 50  # listed on the page
MAX_OPEN_LINES = 60  # a longer table of measures starts folded


def write(job: Job) -> None:
    """The job that writes a simulation's tables, and the page that shows them with its figures."""
    tables = {name: job.read(name) for name in TABLES if job.inputs.get(name)}
    summary = tables["summary"]
    overall = tables["overall"]
    scores = tables.get("scores", pd.DataFrame())
    cells = cells_of(job.settings["grid"])
    row_cells = cell_of_each_row(summary, cells)

    asked_for = job.settings.get("measures", ())
    headings = headings_of(summary, asked_for, job.settings.get("reference"))
    summary_layout = measures_layout(summary, row_cells, scores, headings)
    no_cells: list[Cell] = [{}] * len(overall)
    overall_layout = measures_layout(overall, no_cells, pd.DataFrame(), headings_of(overall))

    n_labels = len(cells[0]) + 1  # the grid's keys and the estimator
    save_layout(job, "summary", summary_layout, in_blocks(summary_layout, n_labels))
    save_layout(job, "overall", overall_layout)
    save_layout(job, "precision", precision_layout(tables["precision"]))

    n_lines = len(summary_layout.body)
    has_comparison = n_lines != 1 and not overall.empty
    is_note = tables["problems"].kind == "note"
    notes = tables["problems"][is_note].groupby("reason", sort=False).estimator.agg(list)
    problems = tables["problems"][~is_note].sort_values(["kind", "count"], ascending=[True, False])

    text = render(
        "simulation.html",
        simulation=job.settings,
        cells=len(cells),
        answers=_answers_by_estimator(summary.estimator.unique(), list(job.settings["estimators"])),
        notes=notes.to_dict(),
        attempts=n_lines * job.settings["replications"],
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


def _answers_by_estimator(labels: Iterable[str], estimators: list[str]) -> dict[str, list[str]]:
    """The names of each estimator's answers, such as HC0 for ols.HC0. Most estimators have none."""
    answers: dict[str, list[str]] = {name: [] for name in estimators}
    for label in labels:
        estimator = estimator_of(label, estimators)
        if estimator and estimator != label:
            answers[estimator].append(label.removeprefix(f"{estimator}."))
    return answers
