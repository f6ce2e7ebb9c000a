"""Recomputing a few stored replications before a run reuses them.

Reading a user's code cannot show all that its results rest on, such as an environment variable, a
database server or the version of a package. So a run also looks at what the code does now. If an
estimator gives other values than are stored, and repeats them, all its chunks are discarded.

An estimator that does not repeat its own values keeps its chunks, with a warning: making them again
would mend nothing, and would be asked for in every run.
"""

import json
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

from ivlab.artifacts.chunk_path import chunks_of_estimator
from ivlab.artifacts.job import Job, Settings
from ivlab.artifacts.provenance import load_table, read_record
from ivlab.simulations import discard
from ivlab.simulations.check import TIME_LIMIT, first_success, probe_of, two_truths, warn
from ivlab.simulations.definition import (
    Cell,
    DefinitionError,
    cell_identity,
    cells_of,
    folder_of,
    short_digest,
    simulation_name,
)
from ivlab.simulations.probe import Outcome, Probe, Replication, TooSlow, difference, varied_first
from ivlab.simulations.repeatability import USE_PREPARE, estimator_warning, in_cell
from ivlab.simulations.rows import stored_rows, values_by_answer
from ivlab.simulations.truth_record import recorded_cells, truth_digests

# The seconds that the estimators share.
BUDGET = 1.0
# However many they are, each has this long for its whole sample, which includes starting a process.
MIN_TIME = 0.5
# The seconds for an estimator's first call, which may import and compile, and for all the truths.
FIRST_CALL_LIMIT = 2.0

# As far as the budget allows, an estimator's sample has a replication of each cell, within these.
MIN_SAMPLE = 6
MAX_SAMPLE = 100

# The multiples of this, modulo 1, are evenly spread however few of them are taken.
GOLDEN_RATIO = (1 + 5**0.5) / 2
NUDGE = 1e-9  # taken off each, so that the first lies just below 1 and not at 0


class Stored(NamedTuple):
    """A replication, and the chunk that holds it."""

    chunk: Path
    cell: Cell
    number: int


def run(job: Job) -> None:
    """The step that rechecks one simulation. Its `chunks` are current ones that it would reuse."""
    name = simulation_name(job.settings)
    try:
        _recheck(name, job.settings, job.inputs["chunks"], job.inputs.get("summary", []))
    except DefinitionError as error:
        raise DefinitionError(f"Simulation {name!r}: {error}") from None


def _recheck(name: str, settings: Settings, chunks: list[Path], summaries: list[Path]) -> None:
    probe = probe_of(settings)
    cells = cells_of(settings["grid"])

    samples = {}
    for label in settings["estimators"]:
        own_chunks = chunks_of_estimator(chunks, folder_of(label))
        if own_chunks:
            samples[label] = choose(own_chunks, cells, settings["replications"])

    deadline = time.monotonic() + BUDGET
    for position, (label, sample) in enumerate(samples.items()):
        share = (deadline - time.monotonic()) / (len(samples) - position)
        try:
            _recheck_estimator(name, probe, label, sample, share, settings)
        except TooSlow:
            _say_skipped(name, f"the estimator {label!r}", "chunks")

    for summary in summaries:
        try:
            _recheck_truth(name, probe, summary, settings)
        except TooSlow:
            _say_skipped(name, "the truth", "summary")


def _say(name: str, text: str) -> None:
    print(f"{name}: {text}", file=sys.stderr, flush=True)


def _say_skipped(name: str, what: str, result: str) -> None:
    _say(
        name,
        f"Skipped the recheck of {what}, which is too slow for it. To redo its {result} after a "
        "change that ivlab cannot see, add --forceall.",
    )


def choose(chunks: Sequence[Path], cells: Sequence[Cell], n_replications: int) -> list[Stored]:
    """Replications that the config asks for, of which any first few span the cells and chunks."""
    chunks_by_cell: dict[str, list[tuple[Path, range]]] = {}
    for path in chunks:
        arguments = (read_record(path) or {})["arguments"]
        numbers = range(arguments["start"], min(arguments["stop"], n_replications))
        for cell in arguments["cells"]:
            chunks_by_cell.setdefault(cell_identity(cell), []).append((path, numbers))

    stored_cells = [cell for cell in varied_first(cells) if cell_identity(cell) in chunks_by_cell]
    size = min(max(MIN_SAMPLE, len(stored_cells)), MAX_SAMPLE)

    sample = []
    for turn, cell in enumerate(islice(cycle(stored_cells), size)):
        candidates = sorted(chunks_by_cell[cell_identity(cell)], key=lambda pair: pair[1].start)

        # How far along the cell's chunks this turn falls. The first falls on the very last row.
        share = (-turn * GOLDEN_RATIO - NUDGE) % 1
        chunk_position, share_of_chunk = divmod(share * len(candidates), 1)
        path, numbers = candidates[int(chunk_position)]

        stored = Stored(path, cell, numbers[int(share_of_chunk * len(numbers))])
        if stored not in sample:
            sample.append(stored)

    return sample


