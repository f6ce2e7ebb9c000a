"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper

PAPER = Paper(
    id="deaner",
    citation="Deaner (2022)",
    title="Nonparametric Instrumental Variables Estimation Under Misspecification",
    findings=(
        "The claim that the food share falls between log expenditure 5 and 6 holds only in part: "
        "its envelopes show that under mild invalidity but not moderate, and only with curvature "
        "on a unit scale. Sharp bounds on the difference rescue the moderate case at c = 2.",
        "The paper does not give the units of its curvature limit c. Mapping log expenditure to "
        "[0, 1] is the reading closer to its results and is the one scored; in raw units, which "
        "the text implies, no panel shows the decline. Both are drawn.",
        "The first stage's size and the form of Horowitz's estimator are not stated either. They "
        "were fitted to the printed numbers, so those matches are calibration, not confirmation.",
    ),
    exhibits=(
        Figure(
            "figure3_1_unit",
            "Figure 3.1, curvature on the unit scale",
            "Identified sets for the food Engel curve, when the instrument's moment condition may "
            "fail by b and the second derivative is at most c. They are not confidence bands.",
            source="engel95",
        ),
        Figure(
            "figure3_1_raw",
            "Figure 3.1, curvature in raw units",
            "The same sets with c in the units of log expenditure, a much looser limit.",
            source="engel95",
        ),
        Figure(
            "figureA_1",
            "Figure A.1",
            "How far a violation of size b could have moved the series estimate itself.",
            source="engel95",
        ),
        Figure(
            "breakdown",
            "Breakdown of the decline",
            "The largest b at which every curve in the set falls from 5 to 6. Comparing the "
            "envelopes at the two points, as the paper does, gives up sooner than is needed.",
            source="engel95",
        ),
    ),
)
