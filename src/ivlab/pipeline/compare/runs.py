"""Whether two runs agree, table by table, and what was different about them."""

import json
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from ivlab.errors import FileError, NewerFormatError
from ivlab.pipeline.audit.versions import versions_at_odds
from ivlab.pipeline.compare.judge_chunks import judge_chunks
from ivlab.pipeline.compare.judge_table import judge_table
from ivlab.pipeline.compare.outcome import DIFFERENT, IDENTICAL, UNJUDGED, UNREADABLE, Outcome
from ivlab.pipeline.compare.stored_run import Origin, StoredRun, changed_keys
from ivlab.pipeline.config.paths import is_chunk

FALSE_ALARM = 0.01  # the chance that two runs with other draws, and nothing else, are "different"
CHECKSUM_DIGITS = 12  # enough to tell two files apart in a message


@dataclass(frozen=True)
class Comparison:
    """Of two runs. All the chunks of a simulation count as one table, named by their folder.

    Attributes:
        tables: The outcome for each table that both have.
        only_in_a: The tables that run B lacks.
        only_in_b: The tables that run A lacks.
        differences: Lines that say how the "settings", "code", "data" and "versions" differ.
    """

    tables: dict[Path, Outcome]
    only_in_a: list[Path]
    only_in_b: list[Path]
    differences: dict[str, list[str]]

    @property
    def agree(self) -> bool | None:
        """None if the runs cannot be compared."""
        verdicts = {outcome.verdict for outcome in self.tables.values()}
        if DIFFERENT in verdicts:
            return False
        if UNREADABLE in verdicts or not any(outcome.n_judged for outcome in self.tables.values()):
            return None
        return True


def _as_text(value: object, max_length: int | None) -> str:
    return value[:max_length] if isinstance(value, str) else json.dumps(value)


def _changed_values(
    a: dict[str, Any], b: dict[str, Any], max_length: int | None = None
) -> list[str]:
    """A line for each key whose value differs, or that only one side has."""
    lines = []
    for key in sorted(a.keys() | b.keys()):
        if a.get(key) != b.get(key):
            in_a = _as_text(a.get(key, "none"), max_length)
            in_b = _as_text(b.get(key, "none"), max_length)
            lines.append(f"{key}: {in_a} against {in_b}")
    return lines


def _listed_versions(origin: Origin) -> dict[str, str]:
    return {name: " and ".join(sorted(versions)) for name, versions in origin.versions.items()}


def _differences(a: Origin, b: Origin) -> dict[str, list[str]]:
    return {
        "settings": _changed_values(a.draws, b.draws) + _changed_values(a.settings, b.settings),
        "code": sorted(changed_keys(a.code, b.code)),
        "data": _changed_values(a.data, b.data, CHECKSUM_DIGITS),
        "versions": _changed_values(_listed_versions(a), _listed_versions(b)),
    }


def _noting_alteration(outcome: Outcome, side: str, run: StoredRun, files: list[Path]) -> Outcome:
    """A file that is not the one its rule wrote gets no benefit of the doubt."""
    if outcome.verdict == IDENTICAL or not any(run.is_altered(path) for path in files):
        return outcome

    verdict = DIFFERENT if outcome.verdict == UNJUDGED else outcome.verdict
    notes = [*outcome.notes, f"altered in {side} since its rule wrote it"]
    return replace(outcome, verdict=verdict, notes=notes)


def _noting_versions(outcome: Outcome, a: Origin, b: Origin) -> Outcome:
    """Name the versions that differ, since they may be why a table does."""
    in_a = _listed_versions(a)
    in_b = _listed_versions(b)
    notes = [f"{name} {in_a[name]} against {in_b[name]}" for name in versions_at_odds(in_a, in_b)]
    return replace(outcome, notes=[*outcome.notes, *notes])


def _judge(a: StoredRun, b: StoredRun, name: Path, level: float) -> Outcome | None:
    """The outcome for a result that both runs have, or None if it needs no verdict."""
    files_a = a.results[name]
    files_b = b.results[name]

    if is_chunk(files_a[0]):
        outcome = judge_chunks(a, b, files_a, files_b)
    elif name.suffix == ".parquet":
        outcome = judge_table(a, b, name, level)
    elif a.checksum(name) != b.checksum(name) and (a.is_altered(name) or b.is_altered(name)):
        outcome = Outcome(UNJUDGED)
    else:
        return None  # figures and pages only show the tables

    if outcome.verdict == DIFFERENT:
        outcome = _noting_versions(outcome, a.origin(files_a), b.origin(files_b))

    outcome = _noting_alteration(outcome, "A", a, files_a)
    return _noting_alteration(outcome, "B", b, files_b)


def _tables_only_in(run: StoredRun, other: StoredRun) -> list[Path]:
    names = run.results.keys() - other.results.keys()
    return sorted(name for name in names if run.results[name][0].suffix == ".parquet")


def compare(folder_a: Path, folder_b: Path) -> Comparison:
    """Compare the results in two folders, each of which is or holds a results/."""
    a = StoredRun(folder_a)
    b = StoredRun(folder_b)
    shared = sorted(a.results.keys() & b.results.keys())

    # Each table that could be tested gets an equal part of the chance of a false alarm.
    summaries = [
        name for name in shared if name.suffix == ".parquet" and "mc_se" in a.columns(name)
    ]
    level = FALSE_ALARM / max(len(summaries), 1)

    outcomes = {}
    for name in shared:
        try:
            outcome = _judge(a, b, name, level)
        except NewerFormatError:
            raise
        except FileError as error:
            outcome = Outcome(UNREADABLE, 0, [str(error)])
        if outcome is not None:
            outcomes[name] = outcome

    origin_a = a.origin(chain.from_iterable(a.results[name] for name in outcomes))
    origin_b = b.origin(chain.from_iterable(b.results[name] for name in outcomes))
    return Comparison(
        tables=outcomes,
        only_in_a=_tables_only_in(a, b),
        only_in_b=_tables_only_in(b, a),
        differences=_differences(origin_a, origin_b),
    )