def _read(stored: Stored) -> Outcome:
    table, record = load_table(stored.chunk)
    rows = stored_rows(table, record["arguments"]["cells"], stored.cell, stored.number)
    return values_by_answer(rows)


def _recompute(
    probe: Probe, label: str, wanted: Sequence[Replication], seconds: float
) -> list[Outcome]:
    """The first replication's outcome, and those of as many more as fit into the time."""
    deadline = time.monotonic() + seconds

    # Most estimators are quick enough to do them all in one process.
    with suppress(TooSlow):
        return probe.outcomes(label, wanted, max(seconds / 2, MIN_TIME))

    started_at = time.monotonic()
    outcomes = probe.outcomes(label, wanted[:1], FIRST_CALL_LIMIT)

    # Each batch costs a process. Its time is foretold from the last one, and so on the safe side.
    seconds_each = time.monotonic() - started_at
    while len(outcomes) < len(wanted):
        batch_started_at = time.monotonic()
        n_affordable = int((deadline - batch_started_at) / seconds_each)
        if n_affordable < 1:
            break

        batch = wanted[len(outcomes) :][:n_affordable]
        try:
            outcomes += probe.outcomes(label, batch, FIRST_CALL_LIMIT)
        except TooSlow:
            break
        seconds_each = (time.monotonic() - batch_started_at) / len(batch)

    return outcomes


def _recheck_estimator(
    name: str, probe: Probe, label: str, sample: list[Stored], seconds: float, settings: Settings
) -> None:
    wanted = [(stored.cell, stored.number) for stored in sample]
    outcomes = _recompute(probe, label, wanted, seconds)

    for stored, outcome in zip(sample, outcomes, strict=False):
        change = difference(_read(stored), outcome)
        if change:
            _respond(name, probe, label, stored, change, settings)
            return

    discard.forget_reason(name, label)
    if len(outcomes) < len(sample):
        _say(
            name,
            f"The recheck of the estimator {label!r} was too slow to finish, and skipped "
            f"{len(sample) - len(outcomes)} of its {len(sample)} replications.",
        )


def _respond(
    name: str, probe: Probe, label: str, stored: Stored, change: str, settings: Settings
) -> None:
    """Discard the chunks of an estimator that has changed, unless that would mend nothing."""
    other_number = stored.number - 1 if stored.number > 0 else 1
    pair = [(stored.cell, stored.number), (stored.cell, other_number)]
    first = probe.outcomes(label, pair, TIME_LIMIT)
    objection = estimator_warning(probe, label, pair, first, TIME_LIMIT)

    finding = f"in replication {stored.number}{in_cell(stored.cell)}, its {change}"
    reason = short_digest([finding, json.dumps(list(first[0].values()))])
    if not objection and reason == discard.last_reason(name, label):
        objection = (
            f"The estimator {label!r} has been redone, and still differs from its chunks: "
            f"{finding}. If they were computed on this kind of machine: {USE_PREPARE}"
        )

    if objection:
        warn(f"{objection} The stored chunks stay, and cannot be checked. --forceall redoes them.")
        return

    # Hours of results must not be lost to a shell that lacks some variable.
    first_success(probe, label, cells_of(settings["grid"]), settings["replications"])

    _say(
        name,
        f"Redoing the estimator {label!r}, which no longer gives what is stored: {finding}. "
        "Something that it rests on has changed, such as a package or an environment variable.",
    )
    discard.discard_chunks(name, label, reason)


def _recheck_truth(name: str, probe: Probe, summary: Path, settings: Settings) -> None:
    recorded = (read_record(summary) or {})["truths"]
    compute = partial(truth_digests, settings)
    digests = probe.within(FIRST_CALL_LIMIT, compute)
    if digests == recorded:
        return

    cells = recorded_cells(settings)
    again = probe.within(TIME_LIMIT, compute)
    if again != digests:
        warn(two_truths(f"{settings['design']}: truth", _first_change(cells, digests, again)))
        return

    where = in_cell(_first_change(cells, digests, recorded))
    _say(name, f"Redoing the summary, since the truth{where} is no longer the one that it used.")
    summary.unlink()


def _first_change(cells: Sequence[Cell], old: Sequence[str], new: Sequence[str]) -> Cell:
    """The first cell whose truth has another digest."""
    digests = zip(cells, old, new, strict=True)
    return next(cell for cell, before, after in digests if before != after)
