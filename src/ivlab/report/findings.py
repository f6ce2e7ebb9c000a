"""Statements that a run either bears out or does not: a paper's conclusions, and our findings.

A paper's `findings` module declares each statement above a function that checks it:

    FINDINGS = Findings()

    @FINDINGS("The estimator is consistent.", criterion=FALLS_WITH_N_CRITERION, where="Theorem 1")
    def consistent(tables: Tables) -> Outcome:
        return falls_with_n(tables["consistency"])

A statement is marked as not run only if its check raises `NotRun`, which says what the run lacks.
Any other error is a bug, and stops the job. The tables that a check looks up are stored with its
outcome. The other functions here are for use in checks. A *summary* is a simulation's
table, with its keys in the columns before `value`, and the Monte Carlo standard error in `mc_se`.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ivlab.artifacts.job import Job
from ivlab.report.scorecard import Z_LIMIT, key_columns

COLUMNS = [
    "paper",
    "finding",
    "status",
    "figures",
    "kind",
    "where",
    "criterion",
    "id",
    "tables",
    "caveat",
]
TABLE_SEPARATOR = ", "  # between the names in the column "tables"

# The criterion of `falls_with_n`, as a number and in words.
MAX_ERROR_RATIO = 0.75
FALLS_WITH_N_CRITERION = (
    "In each design the error falls by more than a quarter between the two greatest sample sizes."
)

Tables = Mapping[str, pd.DataFrame]
# Whether the statement holds, and a sentence with this run's figures.
Outcome = tuple[bool | np.bool_, str]
Check = Callable[[Tables], Outcome]


class NotRun(Exception):
    """The run lacks something that a check needs. The message is a sentence that says what."""


class TooNoisy(Exception):
    """A criterion is missed, but by less than this run's own simulation error.

    That is our shortcoming and not the paper's, so the statement cannot be judged. The message is a
    sentence with this run's figures.
    """


@dataclass(frozen=True)
class Finding:
    """A statement and its test.

    Attributes:
        statement: What is claimed.
        criterion: What `check` requires, in words.
        check: Its name identifies the finding, in the results and to exhibits.
        where: The place in the paper, if this is the paper's conclusion. Otherwise it is ours.
        by_construction: Whether it is arithmetic, or follows from how the result is computed. Such
            an identity tests our code and not the paper, so it is not counted.
        cannot_judge: A sentence that says why our test is no test of the paper's claim. The figures
            are still computed, but there is no verdict, and the statement is not counted.
        caveat: A sentence that names something we could not reproduce, on which the verdict leans.
    """

    statement: str
    criterion: str
    check: Check
    where: str = ""
    by_construction: bool = False
    cannot_judge: str = ""
    caveat: str = ""

    @property
    def kind(self) -> str:
        """One of "identity", "conclusion" (the paper's) and "finding" (ours)."""
        if self.by_construction:
            return "identity"
        return "conclusion" if self.where else "finding"

    def status(self, holds: bool | np.bool_) -> str:
        """Its status, given the answer of a check that could be run."""
        if self.cannot_judge:
            return "cannot_judge"
        return "confirmed" if holds else "not_confirmed"


class Findings(list[Finding]):
    """A paper's list of findings. Used as a decorator, it adds the function below as a check."""

    def __call__(
        self,
        statement: str,
        criterion: str,
        where: str = "",
        *,
        by_construction: bool = False,
        cannot_judge: str = "",
        caveat: str = "",
    ) -> Callable[[Check], Check]:
        def declare(check: Check) -> Check:
            self.append(
                Finding(statement, criterion, check, where, by_construction, cannot_judge, caveat)
            )
            return check

        return declare


def select(table: pd.DataFrame, **keys: object) -> pd.DataFrame:
    """The rows with these values in these columns. A list allows several values.

    Raises:
        NotRun: If any of the values is absent, so that no check passes on a part of its cells.
    """
    for key, wanted in keys.items():
        values = wanted if isinstance(wanted, list) else [wanted]
        present = set(table[key])
        for value in values:
            if value not in present:
                raise NotRun(f"This run lacks the cells with {key} = {value} that it needs.")

        table = table[table[key].isin(values)]
    return table


def require(table: pd.DataFrame, **keys: object) -> None:
    """Raise `NotRun` unless the table has the cells that `select` would give for these keys."""
    select(table, **keys)


def side_by_side(summary: pd.DataFrame, key: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A summary's values, and their standard errors, with a column for each value of `key`.

    The summary's other keys index the rows.
    """
    other_keys = [name for name in key_columns(summary) if name != key]
    wide = summary.pivot(index=other_keys, columns=key)
    return wide["value"], wide["mc_se"]


def at_most(
    summary: pd.DataFrame, key: str, left: Hashable, right: Hashable, times: float = 1
) -> pd.Series:
    """By cell, whether the value at key = `left` is at most `times` that at key = `right`.

    It may be larger by Z_LIMIT standard errors of the difference, taking the two as independent.
    """
    require(summary, **{key: [left, right]})
    values, std_errors = side_by_side(summary, key)
    allowance = Z_LIMIT * np.hypot(std_errors[left], times * std_errors[right])
    return values[left] <= times * values[right] + allowance


def ratio(summary: pd.DataFrame, key: str, above: Hashable, below: Hashable) -> pd.Series:
    """By cell, the value at key = `above` divided by that at key = `below`."""
    require(summary, **{key: [above, below]})
    values, _ = side_by_side(summary, key)
    return values[above] / values[below]


def falls_with_n(summary: pd.DataFrame) -> Outcome:
    """Check FALLS_WITH_N_CRITERION on a summary of errors that has the sample size n as a key.

    Only the last step counts. An inconsistent estimator's error also falls at first, while its
    variance outweighs its bias.
    """
    errors, std_errors = side_by_side(summary, "n")
    if len(errors.columns) < 2:
        raise NotRun("This run has fewer than two sample sizes.")

    previous_n, greatest_n = errors.columns[-2:]
    ratios = errors[greatest_n] / errors[previous_n]
    if ratios.isna().any():
        raise NotRun("Some design has no error at one of the two greatest sample sizes.")

    figures = (
        f"The error at n = {greatest_n:,} is {span(ratios)} times the error at n = {previous_n:,}."
    )
    if (ratios < MAX_ERROR_RATIO).all():
        return True, figures

    # By the delta method, the relative errors of the two means add in squares.
    relative = std_errors / errors
    ratio_std_errors = ratios * np.hypot(relative[greatest_n], relative[previous_n])
    if (ratios - Z_LIMIT * ratio_std_errors < MAX_ERROR_RATIO).all():
        raise TooNoisy(figures)

    return False, figures


def span(values: Collection[float], form: str = ".2f") -> str:
    """The values' range in words, as "0.10 to 0.25". Ends that print alike are given once."""
    low = format(min(values), form).replace("-", "−")
    high = format(max(values), form).replace("-", "−")
    return low if low == high else f"{low} to {high}"


def count(holds: ArrayLike) -> str:
    """How many of these truth values are true, as "14 of 18"."""
    return f"{int(np.sum(holds)):,} of {np.size(holds):,}"


class _WatchedTables(Mapping[str, pd.DataFrame]):
    """The tables as one check sees them. `read` lists those that it has looked up, in order."""

    def __init__(self, tables: Tables, absent: Collection[str]) -> None:
        self._tables = tables
        self._absent = absent
        self.read: list[str] = []

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name in self._absent:
            raise NotRun("Its data could not be obtained.")

        if name not in self.read:
            self.read.append(name)
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)


def judge(
    paper: str, findings: list[Finding], tables: Tables, absent: Collection[str] = ()
) -> pd.DataFrame:
    """Run each check. Its status is "confirmed", "not_confirmed", "cannot_judge" or "not_run".

    The column `caveat` has the reason why a statement cannot be judged, and any other caveat.

    Args:
        paper: The paper's id.
        findings: Its statements.
        tables: The run's tables, by name.
        absent: The names of those that could not be made, for want of a download.
    """
    rows = []
    for finding in findings:
        watched = _WatchedTables(tables, absent)
        why_not_judged = finding.cannot_judge
        try:
            holds, figures = finding.check(watched)
            status = finding.status(holds)
        except NotRun as reason:
            status = "not_run"
            figures = str(reason)
        except TooNoisy as result:
            status = "cannot_judge"
            figures = str(result)
            why_not_judged = "This run misses the criterion by less than its own simulation error."

        rows.append(
            {
                "paper": paper,
                "finding": finding.statement,
                "status": status,
                "figures": figures,
                "kind": finding.kind,
                "where": finding.where,
                "criterion": finding.criterion,
                "id": finding.check.__name__,
                "tables": TABLE_SEPARATOR.join(watched.read),
                "caveat": f"{why_not_judged} {finding.caveat}".strip(),
            }
        )
    return pd.DataFrame(rows, columns=COLUMNS)


def write(job: Job) -> None:
    """Judge one paper's findings on the job's tables, which are named after their files."""
    tables = {}
    for path in job.inputs["tables"]:
        tables[path.stem] = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)

    # The rule leaves out a declared table only if its download failed.
    absent = {Path(name).stem for name in job.settings["declared"]} - set(tables)

    findings_module = job.provenance["modules"][1]
    findings = import_module(findings_module).FINDINGS
    job.write_table("findings", judge(job.settings["paper"], findings, tables, absent))
