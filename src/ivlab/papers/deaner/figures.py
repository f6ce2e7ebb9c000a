"""Figures 3.1 and A.1, the breakdown frontier, and our intervals."""

from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.style import BLUE, GREEN, GREY, INK, RED, panels, save_figure

SCALES = {"unit": "log expenditure mapped to [0, 1]", "raw": "log expenditure in its own units"}


def _estimate(ax: Any, horowitz: pd.DataFrame) -> None:
    ax.plot(horowitz.x, horowitz.estimate, "-", color=INK, lw=0.9, label="Series estimate")
    if "truth" in horowitz:
        ax.plot(horowitz.x, horowitz.truth, "--", color=RED, label="True curve")


def _band(ax: Any, x: Any, lower: Any, upper: Any, label: str) -> None:
    ax.fill_between(x, lower, upper, color=BLUE, alpha=0.12, lw=0)
    ax.plot(x, lower, ":", color=BLUE, label=label)
    ax.plot(x, upper, ":", color=BLUE)


def _save(job: Job, name: str, figure: Any) -> None:
    figure.supxlabel("Log total expenditure")
    figure.supylabel("Food share")
    save_figure(job, name, figure)


def _identified_sets(job: Job, envelopes: pd.DataFrame, horowitz: pd.DataFrame) -> None:
    for scale, sets in envelopes.groupby("curvature_scale"):
        figure, axes = panels(sets.c.nunique(), sets.tau.nunique(), sharex=True, sharey=True)
        for ax, ((c, tau), panel) in zip(axes, sets.groupby(["c", "tau"]), strict=True):
            _band(ax, panel.x, panel.lower, panel.upper, "Identified set")
            ax.plot(panel.x, (panel.lower + panel.upper) / 2, "-", color=BLUE, label="Midpoint")
            _estimate(ax, horowitz)
            empty = ": empty set" if panel.lower.isna().all() else ""
            ax.set_title(f"τ = {tau:g} (b = {panel.b.iloc[0]:.2g}), c = {c:g}{empty}")
        _save(job, f"figure3_1_{scale}", figure)


def _direct(job: Job, calibration: pd.Series, horowitz: pd.DataFrame) -> None:
    figure, axes = panels(1, len(calibration), sharey=True)
    for ax, (tau, b) in zip(axes, calibration.items(), strict=True):
        reach = b * horowitz.reach_per_b
        _band(
            ax, horowitz.x, horowitz.estimate - reach, horowitz.estimate + reach, "Direct interval"
        )
        _estimate(ax, horowitz)
        ax.set_title(f"τ = {tau:g} (b = {b:.2g})")
    _save(job, "figureA_1", figure)


def _breakdown(job: Job, calibration: pd.Series, breakdown: pd.DataFrame) -> None:
    figure, axes = panels(1, 2, sharey=True)
    for ax, (scale, meaning) in zip(axes, SCALES.items(), strict=True):
        rows = breakdown[breakdown.curvature_scale == scale]
        ax.fill_between(
            rows.c, rows.smallest_b, rows.sharp, color=BLUE, alpha=0.12, label="Decline implied"
        )
        ax.plot(rows.c, rows.sharp, "-", color=BLUE, label="Sharp breakdown")
        ax.plot(rows.c, rows.envelopes, "--", color=GREEN, label="By comparing envelopes")
        ax.plot(rows.c, rows.smallest_b, "-.", color=INK, lw=1, label="Set empty below")
        for b in calibration:
            ax.axhline(b, color=GREY, lw=0.6)
        ticks = [c for c in (0.5, 1, 2, 5, 10, 20) if rows.c.min() <= c <= rows.c.max()]
        ax.set(xscale="log", xlabel="Curvature limit c", title=meaning.capitalize())
        ax.set_xticks(ticks, [f"{c:g}" for c in ticks])
    for tau, b in calibration.items():
        axes[-1].text(breakdown.c.max(), b, f"τ = {tau:g}", ha="right", va="bottom")
    axes[0].set_ylabel("Violation b")
    save_figure(job, "breakdown", figure)


def _intervals(job: Job, intervals: pd.DataFrame) -> None:
    figure, axes = panels(1, intervals.c.nunique(), sharex=True, sharey=True)
    for ax in axes:
        ax.use_sticky_edges = False
    for ax, (c, rows) in zip(axes, intervals.groupby("c"), strict=True):
        places, widths = range(len(rows)), rows.ci_upper - rows.ci_lower
        ax.barh(places, widths, 0.25, rows.ci_lower, color=BLUE, alpha=0.2, label="95% interval")
        ax.hlines(places, rows.lower, rows.upper, color=BLUE, lw=3, label="Identified set")
        for place, low, high in zip(places, rows.ci_lower, rows.ci_upper, strict=True):
            ax.text((low + high) / 2, place - 0.17, f"[{low:.3f}, {high:.3f}]", ha="center")
        ax.axvline(0, color=GREY, lw=0.6)
        ax.set_yticks(places, [f"τ = {tau:g}" for tau in rows.tau])
        value, limit = rows.breakdown.iloc[0], rows.breakdown_lower.iloc[0]
        title = f"c = {c:g}: breakdown at b = {value:.4f}\n(lower limit {limit:.4f})"
        ax.set(ylim=(len(rows) - 0.6, -0.6), xlabel="Decline, h(5) - h(6)", title=title)
    save_figure(job, "intervals", figure)


def draw(job: Job) -> None:
    envelopes, horowitz = job.read("envelopes"), job.read("horowitz")
    calibration = envelopes.groupby("tau").b.first()
    _identified_sets(job, envelopes, horowitz)
    _direct(job, calibration, horowitz)
    _breakdown(job, calibration, job.read("breakdown"))
    _intervals(job, job.read("intervals"))
