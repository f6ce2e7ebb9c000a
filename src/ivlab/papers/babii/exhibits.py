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
    "multiplier": "Multiplier",
    "statistic": "",
}

PAPER = Paper(
    id="babii",
    citation="Babii and Florens (2021)",
    title="Is completeness necessary? Estimation in nonidentified linear models",
    version="We checked the manuscript of 9 November 2021, and have not compared the later edition "
    "in Econometric Theory (2025). We had its text, but neither its figure nor its code.",
    tables=dict.fromkeys(
        [
            "table1",
            "floor",
            "bands",
            "convergence",
            "diameter",
            "limit",
            "irrelevant",
            "scores",
            "babii_table1.csv",
        ]
    ),
    notes=(
        "For its tuning the paper refers to Babii (2020) and Centorrino (2014). Our kernel, folds "
        "and grid of penalties are our own, and our bandwidth and fixed penalty were chosen by "
        "looking at Table 1.",
        "We read the column L2 as the squared norm.",
        "Theorem 5.1 has a misprint: its two cases are swapped, and its constant needs only the "
        "irrelevant part of the instrument. Its proof has both right, and we follow that.",
        "Landweber's closed form is right. The sum beside it lacks a factor, the step size.",
        "The conservative and the plug-in critical values of the diameter test are ours.",
    ),
    unchecked=(
        "The estimate, plus or minus the estimated diameter, is a set estimate (Section 4).",
        "Iterating Tikhonov's scheme removes its saturation (Appendix A.1).",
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
            findings=("floor",),
        ),
        Table(
            "distances",
            "What Table 1 tends to",
            "The distance from the curve to its best approximation, by integration. It is a "
            "limit, and no floor for a finite sample.",
            "distances",
            decimals=4,
            labels=LABELS,
        ),
        Figure(
            "figure1",
            "Figure 1",
            "Mean estimates, with the middle 95% of the cross-validated ones at each point.",
            findings=("distorted",),
        ),
        Table(
            "convergence",
            "Theorems 3.1 and 3.2",
            "Not in the paper: mean errors against the best approximation, as the bandwidth "
            "shrinks with the sixth root of n and the penalty with the cube root.",
            "convergence",
            ("J0", "statistic"),
            ("n",),
            decimals=4,
            labels=LABELS,
        ),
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
            "left.",
            findings=("transition",),
        ),
        Table(
            "irrelevant",
            "Theorem A.2",
            "Not in the paper: with an irrelevant instrument, how often a scaled functional of the "
            "kernel estimate is below each quantile of its limit.",
            "irrelevant",
            ("n",),
            ("quantile",),
            labels=LABELS,
        ),
    ),
    milliseconds={
        "table1": 3,
        "schemes": 8,
        "rules": 30,
        "diameter": 30,
        "limit": 1,
        "convergence": 40,
        "irrelevant": 1,
    },
    seedless_tables=("distances",),
    seedless_columns={"bands": ("truth", "best"), "limit": ("gaussian", "chi_squared")},
)
