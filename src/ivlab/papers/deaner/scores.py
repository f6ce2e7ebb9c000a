"""The paper's printed numbers and verbal claims, each put to the results."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import half_unit, save_scores, verdict

RELATIONS = {"=": operator.eq, ">": operator.gt, "<=": operator.le}
SETTINGS = ("sieve_size", "x_grid", "z_grid")
FITTED = ("b_mild", "b_moderate", "b_severe", "horowitz_curvature", "direct_width")
EVIDENCE = (
    dict.fromkeys(SETTINGS, "setting") | dict.fromkeys(FITTED, "fitted") | {"n": "independent"}
)
ABOUT = 0.05
LOW_EXPENDITURE = (4.0, 5.0)
STAND_IN = "The ridge of our stand-in for Horowitz's estimator was fitted to this number."


@dataclass(frozen=True)
class Results:
    envelopes: pd.DataFrame
    panels: pd.DataFrame
    horowitz: pd.DataFrame
    rows: int = 0

    def envelope(self, scale: str, tau: float, c: float) -> pd.DataFrame:
        return (
            self.envelopes.set_index(["curvature_scale", "tau", "c"])
            .sort_index()
            .loc[scale, tau, c]
            .set_index("x")
        )

    def widths(self, scale: str) -> pd.DataFrame:
        """A row per (tau, x) and a column per c."""
        sets = self.envelopes[self.envelopes.curvature_scale == scale]
        widths = sets.assign(width=sets.upper - sets.lower)
        return widths.pivot(index=["tau", "x"], columns="c", values="width")

    def excess_width(self, scale: str, tau: float) -> pd.Series:
        """By c, the mean width of the direct interval less that of the identified set."""
        direct = 2 * self.panels.groupby("tau").b.first()[tau] * self.horowitz.reach_per_b.mean()
        return direct - self.widths(scale).loc[tau].loc[self.horowitz.x].mean()

    def curvatures(self) -> tuple[float, float]:
        """The stand-in's largest, on the unit scale and in raw units."""
        raw = self.horowitz.curvature.abs().max()
        return raw * np.ptp(self.horowitz.x) ** 2, raw


def _decline(results: Results, tau: float, c: float) -> tuple[float, str]:
    unit, raw = (
        envelope.lower[5.0] - envelope.upper[6.0]
        for envelope in (results.envelope(scale, tau, c) for scale in ("unit", "raw"))
    )
    sharp = results.panels.set_index(["curvature_scale", "tau", "c"]).least_decline["unit", tau, c]
    if np.isnan(unit):
        return unit, "The identified set is empty."
    return unit, (
        f"Curvature on the unit scale. In raw units the gap is {raw:+.4f}. "
        f"The sharp lower bound on h(5) - h(6) is {sharp:+.4f}."
    )


def _rises(results: Results) -> tuple[float, str]:
    """Panels whose lower envelope somewhere exceeds the upper one further left."""
    panels = results.envelopes.groupby(["curvature_scale", "tau", "c"])
    count = sum(bool((rows.lower > rows.upper.cummin() + 1e-9).any()) for _, rows in panels)
    return count, "Counted over both curvature scales and all of the range."


def _direct_wider(results: Results, tau: float) -> tuple[float, str]:
    unit, raw = (results.excess_width(scale, tau) for scale in ("unit", "raw"))
    return unit.min(), (
        "The mean over x, for the c at which it is least, with our stand-in for Horowitz's "
        f"estimator. In raw units it is {raw.min():+.4f}."
    )


def _measure(claim: Any, results: Results) -> tuple[float, str]:
    horowitz = results.horowitz
    match claim.id.split("_"):
        case ["b", _]:
            b = results.panels.groupby("tau").b.first()[claim.tau]
            return b, "The first stage's size is unstated; 6 was chosen to give the printed b."
        case ["n"]:
            return results.rows, ""
        case ["decline", _]:
            return _decline(results, claim.tau, claim.c)
        case ["wider", _]:
            widths = results.widths("unit")
            return (widths[5.0] - widths[2.0]).min(), "The least difference, on the unit scale."
        case ["no", "rise"]:
            return _rises(results)
        case ["horowitz", "curvature"]:
            unit, raw = results.curvatures()
            return unit, (
                "On the unit scale, like the envelopes, since the paper compares it with c. In raw "
                f"units it is {raw:.2f}, and there the ridge of our stand-in was fitted to it."
            )
        case ["horowitz", "rise"]:
            slope = horowitz.slope[horowitz.x.between(*LOW_EXPENDITURE)].min()
            return slope, "The least slope of our stand-in between 4 and 5."
        case ["direct", "width"]:
            return (
                2 * horowitz.reach_per_b.max(),
                f'The paper says "approximately", read as within 5%. {STAND_IN}',
            )
        case ["direct", "wider", _]:
            return _direct_wider(results, claim.tau)
    raise ValueError(f"No way to measure the claim {claim.id}.")


def _judge(claim: Any, results: Results | None) -> dict[str, Any]:
    if results is None:
        return {"verdict": "not_run", "note": "Needs Engel95.rda."}
    if claim.id in SETTINGS:
        return {"verdict": "not_comparable", "note": "A setting that we take from the paper."}
    try:
        ours, note = _measure(claim, results)
    except KeyError:
        return {"verdict": "not_run", "note": "This tau or c is not in the configured grid."}
    if claim.relation in RELATIONS:
        holds = RELATIONS[claim.relation](ours, claim.value)
        return {"ours": ours, "verdict": verdict(holds), "note": note}
    rounding = half_unit(len(f"{claim.value:g}".partition(".")[2]))
    tolerance = ABOUT * claim.value if claim.relation == "approx" else rounding
    holds = abs(ours - claim.value) <= tolerance
    return {"ours": ours, "verdict": verdict(holds), "note": note, "tolerance": tolerance}


def run(job: Job) -> None:
    results = None
    if "envelopes" in job.inputs:
        tables = map(job.read, ("envelopes", "panels", "horowitz"))
        results = Results(*tables, rows=len(job.read("residuals")))  # type: ignore[misc]
    rows = []
    for claim in job.read("published").itertuples():
        where = [f"{key}={value:g}" for key in ("tau", "c") if (value := getattr(claim, key)) > 0]
        statement = ", ".join([f"{claim.quantity} {claim.relation} {claim.value:g}", *where])
        row = {
            "exhibit": claim.source,
            "cell": f"{claim.id}: {statement}",
            "evidence": EVIDENCE.get(claim.id, "calibrated"),
        }
        rows.append({**row, "published": claim.value, **_judge(claim, results)})
    save_scores(job, "deaner", pd.DataFrame(rows))
