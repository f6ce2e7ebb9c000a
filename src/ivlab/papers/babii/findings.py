"""The paper's conclusions and our findings, each with its check.

Above a check stand the statement, the criterion and, if it is the paper's, where it is made. The
check returns whether the criterion is met, and a sentence with this run's figures. Its name is
stored as the finding's id. "Within noise" allows `Z_LIMIT` Monte Carlo standard errors.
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
    span,
)
from ivlab.report.scorecard import Z_LIMIT

FINDINGS = Findings()
MAX_CDF_GAP = 0.03  # between distribution functions, beyond noise
SIZE = 0.05
MIN_POWER = 0.5  # a test that never rejects has the right size too

SIZE_AND_POWER_CRITERION = (
    f"The test rejects a true null at most {SIZE:.0%} of the time, within noise, which allows 9.6% "
    "at 200 replications. It also rejects a false null more than half of the time."
)
UNREPRODUCED_TABLE = (
    "This verdict rests on our version of the paper's simulation, which does not reproduce the "
    "numbers of its Table 1."
)


def _cross_validated(tables: Tables, **keys: object) -> pd.DataFrame:
    """The rows of our Table 1 that are scored."""
    return select(tables["table1"], alpha_rule="cv5", **keys)


def _ratios_to_printed(tables: Tables, ours: pd.DataFrame) -> pd.Series:
    """Our errors over those of the printed Table 1, in the cells that both have."""
    printed = tables["babii_table1"]
    printed = printed.assign(J0=printed.J0.map("{:g}".format))  # ours is text
    both = ours.merge(printed, on=["J0", "n", "metric"], suffixes=("_ours", "_printed"))
    if both.empty:
        raise NotRun("This run has none of the printed cells.")
    return both.value_ours / both.value_printed


def _compare_cdfs(
    simulated: pd.Series, limit: pd.Series, replications: pd.Series
) -> tuple[bool, float]:
    """Whether two distribution functions agree within binomial noise, and their largest gap."""
    gaps = (simulated - limit).abs()
    variance = (limit * (1 - limit)).clip(lower=0) / replications
    agree = (gaps <= MAX_CDF_GAP + Z_LIMIT * np.sqrt(variance)).all()
    return bool(agree), gaps.max()


@FINDINGS(
    "With only the first basis function identified, the estimate is heavily distorted.",
    "The mean estimate's squared distance from the curve is greater at J0 = 1 than at infinity, "
    "by half or more, at each n.",
    "Section 6, Figure 1",
    caveat=UNREPRODUCED_TABLE,
)
def distorted(tables: Tables) -> Outcome:
    bands = select(tables["bands"], alpha_rule="cv5", J0=["1", "inf"])
    squared_gaps = (bands["mean"] - bands.truth) ** 2
    squared_bias = squared_gaps.groupby([bands.J0, bands.n]).mean()
    ratios = squared_bias["1"] / squared_bias["inf"]
    return (ratios >= 1.5).all(), (
        f"With one basis function identified, the squared bias is {span(ratios, '.1f')} times "
        "that under full identification."
    )


@FINDINGS(
    "Full identification is not much better than two basis functions.",
    "The L2 error at J0 = 2 is at most 1.25 times that at infinity, within noise.",
    "Section 6",
    caveat=UNREPRODUCED_TABLE,
)
def little_better(tables: Tables) -> Outcome:
    cells = _cross_validated(tables, metric="L2")
    ratios = ratio(cells, "J0", "2", "inf")
    holds = at_most(cells, "J0", "2", "inf", 1.25).all()
    return holds, (
        f"With two basis functions identified, the L2 error is {span(ratios)} times that under "
        "full identification."
    )


@FINDINGS(
    "The errors fall as more is identified.",
    "Neither error rises with J0 at either n, within noise.",
    "Table 1",
    caveat=UNREPRODUCED_TABLE,
)
def ordered(tables: Tables) -> Outcome:
    cells = _cross_validated(tables)
    steps = [("2", "1"), ("inf", "2")]
    falls = np.concatenate([ratio(cells, "J0", more, fewer) < 1 for more, fewer in steps])
    holds = all(at_most(cells, "J0", more, fewer).all() for more, fewer in steps)
    return holds, f"The errors fall in {count(falls)} steps from one J0 to the next."


@FINDINGS(
    "The estimate converges to the best approximation, in both norms.",
    f"{FALLS_WITH_N_CRITERION} The largest error is taken over [0.1, 0.9], since the kernel is "
    "uncorrected at the ends.",
    "Theorems 3.1 and 3.2",
)
def converges(tables: Tables) -> Outcome:
    return falls_with_n(tables["convergence"])


def _size_and_power(tables: Tables, critical: str) -> Outcome:
    """Whether the diameter test has both size and power at a slope of 2, the null's boundary."""
    null = select(tables["diameter"], critical=critical, J0="1", slope=2)
    alternative = select(tables["diameter"], critical=critical, J0="inf", slope=2)
    allowance = Z_LIMIT * np.sqrt(SIZE * (1 - SIZE) / null.replications)

    has_size = (null.value <= SIZE + allowance).all()
    has_power = (alternative.value > MIN_POWER).all()
    holds = has_size and has_power
    return holds, (
        f"The test rejects a true null {span(null.value, '.1%')} of the time, and a false one "
        f"{span(alternative.value, '.0%')} of the time."
    )


