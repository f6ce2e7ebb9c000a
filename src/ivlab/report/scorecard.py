"""The one rule that decides whether a published number holds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job

COLUMNS = ["paper", "exhibit", "cell", "published", "ours", "z", "verdict", "calibrated", "note"]
COLUMNS += ["evidence", "tolerance"]
EVIDENCE = ("independent", "calibrated", "fitted")  # strongest first; a "setting" is not counted
VERDICTS = ("matches", "differs", "not_comparable", "not_run")
Z_LIMIT = 3
CHANCE_OF_A_MISS = 0.0027  # P(|N(0, 1)| > 3)


def verdict(holds: bool) -> str:
    return "matches" if holds else "differs"


def half_unit(decimals: int) -> float:
    return 0.5 * 10.0**-decimals


def rounds_to(ours: float, published: float, decimals: int) -> bool:
    return bool(abs(ours - published) <= half_unit(decimals) + 1e-12)


def cell_label(keys: Mapping[Any, Any]) -> str:
    return ", ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in keys.items()
    )


def cell_labels(summary: pd.DataFrame) -> list[str]:
    """A name for each row of a summary table, whose keys are the columns before `value`."""
    keys = summary.columns[: list(summary.columns).index("value")]
    return [cell_label(row) for row in summary[keys].to_dict("records")]


def compare_simulated(
    ours: pd.DataFrame,
    published: pd.DataFrame,
    decimals: int,
    paper_replications: int,
    shares: bool = False,
) -> pd.DataFrame:
    """Score each published cell: the gap over our error, the paper's error and its rounding.

    The paper's error is ours, rescaled to its replications. For `shares` both are binomial at the
    pooled share, because a share of exactly 0 or 1 would otherwise claim to have no error.
    """
    keys = [key for key in published.columns if key != "value"]
    printed = published.rename(columns={"value": "published"})
    cells = printed.astype(ours[keys].dtypes.to_dict()).merge(ours, on=keys, how="left")
    count = cells.replications
    variance = cells.mc_se**2 * count
    if shares:
        pooled = cells.value * count + cells.published * paper_replications
        pooled /= count + paper_replications
        variance = pooled * (1 - pooled)
    combined = variance * (1 / count + 1 / paper_replications) + 10.0 ** (-2 * decimals) / 12
    z = (cells.value - cells.published) / np.sqrt(combined)
    return cells.assign(
        cell=cell_labels(cells[list(ours.columns)].astype(dict.fromkeys(keys, object))),
        ours=cells.value,
        z=z,
        verdict=np.select([count.isna(), z.abs() <= Z_LIMIT], ["not_run", "matches"], "differs"),
        evidence="independent",
        tolerance=Z_LIMIT * np.sqrt(combined),
        note=np.where(count.isna(), "This cell is not in the configured grid.", ""),
    )


def explain(scores: pd.DataFrame, where: Any, note: str) -> None:
    """Give a note to the chosen cells that have none yet."""
    scores.loc[where & (scores.note == ""), "note"] = note


def save_scores(job: Job, paper: str, scores: pd.DataFrame) -> None:
    scores = scores.reset_index(drop=True)
    if "failures" in scores:
        explain(
            scores,
            scores.verdict == "differs",
            "No cause is known beyond chance, which puts one cell in 370 this far out.",
        )
        failed = scores.failures.fillna(0).astype(int)
        scores["note"] += (" " + failed.astype(str) + " replications failed.").where(failed > 0, "")
    calibrated = scores.evidence.isin(["calibrated", "fitted"])
    table = scores.assign(paper=paper, calibrated=calibrated).reindex(columns=COLUMNS)
    job.write("scores", table.astype(dict.fromkeys(["published", "ours", "z", "tolerance"], float)))


def gather(job: Job) -> None:
    job.write("scorecard", job.read("scores"))
    job.write("findings", job.read("findings"))


def tally(scores: pd.DataFrame, findings: pd.DataFrame) -> dict[str, Any]:
    """The headline: conclusions, then numbers by strength of evidence. Each is (held, judged)."""
    numbers = scores[scores.evidence != "setting"]
    judged = numbers[numbers.verdict.isin(VERDICTS[:2])]
    statuses = findings.status[findings.kind == "conclusion"]
    by_evidence = {kind: judged.verdict[judged.evidence == kind] == "matches" for kind in EVIDENCE}
    return {
        "conclusions": (int((statuses == "confirmed").sum()), int((statuses != "not_run").sum())),
        "conclusions_not_run": int((statuses == "not_run").sum()),
        **{kind: (int(held.sum()), len(held)) for kind, held in by_evidence.items()},
        **{name: int((numbers.verdict == name).sum()) for name in VERDICTS},
        "by_chance": CHANCE_OF_A_MISS * judged.z.notna().sum(),
    }
