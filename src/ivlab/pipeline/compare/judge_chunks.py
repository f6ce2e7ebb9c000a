"""The verdict on the single replications of one simulation.

With one seed, a replication is the same however many there are and however they are divided into
chunks. So wherever a chunk of one run overlaps a chunk of the other, their rows must be equal.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ivlab.artifacts.provenance import Provenance
from ivlab.numerics.linalg import Array
from ivlab.pipeline.compare.outcome import DIFFERENT, IDENTICAL, UNJUDGED, Outcome, combined
from ivlab.pipeline.compare.stored_run import StoredRun, dotted_items
from ivlab.pipeline.compare.tables import MESSAGE_COLUMNS, compare_exactly, paired
from ivlab.pipeline.config.paths import ChunkPath


def _spans(chunks: list[Path]) -> Array:
    """Each chunk's first replication and the one after its last, with shape (chunks, 2).

    A stray file in a folder of chunks gets the empty span (0, 0).
    """
    spans = np.zeros((len(chunks), 2), int)
    for position, path in enumerate(chunks):
        name = re.fullmatch(r"(\d+)-(\d+)", path.stem)
        if name:
            spans[position] = int(name[1]), int(name[2])
    return spans


def _estimator(path: Path) -> str:
    chunk = ChunkPath.parse(path)
    return chunk.estimator if chunk else ""


def _overlapping(chunks_a: list[Path], chunks_b: list[Path]) -> Iterator[tuple[Path, Path]]:
    """The pairs of chunks whose paths say that they share an estimator and some replications."""
    starts_b, stops_b = _spans(chunks_b).T
    estimators_b = np.array([_estimator(path) for path in chunks_b])

    for path, (start, stop) in zip(chunks_a, _spans(chunks_a), strict=True):
        overlaps = (starts_b < stop) & (stops_b > start) & (estimators_b == _estimator(path))
        for position in np.flatnonzero(overlaps):
            yield path, chunks_b[position]


def _key_columns(table: pd.DataFrame, record: Provenance) -> list[str]:
    """The columns that name a row of a chunk: the replication, and the parameters of its cell."""
    names = {"replication", "estimator", "x"}
    for key, value in dotted_items(record.get("settings", {}) | record.get("arguments", {})):
        parts = key.split(".")
        if "grid" in parts:
            names.add(parts[-1])

        # Cells may also be listed one by one, each as a mapping of its parameters.
        if isinstance(value, list):
            for cell in value:
                if isinstance(cell, dict):
                    names.update(cell)
    return [name for name in table if name in names]


def _judge_overlap(
    run_a: StoredRun, run_b: StoredRun, path_a: Path, path_b: Path
) -> Outcome | None:
    """Compare the rows that two chunks share. None means that they share none after all."""
    if run_a.record(path_a).get("seed") != run_b.record(path_b).get("seed"):
        return Outcome(UNJUDGED, 0, ["another seed"])
    if run_a.checksum(path_a) == run_b.checksum(path_b):
        return Outcome(IDENTICAL, 1)

    a = run_a.read(path_a)
    b = run_b.read(path_b)
    pair = paired(a, b, _key_columns(a, run_a.record(path_a)))

    is_same_job = (
        path_a == path_b and run_a.origin([path_a]).settings == run_b.origin([path_b]).settings
    )
    if is_same_job and any(pair.n_unmatched):
        return Outcome(DIFFERENT, 0, [f"{path_a.name} has other rows"])
    if not len(pair.a):
        return None

    columns = [name for name in pair.columns if name not in MESSAGE_COLUMNS]
    return replace(compare_exactly(pair, columns), notes=[])  # no count for each chunk


def judge_chunks(
    run_a: StoredRun, run_b: StoredRun, chunks_a: list[Path], chunks_b: list[Path]
) -> Outcome:
    """Compare the replications that two runs share, given each run's chunks of one simulation."""
    parts = []
    for path_a, path_b in _overlapping(chunks_a, chunks_b):
        part = _judge_overlap(run_a, run_b, path_a, path_b)
        if part is not None:
            parts.append(part)

    if not parts:
        return Outcome(UNJUDGED, 0, ["no replication in common"])

    outcome = combined(parts)
    counts_differ = _spans(chunks_a).max() != _spans(chunks_b).max()
    if counts_differ and outcome.verdict != UNJUDGED:
        return replace(outcome, notes=[*outcome.notes, "in the replications that both have"])
    return outcome
