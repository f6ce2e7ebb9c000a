"""The paper's conclusions and our findings, each with its check.

A check reads the run's tables, and returns whether its statement holds and a sentence with the
figures. A *case* is one design, sample size and curve of Table 1, and a *cell* is one of its
numbers. "Within noise" allows Z_LIMIT Monte Carlo standard errors.
"""

import numpy as np
import pandas as pd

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
RIVALS = ["tikhonov", "series"]
KEYS = ["rho_wz", "rho_ev", "n", "function", "estimator", "statistic"]
SIGNS = {"leisure": 1, "fuel": -1}  # of the Engel curves' slopes, in theory
HARDEST = {"rho_wz": 0.7, "rho_ev": 0.8, "n": 200}  # the design of Figure 2
SMALL_BIAS = 0.025  # squared, for curves of variance 1

NOT_THEIR_TIKHONOV = (
    "We can test this only on our Tikhonov estimator, which does not reproduce the paper's "
    "Tikhonov column and so differs from the authors'."
)
USES_OUR_TIKHONOV = (
    "The comparison includes our Tikhonov estimator, which does not reproduce the paper's column."
)


def _cells(tables: Tables, statistic: str, **keys: object) -> pd.DataFrame:
    """Our Table 1's rows for one statistic, with `value` and `mc_se`."""
    return select(tables["table1"], statistic=statistic, **keys)


def _by_estimator(tables: Tables, statistic: str, **keys: object) -> pd.DataFrame:
    """One statistic, with a row for each case and a column for each estimator."""
    values, _ = side_by_side(_cells(tables, statistic, **keys), "estimator")
    return values.reset_index()


def _at_most_limit(cells: pd.DataFrame, limit: float) -> pd.Series:
    """Which values are at most the limit, within noise."""
    return cells.value <= limit + Z_LIMIT * cells.mc_se


def _ratio_to_printed(tables: Tables, table: str, **keys: object) -> pd.Series:
    """Our values in `table`, each divided by the one that the paper prints."""
    ours = select(tables[table], **keys)
    both = ours.merge(tables["beyhum_table1"], on=KEYS, suffixes=("_ours", "_printed"))
    if both.empty:
        raise NotRun("This run has none of the printed cells.")
    return both.value_ours / both.value_printed


def _engel(tables: Tables, estimator: str, low: float = 0, high: float = np.inf) -> pd.DataFrame:
    """The curves for x from `low` to `high`: a column per good, signed so that it should rise."""
    curves = select(tables["engel_curves"], estimator=estimator, good=list(SIGNS))
    wide = curves.pivot(index="x", columns="good", values="estimate").loc[low:high]
    return wide[list(SIGNS)] * list(SIGNS.values())


def _backsliding(curves: pd.DataFrame) -> pd.Series:
    """How far each curve falls below its running maximum, as a share of its range."""
    return (curves.cummax() - curves).max() / (curves.max() - curves.min())


@FINDINGS(
    "The spline is always almost unbiased.",
    f"The spline's squared bias is at most {SMALL_BIAS} in every case, within noise.",
    "Section 6.1",
)
def unbiased(tables: Tables) -> Outcome:
    cells = _cells(tables, "bias2", estimator="spline")
    holds = _at_most_limit(cells, SMALL_BIAS).all()
    return holds, f"The spline's squared bias is at most {cells.value.max():.3f}."


@FINDINGS(
    "The series estimator is severely biased, except for g2 with a strong instrument.",
    f"The series estimator's squared bias is above {SMALL_BIAS} in every case but those of g2 "
    "with the strong instrument.",
    "Section 6.1",
)
def series_bias(tables: Tables) -> Outcome:
    cells = _cells(tables, "bias2", estimator="series", rho_wz=[0.7, 0.9])
    is_exception = (cells.function == "g2") & (cells.rho_wz == 0.9)
    is_biased = cells.value > SMALL_BIAS

    holds = (is_biased != is_exception).all()
    there = span(cells.value[is_exception], ".3f")
    elsewhere = span(cells.value[~is_exception])
    return holds, (
        f"The series estimator's squared bias is {there} for g2 with the strong instrument, and "
        f"{elsewhere} in the other cases."
    )


