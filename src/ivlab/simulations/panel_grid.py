"""A grid of panels under a legend, for the figures of a user's simulation.

The margins are worked out here, in inches, from the lines of text that they must hold. Matplotlib's
constrained layout would draw every panel several times, and take longer than a small simulation.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ivlab.methods.results import escape_mathtext
from ivlab.report.style import COLOURS, DASHES, MAX_WIDTH

# The keywords for matplotlib's `plot`, by estimator.
Style = dict[str, Any]
Styles = dict[str, Style]

MARKERS = ("o", "s", "^", "D", "v", "P", "X")
LEGEND_STYLE: Style = {"loc": "upper center", "labelspacing": 0.3, "handlelength": 3}

# In inches.
PANEL_HEIGHT = 1.8
SHORT_PANEL_HEIGHT = 1.15  # in a figure of more than `MAX_TALL_ROWS` rows
LINE_HEIGHT = 0.18
CHARACTER_WIDTH = 0.072
Y_TICKS_WIDTH = 0.62
EDGE = 0.2
LEGEND_HANDLE_WIDTH = 0.7

MAX_TALL_ROWS = 3
MAX_TITLE_LINES = 3
MAX_LEGEND_LABEL = 60  # characters
TICK_FONT_SIZE = 8
TITLE_FONT_SIZE = 9


def styles_of(estimators: Sequence[str]) -> Styles:
    """A colour, a dash pattern, a marker and a label for each estimator."""
    styles = {}
    for position, name in enumerate(estimators):
        # A colour comes back in each round, with another dash pattern and another marker.
        round_number = position // len(COLOURS)
        styles[name] = {
            "color": COLOURS[position % len(COLOURS)],
            "ls": DASHES[(position + round_number) % len(DASHES)],
            "marker": MARKERS[round_number % len(MARKERS)],
            "ms": 3.5,
            "label": shortened(name, MAX_LEGEND_LABEL),
        }
    return styles


def shortened(text: str, n_characters: int) -> str:
    """A user's text for matplotlib, without its middle if it is too long."""
    if len(text) > n_characters:
        half = (n_characters - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    return escape_mathtext(text)


def columns_for(n_panels: int) -> int:
    """Up to three panels go in a row. But four make a square, and not three and one."""
    return 2 if n_panels == 4 else min(n_panels, 3)


def panel_grid(
    titles: Sequence[str | None],
    n_columns: int,
    legend: Sequence[Style],
    *,
    footer: str = "",
    y_label: str = "",
    x_ticks_height: float = LINE_HEIGHT,
    figure: Figure | None = None,
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels, row by row.

    Args:
        titles: A title for each panel, which is wrapped to fit. None leaves a place blank.
        n_columns: The places in a row.
        legend: The style of each line in the legend.
        footer: Text below all the panels, such as the name of their horizontal axis.
        y_label: Text to the left of all the panels.
        x_ticks_height: The inches to leave below each panel for its labels.
        figure: An empty figure to draw in, such as one of pyplot's. It is resized.
    """
    n_rows = max(math.ceil(len(titles) / n_columns), 1)
    width = min(MAX_WIDTH, 3.2 + 2.6 * n_columns)
    left = LINE_HEIGHT + EDGE / 2 if y_label else 0
    column_width = (width - left - EDGE) / n_columns
    panel_width = column_width - Y_TICKS_WIDTH

    title_width = panel_width + Y_TICKS_WIDTH / 2
    wrapped_titles = [_wrapped(title or "", title_width) for title in titles]
    title_lines = max((len(lines) for lines in wrapped_titles), default=0)
    footer_lines = _wrapped(footer, width - 2 * EDGE)

    # One more line above each panel holds the common factor of its ticks, such as 1e-6.
    panel_height = PANEL_HEIGHT if n_rows <= MAX_TALL_ROWS else SHORT_PANEL_HEIGHT
    row_height = (title_lines + 1) * LINE_HEIGHT + panel_height + x_ticks_height
    legend_columns, legend_rows = _legend_shape(legend, width)
    top = legend_rows * LINE_HEIGHT + EDGE / 2
    bottom = len(footer_lines) * LINE_HEIGHT + EDGE
    height = top + n_rows * row_height + bottom

    if figure is None:
        figure = Figure()
    figure.set_layout_engine("none")
    figure.set_size_inches(width, height)

    axes = []
    for position, title in enumerate(titles):
        if title is None:
            continue
        row, column = divmod(position, n_columns)
        x = left + column * column_width + Y_TICKS_WIDTH
        y = height - top - (row + 1) * row_height + x_ticks_height
        ax = figure.add_axes((x / width, y / height, panel_width / width, panel_height / height))
        _prepare_panel(ax, wrapped_titles[position])
        axes.append(ax)

    if legend:
        handles = [Line2D([], [], **style) for style in legend]
        labels = [f" {style['label']}" for style in legend]  # a leading _ would hide a label
        figure.legend(handles, labels, ncols=legend_columns, **LEGEND_STYLE)
    figure.text(0.5, EDGE / 2 / height, "\n".join(footer_lines), ha="center", va="bottom")
    figure.text(EDGE / 2 / width, 0.5, y_label, rotation=90, va="center")
    return figure, axes


def _wrapped(text: str, inches: float) -> list[str]:
    """A user's text for matplotlib, as lines of at most this width. Its own breaks are kept."""
    n_characters = int(inches / CHARACTER_WIDTH)
    lines = []
    for paragraph in text.splitlines():
        lines += textwrap.wrap(paragraph, n_characters, max_lines=MAX_TITLE_LINES, placeholder=" …")
    return [escape_mathtext(line) for line in lines]


def _legend_shape(legend: Sequence[Style], width: float) -> tuple[int, int]:
    """The columns and rows of a legend that fits the width, with rows of about equal length."""
    if not legend:
        return 0, 0

    longest = max(len(style["label"]) for style in legend)
    max_columns = max(int(width / (LEGEND_HANDLE_WIDTH + longest * CHARACTER_WIDTH)), 1)
    n_rows = math.ceil(len(legend) / max_columns)
    return math.ceil(len(legend) / n_rows), n_rows


def _prepare_panel(ax: Axes, title_lines: Sequence[str]) -> None:
    """Ticks are most of a panel's cost, so it has few, and none is measured to place a label."""
    ax.set_title("\n".join(title_lines), y=1, fontsize=TITLE_FONT_SIZE)
    ax.tick_params(labelsize=TICK_FONT_SIZE)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
        axis.set_label_coords(0, 0)
        axis.get_offset_text().set_fontsize(TICK_FONT_SIZE)
    ax.ticklabel_format(scilimits=(-4, 6))
