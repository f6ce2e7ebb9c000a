"""The main figure of a user's simulation: its measures against the grid. It needs no files.

A measure has a panel for each setting of the grid's other keys, and each panel has one key along
its horizontal axis. If that would take more than `MAX_PANELS`, a measure has a panel for each key
instead, which shows the median and the range over the other keys.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ivlab.montecarlo.measure_names import DIFFERENCE, size_of
from ivlab.numerics.linalg import Array
from ivlab.report.style import GREY, STYLE
from ivlab.simulations.definition import as_text
from ivlab.simulations.panel_grid import (
    CHARACTER_WIDTH,
    LINE_HEIGHT,
    Style,
    Styles,
    columns_for,
    panel_grid,
    shortened,
    styles_of,
)

NOMINAL_STYLE: Style = {"color": GREY, "ls": ":", "lw": 1}

# The measures whose axis may be logarithmic. That would bend a share, such as a user's own power.
SPREADS = ("sd", "rmse", "median_abs_error", "bias2", "variance", "mse", "width", "mean_se")

ERROR_BAR_Z = 1.96
DODGE = 0.6  # estimators stand side by side within this share of the gap between two categories
LOG_SCALE_RATIO = 30  # of the largest value to the smallest, above which the axis is logarithmic
MAX_PANELS = 48
MAX_COLUMNS = 4
MAX_MARKED_POINTS = 25  # a longer line has no markers, and a band in place of its error bars
MAX_CATEGORY_TICKS = 10
MAX_NUMBER_TICKS = 3  # so few numbers are ticked themselves
# In characters.
MAX_TICK_LABEL = 20
MAX_UPRIGHT_LABELS = 20  # all of a panel's together
SLANT = 40  # degrees


@dataclass(frozen=True)
class KeyAxis:
    """A key of the grid as a horizontal axis.

    Attributes:
        name: The key.
        is_numeric: Whether all its values are finite numbers. Otherwise they are categories.
        positions: Where each row of the summary stands: at its number, or at 0, 1, ... by category.
        texts: Each row's value, as text.
    """

    name: str
    is_numeric: bool
    positions: pd.Series
    texts: pd.Series

    @classmethod
    def of(cls, column: pd.Series) -> "KeyAxis":
        is_numeric = column.dtype.kind in "iuf" and bool(np.isfinite(column).all())
        texts = column.astype(object).map(as_text)
        if is_numeric:
            texts = texts.str.removesuffix(".0")
            return cls(str(column.name), True, column.astype(float), texts)

        positions = pd.Series(pd.factorize(texts)[0], column.index, dtype=float)
        return cls(str(column.name), False, positions, texts)

    @property
    def n_values(self) -> int:
        return self.positions.nunique()

    def ticks(self) -> dict[float, str]:
        """The labels of evenly spaced values, by position."""
        labels = sorted(dict(zip(self.positions, self.texts, strict=True)).items())
        step = math.ceil(len(labels) / MAX_CATEGORY_TICKS)
        return {position: shortened(text, MAX_TICK_LABEL) for position, text in labels[::step]}

    def has_slanted_ticks(self) -> bool:
        return not self.is_numeric and len("".join(self.ticks().values())) > MAX_UPRIGHT_LABELS


@dataclass(frozen=True)
class Panel:
    """Some of the summary's rows for one measure, and the key to draw them against."""

    title: str
    measure: str
    rows: pd.DataFrame
    axis: KeyAxis


