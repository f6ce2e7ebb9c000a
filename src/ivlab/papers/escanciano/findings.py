"""The paper's conclusions and our findings, each with its check.

Above a check stand the statement, the criterion and, if it is the paper's, where it is made. The
check returns whether the criterion is met, and a sentence with this run's figures. Its name is
stored as the finding's id. "Within noise" allows `Z_LIMIT` Monte Carlo standard errors.
"""

import numpy as np
import pandas as pd

from ivlab.papers.escanciano.scores import HELD_OUT, STATED_REPLICATIONS, implied_replications
from ivlab.report.findings import (
    FALLS_WITH_N_CRITERION,
    Findings,
    NotRun,
    Outcome,
    Tables,
    at_most,
    count,
    falls_with_n,
    ratio,
    select,
    side_by_side,
    span,
)
from ivlab.report.scorecard import Z_LIMIT, cell_labels

FINDINGS = Findings()

MIN_SHARE_MATCHING = 0.95


def _mse(tables: Tables, **keys: object) -> pd.DataFrame:
    """The MSE rows of our Tables 1-3."""
    return select(tables["tables1-3"], statistic="mse", **keys)


def _shares_within(cells: pd.DataFrame, low: float, high: float) -> pd.Series:
    """By cell, whether a share lies in [low, high], within noise.

    The binomial error is taken at the interval's ends: a share of 0 would claim to have none.
    """
    below = Z_LIMIT * np.sqrt(low * (1 - low) / cells.replications)
    above = Z_LIMIT * np.sqrt(high * (1 - high) / cells.replications)
    return cells.value.between(low - below, high + above)


def _comparable(tables: Tables, summary: pd.DataFrame) -> pd.DataFrame:
    """The rows of a summary, less those that the scorecard sets aside for their heavy tails."""
    scores = tables["scores"]
    set_aside = scores.cell[scores.verdict == "not_comparable"]
    return summary[~pd.Index(cell_labels(summary)).isin(set_aside)]


def _rises_on_average(summary: pd.DataFrame, key: str, low: float, high: float) -> bool:
    """Whether the mean over the cells is greater at key = `high` than at `low`, beyond noise."""
    values, std_errors = side_by_side(summary, key)
    rise = (values[high] - values[low]).mean()

    # Cells share draws, so their errors are added as if perfectly correlated.
    return bool(rise > Z_LIMIT * np.hypot(std_errors[low], std_errors[high]).mean())


@FINDINGS(
    "In the linear design, two-step IV does about as well as IV, or better.",
    "The MSE of two-step IV is at most 1.25 times that of IV in every cell, within noise.",
    "Section 5",
)
def oracle(tables: Tables) -> Outcome:
    cells = _mse(tables, dgp=1)
    ratios = ratio(cells, "estimator", "tsiv", "iv")
    holds = at_most(cells, "estimator", "tsiv", "iv", 1.25).all()
    return holds, f"In DGP 1 the MSE of two-step IV is {span(ratios)} times that of IV."


@FINDINGS(
    "OLS is best without endogeneity, and badly biased with it.",
    "OLS has the least MSE when ρ = 0, within noise, and a bias above ρ / 2 otherwise.",
    "Section 5",
)
def ols(tables: Tables) -> Outcome:
    exogenous = _mse(tables, rho=0)
    beats_iv = at_most(exogenous, "estimator", "ols", "iv")
    beats_tsiv = at_most(exogenous, "estimator", "ols", "tsiv")
    is_best = beats_iv & beats_tsiv
    bias = select(tables["tables1-3"], statistic="bias", estimator="ols", rho=[0.3, 0.9])

    holds = is_best.all() and (bias.value > bias.rho / 2).all()
    return holds, (
        f"Without endogeneity OLS has the least MSE in {count(is_best)} designs. With endogeneity "
        f"its bias is {span(bias.value / bias.rho)} times ρ."
    )


@FINDINGS(
    "IV deteriorates in the nonlinear designs.",
    "Two-step IV has a lower MSE than IV in every comparable cell of DGP 2. In DGP 3 the tails of "
    "IV are too heavy for an MSE, so two-step IV must have the smaller interquartile range.",
    "Section 5",
)
def deteriorates(tables: Tables) -> Outcome:
    cells = _comparable(tables, _mse(tables, dgp=2))
    mse_ratios = ratio(cells, "estimator", "tsiv", "iv").dropna()

    quartiles = select(tables["quartiles"], dgp=3)
    quartiles = quartiles.pivot(
        index=["rho", "gamma", "n"], columns=["quantile", "estimator"], values="value"
    )
    ranges = quartiles[0.75] - quartiles[0.25]
    range_ratios = ranges.tsiv / ranges.iv

    return (mse_ratios < 1).all() and (range_ratios < 1).all(), (
        f"In DGP 2 the MSE of two-step IV is {span(mse_ratios)} times that of IV. In DGP 3 its "
        f"interquartile range is {span(range_ratios)} times that of IV."
    )


