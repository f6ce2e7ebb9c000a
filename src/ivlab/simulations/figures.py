"""The figures of a user's simulation. Each estimator keeps its colour in all of them.

They draw the tables that `summary` stores. `plot_data` says what the columns mean.
"""

import math
import textwrap
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivlab.methods.results import escape_mathtext
from ivlab.numerics.linalg import Array
from ivlab.report.style import BLUE, COLOURS, DASHES, GREY, INK, RED, panels
from ivlab.simulations.definition import Cell, label_of

# By estimator, the keywords for matplotlib's `plot`.
Styles = dict[str, dict[str, Any]]

# What each measure would be for a perfect estimator, or for a test of a true hypothesis.
NOMINAL_VALUES = {"bias": 0, "se_ratio": 1, "coverage": 0.95, "rejection": 0.05}
NOMINAL_STYLE: dict[str, Any] = {"color": GREY, "ls": ":", "lw": 1}
TRUTH_STYLE: dict[str, Any] = {"color": INK, "ls": "-", "lw": 0.9, "label": "Truth"}

ERROR_BAR_Z = 1.96
DODGE = 0.4  # the estimators stand side by side within this share of the gap between cells
LOG_SCALE_RATIO = 30  # of the largest value to the smallest, above which the axis is logarithmic
MAX_TICKS = 16
MAX_ZIP_CELLS = 4
MAX_CELLS_IN_NARROW_PANELS = 6
MAX_CELLS_WITH_LARGE_MARKERS = 50
# In characters.
TITLE_WIDTH = 34
MAX_TICK_LABEL = 28
MAX_UPRIGHT_LABELS = 24  # all of a panel's together


def styles_of(estimators: Sequence[str]) -> Styles:
    """A colour, a dash pattern and a label for each estimator."""
    styles = {}
    for position, name in enumerate(estimators):
        # The dashes slip by one in each round, so that a colour comes back with another pattern.
        dash = position + position // len(DASHES)
        styles[name] = {
            "color": COLOURS[position % len(COLOURS)],
            "ls": DASHES[dash % len(DASHES)],
            # Without the space, a leading underscore would keep the name out of the legend.
            "label": f" {escape_mathtext(name)}",
        }
    return styles


def _title(text: str) -> str:
    return escape_mathtext(textwrap.fill(text, TITLE_WIDTH, max_lines=3, placeholder=" …"))


def _panel_grid(n_panels: int, max_columns: int = 3) -> tuple[Figure, Any]:
    """A figure and its panels. Places that are left over in the last row stay blank."""
    n_places = max(n_panels, 1)
    n_columns = min(n_places, max_columns)
    if n_panels == 4 and max_columns == 3:
        n_columns = 2  # a square, and not three and one

    figure, axes = panels(math.ceil(n_places / n_columns), n_columns)
    for ax in axes[n_panels:]:
        ax.set_axis_off()
    return figure, axes[:n_panels]


