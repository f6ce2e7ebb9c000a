"""Whether two runs agree, table by table, and what was different about them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.audit.status import is_chunk
from ivlab.pipeline.compare.stored_run import Origin, Stored, changed, dotted
from ivlab.pipeline.compare.tables import (
    SUMMARY,
    Cell,
    Pair,
    by_chance,
    exactly,
    is_summary,
    paired,
)
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report.exhibits import load_paper
from ivlab.studies.exhibits import SEEDLESS_COLUMNS, SEEDLESS_TABLES

IDENTICAL, ROUNDING = "identical", "equal to rounding"
CONSISTENT, DIFFERENT = "consistent within Monte Carlo error", "different"
UNJUDGED, UNREADABLE = "not comparable", "unreadable"
VERDICTS = (IDENTICAL, ROUNDING, CONSISTENT, UNJUDGED, UNREADABLE, DIFFERENT)
FALSE_ALARM = 0.01  # the chance that two runs with other draws, and nothing else, are "different"
WORST = 3

KEYS = {
    "scores": ("paper", "exhibit", "cell"),
    "scorecard": ("paper", "exhibit", "cell"),
    "findings": ("paper", "id"),
}
POOLED = ("overall",)  # of a summary's cells, so one that has no finite MSE spoils its error
# Other code may word these in another way.
PROSE = ("note", "finding", "figures", "criterion", "where", "tuning", "evidence", "calibrated")
MESSAGES = ("failure", "warning", "reason", "replay")  # may quote a path; a failure is a NaN too


@dataclass(frozen=True)
class Outcome:
    """Of one table. `judged` counts the cells, or a summary's rows, behind the verdict."""

    verdict: str
    judged: int = 0
    notes: list[str] = field(default_factory=list)
    worst: list[Cell] = field(default_factory=list)


@dataclass(frozen=True)
class Comparison:
    tables: dict[Path, Outcome]
    only: tuple[list[Path], list[Path]]
    differences: dict[str, list[str]]

    @property
    def agree(self) -> bool | None:
        """None if the runs cannot be compared."""
        verdicts = {outcome.verdict for outcome in self.tables.values()}
        if DIFFERENT in verdicts:
            return False
        judged = any(outcome.judged for outcome in self.tables.values())
        return True if judged and UNREADABLE not in verdicts else None


def _worst(cells: list[Cell]) -> list[Cell]:
    return sorted(cells, key=lambda cell: -cell.rank)[:WORST]


def _exact(pair: Pair, columns: list[str]) -> Outcome:
    largest, count, cells = exactly(pair, columns, WORST)
    total = len(pair.a) * (len(columns) or len(pair.keys))
    if count:
        return Outcome(DIFFERENT, total, [f"{count:,} of {total:,} cells"], _worst(cells))
    return Outcome(ROUNDING if largest else IDENTICAL, total)


def _together(parts: list[Outcome]) -> Outcome:
    return Outcome(
        max((part.verdict for part in parts), key=VERDICTS.index, default=UNJUDGED),
        sum(part.judged for part in parts),
        list(dict.fromkeys(note for part in parts for note in part.notes)),
        _worst([cell for part in parts if part.verdict == DIFFERENT for cell in part.worst]),
    )


def _pair(name: str, a: pd.DataFrame, b: pd.DataFrame) -> Pair:
    if is_summary(a) and is_summary(b):
        return paired(a, b, list(a.columns[: a.columns.get_loc("value")]))
    if name in KEYS and set(KEYS[name]) <= set(a) & set(b):
        return paired(a, b, KEYS[name])
    labels = [key for key in a if key not in PROSE + MESSAGES and is_string_dtype(a[key])]
    a, b = a.rename_axis("row"), b.rename_axis("row")
    pair = paired(a, b, labels)
    # With no keys of their own, rows may be added under a new label, but not among the others.
    if any(pair.only):
        one, other = (t[pair.keys].drop_duplicates() for t in (a, b))
        known = paired(one, other, pair.keys).a
        rows = [len(t.merge(known)) if pair.keys else len(t) for t in (a, b)]
        return paired(a, b, []) if rows[0] != rows[1] else pair
    return pair


def _summaries(pair: Pair, fixed: list[str], seeds_differ: bool, level: float) -> Outcome:
    """A row that rests on the same draws in both runs must be equal, and any other consistent."""
    a, b = (t.replications.to_numpy() + np.asarray(t.get("failures", 0)) for t in (pair.a, pair.b))
    other = (a != b) | seeds_differ
    tested, count, cells = by_chance(pair.rows(other), level, WORST)
    notes = [f"{count:,} of {tested:,} rows"] * bool(count)
    if untested := int(other.sum()) - tested:
        notes.append(f"{untested:,} rows have no standard error")
    verdict = DIFFERENT if count else CONSISTENT if tested else UNJUDGED
    parts = [Outcome(verdict, tested, notes, cells)] * bool(other.any())
    parts.append(_exact(pair.rows(~other), pair.columns))
    parts.append(replace(_exact(pair.rows(other), fixed), judged=0))
    return _together(parts)


