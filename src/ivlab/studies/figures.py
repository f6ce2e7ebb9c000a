"""A study's figures. An estimator has the same colour and dashes in all, whichever others ran."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ivlab.methods.results import literal
from ivlab.report.style import COLOURS, DASHES, GREY, INK, panels
from ivlab.studies.exhibits import LEADING

MAX_PANELS = 3
TRUTH = "True curve"
ESTIMATORS = (LEADING, "IV", "Sieve IV", "Smoothing spline IV", "Spectral IV", "Two-step IV")
STYLES: dict[str, dict[str, Any]] = {
    name: {"color": colour, "ls": dashes}
    for name, colour, dashes in zip(ESTIMATORS, COLOURS, DASHES, strict=True)
} | {TRUTH: {"color": INK, "ls": "-", "lw": 0.8}}
SET = {"color": INK, "alpha": 0.45, "lw": 0, "label": "Set estimate"}
INTERVAL = {"color": GREY, "alpha": 0.25, "lw": 0, "label": "95% confidence interval"}


def _draw(ax: Any, table: pd.DataFrame, names: Any) -> None:
    for name in names:
        if not (curve := table[table.estimator == name]).empty:
            ax.plot(curve.x, curve.estimate, label=name, **STYLES[name])
            if curve.lower.notna().all():
                shade = {"color": STYLES[name]["color"], "alpha": 0.15, "lw": 0}
                ax.fill_between(curve.x, curve.lower, curve.upper, **shade)


def _labelled(figure: Figure, x: str, y: str) -> Figure:
    figure.supxlabel(literal(x))
    figure.axes[0].set_ylabel(literal(y))
    return figure


def curves(table: pd.DataFrame, x: str, y: str) -> Figure:
    figure, (first, second) = panels(1, 2)
    figure.set_figheight(4.2)
    _draw(first, table, [*ESTIMATORS[:2], TRUTH])
    _draw(second, table, [*ESTIMATORS[2:], TRUTH])
    return _labelled(figure, x, y)


def bounds(table: pd.DataFrame, curves: pd.DataFrame, x: str, y: str) -> Figure:
    bands = list(table.groupby("tau"))
    rows = max(1, -(-len(bands) // MAX_PANELS))
    figure, axes = panels(rows, min(max(len(bands), 1), MAX_PANELS), sharey=True)
    axes[0].set_title("Does not apply: see the report")
    for ax, (tau, band) in zip(axes, bands, strict=False):
        is_empty, marked = band.lower.isna().all(), band.dropna(subset="ci_lower")
        ax.set_title(f"tau = {tau:g}, b = {band.b.iloc[0]:.2g}" + " (empty)" * int(is_empty))
        if len(marked):
            ax.fill_between(marked.x, marked.ci_lower, marked.ci_upper, **INTERVAL)
            ax.plot(marked.x, marked[["ci_lower", "ci_upper"]], "_", color=INK, ls="none")
        ax.fill_between(band.x, band.lower, band.upper, **SET)
        _draw(ax, curves, [TRUTH])
    for ax in axes[max(len(bands), 1) :]:
        ax.set_visible(False)
    return _labelled(figure, x, y)


def effects(table: pd.DataFrame, x: str, y: str) -> Figure:
    """An infinite end runs to the edge."""
    figure, (ax,) = panels()
    ends = np.append(table.drop(columns="target").to_numpy(float), 0)
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    edges = (low - 0.1 * (high - low), high + 0.1 * (high - low))
    start, end = (table[name].clip(*edges) for name in ("ci_lower", "ci_upper"))
    if start.notna().any():
        ax.barh(table.target, end - start, 0.6, start, **INTERVAL)
    outlined = SET | {"lw": 1.5, "edgecolor": INK}  # a set may be a point
    ax.barh(table.target, table.upper - table.lower, 0.3, table.lower, **outlined)
    ax.axvline(0, color=INK, lw=0.6)
    ax.set(xlim=edges, xlabel=literal(f"Effect of {x} on {y}"))
    ax.invert_yaxis()
    return figure


def first_stage(table: pd.DataFrame, x: str) -> Figure:
    stages = list(table.groupby("instrument", sort=False))[:MAX_PANELS]
    figure, axes = panels(1, len(stages), sharey=True)
    for ax, (name, stage) in zip(axes, stages, strict=True):
        ax.plot(stage.z, stage.mean_x, color=INK, marker="o" if len(stage) < 10 else "")
        ax.set_xlabel(literal(name))
    axes[0].set_ylabel(f"Mean of {literal(x)}")
    return figure
