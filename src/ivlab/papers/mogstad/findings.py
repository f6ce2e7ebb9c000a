"""The paper's conclusions and our findings, each with its check."""

from ivlab.report.findings import (
    FALLS_WITH_N_CRITERION,
    Findings,
    Outcome,
    Tables,
    count,
    falls_with_n,
    select,
    span,
)

FINDINGS = Findings()

SOLVER_ERROR = 1e-7  # how far a linear program may miss an equality or a limit
LARGE_COVERAGE_GAP = 0.2


@FINDINGS(
    "The bounds are a point where the target is a LATE that the instrument identifies.",
    "Their width is zero at 0.6 and 0.7, up to rounding.",
    "Figure 8",
)
def point(tables: Tables) -> Outcome:
    # The target starts at the lowest propensity, and these are the other two.
    bounds = select(tables["extrapolation"], u_upper=[0.6, 0.7])
    is_point = bounds.upper - bounds.lower < SOLVER_ERROR
    ends = " and ".join(f"[{row.lower:.4f}, {row.upper:.4f}]" for row in bounds.itertuples())
    return is_point.all(), f"They are {ends}."


@FINDINGS("The true effect lies within every pair of bounds.", "Exactly.", "Figures 2-7")
def contained(tables: Tables) -> Outcome:
    truth = select(tables["extrapolation"], u_upper=0.9).truth.iloc[0]
    bounds = select(tables["bounds"], source="MST2018")
    inside = (bounds.lower <= truth) & (truth <= bounds.upper)
    return inside.all(), f"It is {truth:.4f}, and lies within {count(inside)}."


@FINDINGS(
    "The estimated bounds are consistent.",
    f"{FALLS_WITH_N_CRITERION} Only a positive tolerance is within the theorem.",
    "Supplement, Theorem 1",
)
def consistent(tables: Tables) -> Outcome:
    return falls_with_n(select(tables["consistency"], statistic="distance", kappa=0.1))


@FINDINGS(
    "Restricting Bernstein coefficients delivers the shape.",
    "The responses that attain Figure 7's bounds decrease and lie in [0, 1].",
    "Supplement, S2",
)
def shape(tables: Tables) -> Outcome:
    curves = select(tables["responses"], figure=7).filter(regex="lower|upper")
    decreases = curves.diff().max() < SOLVER_ERROR
    in_unit_interval = (curves - 0.5).abs().max() < 0.5 + SOLVER_ERROR
    has_shape = decreases & in_unit_interval
    return has_shape.all(), f"{count(has_shape)} do."


@FINDINGS("The published bounds reproduce to the printed digit.", "Every one rounds to it.")
def reproduce(tables: Tables) -> Outcome:
    matches = tables["scores"].verdict == "matches"
    return matches.all(), f"{count(matches)} do, counting those of Mogstad and Torgovitsky (2018)."


@FINDINGS(
    "Restricting values, rather than coefficients as the authors openly do, no longer signs the "
    "effect in Figure 7.",
    "The bounds then include zero.",
)
def on_values(tables: Tables) -> Outcome:
    bounds = tables["on_values"].iloc[0]
    includes_zero = bounds.lower < 0 < bounds.upper
    return includes_zero, f"They are {span(bounds[['lower', 'upper']], '.3f')}."


@FINDINGS(
    "Of the two bootstrap intervals of R's ivmte, the forward one covers far less often.",
    "Its coverage is lower by more than 20 points.",
)
def bootstrap(tables: Tables) -> Outcome:
    cells = select(tables["coverage"], statistic="coverage", interval=["forward", "backward"])
    coverage = cells.groupby("interval").value.mean()
    forward = coverage["forward"]
    backward = coverage["backward"]
    sentence = f"It covers {forward:.0%} of the time, and the backward one {backward:.0%}."
    return forward < backward - LARGE_COVERAGE_GAP, sentence
