"""The paper's conclusions and our findings, each with its check.

Above a check stand the statement, the criterion and, if it is the paper's, where it is made. The
check returns whether the criterion is met, and a sentence with this run's figures. Its name is
stored as the finding's id. "Within noise" allows `Z_LIMIT` Monte Carlo standard errors.
"""

import numpy as np
import pandas as pd
from scipy.special import chdtri

from ivlab.papers.escanciano.scores import STATED_REPLICATIONS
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
from ivlab.report.scorecard import Z_LIMIT

FINDINGS = Findings()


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


def _median_is_below_two(ratios: pd.Series) -> Outcome:
    median = ratios.median()
    return median < 2, f"The median ratio is {median:.1f} ({span(ratios, '.1f')})."


@FINDINGS(
    "In the linear design, two-step IV does about as well as IV, or better.",
    "Its MSE is at most 1.25 times that of IV in every cell, within noise.",
    "Section 5",
)
def oracle(tables: Tables) -> Outcome:
    cells = _mse(tables, dgp=1)
    ratios = ratio(cells, "estimator", "tsiv", "iv")
    holds = at_most(cells, "estimator", "tsiv", "iv", 1.25).all()
    return holds, f"The ratio is {span(ratios)}."


@FINDINGS(
    "OLS is best without endogeneity, and badly biased with it.",
    "It has the least MSE when ρ = 0, within noise, and a bias above ρ / 2 otherwise.",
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
        f"It is best in {count(is_best)} cells. Its bias is {span(bias.value / bias.rho)} times ρ."
    )


@FINDINGS(
    "IV deteriorates in the nonlinear designs.",
    "Two-step IV has the lower MSE in every cell of DGP 2 and 3.",
    "Section 5",
)
def deteriorates(tables: Tables) -> Outcome:
    ratios = ratio(_mse(tables, dgp=[2, 3]), "estimator", "tsiv", "iv")
    return (ratios < 1).all(), f"Two-step IV's MSE is {span(ratios)} times that of IV."


@FINDINGS(
    "IV is expected to be inconsistent in DGP 2 and 3.",
    "In each, its bias at n = 1,000 and γ = 0.8 is beyond noise.",
    "Section 5",
)
def inconsistent(tables: Tables) -> Outcome:
    keys = {"statistic": "bias", "estimator": "iv", "n": 1000, "gamma": 0.8}
    dgp2 = select(tables["tables1-3"], dgp=2, **keys)
    dgp3 = select(tables["tables1-3"], dgp=3, **keys)

    holds = all((bias.value.abs() > Z_LIMIT * bias.mc_se).all() for bias in (dgp2, dgp3))
    return holds, (
        f"The bias is {span(dgp2.value, '+.3f')} in DGP 2 and {span(dgp3.value, '+.3f')} in DGP 3."
    )


@FINDINGS(
    "The MSE of two-step IV falls towards zero as n grows.", FALLS_WITH_N_CRITERION, "Section 5"
)
def converges(tables: Tables) -> Outcome:
    return falls_with_n(_mse(tables, estimator="tsiv"))


@FINDINGS(
    "The level of endogeneity has no strong effect on two-step IV.",
    "In the median design, the MSE at ρ = 0.9 is less than twice that at ρ = 0.",
    "Section 5",
)
def endogeneity(tables: Tables) -> Outcome:
    cells = _mse(tables, estimator="tsiv")
    return _median_is_below_two(ratio(cells, "rho", 0.9, 0))


@FINDINGS(
    "The estimator is not sensitive to J, K and the penalty.",
    "In the median design, the largest MSE is less than twice the least.",
    "Sections 3.3 and 5",
)
def insensitive(tables: Tables) -> Outcome:
    mse_by_design = tables["tables6-8"].groupby(["dgp", "rho", "gamma", "n"]).value
    return _median_is_below_two(mse_by_design.max() / mse_by_design.min())


@FINDINGS(
    "The standard Hausman test has about the right size in the linear design.",
    "It rejects 2.5% to 7.5% of the time, within noise.",
    "Table 4",
)
def standard_size(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="standard", rho=0, dgp=1)
    return _shares_within(cells, 0.025, 0.075).all(), f"It rejects {span(cells.value, '.1%')}."


@FINDINGS(
    "In the nonlinear designs its size is distorted by as much as 82.2%.",
    "The largest size less 5% is within 5 points of that, within noise.",
    "Table 4",
)
def distortion(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="standard", rho=0, dgp=[2, 3], gamma=0.8, n=1000)
    worst = cells.nlargest(1, "value")
    holds = _shares_within(worst, 0.822, 0.922).all()  # the printed size is 0.872
    return holds, f"Ours is {worst.value.iloc[0] - 0.05:.1%}."


