"""Tables 1-8 against the printed ones, at the number of replications that those seem to have.

The tables come in three kinds: "accuracy" (Tables 1-3), "rejections" (4-5) and "mse" (6-8).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import Z_LIMIT, compare_simulated, explain, save_scores

STATED_REPLICATIONS = 5000
DECIMALS = {"accuracy": 4, "rejections": 3, "mse": 2}  # as printed
DESIGN = ["dgp", "rho", "gamma", "n"]
HELD_OUT = "Held-out cells of Tables 6-7"  # a row of the table of agreement


class TablePair(NamedTuple):
    ours: pd.DataFrame
    published: pd.DataFrame


class ReplicationCount(NamedTuple):
    """An estimate of the paper's number of replications, and the ends of its 95% interval."""

    estimate: int
    low: float
    high: float


def run(job: Job) -> None:
    """Score every cell, and say how many agree at the stated and at the implied count."""
    tables = {kind: TablePair(job.read(kind), job.read(f"published_{kind}")) for kind in DECIMALS}
    tables["held_out"] = TablePair(tables["mse"].ours, job.read("held_out_mse"))
    implied = implied_replications(tables["accuracy"].published).estimate

    scores = _compare(tables, implied)
    scores["evidence"] = _evidence(scores)
    _set_aside_incomparable(scores)
    _explain_misses(scores)
    save_scores(job, "escanciano", scores)

    as_stated = _compare(tables, STATED_REPLICATIONS)
    job.write_table("agreement", _agreement(scores, as_stated).assign(implied_replications=implied))


def implied_replications(printed: pd.DataFrame) -> ReplicationCount:
    """The paper's number of replications M, from its printed Tables 1-3 alone.

    In DGP 1 and 2 the exact bias of OLS is rho, and a printed bias has variance (MSE - bias^2) / M.
    So over k independent cells, M times the sum of (bias - rho)^2 / (MSE - bias^2) is
    chi-squared(k). DGP 3 is left out, since its cubic term biases OLS in finite samples.
    """
    ols = printed[(printed.estimator == "ols") & (printed.dgp < 3)]
    cells = ols.pivot(index=DESIGN, columns="statistic", values="value").reset_index()
    sum_of_squares = ((cells.bias - cells.rho) ** 2 / (cells.mse - cells.bias**2)).sum()

    k = len(cells)
    low = chdtri(k, 0.975) / sum_of_squares  # chdtri takes the upper tail's probability
    high = chdtri(k, 0.025) / sum_of_squares
    return ReplicationCount(round(k / sum_of_squares), low, high)


def _compare(tables: dict[str, TablePair], replications: int) -> pd.DataFrame:
    """A row per cell of Tables 1-8, with its verdict if the paper ran that many replications."""

    def compare(kind: str, held_out: bool = False) -> pd.DataFrame:
        ours, published = tables["held_out" if held_out else kind]
        are_shares = kind == "rejections"
        cells = compare_simulated(ours, published, DECIMALS[kind], replications, are_shares)
        return cells.assign(held_out=held_out)

    accuracy = compare("accuracy")
    accuracy["exhibit"] = "Table " + accuracy.dgp.astype(str)

    rejections = compare("rejections")
    rejections["exhibit"] = rejections.test.map({"standard": "Table 4", "robust": "Table 5"})

    mse = pd.concat([compare("mse"), compare("mse", held_out=True)], ignore_index=True)
    mse["exhibit"] = "Table " + (mse.dgp + 5).astype(str)
    return pd.concat([accuracy, rejections, mse], ignore_index=True)


def _evidence(scores: pd.DataFrame) -> np.ndarray:
    """Each cell's kind of evidence.

    The OLS biases that give the replication count are fitted. The other OLS cells and the IV cells
    have no tuning value, and the held-out cells were read after every setting had been fixed.
    """
    gives_count = (scores.estimator == "ols") & (scores.statistic == "bias") & (scores.dgp < 3)
    is_independent = scores.estimator.isin(["ols", "iv"]) | scores.held_out
    return np.select([gives_count, is_independent], ["fitted", "independent"], "calibrated")


