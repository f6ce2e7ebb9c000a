"""The report's first picture: how far each of our numbers is from the printed one.

A gap is (ours - published) / tolerance, so that a number matches if its gap is between -1 and 1.
"""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.exhibits import load_papers
from ivlab.report.style import BLUE, GREY, RED, panels, save_figure

MIN_CELLS_FOR_OWN_ROW = 5  # a paper's smaller exhibits share a row
MAX_GAP = 30  # larger gaps are drawn here
TICKS = [-MAX_GAP, -10, -3, -1, 0, 1, 3, 10, MAX_GAP]

# The fractional parts of its multiples are evenly scattered, which gives a jitter without a seed.
GOLDEN_FRACTION = 0.618034
JITTER = 0.6  # of the distance between rows

MARKERS = {
    "matches": {"color": BLUE, "marker": "o", "linewidths": 0.0},
    "differs": {"color": RED, "marker": "x", "linewidths": 0.9},
}


def _row_labels(scores: pd.DataFrame, citations: dict[str, str]) -> tuple[pd.Series, list[str]]:
    """Each score's row, named "first author, exhibit"; and the rows in order from the top."""
    authors = scores.paper.map(lambda paper: citations[paper].split()[0].rstrip(","))
    n_cells = scores.groupby(["paper", "exhibit"]).cell.transform("size")
    suffixes = (", " + scores.exhibit).where(n_cells >= MIN_CELLS_FOR_OWN_ROW, "")
    labels = authors + suffixes

    order = []
    for author in authors.unique():
        order.extend(sorted(set(labels[authors == author])))
    return labels, order


def draw(job: Job) -> None:
    """Save the figure, with a mark for each number that was judged against a tolerance."""
    scores = job.read("scorecard").query("verdict in ['matches', 'differs'] and tolerance > 0")
    citations = {paper.id: paper.citation for paper in load_papers(job)}
    labels, order = _row_labels(scores, citations)

    gaps = ((scores.ours - scores.published) / scores.tolerance).clip(-MAX_GAP, MAX_GAP)
    jitter = JITTER * (np.arange(len(scores)) * GOLDEN_FRACTION % 1 - 0.5)
    heights = labels.map(order.index) + jitter

    figure, (ax,) = panels()
    figure.set_size_inches(7.6, 0.9 + 0.17 * len(order))
    ax.axvspan(-1, 1, color=GREY, alpha=0.15, lw=0)
    for verdict, marker in MARKERS.items():
        chosen = scores.verdict == verdict
        label = verdict.capitalize()
        ax.scatter(gaps[chosen], heights[chosen], s=10, alpha=0.7, label=label, **marker)

    ax.set_xscale("symlog", linthresh=1)
    ax.set_xticks(TICKS, [f"{tick:g}".replace("-", "−") for tick in TICKS])
    ax.set_yticks(range(len(order)), order)
    ax.minorticks_off()
    ax.set(xlim=(-1.2 * MAX_GAP, 1.2 * MAX_GAP), ylim=(len(order) - 0.5, -0.5))
    ax.set_xlabel("Ours minus published, over the tolerance (3 standard errors, or the rounding)")
    save_figure(job, "gaps", figure)
