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
ROWS, COLUMNS = ("rho_wz", "rho_ev", "n", "statistic"), ("function", "estimator")

PAPER = Paper(
    id="beyhum",
    citation="Beyhum, Lapenta and Lavergne (2024)",
    title="One-step smoothing splines instrumental regression",
    findings=(
        "The spline, constrained and series columns reproduce, but not from the text: its kernel "
        "scale, normalisation and one sign all differ from what the table needs. The Tikhonov "
        "column does not reproduce.",
        "The table needs the kernel 2 exp(-4|u|), divided by n rather than n², and an error that "
        "is negatively correlated with the regressor. The constrained fit needs weights that "
        "average 1 rather than sum to 1, and the series estimator an unstated rule for its largest "
        "size. These were confirmed against the table, so every cell is calibrated.",
        "Engel95 has tied wages and expenditures, so the printed closed form does not exist on it. "
        "We solve an equivalent system that never inverts the kernel matrix.",
    ),
    exhibits=(
        Table(
            "table1",
            "Table 1",
            "Squared bias, variance and MSE, averaged over 100 points on [-2, 2].",
            "table1",
            ROWS,
            COLUMNS,
            labels=LABELS,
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
        ),
        Figure("figure2", "Figure 2", "The average of each estimator in the hardest design."),
        Figure(
            "figure1",
            "Figure 1",
            "Engel curves of childless households. The paper gives neither its penalty nor its "
            "folds; ours are the first and second half of the rows.",
            source="engel95",
        ),
        Figure(
            "penalties",
            "The penalty over random splits",
            "Not in the paper: the penalty that cross-validation picks from one seed to the next. "
            "One split can land on the floor of the grid; spline_iv averages several by default.",
            source="engel95",
        ),
    ),
)
