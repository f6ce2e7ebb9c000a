"""The figures of a user's simulation. Each estimator keeps its colour in all of them."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import cycle, groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ivlab.methods.results import literal
from ivlab.report.style import BLUE, COLOURS, DASHES, GREY, INK, RED, panels
from ivlab.simulations.definition import Cell, label_of

REFERENCES = {"bias": 0, "se_ratio": 1, "coverage": 0.95, "rejection": 0.05}
DOTTED: dict[str, Any] = {"color": GREY, "ls": ":", "lw": 1}
MAX_TICKS = 16
MAX_ZIPS = 4  # cells
Styles = dict[str, dict[str, Any]]


def styles_of(estimators: Sequence[str]) -> Styles:
    dashes = (DASHES[(k + k // len(DASHES)) % len(DASHES)] for k in range(len(estimators)))
    return {
        # A leading underscore would keep the name out of the legend.
        name: {"color": colour, "ls": dash, "label": f" {literal(name)}"}
        for name, colour, dash in zip(estimators, cycle(COLOURS), dashes)
    }


def _title(text: str) -> str:
    return literal(textwrap.fill(text, 34, max_lines=3, placeholder=" …"))


def _grid(count: int, columns: int = 3) -> tuple[Figure, Any]:
    columns = 2 if count == 4 and columns == 3 else min(max(count, 1), columns)
    figure, axes = panels(-(-max(count, 1) // columns), columns)
    for ax in axes[count:]:
        ax.set_axis_off()
    return figure, axes[:count]


def _by_cell(table: pd.DataFrame) -> tuple[Figure, Iterator[tuple[Any, pd.DataFrame]]]:
    groups = list(table.groupby("cell", sort=False))
    figure, axes = _grid(len(groups))
    for ax, (cell, _) in zip(axes, groups, strict=True):
        ax.set_title(_title(str(cell)))
    return figure, zip(axes, (rows for _, rows in groups), strict=True)


def measures(
    summary: pd.DataFrame, of_rows: Sequence[Cell], cells: Sequence[Cell], styles: Styles
) -> Figure:
    """A nested-loop plot: the cells in order, with a line through each run of the last key."""
    varied = [key for key in cells[0] if any(cell[key] != cells[0][key] for cell in cells)]
    place = {id(cell): position for position, cell in enumerate(cells)}
    runs = groupby(cells, lambda cell: [cell[key] for key in varied[:-1]])
    run_of = np.array([k for k, (_, run) in enumerate(runs) for _ in run])
    positions = np.array([place[id(cell)] for cell in of_rows])
    ticks = range(0, len(cells), -(-len(cells) // MAX_TICKS))
    labels = [literal(label_of({k: cells[t][k] for k in varied}, keys=False)) for t in ticks]
    labels = [textwrap.shorten(label, 28, placeholder=" …") for label in labels]
    figure, axes = _grid(summary.measure.nunique(), 3 if len(cells) <= 6 else 2)
    for ax, (name, rows) in zip(axes, summary.groupby("measure", sort=False), strict=True):
        for k, (estimator, style) in enumerate(styles.items()):
            own = rows[rows.estimator == estimator]
            at = positions[own.index]
            x = at + 0.4 * (k + 0.5) / len(styles) - 0.2
            breaks = np.flatnonzero(np.diff(run_of[at])) + 1
            finite = own["value"].where(np.isfinite(own["value"]))
            x, y, reach = (
                np.insert(each, breaks, np.nan) for each in (x, finite, 1.96 * own.mc_se)
            )
            if len(own):
                ax.plot(x, y, marker="o", ms=3 if len(cells) <= 50 else 1, lw=1, **style)
                ax.vlines(x, y - reach, y + reach, color=style["color"], lw=0.8, alpha=0.6)
        values = rows["value"].dropna()
        if name in REFERENCES:
            ax.axhline(REFERENCES[name], **DOTTED)
        elif 0 < 30 * values.min() < values.max():
            ax.set_yscale("log")
            ax.set_ylim(bottom=values.min() / 2)
        slant = {"rotation": 40, "ha": "right"} if len("".join(labels)) > 24 else {}
        ax.set_xticks(ticks, labels, fontsize=7.5, **slant)
        ax.set_title(name)
    figure.supxlabel(literal(", ".join(varied)))
    return figure


def estimates(spread: pd.DataFrame, styles: Styles, is_curve: bool) -> Figure:
    figure, cells = _by_cell(spread)
    truth: dict[str, Any] = {"color": INK, "ls": "-", "lw": 0.9, "label": "Truth"}
    for ax, rows in cells:
        for estimator, own in rows.groupby("estimator", sort=False):
            own, style = own.sort_values("x"), styles[estimator]
            if is_curve:
                ax.fill_between(own.x, own.lower, own.upper, color=style["color"], alpha=0.12, lw=0)
            if own.y.isna().all():
                ax.axvline(own.x.iloc[0], **style)
            else:
                ax.plot(own.x, own.y, **style, marker="o" * (len(own) == 1))
        if is_curve:
            ax.plot(own.x, own.truth, **truth)
        elif own.truth.notna().all():
            ax.axvline(own.truth.iloc[0], **truth)
    figure.supxlabel("x" if is_curve else "Estimate")
    figure.supylabel("Estimate" if is_curve else "Density")
    return figure


def _zips(intervals: pd.DataFrame) -> Figure:
    cells, estimators = intervals.cell.unique(), list(intervals.estimator.unique())
    cells = cells[np.unique(np.linspace(0, len(cells) - 1, MAX_ZIPS).round().astype(int))]
    pairs = intervals[intervals.cell.isin(cells)].groupby(["cell", "estimator"], sort=False)
    figure, axes = _grid(len(pairs), len(estimators) if 1 < len(estimators) <= 4 else 3)
    for ax, ((cell, estimator), rows) in zip(axes, pairs, strict=True):
        ends = abs(rows[["lower", "upper"]].to_numpy())
        limit = 1.5 * np.quantile(ends[np.isfinite(ends)], 0.9) if np.isfinite(ends).any() else 1
        limit = limit or 1
        for covered, colour, label in ((1, BLUE, "Covers"), (0, RED, "Misses")):
            own = rows[rows.covers == covered]
            lower, upper = own.lower.clip(-limit, limit), own.upper.clip(-limit, limit)
            ax.hlines(own.x, lower, upper, color=colour, lw=0.7, label=label)
        ax.axvline(0, color=INK, lw=0.8)
        ax.axhline(95, **DOTTED | {"color": INK})
        ax.set(xlim=(-limit, limit), title=f"{_title(estimator)}\n{_title(cell)}".strip())
    figure.supxlabel("Interval, less the truth")
    figure.supylabel("Centile")
    return figure


def coverage(intervals: pd.DataFrame, styles: Styles, is_curve: bool) -> Figure:
    if len(intervals) and not is_curve:
        return _zips(intervals)
    figure, cells = _by_cell(intervals)
    for ax, rows in cells:
        for estimator, own in rows.sort_values("x").groupby("estimator", sort=False):
            ax.plot(own.x, own.covers, **styles[estimator])
        ax.axhline(0.95, **DOTTED)
    figure.supxlabel("x" if len(intervals) else "There are no intervals, or no truth.")
    figure.supylabel("Coverage")
    return figure
