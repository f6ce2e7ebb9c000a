"""From the chunks of a user's simulation to its measures, and to what its page draws."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import load_table
from ivlab.montecarlo.measures import covers, intervals, measure
from ivlab.montecarlo.overall import averages, compared
from ivlab.numerics.linalg import Array
from ivlab.simulations.check import check_truths
from ivlab.simulations.chunk import key_columns
from ivlab.simulations.definition import FIELDS, Cell, cells_of, folder_of, identity, label_of
from ivlab.simulations.experiment import replay_command, truth_function, truth_of
from ivlab.simulations.loading import DefinitionError, files_read
from ivlab.simulations.return_values import Truth

MAX_DRAWN = 12  # cells
MAX_BINS = 40
MAX_INTERVALS = 200
Values = dict[str, Any]
SCHEMAS = {
    "spread": ["cell", "estimator", "x", "y", "lower", "upper", "truth"],
    "intervals": ["cell", "estimator", "x", "lower", "upper", "covers"],
    "problems": ["estimator", "kind", "count", "cells", "reason", "replay"],
}


def _values(paths: Sequence[Path], cells: Sequence[Cell], replications: int) -> list[Values]:
    """One estimator's columns by cell, in the order of the replications, however they were cut."""
    wanted = {identity(cell): list[Any]() for cell in cells}
    for path in paths:
        table, record = load_table(path, [*FIELDS, "failure", "warning"])
        start, stop, held = (record["arguments"][key] for key in ("start", "stop", "cells"))
        for position, cell in enumerate(held):
            piece = table.slice(position * (stop - start), min(stop, replications) - start)
            wanted.get(identity(cell), []).append((start, piece))

    def array(column: pa.ChunkedArray) -> Any:
        if pa.types.is_list(column.type):
            return column.combine_chunks().flatten().to_numpy().reshape(replications, -1)
        return column.to_numpy().reshape(replications)

    tables = (
        pa.concat_tables(piece for _, piece in sorted(pieces, key=lambda each: each[0]))
        for pieces in wanted.values()
    )
    return [{name: array(table[name]) for name in table.column_names} for table in tables]


def _spread(values: Values, truth: Truth) -> dict[str, Any]:
    """A number's density, leaving out the far tails; a curve's mean with its middle 90%."""
    estimates = values["estimate"][pd.isna(values["failure"])]
    if truth.at is not None:
        lower, upper = np.quantile(estimates, [0.05, 0.95], axis=0)
        return {"x": truth.at, "y": estimates.mean(axis=0), "lower": lower, "upper": upper}
    least, low, high, most = np.quantile(estimates, [0, 0.25, 0.75, 1])
    reach = 3 * (high - low) or most - least
    ends = max(least, low - reach), min(most, high + reach)
    bins = min(MAX_BINS, int(np.sqrt(len(estimates))) + 1)
    if ends[1] - ends[0] <= 1e-9 * abs(low):  # a constant has no density
        return {"x": [low], "y": np.nan}
    counts, edges = np.histogram(estimates, bins, ends)
    return {"x": (edges[1:] + edges[:-1]) / 2, "y": counts / len(estimates) / np.diff(edges)}


def _intervals(values: Values, truth: Truth) -> dict[str, Any]:
    """A number's intervals, by how nearly they miss; a curve's coverage at each point."""
    lower, upper = intervals(values)
    covered = covers(lower, upper, truth.value)
    kept = ~np.isnan(covered.reshape(len(covered), -1)).any(axis=1)
    if not kept.any() or np.isnan(truth.value).any():
        return {"x": []}
    if truth.at is not None:
        return {"x": truth.at, "covers": covered[kept].mean(axis=0)}
    lower, upper, covered = lower[kept] - truth.value, upper[kept] - truth.value, covered[kept]
    with np.errstate(all="ignore"):
        nearness = np.nan_to_num(abs(lower + upper) / (upper - lower))
    order = np.lexsort([nearness, -covered])
    ranks = np.linspace(0, len(order) - 1, min(len(order), MAX_INTERVALS)).round().astype(int)
    chosen = order[ranks]
    limits = {"lower": lower[chosen], "upper": upper[chosen]}
    return {"x": 100 * (ranks + 0.5) / len(order), **limits, "covers": covered[chosen]}


