"""The figures of a user's simulation, and the job that saves one.

They draw the tables that `summary` stores. `plot_data` says what the columns mean. Each estimator
keeps its colour in all of them.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivlab.artifacts.job import Job
from ivlab.report.style import BLUE, INK, RED, save_figure, use_only_our_style
from ivlab.simulations.measures_figure import NOMINAL_STYLE, plot_measures, separated
from ivlab.simulations.panel_grid import Style, Styles, columns_for, panel_grid, styles_of

TRUTH_STYLE: Style = {"color": INK, "ls": "-", "lw": 0.9, "label": "Truth"}
# By whether an interval covers.
ZIP_STYLES: dict[int, Style] = {
    1: {"color": BLUE, "ls": "-", "lw": 0.7, "label": "Covers"},
    0: {"color": RED, "ls": "-", "lw": 0.7, "label": "Misses"},
}

MAX_ZIP_CELLS = 4
MAX_ZIP_PANELS = 24  # unless one cell alone has more estimators


def write(job: Job) -> None:
    """The job that saves the figure that its settings name."""
    name = job.settings["figure"]
    level = job.settings["level"]
    summary = job.read("summary")
    styles = styles_of(list(summary.estimator.unique()))

    use_only_our_style()
    if name == "measures":
        figure = plot_measures(summary, level)
    elif name == "estimates":
        figure = estimates(job.read("spread"), styles)
    else:
        figure = coverage(job.read("intervals"), styles, level)
    save_figure(job, name, figure)


def _panel_per_cell(
    table: pd.DataFrame, legend: Sequence[Style], footer: str, y_label: str
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A figure, and for each cell of the table a titled panel with that cell's rows."""
    rows_by_cell = dict(list(table.groupby("cell", sort=False)))
    n_columns = columns_for(len(rows_by_cell))

    titles = [str(cell) for cell in rows_by_cell]
    figure, axes = panel_grid(titles, n_columns, legend, footer=footer, y_label=y_label)
    return figure, list(zip(axes, rows_by_cell.values(), strict=True))


def _only_a_note(text: str) -> Figure:
    figure = Figure(figsize=(6, 0.4))
    figure.text(0.01, 0.5, text, va="center")
    return figure


def _line_styles(table: pd.DataFrame, styles: Styles) -> Styles:
    """The styles of the estimators that are in the table, without markers."""
    return {name: styles[name] | {"marker": ""} for name in table.estimator.unique()}


def estimates(distributions: pd.DataFrame, styles: Styles) -> Figure:
    """A panel per cell, with the truth and each estimator's density, or mean curve and band."""
    if distributions.empty:
        return _only_a_note("There are no estimates.")

    is_curve = bool(distributions.lower.notna().any())  # a density has no band
    styles = _line_styles(distributions, styles)
    legend = list(styles.values())
    if distributions.truth.notna().any():
        legend.append(TRUTH_STYLE)

    labels = ("x", "Estimate") if is_curve else ("Estimate", "Density")
    figure, cell_panels = _panel_per_cell(distributions, legend, *labels)
    for ax, cell_rows in cell_panels:
        cell_rows = cell_rows.sort_values("x", kind="stable")
        for estimator, style in styles.items():
            rows = cell_rows[cell_rows.estimator == estimator]
            if len(rows) > 0:
                _plot_distribution(ax, rows, style, is_curve)
        _plot_truths(ax, cell_rows, is_curve)
    return figure


def _plot_distribution(ax: Axes, rows: pd.DataFrame, style: Style, is_curve: bool) -> None:
    if is_curve:
        ax.fill_between(rows.x, rows.lower, rows.upper, color=style["color"], alpha=0.12, lw=0)

    if rows.y.isna().all():  # a constant, which has no density
        ax.axvline(rows.x.iloc[0], **style)
    else:
        style = style | {"marker": "o" if len(rows) == 1 else ""}
        ax.plot(rows.x.to_numpy(), rows.y.to_numpy(), **style)


def _plot_truths(ax: Axes, cell_rows: pd.DataFrame, is_curve: bool) -> None:
    """Each distinct truth of a cell, since answers may have truths of their own."""
    if not is_curve:
        for truth in cell_rows.truth.dropna().unique():
            ax.axvline(truth, **TRUTH_STYLE)
        return

    curves = [(tuple(rows.x), tuple(rows.truth)) for _, rows in cell_rows.groupby("estimator")]
    for x, truth in dict.fromkeys(curves):
        ax.plot(x, truth, **TRUTH_STYLE)


def coverage(intervals: pd.DataFrame, styles: Styles, level: float) -> Figure:
    """Zip plots for a number. For a curve, a panel per cell with the coverage at each point."""
    if intervals.empty:
        return _only_a_note("There are no intervals, or no truth.")
    if intervals.lower.notna().any():  # a curve's rows have no ends
        return _zip_plots(intervals, level)

    styles = _line_styles(intervals, styles)
    figure, cell_panels = _panel_per_cell(intervals, list(styles.values()), "x", "Coverage")
    for ax, cell_rows in cell_panels:
        for estimator, rows in cell_rows.sort_values("x").groupby("estimator", sort=False):
            ax.plot(rows.x, rows.covers, **styles[str(estimator)])
        ax.axhline(level, **NOMINAL_STYLE)
    return figure


def _zip_plots(intervals: pd.DataFrame, level: float) -> Figure:
    """A panel for each estimator in each of a few cells, with an interval at each centile."""
    n_estimators = intervals.estimator.nunique()
    n_cells = int(np.clip(MAX_ZIP_PANELS // n_estimators, 1, MAX_ZIP_CELLS))
    cells = intervals.cell.unique()
    positions = np.linspace(0, len(cells) - 1, n_cells).round().astype(int)
    is_shown = intervals.cell.isin(cells[np.unique(positions)])
    groups = list(intervals[is_shown].groupby(["cell", "estimator"], sort=False))

    # Estimators keep to their columns, if they fit.
    n_columns = min(len(groups), 3 if n_estimators == 3 else 4)
    figure, axes = panel_grid(
        [f"{estimator}\n{cell}" for (cell, estimator), _ in groups],
        n_columns,
        list(ZIP_STYLES.values()),
        footer="Interval, less the truth",
        y_label="Centile",
    )

    for ax, (_, rows) in zip(axes, groups, strict=True):
        limit = _zip_axis_limit(rows)
        for covers, style in ZIP_STYLES.items():
            lines = rows[rows.covers == covers]
            ends = separated(lines.lower, lines.upper).clip(-limit, limit)
            ax.plot(ends, separated(lines.x, lines.x), solid_capstyle="butt", **style)

        ax.axvline(0, color=INK, ls="-", lw=0.8)
        ax.axhline(100 * level, color=INK, ls=":", lw=1)
        ax.set_xlim(-limit, limit)
        ax.set_yticks([0, 50, 100])
    return figure


def _zip_axis_limit(rows: pd.DataFrame) -> float:
    """Half as far again as 90% of the finite ends lie, so a few wild ones do not hide the rest."""
    distances = abs(rows[["lower", "upper"]].to_numpy())
    distances = distances[np.isfinite(distances)]
    if len(distances) == 0:
        return 1

    limit = 1.5 * np.quantile(distances, 0.9)
    return limit if limit != 0 else 1
