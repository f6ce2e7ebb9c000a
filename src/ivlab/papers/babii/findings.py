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
    span,
)
from ivlab.report.scorecard import Z_LIMIT

FINDINGS = Findings()
CLOSE = 0.03  # between distribution functions, beyond noise
SIZE = 0.05


def _validated(tables: Tables, **keys: object) -> pd.DataFrame:
    return select(tables["table1"], alpha_rule="cv5", **keys)


def _against_print(tables: Tables, ours: pd.DataFrame) -> pd.Series:
    printed = tables["babii_table1"].assign(J0=lambda table: table.J0.map("{:g}".format))
    both = ours.merge(printed, on=["J0", "n", "metric"])
    if both.empty:
        raise KeyError("J0")
    return both.value_x / both.value_y


def _near(shares: pd.Series, limits: pd.Series, replications: pd.Series) -> tuple[bool, float]:
    """Whether two distribution functions agree, and their largest gap."""
    gaps = (shares - limits).abs()
    noise = Z_LIMIT * np.sqrt((limits * (1 - limits)).clip(lower=0) / replications)
    return bool((gaps <= CLOSE + noise).all()), gaps.max()


@FINDINGS(
    "With only the first basis function identified, the estimate is heavily distorted.",
    "The mean estimate's squared distance from the curve is greater at J0 = 1 than at infinity, "
    "by half or more, at each n.",
    "Section 6, Figure 1",
)
def distorted(tables: Tables) -> Outcome:
    bands = select(tables["bands"], alpha_rule="cv5", J0=["1", "inf"])
    bias = ((bands["mean"] - bands.truth) ** 2).groupby([bands.J0, bands.n]).mean()
    ratios = bias["1"] / bias["inf"]
    return (ratios >= 1.5).all(), f"It is {span(ratios, '.1f')} times as large."


@FINDINGS(
    "Full identification is not much better than two basis functions.",
    "The L2 error at J0 = 2 is at most 1.25 times that at infinity, within noise.",
    "Section 6",
)
def little_better(tables: Tables) -> Outcome:
    cells = _validated(tables, metric="L2")
    ratios = ratio(cells, "J0", "2", "inf")
    return at_most(cells, "J0", "2", "inf", 1.25).all(), f"The ratio is {span(ratios)}."


@FINDINGS(
    "The errors fall as more is identified.",
    "Neither error rises with J0 at either n, within noise.",
    "Table 1",
)
def ordered(tables: Tables) -> Outcome:
    cells, steps = _validated(tables), [("2", "1"), ("inf", "2")]
    falls = np.concatenate([ratio(cells, "J0", *step) < 1 for step in steps])
    holds = all(at_most(cells, "J0", *step).all() for step in steps)
    return holds, f"They fall in {count(falls)} steps."


@FINDINGS(
    "The estimate converges to the best approximation, in both norms.",
    f"{FALLS} The largest error is taken over [0.1, 0.9], since the kernel is uncorrected at the "
    "ends.",
    "Theorems 3.1 and 3.2",
)
def converges(tables: Tables) -> Outcome:
    return falls_with_n(tables["convergence"])


def _size(tables: Tables, critical: str) -> Outcome:
    null = select(tables["diameter"], critical=critical, J0="1", slope=2)
    power = select(tables["diameter"], critical=critical, J0="inf", slope=2).value
    allowance = Z_LIMIT * np.sqrt(SIZE * (1 - SIZE) / null.replications)
    return (null.value <= SIZE + allowance).all(), (
        f"Its size is {span(null.value, '.1%')}, and its power {span(power, '.0%')} at the same "
        "slope under full identification."
    )


@FINDINGS(
    "The diameter test rejects a true null at most at its level.",
    "At most 5%, within noise. We run the kernel case, with a plug-in critical value of our own.",
    "Theorem 4.1",
)
def size(tables: Tables) -> Outcome:
    return _size(tables, "plug_in")


@FINDINGS(
    "A multiplier bootstrap should give valid critical values.",
    "A size of at most 5%, within noise, when it is applied at the least visible function.",
    "Section 4.2",
)
def multiplier(tables: Tables) -> Outcome:
    return _size(tables, "multiplier")


@FINDINGS(
    "A functional moves between a weighted chi-squared and a Gaussian limit.",
    f"At strengths 0 and 0.1, its distribution function is within {CLOSE} of each, within noise.",
    "Theorems 5.1 and 5.2",
)
def transition(tables: Tables) -> Outcome:
    outcomes = []
    for strength, limit in [(0, "chi_squared"), (0.1, "gaussian")]:
        bins = select(tables["limit"], strength=strength, n=tables["limit"].n.max())
        cumulative = bins[["value", limit]].cumsum() * bins.x.diff().mean()
        outcomes.append(_near(cumulative.value, cumulative[limit], bins.replications))
    (first, from_chi), (second, from_normal) = outcomes
    return first and second, f"The largest gaps are {from_chi:.3f} and {from_normal:.3f}."


@FINDINGS(
    "With an irrelevant instrument, a functional of the kernel estimate has a weighted chi-squared "
    "limit.",
    f"At five quantiles its distribution function is within {CLOSE} of the limit's, within noise.",
    "Appendix A.2.2",
)
def irrelevant(tables: Tables) -> Outcome:
    cells = tables["irrelevant"]
    holds, gap = _near(cells.value, cells["quantile"], cells.replications)
    return holds, f"The largest gap is {gap:.3f}."


@FINDINGS("We could not reproduce the numbers of Table 1.", "Most of its cells differ.")
def table(tables: Tables) -> Outcome:
    differs = (
        select(tables["scores"].query("verdict != 'not_run'"), paper="babii").verdict == "differs"
    )
    return differs.mean() > 0.5, f"{count(differs)} cells differ."


@FINDINGS(
    "Much of that gap is due to a choice of ours: the least penalty that cross-validation may "
    "take.",
    "With a floor of 0.001, chosen afterwards, the median gap is less than half that with 0.0001.",
)
def floor(tables: Tables) -> Outcome:
    low, high = (_against_print(tables, ours) for ours in (_validated(tables), tables["floor"]))
    return (high - 1).abs().median() < (low - 1).abs().median() / 2, (
        f"With the scored floor of 0.0001 our errors are {span(low, '.1f')} times the printed "
        f"ones. With 0.001, chosen afterwards, they are {span(high, '.1f')} times, and "
        f"{count((high - 1).abs() <= 0.15)} are within 15%."
    )
