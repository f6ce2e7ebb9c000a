"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

LABELS = {
    "rho_wz": "ρ(W, Z)",
    "rho_ev": "ρ(ε, V)",
    "statistic": "",
    "bias2": "Bias²",
    "variance": "Var",
    "mse": "MSE",
    "constrained": "Cons.",
    "spline": "Spline",
    "tikhonov": "Tikh. (ours)",
    "series": "Series",
}
ROWS = ("rho_wz", "rho_ev", "n", "statistic")
COLUMNS = ("function", "estimator")

PAPER = Paper(
    id="beyhum",
    citation="Beyhum, Lapenta and Lavergne (2024)",
    title="One-step smoothing splines instrumental regression",
    version="We checked the manuscript of 10 December 2024 with its supplement, and have not "
    "compared the later edition in the Econometrics Journal (2025). We had its text, and not its "
    "figures.",
    introduction="The paper asks how to estimate a curve whose regressor is endogenous, without "
    "first estimating the regressor's relation to the instrument. It proposes a smoothing spline "
    "with a single penalty, which cross-validation chooses, and a way to make the fit monotone. It "
    "proves that the curve and its slope are consistent, and finds in simulations that the spline "
    "is almost unbiased and usually more accurate than a Tikhonov and a series estimator.",
    symbols={
        "x": "The endogenous regressor, which the paper calls Z. Its instrument is W.",
        "n": "The sample size.",
        "g1, g2, g3": "The true curves: a parabola, a wave and an increasing curve.",
        "ρ(W, Z)": "The instrument's strength, which is its correlation with the regressor: 0.9 is "
        "strong, and 0.7 is weaker.",
        "ρ(ε, V)": "The endogeneity, which is the size of the correlation between the outcome's "
        "error ε and the first stage's error V.",
        "Case": "One true curve, sample size and pair of correlations. Table 1 has 18 cases, and "
        "each number in it is a cell.",
        "Bias², Var, MSE": "The squared bias, the variance and their sum, the mean squared error. "
        "Each is averaged over x.",
        "Spline, Cons.": "The paper's smoothing spline, and its version that is constrained to be "
        "monotone.",
        "Tikhonov, Tikh.": "Gagliardini and Scaillet's (2012) estimator, which smooths over the "
        "instrument and penalises the curve's size and roughness.",
        "Series": "Horowitz's (2014) estimator, a sum of polynomials whose number the data choose.",
        "Penalty": "The weight on the curve's roughness. A larger one gives a smoother curve.",
        "Kernel": "The weight that the spline's criterion gives to two observations whose "
        "instruments differ by u.",
        "Engel curve": "A good's share of a household's budget, as a function of log expenditure.",
    },
    tables={
        "table1": None,
        "table1_as_printed": None,
        "average_curves": None,
        "floor": None,
        "consistency": None,
        "scores": None,
        "beyhum_table1.csv": None,
        "engel_curves": "engel95",
    },
    notes=(
        "Four of our conventions are not in the text. We use the kernel 2 exp(−4|u|) rather than a "
        "Laplace density of variance 1, divide it by n rather than n², give the endogeneity a "
        "negative sign, and limit the series by the fourth power of the least singular value. We "
        "kept them after checking Table 1, so no match there is independent evidence.",
        "All four conventions come from third parties' R scripts on GitHub, which seem to descend "
        "from the authors' own. The kernel is that of their function kstand, with the options "
        "laplace and sq. The division by n is in their calls of wmat, the sign is in "
        "retrieve_data, and the series rule is in ghat.horow.fun. We read copies that do not name "
        "their repositories, so we can cite the scripts only by these functions.",
        "We tried 1,060 variants of the Tikhonov estimator's bandwidth, smoother, basis, penalty, "
        "scaling and validation loss, and none matched the printed column. The nearest missed by "
        "about 20%. We report the estimator as we read the supplement, and not the nearest one.",
        "The paper leaves the series estimator's rule to Horowitz (2014).",
        "The weights that make our spline monotone average 1, where those of the text sum to 1.",
        "Proposition 2.1 excludes ties, which the Engel data have. Our system allows them.",
    ),
    not_checked={
        "The rates in Theorems 3.1 and 7.1": "They are upper bounds that depend on a degree of "
        "smoothness which we do not know for these designs. We check consistency alone.",
        "True distribution functions in place of empirical ones (Section S1)": "The paper says "
        "that they change little but prints no results, and we did not run them.",
        "The rates in Hilbert scales (Section S4)": "They rest on a link condition that we cannot "
        "verify in the paper's designs.",
        "The order of the cross-validation criterion (Section S5)": "It is an upper bound with an "
        "unknown constant, which no finite simulation could contradict.",
        "Kernels other than the Laplace density (Section 2.1)": "The paper allows them but "
        "reports no results with them.",
    },
    exhibits=(
        Table(
            "table1",
            "Table 1",
            "The table gives each estimator's squared bias, variance and MSE, averaged over 100 "
            "points on [−2, 2].",
            "table1",
            ROWS,
            COLUMNS,
            labels=LABELS,
            findings=("tikhonov_column", "floor"),
        ),
        Table(
            "table1_as_printed",
            "Table 1 by the letter of the text",
            "This table repeats the spline's columns with the text's own conventions: a Laplace "
            "kernel of variance 1 divided by n², and a positive endogeneity. It is not scored.",
            "table1_as_printed",
            ROWS,
            COLUMNS,
            labels=LABELS,
            findings=("by_the_letter",),
        ),
        Figure(
            "figure1",
            "Figure 1",
            "The lines are the four estimates of the Engel curves of childless households. The "
            "paper gives neither its penalty nor its folds; ours are the first and second half of "
            "the rows.",
            source="engel95",
            findings=("tikhonov_engel", "floor"),
        ),
        Figure(
            "figure2",
            "Figure 2",
            "Each line is an estimator's average over the replications, in the design with the "
            "weaker instrument and the smaller sample. A gap from the true curve is bias.",
            findings=("tikhonov_average", "floor"),
        ),
        Figure(
            "penalties",
            "The penalty over random splits",
            "This figure is not in the paper. It shows how the penalty that cross-validation "
            "chooses for the Engel curves varies with the random split of the households.",
            source="engel95",
        ),
        Table(
            "consistency",
            "Theorems 3.1 and 7.1",
            "This table is not in the paper. It gives the mean of the largest error on [−1.5, 1.5] "
            "in the curve g2 and in its slope, without a control (0) and with one (1), under a "
            "penalty that meets the theorems' conditions.",
            "consistency",
            ("controls", "statistic"),
            ("n",),
            labels=LABELS,
        ),
    ),
    milliseconds={"table1": 18, "as_printed": 20, "consistency": 150},
    seedless_tables=("engel_curves",),
    seedless_columns={"average_curves": ("truth",)},
)
