"""Our bounds against the published ones. None has simulation error, so ours must round to them.

The numbers of Mogstad, Torgovitsky and Walters and of ivmte's vignette are not this paper's own, so
their evidence is "related" and they are counted apart.
"""

import math
from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.papers.mogstad.vignette import LATE_OVER_ALL_X
from ivlab.report.scorecard import half_unit, rounds_to, save_scores, verdict

Score = dict[str, Any]

ENDS = ("lower", "upper")
PRINTED_DECIMALS = 3
WALTERS_DECIMALS = 6
R_SIGNIFICANT_DIGITS = 7  # R prints so many, less any trailing zeros

WALTERS = "Mogstad, Torgovitsky and Walters, Figure 4"
VIGNETTE = "The vignette of ivmte"

ANOTHER_LATE = (
    "The two programs define this target differently. ivmte averages the LATE given x over "
    "everyone. We average it over the compliers, whose share varies a little with x."
)
LAST_DIGIT = (
    "The gap is less than one unit in the seventh significant digit, which is finer than the "
    "tolerance of a linear program's solver."
)
NO_DATA = "The data of this example could not be downloaded."


def _score(exhibit: str, cell: str, published: float, ours: float, decimals: int) -> Score:
    return {
        "exhibit": exhibit,
        "cell": cell,
        "published": published,
        "ours": ours,
        "verdict": verdict(rounds_to(ours, published, decimals)),
        "tolerance": half_unit(decimals),
        "note": "",
    }


def illustration_scores(published: pd.DataFrame, bounds: pd.DataFrame) -> pd.DataFrame:
    """The scores of the figures of this paper and of Mogstad and Torgovitsky (2018)."""
    bounds = bounds.set_index(["source", "figure"])

    rows = []
    for printed in published.to_dict("records"):
        exhibit = f"{printed['source']} Figure {printed['figure']}"
        for end in ENDS:
            ours = bounds[end][printed["source"], printed["figure"]]
            rows.append(_score(exhibit, f"{end} bound", printed[end], ours, PRINTED_DECIMALS))
    return pd.DataFrame(rows).assign(evidence="independent")


def walters_scores(published: pd.DataFrame, bounds: pd.DataFrame) -> pd.DataFrame:
    """The scores of Mogstad, Torgovitsky and Walters's bounds."""
    bounds = bounds.set_index(["instrument", "degree"])

    rows = []
    for printed in published.to_dict("records"):
        for end in ENDS:
            ours = bounds[end][printed["instrument"], printed["degree"]]
            cell = f"{end} bound, instrument {printed['instrument']}, degree {printed['degree']}"
            rows.append(_score(WALTERS, cell, printed[end], ours, WALTERS_DECIMALS))
    return pd.DataFrame(rows).assign(evidence="related")


def vignette_scores(published: pd.DataFrame, solved: list[pd.DataFrame]) -> pd.DataFrame:
    """The scores of the vignette, given a table of bounds for each data set that could be had."""
    bounds = {row["example"]: row for table in solved for row in table.to_dict("records")}

    rows = []
    for printed in published.to_dict("records"):
        example = printed["example"]
        is_point_estimate = math.isnan(printed["upper"])
        names = {"lower": "estimate"} if is_point_estimate else {e: f"{e} bound" for e in ENDS}

        for end, name in names.items():
            ours = bounds[example][end] if example in bounds else math.nan
            decimals = R_SIGNIFICANT_DIGITS - math.ceil(math.log10(abs(printed[end])))
            score = _score(VIGNETTE, f"{example}, {name}", printed[end], ours, decimals)

            if example not in bounds:
                score.update(verdict="not_run", note=NO_DATA)
            elif score["verdict"] == "differs" and example == LATE_OVER_ALL_X:
                score["note"] = ANOTHER_LATE
            elif score["verdict"] == "differs" and abs(ours - printed[end]) < 10.0**-decimals:
                score["note"] = LAST_DIGIT
            rows.append(score)
    return pd.DataFrame(rows).assign(evidence="related")


def run(job: Job) -> None:
    available = [name for name in ("vignette_census", "vignette_simulated") if name in job.inputs]
    solved = [job.read(name) for name in available]

    scores = [
        illustration_scores(job.read("published"), job.read("bounds")),
        walters_scores(job.read("published_walters"), job.read("walters")),
        vignette_scores(job.read("published_vignette"), solved),
    ]
    save_scores(job, "mogstad", pd.concat(scores))