@FINDINGS(
    "Tikhonov's bias mostly lies between the spline's and the series estimator's.",
    "Tikhonov's squared bias lies between the other two in more than half of the cases.",
    "Section 6.1",
    cannot_judge=NOT_THEIR_TIKHONOV,
)
def between(tables: Tables) -> Outcome:
    bias = _by_estimator(tables, "bias2")
    inside = bias.tikhonov.between(bias.spline, bias.series)
    return inside.mean() > 0.5, (
        "The squared bias of our Tikhonov estimator lies between the spline's and the series "
        f"estimator's in {count(inside)} cases."
    )


@FINDINGS(
    "In most cases the series estimator has less variance than the spline.",
    "The series estimator's variance is the lower one in more than half of the cases.",
    "Section 6.1",
)
def series_variance(tables: Tables) -> Outcome:
    less = ratio(_cells(tables, "variance"), "estimator", "series", "spline") < 1
    return (
        less.mean() > 0.5,
        f"The series estimator has less variance than the spline in {count(less)} cases.",
    )


@FINDINGS(
    "The spline has less variance than Tikhonov, except for g2.",
    "The spline's variance is at most Tikhonov's in every case of g1 and g3, within noise.",
    "Section 6.1",
    cannot_judge=NOT_THEIR_TIKHONOV,
)
def tikhonov_variance(tables: Tables) -> Outcome:
    cells = _cells(tables, "variance", function=["g1", "g3"])
    ratios = ratio(cells, "estimator", "spline", "tikhonov")
    holds = at_most(cells, "estimator", "spline", "tikhonov").all()
    return holds, (
        f"For g1 and g3 the spline's variance is {span(ratios, '.1f')} times that of our Tikhonov "
        f"estimator, and is the lower one in {count(ratios < 1)} cases."
    )


def _spline_is_best(tables: Tables, **keys: object) -> pd.Series:
    """For each case, whether the spline's MSE is no more than either rival's."""
    mse = _by_estimator(tables, "mse", **keys)
    return mse.spline <= mse[RIVALS].min(axis=1)


@FINDINGS(
    "The spline has the least MSE in almost all cases.",
    "The spline's MSE is the least of the three in at least three quarters of the cases.",
    "Section 6.1",
    caveat=USES_OUR_TIKHONOV,
)
def least_mse(tables: Tables) -> Outcome:
    is_best = _spline_is_best(tables)
    return (
        is_best.mean() >= 0.75,
        f"The spline has the least MSE of the three estimators in {count(is_best)} cases.",
    )


@FINDINGS(
    "The degree of endogeneity matters little.",
    "No MSE changes by more than a quarter as the endogeneity goes from 0.5 to 0.8, within noise.",
    "Section 6.1",
    caveat=USES_OUR_TIKHONOV,
)
def endogeneity(tables: Tables) -> Outcome:
    cells = _cells(tables, "mse", rho_wz=0.9)
    rises_little = at_most(cells, "rho_ev", 0.8, 0.5, 1.25)
    falls_little = at_most(cells, "rho_ev", 0.5, 0.8, 1.25)
    holds = (rises_little & falls_little).all()
    ratios = ratio(cells, "rho_ev", 0.8, 0.5)
    return holds, f"The MSE at an endogeneity of 0.8 is {span(ratios)} times that at 0.5."


@FINDINGS(
    "With the weaker instrument the spline is best.",
    "The spline has the least MSE in every case with the weaker instrument, within noise.",
    "Section 6.1",
    caveat=USES_OUR_TIKHONOV,
)
def weaker(tables: Tables) -> Outcome:
    cells = _cells(tables, "mse", rho_wz=0.7)
    holds = all(at_most(cells, "estimator", "spline", rival).all() for rival in RIVALS)
    is_best = _spline_is_best(tables, rho_wz=0.7)
    return (
        holds,
        f"With the weaker instrument the spline has the least MSE in {count(is_best)} cases.",
    )


