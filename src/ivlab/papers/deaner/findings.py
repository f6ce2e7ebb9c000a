"""The paper's conclusions and our findings, each with its check. The envelopes are ours."""

import pandas as pd

from ivlab.papers.deaner.scores import Results
from ivlab.report.findings import (
    FALLS,
    Findings,
    Outcome,
    Tables,
    count,
    falls_with_n,
    select,
    span,
)

FINDINGS = Findings()
LIMITS = [2.0, 5.0]


def _results(tables: Tables) -> Results:
    return Results(tables["envelopes"], tables["panels"], tables["horowitz"])


def _separation(tables: Tables, scale: str, taus: list[float]) -> pd.Series:
    """The lower envelope at 5 less the upper one at 6, by panel."""
    sets = select(tables["envelopes"], curvature_scale=scale, tau=taus, c=LIMITS)
    at_5, at_6 = (select(sets, x=x).set_index(["tau", "c"]) for x in (5, 6))
    return at_5.lower - at_6.upper


def _decline(tables: Tables, tau: float) -> Outcome:
    gaps = _separation(tables, "unit", [tau])
    return (gaps > 0).all(), f"In our reconstruction the gap is {span(gaps, '+.3f')}."


SEPARATE = "On the unit scale, the lower envelope at 5 exceeds the upper one at 6, for both c."


@FINDINGS(
    "Under mild invalidity the food share falls from log expenditure 5 to 6.", SEPARATE, "Section 3"
)
def mild(tables: Tables) -> Outcome:
    return _decline(tables, 0.01)


@FINDINGS("Under moderate invalidity the food share still falls.", SEPARATE, "Section 3")
def moderate(tables: Tables) -> Outcome:
    return _decline(tables, 0.05)


@FINDINGS(
    "Under severe invalidity the envelopes no longer show the fall.",
    "They overlap for both c.",
    "Section 3",
)
def severe(tables: Tables) -> Outcome:
    return (_separation(tables, "unit", [0.1]) <= 0).all(), _decline(tables, 0.1)[1]


@FINDINGS(
    "A loose curvature limit gives a large set, even when tau is small.",
    "The paper's own evidence: at tau = 0.01 the set is wider on average for c = 5 than for c = 2.",
    "Section 3",
)
def loose_limit(tables: Tables) -> Outcome:
    widths = _results(tables).widths("unit").loc[0.01][LIMITS]
    tight, loose = widths.mean()
    return loose > tight, (
        f"The mean widths are {loose:.3f} and {tight:.3f}; over x, the first runs from "
        f"{span(widths[5.0], '.3f')}."
    )


@FINDINGS(
    "Horowitz's rise at low expenditure does not survive even mild invalidity.",
    "At tau = 0.01 the sharp lower bound on h(5) − h(4) is not positive, on either scale.",
    "Section 3",
)
def no_rise(tables: Tables) -> Outcome:
    least = select(tables["panels"], tau=0.01, c=LIMITS).least_rise
    return (least <= 0).all(), f"The bound is {span(least, '+.3f')}."


@FINDINGS(
    "The curvature of Horowitz's estimate is well under c = 2.",
    "That of our stand-in is below 2, on the unit scale on which the envelopes are scored.",
    "Section 3",
)
def curvature(tables: Tables) -> Outcome:
    unit, raw = _results(tables).curvatures()
    return unit < LIMITS[0], f"It is {unit:.2g} on that scale, and {raw:.2g} in raw units."


@FINDINGS("Tau is about twice b.", "Each ratio rounds to 2.", "Appendix A.3")
def twice(tables: Tables) -> Outcome:
    panels = select(tables["panels"], tau=[0.01, 0.05, 0.1])
    ratios = panels.tau / panels.b
    return (ratios.round() == 2).all(), f"The ratios are {span(ratios)}."


@FINDINGS(
    "For tau of 0.05 or more, the direct interval is wider than the identified set.",
    "On average over x and the four panels, on the unit scale. The paper does not say at every x.",
    "Appendix A.3",
)
def direct_wider(tables: Tables) -> Outcome:
    excess = pd.concat(_results(tables).excess_width("unit", tau)[LIMITS] for tau in (0.05, 0.1))
    return excess.mean() > 0, (
        f"It is wider in {count(excess > 0)} panels; the differences are {span(excess, '+.3f')}."
    )


@FINDINGS("The estimated end points are consistent.", FALLS, "Theorem 2.1")
def consistent(tables: Tables) -> Outcome:
    return falls_with_n(tables["consistency"])


@FINDINGS(
    "We could not reproduce all of the paper's envelopes and its 0.5 on any one scale of "
    "curvature.",
    "In raw units no panel separates, and on the unit scale our stand-in's curvature exceeds 0.5.",
)
def scales(tables: Tables) -> Outcome:
    raw, (unit, _) = _separation(tables, "raw", [0.01, 0.05]), _results(tables).curvatures()
    return (raw <= 0).all() and unit > 0.5, (
        f"In raw units {count(raw > 0)} of our panels show the fall, where the paper's all do. On "
        f"the unit scale {count(_separation(tables, 'unit', [0.01, 0.05]) > 0)} do, but the "
        f"curvature is {unit:.2g}."
    )


@FINDINGS(
    "Bounding the difference itself supports the paper's fall under moderate invalidity, at c = 2.",
    "The sharp lower bound on h(5) − h(6) is positive at tau = 0.05.",
)
def sharp(tables: Tables) -> Outcome:
    panel = select(tables["panels"], curvature_scale="unit", tau=0.05, c=2).iloc[0]
    limits = select(tables["breakdown"], curvature_scale="unit", c=LIMITS).set_index("c").sharp
    return panel.least_decline > 0, (
        f"Moderate is b = {panel.b:.3f}. The fall survives up to {limits[2]:.3f} at c = 2 and "
        f"{limits[5]:.3f} at c = 5."
    )
