"""From replications to Tables 1-8, and to what the paper leaves out."""

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, means, quantiles, summary_table
from ivlab.numerics.linalg import Array
from ivlab.papers.escanciano.design import TRUE_SLOPE

ESTIMATORS = ("ols", "iv", "tsiv")
TESTS = ("standard", "robust")
QUARTILES = (0.25, 0.5, 0.75)
CRITICAL_VALUE = 1.96  # two-sided, at 5%


def estimates(job: Job) -> None:
    """Tables 1-3 and 4-5, the intervals' coverage, and the quartiles of the errors."""
    chunks = Chunks(job.inputs["chunks"])
    job.write_table(
        "accuracy", summary_table(chunks, means(chunks, _errors), "estimator", "statistic")
    )
    job.write_table("rejections", summary_table(chunks, means(chunks, _rejects), "test"))
    job.write_table("coverage", summary_table(chunks, means(chunks, _covers), "statistic"))
    job.write_table("quartiles", pd.concat([_quartiles(chunks, "iv"), _quartiles(chunks, "tsiv")]))


def power(job: Job) -> None:
    """Both tests' rejection rates, on the finer grid of rho."""
    chunks = Chunks(job.inputs["chunks"])
    job.write_table("power", summary_table(chunks, means(chunks, _rejects), "test"))


def tuning(job: Job) -> None:
    """Tables 6-8: 100 times the MSE, by basis size and penalty."""
    chunks = Chunks(job.inputs["chunks"])
    table = summary_table(chunks, means(chunks, _squared_errors_times_100), "lambda")
    table.insert(3, "lambda", table.pop("lambda"))  # beside the other tuning values
    job.write_table("mse", table)


def _errors(estimates: Estimates) -> dict[tuple[str, str], Array]:
    """What averages to each estimator's bias and MSE."""
    errors = {name: estimates[name] - TRUE_SLOPE for name in ESTIMATORS}
    for_bias = {(name, "bias"): error for name, error in errors.items()}
    for_mse = {(name, "mse"): error**2 for name, error in errors.items()}
    return for_bias | for_mse


def _rejects(estimates: Estimates) -> Estimates:
    return {test: exceeds(abs(estimates[test]), CRITICAL_VALUE) for test in TESTS}


def _covers(estimates: Estimates) -> Estimates:
    error = abs(estimates["tsiv"] - TRUE_SLOPE)
    half_width = CRITICAL_VALUE * estimates["std_error"]
    return {"coverage": 1 - exceeds(error, half_width)}


def _quartiles(chunks: Chunks, estimator: str) -> pd.DataFrame:
    def errors(estimates: Estimates) -> Array:
        return estimates[estimator] - TRUE_SLOPE

    frames = []
    for quantile, columns in quantiles(chunks, errors, QUARTILES).items():
        frames.append(chunks.cells.assign(estimator=estimator, quantile=quantile, **columns))
    return pd.concat(frames)


def _squared_errors_times_100(estimates: Estimates) -> dict[float, Array]:
    """By penalty, which is read from names such as "tsiv_0.01"."""
    squared_errors = {}
    for name, slopes in estimates.items():
        penalty = float(name.removeprefix("tsiv_"))
        squared_errors[penalty] = 100 * (slopes - TRUE_SLOPE) ** 2
    return squared_errors
