"""Table 1 against the printed one."""

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import compare_simulated, explain, save_scores

STATED_REPLICATIONS = 2000


def run(job: Job) -> None:
    scores = compare_simulated(job.read("table"), job.read("published"), 3, STATED_REPLICATIONS)
    scores["evidence"] = "calibrated"  # the sign of the endogeneity alone touches every cell
    explain(
        scores,
        (scores.estimator == "tikhonov") & (scores.verdict == "differs"),
        "We could not reproduce this column. Ours is built as we read the supplement, and was not "
        "tuned towards it.",
    )
    save_scores(job, "beyhum", scores.assign(exhibit="Table 1"))
