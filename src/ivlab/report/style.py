"""The one style of every figure: Okabe and Ito's colour-blind-safe palette, with line styles."""

import math
from io import BytesIO
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.figure import Figure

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
INK, GREY = "#222222", "#888888"
DASHES = ("-", "--", "-.", (0, (1, 1)), (0, (5, 1, 1, 1, 1, 1)), (0, (7, 3)))

matplotlib.rcParams.update(
    {
        "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 10,
        "font.size": 9,
        "figure.labelsize": 9.5,
        "legend.frameon": False,
        "lines.linewidth": 1.6,
    }
)


def panels(rows: int = 1, columns: int = 1, **sharing: Any) -> tuple[Figure, Any]:
    """A figure, and its panels as a flat array."""
    size = (min(9.6, 3.2 + 2.6 * columns), 1.1 + 2.3 * rows)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def save_figure(job: Job, name: str, figure: Figure) -> None:
    """Save as PNG and PDF, under one legend for all panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        rows = math.ceil(len(entries) / (5 if figure.get_figwidth() > 8 else 3))
        columns = math.ceil(len(entries) / rows)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)
    if job.settings.get("simulated"):
        mark = {"color": RED, "alpha": 0.25, "size": 28, "rotation": 15, "weight": "bold"}
        figure.text(0.5, 0.5, "SIMULATED DATA", mark, ha="center", va="center")
    for kind, metadata in {"png": {}, "pdf": {"CreationDate": None}}.items():
        buffer = BytesIO()
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
        job.save(f"{name}.{kind}", buffer.getvalue())
        figure.set_layout_engine("none")  # laying out again would double the time