@FINDINGS(
    "Monotonicity cuts the variance, sometimes by more than half, at little cost in bias.",
    "The constrained spline has less variance in every case and under half in some, and at most "
    f"{SMALL_BIAS} more squared bias.",
    "Section 6.1",
)
def monotonicity(tables: Tables) -> Outcome:
    ratios = ratio(_cells(tables, "variance", function="g3"), "estimator", "constrained", "spline")
    bias = _by_estimator(tables, "bias2", function="g3")
    cost = (bias.constrained - bias.spline).max()

    holds = ratios.max() < 1 and ratios.min() < 0.5 and cost <= SMALL_BIAS
    return holds, (
        f"The constrained spline has {span(ratios)} times the variance of the unconstrained one, "
        f"and at most {cost:.3f} more squared bias."
    )


@FINDINGS(
    "The sample has 628 childless households.",
    "The data have exactly 628 households without children.",
    "Section 6.2",
    by_construction=True,
)
def households(tables: Tables) -> Outcome:
    number = tables["engel_curves"].households.iloc[0]
    return number == 628, f"The data have {number} households without children."


@FINDINGS(
    "The Tikhonov Engel curves are irregular and not monotone.",
    "One of the two Tikhonov curves reverses by more than a tenth of its range.",
    "Figure 1",
    cannot_judge=NOT_THEIR_TIKHONOV,
)
def tikhonov_engel(tables: Tables) -> Outcome:
    back = _backsliding(_engel(tables, "tikhonov"))
    return (
        back.max() > 0.1,
        f"Our Tikhonov Engel curves reverse by at most {back.max():.1%} of their range.",
    )


@FINDINGS(
    "The series Engel curves are mainly monotone.",
    "Neither series curve reverses by more than a tenth of its range.",
    "Figure 1",
)
def series_engel(tables: Tables) -> Outcome:
    back = _backsliding(_engel(tables, "series"))
    return (
        back.max() <= 0.1,
        f"The series Engel curves reverse by at most {back.max():.1%} of their range.",
    )


@FINDINGS(
    "The spline's Engel curves are monotone except at the edges, and very close to the "
    "constrained ones.",
    "For log expenditure from 4.5 to 6.5, neither spline curve reverses, or departs from the "
    "constrained one, by more than a tenth of its range.",
    "Figure 1",
    caveat="The paper gives neither its penalty nor its folds, so its curves may not be ours.",
)
def spline_engel(tables: Tables) -> Outcome:
    free = _engel(tables, "spline", 4.5, 6.5)
    constrained = _engel(tables, "constrained", 4.5, 6.5)
    back = _backsliding(free)
    gap = (free - constrained).abs().max() / (free.max() - free.min())

    holds = max(back.max(), gap.max()) <= 0.1
    return holds, (
        "For log expenditure from 4.5 to 6.5, the spline's Engel curves reverse by at most "
        f"{back.max():.0%} of their range, and depart from the constrained ones by at most "
        f"{gap.max():.0%} of it."
    )


@FINDINGS(
    "On average the series estimate is too steep for g1, and misses the turns of g2.",
    "The average series estimate is steeper than g1 over [−1, 1], a range that we chose on seeing "
    "that the estimate flattens in the tails. Its largest fall is less than half that of g2.",
    "Figure 2",
)
def series_average(tables: Tables) -> Outcome:
    curves = select(tables["average_curves"], estimator="series", **HARDEST)
    curves = curves.set_index("x")
    g1 = select(curves, function="g1")[["value", "truth"]]
    g2 = select(curves, function="g2")[["value", "truth"]]

    steepness = g1.loc[-1:1].diff().abs().mean()
    slope_ratio = steepness.value / steepness.truth
    fall = (g2.cummax() - g2).max()
    fall_ratio = fall.value / fall.truth

    holds = slope_ratio > 1 and fall_ratio < 0.5
    return holds, (
        f"On [−1, 1] the average series estimate is {slope_ratio:.1f} times as steep as g1. Its "
        f"largest fall for g2 is {fall.value:.2f}, against the true curve's {fall.truth:.2f}."
    )


