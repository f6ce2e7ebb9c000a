"""Tables 1-8 against the printed ones, at the number of replications that those seem to have."""

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import Z_LIMIT, compare_simulated, explain, save_scores

STATED_REPLICATIONS = 5000
DECIMALS = {"accuracy": 4, "rejections": 3, "mse": 2}


def implied_replications(ols: pd.DataFrame) -> int:
    """The maximum-likelihood count for the paper, from the gaps in cells that need no tuning."""
    candidates = np.geomspace(100, 10 * STATED_REPLICATIONS, 1000)[:, None]
    ours = ols.mc_se.to_numpy() ** 2
    rounding = 10.0 ** (-2 * DECIMALS["accuracy"]) / 12
    variance = ours * (1 + ols.replications.to_numpy() / candidates) + rounding
    deviance = np.log(variance) + (ols.ours - ols.published).to_numpy() ** 2 / variance
    return round(candidates[np.nansum(deviance, axis=1).argmin(), 0])


def _compare(tables: dict[str, list[pd.DataFrame]], replications: int) -> pd.DataFrame:
    accuracy, tests, mse = (
        compare_simulated(ours, published, DECIMALS[name], replications, name == "rejections")
        for name, (ours, published) in tables.items()
    )
    accuracy["exhibit"] = "Table " + accuracy.dgp.astype(str)
    tests["exhibit"] = tests.test.map({"standard": "Table 4", "robust": "Table 5"})
    mse["exhibit"] = "Table " + (mse.dgp + 5).astype(str)
    return pd.concat([accuracy, tests, mse], ignore_index=True)


def _annotate(scores: pd.DataFrame) -> None:
    # The OLS cells need no tuning, but the replication count behind every tolerance fits them.
    scores["evidence"] = np.where(scores.estimator == "ols", "fitted", "calibrated")
    # Decided by the design, not by the gap: these cells cannot match either.
    no_moments = scores.z.notna() & (
        ((scores.estimator == "iv") & (scores.dgp == 3))
        | ((scores["lambda"] == 0) & (scores.dgp == 2))
    )
    scores.loc[no_moments, "verdict"] = "not_comparable"
    explain(
        scores,
        no_moments,
        "This estimator has no finite mean or MSE, and a few replications dominate the average. "
        "That is so for IV in DGP 3 and for the unpenalised estimator in DGP 2.",
    )
    differs = scores.verdict == "differs"
    block = (scores.exhibit == "Table 7") & (scores.gamma == 0.8) & (scores.n == 1000) & ~no_moments
    typical = (scores.ours / scores.published)[block].median()
    explain(
        scores,
        differs & block,
        f"In this block of Table 7 our MSE is typically {typical:.2f} times the printed one. If "
        "the paper's cells share their draws, as ours do, one unusual set would move them "
        "together.",
    )
    explain(
        scores,
        differs & (scores.exhibit >= "Table 6"),
        "Cells of Tables 6-8 share their draws across J, K and the penalty, here and perhaps in "
        "the paper, so chance misses can come in clusters.",
    )
    explain(
        scores,
        differs & ((scores.estimator == "tsiv") | (scores.test == "robust")),
        "This cell depends on the range that GCV searches, which we fitted to the tables.",
    )


def run(job: Job) -> None:
    tables = {name: [job.read(name), job.read(f"published_{name}")] for name in DECIMALS}
    as_stated = _compare(tables, STATED_REPLICATIONS)
    implied = implied_replications(as_stated[as_stated.estimator == "ols"])
    scores = _compare(tables, implied)
    _annotate(scores)
    save_scores(job, "escanciano", scores)

    cells = pd.DataFrame(
        {
            "exhibit": scores.exhibit,
            "implied": 100.0 * (scores.z.abs() <= Z_LIMIT),
            "stated": 100.0 * (as_stated.z.abs() <= Z_LIMIT),
        }
    )[scores.z.notna()]
    agreement = (
        pd.concat([cells, cells.assign(exhibit="Tables 1-8")])
        .groupby("exhibit", as_index=False)
        .agg(cells=("implied", "size"), implied=("implied", "mean"), stated=("stated", "mean"))
    )
    job.write("agreement", agreement.assign(implied_replications=implied))
