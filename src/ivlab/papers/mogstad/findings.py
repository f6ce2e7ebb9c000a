"""The paper's conclusions and our findings, each with its check."""

from ivlab.papers.mogstad.scores import VIGNETTE, WALTERS
from ivlab.papers.mogstad.vignette import LATE_OVER_ALL_X
from ivlab.report.findings import (
    FALLS_WITH_N_CRITERION,
    Findings,
    NotRun,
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
    "The bounds on LATE(0.35, 0.6) and LATE(0.35, 0.7) have no width, up to rounding.",
    "Figure 8",
    by_construction=True,
)
def point(tables: Tables) -> Outcome:
    # The target starts at the lowest propensity, and these are the other two.
    bounds = select(tables["extrapolation"], u_upper=[0.6, 0.7])
    is_point = bounds.upper - bounds.lower < SOLVER_ERROR
    ends = " and ".join(f"[{row.lower:.4f}, {row.upper:.4f}]" for row in bounds.itertuples())
    return is_point.all(), f"The bounds on the two identified LATEs are {ends}."


@FINDINGS(
    "The true effect lies within every pair of bounds.",
    "The true LATE(0.35, 0.9) is at least each lower bound and at most each upper bound.",
    "Figures 2-7",
    by_construction=True,
)
def contained(tables: Tables) -> Outcome:
    truth = select(tables["extrapolation"], u_upper=0.9).truth.iloc[0]
    bounds = select(tables["bounds"], source="MST2018")
    inside = (bounds.lower <= truth) & (truth <= bounds.upper)
    return inside.all(), f"The true LATE, {truth:.4f}, lies within {count(inside)} pairs of bounds."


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
    by_construction=True,
)
def shape(tables: Tables) -> Outcome:
    curves = select(tables["responses"], figure=7).filter(regex="lower|upper")
    decreases = curves.diff().max() < SOLVER_ERROR
    in_unit_interval = (curves - 0.5).abs().max() < 0.5 + SOLVER_ERROR
    has_shape = decreases & in_unit_interval
    return has_shape.all(), f"{count(has_shape)} extreme responses decrease and stay in [0, 1]."


@FINDINGS(
    "The published bounds reproduce to the printed digit.",
    "Each of our bounds rounds to the printed one.",
)
def reproduce(tables: Tables) -> Outcome:
    matches = select(tables["scores"], evidence="independent").verdict == "matches"
    return matches.all(), (
        f"{count(matches)} bounds round to the printed ones, counting those of Mogstad and "
        "Torgovitsky (2018)."
    )


@FINDINGS(
    "The bounds of Mogstad, Torgovitsky and Walters, which have a covariate, also reproduce.",
    "Each of our bounds rounds to the authors' stored one, at six decimals.",
)
def walters(tables: Tables) -> Outcome:
    matches = select(tables["scores"], exhibit=WALTERS).verdict == "matches"
    return matches.all(), f"{count(matches)} bounds agree with the authors' to six decimals."


@FINDINGS(
    "The examples in the vignette of R's ivmte reproduce, except for one LATE that it defines "
    "differently.",
    "Every other number is within 1e-7 of the printed one, which is a solver's tolerance. The "
    "scorecard is stricter, and asks that ours round to all seven printed digits.",
)
def vignette(tables: Tables) -> Outcome:
    scores = select(tables["scores"], exhibit=VIGNETTE)
    if (scores.verdict == "not_run").any():
        raise NotRun("This run lacks the data of some of the vignette's examples.")

    gaps = (scores.ours - scores.published).abs()
    is_other_late = scores.cell.str.startswith(LATE_OVER_ALL_X)
    is_close = gaps < SOLVER_ERROR
    return is_close[~is_other_late].all(), (
        f"{count(is_close)} numbers are within 1e-7 of the vignette's, and "
        f"{count(scores.verdict == 'matches')} round to every printed digit. The bounds on the "
        f"LATE over all x differ by up to {gaps[is_other_late].max():.6f}: ivmte averages the LATE "
        "given x over everyone, and we average it over the compliers."
    )


@FINDINGS(
    "Restricting values, rather than coefficients as the authors openly do, no longer signs the "
    "effect in Figure 7.",
    "The bounds include zero when the shape is imposed on the responses' values.",
)
def on_values(tables: Tables) -> Outcome:
    bounds = tables["on_values"].iloc[0]
    ends = span(bounds[["lower", "upper"]], ".3f")
    includes_zero = bounds.lower < 0 < bounds.upper
    return includes_zero, f"With the shape imposed on values, the bounds are {ends}."


@FINDINGS(
    "Of the two bootstrap intervals of R's ivmte, the forward one covers far less often.",
    "The forward interval's coverage is below the backward one's by more than 20 points.",
)
def bootstrap(tables: Tables) -> Outcome:
    cells = select(tables["coverage"], statistic="coverage", interval=["forward", "backward"])
    coverage = cells.groupby("interval").value.mean()
    forward = coverage["forward"]
    backward = coverage["backward"]
    sentence = (
        f"In Figure 7's model, our version of the forward interval covers both bounds "
        f"{forward:.0%} of the time, and that of the backward one {backward:.0%}."
    )
    return forward < backward - LARGE_COVERAGE_GAP, sentence
