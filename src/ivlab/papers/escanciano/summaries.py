"""From replications to Tables 1-8, and to what the paper leaves out."""

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, means, quantiles, summary_table
from ivlab.numerics.linalg import Array
from ivlab.papers.escanciano.design import TRUE_SLOPE

ESTIMATORS = ("ols", "iv", "tsiv")
CRITICAL_VALUE = 1.96


def _accuracy(estimates: Estimates) -> dict[tuple[str, str], Array]:
    return {
        (name, statistic): (estimates[name] - TRUE_SLOPE) ** power
        for statistic, power in (("bias", 1), ("mse", 2))
        for name in ESTIMATORS
    }


def _rejections(chunks: Chunks) -> pd.DataFrame:
    def rejects(estimates: Estimates) -> dict[str, Array]:
        return {
            test: exceeds(abs(estimates[test]), CRITICAL_VALUE) for test in ("standard", "robust")
        }

    return summary_table(chunks, means(chunks, rejects), "test")


def _covers(estimates: Estimates) -> dict[str, Array]:
    error = abs(estimates["tsiv"] - TRUE_SLOPE)
    return {"coverage": 1 - exceeds(error, CRITICAL_VALUE * estimates["std_error"])}


def _quartiles(chunks: Chunks, name: str) -> list[pd.DataFrame]:
    found = quantiles(chunks, lambda estimates: estimates[name] - TRUE_SLOPE, (0.25, 0.5, 0.75))
    return [chunks.cells.assign(estimator=name, quantile=level, **found[level]) for level in found]


def estimates(job: Job) -> None:
    chunks = Chunks(job.inputs["chunks"])
    job.write("accuracy", summary_table(chunks, means(chunks, _accuracy), "estimator", "statistic"))
    job.write("rejections", _rejections(chunks))
    job.write("coverage", summary_table(chunks, means(chunks, _covers), "statistic"))
    job.write("quartiles", pd.concat([*_quartiles(chunks, "iv"), *_quartiles(chunks, "tsiv")]))


def power(job: Job) -> None:
    job.write("power", _rejections(Chunks(job.inputs["chunks"])))


def tuning(job: Job) -> None:
    def mse_times_100(estimates: Estimates) -> dict[float, Array]:
        return {
            float(name.removeprefix("tsiv_")): 100 * (values - TRUE_SLOPE) ** 2
            for name, values in estimates.items()
        }

    chunks = Chunks(job.inputs["chunks"])
    table = summary_table(chunks, means(chunks, mse_times_100), "lambda")
    table.insert(3, "lambda", table.pop("lambda"))
    job.write("mse", table)
