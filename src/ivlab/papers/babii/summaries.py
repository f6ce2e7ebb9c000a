"""From the simulations' chunks to tables, and Table 1 against the printed one."""

from operator import itemgetter

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.simulation import Estimates
from ivlab.montecarlo.summaries import Chunks, exceeds, means, quantiles, summary_table
from ivlab.numerics.linalg import Array
from ivlab.papers.babii import design, irrelevant, limit, schemes, table1
from ivlab.report.scorecard import compare_simulated, explain, save_scores

METRICS = ("L2", "Linf")
STATED_REPLICATIONS = 5000
PRINTED_DECIMALS = 4

DISTANCE_POINTS = 4001  # for the integral and the maximum of a known function
LIMIT_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
HISTOGRAM_EDGES = np.linspace(-4, 5, 37)  # in a unit that `_histograms` sets for each cell
POINTS_PER_BIN = 200  # the chi-squared density is infinite at 0, so it is averaged over each bin


def errors(job: Job) -> None:
    """Table 1, its errors under the raised floor, Figure 1's curves, and the errors' limits."""
    chunks = Chunks(job.inputs["chunks"])
    job.write_table("table", summary_table(chunks, means(chunks, _by_rule), "alpha_rule", "metric"))
    job.write_table("floor", summary_table(chunks, means(chunks, _under_raised_floor), "metric"))
    job.write_table("bands", _bands(chunks))
    job.write_table("distances", _distances(chunks))


def _by_rule(estimates: Estimates) -> dict[tuple[str, str], Array]:
    measures = {}
    for rule in table1.RULES:
        for metric in METRICS:
            measures[rule, metric] = estimates[f"{rule}_{metric}"]
    return measures


def _under_raised_floor(estimates: Estimates) -> Estimates:
    return {metric: estimates[f"raised_{metric}"] for metric in METRICS}


def _bands(chunks: Chunks) -> pd.DataFrame:
    """By rule, cell and point, the estimates' median (`value`), middle 95% and mean.

    Beside them are the true curve (`truth`) and its best approximation (`best`).
    """
    points = design.POINTS[table1.DRAWN_POINTS]
    grid = chunks.cells.merge(pd.DataFrame({"x": points}), how="cross")
    truth = design.curve(grid.x.to_numpy())
    best = np.concatenate([design.best_approximation(terms, points) for terms in chunks.cells.J0])
    averages = means(chunks, dict)

    bands = []
    for rule in table1.DRAWN_RULES:
        name = f"{rule}_curve"
        by_quantile = quantiles(chunks, itemgetter(name), [0.5, 0.025, 0.975])
        band = grid.assign(
            alpha_rule=rule,
            **by_quantile[0.5],
            lower=by_quantile[0.025]["value"],
            upper=by_quantile[0.975]["value"],
            mean=averages[name].value.ravel(),
            truth=truth,
            best=best,
        )
        bands.append(band)
    return pd.concat(bands)


def _distances(chunks: Chunks) -> pd.DataFrame:
    """By J0, the squared L2 distance and the largest gap between h and its best approximation."""
    designs = chunks.cells.J0.unique()
    x = np.linspace(0, 1, DISTANCE_POINTS)
    gaps = np.array([design.best_approximation(terms, x) - design.curve(x) for terms in designs])
    return pd.DataFrame(
        {"J0": designs, "L2": np.trapezoid(gaps**2, x), "Linf": np.abs(gaps).max(axis=1)}
    )


def extensions(job: Job) -> None:
    """A table for each of five simulations that are not in the paper."""
    chunks = Chunks(job.inputs["schemes"])
    table = summary_table(chunks, means(chunks, dict), "metric", points=schemes.PENALTIES)
    job.write_table("schemes", table.rename(columns={"x": "penalty"}))

    chunks = Chunks(job.inputs["rules"])
    job.write_table("rules", summary_table(chunks, means(chunks, dict), "rule"))

    chunks = Chunks(job.inputs["diameter"])
    job.write_table("diameter", summary_table(chunks, means(chunks, _rejections), "critical"))

    job.write_table("limit", _histograms(Chunks(job.inputs["limit"])))
    job.write_table("irrelevant", _shares_below_limit_quantiles(Chunks(job.inputs["irrelevant"])))


def _rejections(estimates: Estimates) -> Estimates:
    """Whether the diameter test rejects, by kind of critical value."""
    statistic = estimates["statistic"]
    return {
        name: exceeds(statistic, critical_value)
        for name, critical_value in estimates.items()
        if name != "statistic"
    }


def _shares_below_limit_quantiles(chunks: Chunks) -> pd.DataFrame:
    """How often Theorem A.2's statistic is below each of its limit's quantiles."""
    draws = irrelevant.limit_draws(chunks.settings["bandwidth"])
    cutoffs = {share: np.quantile(draws, share) for share in LIMIT_QUANTILES}

    def is_below(estimates: Estimates) -> dict[float, Array]:
        return {share: exceeds(-estimates["scaled"], -cutoff) for share, cutoff in cutoffs.items()}

    return summary_table(chunks, means(chunks, is_below), "quantile")


def _histograms(chunks: Chunks) -> pd.DataFrame:
    """By cell and bin, the density of `limit`'s scaled estimate, and those of its two limits."""
    cells = chunks.cells
    std = limit.gaussian_std(cells.strength.values, cells.n.values, chunks.settings["penalty"])
    unit = np.hypot(std, 1)[:, None]  # wide enough for either limit
    edges = unit * HISTOGRAM_EDGES

    def heights(estimates: Estimates) -> Estimates:
        is_above = exceeds(estimates["scaled"][..., None], edges)
        return {"density": -np.diff(is_above) / np.diff(edges)}

    centres = (HISTOGRAM_EDGES[1:] + HISTOGRAM_EDGES[:-1]) / 2
    table = summary_table(chunks, means(chunks, heights), "statistic", points=centres)
    x = (unit * centres).ravel()

    # At zero strength there is no Gaussian limit.
    row_std = np.repeat(np.where(std != 0, std, np.nan), len(centres))
    gaussian = np.exp(-((x / row_std) ** 2) / 2) / row_std / np.sqrt(2 * np.pi)

    bin_widths = (unit * np.diff(HISTOGRAM_EDGES)).reshape(-1, 1)
    steps = np.arange(POINTS_PER_BIN) - (POINTS_PER_BIN - 1) / 2
    within_bins = x[:, None] + bin_widths * steps / POINTS_PER_BIN
    chi_squared = limit.chi_squared_density(within_bins).mean(axis=1)
    return table.assign(x=x, gaussian=gaussian, chi_squared=chi_squared)


def scores(job: Job) -> None:
    """Score our cross-validated errors against the printed Table 1."""
    ours = job.read("table")
    published = pd.read_csv(job.inputs["published"][0], dtype={"J0": str}).assign(alpha_rule="cv5")
    cells = compare_simulated(ours, published, PRINTED_DECIMALS, STATED_REPLICATIONS)
    explain(
        cells,
        cells.verdict == "differs",
        "We could not reproduce this cell. The paper refers to other work for its "
        "cross-validation; the kernel, the bandwidth and the grid of penalties here are ours.",
    )
    save_scores(job, "babii", cells.assign(exhibit="Table 1", evidence="calibrated"))
