"""The paper's printed numbers and verbal claims, each put to the results."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import rounds_to, save_scores, verdict

RELATIONS = {"=": operator.eq, ">": operator.gt, "<=": operator.le}
SETTINGS = ("sieve_size", "x_grid", "z_grid")
LOW_EXPENDITURE = (4.0, 5.0)
STAND_IN = "The ridge of our stand-in for Horowitz's estimator was fitted to this number."


@dataclass(frozen=True)
class Results:
    envelopes: pd.DataFrame
    panels: pd.DataFrame
    horowitz: pd.DataFrame
    rows: int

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


def _decline(results: Results, tau: float, c: float) -> tuple[float, str]:
    unit, raw = (
        envelope.lower[5.0] - envelope.upper[6.0]
        for envelope in (results.envelope(scale, tau, c) for scale in ("unit", "raw"))
    )
    sharp = results.panels.set_index(["curvature_scale", "tau", "c"]).least_decline["unit", tau, c]
    if np.isnan(unit):
        return unit, "The identified set is empty."
    return unit, (
        f"Curvature on the unit scale, the closer reading. In raw units the gap is {raw:+.4f}. "
        f"The sharp lower bound on h(5) - h(6) is {sharp:+.4f}."
    )


def _rises(results: Results) -> tuple[float, str]:
    """Panels whose lower envelope somewhere exceeds the upper one further left."""
    panels = results.envelopes.groupby(["curvature_scale", "tau", "c"])
    count = sum(bool((rows.lower > rows.upper.cummin() + 1e-9).any()) for _, rows in panels)
    return count, "Counted over both curvature scales and all of the range."


def _direct_wider(results: Results, tau: float) -> tuple[float, str]:
    horowitz = results.horowitz.set_index("x")
    direct = 2 * results.panels.groupby("tau").b.first()[tau] * horowitz.reach_per_b
    unit, raw = (
        results.widths(scale).loc[tau].loc[horowitz.index].rsub(direct, axis=0).to_numpy()
        for scale in ("unit", "raw")
    )
    return unit.min(), (
        f"Ours is the least difference. The direct interval is wider at {np.mean(unit > 0):.0%} "
        f"of grid points on the unit scale and {np.mean(raw > 0):.0%} in raw units."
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
            return horowitz.curvature.abs().max(), f"In raw units. {STAND_IN}"
        case ["horowitz", "rise"]:
            slope = horowitz.slope[horowitz.x.between(*LOW_EXPENDITURE)].min()
            return slope, "The least slope of our stand-in between 4 and 5."
        case ["direct", "width"]:
            return 2 * horowitz.reach_per_b.max(), f'The paper says "about". {STAND_IN}'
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
    else:
        holds = rounds_to(ours, claim.value, len(f"{claim.value:g}".partition(".")[2]))
    return {"ours": ours, "verdict": verdict(holds), "calibrated": claim.id != "n", "note": note}


def run(job: Job) -> None:
    results = None
    if "envelopes" in job.inputs:
        tables = map(job.read, ("envelopes", "panels", "horowitz"))
        results = Results(*tables, rows=len(job.read("residuals")))  # type: ignore[misc]
    rows = []
    for claim in job.read("published").itertuples():
        where = [f"{key}={value:g}" for key in ("tau", "c") if (value := getattr(claim, key)) > 0]
        statement = ", ".join([f"{claim.quantity} {claim.relation} {claim.value:g}", *where])
        row = {"exhibit": claim.source, "cell": f"{claim.id}: {statement}", "calibrated": False}
        rows.append({**row, "published": claim.value, **_judge(claim, results)})
    save_scores(job, "deaner", pd.DataFrame(rows))
