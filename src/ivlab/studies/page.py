"""A study's figures, tables and report."""

from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.results import literal
from ivlab.report.exhibits import Table
from ivlab.report.html import render
from ivlab.report.page import shown
from ivlab.report.style import BLUE, INK, panels, save_figure
from ivlab.report.tables import listed, save_layout
from ivlab.studies.exhibits import EXHIBITS

MOST_PANELS = 3


def _figures(job: Job, tables: dict[str, pd.DataFrame]) -> None:
    labels = {"xlabel": literal(job.settings["x"]), "ylabel": literal(job.settings["y"])}

    def draw(ax: Any, curves: pd.DataFrame) -> None:
        for name, curve in curves.groupby("estimator", sort=False):
            style = {"color": INK, "ls": "-", "lw": 0.8} if name == "True curve" else {}
            (line,) = ax.plot(curve.x, curve.estimate, label=name, **style)
            if curve.lower.notna().all():
                ax.fill_between(
                    curve.x, curve.lower, curve.upper, color=line.get_color(), alpha=0.15
                )
        ax.set(**labels)

    figure, (ax,) = panels()
    figure.set_figheight(4)
    draw(ax, tables["curves"])
    save_figure(job, "curves", figure)

    figure, (ax,) = panels()
    if tables["bounds"].empty:
        ax.set_title("Does not apply: see the report")
    draw(ax, tables["curves"][tables["curves"].estimator == "True curve"])
    for k, (tau, band) in enumerate(tables["bounds"].groupby("tau")):
        label, shade = f"tau = {tau:g}, b = {band.b.iloc[0]:.2g}", 0.55 / 1.7**k
        ax.fill_between(band.x, band.lower, band.upper, color=BLUE, alpha=shade, lw=0, label=label)
    save_figure(job, "bounds", figure)

    stages = list(tables["first_stage"].groupby("instrument", sort=False))[:MOST_PANELS]
    figure, axes = panels(1, len(stages), sharey=True)
    for ax, (name, stage) in zip(axes, stages, strict=True):
        ax.plot(stage.z, stage.mean_x, marker="o" if len(stage) < 10 else "")
        ax.set_xlabel(literal(name))
    axes[0].set_ylabel(f"Mean of {labels['xlabel']}")
    save_figure(job, "first_stage", figure)


def write(job: Job) -> None:
    tables = {name: job.read(name) for name in job.inputs}
    _figures(job, tables)
    folder, page, exhibits = f"studies/{job.settings['name']}", job.output("report.html"), []
    for exhibit in EXHIBITS:
        if isinstance(exhibit, Table):
            save_layout(job, exhibit.name, listed(tables[exhibit.data], exhibit))
        if not tables[exhibit.name].empty:
            exhibits.append(shown(exhibit, folder, page, data=exhibit.name))
    text = render(
        "study.html",
        study=job.settings,
        stage=tables["first_stage"].iloc[0],
        notes=tables["all_notes"].to_dict("records"),
        exhibits=exhibits,
    )
    job.save("report.html", text)
