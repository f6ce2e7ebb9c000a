"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

PAPER = Paper(
    id="deaner",
    citation="Deaner (2022)",
    title="Nonparametric Instrumental Variables Estimation Under Misspecification",
    version="We checked the manuscript of 13 December 2022. We had its text, but neither its "
    "figures nor its code, so the envelopes here are our reconstruction.",
    tables={
        "envelopes": "engel95",
        "panels": "engel95",
        "horowitz": "engel95",
        "breakdown": "engel95",
        "consistency": None,
    },
    notes=(
        "The text gives the curvature limit c no scale of its own, which implies the units of log "
        "expenditure. We score it with log expenditure mapped to [0, 1], a choice made by looking "
        "at the paper's results, and draw both.",
        "The size of the first stage is not stated. We fitted it to the three printed values of b.",
        "The paper adapts Horowitz's own code, which we did not have. Our stand-in is a ridged "
        "spline estimator, with the ridge fitted to the printed 0.5 and 26.",
    ),
    unchecked=("The direct interval is attained, and linear in b (A.3): true by construction.",),
    exhibits=(
        Figure(
            "figure3_1_unit",
            "Figure 3.1, curvature on the unit scale",
            "Our reconstruction: identified sets for the food Engel curve, when the instrument's "
            "moment condition may fail by b and the second derivative is at most c. They are not "
            "confidence bands.",
            source="engel95",
            findings=("mild", "moderate"),
        ),
        Figure(
            "figure3_1_raw",
            "Figure 3.1, curvature in raw units",
            "The same sets with c in the units of log expenditure.",
            source="engel95",
        ),
        Figure(
            "figureA_1",
            "Figure A.1",
            "How far a violation of size b could have moved the series estimate, our stand-in.",
            source="engel95",
        ),
        Figure(
            "breakdown",
            "Breakdown of the decline",
            "The largest b at which every curve in the set falls from 5 to 6, by bounding the "
            "difference and by comparing the envelopes at the two points, as the paper does.",
            source="engel95",
            findings=("sharp",),
        ),
        Figure(
            "intervals",
            "The decline, with confidence intervals",
            "Our addition, not scored; the paper claims no inference. Bounds on h(5) - h(6) with "
            "curvature on the unit scale, and intervals that invert a conditional chi-squared test "
            "and take b as given.",
            source="engel95",
        ),
        Table(
            "consistency",
            "Theorem 2.1",
            "Not in the paper: the largest distance between the estimated and the population's end "
            "points, at three values of x in a design of ours.",
            data="consistency",
            rows=("statistic",),
            columns=("n",),
            decimals=4,
            labels={"statistic": "", "distance": "Mean distance"},
        ),
    ),
    milliseconds={"consistency": 60},
    seedless_tables=("breakdown",),
)
