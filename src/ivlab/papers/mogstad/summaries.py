"""The simulations against the population's bounds, and those against the printed ones."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, means, summary_table
from ivlab.numerics.linalg import Array
from ivlab.report.scorecard import half_unit, rounds_to, save_scores, verdict

ENDS = ("lower", "upper")


def _population(job: Job, chunks: Chunks) -> Array:
    bounds = job.read("bounds").query("source == 'MST2018'").set_index("figure")
    return bounds.loc[chunks.cells.figure, list(ENDS)].to_numpy().T


def simulations(job: Job) -> None:
    chunks = Chunks(job.inputs["consistency"])
    lower, upper = _population(job, chunks)

    def errors(found: Estimates) -> dict[str, Array]:
        distance = np.maximum(abs(found["lower"] - lower), abs(found["upper"] - upper))
        return {**found, "distance": distance}

    job.write("consistency", summary_table(chunks, means(chunks, errors), "statistic"))

    chunks = Chunks(job.inputs["coverage"])
    lower, upper = _population(job, chunks)

    def coverage(found: Estimates) -> dict[tuple[str, str], Array]:
        measures = {}
        for kind, ends in found.items():
            low, high = ends[..., 0], ends[..., 1]
            measures[kind, "coverage"] = exceeds(lower, low) * exceeds(high, upper)
            measures[kind, "length"] = high - low
        return measures

    job.write("coverage", summary_table(chunks, means(chunks, coverage), "interval", "statistic"))


def scores(job: Job) -> None:
    ours = job.read("bounds").set_index(["source", "figure"])
    rows = []
    for printed in job.read("published").itertuples():
        for end in ENDS:
            value, published = ours[end][printed.source, printed.figure], getattr(printed, end)
            row = {"exhibit": f"{printed.source} Figure {printed.figure}", "cell": f"{end} bound"}
            holds = verdict(rounds_to(value, published, 3))
            rows.append({**row, "published": published, "ours": value, "verdict": holds})
    save_scores(
        job,
        "mogstad",
        pd.DataFrame(rows).assign(evidence="independent", note="", tolerance=half_unit(3)),
    )
