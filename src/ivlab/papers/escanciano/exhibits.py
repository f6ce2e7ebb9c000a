"""What the report shows and says of this paper."""

from ivlab.report.exhibits import Figure, Paper, Table

LABELS = {
    "rho": "ρ",
    "gamma": "γ",
    "lambda": "λ",
    "dgp": "DGP",
    "K_ratio": "K/J",
    "bias": "Bias",
    "mse": "MSE",
    "ols": "OLS",
    "iv": "IV",
    "tsiv": "TSIV",
}
PRINTED_ACCURACY = "escanciano_tables1-3.csv"
DESIGN_KEYS = ("rho", "gamma", "n")

PAPER = Paper(
    id="escanciano",
    citation="Escanciano and Li (2018)",
    title="Optimal Linear Instrumental Variables Approximations",
    version="We checked the manuscript of 20 November 2018, and have not compared the later "
    "edition in the Journal of Econometrics (2021). We had its text and no code. Of the 2,016 "
    "cells of Tables 6-8, 1,428 were legible in our copy.",
    tables=dict.fromkeys(
        ["tables1-3", "tables4-5", "tables6-8", "coverage", "agreement", "scores", PRINTED_ACCURACY]
    ),
    notes=(
        "Two of our settings depart from the text, and were fitted to the tables: GCV searches "
        "[0.001, 0.1] rather than all penalties, and the tests use HC0 rather than ordinary "
        "errors.",
        "Even knots, and estimates without an intercept in Tables 1-3, are not stated and were "
        "fitted too. The tests' intercept is stated, in Section 4.",
        "The OLS cells need no tuning, but the replication count behind every tolerance is "
        "estimated from them. So they count as fitted.",
        "The trace in GCV does not depend on the penalty, so GCV picks the estimate nearest to "
        "OLS.",
    ),
    exhibits=(
        Table(
            "agreement",
            "Agreement with the printed tables",
            "The share of all legible cells within 3 combined standard errors. Verdicts use the "
            "paper's replication count as estimated from its OLS cells, which need no tuning.",
            "agreement",
            decimals=1,
            labels={
                "exhibit": "Table",
                "cells": "Cells",
                "implied": "% at the estimated count",
                "stated": "% at the stated 5,000",
                "implied_replications": "Estimated count",
            },
        ),
        *(
            Table(
                f"table{dgp}",
                f"Table {dgp}",
                f"Bias and MSE of the slope in DGP {dgp}.",
                "tables1-3",
                DESIGN_KEYS,
                ("statistic", "estimator"),
                decimals=4,
                where={"dgp": dgp},
                labels=LABELS,
            )
            for dgp in (1, 2, 3)
        ),
        Table(
            "table4",
            "Table 4",
            "Size of the standard Hausman test at the 5% level.",
            "tables4-5",
            ("gamma", "n"),
            ("dgp",),
            where={"test": "standard", "rho": 0},
            labels=LABELS,
        ),
        Table(
            "table5",
            "Table 5",
            "Size and power of the robust Hausman test at the 5% level.",
            "tables4-5",
            DESIGN_KEYS,
            ("dgp",),
            where={"test": "robust"},
            labels=LABELS,
        ),
        *(
            Table(
                f"table{dgp + 5}",
                f"Table {dgp + 5}",
                f"MSE × 100 of two-step IV in DGP {dgp}, by basis size and penalty. A cell with no "
                "published value was not legible in our copy of the paper.",
                "tables6-8",
                ("J", *DESIGN_KEYS),
                ("K_ratio", "lambda"),
                decimals=2,
                where={"dgp": dgp},
                labels=LABELS,
            )
            for dgp in (1, 2, 3)
        ),
        Table(
            "coverage",
            "Coverage",
            "Not in the paper: how often the 95% interval from (12) contains the true slope.",
            "coverage",
            DESIGN_KEYS,
            ("dgp",),
            labels=LABELS,
        ),
        Table(
            "quartiles",
            "Quartiles of the error in DGP 3",
            "Not in the paper: a comparison with IV that needs no moments.",
            "quartiles",
            DESIGN_KEYS,
            ("estimator", "quantile"),
            where={"dgp": 3},
            labels=LABELS,
        ),
        Figure(
            "power",
            "Power",
            "Not in the paper: rejection rates, with two Monte Carlo standard errors.",
            findings=("distortion", "robust_size"),
        ),
    ),
    milliseconds={"estimates": 3, "tuning": 4, "power": 3},
)
