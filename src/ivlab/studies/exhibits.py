"""What a study's report shows, in order."""

from ivlab.report.exhibits import Figure, Table

# Two values of the column "estimator" in the table of curves.
LEADING_ESTIMATOR = "Penalised IV"  # drawn first; its band is the one checked for a straight line
TRUE_CURVE = "True curve"

WITHHELD = "withheld"  # stands for a statistic that would not be valid; a note gives the reason

BOUND_LABELS = {
    "lower": "Lower bound",
    "upper": "Upper bound",
    "ci_lower": "95% interval from",
    "ci_upper": "to",
}

# For a binary x, this is what the file of the figure `bounds` holds.
EFFECTS = Figure(
    "bounds",
    "The effects and their intervals",
    "Dark bars are set estimates, and light ones 95% confidence intervals.",
)

# A table shows only the columns that it has labels for.
EXHIBITS = (
    Figure(
        "curves",
        "The curve",
        "The curves cover the middle 95% of the regressor. Penalised IV has a 95% credible band, "
        "and the sieve a 95% uniform confidence band, which may run beyond the panels' scale.",
    ),
    Table(
        "functionals",
        "The curve in one number",
        "The average slope is the mean of the curve's derivative. The contrast is the curve at the "
        "regressor's upper quartile less the curve at its lower quartile. The average slope is "
        "fragile if many rows lie at an end of the regressor's range and the curve is steep there.",
        data="functionals",
        labels={
            "estimator": "Estimator",
            "quantity": "Quantity",
            "estimate": "Estimate",
            "std_error": "Standard error",
            "ci_lower": "95% interval from",
            "ci_upper": "to",
        },
    ),
    Figure(
        "surface",
        "How the curve varies with covariates",
        "One penalised fit in the regressor and all the covariates, at each group or at three "
        "quantiles of each covariate. A panel's 95% credible band holds for all its curves "
        "together. The other estimates on this page take the covariates as linear controls.",
    ),
    Table(
        "surface_slopes",
        "The average slope by group",
        "The mean of that fit's slope in the regressor, over each group's own rows. Groups can "
        "differ because their curves do, or because they lie on different parts of one curve.",
        data="surface_slopes",
        labels={
            "group": "Group",
            "estimate": "Average slope",
            "std_error": "Standard error",
            "ci_lower": "95% interval from",
            "ci_upper": "to",
        },
    ),
    Table(
        "linear",
        "The slope of a straight line",
        "Standard errors are robust, and clustered if the study has clusters. The Anderson-Rubin "
        "set holds however weak the instrument is; it is empty if the instruments disagree.",
        data="linear",
        labels={
            "estimator": "Estimator",
            "slope": "Slope",
            "std_error": "Standard error",
            "effective_F": "Effective F",
            "ar_set": "Anderson-Rubin 95% set",
        },
    ),
    Table(
        "linearity",
        "Is the effect linear?",
        "Hansen's J asks whether splines in the instruments explain a straight line's errors. A "
        "small p-value says that the curve is not a line, or that an instrument is invalid.",
        data="linearity",
        labels={
            "statistic": "J",
            "df": "Restrictions",
            "p_value": "p-value",
            "line_in_band": "A line fits in the credible band",
        },
    ),
    Table(
        "hausman",
        "Is the regressor endogenous?",
        "A small p-value says that it is. The standard test can also reject because the curve is "
        "not a line; the robust one cannot.",
        data="hausman",
        labels={"test": "Hausman test", "statistic": "t", "p_value": "p-value"},
    ),
    Table(
        "effects",
        "Bounds on treatment effects",
        "Unless the study's settings say otherwise, responses are quadratic in the resistance to "
        "treatment. The bounds are set estimates; only the interval allows for sampling error.",
        data="effects",
        labels={"target": "Effect", **BOUND_LABELS},
    ),
    Figure(
        "bounds",
        "If the instrument is slightly invalid",
        "Dark: the curves that fit if the instrument moves the error's mean by at most b. A tau of "
        "0.01 is mild and 0.1 severe. Light: 95% confidence intervals, each for one marked point, "
        "joined by straight lines.",
    ),
    Table(
        "intervals",
        "The bounds at the marked points",
        "Blank bounds mean that no curve fits exactly. The notes explain any withheld interval.",
        data="intervals",
        labels={"tau": "tau", "b": "b", "x": "x", **BOUND_LABELS},
    ),
    Table(
        "breakdown",
        "How much invalidity each finding survives",
        "The curve is compared at the regressor's 10%, 50% and 90% quantiles. A fall or a rise "
        "holds for b up to the confidence limit, which allows for the data having chosen the "
        "direction. The estimate is the largest b at which every curve that fits the sample "
        "agrees. Noise alone can make it large, so it is no evidence where the limit is zero.",
        data="breakdown",
        labels={
            "finding": "Finding",
            "ci_adjusted": "Lower 95% limit of b",
            "ci_per_sd_of_y": "In standard deviations of y",
            "breakdown_b": "Estimate of b",
        },
    ),
    Figure(
        "first_stage",
        "The first stage",
        "The regressor's mean given each of the first instruments, with any controls held fixed.",
    ),
    Table(
        "tuning",
        "Tuning",
        "What each estimator chose or was given.",
        data="tuning",
        labels={"estimator": "Estimator", "tuning": "Tuning"},
    ),
)

# What a study computes without the seed. `ivlab compare` requires it to be equal under any seed.
SEEDLESS_TABLES = ("linear", "hausman", "bounds", "breakdown")
SEEDLESS_COLUMNS = {"linearity": ("statistic", "df", "p_value")}