def _set_aside_incomparable(scores: pd.DataFrame) -> None:
    """Mark, in place, the cells in which a few extreme replications decide the average."""
    # Decided by the design, not by the gap: these cells cannot match either.
    iv_in_dgp3 = (scores.estimator == "iv") & (scores.dgp == 3)
    unpenalised_in_dgp2 = (scores["lambda"] == 0) & (scores.dgp == 2)
    heavy_tails = scores.z.notna() & (iv_in_dgp3 | unpenalised_in_dgp2)
    scores.loc[heavy_tails, "verdict"] = "not_comparable"
    explain(
        scores,
        heavy_tails,
        "The tails of IV in DGP 3, and of the unpenalised estimator in DGP 2, are too heavy in "
        "practice: a few replications dominate the average.",
    )

    # This takes away matches only, so it cannot hide a miss.
    empty_match = (scores.verdict == "matches") & (scores.tolerance >= _printed_scale(scores))
    scores.loc[empty_match, "verdict"] = "not_comparable"
    explain(
        scores,
        empty_match,
        "A few extreme replications make the tolerance larger than the printed MSE (for a bias, "
        "than its root), so a match would show nothing.",
    )


def _printed_scale(scores: pd.DataFrame) -> pd.Series:
    """The printed MSE of each cell's estimator, or its root for a bias. It is NaN for a test."""
    is_bias = scores.statistic == "bias"
    mse = scores.published.where(scores.test.isna() & ~is_bias)
    mse_of_estimator = mse.groupby([scores[key] for key in [*DESIGN, "estimator"]]).transform("max")
    return mse.mask(is_bias, mse_of_estimator**0.5)


def _explain_misses(scores: pd.DataFrame) -> None:
    """Add, in place, what is known of why a cell differs."""
    differs = scores.verdict == "differs"
    block = (scores.exhibit == "Table 7") & (scores.gamma == 0.8) & (scores.n == 1000)
    block &= scores.verdict != "not_comparable"
    median_ratio = (scores.ours / scores.published)[block].median()
    explain(
        scores,
        differs & block,
        f"In this block of Table 7 our MSE is typically {median_ratio:.2f} times the printed one. "
        "If the paper's cells share their draws, as ours do, one unusual set would move them "
        "together.",
    )
    explain(
        scores,
        differs & scores.exhibit.isin(["Table 6", "Table 7", "Table 8"]),
        "Cells of Tables 6-8 share their draws across J, K and the penalty, here and perhaps in "
        "the paper, so chance misses can come in clusters.",
    )
    explain(
        scores,
        differs & ((scores.estimator == "tsiv") | (scores.test == "robust")),
        "This cell depends on the range that GCV searches, which we fitted to the tables.",
    )


def _agreement(as_implied: pd.DataFrame, as_stated: pd.DataFrame) -> pd.DataFrame:
    """By table and overall, the percentage of comparable cells that match, at either count."""
    cells = pd.DataFrame(
        {
            "exhibit": as_implied.exhibit,
            "implied": np.where(as_implied.z.abs() <= Z_LIMIT, 100.0, 0.0),
            "stated": np.where(as_stated.z.abs() <= Z_LIMIT, 100.0, 0.0),
        }
    )
    is_judged = as_implied.verdict.isin(["matches", "differs"])
    held_out = cells[is_judged & as_implied.held_out].assign(exhibit=HELD_OUT)
    cells = cells[is_judged]

    with_total = pd.concat([cells, cells.assign(exhibit="Tables 1-8"), held_out])
    return with_total.groupby("exhibit", as_index=False, sort=False).agg(
        cells=("implied", "size"), implied=("implied", "mean"), stated=("stated", "mean")
    )
