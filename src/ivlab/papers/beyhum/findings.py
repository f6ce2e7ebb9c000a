"""The paper's conclusions and our findings, each with its check."""

import numpy as np
import pandas as pd

from ivlab.report.findings import (
    FALLS,
    Findings,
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
SIGNS = {"leisure": 1, "fuel": -1}
SMALL_BIAS = 0.025  # squared, for curves of variance 1
OURS = "It rests on our Tikhonov estimator, not on the authors' own."


def _cells(tables: Tables, statistic: str, **keys: object) -> pd.DataFrame:
    return select(tables["table1"], statistic=statistic, **keys)


def _values(tables: Tables, statistic: str, **keys: object) -> pd.DataFrame:
    return side_by_side(_cells(tables, statistic, **keys), "estimator")[0].reset_index()


def _small(cells: pd.DataFrame) -> pd.Series:
    return cells.value <= SMALL_BIAS + Z_LIMIT * cells.mc_se


def _against_print(tables: Tables, table: str, **keys: object) -> pd.Series:
    both = select(tables[table], **keys).merge(tables["beyhum_table1"], on=KEYS)
    if both.empty:
        raise KeyError(table)
    return both.value_x / both.value_y


def _engel(tables: Tables, estimator: str, low: float = 0, high: float = np.inf) -> pd.DataFrame:
    """A column per good, signed so that theory has it rising."""
    curves = select(tables["engel_curves"], estimator=estimator)
    wide = curves.pivot(index="x", columns="good", values="estimate").loc[low:high]
    return wide[list(SIGNS)] * list(SIGNS.values())


def _backsliding(curves: pd.DataFrame) -> pd.Series:
    """How far each curve falls below its running maximum, as a share of its range."""
    return (curves.cummax() - curves).max() / (curves.max() - curves.min())


@FINDINGS(
    "The spline is always almost unbiased.",
    f"Its squared bias is at most {SMALL_BIAS} in every cell, within noise.",
    "Section 6.1",
)
def unbiased(tables: Tables) -> Outcome:
    cells = _cells(tables, "bias2", estimator="spline")
    return _small(cells).all(), f"It is at most {cells.value.max():.3f}."


@FINDINGS(
    "The series estimator is severely biased, except for g2 with a strong instrument.",
    f"Its squared bias is above {SMALL_BIAS} in just those cells.",
    "Section 6.1",
)
def series_bias(tables: Tables) -> Outcome:
    cells = _cells(tables, "bias2", estimator="series", rho_wz=[0.7, 0.9])
    spared = (cells.function == "g2") & (cells.rho_wz == 0.9)
    return ((cells.value > SMALL_BIAS) != spared).all(), (
        f"It is {span(cells.value[spared], '.3f')} there and {span(cells.value[~spared])} "
        "elsewhere."
    )


@FINDINGS(
    "Tikhonov's bias mostly lies between the spline's and the series estimator's.",
    f"In more than half of the cells. {OURS}",
    "Section 6.1",
)
def between(tables: Tables) -> Outcome:
    bias = _values(tables, "bias2")
    inside = bias.tikhonov.between(bias.spline, bias.series)
    return inside.mean() > 0.5, f"It does in {count(inside)}."


@FINDINGS(
    "In most cases the series estimator has less variance than the spline.",
    "In more than half of the cells.",
    "Section 6.1",
)
def series_variance(tables: Tables) -> Outcome:
    less = ratio(_cells(tables, "variance"), "estimator", "series", "spline") < 1
    return less.mean() > 0.5, f"It has in {count(less)}."


@FINDINGS(
    "The spline has less variance than Tikhonov, except for g2.",
    f"In every cell of g1 and g3, within noise. {OURS}",
    "Section 6.1",
)
def tikhonov_variance(tables: Tables) -> Outcome:
    cells = _cells(tables, "variance", function=["g1", "g3"])
    ratios = ratio(cells, "estimator", "spline", "tikhonov")
    return at_most(cells, "estimator", "spline", "tikhonov").all(), (
        f"It has less in {count(ratios < 1)}; the ratio is {span(ratios, '.1f')}."
    )


def _best(tables: Tables, **keys: object) -> pd.Series:
    mse = _values(tables, "mse", **keys)
    return mse.spline <= mse[RIVALS].min(axis=1)


@FINDINGS(
    "The spline has the least MSE in almost all cases.",
    "In at least three quarters of the cells.",
    "Section 6.1",
)
def least_mse(tables: Tables) -> Outcome:
    return _best(tables).mean() >= 0.75, f"It has in {count(_best(tables))}."


@FINDINGS(
    "The degree of endogeneity matters little.",
    "No MSE changes by more than a quarter from ρ = 0.5 to 0.8, within noise.",
    "Section 6.1",
)
def endogeneity(tables: Tables) -> Outcome:
    cells = _cells(tables, "mse", rho_wz=0.9)
    close = at_most(cells, "rho_ev", 0.8, 0.5, 1.25) & at_most(cells, "rho_ev", 0.5, 0.8, 1.25)
    return close.all(), f"The ratios are {span(ratio(cells, 'rho_ev', 0.8, 0.5))}."


@FINDINGS(
    "With the weaker instrument the spline is best.",
    "It has the least MSE in every such cell, within noise.",
    "Section 6.1",
)
def weaker(tables: Tables) -> Outcome:
    cells = _cells(tables, "mse", rho_wz=0.7)
    holds = all(at_most(cells, "estimator", "spline", rival).all() for rival in RIVALS)
    return holds, f"It is in {count(_best(tables, rho_wz=0.7))}."


@FINDINGS(
    "Monotonicity cuts the variance, sometimes by more than half, at little cost in bias.",
    f"Always less variance, under half in some cell, and at most {SMALL_BIAS} more squared bias.",
    "Section 6.1",
)
def monotonicity(tables: Tables) -> Outcome:
    ratios = ratio(_cells(tables, "variance", function="g3"), "estimator", "constrained", "spline")
    bias = _values(tables, "bias2", function="g3")
    cost = (bias.constrained - bias.spline).max()
    return ratios.max() < 1 and ratios.min() < 0.5 and cost <= SMALL_BIAS, (
        f"The variance ratio is {span(ratios)}, and the squared bias rises by at most {cost:.3f}."
    )


@FINDINGS("The sample has 628 childless households.", "Exactly.", "Section 6.2")
def households(tables: Tables) -> Outcome:
    number = tables["engel_curves"].households.iloc[0]
    return number == 628, f"It has {number}."


@FINDINGS(
    "The Tikhonov Engel curves are irregular and not monotone.",
    f"One of them turns back by more than a tenth of its range. {OURS}",
    "Figure 1",
)
def tikhonov_engel(tables: Tables) -> Outcome:
    back = _backsliding(_engel(tables, "tikhonov"))
    return back.max() > 0.1, f"Ours turn back by {span(back, '.0%')} of their range."


@FINDINGS(
    "The series Engel curves are mainly monotone.",
    "Neither turns back by more than a tenth of its range.",
    "Figure 1",
)
def series_engel(tables: Tables) -> Outcome:
    back = _backsliding(_engel(tables, "series"))
    return back.max() <= 0.1, f"Ours turn back by {span(back, '.0%')} of their range."


@FINDINGS(
    "The spline's Engel curves are monotone except at the edges, and very close to the "
    "constrained ones.",
    "From 4.5 to 6.5 neither turns back, nor leaves the constrained one, by a tenth of its range.",
    "Figure 1",
)
def spline_engel(tables: Tables) -> Outcome:
    free, constrained = (_engel(tables, name, 4.5, 6.5) for name in ("spline", "constrained"))
    back, gap = _backsliding(free), (free - constrained).abs().max() / (free.max() - free.min())
    return max(back.max(), gap.max()) <= 0.1, (
        f"They turn back by {span(back, '.0%')} of their range, and part by {span(gap, '.0%')}."
    )


HARDEST = {"rho_wz": 0.7, "rho_ev": 0.8, "n": 200}


@FINDINGS(
    "On average the series estimate is too steep for g1, and misses the turns of g2.",
    "For g1 it is steeper than the truth on average over [−1, 1]; we chose that range on seeing "
    "that it flattens in the tails. For g2 it falls back by less than half as much as the truth.",
    "Figure 2",
)
def series_average(tables: Tables) -> Outcome:
    curves = select(tables["average_curves"], estimator="series", **HARDEST)
    curves = curves.set_index("x")[["function", "value", "truth"]]
    first, second = (select(curves, function=name).iloc[:, 1:] for name in ("g1", "g2"))
    steepness, turns = first.loc[-1:1].diff().abs().mean(), (second.cummax() - second).max()
    steeper, turned = steepness.value / steepness.truth, turns.value / turns.truth
    return steeper > 1 and turned < 0.5, (
        f"There its slope is {steeper:.2f} times the truth's, and it falls back {turned:.2f} "
        "times as far."
    )


@FINDINGS(
    "On average the Tikhonov estimate is close to the truth.",
    f"Its squared bias is at most 0.06, just above what the paper prints for this design. {OURS}",
    "Figure 2",
)
def tikhonov_average(tables: Tables) -> Outcome:
    cells = _cells(tables, "bias2", estimator="tikhonov", **HARDEST)
    return (cells.value <= 0.06 + Z_LIMIT * cells.mc_se).all(), f"Ours is {span(cells.value)}."


@FINDINGS(
    "The curve and its slope are uniformly consistent, in the partly linear model too.",
    FALLS,
    "Theorems 3.1 and 7.1",
)
def consistent(tables: Tables) -> Outcome:
    return falls_with_n(tables["consistency"])


def _matches(tables: Tables, tikhonov: bool) -> pd.Series:
    scores = tables["scores"].query("verdict != 'not_run'")
    verdicts = scores.verdict[scores.cell.str.contains("tikhonov") == tikhonov]
    if verdicts.empty:
        raise KeyError("verdict")
    return verdicts == "matches"


@FINDINGS(
    "The spline, constrained and series columns reproduce, under conventions that differ from the "
    "text.",
    "At least 95% of their cells match.",
)
def reproduce(tables: Tables) -> Outcome:
    matches = _matches(tables, tikhonov=False)
    return matches.mean() >= 0.95, f"{count(matches)} cells match."


@FINDINGS(
    "By the letter of the text the spline mostly does better than in print, though with more bias "
    "in places.",
    "Its MSE is below the printed one in more than half of the cells.",
)
def by_the_letter(tables: Tables) -> Outcome:
    ratios = _against_print(tables, "table1_as_printed", statistic="mse")
    bias = select(tables["table1_as_printed"], statistic="bias2").value
    return (ratios < 1).mean() > 0.5, (
        f"Its MSE is lower in {count(ratios < 1)} cells ({span(ratios)} times the printed one). "
        f"Its squared bias is {bias.median():.3f} in the median cell and {bias.max():.3f} in the "
        "worst."
    )


@FINDINGS("We could not reproduce the Tikhonov column.", "Most of its cells differ.")
def tikhonov_column(tables: Tables) -> Outcome:
    matches = _matches(tables, tikhonov=True)
    variance, bias = (
        _against_print(tables, "table1", estimator="tikhonov", statistic=name)
        for name in ("variance", "bias2")
    )
    return matches.mean() < 0.5, (
        f"{count(~matches)} cells differ. Our variance is {span(variance)} times the printed one, "
        f"and our squared bias {span(bias, '.1f')} times."
    )


@FINDINGS(
    "Our Tikhonov penalty mostly sits on the floor of the paper's grid, so the fault may be ours.",
    "It does so in more than half of all samples.",
)
def floor(tables: Tables) -> Outcome:
    shares = tables["floor"].value
    return shares.mean() > 0.5, f"It does in {span(shares, '.0%')} of samples, by design and curve."