@FINDINGS(
    "The robust test controls its size, and rejects less in the nonlinear designs.",
    "It rejects at most 7.5% of the time, within noise, and on average less in DGP 2 and 3.",
    "Table 5",
)
def robust_size(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=0, dgp=[1, 2, 3])
    linear = cells.value[cells.dgp == 1]
    nonlinear = cells.value[cells.dgp > 1]

    holds = _shares_within(cells, 0, 0.075).all() and nonlinear.mean() < linear.mean()
    return holds, (
        f"It rejects {span(linear, '.1%')} in DGP 1 and {span(nonlinear, '.1%')} in the others."
    )


@FINDINGS(
    "Its power rises with n and with the endogeneity.",
    "It does not fall, within noise, from n = 100 to 1,000 or from ρ = 0.3 to 0.9.",
    "Table 5",
)
def power(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=[0.3, 0.9])
    rises_with_n = at_most(cells, "n", 100, 1000)
    rises_with_rho = at_most(cells, "rho", 0.3, 0.9)
    rises = np.concatenate([rises_with_n, rises_with_rho])

    power_by_n, _ = side_by_side(cells, "n")
    mean_power = power_by_n.mean()
    return rises.all(), (
        f"That is so in {count(rises)} comparisons. Mean power goes from {mean_power[100]:.0%} to "
        f"{mean_power[1000]:.0%} with n."
    )


@FINDINGS(
    "The variance estimator gives valid intervals in large samples.",
    "At n = 1,000 the 95% interval covers at least 90% in every design, within noise. The penalty "
    "for the curve is our choice.",
    "Theorem 3.2",
)
def intervals(tables: Tables) -> Outcome:
    cells = select(tables["coverage"], n=1000)
    return _shares_within(cells, 0.9, 1).all(), f"It covers {span(cells.value, '.0%')}."


@FINDINGS(
    "The robust t statistic is standard normal under the null.",
    "At n = 1,000 it rejects 2.5% to 7.5% of the time, within noise. We use HC0 errors, which the "
    "tables need, where the theorem has uncorrected ones.",
    "Theorem 4.1",
)
def normal(tables: Tables) -> Outcome:
    cells = select(tables["tables4-5"], test="robust", rho=0, n=1000)
    return _shares_within(cells, 0.025, 0.075).all(), (
        f"It rejects {span(cells.value, '.1%')}. The authors report the low sizes themselves."
    )


def _replications_from_ols_bias(tables: Tables) -> tuple[float, float, float]:
    """The paper's number of replications M, and the ends of a 95% interval for it.

    The exact bias of OLS is rho, and a printed bias has variance (MSE - bias^2) / M. So over k
    independent cells, M times the sum of (bias - rho)^2 / (MSE - bias^2) is chi-squared(k).
    """
    printed = select(tables["escanciano_tables1-3"], estimator="ols", dgp=[1, 2])
    cells = printed.pivot(index=["dgp", "rho", "gamma", "n"], columns="statistic", values="value")
    cells = cells.reset_index()
    sum_of_squares = ((cells.bias - cells.rho) ** 2 / (cells.mse - cells.bias**2)).sum()

    k = len(cells)
    low = chdtri(k, 0.975) / sum_of_squares  # chdtri takes the upper tail's probability
    high = chdtri(k, 0.025) / sum_of_squares
    return k / sum_of_squares, low, high


@FINDINGS(
    "The printed numbers scatter as if from fewer replications than the stated 5,000.",
    "The printed OLS biases, against their exact values, exclude 5,000 at the 95% level.",
)
def replications(tables: Tables) -> Outcome:
    estimate, low, high = _replications_from_ols_bias(tables)
    overall = select(tables["agreement"], exhibit="Tables 1-8").iloc[0]
    return high < STATED_REPLICATIONS, (
        f"Against their exact values the OLS biases imply {estimate:,.0f} ({low:,.0f} to "
        f"{high:,.0f}, if the cells are independent), and against this run "
        f"{overall.implied_replications:,.0f}. At that count {overall.implied:.1f}% of "
        f"{overall.cells:,.0f} cells are within 3 standard errors; at 5,000, {overall.stated:.1f}%."
    )


@FINDINGS(
    "The tables reproduce under our calibrated settings.", "At least 95% of comparable cells match."
)
def reproduce(tables: Tables) -> Outcome:
    verdicts = tables["scores"].query("verdict in ['matches', 'differs']").verdict
    if verdicts.empty:
        raise NotRun("This run has none of the printed cells.")

    matches = verdicts == "matches"
    return matches.mean() >= 0.95, f"{count(matches)} cells match."
