"""Tables 1-8 against the printed ones, at the number of replications that those seem to have.

The tables come in three kinds: "accuracy" (Tables 1-3), "rejections" (4-5) and "mse" (6-8).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import Z_LIMIT, compare_simulated, explain, save_scores

STATED_REPLICATIONS = 5000
DECIMALS = {"accuracy": 4, "rejections": 3, "mse": 2}  # as printed
CANDIDATE_REPLICATIONS = np.geomspace(100, 10 * STATED_REPLICATIONS, 1000)


class TablePair(NamedTuple):
    ours: pd.DataFrame
    published: pd.DataFrame


def run(job: Job) -> None:
    """Score every cell, and say how many agree at the stated and at the implied count."""
    tables = {kind: TablePair(job.read(kind), job.read(f"published_{kind}")) for kind in DECIMALS}
    as_stated = _compare(tables, STATED_REPLICATIONS)
    implied = implied_replications(as_stated[as_stated.estimator == "ols"])

    scores = _compare(tables, implied)
    _annotate(scores)
    save_scores(job, "escanciano", scores)
    job.write_table("agreement", _agreement(scores, as_stated).assign(implied_replications=implied))


def implied_replications(ols: pd.DataFrame) -> int:
    """The maximum-likelihood count for the paper, from the gaps in cells that need no tuning.

    Suppose that our value has standard error s from R replications, and that the paper ran M. The
    gap is then taken as normal, independently across cells, with variance s^2 (1 + R / M) plus
    that of a uniform rounding error.

    Args:
        ols: A row per cell, with columns `ours`, `published`, `mc_se` and `replications`.
    """
    candidates = CANDIDATE_REPLICATIONS[:, None]
    our_variance = ols.mc_se.to_numpy() ** 2
    rounding_variance = 10.0 ** (-2 * DECIMALS["accuracy"]) / 12
    variance = our_variance * (1 + ols.replications.to_numpy() / candidates) + rounding_variance

    gaps = (ols.ours - ols.published).to_numpy()
    deviance = np.nansum(np.log(variance) + gaps**2 / variance, axis=1)
    return round(CANDIDATE_REPLICATIONS[deviance.argmin()])


def _compare(tables: dict[str, TablePair], replications: int) -> pd.DataFrame:
    """A row per cell of Tables 1-8, with its verdict if the paper ran that many replications."""

    def compare(kind: str) -> pd.DataFrame:
        ours, published = tables[kind]
        are_shares = kind == "rejections"
        return compare_simulated(ours, published, DECIMALS[kind], replications, are_shares)

    accuracy = compare("accuracy")
    accuracy["exhibit"] = "Table " + accuracy.dgp.astype(str)

    rejections = compare("rejections")
    rejections["exhibit"] = rejections.test.map({"standard": "Table 4", "robust": "Table 5"})

    mse = compare("mse")
    mse["exhibit"] = "Table " + (mse.dgp + 5).astype(str)
    return pd.concat([accuracy, rejections, mse], ignore_index=True)


def _annotate(scores: pd.DataFrame) -> None:
    """Add, in place, each cell's kind of evidence and the reasons why some do not match."""
    # The OLS cells need no tuning, but the replication count behind every tolerance fits them.
    scores["evidence"] = np.where(scores.estimator == "ols", "fitted", "calibrated")

    # Decided by the design, not by the gap: these cells cannot match either.
    iv_in_dgp3 = (scores.estimator == "iv") & (scores.dgp == 3)
    unpenalised_in_dgp2 = (scores["lambda"] == 0) & (scores.dgp == 2)
    no_moments = scores.z.notna() & (iv_in_dgp3 | unpenalised_in_dgp2)
    scores.loc[no_moments, "verdict"] = "not_comparable"
    explain(
        scores,
        no_moments,
        "This estimator has no finite mean or MSE, and a few replications dominate the average. "
        "That is so for IV in DGP 3 and for the unpenalised estimator in DGP 2.",
    )

    differs = scores.verdict == "differs"
    block = (scores.exhibit == "Table 7") & (scores.gamma == 0.8) & (scores.n == 1000) & ~no_moments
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
    """By table and overall, the percentage of cells within `Z_LIMIT` errors, at either count."""
    cells = pd.DataFrame(
        {
            "exhibit": as_implied.exhibit,
            "implied": np.where(as_implied.z.abs() <= Z_LIMIT, 100.0, 0.0),
            "stated": np.where(as_stated.z.abs() <= Z_LIMIT, 100.0, 0.0),
        }
    )
    cells = cells[as_implied.z.notna()]

    with_total = pd.concat([cells, cells.assign(exhibit="Tables 1-8")])
    return with_total.groupby("exhibit", as_index=False).agg(
        cells=("implied", "size"), implied=("implied", "mean"), stated=("stated", "mean")
    )
