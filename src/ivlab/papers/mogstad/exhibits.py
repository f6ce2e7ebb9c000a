"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

CAPTIONS = (
    "The true responses, and the weights that the target and two estimands give them.",
    "Any responses in [0, 1] that match the IV slope.",
    "The OLS slope as well.",
    "IV slopes on two indicators of the instrument.",
    "All the information in the conditional means.",
    "The same, with decreasing responses.",
    "Decreasing polynomials of degree 9. Other responses attain the same bounds.",
    "Figure 7's bounds as the target extrapolates further. They are a point at 0.6 and 0.7, where "
    "the target is a LATE that the instrument identifies.",
)
INTERVALS = {"ci_lower": "95% interval, from", "ci_upper": "to"}

PAPER = Paper(
    id="mogstad",
    citation="Mogstad, Santos and Torgovitsky (2018)",
    title="Using instrumental variables for inference about policy relevant treatment parameters",
    findings=(
        "The published bounds reproduce to the printed digit, as do those of Mogstad and "
        "Torgovitsky (2018). The tightest rest on restricting Bernstein coefficients.",
        "The polynomial figures restrict Bernstein coefficients, which assumes more than a "
        "decreasing response does. Restricting values instead widens Figure 7 to about "
        "[-0.04, 0.08], which no longer signs the effect.",
        "The printed legends of Figures 4-7 number the instrument from 1; its values are 0, 1, 2.",
        "The supplement proves consistency only. The bootstrap intervals are those of R's ivmte, "
        "and their coverage is measured below.",
    ),
    exhibits=(
        Table("bounds", "Population bounds", "Each published pair's specification.", "bounds"),
        *(Figure(f"figure{k}", f"Figure {k}", text) for k, text in enumerate(CAPTIONS, start=1)),
        Figure(
            "consistency",
            "Theorem 1",
            "Not in the paper: the Hausdorff distance between the estimated and the population "
            "bounds, with two Monte Carlo standard errors.",
        ),
        Table(
            "coverage",
            "Coverage of the bootstrap",
            "Not in the paper: how often an interval, nominally of 90% in the shipped config, "
            "contains both population bounds.",
            "coverage",
            ("figure", "n"),
            ("interval", "statistic"),
        ),
        Table(
            "census_bounds",
            "Angrist and Evans",
            "The effect of a third child on whether a mother works, with the first two children's "
            "being of one sex as the instrument and her year of birth as a covariate.",
            "census_bounds",
            source="angrist_evans",
        ),
        Table(
            "census_intervals",
            "Angrist and Evans, with intervals",
            "Responses linear in u. The bootstrap has no coverage guarantee.",
            "census_intervals",
            labels=INTERVALS,
            source="angrist_evans",
        ),
    ),
)
