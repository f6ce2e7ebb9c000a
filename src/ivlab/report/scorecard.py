"""The one rule that decides whether a published number holds.

A deterministic number matches if ours rounds to it. A simulated number matches if the gap is within
Z_LIMIT standard errors, counting our simulation error, the paper's, and its rounding. The scorecard
has a row for each published number, with these columns:

    paper, exhibit, cell    Where the number is printed.
    published, ours         The two values.
    z                       Their gap in standard errors, if the number is simulated.
    tolerance               The largest gap that would match.
    verdict, note           One of VERDICTS, and any explanation.
    evidence                One of EVIDENCE; "related" for a number that is not the paper's own,
                            which is counted apart; or "setting" for one that we took as an input.
    calibrated              Whether the evidence is "calibrated" or "fitted".
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job

COLUMNS = [
    "paper",
    "exhibit",
    "cell",
    "published",
    "ours",
    "z",
    "verdict",
    "calibrated",
    "note",
    "evidence",
    "tolerance",
]
NUMERIC_COLUMNS = ["published", "ours", "z", "tolerance"]

# Strongest first: nothing was chosen by looking at the paper's numbers; our conventions come from
# named outside scripts; a setting was chosen by looking; or this very number was its target.
EVIDENCE = ("independent", "outside_code", "calibrated", "fitted")
VERDICTS = ("matches", "differs", "not_comparable", "not_run")

Z_LIMIT = 3
CHANCE_OF_A_MISS = 0.0027  # P(|N(0, 1)| > 3)
FLOATING_POINT_SLACK = 1e-12  # so that a value exactly halfway rounds either way


class Share(NamedTuple):
    """How many of the numbers or conclusions that were judged hold."""

    holding: int
    judged: int


class Tally(TypedDict):
    """The report's headline: conclusions, numbers by evidence, and numbers by verdict."""

    conclusions: Share
    conclusions_not_run: int
    cannot_judge: int
    identities: Share
    related: Share
    independent: Share
    outside_code: Share
    calibrated: Share
    fitted: Share
    matches: int
    differs: int
    not_comparable: int
    not_run: int
    by_chance: float  # how many simulated numbers would differ if all were right


def verdict(holds: bool) -> str:
    return "matches" if holds else "differs"


def half_unit(decimals: int) -> float:
    """The largest error made by rounding to so many decimals."""
    return 0.5 * 10.0**-decimals


def rounds_to(ours: float, published: float, decimals: int) -> bool:
    """Whether `ours`, printed with so many decimals, could have given `published`."""
    return bool(abs(ours - published) <= half_unit(decimals) + FLOATING_POINT_SLACK)


def key_columns(summary: pd.DataFrame) -> list[str]:
    """The columns that identify a row of a simulation's summary: those before `value`."""
    names = list(summary.columns)
    return names[: names.index("value")]


def cell_label(keys: Mapping[Any, object]) -> str:
    """A cell's name on the scorecard, such as "n=100, rho=0.5"."""
    parts = []
    for key, value in keys.items():
        text = f"{value:g}" if isinstance(value, float) else str(value)
        parts.append(f"{key}={text}")
    return ", ".join(parts)


def cell_labels(summary: pd.DataFrame) -> list[str]:
    """The `cell_label` of each row of a summary."""
    return [cell_label(keys) for keys in summary[key_columns(summary)].to_dict("records")]


