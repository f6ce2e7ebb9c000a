"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

# Of Figures 1 to 8, in order.
CAPTIONS = (
    "The true responses, and the weights that the target and two estimands give them.",
    "Any responses in [0, 1] that match the IV slope.",
    "The OLS slope as well.",
    "IV slopes on two indicators of the instrument.",
    "All the information in the conditional means.",
    "The same, with decreasing responses.",
    "Decreasing polynomials of degree 9. Other responses may attain the same bounds.",
    "Figure 7's bounds as the target extrapolates further.",
)
INTERVAL_HEADINGS = {"ci_lower": "95% interval, from", "ci_upper": "to"}

PAPER = Paper(
    id="mogstad",
    citation="Mogstad, Santos and Torgovitsky (2018)",
    title="Using instrumental variables for inference about policy relevant treatment parameters",
    version="Econometrica 86(5). We read only its supplement and its replication package, and not "
    "the main text.",
    tables=dict.fromkeys(
        ["bounds", "responses", "extrapolation", "on_values", "consistency", "coverage", "scores"]
    ),
    notes=(
        "The legends of Figures 4-7 number the instrument from 1, where its values are 0, 1 and 2. "
        "The authors note this themselves, in their replication package.",
        "The supplement proves consistency only. Both bootstrap intervals are those of R's ivmte, "
        "and not the paper's.",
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
            "Not in the paper: how often each of the intervals of R's ivmte, at the config's "
            "level, contains both population bounds.",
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
            labels=INTERVAL_HEADINGS,
            source="angrist_evans",
        ),
        Table(
            "census_conditional",
            "Angrist and Evans, with our intervals",
            "Our addition, not scored: intervals that invert a conditional chi-squared test. "
            "Without the covariate, the LATE is the Wald estimate.",
            "census_conditional",
            labels=INTERVAL_HEADINGS,
            source="angrist_evans",
        ),
    ),
    milliseconds={"consistency": 40, "coverage": 80},
    seedless_tables=("bounds", "census_bounds"),
    seedless_columns={"census_intervals": ("lower", "upper")},
)