@matplotlib.rc_context(STYLE)
def plot_measures(
    summary: pd.DataFrame, level: float = 0.95, figure: Figure | None = None
) -> Figure:
    """Draw each measure against the grid, with a line for each estimator.

    Args:
        summary: A row per cell, estimator and measure. The columns before `estimator` are the
            grid's keys, and `measure`, `value` and `mc_se` follow it.
        level: The intervals' nominal coverage.
        figure: An empty figure to draw in, such as one of pyplot's. By default a new one is made.
    """
    summary = summary.reset_index(drop=True)
    styles = styles_of(list(summary.estimator.unique()))
    keys = summary.columns[: list(summary.columns).index("estimator")]
    key_axes = [KeyAxis.of(summary[key]) for key in keys]
    varied = [axis for axis in key_axes if axis.n_values > 1]
    if not varied:
        varied = [KeyAxis.of(pd.Series("", summary.index, name=""))]

    panels, footer = _panels_by_setting(summary, varied)
    if sum(map(len, panels)) > MAX_PANELS and len(panels[0]) > 1:
        panels, footer = _panels_by_key(summary, varied)

    places, n_columns = _arranged(panels)
    shown = [panel for panel in places if panel]
    figure, axes = panel_grid(
        [panel.title if panel else None for panel in places],
        n_columns,
        list(styles.values()),
        footer=footer,
        x_ticks_height=max((_ticks_height(panel.axis) for panel in shown), default=0),
        figure=figure,
    )

    axes_by_measure: dict[str, list[Axes]] = {}
    for ax, panel in zip(axes, shown, strict=True):
        _plot_panel(ax, panel, styles)
        _set_ticks(ax, panel.axis)
        axes_by_measure.setdefault(panel.measure, []).append(ax)

    for name, measure_axes in axes_by_measure.items():
        values = summary["value"][summary.measure == name]
        _share_a_scale(measure_axes, name, values, level)
    return figure


def nominal_value(measure: str, level: float) -> float | None:
    """What a measure would be for a perfect estimator, or for a test of a true hypothesis."""
    if measure.endswith(DIFFERENCE):
        return 0

    known = {"bias": 0, "median_bias": 0, "se_ratio": 1, "coverage": level}
    return known.get(measure, size_of(measure))


def _panels_by_setting(
    summary: pd.DataFrame, varied: Sequence[KeyAxis]
) -> tuple[list[list[Panel]], str]:
    """For each measure, a panel for each setting of the other keys; and the figure's footer.

    The horizontal axis is the numeric key with the most values, or failing that any key with the
    most. Of equals it is the last.
    """
    x_axis = max(reversed(varied), key=lambda axis: (axis.is_numeric, axis.n_values))
    footer = x_axis.name

    settings = pd.Series("", summary.index)
    for axis in varied:
        if axis is x_axis:
            continue

        follows_the_x_axis = axis.positions.groupby(x_axis.positions).nunique().max() == 1
        if follows_the_x_axis:
            footer += f", with which {axis.name} changes"
        else:
            settings += f", {axis.name}=" + axis.texts

    panels = []
    for name, rows in summary.groupby("measure", sort=False):
        measure_panels = []
        for setting, setting_rows in rows.groupby(settings, sort=False):
            title = f"{name}{str(setting).replace(',', ':', 1)}"
            measure_panels.append(Panel(title, str(name), setting_rows, x_axis))
        panels.append(measure_panels)
    return panels, footer


def _panels_by_key(
    summary: pd.DataFrame, varied: Sequence[KeyAxis]
) -> tuple[list[list[Panel]], str]:
    """For each measure, a panel for each key with all the cells; and the figure's footer."""
    panels = []
    for name, rows in summary.groupby("measure", sort=False):
        panels.append([Panel(f"{name} by {axis.name}", str(name), rows, axis) for axis in varied])

    footer = (
        "The cells are too many to draw one by one. At each value of a key, a point is the median "
        "over the cells that have it, and the shading or bar runs from the least to the greatest."
    )
    return panels, footer


def _arranged(panels: Sequence[Sequence[Panel]]) -> tuple[list[Panel | None], int]:
    """The places of the grid, row by row, and its columns. A measure of several starts a row."""
    most = max(map(len, panels), default=1)
    if most == 1:
        return [panel for (panel,) in panels], columns_for(max(len(panels), 1))

    rows_per_measure = math.ceil(most / MAX_COLUMNS)
    n_columns = math.ceil(most / rows_per_measure)

    places: list[Panel | None] = []
    for measure_panels in panels:
        places += measure_panels
        n_blanks = -len(measure_panels) % n_columns  # to the end of the row
        places += [None] * n_blanks
    return places, n_columns


