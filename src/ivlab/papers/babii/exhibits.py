"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

LABELS = {
    "inf": "∞",
    "Linf": "L∞",
    "cv": "Default",
    "cv5": "Cross-validated",
    "residual": "Residual rule",
    "fixed": "Fixed (calibrated)",
    "conservative": "Conservative",
    "plug_in": "Plug-in",
}

PAPER = Paper(
    id="babii",
    citation="Babii and Florens (2021)",
    title="Is completeness necessary? Estimation in nonidentified linear models",
    findings=(
        "Table 1 does not reproduce. The paper omits its kernel, bandwidth and criterion, and "
        "cross-validation as we read it gives larger errors. A fixed penalty, chosen after seeing "
        "the table, gives errors of the printed size but not the printed values.",
        "The column L2 must be the squared norm. Its rise with n at J0 = 1 appears under no rule, "
        "and most printed errors at J0 = 1 and 2 are smaller than the distance from the curve to "
        "its best approximation, to which the estimator converges.",
        "Theorem 5.1 has its two cases swapped, and its constant needs only the irrelevant part of "
        "the instrument. Landweber's filter lacks a factor, the step size.",
    ),
    exhibits=(
        Table(
            "table1",
            "Table 1",
            "Mean errors of the Tikhonov estimate. Only the cross-validated rows are scored.",
            "table1",
            ("alpha_rule", "J0"),
            ("n", "metric"),
            decimals=4,
            labels=LABELS | {"alpha_rule": "Penalty"},
        ),
        Table(
            "distances",
            "What Table 1 tends to",
            "The distance from the curve to its best approximation, by integration. A finite "
            "sample can do better: the uncorrected kernel pulls the ends towards the truth, zero.",
            "distances",
            decimals=4,
            labels=LABELS,
        ),
        Figure("figure1", "Figure 1", "Estimates over the replications, point by point."),
        Figure("schemes", "The four schemes", "Not in the paper: each filter's error by penalty."),
        Table(
            "rules",
            "Tuning rules",
            "Not in the paper: the mean squared error of spectral_iv over the middle 90% of x. The "
            "default repeats cross-validation and errs towards smoothness.",
            "rules",
            ("curve", "n"),
            ("rule",),
            labels=LABELS,
        ),
        Table(
            "diameter",
            "The diameter test",
            "Not in the paper: rejections at 5% of the null that a function of height 1 and this "
            "slope is invisible to the instrument. It is true for J0 = 1 and slopes from 2.",
            "diameter",
            ("J0", "n", "critical"),
            ("slope",),
            labels=LABELS,
        ),
        Figure(
            "limit",
            "From Gaussian to weighted chi-squared",
            "Not in the paper: a coefficient's distribution as its instrument fails, from right to "
            "left. At zero strength the printed Theorem 5.1 would put all the mass at 0.",
        ),
    ),
)
