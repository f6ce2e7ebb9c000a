"""The report's first picture: how far each of our numbers is from the printed one."""

import numpy as np

from ivlab.artifacts.job import Job
from ivlab.report.exhibits import load_paper
from ivlab.report.style import BLUE, GREY, RED, panels, save_figure

FEWEST = 5  # a paper's smaller exhibits share a row
EDGE = 30
TICKS = [-EDGE, -10, -3, -1, 0, 1, 3, 10, EDGE]


def draw(job: Job) -> None:
    scores = job.read("scorecard").query("verdict in ['matches', 'differs'] and tolerance > 0")
    names = {paper.id: paper.citation for paper in map(load_paper, job.provenance["modules"][1:])}
    sizes = scores.groupby(["paper", "exhibit"]).cell.transform("size")
    authors = scores.paper.map(lambda paper: names[paper].split()[0].rstrip(","))
    rows = authors + (", " + scores.exhibit).where(sizes >= FEWEST, "")
    order = sorted(
        set(rows), key=lambda row: (list(authors.unique()).index(row.split(",")[0]), row)
    )
    gaps = ((scores.ours - scores.published) / scores.tolerance).clip(-EDGE, EDGE)
    heights = rows.map(order.index) + 0.6 * (np.arange(len(rows)) * 0.618034 % 1 - 0.5)
    figure, (ax,) = panels()
    figure.set_size_inches(7.6, 0.9 + 0.17 * len(order))
    ax.axvspan(-1, 1, color=GREY, alpha=0.15, lw=0)
    for verdict, colour, mark in [("matches", BLUE, "o"), ("differs", RED, "x")]:
        chosen = scores.verdict == verdict
        style = {"color": colour, "marker": mark, "alpha": 0.7, "linewidths": 0.9 * (mark == "x")}
        ax.scatter(gaps[chosen], heights[chosen], 10, label=verdict.capitalize(), **style)
    ax.set_xscale("symlog", linthresh=1)
    ax.set_xticks(TICKS, [f"{tick:g}".replace("-", "−") for tick in TICKS])
    ax.set_yticks(range(len(order)), order)
    ax.minorticks_off()
    ax.set(xlim=(-1.2 * EDGE, 1.2 * EDGE), ylim=(len(order) - 0.5, -0.5))
    ax.set_xlabel("Ours minus published, over the tolerance (3 standard errors, or the rounding)")
    save_figure(job, "gaps", figure)
