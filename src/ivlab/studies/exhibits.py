"""What a study's report shows, in order."""

from ivlab.report.exhibits import Figure, Table

EXHIBITS = (
    Figure(
        "curves",
        "The curve",
        "Every estimator that applies, over the middle 95% of the regressor and with any controls "
        "at their means. The shaded band is the sieve's, and is uniform at 95%.",
    ),
    Table("linear", "The average slope", "With robust standard errors.", "linear", decimals=4),
    Table(
        "hausman",
        "Is the regressor endogenous?",
        "A small p-value says that it is. The standard test can also reject because the curve is "
        "not a line; the robust one cannot.",
        "hausman",
    ),
    Table(
        "effects",
        "Bounds on treatment effects",
        "Unless the study's settings say otherwise, responses are quadratic in the resistance to "
        "treatment. These are set estimates, not confidence limits.",
        "effects",
    ),
    Figure(
        "bounds",
        "If the instrument is slightly invalid",
        "The curves that fit if the instrument moves the error's mean by at most b. A tau of 0.01 "
        "is mild and 0.1 severe. These are set estimates, not confidence bands.",
    ),
    Table(
        "breakdown",
        "How much invalidity each finding survives",
        "The largest b at which every curve that fits agrees, between the regressor's 10%, 50% and "
        "90% quantiles. Zero means that the data do not settle the direction at any b.",
        "breakdown",
        decimals=4,
        labels={"breakdown_b": "b", "per_sd_of_y": "b in standard deviations of y"},
    ),
    Figure("first_stage", "The first stage", "The regressor's mean, given each instrument."),
    Table("tuning", "Tuning", "What each estimator chose or was given.", "tuning"),
)
