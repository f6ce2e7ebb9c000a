"""The report's first picture: how far each of our numbers is from the printed one.

A gap is (ours - published) / tolerance, so that a number matches if its gap is between -1 and 1.
A claim with no tolerance, such as an inequality, has no gap. Its verdict is drawn in a side panel.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ivlab.artifacts.job import Job
from ivlab.report.exhibits import load_papers
from ivlab.report.style import BLUE, GREY, RED, panels, save_figure

MIN_CELLS_FOR_OWN_ROW = 5  # a paper's smaller exhibits share a row
MAX_GAP = 30  # larger gaps are drawn here, as triangles
TICKS = [-MAX_GAP, -10, -3, -1, 0, 1, 3, 10, MAX_GAP]

# The fractional parts of its multiples are evenly scattered, which gives a jitter without a seed.
GOLDEN_FRACTION = 0.618034
JITTER = 0.6  # of the distance between rows

MARKERS: dict[str, dict[str, Any]] = {
    "matches": {"color": BLUE, "marker": "o", "linewidths": 0.0},
    "differs": {"color": RED, "marker": "x", "linewidths": 0.9},
}


def _row_labels(scores: pd.DataFrame, citations: dict[str, str]) -> tuple[pd.Series, list[str]]:
    """Each score's row, named "first author, exhibit"; and the rows in order from the top."""
    authors = scores.paper.map(lambda paper: citations[paper].split()[0].rstrip(","))
    n_cells = scores.groupby(["paper", "exhibit"]).cell.transform("size")
    exhibits = scores.exhibit.where(n_cells >= MIN_CELLS_FOR_OWN_ROW, "single numbers")
    labels = authors + ", " + exhibits.mask(scores.evidence == "related", "related work")

    order = []
    for author in authors.unique():
        order.extend(sorted(set(labels[authors == author])))
    return labels, order


def _draw_gaps(ax: Axes, scores: pd.DataFrame) -> None:
    """A mark for each score at its `gap` and `row`, with the largest gap off the scale in words."""
    jitter = JITTER * (np.arange(len(scores)) * GOLDEN_FRACTION % 1 - 0.5)
    scores = scores.assign(height=scores.row + jitter)
    is_off_scale = scores.gap.abs() > MAX_GAP

    ax.axvspan(-1, 1, color=GREY, alpha=0.15, lw=0)
    for verdict, marker in MARKERS.items():
        chosen = scores[(scores.verdict == verdict) & ~is_off_scale]
        ax.scatter(chosen.gap, chosen.height, s=10, alpha=0.7, label=verdict.capitalize(), **marker)

    for sign, triangle, side in ((-1, "<", "right"), (1, ">", "left")):
        beyond = scores[is_off_scale & (np.sign(scores.gap) == sign)]
        if beyond.empty:
            continue

        edge = np.full(len(beyond), sign * MAX_GAP)
        label = "Differs, off the scale"
        ax.scatter(edge, beyond.height, s=16, color=RED, marker=triangle, lw=0, label=label)
        for row, gaps in beyond.groupby("row").gap:
            text = f"to {sign * gaps.abs().max():.3g}".replace("-", "−")
            ax.text(sign * 1.15 * MAX_GAP, row, text, ha=side, va="center", size=7, color=RED)

    ax.set_xscale("symlog", linthresh=1)
    ax.set_xticks(TICKS, [f"{tick:g}".replace("-", "−") for tick in TICKS])
    ax.minorticks_off()
    ax.set_xlim(-7 * MAX_GAP, 7 * MAX_GAP)
    ax.set_xlabel("Ours minus published, divided by the tolerance")


def _draw_verdicts(ax: Axes, scores: pd.DataFrame) -> None:
    """A mark for each score, side by side in its `row`, with those that differ first."""
    scores = scores.sort_values("verdict", kind="stable")
    position = scores.groupby("row").cumcount()

    for verdict, marker in MARKERS.items():
        chosen = scores.verdict == verdict
        ax.scatter(position[chosen], scores.row[chosen], s=14, **marker)

    ax.set(xticks=[], xlabel="No tolerance")
    ax.margins(x=0.12)
    ax.tick_params(left=False)


def gaps_figure(scorecard: pd.DataFrame, citations: dict[str, str]) -> Figure:
    """The figure, with one mark for each number that was judged."""
    scores = scorecard.query("verdict in ['matches', 'differs'] and evidence != 'setting'")
    labels, order = _row_labels(scores, citations)
    scores = scores.assign(
        row=labels.map(order.index),
        gap=(scores.ours - scores.published) / scores.tolerance.where(scores.tolerance > 0),
    )

    figure, (left, right) = panels(1, 2, sharey=True, width_ratios=[5, 1])
    figure.set_size_inches(7.6, 0.9 + 0.18 * len(order))
    _draw_gaps(left, scores[scores.gap.notna()])
    _draw_verdicts(right, scores[scores.gap.isna()])

    left.set_yticks(range(len(order)), order)
    left.set_ylim(len(order) - 0.5, -0.5)
    return figure


def draw(job: Job) -> None:
    """Save the figure of the job's scorecard."""
    citations = {paper.id: paper.citation for paper in load_papers(job)}
    save_figure(job, "gaps", gaps_figure(job.read("scorecard"), citations))