@FINDINGS(
    "The diameter test rejects a true null at most at its level.",
    f"{SIZE_AND_POWER_CRITERION} We run the kernel case, with a plug-in critical value of our own.",
    "Theorem 4.1",
)
def size(tables: Tables) -> Outcome:
    return _size_and_power(tables, "plug_in")


@FINDINGS(
    "A multiplier bootstrap should give valid critical values.",
    f"{SIZE_AND_POWER_CRITERION} We apply the bootstrap at the least visible function.",
    "Section 4.2",
)
def multiplier(tables: Tables) -> Outcome:
    return _size_and_power(tables, "multiplier")


@FINDINGS(
    "A functional moves between a weighted chi-squared and a Gaussian limit.",
    f"At strengths 0 and 0.1, the simulated distribution function is within {MAX_CDF_GAP} of "
    "the respective limit, within noise.",
    "Theorems 5.1 and 5.2",
)
def transition(tables: Tables) -> Outcome:
    histograms = tables["limit"]

    def compare(strength: float, limit: str) -> tuple[bool, float]:
        bins = select(histograms, strength=strength, n=histograms.n.max())
        bin_width = bins.x.diff().mean()
        cdfs = bins[["value", limit]].cumsum() * bin_width
        return _compare_cdfs(cdfs.value, cdfs[limit], bins.replications)

    is_chi_squared, chi_squared_gap = compare(0, "chi_squared")
    is_gaussian, gaussian_gap = compare(0.1, "gaussian")
    holds = is_chi_squared and is_gaussian
    return holds, (
        f"The simulated distribution function is within {chi_squared_gap:.3f} of the chi-squared "
        f"limit at strength 0, and within {gaussian_gap:.3f} of the Gaussian one at strength 0.1."
    )


@FINDINGS(
    "With an irrelevant instrument, a functional of the kernel estimate has a weighted chi-squared "
    "limit.",
    f"At five quantiles the simulated distribution function is within {MAX_CDF_GAP} of the "
    "limit's, within noise.",
    "Appendix A.2.2",
)
def irrelevant(tables: Tables) -> Outcome:
    cells = tables["irrelevant"]
    holds, gap = _compare_cdfs(cells.value, cells["quantile"], cells.replications)
    return holds, f"The simulated distribution function is within {gap:.3f} of the limit's."


@FINDINGS(
    "We could not reproduce the numbers of Table 1.", "Most of the table's cells differ from ours."
)
def table(tables: Tables) -> Outcome:
    scored = tables["scores"].query("verdict != 'not_run'")
    if scored.empty:
        raise NotRun("This run has none of the printed cells.")

    differs = scored.verdict == "differs"
    return differs.mean() > 0.5, f"{count(differs)} cells of Table 1 differ from ours."


@FINDINGS(
    "Much of our gap from Table 1 is due to a choice of ours: the least penalty that "
    "cross-validation may take.",
    "With a floor of 0.001, chosen afterwards, the median gap is less than half that with 0.0001.",
)
def floor(tables: Tables) -> Outcome:
    scored_ratios = _ratios_to_printed(tables, _cross_validated(tables))
    raised_ratios = _ratios_to_printed(tables, tables["floor"])
    scored_gaps = (scored_ratios - 1).abs()
    raised_gaps = (raised_ratios - 1).abs()

    holds = raised_gaps.median() < scored_gaps.median() / 2
    return holds, (
        f"With the scored floor of 0.0001 our errors are {span(scored_ratios, '.1f')} times the "
        f"printed ones. With 0.001, chosen afterwards, they are {span(raised_ratios, '.1f')} "
        f"times, and {count(raised_gaps <= 0.15)} cells are within 15%."
    )
