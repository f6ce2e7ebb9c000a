"""The paper's conclusions and our findings, each with its check. The envelopes are ours."""

import pandas as pd

from ivlab.papers.deaner.measures import excess_width, largest_curvature, set_widths
from ivlab.report.findings import (
    FALLS_WITH_N_CRITERION,
    Findings,
    Outcome,
    Tables,
    count,
    falls_with_n,
    require,
    select,
    span,
)

FINDINGS = Findings()

# The paper's three values of tau, and its two curvature limits c.
MILD = 0.01
MODERATE = 0.05
SEVERE = 0.1
TIGHT = 2.0
LOOSE = 5.0
CURVATURES = [TIGHT, LOOSE]

PRINTED_CURVATURE = 0.5  # what the paper says that Horowitz's estimate does not exceed
SEPARATE = "On the unit scale, the lower envelope at 5 exceeds the upper one at 6, for both c."


def _envelope_gaps(tables: Tables, scale: str, taus: list[float]) -> pd.Series:
    """The lower envelope at 5 less the upper one at 6, by (tau, c). Positive means a decline."""
    envelopes = select(tables["envelopes"], curvature_scale=scale, tau=taus, c=CURVATURES)
    at_5 = select(envelopes, x=5).set_index(["tau", "c"])
    at_6 = select(envelopes, x=6).set_index(["tau", "c"])
    return at_5.lower - at_6.upper


def _describe_gaps(gaps: pd.Series) -> str:
    return f"In our reconstruction the gap is {span(gaps, '+.3f')}."


@FINDINGS(
    "Under mild invalidity the food share falls from log expenditure 5 to 6.",
    criterion=SEPARATE,
    where="Section 3",
)
def mild(tables: Tables) -> Outcome:
    gaps = _envelope_gaps(tables, "unit", [MILD])
    return (gaps > 0).all(), _describe_gaps(gaps)


@FINDINGS(
    "Under moderate invalidity the food share still falls.",
    criterion=SEPARATE,
    where="Section 3",
)
def moderate(tables: Tables) -> Outcome:
    gaps = _envelope_gaps(tables, "unit", [MODERATE])
    return (gaps > 0).all(), _describe_gaps(gaps)


@FINDINGS(
    "Under severe invalidity the envelopes no longer show the fall.",
    criterion="They overlap for both c.",
    where="Section 3",
)
def severe(tables: Tables) -> Outcome:
    gaps = _envelope_gaps(tables, "unit", [SEVERE])
    return (gaps <= 0).all(), _describe_gaps(gaps)


@FINDINGS(
    "A loose curvature limit gives a large set, even when tau is small.",
    criterion="The paper's own evidence: at tau = 0.01 the set is wider on average for c = 5 than "
    "for c = 2.",
    where="Section 3",
)
def loose_limit(tables: Tables) -> Outcome:
    require(tables["envelopes"], curvature_scale="unit", tau=MILD, c=CURVATURES)
    widths = set_widths(tables["envelopes"], "unit").loc[MILD][CURVATURES]
    tight, loose = widths.mean()
    figures = (
        f"The mean widths are {loose:.3f} and {tight:.3f}; over x, the first runs from "
        f"{span(widths[LOOSE], '.3f')}."
    )
    return loose > tight, figures


@FINDINGS(
    "Horowitz's rise at low expenditure does not survive even mild invalidity.",
    criterion="At tau = 0.01 the sharp lower bound on h(5) − h(4) is not positive, on either "
    "scale.",
    where="Section 3",
)
def no_rise(tables: Tables) -> Outcome:
    least_rise = select(tables["panels"], tau=MILD, c=CURVATURES).least_rise
    return (least_rise <= 0).all(), f"The bound is {span(least_rise, '+.3f')}."


@FINDINGS(
    "The curvature of Horowitz's estimate is well under c = 2.",
    criterion="That of our stand-in is below 2, on the unit scale on which the envelopes are "
    "scored.",
    where="Section 3",
)
def curvature(tables: Tables) -> Outcome:
    unit = largest_curvature(tables["horowitz"], "unit")
    raw = largest_curvature(tables["horowitz"], "raw")
    return unit < TIGHT, f"It is {unit:.2g} on that scale, and {raw:.2g} in raw units."


@FINDINGS("Tau is about twice b.", criterion="Each ratio rounds to 2.", where="Appendix A.3")
def twice(tables: Tables) -> Outcome:
    panels = select(tables["panels"], tau=[MILD, MODERATE, SEVERE])
    ratios = panels.tau / panels.b
    return (ratios.round() == 2).all(), f"The ratios are {span(ratios)}."


@FINDINGS(
    "For tau of 0.05 or more, the direct interval is wider than the identified set.",
    criterion="On average over x and the four panels, on the unit scale. The paper does not say at "
    "every x.",
    where="Appendix A.3",
)
def direct_wider(tables: Tables) -> Outcome:
    require(tables["envelopes"], curvature_scale="unit", tau=[MODERATE, SEVERE], c=CURVATURES)
    excess = pd.concat(
        excess_width(tables["envelopes"], tables["horowitz"], "unit", tau)[CURVATURES]
        for tau in (MODERATE, SEVERE)
    )
    figures = (
        f"It is wider in {count(excess > 0)} panels; the differences are {span(excess, '+.3f')}."
    )
    return excess.mean() > 0, figures


@FINDINGS(
    "The estimated end points are consistent.",
    criterion=FALLS_WITH_N_CRITERION,
    where="Theorem 2.1",
)
def consistent(tables: Tables) -> Outcome:
    return falls_with_n(tables["consistency"])


@FINDINGS(
    "We could not reproduce all of the paper's envelopes and its 0.5 on any one scale of "
    "curvature.",
    criterion="In raw units no panel separates, and on the unit scale our stand-in's curvature "
    "exceeds 0.5.",
)
def scales(tables: Tables) -> Outcome:
    raw_gaps = _envelope_gaps(tables, "raw", [MILD, MODERATE])
    unit_gaps = _envelope_gaps(tables, "unit", [MILD, MODERATE])
    unit_curvature = largest_curvature(tables["horowitz"], "unit")

    holds = (raw_gaps <= 0).all() and unit_curvature > PRINTED_CURVATURE
    figures = (
        f"In raw units {count(raw_gaps > 0)} of our panels show the fall, where the paper's all "
        f"do. On the unit scale {count(unit_gaps > 0)} do, but the curvature is "
        f"{unit_curvature:.2g}."
    )
    return holds, figures


@FINDINGS(
    "Bounding the difference itself supports the paper's fall under moderate invalidity, at c = 2.",
    criterion="The sharp lower bound on h(5) − h(6) is positive at tau = 0.05.",
)
def sharp(tables: Tables) -> Outcome:
    panel = select(tables["panels"], curvature_scale="unit", tau=MODERATE, c=TIGHT).iloc[0]
    breakdown = select(tables["breakdown"], curvature_scale="unit", c=CURVATURES)
    breakdown_b = breakdown.set_index("c").sharp

    figures = (
        f"Moderate is b = {panel.b:.3f}. The fall survives up to {breakdown_b[TIGHT]:.3f} at "
        f"c = 2 and {breakdown_b[LOOSE]:.3f} at c = 5."
    )
    return panel.least_decline > 0, figures