@FINDINGS(
    "On average the Tikhonov estimate is close to the truth.",
    "Tikhonov's squared bias in the figure's design is at most 0.06, within noise. That limit is "
    "just above what the paper prints.",
    "Figure 2",
    cannot_judge=NOT_THEIR_TIKHONOV,
)
def tikhonov_average(tables: Tables) -> Outcome:
    cells = _cells(tables, "bias2", estimator="tikhonov", **HARDEST)
    printed = select(tables["beyhum_table1"], statistic="bias2", estimator="tikhonov", **HARDEST)
    return _at_most_limit(cells, 0.06).all(), (
        f"In the design of Figure 2 our Tikhonov estimator has a squared bias of "
        f"{span(cells.value)}, where the paper prints {span(printed.value, '.3f')}."
    )


@FINDINGS(
    "The curve and its slope are uniformly consistent, in the partly linear model too.",
    FALLS_WITH_N_CRITERION,
    "Theorems 3.1 and 7.1",
)
def consistent(tables: Tables) -> Outcome:
    return falls_with_n(tables["consistency"])


def _matches(tables: Tables, tikhonov: bool) -> pd.Series:
    """Whether each scored number matches: in the Tikhonov column, or else in all the others."""
    scores = tables["scores"].query("verdict != 'not_run'")
    verdicts = scores.verdict[scores.cell.str.contains("tikhonov") == tikhonov]
    if verdicts.empty:
        raise NotRun("This run has none of the printed cells.")
    return verdicts == "matches"


@FINDINGS(
    "The spline, constrained and series columns reproduce, under conventions that differ from the "
    "text.",
    "At least 95% of the cells in those three columns match.",
)
def reproduce(tables: Tables) -> Outcome:
    matches = _matches(tables, tikhonov=False)
    return (
        matches.mean() >= 0.95,
        f"In the spline, constrained and series columns, {count(matches)} cells match.",
    )


@FINDINGS(
    "By the letter of the text the spline mostly does better than in print, though with more bias "
    "in places.",
    "With the text's conventions, the spline's MSE is below the printed one in more than half of "
    "the cases.",
)
def by_the_letter(tables: Tables) -> Outcome:
    ratios = _ratio_to_printed(tables, "table1_as_printed", statistic="mse")
    bias = select(tables["table1_as_printed"], statistic="bias2").value
    is_lower = ratios < 1
    return is_lower.mean() > 0.5, (
        f"With the text's conventions the spline's MSE is {span(ratios)} times the printed one, "
        f"and is the lower one in {count(is_lower)} cases. Its squared bias is "
        f"{bias.median():.3f} in the median case and {bias.max():.3f} in the worst."
    )


@FINDINGS(
    "We could not reproduce the Tikhonov column.", "Most cells of the Tikhonov column differ."
)
def tikhonov_column(tables: Tables) -> Outcome:
    matches = _matches(tables, tikhonov=True)
    variance = _ratio_to_printed(tables, "table1", estimator="tikhonov", statistic="variance")
    bias = _ratio_to_printed(tables, "table1", estimator="tikhonov", statistic="bias2")
    return matches.mean() < 0.5, (
        f"In the Tikhonov column, {count(~matches)} cells differ. Our variance is "
        f"{span(variance)} times the printed one, and our squared bias is "
        f"{span(bias, '.1f')} times the printed one."
    )


@FINDINGS(
    "Our Tikhonov penalty is mostly the least of the paper's grid, so the fault may be ours.",
    "Cross-validation chooses the least penalty in more than half of all samples.",
)
def floor(tables: Tables) -> Outcome:
    shares = tables["floor"].value
    return shares.mean() > 0.5, (
        f"Our Tikhonov estimator takes the least penalty of the grid in {span(shares, '.0%')} of "
        "samples, depending on the case."
    )
