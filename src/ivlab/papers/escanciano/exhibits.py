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
    "cells of Tables 6-8, 1,569 were legible in our copy. We read 141 of those, with J = 7, only "
    "after every setting had been fixed, and call them held out.",
    introduction="The paper asks what a linear IV regression can estimate when the true curve is "
    "not a line. It proposes two-step IV, which builds an instrument that recovers the curve's "
    "best linear approximation, and a Hausman test of exogeneity that uses this instrument. In "
    "simulations it finds that the estimator does about as well as ordinary IV when the curve is "
    "a line and better when it is not, and that only the new test keeps its size under control.",
    symbols={
        "DGP 1-3": "The simulated designs. The curve is linear in DGP 1, quadratic in DGP 2 and "
        "cubic in DGP 3, and the slope of its best linear approximation is always 1.",
        "n": "The sample size.",
        "ρ": "The endogeneity: the covariance of the regressor with the error.",
        "γ": "The instrument's strength: the regressor's correlation with the normal variable of "
        "which the instrument is a function.",
        "OLS, IV, TSIV": "Least squares, ordinary instrumental variables and two-step IV.",
        "MSE": "The mean squared error of the estimated slope.",
        "J, K": "The numbers of spline functions of the instrument and of the regressor.",
        "λ": "The penalty, which steadies the estimate of the new instrument.",
        "GCV": "Generalised cross-validation, the paper's rule for choosing λ.",
        "HC0": "White's standard errors, which allow for heteroskedasticity.",
        "standard and robust test": "The Hausman tests of ρ = 0 that use the given instrument and "
        "the one that two-step IV builds.",
        "size, power": "How often a test rejects when ρ = 0, and when ρ > 0.",
        "A6(iv)": "The paper's assumption that the linear model's error has mean zero given the "
        "instrument. It fails when the curve is not a line, as in DGP 2 and 3.",
    },
    not_checked={
        "Lemma 2.1 and Propositions 2.2 and 3.1": "They are about identification in the "
        "population, and the paper has no number to compare for them.",
        "The LATE reading for a binary treatment (Section 2.3)": "The paper simulates no binary "
        "treatment. The library's two_step_iv reports the weights.",
        "Controls that enter nonparametrically, (14) and (15)": "The paper simulates no controls, "
        "and ours enter linearly.",
        "The Hausman tests with ordinary standard errors": "The printed tables need HC0 errors, so "
        "we implemented only those.",
        "A separate penalty for the curve in the variance (12)": "The paper gives no rule for it, "
        "so we reuse the instrument's penalty.",
        "The unreported simulations of Section 5": "The paper does not give their designs.",
    },
    tables=dict.fromkeys(
        [
            "tables1-3",
            "tables4-5",
            "tables6-8",
            "coverage",
            "quartiles",
            "agreement",
            "scores",
            PRINTED_ACCURACY,
        ]
    ),
    notes=(
        "Two of our settings depart from the text, and were fitted to the tables: GCV searches "
        "[0.001, 0.1] rather than all penalties, and the tests use HC0 rather than ordinary "
        "errors.",
        "Even knots, and estimates without an intercept in Tables 1-3, are not stated and were "
        "fitted too. The tests' intercept is stated, in Section 4.",
        "Every tolerance uses a replication count that is estimated from the 36 printed OLS biases "
        "of Tables 1 and 2 alone, so those cells count as fitted. The held-out cells count as "
        "independent. So do the other OLS and IV cells, which have no tuning value: the one choice "
        "behind them is to leave out the intercept.",
        "The text expects IV to be inconsistent in DGP 2 and 3. In DGP 2 it is consistent, since "
        "the instrument is an odd function of a normal variable and so is uncorrelated with the "
        "curve's quadratic term. The paper's own Table 2 agrees.",
        "We read A6(iv) as it is printed, E[U | Z] = 0 with U the linear model's error. The remark "
        "below it says that it holds if Z is independent of the first-stage error, which does not "
        "follow when the curve is not a line.",
        "The trace in GCV does not depend on the penalty, so GCV picks the estimate nearest to "
        "OLS.",
    ),
    exhibits=(
        Table(
            "agreement",
            "Agreement with the printed tables",
            "The table gives the share of comparable cells within 3 combined standard errors. "
            "Verdicts use the replication count that the paper's printed OLS biases imply.",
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
                f"The table gives the bias and MSE of each estimator of the slope in DGP {dgp}.",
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
            "The table gives the size of the standard Hausman test at the 5% level.",
            "tables4-5",
            ("gamma", "n"),
            ("dgp",),
            where={"test": "standard", "rho": 0},
            labels=LABELS,
            findings=("standard_size", "distortion"),
        ),
        Table(
            "table5",
            "Table 5",
            "The table gives the size and power of the robust Hausman test at the 5% level.",
            "tables4-5",
            DESIGN_KEYS,
            ("dgp",),
            where={"test": "robust"},
            labels=LABELS,
            findings=("robust_size", "power"),
        ),
        *(
            Table(
                f"table{dgp + 5}",
                f"Table {dgp + 5}",
                f"The table gives 100 times the MSE of two-step IV in DGP {dgp}, by basis size and "
                "penalty. A cell with no published value was not legible in our copy of the paper.",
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
            "This table is our addition. It shows how often the 95% interval from the paper's "
            "equation (12) contains the true slope.",
            "coverage",
            DESIGN_KEYS,
            ("dgp",),
            labels=LABELS,
        ),
        Table(
            "quartiles",
            "Quartiles of the error in DGP 3",
            "This table is our addition. It compares two-step IV with IV by the quartiles of their "
            "errors, which heavy tails do not disturb.",
            "quartiles",
            DESIGN_KEYS,
            ("estimator", "quantile"),
            where={"dgp": 3},
            labels=LABELS,
        ),
        Figure(
            "power",
            "Power",
            "This figure is our addition. It shows how often each test rejects exogeneity, with "
            "bars of two Monte Carlo standard errors. At ρ = 0 a test of the right size lies on "
            "the grey line. Tables 4 and 5 have other sample sizes.",
        ),
    ),
    milliseconds={"estimates": 3, "tuning": 4, "power": 3},
)