def _ticks_height(axis: KeyAxis) -> float:
    if not axis.has_slanted_ticks():
        return LINE_HEIGHT

    longest = max(map(len, axis.ticks().values()))
    return LINE_HEIGHT + longest * CHARACTER_WIDTH * math.sin(math.radians(SLANT))


def _plot_panel(ax: Axes, panel: Panel, styles: Styles) -> None:
    """Each estimator's values. Numbers are joined by a line, and categories stand apart."""
    rows_by_estimator = dict(list(panel.rows.groupby("estimator")))
    for number, (estimator, style) in enumerate(styles.items()):
        if estimator not in rows_by_estimator:
            continue

        rows = rows_by_estimator[estimator]
        x, y, lower, upper = _points(rows, panel.axis.positions[rows.index].to_numpy())
        is_dense = len(x) > MAX_MARKED_POINTS
        changes: dict[str, Any] = {"lw": 1.2}
        if not panel.axis.is_numeric:
            x = x + DODGE * ((number + 0.5) / len(styles) - 0.5)
            changes |= {"ls": "", "ms": 1.5 if is_dense else style["ms"]}
        elif is_dense:
            changes["marker"] = ""
        ax.plot(x, y, **(style | changes))

        has_ranges = len(x) < len(rows)
        if panel.axis.is_numeric and (is_dense or has_ranges):
            ax.fill_between(x, lower, upper, color=style["color"], alpha=0.13, lw=0)
        else:
            bar_style = {"color": style["color"], "ls": "-", "lw": 0.8, "alpha": 0.6}
            ax.plot(separated(x, x), separated(lower, upper), **bar_style)


def _points(rows: pd.DataFrame, positions: Array) -> tuple[Array, Array, Array, Array]:
    """The distinct positions in order, and at each a value with its lower and upper end.

    These are a cell's value and error bar or, where cells share a position, their median and range.
    """
    values = rows["value"].to_numpy(float)
    values = np.where(np.isfinite(values), values, np.nan)
    x, first_rows = np.unique(positions, return_index=True)
    if len(x) < len(rows):
        groups = pd.Series(values).groupby(positions)
        return x, groups.median().to_numpy(), groups.min().to_numpy(), groups.max().to_numpy()

    y = values[first_rows]
    half_width = ERROR_BAR_Z * rows.mc_se.to_numpy(float)[first_rows]
    return x, y, y - half_width, y + half_width


def separated(starts: Any, ends: Any) -> Array:
    """One coordinate of many segments, with a NaN after each, to be drawn as a single line."""
    return np.column_stack([starts, ends, np.full(len(starts), np.nan)]).ravel()


def _set_ticks(ax: Axes, axis: KeyAxis) -> None:
    if axis.is_numeric and axis.n_values > MAX_NUMBER_TICKS:
        return

    ticks = axis.ticks()
    slant: Mapping[str, Any] = {}
    if axis.has_slanted_ticks():
        slant = {"rotation": SLANT, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(list(ticks), list(ticks.values()), **slant)
    if not axis.is_numeric:
        ax.set_xlim(-0.5, axis.n_values - 0.5)


def _share_a_scale(axes: Sequence[Axes], measure: str, values: pd.Series, level: float) -> None:
    """Give one measure's panels the same vertical axis, and mark its nominal value."""
    nominal = nominal_value(measure, level)
    if nominal is not None:
        for ax in axes:
            ax.axhline(nominal, **NOMINAL_STYLE)

    limits = [ax.get_ylim() for ax in axes if np.isfinite(ax.dataLim.intervaly).all()]
    if not limits:
        return
    bottom = np.min(limits)
    top = np.max(limits)

    values = values[np.isfinite(values)]
    is_logarithmic = measure in SPREADS and 0 < LOG_SCALE_RATIO * values.min() < values.max()
    for ax in axes:
        if is_logarithmic:
            ax.set_ylim(values.min() / 2, 2 * top)
            ax.set_yscale("log")
            ax.yaxis.set_minor_locator(NullLocator())
            ax.yaxis.set_major_formatter("{x:g}")
        else:
            ax.set_ylim(bottom, top)
