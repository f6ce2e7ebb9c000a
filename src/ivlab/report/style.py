"""The one style of every figure: Okabe and Ito's colour-blind-safe palette, with line styles."""

import math
from io import BytesIO
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ivlab.artifacts.job import Job

COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
)
BLUE, RED, GREEN = COLOURS[:3]
INK = "#222222"
GREY = "#888888"
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (7, 3)))

MAX_WIDTH = 9.6  # inches
WIDE = 8  # inches; a wider figure has room for five legend entries in a row, and others for three
DPI = 130
# Without a date, the same figure is always the same bytes.
METADATA_BY_FORMAT: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}}

# Where the style departs from Matplotlib's defaults.
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "figure.labelsize": 9.5,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
}


def use_only_our_style() -> None:
    """Undo whatever a matplotlibrc or a user's code has set, so that equal runs draw alike."""
    defaults = matplotlib.rcParamsDefault

    # A figure is saved by its format's own backend, whichever one is set.
    settings = {key: defaults[key] for key in defaults if key != "backend"}
    matplotlib.rcParams.update(settings | STYLE)


def panels(rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, Any]:
    """A figure sized for this grid, and its axes as a flat array, row by row.

    `sharing` is `sharex` and `sharey`, as for Matplotlib's `subplots`. The style stays in force
    for the rest of the process, so this is for steps and commands, and not for a result's `plot`.
    """
    use_only_our_style()

    width = min(MAX_WIDTH, 3.2 + 2.6 * columns)
    height = 1.1 + 2.3 * rows
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    return figure, axes.ravel()


def _add_legend(figure: Figure) -> None:
    """One legend above all the panels, with each label once, in rows of about equal length."""
    handles_by_label: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))
    if not handles_by_label:
        return

    max_columns = 5 if figure.get_figwidth() > WIDE else 3
    n_rows = math.ceil(len(handles_by_label) / max_columns)
    n_columns = math.ceil(len(handles_by_label) / n_rows)
    figure.legend(
        handles_by_label.values(), handles_by_label, loc="outside upper center", ncols=n_columns
    )


def save_figure(job: Job, name: str, figure: Figure) -> None:
    """Save as PNG and PDF, with a watermark if the data are simulated.

    A figure from `panels` gains its legend here. Any other has laid out its own.
    """
    if isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine):
        _add_legend(figure)
    if job.settings.get("simulated"):
        font = {"color": RED, "alpha": 0.25, "size": 28, "rotation": 15, "weight": "bold"}
        figure.text(0.5, 0.5, "SIMULATED DATA", font, ha="center", va="center")

    for file_format, metadata in METADATA_BY_FORMAT.items():
        buffer = BytesIO()
        figure.savefig(buffer, format=file_format, dpi=DPI, metadata=metadata)
        job.write_file(f"{name}.{file_format}", buffer.getvalue())
        figure.set_layout_engine("none")  # laying out again would double the time