@FINDINGS(
    "The MSE of two-step IV falls towards zero as n grows.", FALLS_WITH_N_CRITERION, "Section 5"
)
def converges(tables: Tables) -> Outcome:
    holds, figures = falls_with_n(_mse(tables, estimator="tsiv"))
    return holds, figures.replace("The error", "The MSE of two-step IV").replace("error", "MSE")


@FINDINGS(
    "The level of endogeneity has no strong effect on two-step IV.",
    "In the median design, the MSE at ρ = 0.9 is less than twice that at ρ = 0.",
    "Section 5",
)
def endogeneity(tables: Tables) -> Outcome:
    ratios = ratio(_mse(tables, estimator="tsiv"), "rho", 0.9, 0)
    return ratios.median() < 2, (
        f"The MSE of two-step IV at ρ = 0.9 is typically {ratios.median():.1f} times that at "
        f"ρ = 0, but it more than doubles in {count(ratios > 2)} designs."
    )


@FINDINGS(
    "Two-step IV is not sensitive to J, K and the penalty.",
    "In the median design, the largest MSE over J, K and the positive penalties is less than "
    "twice the least.",
    "Sections 3.3 and 5",
)
def insensitive(tables: Tables) -> Outcome:
    cells = _comparable(tables, tables["tables6-8"])
    penalised = cells[cells["lambda"] > 0]
    if penalised.empty:
        raise NotRun("This run has no comparable cell with a positive penalty.")

    mse_by_design = penalised.groupby(["dgp", "rho", "gamma", "n"]).value
    ratios = mse_by_design.max() / mse_by_design.min()
    return ratios.median() < 2, (
        f"Over J, K and the positive penalties, a design's largest MSE is {span(ratios, '.1f')} "
        f"times its least, and typically {ratios.median():.1f} times."
    )


@FINDINGS(
    "The standard Hausman test has about the right size in the linear design.",
    "In DGP 1 the test rejects a true null 2.5% to 7.5% of the time, within noise.",
    "Table 4",
)
def standard_size(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="standard", rho=0, dgp=1)
    return _shares_within(cells, 0.025, 0.075).all(), (
        f"In DGP 1 the standard test rejects a true null {span(cells.value, '.1%')} of the time."
    )


@FINDINGS(
    "In the nonlinear designs the standard test rejects a true null up to 87% of the time.",
    "The largest size is within 5 points of the printed 87.2%, within noise. The text quotes its "
    "excess over the nominal 5%, which is 82.2%.",
    "Table 4",
)
def distortion(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="standard", rho=0, dgp=[2, 3], gamma=0.8, n=1000)
    worst = cells.nlargest(1, "value")
    holds = _shares_within(worst, 0.822, 0.922).all()  # the printed size is 0.872
    return holds, (
        f"At n = 1,000 our standard test rejects a true null up to {worst.value.iloc[0]:.1%} of "
        "the time."
    )


@FINDINGS(
    "The robust test controls its size, and rejects less in the nonlinear designs.",
    "The test rejects a true null at most 7.5% of the time, within noise, and on average less "
    "often in DGP 2 and 3 than in DGP 1.",
    "Table 5",
)
def robust_size(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=0, dgp=[1, 2, 3])
    linear = cells.value[cells.dgp == 1]
    nonlinear = cells.value[cells.dgp > 1]

    holds = _shares_within(cells, 0, 0.075).all() and nonlinear.mean() < linear.mean()
    return holds, (
        f"The robust test rejects a true null {span(linear, '.1%')} of the time in DGP 1, and "
        f"{span(nonlinear, '.1%')} in DGP 2 and 3."
    )


