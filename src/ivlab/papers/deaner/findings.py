"""The paper's conclusions and our findings, each with its check. The envelopes are ours."""

import numpy as np
import pandas as pd

from ivlab.papers.deaner.measures import estimate_name, excess_width, largest_curvature, set_widths
from ivlab.report.findings import (
    FALLS_WITH_N_CRITERION,
    MAX_ERROR_RATIO,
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

# The criteria for Theorems 1.1 to 1.4.
NEARLY_THE_RANGE = 0.9
MIN_GROWTH = 0.5
SMOOTH_BIAS_LIMIT = 1.01

SCALE_CAVEAT = "The paper gives c no scale, and we chose the unit scale by looking at its results."
PRINTED_CURVATURE = 0.5  # what the paper says that Horowitz's estimate does not exceed
SEPARATE = "On the unit scale, the lower envelope at 5 exceeds the upper one at 6, for both c."


def _envelope_gaps(tables: Tables, scale: str, taus: list[float]) -> pd.Series:
    """The lower envelope at 5 less the upper one at 6, by (tau, c). Positive means a decline."""
    envelopes = select(tables["envelopes"], curvature_scale=scale, tau=taus, c=CURVATURES)
    at_5 = select(envelopes, x=5).set_index(["tau", "c"])
    at_6 = select(envelopes, x=6).set_index(["tau", "c"])
    return at_5.lower - at_6.upper


def _describe_gaps(gaps: pd.Series) -> str:
    """For example, "... exceeds the upper one at 6 by 0.031 at c = 2 and ..."."""
    clauses = []
    for c, gap in zip(gaps.index.get_level_values("c"), gaps, strict=True):
        if np.isnan(gap):
            clauses.append(f"does not exist at c = {c:g}, where the set is empty")
        else:
            side = "above" if gap > 0 else "below"
            clauses.append(f"is {abs(gap):.3f} {side} the upper one at 6 for c = {c:g}")
    return f"Our lower envelope at 5 {', and '.join(clauses)}."


def _by_falling_b(tables: Tables, limited: bool) -> pd.DataFrame:
    """The population's sets with or without the limit on curvature, from the greatest b down."""
    return select(tables["set_sizes"], limited=limited).sort_values("b", ascending=False)


def _last_step(values: pd.Series) -> float:
    return values.iloc[-1] / values.iloc[-2]


@FINDINGS(
    "The identified set shrinks with the violation only if the curve is tightly restricted, and "
    "even then more slowly than the violation.",
    criterion="In a population of ours, the width falls by over a quarter in the last step of b "
    "under c = 2, but by less than b does. With no limit it stays above 0.9, of a range of 1.",
    where="Theorem 1.1",
)
def set_shrinks(tables: Tables) -> Outcome:
    limited = _by_falling_b(tables, limited=True)
    unlimited = _by_falling_b(tables, limited=False)

    shrinks_slowly = _last_step(limited.b) < _last_step(limited.width) < MAX_ERROR_RATIO
    figures = (
        f"As b falls from {limited.b.iloc[0]:g} to {limited.b.iloc[-1]:g}, the set's width goes "
        f"from {limited.width.iloc[0]:.2f} to {limited.width.iloc[-1]:.2f} under c = 2, and from "
        f"{unlimited.width.iloc[0]:.2f} to {unlimited.width.iloc[-1]:.2f} with no limit."
    )
    return shrinks_slowly and unlimited.width.min() > NEARLY_THE_RANGE, figures


@FINDINGS(
    "An estimator that is consistent for any curve can be badly biased by any small violation.",
    criterion="In a population of ours, the series estimator's worst-case bias per unit of b grows "
    "by over a half each time K doubles.",
    where="Theorem 1.2",
)
def bias_grows(tables: Tables) -> Outcome:
    bias = tables["worst_case_biases"].set_index("K").curve
    figures = (
        f"The worst-case bias is {bias.iloc[0]:,.0f} times b with {bias.index[0]} splines, and "
        f"{bias.iloc[-1]:,.0f} times b with {bias.index[-1]}."
    )
    return _keeps_growing(bias), figures


def _keeps_growing(bias: pd.Series) -> bool:
    return bool((bias.pct_change().iloc[1:] > MIN_GROWTH).all())


@FINDINGS(
    "Under a limit on curvature an estimator's worst-case bias vanishes with the violation, but "
    "more slowly.",
    criterion="In a population of ours, in the last step of b, an upper bound on the bias of the "
    "minimum distance estimator falls by over a quarter, and a lower bound falls by less than b.",
    where="Theorem 1.3",
)
def constrained_bias(tables: Tables) -> Outcome:
    sets = _by_falling_b(tables, limited=True)
    vanishes = _last_step(sets.greatest_bias) < MAX_ERROR_RATIO
    is_slower = _last_step(sets.least_bias) > _last_step(sets.b)

    first = sets.iloc[0]
    last = sets.iloc[-1]
    figures = (
        f"The worst-case bias is {first.least_bias:.3f} to {first.greatest_bias:.3f} at "
        f"b = {first.b:g}, and {last.least_bias:.3f} to {last.greatest_bias:.3f} at b = {last.b:g}."
    )
    return vanishes and is_slower, figures


@FINDINGS(
    "A weighted mean of the curve can be estimated robustly only if its weight is the conditional "
    "mean of a function of the instrument.",
    criterion="In a population of ours, the worst-case bias per unit of b for such a weight is at "
    "most 1% over the theorem's limit of 1 at the greatest K. For a step it grows by over a half "
    "each time K doubles.",
    where="Theorem 1.4",
)
def functionals(tables: Tables) -> Outcome:
    biases = tables["worst_case_biases"].set_index("K")
    figures = (
        f"From {biases.index[0]} to {biases.index[-1]} splines, the worst-case bias per unit of b "
        f"is {span(biases.smooth_mean)} for the smooth weight, and "
        f"{span(biases.step_mean, '.1f')} for the step."
    )
    is_bounded = biases.smooth_mean.iloc[-1] <= SMOOTH_BIAS_LIMIT
    return is_bounded and _keeps_growing(biases.step_mean), figures


@FINDINGS(
    "Under mild invalidity the food share falls from log expenditure 5 to 6.",
    criterion=SEPARATE,
    where="Section 3",
    caveat=SCALE_CAVEAT,
)
def mild(tables: Tables) -> Outcome:
    gaps = _envelope_gaps(tables, "unit", [MILD])
    return (gaps > 0).all(), _describe_gaps(gaps)


@FINDINGS(
    "Under moderate invalidity the food share still falls.",
    criterion=SEPARATE,
    where="Section 3",
    caveat=SCALE_CAVEAT,
)
def moderate(tables: Tables) -> Outcome:
    gaps = _envelope_gaps(tables, "unit", [MODERATE])
    return (gaps > 0).all(), _describe_gaps(gaps)


@FINDINGS(
    "Under severe invalidity the envelopes no longer show the fall.",
    criterion="On the unit scale, the lower envelope at 5 is at most the upper one at 6, "
    "for both c.",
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
    by_construction=True,  # the set for c = 5 contains that for c = 2
)
def loose_limit(tables: Tables) -> Outcome:
    require(tables["envelopes"], curvature_scale="unit", tau=MILD, c=CURVATURES)
    widths = set_widths(tables["envelopes"], "unit").loc[MILD][CURVATURES]
    tight, loose = widths.mean()
    figures = f"The set is {loose:.3f} wide on average at c = 5, and {tight:.3f} at c = 2."
    return loose > tight, figures


@FINDINGS(
    "Horowitz's rise at low expenditure does not survive even mild invalidity.",
    criterion="At tau = 0.01 the sharp lower bound on h(5) − h(4) is not positive, on either "
    "scale.",
    where="Section 3",
)
def no_rise(tables: Tables) -> Outcome:
    least_rise = select(tables["panels"], tau=MILD, c=CURVATURES).least_rise
    figures = (
        "Between log expenditure 4 and 5, the least change in the share that the set allows is "
        f"{span(least_rise, '+.3f')}, depending on c and its scale."
    )
    return (least_rise <= 0).all(), figures


@FINDINGS(
    "The curvature of Horowitz's estimate is under the limit c = 2.",
    criterion="The estimate's greatest curvature is below 2, on the unit scale on which the "
    "envelopes are scored.",
    where="Section 3",
    caveat=SCALE_CAVEAT,
)
def curvature(tables: Tables) -> Outcome:
    unit = largest_curvature(tables["horowitz"], "unit")
    raw = largest_curvature(tables["horowitz"], "raw")
    figures = (
        f"{estimate_name(tables['horowitz'])} has a curvature of up to {unit:.2f} on the unit "
        f"scale, and {raw:.2f} in raw units. The paper says at most {PRINTED_CURVATURE}."
    )
    return unit < TIGHT, figures


@FINDINGS(
    "Tau is about twice b.",
    criterion="Each ratio of tau to b rounds to 2.",
    where="Appendix A.3",
    by_construction=True,  # arithmetic on the values of b, which the scorecard compares
)
def twice(tables: Tables) -> Outcome:
    panels = select(tables["panels"], tau=[MILD, MODERATE, SEVERE])
    ratios = panels.tau / panels.b
    return (ratios.round() == 2).all(), f"Tau is {span(ratios)} times b."


@FINDINGS(
    "For tau of 0.05 or more, the direct interval is wider than the identified set.",
    criterion="The direct interval is wider on average over x in every one of the four panels, on "
    "the unit scale. The paper does not say at every x.",
    where="Appendix A.3",
)
def direct_wider(tables: Tables) -> Outcome:
    require(tables["envelopes"], curvature_scale="unit", tau=[MODERATE, SEVERE], c=CURVATURES)
    excess = pd.concat(
        excess_width(tables["envelopes"], tables["horowitz"], "unit", tau)[CURVATURES]
        for tau in (MODERATE, SEVERE)
    )
    figures = (
        f"{estimate_name(tables['horowitz'])} has a direct interval that is wider than the set in "
        f"{count(excess > 0)} panels. The mean widths differ by {span(excess, '+.3f')}."
    )
    return (excess > 0).all(), figures


@FINDINGS(
    "The estimated envelopes are consistent.",
    criterion=FALLS_WITH_N_CRITERION,
    where="Theorem 2.1",
)
def consistent(tables: Tables) -> Outcome:
    return falls_with_n(tables["consistency"])


@FINDINGS(
    "Neither scale of x gives both the paper's envelopes and its curvature of at most 0.5 for "
    "Horowitz's estimate.",
    criterion="In raw units no panel separates, and on the unit scale the estimate's curvature "
    "exceeds 0.5.",
)
def scales(tables: Tables) -> Outcome:
    raw_gaps = _envelope_gaps(tables, "raw", [MILD, MODERATE])
    unit_gaps = _envelope_gaps(tables, "unit", [MILD, MODERATE])
    unit_curvature = largest_curvature(tables["horowitz"], "unit")

    holds = (raw_gaps <= 0).all() and unit_curvature > PRINTED_CURVATURE
    figures = (
        f"In raw units {count(raw_gaps > 0)} of our mild and moderate panels show the fall, where "
        f"the paper's all do. On the unit scale {count(unit_gaps > 0)} do, and the series "
        f"estimate's curvature reaches {unit_curvature:.2f}."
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
        f"Moderate invalidity is b = {panel.b:.3f}. The fall survives up to "
        f"b = {breakdown_b[TIGHT]:.3f} at c = 2 and {breakdown_b[LOOSE]:.3f} at c = 5."
    )
    return panel.least_decline > 0, figures
