"""A study's tables and report, from the tables that its other steps wrote."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.exhibits import Table
from ivlab.report.html import render
from ivlab.report.page import ExhibitView, Records, exhibit_view
from ivlab.report.style import save_figure
from ivlab.report.tables import Entry, TableLayout, save_layout
from ivlab.studies import figures
from ivlab.studies.exhibits import EFFECTS, EXHIBITS, LEADING_ESTIMATOR, WITHHELD

Tables = Mapping[str, pd.DataFrame]


def _entry(value: str | float) -> Entry:
    """A number gets significant digits and not decimals, since the units are the user's."""
    if isinstance(value, str):
        return Entry(value, is_text=True)
    if isinstance(value, bool):
        return Entry("yes" if value else "no")
    return Entry("" if pd.isna(value) else f"{value:.5g}")


def _is_withheld(table: str, column: str, row: Mapping[Hashable, Any]) -> bool:
    """Whether a cell is missing because it would not be valid, rather than not applying."""
    if pd.notna(row[column]):
        return False

    if table == "linear" and column == "effective_F":
        return bool(row["estimator"] == "IV")
    if table == "linearity":
        return column in ("statistic", "p_value") and pd.notna(row["withheld"])
    return column in ("std_error", "statistic", "p_value") or column.startswith("ci_")


def _layout(frame: pd.DataFrame, table: Table) -> TableLayout:
    """The columns that the table has labels for. The CSV file has them all."""
    header = [(label, 1) for label in table.labels.values()]
    body = []
    for row in frame.to_dict("records"):
        entries = []
        for column in table.labels:
            is_withheld = _is_withheld(table.name, column, row)
            entries.append(Entry(WITHHELD) if is_withheld else _entry(row[column]))
        body.append(entries)
    return TableLayout([header], body, frame)


def _save_exhibits(job: Job, tables: Tables) -> None:
    """Save every figure and table, even an empty one, since the workflow expects its files."""
    x = job.settings["x"]
    y = job.settings["y"]
    save_figure(job, "curves", figures.curves(tables["curves"], x, y))
    save_figure(job, "surface", figures.surface(tables["surface"], x, y))
    save_figure(job, "first_stage", figures.first_stage(tables["first_stage"], x))
    if tables["effects"].empty:
        save_figure(job, "bounds", figures.bounds(tables["bounds"], tables["curves"], x, y))
    else:
        save_figure(job, "bounds", figures.effects(tables["effects"], x, y))

    for exhibit in EXHIBITS:
        if isinstance(exhibit, Table):
            save_layout(job, exhibit.name, _layout(tables[exhibit.data], exhibit))


def _exhibits_to_show(job: Job, tables: Tables, binary_x: bool) -> list[ExhibitView]:
    """The saved exhibits that apply to this study."""
    folder = f"studies/{job.settings['name']}"
    page = job.output("report.html")

    views = []
    for exhibit in EXHIBITS:
        if exhibit.name == EFFECTS.name and not tables["effects"].empty:
            views.append(exhibit_view(EFFECTS, folder, page, data=["effects"]))
            continue
        if tables[exhibit.name].empty or (exhibit.name == "curves" and binary_x):
            continue

        data = ["bounds", "curves"] if exhibit.name == "bounds" else [exhibit.name]
        view = exhibit_view(exhibit, folder, page, data)
        view["large"] = False  # a study's tables are never folded
        views.append(view)
    return views


def _rows(table: pd.DataFrame) -> Records:
    """The rows without their missing values, so that the template can ask what each one has."""
    return [row.dropna().to_dict() for _, row in table.iterrows()]


def write(job: Job) -> None:
    """Save the study's figures, its tables and its report."""
    tables = {name: job.read(name) for name in job.inputs}
    first_stage = tables["first_stage"].iloc[0]  # every row has the facts about the sample
    _save_exhibits(job, tables)

    # A note that several steps made is printed once, after all their names.
    steps_by_note = tables["all_notes"].groupby("note", sort=False).step.agg(", ".join)

    text = render(
        "study.html",
        study=job.settings,
        stage=first_stage.dropna(),
        notes=steps_by_note.to_dict(),
        exhibits=_exhibits_to_show(job, tables, first_stage.binary_x),
        linear=_rows(tables["linear"]),
        functionals=_rows(tables["functionals"]),
        leading_estimator=LEADING_ESTIMATOR,
        linearity=_rows(tables["linearity"]),
        breakdown=_rows(tables["breakdown"]),
        effects=_rows(tables["effects"]),
    )
    job.write_file("report.html", text)
