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
DESIGN = ("rho", "gamma", "n")

PAPER = Paper(
    id="escanciano",
    citation="Escanciano and Li (2018)",
    title="Optimal Linear Instrumental Variables Approximations",
    findings=(
        "The tables reproduce, but the printed numbers scatter as if from about 1,000 "
        "replications, not the stated 5,000, and only if GCV is confined to an unstated range.",
        "GCV always picks the estimate nearest to OLS. The range [0.001, 0.1] was fitted to the "
        "tables, as were the even knots, the absent intercept of Tables 1-3, and the intercept "
        "and HC0 errors of Tables 4-5. Every cell but those of OLS is therefore calibrated.",
        "The robust test rejects far less often than its nominal 5% in DGP 2 and 3.",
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
                DESIGN,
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
            DESIGN,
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
                ("J", *DESIGN),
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
            DESIGN,
            ("dgp",),
            labels=LABELS,
        ),
        Table(
            "quartiles",
            "Quartiles of the error in DGP 3",
            "Not in the paper: a comparison with IV that needs no moments.",
            "quartiles",
            DESIGN,
            ("estimator", "quantile"),
            where={"dgp": 3},
            labels=LABELS,
        ),
        Figure(
            "power",
            "Power",
            "Not in the paper: rejection rates, with two Monte Carlo standard errors. At ρ = 0 the "
            "standard test mistakes a nonlinear curve for endogeneity.",
        ),
    ),
)
