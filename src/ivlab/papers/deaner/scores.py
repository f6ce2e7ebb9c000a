"""The paper's printed numbers and verbal claims, each put to the results.

A claim is a row of `data/published/deaner_claims.csv`. Its id chooses how we measure the quantity,
and its relation says how our measurement must compare with the paper's value.
"""

import operator
from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.papers.deaner.measures import (
    b_by_tau,
    estimate_name,
    excess_width,
    is_stand_in,
    largest_curvature,
    set_widths,
)
from ivlab.report.scorecard import half_unit, save_scores, verdict

EXACT_RELATIONS = {"=": operator.eq, ">": operator.gt, "<=": operator.le}
APPROXIMATELY = 0.05  # the relative gap that we allow where the paper says "approximately"
LOW_EXPENDITURE = (4.0, 4.5)
PRINTED_CURVATURE = 0.5
TIE_TOLERANCE = 1e-9  # envelopes that cross by less than this only touch

# Claims by the kind of evidence that a match is. All others rest on calibrated settings.
SETTINGS = ("sieve_size", "x_grid", "z_grid")
FITTED = ("b_mild", "b_moderate", "b_severe")
INDEPENDENT = ("direct_width",)  # unless the stand-in is used
FITTED_FOR_STAND_IN = ("horowitz_curvature", "direct_width")

PANEL_KEYS = ["curvature_scale", "tau", "c"]


class Claim(NamedTuple):
    """The paper's `source` says "quantity relation value". Where unused, tau and c are NaN."""

    id: str
    source: str
    quantity: str
    tau: float
    c: float
    relation: str
    value: float


class Measurement(NamedTuple):
    """Our value of a claim's quantity, and what the scorecard should say of it."""

    value: float
    note: str


class Judgement(TypedDict):
    """The columns of the scorecard that depend on the run."""

    verdict: str
    note: str
    ours: NotRequired[float]
    tolerance: NotRequired[float]


@dataclass(frozen=True)
class EngelResults:
    """The tables that `bounds` and `horowitz` wrote for the real data."""

    envelopes: pd.DataFrame
    panels: pd.DataFrame
    horowitz: pd.DataFrame
    n_households: int


def _envelope_gap(results: EngelResults, scale: str, tau: float, c: float) -> float:
    """The lower envelope at 5 less the upper one at 6."""
    by_panel = results.envelopes.set_index(PANEL_KEYS).sort_index()
    envelope = by_panel.loc[scale, tau, c].set_index("x")
    return envelope.lower[5.0] - envelope.upper[6.0]


def _decline(results: EngelResults, tau: float, c: float) -> Measurement:
    unit_gap = _envelope_gap(results, "unit", tau, c)
    raw_gap = _envelope_gap(results, "raw", tau, c)
    sharp_bound = results.panels.set_index(PANEL_KEYS).least_decline["unit", tau, c]
    if np.isnan(unit_gap):
        return Measurement(unit_gap, "The identified set is empty.")

    note = (
        f"Curvature on the unit scale. In raw units the gap is {raw_gap:+.4f}. "
        f"The sharp lower bound on h(5) - h(6) is {sharp_bound:+.4f}."
    )
    return Measurement(unit_gap, note)


def _extra_width_of_loose_limit(results: EngelResults) -> Measurement:
    widths = set_widths(results.envelopes, "unit")
    least_difference = (widths[5.0] - widths[2.0]).min()
    return Measurement(least_difference, "The least difference, on the unit scale.")


def _panels_with_a_rise(results: EngelResults) -> Measurement:
    """Count the panels whose lower envelope somewhere exceeds the upper one further left."""
    n_panels = 0
    for _, envelope in results.envelopes.groupby(PANEL_KEYS):
        if (envelope.lower > envelope.upper.cummin() + TIE_TOLERANCE).any():
            n_panels += 1
    return Measurement(n_panels, "Counted over both curvature scales and all of the range.")


def _horowitz_curvature(horowitz: pd.DataFrame) -> Measurement:
    raw = largest_curvature(horowitz, "raw")
    note = (
        f"{estimate_name(horowitz)} is measured on the unit scale, like the envelopes, since the "
        f"paper compares its curvature with c. In raw units the curvature is {raw:.2f}, which "
        f"{'is within' if raw <= PRINTED_CURVATURE else 'also exceeds'} the printed limit."
    )
    return Measurement(largest_curvature(horowitz, "unit"), note)


def _horowitz_rise(horowitz: pd.DataFrame) -> Measurement:
    start, end = np.interp(LOW_EXPENDITURE, horowitz.x, horowitz.estimate)
    note = (
        f"{estimate_name(horowitz)} has this mean slope between 4 and 4.5. The paper names no "
        "range, and we chose this one after seeing the curve."
    )
    return Measurement((end - start) / np.ptp(LOW_EXPENDITURE), note)


