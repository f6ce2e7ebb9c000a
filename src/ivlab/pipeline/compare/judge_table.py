"""The verdict on one table that both runs have.

The same draws must give the same values. If the runs drew other numbers, a summary must agree
within Monte Carlo error, and columns that do not depend on the draws must still be equal. The rest
has no standard error to go by, and is not judged.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_string_dtype

from ivlab.pipeline.compare.monte_carlo_error import beyond_chance, stacked
from ivlab.pipeline.compare.outcome import CONSISTENT, DIFFERENT, UNJUDGED, Outcome, combined
from ivlab.pipeline.compare.stored_run import Origin, StoredRun, changed_keys
from ivlab.pipeline.compare.tables import (
    MESSAGE_COLUMNS,
    SUMMARY,
    Pair,
    compare_exactly,
    is_summary,
    paired,
)
from ivlab.pipeline.config.paths import is_chunk, owner_of
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report.exhibits import load_paper
from ivlab.studies.exhibits import SEEDLESS_COLUMNS, SEEDLESS_TABLES

# The tables that score a run against the papers, with the columns that name a row.
SCORE_KEYS = {
    "scores": ("paper", "exhibit", "cell"),
    "scorecard": ("paper", "exhibit", "cell"),
    "findings": ("paper", "id"),
}

# Tables that average over a summary's cells. One cell with no finite MSE spoils their errors.
POOLED_TABLES = ("overall",)

# Columns of sentences, which other code may word in another way.
PROSE_COLUMNS = (
    "note",
    "finding",
    "figures",
    "criterion",
    "caveat",
    "where",
    "tuning",
    "evidence",
    "calibrated",
)


def _rows_that_ran(table: pd.DataFrame) -> pd.DataFrame:
    """A table of scores, without the rows of what a partial run left out."""
    has_run = (table.filter(["verdict", "status"]) != "not_run").all(axis=1)
    return table[has_run]


def _pair_by_labels(a: pd.DataFrame, b: pd.DataFrame) -> Pair:
    """Match tables that have no keys of their own, by their columns of text and then in order.

    A run may add rows under a new label. If it adds them under a shared label, the order no longer
    says which rows belong together, and the pair has no keys.
    """
    sentences = PROSE_COLUMNS + MESSAGE_COLUMNS
    labels = [name for name in a if name not in sentences and is_string_dtype(a[name])]
    a = a.rename_axis("row")  # so that messages give the row's number
    b = b.rename_axis("row")

    pair = paired(a, b, labels)
    if not any(pair.n_unmatched) or not pair.keys:
        return pair

    labels_in_a = a[pair.keys].drop_duplicates()
    labels_in_b = b[pair.keys].drop_duplicates()
    shared_labels = paired(labels_in_a, labels_in_b, pair.keys).a
    if len(a.merge(shared_labels)) != len(b.merge(shared_labels)):
        return paired(a, b, [])
    return pair


def _pair_rows(name: str, a: pd.DataFrame, b: pd.DataFrame) -> Pair:
    if name in SCORE_KEYS:
        a = _rows_that_ran(a)
        b = _rows_that_ran(b)

    if is_summary(a) and is_summary(b):
        keys = list(a.columns[: a.columns.get_loc("value")])
        return paired(a, b, keys)
    if name in SCORE_KEYS and all(key in a and key in b for key in SCORE_KEYS[name]):
        return paired(a, b, SCORE_KEYS[name])
    return _pair_by_labels(a, b)


def _declared_seedless(path: Path, columns: list[str]) -> list[str]:
    """Those of a table's columns that its paper, or a study, computes without the seed."""
    section = owner_of(path).section
    if section in PAPERS:
        paper = load_paper(module_of(section, "exhibits"))
        whole_tables = paper.seedless_tables
        columns_by_table = paper.seedless_columns
    elif section == "studies":
        whole_tables = SEEDLESS_TABLES
        columns_by_table = SEEDLESS_COLUMNS
    else:
        return []

    if path.stem in whole_tables:
        return columns
    return [name for name in columns if name in columns_by_table.get(path.stem, ())]


def _origin_of_data(run: StoredRun, path: Path) -> Origin:
    """What a table's inputs rest on, other than its chunks."""
    return run.origin(source for source in run.inputs(path) if not is_chunk(source))


def _method_settings(origin: Origin) -> dict[str, Any]:
    """The settings, but for where the data are kept."""
    return {key: value for key, value in origin.settings.items() if not key.endswith(".file")}


def _notes_on_unmatched(pair: Pair, unmatched_columns: list[str]) -> list[str]:
    notes = []
    for side, n_rows in zip("AB", pair.n_unmatched, strict=True):
        if n_rows:
            notes.append(f"{n_rows:,} rows only in {side}")

    if unmatched_columns:
        notes.append(f"only one has {', '.join(unmatched_columns)}")
    return notes


@dataclass(frozen=True)
class _TableInBoth:
    """A table in runs A and B, with what each version of it was made from."""

    path: Path
    run_a: StoredRun
    run_b: StoredRun
    origin_a: Origin
    origin_b: Origin
    pair: Pair

    @property
    def changed_draws(self) -> list[str]:
        """The seeds and numbers of draws that differ between the runs."""
        return changed_keys(self.origin_a.draws, self.origin_b.draws)

    @property
    def has_same_code(self) -> bool:
        return self.origin_a.code == self.origin_b.code

    @property
    def has_standard_errors(self) -> bool:
        are_summaries = is_summary(self.pair.a) and is_summary(self.pair.b)
        return are_summaries and self.path.stem not in POOLED_TABLES

    @property
    def columns(self) -> list[str]:
        """The columns whose values count."""
        ignored = MESSAGE_COLUMNS if self.has_same_code else MESSAGE_COLUMNS + PROSE_COLUMNS
        return [name for name in self.pair.columns if name not in ignored]

    def seedless_columns(self) -> list[str]:
        """The columns that must be equal even though the runs drew other numbers."""
        if self.path.stem in SCORE_KEYS:
            return [name for name in self.columns if name == "published"]

        data_a = _origin_of_data(self.run_a, self.path)
        data_b = _origin_of_data(self.run_b, self.path)
        if changed_keys(data_a.draws, data_b.draws):
            return []  # the data themselves are simulated
        return _declared_seedless(self.path, self.columns)