def _problems(
    name: str, estimator: str, cells: Sequence[Cell], values: Sequence[Values]
) -> Iterator[list[Any]]:
    """Failures and warnings. Messages that differ only in their numbers count as one."""
    found = defaultdict(list)
    for kind in ("failure", "warning"):
        for position, each in enumerate(values):
            for replication in np.flatnonzero(pd.notna(each[kind])).tolist():
                text = each[kind][replication]
                lines = text.split("\n") if kind == "warning" else [text]
                for pattern, line in {re.sub(r"-?\d[\d.,e+-]*", "", x): x for x in lines}.items():
                    found[kind, pattern].append((position, replication, line))
    for (kind, _), cases in found.items():
        position, replication, text = cases[0]
        command = replay_command(name, estimator, cells[position], replication)
        yield [estimator, kind, len(cases), len({case[0] for case in cases}), text, command]


def run(job: Job) -> None:
    settings = job.settings
    name, total, cells = settings["study"], settings["replications"], cells_of(settings["grid"])
    with files_read(job):
        function = truth_function(settings["design"], list(cells[0]))
        truths = [truth_of(function, cell) for cell in cells]
    check_truths(truths, settings["design"])
    drawn = set(np.linspace(0, len(cells) - 1, min(len(cells), MAX_DRAWN)).round().astype(int))
    rows, problems, across = [], list[Any](), dict[str, Any]()
    details: dict[str, list[pd.DataFrame]] = {"spread": [], "intervals": []}
    for estimator in settings["estimators"]:
        paths = [path for path in job.inputs["chunks"] if path.parts[4] == folder_of(estimator)]
        values = _values(paths, cells, total)
        if all(pd.notna(each["failure"]).all() for each in values):
            raise DefinitionError(
                f"Simulation {name!r}: the estimator {estimator!r} failed on every replication. "
                f"The first: {values[0]['failure'][0]}\n"
                f"To see it again: {replay_command(name, estimator, cells[0], 0)}"
            )
        problems += _problems(name, estimator, cells, values)
        across[estimator] = averages(values, [truth.value for truth in truths])
        given = [key for key in FIELDS if not all(np.isnan(each[key]).all() for each in values)]
        for position, (each, truth) in enumerate(zip(values, truths, strict=True)):
            for key, found in measure(each, truth.value, given).items():
                rows.append((position, estimator, key, *found, total - found.replications))
            if position in drawn and pd.isna(each["failure"]).any():
                labels = {"cell": label_of(cells[position]), "estimator": estimator}
                parts = _spread(each, truth) | {"truth": truth.value}, _intervals(each, truth)
                for frames, part in zip(details.values(), parts, strict=True):
                    frames.append(pd.DataFrame(labels | part).set_axis([position] * len(part["x"])))
    columns = ["estimator", "measure", "value", "mc_se", "replications", "failures"]
    rows.sort(key=lambda row: row[0])
    keys = {
        key: column.take([row[0] for row in rows]).to_pandas()
        for key, column in key_columns(cells).items()
    }
    measures = pd.DataFrame([row[1:] for row in rows], columns=columns)
    job.write("summary", pd.concat([pd.DataFrame(keys), measures], axis=1))
    job.write("overall", pd.DataFrame(compared(across, total * len(cells)), columns=columns))
    job.write("problems", pd.DataFrame(problems, columns=SCHEMAS["problems"]))
    for key, frames in details.items():
        filled = [frame for frame in frames if len(frame)] or [pd.DataFrame()]
        job.write(key, pd.concat(filled).sort_index(kind="stable").reindex(columns=SCHEMAS[key]))


def precision(job: Job) -> None:
    """How many replications would bring each measure's Monte Carlo error down to the target."""
    summary, target = job.read("summary"), job.settings["precision"]
    attempts: Array = summary.replications + summary.failures
    needed = np.ceil(attempts * (summary.mc_se / target) ** 2)
    groups = summary[["estimator", "measure", "mc_se"]].assign(needed=needed)
    table = groups.groupby(["estimator", "measure"], sort=False).agg(
        largest_mc_se=("mc_se", "max"),
        median_cell=("needed", "median"),
        every_cell=("needed", "max"),
    )
    job.write("precision", table.reset_index().assign(target=target))