def _direct_width(horowitz: pd.DataFrame) -> Measurement:
    note = 'The paper says "approximately", read as within 5%. '
    if is_stand_in(horowitz):
        note += "The config sets a ridge, so this is the ridged stand-in for Horowitz's estimator."
    else:
        note += "No setting of Horowitz's estimator was tuned to this number."
    return Measurement(2 * horowitz.reach_per_b.max(), note)


def _direct_wider(results: EngelResults, tau: float) -> Measurement:
    unit = excess_width(results.envelopes, results.horowitz, "unit", tau)
    raw = excess_width(results.envelopes, results.horowitz, "raw", tau)
    note = (
        "The claim must hold in every panel, so this is the mean over x for the c at which it is "
        f"least. In raw units the difference is {raw.min():+.4f}."
    )
    return Measurement(unit.min(), note)


def _measure(claim: Claim, results: EngelResults) -> Measurement:
    """Our value of the claim's quantity. A KeyError means that the run lacks its tau or c."""
    match claim.id.split("_"):
        case ["b", _]:
            note = "The first stage's size is unstated; 6 was chosen to give the printed b."
            return Measurement(b_by_tau(results.panels)[claim.tau], note)
        case ["n"]:
            return Measurement(results.n_households, "")
        case ["decline", _]:
            return _decline(results, claim.tau, claim.c)
        case ["wider", _]:
            return _extra_width_of_loose_limit(results)
        case ["no", "rise"]:
            return _panels_with_a_rise(results)
        case ["horowitz", "curvature"]:
            return _horowitz_curvature(results.horowitz)
        case ["horowitz", "rise"]:
            return _horowitz_rise(results.horowitz)
        case ["direct", "width"]:
            return _direct_width(results.horowitz)
        case ["direct", "wider", _]:
            return _direct_wider(results, claim.tau)
    raise ValueError(f"No way to measure the claim {claim.id}.")


def _tolerance(claim: Claim) -> float:
    """The gap allowed for a value that is approximate, or else rounded to its printed decimals."""
    if claim.relation == "approx":
        return APPROXIMATELY * claim.value
    _, _, decimals = f"{claim.value:g}".partition(".")
    return half_unit(len(decimals))


def _judge(claim: Claim, results: EngelResults | None) -> Judgement:
    if results is None:
        return {"verdict": "not_run", "note": "Needs Engel95.rda."}
    if claim.id in SETTINGS:
        return {"verdict": "not_comparable", "note": "A setting that we take from the paper."}

    try:
        ours, note = _measure(claim, results)
    except KeyError:
        return {"verdict": "not_run", "note": "This tau or c is not in the configured grid."}

    if claim.relation in EXACT_RELATIONS:
        holds = EXACT_RELATIONS[claim.relation](ours, claim.value)
        return {"ours": ours, "verdict": verdict(holds), "note": note}

    tolerance = _tolerance(claim)
    holds = abs(ours - claim.value) <= tolerance
    return {"ours": ours, "verdict": verdict(holds), "note": note, "tolerance": tolerance}


def _evidence(claim: Claim, results: EngelResults | None) -> str:
    if claim.id in SETTINGS or claim.id == "n":  # the size of the data tests no method
        return "setting"
    if claim.id in FITTED:
        return "fitted"
    if results is not None and is_stand_in(results.horowitz):
        return "fitted" if claim.id in FITTED_FOR_STAND_IN else "calibrated"
    if claim.id in INDEPENDENT:
        return "independent"
    return "calibrated"


def _cell_label(claim: Claim) -> str:
    """For example, "decline_a: lower(5) - upper(6) > 0, tau=0.01, c=2"."""
    label = f"{claim.id}: {claim.quantity} {claim.relation} {claim.value:g}"
    if claim.tau > 0:
        label += f", tau={claim.tau:g}"
    if claim.c > 0:
        label += f", c={claim.c:g}"
    return label


def run(job: Job) -> None:
    """Write a score for each claim. Without the real data, each is marked as not run."""
    results = None
    if "envelopes" in job.inputs:
        results = EngelResults(
            envelopes=job.read("envelopes"),
            panels=job.read("panels"),
            horowitz=job.read("horowitz"),
            n_households=len(job.read("residuals")),
        )

    rows = []
    for fields in job.read("published")[list(Claim._fields)].itertuples(index=False):
        claim = Claim(*fields)
        rows.append(
            {
                "exhibit": claim.source,
                "cell": _cell_label(claim),
                "evidence": _evidence(claim, results),
                "published": claim.value,
                **_judge(claim, results),
            }
        )
    save_scores(job, "deaner", pd.DataFrame(rows))