def _panel_per_cell(table: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A figure, and for each cell of the table a titled panel with that cell's rows."""
    groups = list(table.groupby("cell", sort=False))
    figure, axes = _panel_grid(len(groups))

    cell_panels = []
    for ax, (cell, rows) in zip(axes, groups, strict=True):
        ax.set_title(_title(str(cell)))
        cell_panels.append((ax, rows))
    return figure, cell_panels


def measures(
    summary: pd.DataFrame, row_cells: Sequence[Cell], cells: Sequence[Cell], styles: Styles
) -> Figure:
    """A nested-loop plot, with a panel per measure and the cells in order along each.

    A line joins each run of cells that differ only in the last key that varies.

    Args:
        summary: A row per cell, estimator and measure, with the default index.
        row_cells: For each row, its cell: the very object in `cells`.
        cells: The whole grid.
        styles: The result of `styles_of`.
    """
    varied_keys = [key for key in cells[0] if _varies(key, cells)]
    run_of_cell = _run_numbers(cells, varied_keys[:-1])
    position_of = {id(cell): position for position, cell in enumerate(cells)}
    row_positions = np.array([position_of[id(cell)] for cell in row_cells])

    ticks = range(0, len(cells), math.ceil(len(cells) / MAX_TICKS))
    labels = [_tick_label(cells[tick], varied_keys) for tick in ticks]
    labels_are_long = len("".join(labels)) > MAX_UPRIGHT_LABELS
    slant = {"rotation": 40, "ha": "right"} if labels_are_long else {}

    max_columns = 3 if len(cells) <= MAX_CELLS_IN_NARROW_PANELS else 2
    figure, axes = _panel_grid(summary.measure.nunique(), max_columns)
    for ax, (name, rows) in zip(axes, summary.groupby("measure", sort=False), strict=True):
        _plot_measure(ax, rows, row_positions, run_of_cell, styles)

        values = rows["value"].dropna()
        if name in NOMINAL_VALUES:
            ax.axhline(NOMINAL_VALUES[name], **NOMINAL_STYLE)
        elif values.min() > 0 and values.max() > LOG_SCALE_RATIO * values.min():
            ax.set_yscale("log")
            ax.set_ylim(bottom=values.min() / 2)
        ax.set_xticks(ticks, labels, fontsize=7.5, **slant)
        ax.set_title(name)

    figure.supxlabel(escape_mathtext(", ".join(varied_keys)))
    return figure


def _varies(key: str, cells: Sequence[Cell]) -> bool:
    return any(cell[key] != cells[0][key] for cell in cells)


def _run_numbers(cells: Sequence[Cell], keys: Sequence[str]) -> Array:
    """A number for each cell, shared by consecutive cells that agree in these keys."""
    numbers = []
    runs = groupby(cells, lambda cell: [cell[key] for key in keys])
    for number, (_, run) in enumerate(runs):
        numbers += [number for _ in run]
    return np.array(numbers)


def _tick_label(cell: Cell, keys: Sequence[str]) -> str:
    label = escape_mathtext(label_of({key: cell[key] for key in keys}, keys=False))
    return textwrap.shorten(label, MAX_TICK_LABEL, placeholder=" …")


def _plot_measure(
    ax: Axes, rows: pd.DataFrame, row_positions: Array, run_of_cell: Array, styles: Styles
) -> None:
    """Each estimator's values of one measure, with their error bars."""
    marker_size = 3 if len(run_of_cell) <= MAX_CELLS_WITH_LARGE_MARKERS else 1
    for number, (estimator, style) in enumerate(styles.items()):
        estimator_rows = rows[rows.estimator == estimator]
        if estimator_rows.empty:
            continue

        positions = row_positions[estimator_rows.index]
        x = positions + DODGE * (number + 0.5) / len(styles) - DODGE / 2
        y = estimator_rows["value"].where(np.isfinite(estimator_rows["value"]))
        half_width = ERROR_BAR_Z * estimator_rows.mc_se

        # A NaN between two runs breaks the line there.
        breaks = np.flatnonzero(np.diff(run_of_cell[positions])) + 1
        x = np.insert(x, breaks, np.nan)
        y = np.insert(y, breaks, np.nan)
        half_width = np.insert(half_width, breaks, np.nan)

        ax.plot(x, y, marker="o", ms=marker_size, lw=1, **style)
        ax.vlines(x, y - half_width, y + half_width, color=style["color"], lw=0.8, alpha=0.6)


def estimates(distributions: pd.DataFrame, styles: Styles, is_curve: bool) -> Figure:
    """A panel per cell, with the truth and each estimator's density, or mean curve and band."""
    figure, cell_panels = _panel_per_cell(distributions)
    for ax, cell_rows in cell_panels:
        for estimator, rows in cell_rows.groupby("estimator", sort=False):
            rows = rows.sort_values("x")
            _plot_distribution(ax, rows, styles[estimator], is_curve)

        # The last estimator's rows will do, since all have the same truth.
        if is_curve:
            ax.plot(rows.x, rows.truth, **TRUTH_STYLE)
        elif rows.truth.notna().all():
            ax.axvline(rows.truth.iloc[0], **TRUTH_STYLE)

    figure.supxlabel("x" if is_curve else "Estimate")
    figure.supylabel("Estimate" if is_curve else "Density")
    return figure


def _plot_distribution(ax: Axes, rows: pd.DataFrame, style: dict[str, Any], is_curve: bool) -> None:
    if is_curve:
        ax.fill_between(rows.x, rows.lower, rows.upper, color=style["color"], alpha=0.12, lw=0)

    if rows.y.isna().all():  # a constant, which has no density
        ax.axvline(rows.x.iloc[0], **style)
    else:
        ax.plot(rows.x, rows.y, **style, marker="o" if len(rows) == 1 else "")


def coverage(intervals: pd.DataFrame, styles: Styles, is_curve: bool) -> Figure:
    """Zip plots for a number. For a curve, a panel per cell with the coverage at each point."""
    if not intervals.empty and not is_curve:
        return _zip_plots(intervals)

    figure, cell_panels = _panel_per_cell(intervals)
    for ax, cell_rows in cell_panels:
        for estimator, rows in cell_rows.sort_values("x").groupby("estimator", sort=False):
            ax.plot(rows.x, rows.covers, **styles[estimator])
        ax.axhline(NOMINAL_VALUES["coverage"], **NOMINAL_STYLE)

    figure.supxlabel("There are no intervals, or no truth." if intervals.empty else "x")
    figure.supylabel("Coverage")
    return figure


def _zip_plots(intervals: pd.DataFrame) -> Figure:
    """A panel for each estimator in each of a few cells, with an interval at each centile."""
    cells = intervals.cell.unique()
    positions = np.linspace(0, len(cells) - 1, MAX_ZIP_CELLS).round().astype(int)
    is_shown = intervals.cell.isin(cells[np.unique(positions)])
    groups = intervals[is_shown].groupby(["cell", "estimator"], sort=False)

    n_estimators = intervals.estimator.nunique()
    max_columns = n_estimators if 1 < n_estimators <= 4 else 3  # a column each, if they fit
    figure, axes = _panel_grid(len(groups), max_columns)

    for ax, ((cell, estimator), rows) in zip(axes, groups, strict=True):
        limit = _zip_axis_limit(rows)
        for covers, colour, label in ((1, BLUE, "Covers"), (0, RED, "Misses")):
            lines = rows[rows.covers == covers]
            lower = lines.lower.clip(-limit, limit)
            upper = lines.upper.clip(-limit, limit)
            ax.hlines(lines.x, lower, upper, color=colour, lw=0.7, label=label)

        ax.axvline(0, color=INK, lw=0.8)
        ax.axhline(95, **(NOMINAL_STYLE | {"color": INK}))
        ax.set(xlim=(-limit, limit), title=f"{_title(estimator)}\n{_title(cell)}".strip())

    figure.supxlabel("Interval, less the truth")
    figure.supylabel("Centile")
    return figure


def _zip_axis_limit(rows: pd.DataFrame) -> float:
    """Half as far again as 90% of the finite ends lie, so a few wild ones do not hide the rest."""
    distances = abs(rows[["lower", "upper"]].to_numpy())
    distances = distances[np.isfinite(distances)]
    if len(distances) == 0:
        return 1

    limit = 1.5 * np.quantile(distances, 0.9)
    return limit if limit != 0 else 1