def _declared_seedless(path: Path, columns: list[str]) -> list[str]:
    """Those of a table's columns that its paper, or a study, computes without the seed."""
    owner = path.parts[1]
    if owner in PAPERS:
        paper = load_paper(module_of(owner, "exhibits"))
        tables, columns_by_table = paper.seedless_tables, paper.seedless_columns
    elif owner == "studies":
        tables, columns_by_table = SEEDLESS_TABLES, SEEDLESS_COLUMNS
    else:
        return []

    if path.stem in tables:
        return columns
    return [name for name in columns if name in columns_by_table.get(path.stem, ())]


class Comparer:
    def __init__(self, a: Stored, b: Stored, level: float) -> None:
        self.runs, self.level = (a, b), level

    def _seedless(self, path: Path, columns: list[str]) -> list[str]:
        """The columns that must be equal even though the runs drew other numbers."""
        if path.stem in KEYS:
            return [name for name in columns if name == "published"]
        a, b = (run.origin(p for p in run.inputs(path) if not is_chunk(p)) for run in self.runs)
        if changed(a.draws, b.draws):
            return []
        return _declared_seedless(path, columns)

    def _values(self, path: Path, pair: Pair, a: Origin, b: Origin) -> Outcome:
        columns = [name for name in pair.columns if name not in MESSAGES]
        columns = [name for name in columns if a.code == b.code or name not in PROSE]
        outcome, draws = _exact(pair, columns), changed(a.draws, b.draws)
        summaries = is_summary(pair.a) and is_summary(pair.b) and path.stem not in POOLED
        if outcome.verdict == DIFFERENT and summaries and not draws:
            if not by_chance(pair, self.level, 0)[1]:
                outcome.notes.append("too little for Monte Carlo error, but the draws are the same")
            return outcome
        if outcome.verdict != DIFFERENT or not (draws or a.scope != b.scope):
            return outcome
        fixed = self._seedless(path, columns)
        if summaries:
            fixed = [name for name in fixed if name not in SUMMARY]
            seeds_differ = any(not key.endswith("replications") for key in draws)
            return _summaries(pair, fixed, seeds_differ, self.level)
        if (sure := _exact(pair, fixed)).verdict == DIFFERENT:
            return sure
        # Where the data are kept is no part of the method.
        one, other = (
            {k: v for k, v in x.settings.items() if not k.endswith(".file")} for x in (a, b)
        )
        if one != other and a.code == b.code and not a.is_simulation:
            return outcome  # nothing can put this down to chance
        notes = ["other draws, and no standard error" if draws else "other cells or estimators"]
        notes = ["it pools the summary"] if path.stem in POOLED else notes
        turned = _exact(pair, ["status"]).worst if path.stem == "findings" else []
        return Outcome(UNJUDGED, 0, notes, turned)

    def table(self, path: Path) -> Outcome:
        a, b = (run.origin([path]) for run in self.runs)
        one, other = (run.read(path) for run in self.runs)
        ran = [t[(t.filter(["verdict", "status"]) != "not_run").all(axis=1)] for t in (one, other)]
        pair = _pair(path.stem, *(ran if path.stem in KEYS else (one, other)))
        outcome = self._values(path, pair, a, b)
        lone = [f"{n:,} rows only in {side}" for n, side in zip(pair.only, "AB", strict=True) if n]
        if columns := sorted(set(one) ^ set(other)):
            lone.append(f"only one has {', '.join(columns)}")
        if not lone:
            return outcome
        # Another grid, other code or data that one run lacks explain a part that it lacks.
        same = (a.settings, a.code, a.data) == (b.settings, b.code, b.data)
        lost = same and (columns or len(one) != len(other) or path.stem not in KEYS)
        if changed(a.draws, b.draws) and not is_summary(one) and path.stem not in KEYS:
            verdict = outcome.verdict if outcome.verdict == DIFFERENT else UNJUDGED
        elif lost or (any(pair.only) and not pair.keys):
            verdict = DIFFERENT
        else:
            verdict = outcome.verdict if outcome.judged else UNJUDGED
        return replace(outcome, verdict=verdict, notes=outcome.notes + lone)

    def chunks(self, ones: list[Path], others: list[Path]) -> Outcome:
        """With one seed, a replication is the same however many there are and however chunked."""
        a, b = self.runs
        parts, shared = [], list(_overlapping(ones, others))
        for one, other in shared:
            if a.record(one).get("seed") != b.record(other).get("seed"):
                parts.append(Outcome(UNJUDGED, 0, ["another seed"]))
            elif a.checksum(one) == b.checksum(other):
                parts.append(Outcome(IDENTICAL, 1))
            else:
                left, right = a.read(one), b.read(other)
                keys = _chunk_keys(left, a.record(one))
                pair = paired(left, right, keys)
                alike = one == other and a.origin([one]).settings == b.origin([one]).settings
                if alike and any(pair.only):
                    parts.append(Outcome(DIFFERENT, 0, [f"{one.name} has other rows"]))
                elif len(pair.a):
                    columns = [name for name in pair.columns if name not in MESSAGES]
                    parts.append(replace(_exact(pair, columns), notes=[]))
        if parts and _reach(ones) != _reach(others) and _together(parts).verdict != UNJUDGED:
            parts.append(Outcome(IDENTICAL, 0, ["in the replications that both have"]))
        return _together(parts or [Outcome(UNJUDGED, 0, ["no replication in common"])])

    def checked(self, outcome: Outcome, ones: list[Path], others: list[Path]) -> Outcome:
        """A file that is not the one its rule wrote gets no benefit of the doubt."""
        for side, run, paths in zip("AB", self.runs, (ones, others), strict=True):
            if outcome.verdict != IDENTICAL and any(map(run.is_altered, paths)):
                verdict = DIFFERENT if outcome.verdict == UNJUDGED else outcome.verdict
                notes = [*outcome.notes, f"altered in {side} since its rule wrote it"]
                outcome = replace(outcome, verdict=verdict, notes=notes)
        return outcome


