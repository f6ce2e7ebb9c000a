"""Statements that a run either bears out or does not: a paper's conclusions, and our findings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import Z_LIMIT

COLUMNS = ["paper", "finding", "status", "figures", "kind", "where", "criterion", "id"]
FALL = 0.75
FALLS = "In each design the error falls by more than a quarter from the least n to the greatest."

Tables = Mapping[str, pd.DataFrame]
Outcome = tuple[Any, str]  # whether the statement holds, and a sentence with this run's figures
Check = Callable[[Tables], Outcome]


@dataclass(frozen=True)
class Finding:
    """With `where`, a place in the paper, it is the paper's conclusion. Otherwise it is ours."""

    statement: str
    criterion: str
    check: Check
    where: str = ""


class Findings(list[Finding]):
    """A paper's, each declared above its check."""

    def __call__(self, statement: str, criterion: str, where: str = "") -> Callable[[Check], Check]:
        def declare(check: Check) -> Check:
            self.append(Finding(statement, criterion, check, where))
            return check

        return declare


def select(table: pd.DataFrame, **keys: Any) -> pd.DataFrame:
    """The rows with these keys; a list allows several values. To lack one is to be `not_run`."""
    for key, wanted in keys.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        if not set(values) <= set(table[key]):
            raise KeyError(key)
        table = table[table[key].isin(values)]
    return table


def side_by_side(summary: pd.DataFrame, key: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A summary's values, and their errors, with a column for each value of `key`."""
    keys = [name for name in summary.columns[: summary.columns.get_loc("value")] if name != key]
    wide = summary.pivot(index=keys, columns=key)
    return wide["value"], wide["mc_se"]


def at_most(summary: pd.DataFrame, key: str, left: Any, right: Any, times: float = 1) -> pd.Series:
    """By cell, whether left <= times * right, give or take the scorecard's allowance for noise."""
    values, errors = side_by_side(summary, key)
    allowance = Z_LIMIT * np.hypot(errors[left], times * errors[right])
    return values[left] <= times * values[right] + allowance


def ratio(summary: pd.DataFrame, key: str, above: Any, below: Any) -> pd.Series:
    values = side_by_side(summary, key)[0]
    return values[above] / values[below]


def falls_with_n(summary: pd.DataFrame) -> Outcome:
    values = side_by_side(summary, "n")[0]
    if values.shape[1] < 2:
        raise KeyError("n")
    first, last = values.columns[[0, -1]]
    shrunk = values[last] / values[first]
    return (shrunk < FALL).all(), (
        f"At n = {last:,} the error is {span(shrunk)} times that at n = {first:,}."
    )


def span(values: Any, form: str = ".2f") -> str:
    ends = dict.fromkeys(f"{end:{form}}".replace("-", "−") for end in (min(values), max(values)))
    return " to ".join(ends)


def count(holds: Any) -> str:
    return f"{int(np.sum(holds)):,} of {np.size(holds):,}"


def judge(paper: str, findings: list[Finding], tables: Tables) -> pd.DataFrame:
    rows = []
    for finding in findings:
        try:
            holds, figures = finding.check(tables)
            status = "confirmed" if holds else "not_confirmed"
        except LookupError:
            status, figures = "not_run", "This run lacks the data or the cells that it needs."
        kind, name = "conclusion" if finding.where else "finding", finding.check.__name__
        rows.append(
            (
                paper,
                finding.statement,
                status,
                figures,
                kind,
                finding.where,
                finding.criterion,
                name,
            )
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def write(job: Job) -> None:
    read: dict[str, Callable] = {".csv": pd.read_csv, ".parquet": pd.read_parquet}
    tables = {path.stem: read[path.suffix](path) for path in job.inputs["tables"]}
    findings = import_module(job.provenance["modules"][1]).FINDINGS
    job.write("findings", judge(job.settings["paper"], findings, tables))