@FINDINGS(
    "The robust test's power rises with n and with the endogeneity.",
    "From n = 100 to 1,000, and from ρ = 0.3 to 0.9, the mean power rises beyond noise, and no "
    "design's power falls beyond noise.",
    "Table 5",
)
def power(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=[0.3, 0.9])
    keeps_up = np.concatenate([at_most(cells, "n", 100, 1000), at_most(cells, "rho", 0.3, 0.9)])
    rises_with_n = _rises_on_average(cells, "n", 100, 1000)
    rises_with_rho = _rises_on_average(cells, "rho", 0.3, 0.9)

    by_n = cells.groupby("n").value.mean()
    by_rho = cells.groupby("rho").value.mean()
    return keeps_up.all() and rises_with_n and rises_with_rho, (
        f"The robust test's mean power goes from {by_n[100]:.0%} at n = 100 to {by_n[1000]:.0%} at "
        f"n = 1,000, and from {by_rho[0.3]:.0%} at ρ = 0.3 to {by_rho[0.9]:.0%} at ρ = 0.9. Power "
        f"falls in {count(~keeps_up)} comparisons."
    )


@FINDINGS(
    "The variance estimator gives roughly valid intervals in large samples.",
    "At n = 1,000 the 95% interval covers 90% to 99% of the time in every design, within noise. "
    "The penalty for the curve is our choice.",
    "Theorem 3.2",
)
def intervals(tables: Tables) -> Outcome:
    cells = select(tables["coverage"], n=1000)
    return _shares_within(cells, 0.9, 0.99).all(), (
        f"At n = 1,000 the 95% interval covers the true slope {span(cells.value, '.0%')} of the "
        "time."
    )


@FINDINGS(
    "The robust t statistic is standard normal under the null, given Assumption A6(iv).",
    "In DGP 1, the only design that meets A6(iv), the test rejects a true null 2.5% to 7.5% of the "
    "time at n = 1,000, within noise. We use HC0 errors, which the tables need, where the theorem "
    "has ordinary ones.",
    "Theorem 4.1",
)
def normal(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=0, n=1000, dgp=1)
    return _shares_within(cells, 0.025, 0.075).all(), (
        f"In DGP 1 at n = 1,000 the robust test rejects a true null {span(cells.value, '.1%')} of "
        "the time."
    )


@FINDINGS(
    "Assumption A6(iv) of Theorem 4.1 excludes the nonlinear designs, and there the robust test "
    "is conservative, as in the paper's Table 5.",
    "In DGP 2 and 3 at n = 1,000, the test rejects a true null at most 2.5% of the time, within "
    "noise.",
)
def conservative(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=0, n=1000, dgp=[2, 3])
    return _shares_within(cells, 0, 0.025).all(), (
        f"In DGP 2 and 3 at n = 1,000 the robust test rejects a true null "
        f"{span(cells.value, '.1%')} of the time, at a nominal 5%."
    )


@FINDINGS(
    "The printed numbers scatter as if from fewer replications than the stated 5,000.",
    "The printed OLS biases, against their exact values, exclude 5,000 at the 95% level.",
)
def replications(tables: Tables) -> Outcome:
    implied = implied_replications(tables["escanciano_tables1-3"])
    overall = _agreement(tables, "Tables 1-8")
    return implied.high < STATED_REPLICATIONS, (
        f"The printed OLS biases are as noisy as {implied.estimate:,} replications would make them "
        f"({implied.low:,.0f} to {implied.high:,.0f}, if the cells are independent). At that count "
        f"{overall.implied:.1f}% of {overall.cells:,} comparable cells match, and at 5,000 "
        f"{overall.stated:.1f}% do."
    )


@FINDINGS(
    "The tables reproduce under our calibrated settings.", "At least 95% of comparable cells match."
)
def reproduce(tables: Tables) -> Outcome:
    verdicts = tables["scores"].query("verdict in ['matches', 'differs']").verdict
    if verdicts.empty:
        raise NotRun("This run has none of the printed cells.")

    matches = verdicts == "matches"
    return matches.mean() >= MIN_SHARE_MATCHING, (
        f"In Tables 1-8, {count(matches)} comparable cells match."
    )


@FINDINGS(
    "Our settings also reproduce the cells of Tables 6 and 7 on which none of them was chosen.",
    "At least 95% of the comparable held-out cells match. They are weak evidence if the paper's "
    "cells share their draws across J.",
)
def held_out(tables: Tables) -> Outcome:
    row = _agreement(tables, HELD_OUT)
    return row.implied >= 100 * MIN_SHARE_MATCHING, (
        f"Of {row.cells} comparable held-out cells, {row.cells * row.implied / 100:.0f} match at "
        f"{row.implied_replications:,} replications, and {row.cells * row.stated / 100:.0f} at the "
        "stated 5,000."
    )


def _agreement(tables: Tables, exhibit: str) -> pd.Series:
    """One row of the table of agreement."""
    return select(tables["agreement"], exhibit=exhibit).iloc[0]
