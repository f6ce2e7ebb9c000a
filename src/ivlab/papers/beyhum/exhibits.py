"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

LABELS = {
    "rho_wz": "ρ(w, z)",
    "rho_ev": "ρ(ε, v)",
    "statistic": "",
    "bias2": "Bias²",
    "variance": "Var",
    "mse": "MSE",
    "constrained": "Cons.",
    "spline": "Spline",
    "tikhonov": "Tikh.",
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
        "We use the kernel 2 exp(−4|u|) rather than a Laplace density of variance 1, divide by n "
        "rather than n², give the endogeneity a negative sign, and limit the series by the fourth "
        "power of the least singular value. All four come from public R scripts that seem to "
        "descend from the authors' own, so they are corroborated and not merely fitted. We kept "
        "them after checking the table, so every cell counts as calibrated.",
        "The paper leaves the series estimator's rule to Horowitz (2014).",
        "Our tilting weights average 1, where those of the text sum to 1.",
        "Proposition 2.1 excludes ties, which Engel95 has. We solve a system that allows them.",
    ),
    unchecked=("True distribution functions in place of empirical ones change little (S1).",),
    exhibits=(
        Table(
            "table1",
            "Table 1",
            "Squared bias, variance and MSE, averaged over 100 points on [-2, 2].",
            "table1",
            ROWS,
            COLUMNS,
            labels=LABELS,
            findings=("tikhonov_column", "floor"),
        ),
        Table(
            "table1_as_printed",
            "Table 1 by the letter of the text",
            "The spline column again, with a Laplace kernel of variance 1 divided by n², and the "
            "text's sign. Compare it with the spline columns above. It is not scored.",
            "table1_as_printed",
            ROWS,
            COLUMNS,
            labels=LABELS,
            findings=("by_the_letter",),
        ),
        Figure(
            "figure2",
            "Figure 2",
            "The average of each estimator in the hardest design.",
            findings=("tikhonov_average", "floor"),
        ),
        Figure(
            "figure1",
            "Figure 1",
            "Engel curves of childless households. The paper gives neither its penalty nor its "
            "folds; ours are the first and second half of the rows.",
            source="engel95",
            findings=("tikhonov_engel", "floor"),
        ),
        Figure(
            "penalties",
            "The penalty over random splits",
            "Not in the paper: the penalty that cross-validation picks from one seed to the next.",
            source="engel95",
        ),
        Table(
            "consistency",
            "Theorems 3.1 and 7.1",
            "Not in the paper: the mean of the largest error on [-1.5, 1.5] for g2, without and "
            "with a control, under a penalty that meets the theorems' conditions.",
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
