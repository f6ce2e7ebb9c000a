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
EDGES = np.linspace(-4, 5, 37)


def errors(job: Job) -> None:
    chunks = Chunks(job.inputs["chunks"])
    keys = [(rule, metric) for rule in table1.RULES for metric in METRICS]
    found = means(chunks, lambda estimates: {key: estimates["_".join(key)] for key in keys})
    job.write("table", summary_table(chunks, found, "alpha_rule", "metric"))

    raised = means(chunks, lambda estimates: {key: estimates[f"raised_{key}"] for key in METRICS})
    job.write("floor", summary_table(chunks, raised, "metric"))

    points, bands = design.POINTS[table1.DRAWN], []
    averages = means(chunks, dict)
    for rule in ("cv5", "fixed"):
        curves = itemgetter(f"{rule}_curve")
        middle, *ends = quantiles(chunks, curves, [0.5, 0.025, 0.975]).values()
        band = chunks.cells.merge(pd.DataFrame({"x": points}), how="cross").assign(alpha_rule=rule)
        band = band.assign(**middle, lower=ends[0]["value"], upper=ends[1]["value"])
        bands.append(band.assign(mean=averages[f"{rule}_curve"].value.ravel()))
    table = pd.concat(bands)
    levels, fine = table.J0.unique(), np.linspace(0, 1, 4001)
    best = [design.best_approximation(terms, points) for terms in table.J0[:: len(points)]]
    job.write("bands", table.assign(truth=design.curve(table.x), best=np.concatenate(best)))

    gaps = np.array(
        [design.best_approximation(terms, fine) - design.curve(fine) for terms in levels]
    )
    distances = {"L2": np.trapezoid(gaps**2, fine), "Linf": np.abs(gaps).max(axis=1)}
    job.write("distances", pd.DataFrame({"J0": levels, **distances}))


def extensions(job: Job) -> None:
    chunks = Chunks(job.inputs["schemes"])
    table = summary_table(chunks, means(chunks, dict), "metric", points=schemes.PENALTIES)
    job.write("schemes", table.rename(columns={"x": "penalty"}))

    chunks = Chunks(job.inputs["rules"])
    job.write("rules", summary_table(chunks, means(chunks, dict), "rule"))

    def rejections(estimates: Estimates) -> Estimates:
        statistic = estimates.pop("statistic")
        return {name: exceeds(statistic, critical) for name, critical in estimates.items()}

    chunks = Chunks(job.inputs["diameter"])
    job.write("diameter", summary_table(chunks, means(chunks, rejections), "critical"))
    job.write("limit", _histograms(Chunks(job.inputs["limit"])))
    job.write("irrelevant", _below_the_limit(Chunks(job.inputs["irrelevant"])))


def _below_the_limit(chunks: Chunks) -> pd.DataFrame:
    """How often the statistic is below each of its limit's quantiles."""
    draws = irrelevant.limit_draws(chunks.settings["bandwidth"])
    limits = {level: np.quantile(draws, level) for level in (0.05, 0.25, 0.5, 0.75, 0.95)}

    def below(estimates: Estimates) -> dict[float, Array]:
        return {level: exceeds(-estimates["scaled"], -limit) for level, limit in limits.items()}

    return summary_table(chunks, means(chunks, below), "quantile")


def _histograms(chunks: Chunks) -> pd.DataFrame:
    cells = chunks.cells
    spread = limit.gaussian_spread(
        cells.strength.values, cells.n.values, chunks.settings["penalty"]
    )
    unit = np.hypot(spread, 1)[:, None]

    def heights(estimates: Estimates) -> dict[str, Array]:
        above = exceeds(estimates["scaled"][..., None], unit * EDGES)
        return {"density": -np.diff(above) / np.diff(unit * EDGES)}

    centres = (EDGES[1:] + EDGES[:-1]) / 2
    table = summary_table(chunks, means(chunks, heights), "statistic", points=centres)
    x, spread = (unit * centres).ravel(), np.repeat(np.where(spread, spread, np.nan), len(centres))
    within = (unit * np.diff(EDGES)).reshape(-1, 1) * (np.arange(200) - 99.5) / 200
    return table.assign(
        x=x,
        gaussian=np.exp(-((x / spread) ** 2) / 2) / spread / np.sqrt(2 * np.pi),
        chi_squared=limit.chi_squared_density(x[:, None] + within).mean(axis=1),
    )


def scores(job: Job) -> None:
    ours = job.read("table")
    published = pd.read_csv(job.inputs["published"][0], dtype={"J0": str}).assign(alpha_rule="cv5")
    cells = compare_simulated(ours, published, 4, STATED_REPLICATIONS)
    explain(
        cells,
        cells.verdict == "differs",
        "We could not reproduce this cell. The paper refers to other work for its "
        "cross-validation; the kernel, the bandwidth and the grid of penalties here are ours.",
    )
    save_scores(job, "babii", cells.assign(exhibit="Table 1", evidence="calibrated"))
