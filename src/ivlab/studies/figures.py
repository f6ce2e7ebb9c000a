"""A study's figures. An estimator has the same colour and dashes in all, whichever others ran.

Each function takes one of the study's tables, and the user's names for x and y.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivlab.methods.results import escape_mathtext
from ivlab.report.style import COLOURS, DASHES, GREY, INK, panels
from ivlab.studies.exhibits import LEADING_ESTIMATOR, TRUE_CURVE

MAX_PANELS = 3  # in a row
MIN_POINTS_FOR_PLAIN_LINE = 10  # a first stage at fewer values of z has a marker at each

LEFT_ESTIMATORS = (LEADING_ESTIMATOR, "IV")
RIGHT_ESTIMATORS = ("Sieve IV", "Smoothing spline IV", "Spectral IV", "Two-step IV")
ESTIMATORS = LEFT_ESTIMATORS + RIGHT_ESTIMATORS

STYLES: dict[str, dict[str, Any]] = {
    name: {"color": colour, "ls": dashes}
    for name, colour, dashes in zip(ESTIMATORS, COLOURS, DASHES, strict=True)
}
STYLES[TRUE_CURVE] = {"color": INK, "ls": "-", "lw": 0.8}
SET_STYLE: dict[str, Any] = {"color": INK, "alpha": 0.45, "lw": 0, "label": "Set estimate"}
INTERVAL_STYLE: dict[str, Any] = {
    "color": GREY,
    "alpha": 0.25,
    "lw": 0,
    "label": "95% confidence interval",
}


def _draw_curves(ax: Axes, table: pd.DataFrame, estimators: Sequence[str]) -> None:
    """Draw those of these estimators that the table has, each with its band if it has one."""
    for name in estimators:
        curve = table[table.estimator == name]
        if curve.empty:
            continue

        style = STYLES[name]
        ax.plot(curve.x, curve.estimate, label=name, **style)
        if curve.lower.notna().all():
            band: dict[str, Any] = {"color": style["color"], "alpha": 0.15, "lw": 0}
            ax.fill_between(curve.x, curve.lower, curve.upper, label=f"{name}: 95% band", **band)


def _label_axes(figure: Figure, x: str, y: str) -> None:
    figure.supxlabel(escape_mathtext(x))
    figure.axes[0].set_ylabel(escape_mathtext(y))


def curves(table: pd.DataFrame, x: str, y: str) -> Figure:
    """The leading estimator and linear IV on the left, and the other estimators on the right.

    The panels share one scale, which is set by the curves and the leading estimator's band. The
    sieve's uniform band can be so wide that it would flatten them all.
    """
    figure, (left, right) = panels(1, 2, sharey=True)
    figure.set_figheight(4.2)
    _draw_curves(left, table, [*LEFT_ESTIMATORS, TRUE_CURVE])
    _draw_curves(right, table, [*RIGHT_ESTIMATORS, TRUE_CURVE])
    left.set_title(f"{LEADING_ESTIMATOR} and linear IV")
    right.set_title("The other estimators")

    leading = table[table.estimator == LEADING_ESTIMATOR]
    in_view = pd.concat([table.estimate, leading.lower, leading.upper]).dropna()
    if in_view.nunique() > 1:
        margin = 0.15 * (in_view.max() - in_view.min())
        left.set_ylim(in_view.min() - margin, in_view.max() + margin)

    _label_axes(figure, x, y)
    return figure


def surface(table: pd.DataFrame, x: str, y: str) -> Figure:
    """A panel for each covariate, with the curve at a few of its values."""
    by_covariate = list(table.groupby("covariate", sort=False))
    n_panels = max(len(by_covariate), 1)
    figure, axes = panels(math.ceil(n_panels / 2), min(n_panels, 2), sharey=True)
    if not by_covariate:
        axes[0].set_title("Does not apply: see the report")

    for ax, (_, rows) in zip(axes, by_covariate, strict=False):
        # The lines carry no labels, which would merge every panel's into one legend.
        lines = {}
        for position, (label, curve) in enumerate(rows.groupby("curve", sort=False)):
            colour = COLOURS[position % len(COLOURS)]
            dashes = DASHES[(position + position // len(COLOURS)) % len(DASHES)]
            (line,) = ax.plot(curve.x, curve.estimate, color=colour, ls=dashes)
            ax.fill_between(curve.x, curve.lower, curve.upper, color=colour, alpha=0.15, lw=0)
            lines[escape_mathtext(str(label))] = line

        ax.legend(lines.values(), lines)
        others_at = rows.others_at.iloc[0]
        if others_at:
            ax.set_title(escape_mathtext(f"At {others_at}"))

    for ax in axes[n_panels:]:
        ax.set_visible(False)
    _label_axes(figure, x, y)
    return figure


def bounds(table: pd.DataFrame, curves: pd.DataFrame, x: str, y: str) -> Figure:
    """The sensitivity bounds, with a panel for each tau, and any true curve from `curves`."""
    by_tau = list(table.groupby("tau"))
    n_panels = max(len(by_tau), 1)
    n_rows = math.ceil(n_panels / MAX_PANELS)
    figure, axes = panels(n_rows, min(n_panels, MAX_PANELS), sharey=True)
    if not by_tau:
        axes[0].set_title("Does not apply: see the report")

    for ax, (tau, band) in zip(axes, by_tau, strict=False):
        title = f"tau = {tau:g}, b = {band.b.iloc[0]:.2g}"
        if band.lower.isna().all():
            title += " (empty)"
        ax.set_title(title)

        marked = band.dropna(subset="ci_lower")
        if not marked.empty:
            ax.fill_between(marked.x, marked.ci_lower, marked.ci_upper, **INTERVAL_STYLE)
            ax.plot(marked.x, marked[["ci_lower", "ci_upper"]], "_", color=INK, ls="none")
        ax.fill_between(band.x, band.lower, band.upper, **SET_STYLE)
        _draw_curves(ax, curves, [TRUE_CURVE])

    for ax in axes[n_panels:]:
        ax.set_visible(False)
    _label_axes(figure, x, y)
    return figure


def effects(table: pd.DataFrame, x: str, y: str) -> Figure:
    """A bar for each treatment effect's bounds, inside its interval."""
    # The axis covers zero and every finite end. An infinite end runs to its edge.
    ends = np.append(table.drop(columns="target").to_numpy(float), 0)
    finite_ends = ends[np.isfinite(ends)]
    margin = 0.1 * np.ptp(finite_ends)
    x_limits = (finite_ends.min() - margin, finite_ends.max() + margin)
    ci_lower = table.ci_lower.clip(*x_limits)
    ci_upper = table.ci_upper.clip(*x_limits)

    figure, (ax,) = panels()
    if ci_lower.notna().any():
        ax.barh(table.target, ci_upper - ci_lower, height=0.6, left=ci_lower, **INTERVAL_STYLE)
    outlined = SET_STYLE | {"lw": 1.5, "edgecolor": INK}  # a set may be a point
    ax.barh(table.target, table.upper - table.lower, height=0.3, left=table.lower, **outlined)

    ax.axvline(0, color=INK, lw=0.6)
    ax.set(xlim=x_limits, xlabel=escape_mathtext(f"Effect of {x} on {y}"))
    ax.invert_yaxis()
    return figure


def first_stage(table: pd.DataFrame, x: str) -> Figure:
    """The mean of x against each of the first few instruments."""
    stages = list(table.groupby("instrument", sort=False))[:MAX_PANELS]
    figure, axes = panels(1, len(stages), sharey=True)
    for ax, (name, stage) in zip(axes, stages, strict=True):
        marker = "o" if len(stage) < MIN_POINTS_FOR_PLAIN_LINE else ""
        ax.plot(stage.z, stage.mean_x, color=INK, marker=marker)
        ax.set_xlabel(escape_mathtext(name))

    axes[0].set_ylabel(f"Mean of {escape_mathtext(x)}")
    return figure
