"""A user's simulation against a printed table, by the rule that scores the papers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.montecarlo.measures import MEASURES, SHARES
from ivlab.reading.table import read_table
from ivlab.report.scorecard import compare_simulated, save_scores
from ivlab.simulations.definition import Cell, cells_of, is_written_as, label_of
from ivlab.simulations.loading import DefinitionError

COLUMNS = ["estimator", "measure", "value"]


def row_label(cell: Cell, estimator: str, measure: str) -> str:
    return label_of(cell | {"estimator": estimator, "measure": measure})


def read_published(path: Path, cells: Sequence[Cell], estimators: Sequence[str]) -> pd.DataFrame:
    """The printed values, each under the label that our own has. Blank ones are left out."""
    levels = {key: [cell[key] for cell in cells] for key in cells[0]}
    varied = [key for key, values in levels.items() if values.count(values[0]) < len(values)]
    header = list(read_table(path).columns)
    if not {*varied, *COLUMNS} <= set(header) <= {*levels, *COLUMNS}:
        raise DefinitionError(
            f"{path} has the columns {', '.join(header)}. It needs exactly "
            f"{', '.join([*levels, *COLUMNS])}."
        )
    table = read_table(path, text=[name for name in header if name != "value"])
    table = table[table["value"].notna()]
    if table.empty or not pd.api.types.is_numeric_dtype(table["value"]):
        raise DefinitionError(f"{path}: the column value must hold numbers, and nothing else.")
    if unknown := set(table.measure) - set(MEASURES):
        raise DefinitionError(f"{path}: {unknown.pop()!r} is none of {', '.join(MEASURES)}.")
    if not set(table.estimator) & set(estimators):
        raise DefinitionError(f"{path} has none of the estimators {', '.join(estimators)}.")
    if not table["value"][table.measure.isin(SHARES)].between(0, 1).all():
        raise DefinitionError(f"{path}: give coverage and rejection as shares, not as percentages.")

    def cell_of(row: dict) -> Cell:
        return {
            key: next((v for v in values if is_written_as(v, str(row[key]))), row[key])
            if key in row
            else values[0]
            for key, values in levels.items()
        }

    rows = table.to_dict("records")
    labels = [row_label(cell_of(row), row["estimator"], row["measure"]) for row in rows]
    found = pd.DataFrame({"label": labels, "measure": table.measure, "value": table["value"]})
    if found.label.duplicated().any():
        raise DefinitionError(
            f"{path} gives {found.label[found.label.duplicated()].iloc[0]} twice."
        )
    return found.reset_index(drop=True)


def cell_of_each_row(summary: pd.DataFrame, cells: Sequence[Cell]) -> list[Cell]:
    keys = summary[list(cells[0])].map(repr)  # NaN differs from itself
    positions = (keys != keys.shift()).any(axis=1).cumsum() - bool(cells[0])
    return [cells[position] for position in positions]


def score(job: Job) -> None:
    settings, summary = job.settings, job.read("summary")
    cells = cells_of(settings["grid"])
    printed = read_published(job.inputs["published"][0], cells, list(settings["estimators"]))
    labels = list(
        map(row_label, cell_of_each_row(summary, cells), summary.estimator, summary.measure)
    )
    ours = summary[["value", "mc_se", "replications", "failures"]].reset_index(drop=True)
    ours.insert(0, "label", labels)
    ours = ours[~np.isnan(ours["value"])]
    rule = settings["published"]["decimals"], settings["published"]["replications"]
    scores = pd.concat(
        compare_simulated(ours, part[["label", "value"]], *rule, shares=shares).set_axis(part.index)
        for shares, part in printed.groupby(printed.measure.isin(SHARES))
    ).sort_index()
    scores.loc[scores.verdict == "not_run", "note"] = "This run has no such value."
    exhibit = job.inputs["published"][0].name
    save_scores(job, settings["study"], scores.assign(cell=scores.label, exhibit=exhibit))