def _reach(chunks: list[Path]) -> int:
    return int(_spans(chunks).max())


def _spans(chunks: list[Path]) -> np.ndarray:
    """Each chunk's first replication and the one after its last, from its name."""
    found = [re.fullmatch(r"(\d+)-(\d+)", path.stem) for path in chunks]
    return np.array([each.groups() if each else (0, 0) for each in found], int)


def _chunk_keys(table: pd.DataFrame, record: dict) -> list[str]:
    """`replication`, and the columns that name a cell."""
    named = {"replication", "estimator", "x"}
    for key, value in dotted(record.get("settings", {}) | record.get("arguments", {})):
        named |= {key.rpartition(".")[2]} if "grid" in key.split(".") else set()
        for each in value if isinstance(value, list) else []:
            named |= set(each) if isinstance(each, dict) else set()
    return [name for name in table if name in named]


def _estimator(chunk: Path) -> str:
    """A user's simulation has a folder for each estimator, and a paper's has none."""
    return chunk.parts[4] if len(chunk.parts) > 5 else ""


def _overlapping(ones: list[Path], others: list[Path]) -> Iterator[tuple[Path, Path]]:
    """The pairs of chunks whose names say that they share replications."""
    theirs, estimators = _spans(others), np.array(list(map(_estimator, others)))
    for path, (start, stop) in zip(ones, _spans(ones), strict=True):
        near = (theirs[:, 0] < stop) & (theirs[:, 1] > start)
        near &= estimators == _estimator(path)
        yield from ((path, others[index]) for index in np.flatnonzero(near))


def _differences(a: Origin, b: Origin) -> dict[str, list[str]]:
    def listed(one: dict, other: dict, digits: int | None = None) -> list[str]:
        def shown(side: dict, key: str) -> str:
            value = side.get(key, "none")
            return value[:digits] if isinstance(value, str) else json.dumps(value)

        keys = sorted(key for key in one.keys() | other.keys() if one.get(key) != other.get(key))
        return [f"{key}: {shown(one, key)} against {shown(other, key)}" for key in keys]

    return {
        "settings": listed(a.draws, b.draws) + listed(a.settings, b.settings),
        "code": sorted(changed(a.code, b.code)),
        "data": listed(a.data, b.data, 12),
        "versions": listed(a.versions, b.versions),
    }


def compare(one: Path, other: Path) -> Comparison:
    a, b = Stored(one), Stored(other)
    tables = [{p: [p] for p in run.files if not is_chunk(p)} | run.chunks() for run in (a, b)]
    shared = sorted(tables[0].keys() & tables[1].keys())
    # Each table that could be tested gets an equal part of the chance of a false alarm.
    tested = sum(path.suffix == ".parquet" and "mc_se" in a.columns(path) for path in shared)
    comparer, outcomes = Comparer(a, b, FALSE_ALARM / max(tested, 1)), {}
    for path in shared:
        ones, others = tables[0][path], tables[1][path]
        try:
            if is_chunk(ones[0]):
                outcome = comparer.chunks(ones, others)
            elif path.suffix == ".parquet":
                outcome = comparer.table(path)
            elif a.checksum(path) != b.checksum(path) and any(r.is_altered(path) for r in (a, b)):
                outcome = Outcome(UNJUDGED)  # figures and pages only show the tables
            else:
                continue
            outcomes[path] = comparer.checked(outcome, ones, others)
        except NewerFormatError:
            raise
        except FileError as error:
            outcomes[path] = Outcome(UNREADABLE, 0, [str(error)])
    only = [
        sorted(p for p in mine.keys() - set(shared) if mine[p][0].suffix == ".parquet")
        for mine in tables
    ]
    origins = (
        run.origin(each for path in outcomes for each in mine[path])
        for run, mine in zip((a, b), tables, strict=True)
    )
    return Comparison(outcomes, (only[0], only[1]), _differences(*origins))
