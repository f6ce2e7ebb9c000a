"""A study's tables and report."""

from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.exhibits import Table
from ivlab.report.html import render
from ivlab.report.page import shown
from ivlab.report.style import save_figure
from ivlab.report.tables import Entry, Layout, save_layout
from ivlab.studies import figures
from ivlab.studies.exhibits import EFFECTS, EXHIBITS


def _entry(value: Any) -> Entry:
    """Significant digits, since the units are the user's."""
    if isinstance(value, str):
        return Entry(value, is_text=True)
    if isinstance(value, bool):
        return Entry("yes" if value else "no")
    return Entry("" if pd.isna(value) else f"{value:.5g}")


def _layout(frame: pd.DataFrame, table: Table) -> Layout:
    """The labelled columns. The CSV file has them all."""
    body = [list(map(_entry, row.values())) for row in frame[list(table.labels)].to_dict("records")]
    return Layout([[(label, 1) for label in table.labels.values()]], body, frame)


def write(job: Job) -> None:
    tables = {name: job.read(name) for name in job.inputs}
    names, has_effects = (job.settings["x"], job.settings["y"]), not tables["effects"].empty
    save_figure(job, "curves", figures.curves(tables["curves"], *names))
    save_figure(job, "first_stage", figures.first_stage(tables["first_stage"], names[0]))
    if has_effects:
        save_figure(job, "bounds", figures.effects(tables["effects"], *names))
    else:
        save_figure(job, "bounds", figures.bounds(tables["bounds"], tables["curves"], *names))
    stage = tables["first_stage"].iloc[0]
    folder, page, exhibits = f"studies/{job.settings['name']}", job.output("report.html"), []
    for exhibit in EXHIBITS:
        if isinstance(exhibit, Table):
            save_layout(job, exhibit.name, _layout(tables[exhibit.data], exhibit))
        if exhibit.name == EFFECTS.name and has_effects:
            exhibits.append(shown(EFFECTS, folder, page, data="effects"))
        elif not (tables[exhibit.name].empty or (exhibit.name == "curves" and stage.binary_x)):
            exhibits.append(shown(exhibit, folder, page, data=exhibit.name) | {"large": False})
    found = {
        name: [row.dropna().to_dict() for _, row in tables[name].iterrows()]
        for name in ("linear", "linearity", "breakdown", "effects")
    }
    notes = tables["all_notes"].groupby("note", sort=False).step.agg(", ".join).to_dict()
    facts = {"study": job.settings, "stage": stage, "notes": notes, "exhibits": exhibits}
    job.save("report.html", render("study.html", **facts, **found))
