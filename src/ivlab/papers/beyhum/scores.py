"""Table 1 against the printed one."""

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import compare_simulated, explain, save_scores

STATED_REPLICATIONS = 2000
PRINTED_DECIMALS = 3


def run(job: Job) -> None:
    """Give each cell a verdict, allowing for rounding and for both simulations' errors."""
    ours = job.read("table")
    published = job.read("published")
    scores = compare_simulated(ours, published, PRINTED_DECIMALS, STATED_REPLICATIONS)
    # The sign of the endogeneity, which comes from third parties' scripts, touches every cell.
    scores["evidence"] = "outside_code"

    explain(
        scores,
        (scores.estimator == "tikhonov") & (scores.verdict == "differs"),
        "We could not reproduce the Tikhonov column. Our estimator is built as we read the "
        "supplement. We tried 1,060 variants of it, and none matched.",
    )
    save_scores(job, "beyhum", scores.assign(exhibit="Table 1"))
