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
        "In trying to reproduce Table 1 we ran 332 variants of the kernel, bandwidth, tuning rule, "
        "basis and target. None put more than eight of its twelve cells within 10%.",
        "We read the column L2 as the squared norm.",
        "Theorem 5.1 has a misprint: its two cases are swapped, and its constant needs only the "
        "irrelevant part of the instrument. Its proof has both right, and we follow that.",
        "Landweber's closed form is right. The sum beside it lacks a factor, the step size.",
        "The conservative and the plug-in critical values of the diameter test are ours.",
    ),
    introduction="The paper asks what regularised estimators do when the instrument does not "
    "identify the whole curve. It shows that they converge to the part of the curve that is "
    "identified, and proposes a test of how large the remainder can be. Its simulation finds that "
    "identifying two basis functions is almost as good as identifying all of them, and its theory "
    "that a functional's limit turns from Gaussian to weighted chi-squared as the instrument "
    "fails.",
    symbols={
        "x, n": "The endogenous regressor, and the sample size.",
        "J0": "How many basis functions of x the instrument identifies. At ∞ it identifies the "
        "whole curve.",
        "best approximation": "The part of the true curve that the instrument identifies.",
        "L2, L∞": "The integrated squared error of an estimate, and its largest absolute error.",
        "penalty": "The amount of regularisation. A larger penalty gives a smoother estimate.",
        "floor": "The least penalty that cross-validation may choose.",
        "bandwidth": "The width of the kernel that estimates the densities.",
        "scheme": "A way to regularise: Tikhonov's, its iteration, spectral cut-off or "
        "Landweber's.",
        "diameter": "The greatest distance between two smooth curves that fit the data equally "
        "well.",
        "slope": "In the diameter test, the steepest that a function invisible to the instrument "
        "may be.",
        "conservative, plug-in, multiplier": "Three critical values for the diameter test. The "
        "last comes from a bootstrap.",
        "functional": "One number computed from the curve, such as a coefficient.",
        "strength": "How strongly the instrument moves the regressor. At 0 it is irrelevant.",
    },
    not_checked={
        "The set estimate of Section 4": "We compute the estimate plus or minus the estimated "
        "diameter, but do not simulate how often that contains the curve.",
        "Theorem 4.1 for regression": "We simulate the diameter test in the kernel case only.",
        "The kernel estimator with several regressors (Section 3.4.2)": "Our kernel estimator "
        "takes one regressor.",
        "The rates of general schemes (Appendix A.1)": "We compare the schemes at a fixed sample "
        "size, which shows neither their rates nor that iteration removes Tikhonov's saturation.",
        "Subsampling (footnote 9)": "The paper only suggests it, and we have not implemented it.",
    },
    exhibits=(
        Table(
            "table1",
            "Table 1",
            "The cells are mean errors of the Tikhonov estimate. Only the cross-validated rows are "
            "scored.",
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
            "The distance from the curve to its best approximation is found by integration. It is "
            "a limit, and no floor for a finite sample.",
            "distances",
            decimals=4,
            labels=LABELS,
        ),
        Figure(
            "figure1",
            "Figure 1",
            "The lines are mean estimates, and the band holds the middle 95% of the "
            "cross-validated ones at each point. The panels are lettered as in the paper.",
            findings=("distorted",),
        ),
        Table(
            "convergence",
            "Theorems 3.1 and 3.2",
            "This table is ours. "
            "It gives mean errors against the best approximation, as the bandwidth "
            "shrinks with the sixth root of n and the penalty with the cube root.",
            "convergence",
            ("J0", "statistic"),
            ("n",),
            decimals=4,
            labels=LABELS,
        ),
        Figure(
            "schemes",
            "The four schemes",
            "This figure is ours. It shows each scheme's error against the penalty.",
        ),
        Table(
            "rules",
            "Tuning rules",
            "This table is ours. It gives the mean squared error of spectral_iv over the middle "
            "90% of x. The default repeats cross-validation and errs towards smoothness.",
            "rules",
            ("curve", "n"),
            ("rule",),
            labels=LABELS,
        ),
        Table(
            "diameter",
            "The diameter test",
            "This table is ours. It shows how often the test rejects, at 5%, the null that a "
            "function of height 1 and this slope is invisible to the instrument. That null is true "
            "for J0 = 1 and slopes from 2.",
            "diameter",
            ("J0", "n", "critical"),
            ("slope",),
            labels=LABELS,
        ),
        Figure(
            "limit",
            "From Gaussian to weighted chi-squared",
            "This figure is ours. It shows a coefficient's distribution as its instrument fails, "
            "from right to left.",
            findings=("transition",),
        ),
        Table(
            "irrelevant",
            "Theorem A.2",
            "This table is ours. It shows how often, with an irrelevant instrument, a scaled "
            "functional of the kernel estimate is below each quantile of its limit.",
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