def _judge_redrawn_summary(table: _TableInBoth, level: float) -> Outcome:
    """A row that rests on the same draws in both runs must be equal, and any other consistent."""
    pair = table.pair
    seedless = [name for name in table.seedless_columns() if name not in SUMMARY]

    seeds_differ = any(not key.endswith("replications") for key in table.changed_draws)
    attempts = stacked(pair, "replications") + stacked(pair, "failures")
    is_redrawn = (attempts[0] != attempts[1]) | seeds_differ
    redrawn = pair.rows(is_redrawn)

    parts = []
    if is_redrawn.any():
        parts.append(_judge_by_chance(redrawn, level))
    parts.append(compare_exactly(pair.rows(~is_redrawn), pair.columns))
    parts.append(replace(compare_exactly(redrawn, seedless), n_judged=0))
    return combined(parts)


def _judge_by_chance(pair: Pair, level: float) -> Outcome:
    n_tested, n_different, worst = beyond_chance(pair, level)

    notes = []
    if n_different:
        verdict = DIFFERENT
        notes.append(f"{n_different:,} of {n_tested:,} rows")
    elif n_tested:
        verdict = CONSISTENT
    else:
        verdict = UNJUDGED

    n_untested = len(pair.a) - n_tested
    if n_untested:
        notes.append(f"{n_untested:,} rows have no standard error")
    return Outcome(verdict, n_tested, notes, worst)


def _judge_without_errors(table: _TableInBoth, exact: Outcome) -> Outcome:
    """Judge a table that differs, as `exact` says, and has other draws or another grid."""
    seedless = compare_exactly(table.pair, table.seedless_columns())
    if seedless.verdict == DIFFERENT:
        return seedless

    has_other_method = _method_settings(table.origin_a) != _method_settings(table.origin_b)
    if has_other_method and table.has_same_code and not table.origin_a.is_simulation:
        return exact  # nothing can put this down to chance

    if table.path.stem in POOLED_TABLES:
        note = "it pools the summary"
    elif table.changed_draws:
        note = "other draws, and no standard error"
    else:
        note = "other cells or estimators"

    reversed_findings = []
    if table.path.stem == "findings":
        reversed_findings = compare_exactly(table.pair, ["status"]).worst
    return Outcome(UNJUDGED, 0, [note], reversed_findings)


def _judge_shared_values(table: _TableInBoth, level: float) -> Outcome:
    """The verdict on the rows and columns that both runs have."""
    exact = compare_exactly(table.pair, table.columns)
    if exact.verdict != DIFFERENT:
        return exact

    if table.has_standard_errors:
        if table.changed_draws:
            return _judge_redrawn_summary(table, level)
        if beyond_chance(table.pair, level).n_different:
            return exact
        note = "too little for Monte Carlo error, but the draws are the same"
        return replace(exact, notes=[*exact.notes, note])

    if table.changed_draws or table.origin_a.scope != table.origin_b.scope:
        return _judge_without_errors(table, exact)
    return exact


def _verdict_with_unmatched(
    table: _TableInBoth, shared: Outcome, a: pd.DataFrame, b: pd.DataFrame
) -> str:
    """The verdict on the whole tables `a` and `b`, if one has rows or columns of its own."""
    is_scores = table.path.stem in SCORE_KEYS
    if table.changed_draws and not is_summary(a) and not is_scores:
        # Which rows there are may itself depend on the draws.
        return DIFFERENT if shared.verdict == DIFFERENT else UNJUDGED

    # Other settings, code or data explain a part that a run lacks. So does a score that was not
    # run: its row is in both tables, but is left out of the pair.
    has_same_origin = (
        table.has_same_code
        and table.origin_a.settings == table.origin_b.settings
        and table.origin_a.data == table.origin_b.data
    )
    is_only_not_run = is_scores and set(a) == set(b) and len(a) == len(b)
    if has_same_origin and not is_only_not_run:
        return DIFFERENT

    if any(table.pair.n_unmatched) and not table.pair.keys:
        return DIFFERENT
    return shared.verdict if shared.n_judged else UNJUDGED


def judge_table(run_a: StoredRun, run_b: StoredRun, path: Path, level: float) -> Outcome:
    """Compare the Parquet table at `path` in two runs.

    `level` is the chance of calling a summary different when only its draws are.
    """
    origin_a = run_a.origin([path])
    origin_b = run_b.origin([path])
    a = run_a.read(path)
    b = run_b.read(path)
    table = _TableInBoth(path, run_a, run_b, origin_a, origin_b, _pair_rows(path.stem, a, b))

    shared = _judge_shared_values(table, level)
    unmatched = _notes_on_unmatched(table.pair, sorted(set(a) ^ set(b)))
    if not unmatched:
        return shared

    verdict = _verdict_with_unmatched(table, shared, a, b)
    return replace(shared, verdict=verdict, notes=shared.notes + unmatched)
