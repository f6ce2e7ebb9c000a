"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

NOT_UNIQUE = "Other responses may attain the same bounds."

# Of Figures 1 to 8, in order.
CAPTIONS = (
    "The top row shows the true responses. The bottom row shows the weights that the target, the "
    "IV slope and the OLS slope give them.",
    f"The bounds allow any responses in [0, 1] that match the IV slope. {NOT_UNIQUE}",
    f"The responses must match both the IV slope and the OLS slope. {NOT_UNIQUE}",
    f"The responses must match the IV slopes on two indicators of the instrument. {NOT_UNIQUE}",
    f"The responses must match the mean outcome at every treatment and instrument. {NOT_UNIQUE}",
    f"The responses must match the means of Figure 5, and must also decrease. {NOT_UNIQUE}",
    "The responses must match the means of Figure 5, and be decreasing polynomials of degree 9. "
    f"{NOT_UNIQUE}",
    "The bounds of Figure 7's model change as the upper end b of the target's interval moves.",
)
INTERVAL_HEADINGS = {"ci_lower": "95% interval, from", "ci_upper": "to"}

PAPER = Paper(
    id="mogstad",
    citation="Mogstad, Santos and Torgovitsky (2018)",
    title="Using instrumental variables for inference about policy relevant treatment parameters",
    version="Econometrica 86(5). We read only its supplement and its replication package, and not "
    "the main text.",
    introduction="The paper asks what an instrument reveals about the effect of a treatment on "
    "people whom the instrument does not move. It proposes to bound any such effect by two linear "
    "programs, over all the responses that match chosen regression coefficients and any assumed "
    "shape. In its numerical illustration, the bounds narrow as coefficients and assumptions are "
    "added, until they give the effect's sign.",
    symbols={
        "d, z, x": "The binary treatment, the instrument and a covariate.",
        "u": "A person's resistance to treatment, which is uniform on [0, 1].",
        "propensity": "The probability of treatment given z and x. Those whose u is below it are "
        "treated.",
        "response": "The mean outcome of people with resistance u, if untreated (d = 0) or "
        "treated (d = 1).",
        "target": "The effect that is bounded. It is a weighted average of the responses.",
        "ATE, ATT": "The average effect on everyone, and on the treated.",
        "LATE": "The average effect on compliers, whom a change in z brings to treatment.",
        "LATE(a, b)": "The average effect on those whose u lies between a and b. It is also called "
        "a generalized LATE.",
        "estimand, ivlike": "A coefficient that the responses must reproduce, such as the slope of "
        "ordinary least squares (OLS), instrumental variables (IV) or two-stage least squares "
        "(2SLS), or a Wald ratio.",
        "saturated": "The estimands are the mean outcomes at every value of d and z.",
        "bernstein(u, k), steps(u)": "The responses are polynomials of degree k, or step functions "
        "that give the nonparametric bounds.",
        "n": "The sample size.",
        "tolerance": "How much worse than the best fit a response may fit, and still count.",
        "Hausdorff distance": "The larger of the errors in the lower and the upper bound.",
        "forward, backward": "The two bootstrap intervals of the R package ivmte.",
        "MST2018, MT2018": "This paper, and the review by Mogstad and Torgovitsky (2018).",
    },
    not_checked={
        "The propositions of the main text": "We did not have the main text.",
        "Estimands with any weight s(d, z)": "We offer regression coefficients, Wald ratios and "
        "saturated means only.",
        "Any weighting matrix Π for the instruments (Supplement, S1)": "With more instruments "
        "than regressors, we offer the weighting of two-stage least squares only.",
    },
    tables={
        "bounds": None,
        "responses": None,
        "extrapolation": None,
        "on_values": None,
        "consistency": None,
        "coverage": None,
        "scores": None,
        "vignette_census": "angrist_evans",
        "vignette_simulated": "ivmte_simulated",
    },
    notes=(
        "The legends of Figures 4-7 number the instrument from 1, where its values are 0, 1 and 2. "
        "The authors note this themselves, in their replication package.",
        "The supplement proves consistency only. Both bootstrap intervals are those of R's ivmte, "
        "and not the paper's.",
        "Our defaults were taken from ivmte, so the comparison with its vignette is untuned but "
        "not blind.",
    ),
    exhibits=(
        Table(
            "bounds",
            "Population bounds",
            "Each row gives what one published pair of bounds assumes, and our bounds.",
            "bounds",
        ),
        *(Figure(f"figure{k}", f"Figure {k}", text) for k, text in enumerate(CAPTIONS, start=1)),
        Figure(
            "consistency",
            "Theorem 1",
            "This figure is ours. It shows the Hausdorff distance between the estimated and the "
            "true bounds, with two Monte Carlo standard errors.",
        ),
        Table(
            "coverage",
            "Coverage of the bootstrap",
            "This table is ours. It shows how often our version of each interval of R's ivmte, at "
            "the config's level, contains both population bounds.",
            "coverage",
            ("figure", "n"),
            ("interval", "statistic"),
        ),
        Table(
            "census_bounds",
            "Angrist and Evans",
            "This application is our addition, and is not in the paper. It bounds the effect of a "
            "third child on whether a mother works. The instrument, samesex, is whether her first "
            "two children are of one sex, and her year of birth is a covariate.",
            "census_bounds",
            source="angrist_evans",
        ),
        Table(
            "census_intervals",
            "Angrist and Evans, with intervals",
            "This table is our addition, and is not scored. The responses are linear in u. The "
            "intervals come from a bootstrap, which has no guarantee of coverage.",
            "census_intervals",
            labels=INTERVAL_HEADINGS,
            source="angrist_evans",
        ),
        Table(
            "census_conditional",
            "Angrist and Evans, with our intervals",
            "This table is our addition, and is not scored. Its intervals invert a conditional "
            "chi-squared test. The nonparametric model has so many coefficients that this would "
            "be slow, so its interval is left blank. Without the covariate, the LATE is the Wald "
            "estimate.",
            "census_conditional",
            labels=INTERVAL_HEADINGS,
            source="angrist_evans",
        ),
    ),
    milliseconds={"consistency": 40, "coverage": 80},
    seedless_tables=("bounds", "census_bounds"),
    seedless_columns={"census_intervals": ("lower", "upper")},
)