def compare_simulated(
    ours: pd.DataFrame,
    published: pd.DataFrame,
    decimals: int,
    paper_replications: int,
    shares: bool = False,
) -> pd.DataFrame:
    """Score each published cell of a simulation by its gap in standard errors,

        z = (ours - published) / sqrt(s^2 / R + s^2 / R_paper + 10^(-2 decimals) / 12).

    Here R counts replications, and s^2 = R mc_se^2 is the variance of one, which we assume the
    paper shares. The last term is the variance of a uniform rounding error.

    Args:
        ours: Our summary, with its keys and then value, mc_se and replications.
        published: The paper's table, with the same keys and value.
        decimals: How many the paper prints.
        paper_replications: R_paper.
        shares: Whether the values are proportions. Then s^2 = p(1 - p) at the pooled proportion p,
            because a share of exactly 0 or 1 would otherwise claim to have no error.

    Returns:
        A row for each published cell, with the summary's columns and the scorecard's. The caller
        adds the exhibit, and changes the evidence where it is not independent.
    """
    keys = [key for key in published.columns if key != "value"]
    printed = published.rename(columns={"value": "published"}).astype(ours[keys].dtypes.to_dict())
    cells = printed.merge(ours, on=keys, how="left")
    replications = cells.replications
    not_run = replications.isna()

    if shares:
        successes = cells.value * replications + cells.published * paper_replications
        pooled = successes / (replications + paper_replications)
        variance = pooled * (1 - pooled)
    else:
        variance = cells.mc_se**2 * replications
    simulation_variance = variance * (1 / replications + 1 / paper_replications)
    rounding_variance = 10.0 ** (-2 * decimals) / 12
    std_error = np.sqrt(simulation_variance + rounding_variance)
    z = (cells.value - cells.published) / std_error

    # In our summary's order of keys, so that a table can find its scores by their labels.
    as_summary = cells[list(ours.columns)].astype(dict.fromkeys(keys, object))
    return cells.assign(
        cell=cell_labels(as_summary),
        ours=cells.value,
        z=z,
        verdict=np.select([not_run, z.abs() <= Z_LIMIT], ["not_run", "matches"], "differs"),
        evidence="independent",
        tolerance=Z_LIMIT * std_error,
        note=np.where(not_run, "This cell is not in the configured grid.", ""),
    )


def explain(scores: pd.DataFrame, where: pd.Series | np.ndarray | bool, note: str) -> None:
    """Give this note, in place, to the rows that `where` selects and that have none yet."""
    scores.loc[where & (scores.note == ""), "note"] = note


def save_scores(job: Job, paper: str, scores: pd.DataFrame) -> None:
    """Write a paper's scores with the scorecard's columns.

    A simulation's notes also get its failed replications, and a default for cells that differ.
    """
    scores = scores.reset_index(drop=True)
    is_simulation = "failures" in scores
    if is_simulation:
        by_chance = "No cause is known beyond chance, which puts one cell in 370 this far out."
        explain(scores, scores.verdict == "differs", by_chance)

        failures = scores.failures.fillna(0).astype(int)
        failure_notes = " " + failures.astype(str) + " replications failed."
        scores["note"] += failure_notes.where(failures > 0, "")

    calibrated = scores.evidence.isin(["calibrated", "fitted"])
    table = scores.assign(paper=paper, calibrated=calibrated).reindex(columns=COLUMNS)
    job.write_table("scores", table.astype(dict.fromkeys(NUMERIC_COLUMNS, float)))


def gather(job: Job) -> None:
    """Stack the papers' scores into one table, and their findings into another."""
    job.write_table("scorecard", job.read("scores"))
    job.write_table("findings", job.read("findings"))


def tally(scores: pd.DataFrame, findings: pd.DataFrame) -> Tally:
    """Count a paper's verdicts, or all papers'. Settings and our own findings do not count.

    Identities, conclusions that cannot be judged and related numbers are each counted apart.
    """
    statuses = findings.status[findings.kind == "conclusion"]
    numbers = scores[scores.evidence.isin(EVIDENCE)]
    judged = numbers[numbers.verdict.isin(["matches", "differs"])]

    def matching(evidence: str) -> Share:
        return _share(scores.verdict[scores.evidence == evidence], "matches", "differs")

    def confirmed(kind: str) -> Share:
        return _share(findings.status[findings.kind == kind], "confirmed", "not_confirmed")

    return {
        "conclusions": confirmed("conclusion"),
        "conclusions_not_run": _n_equal(statuses, "not_run"),
        "cannot_judge": _n_equal(statuses, "cannot_judge"),
        "identities": confirmed("identity"),
        "related": matching("related"),
        "independent": matching("independent"),
        "outside_code": matching("outside_code"),
        "calibrated": matching("calibrated"),
        "fitted": matching("fitted"),
        "matches": _n_equal(numbers.verdict, "matches"),
        "differs": _n_equal(numbers.verdict, "differs"),
        "not_comparable": _n_equal(numbers.verdict, "not_comparable"),
        "not_run": _n_equal(numbers.verdict, "not_run"),
        "by_chance": CHANCE_OF_A_MISS * judged.z.notna().sum(),
    }


def _share(verdicts: pd.Series, holds: str, fails: str) -> Share:
    n_holding = _n_equal(verdicts, holds)
    return Share(n_holding, n_holding + _n_equal(verdicts, fails))


def _n_equal(column: pd.Series, value: str) -> int:
    return int((column == value).sum())
