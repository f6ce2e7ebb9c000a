"""A look at a user's simulation before any job starts, so that a mistake costs seconds.

Signatures and the published table are always checked. The functions are also run, each in a process
of its own. A check that takes longer than `TIME_LIMIT` is skipped, and the run says so: code that
slow belongs on a node, and is left to its jobs.

`check_keys` and `try_functions` need no files.
"""

import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from ivlab.artifacts.job import Job, Settings
from ivlab.simulations.definition import Cell, DefinitionError, cells_of, simulation_name
from ivlab.simulations.experiment import (
    Experiment,
    counted_warnings,
    load_experiments,
    replay_command,
    truth_of,
)
from ivlab.simulations.loading import own_traceback
from ivlab.simulations.options import Options
from ivlab.simulations.own_measures import check_measures
from ivlab.simulations.probe import Crashed, Outcome, Probe, Replication, TooSlow, varied_first
from ivlab.simulations.processes import ALLOCATOR_THREAD
from ivlab.simulations.published import read_published
from ivlab.simulations.repeatability import (
    USE_PREPARE,
    draw_warnings,
    estimator_warning,
    fingerprint,
    in_cell,
)
from ivlab.simulations.return_values import Truth
from ivlab.simulations.users_files import declared_paths

TIME_LIMIT = 10  # seconds, for one probe and for the search for a replication that succeeds
MIN_ATTEMPTS = 20  # before an estimator is given up, however long they take together

# An estimator is repeated in up to this many cells, as far as that takes this many seconds.
MAX_REPEATED_CELLS = 4
REPEATING_TIME = 1.0


def run(job: Job) -> None:
    """The step that checks one simulation. It writes nothing."""
    try:
        _check(job.settings)
    except DefinitionError as error:
        raise DefinitionError(f"Simulation {simulation_name(job.settings)!r}: {error}") from None


def probe_of(settings: Settings) -> Probe:
    """The probe for a config's simulation. This loads its functions, so that forks need not."""
    load = partial(load_experiments, settings)
    threads_before = _thread_names()
    load()

    # A fork would lose any thread that the user's imports have started, and might wait for it.
    can_fork = sys.platform == "linux" and _thread_names() <= threads_before
    name = simulation_name(settings)
    return Probe(load, settings["seed"], name, settings.get("timeout"), can_fork)


def _thread_names() -> set[str]:
    """Python's threads, and those of compiled libraries that have names of their own."""
    names = {thread.name for thread in threading.enumerate()}
    for path in Path("/proc/self/task").glob("*/comm"):
        with suppress(OSError):  # it has just ended
            names.add(path.read_text().strip())
    return names - {ALLOCATOR_THREAD}


def _check(settings: Settings) -> None:
    cells = cells_of(settings["grid"])
    declared_paths(settings.get("depends", []))

    probe = probe_of(settings)
    experiments = probe.load()
    check_keys(experiments, list(cells[0]))
    if settings["published"]:
        path = Path(settings["published"]["file"]).expanduser()
        read = settings["published"].get("read")
        read_published(path, cells, list(experiments), Options.from_settings(settings), read)
    check_measures(settings)

    for text in try_functions(probe, cells, settings["replications"], settings["untried"]):
        warn(text)


def warn(text: str) -> None:
    print(f"ivlab: warning: {text}", file=sys.stderr, flush=True)


def check_keys(experiments: Mapping[str, Experiment], keys: list[str]) -> None:
    """Refuse a key of the grid that neither `draw` nor any estimator takes."""
    draw = next(iter(experiments.values())).draw
    taken = set().union(*(experiment.keys_in_use() for experiment in experiments.values()))

    for key in keys:
        if key not in taken:
            raise DefinitionError(
                f"{draw.label} has no parameter {key!r}, which the grid has, and no estimator "
                "names it. Add it there, or take it out of the grid."
            )


def try_functions(
    probe: Probe, cells: Sequence[Cell], n_replications: int, labels: Sequence[str]
) -> Iterator[str]:
    """Try `truth`, `draw` and the estimators with these labels, and yield what to warn of.

    Raises:
        DefinitionError: For a mistake, a `draw` that one seed does not fix, or an estimator that
            never succeeds.
    """
    experiment = next(iter(probe.load().values()))  # they all have the same design

    try:
        yield from _truth_warnings(probe, experiment, cells)
    except TooSlow:
        yield _skipped(experiment.truth.label)
    except Crashed as error:
        raise DefinitionError(f"{experiment.truth.label} crashes. {error}") from None

    # A draw that crashes is a failure of that replication, which the jobs will record.
    of_the_draw = []
    try:
        of_the_draw = draw_warnings(probe, experiment, cells, TIME_LIMIT)
    except (TooSlow, Crashed):
        yield _skipped(experiment.draw.label)
    yield from of_the_draw

    for label in labels:
        try:
            success, seconds = first_success(probe, label, cells, n_replications)
            text = _repeat(probe, label, cells, success, seconds)
        except TooSlow:
            yield _skipped(f"The estimator {label!r}")
            continue

        # What the draw keeps from call to call shows in every estimator too.
        draw_keeps_state = any(USE_PREPARE in warning for warning in of_the_draw)
        if text and not draw_keeps_state:
            yield text


def _skipped(label: str) -> str:
    return (
        f"{label} did not finish its trial, which has {TIME_LIMIT} s and this machine's memory, "
        "so its check was skipped."
    )


def check_truths(truths: Sequence[Truth | None], design: str) -> None:
    """Refuse a mix of numbers and curves, which have different measures."""
    is_curve = [truth.at is not None for truth in truths if truth is not None]
    if any(is_curve) and not all(is_curve):
        raise DefinitionError(
            f"{design}: truth gives a curve for some cells and a number for others."
        )


def _truths(probe: Probe, cells: Sequence[Cell]) -> list[Truth | None]:
    function = next(iter(probe.load().values())).truth
    with counted_warnings():
        return [truth_of(function, cell) for cell in cells]


def _truth_warnings(probe: Probe, experiment: Experiment, cells: Sequence[Cell]) -> Iterator[str]:
    """A truth per draw is part of each replication, and is repeated with the estimators."""
    if experiment.truth.takes_data:
        return

    truths = probe.within(TIME_LIMIT, partial(_truths, probe, cells))
    check_truths(truths, experiment.truth.label.removesuffix(": truth"))

    # The first cell comes twice, so that a generator which is kept shows even without a grid.
    other_order = [cells[0], *reversed(cells)]
    _, *backwards = probe.within(TIME_LIMIT, partial(_truths, probe, other_order))
    for cell, truth, repeated in zip(cells, truths, reversed(backwards), strict=True):
        if fingerprint(truth) != fingerprint(repeated):
            yield two_truths(experiment.truth.label, cell)
            return


def two_truths(label: str, cell: Cell) -> str:
    return (
        f"{label} gave two values{in_cell(cell)}, so no other run can give this table. If it "
        "draws random numbers, make its generator anew in each call, with a fixed seed."
    )


def first_success(
    probe: Probe, label: str, cells: Sequence[Cell], n_replications: int
) -> tuple[Replication, float]:
    """Try replications until one succeeds. If none does in reasonable time, none is likely to.

    Returns:
        That replication, and about how many seconds one takes.
    """
    min_attempts = max(MIN_ATTEMPTS, len(cells))  # every cell gets a turn
    deadline = time.monotonic() + TIME_LIMIT
    attempts = ((cell, number) for number in range(n_replications) for cell in cells)

    n_attempts = 0
    batch_size = 1
    first_failure = ""
    while True:
        batch = list(islice(attempts, batch_size))
        if not batch:
            break

        started_at = time.monotonic()
        outcomes = probe.outcomes(label, batch, TIME_LIMIT)
        seconds = (time.monotonic() - started_at) / len(batch)

        for replication, outcome in zip(batch, outcomes, strict=True):
            if _has_succeeded(outcome):
                return replication, seconds
            first_failure = first_failure or next(iter(outcome.values()))["failure"]

        n_attempts += len(batch)
        if n_attempts >= min_attempts and time.monotonic() > deadline:
            break

        # Batches grow, since each costs a process, but stay well within the time limit.
        batch_size = max(1, min(n_attempts, int(TIME_LIMIT / 4 / seconds)))

    with suppress(TooSlow, Crashed):
        traceback = partial(_traceback, probe, label, cells[0])
        first_failure = probe.within(probe.timeout or TIME_LIMIT, traceback) or first_failure

    message = (
        f"The estimator {label!r} failed on every replication that was tried ({n_attempts:,}). "
        f"The first:\n{first_failure}"
    )
    if probe.name is not None:
        message += f"\nTo see it again: {replay_command(probe.name, label, cells[0], 0)}"
    raise DefinitionError(message)


def _has_succeeded(outcome: Outcome) -> bool:
    return any("failure" not in row for row in outcome.values())


def _traceback(probe: Probe, label: str, cell: Cell) -> str | None:
    """The traceback of a cell's first replication, if it raises. A row has only the last line."""
    experiment = probe.load()[label]
    try:
        with counted_warnings():
            truth = truth_of(experiment.truth, cell)
            sample = experiment.sample(experiment.generator(probe.seed, cell, 0), cell)
            experiment.call(sample, cell, truth or experiment.truth_of_draw(sample, cell))
    except Exception as error:
        return own_traceback(error)
    return None


def _repeat(
    probe: Probe, label: str, cells: Sequence[Cell], success: Replication, seconds: float
) -> str | None:
    """Repeat the replication that succeeded with its neighbour, and two of some other cells."""
    cell, number = success
    neighbour = number - 1 if number > 0 else 1
    wanted = [success, (cell, neighbour)]

    seconds_per_cell = 4 * seconds  # two replications, forwards and then backwards
    n_cells = min(MAX_REPEATED_CELLS, int(REPEATING_TIME / seconds_per_cell))
    for other in varied_first(cells)[:n_cells]:
        if other != cell:
            wanted += [(other, 0), (other, 1)]

    first = probe.outcomes(label, wanted, TIME_LIMIT)
    return estimator_warning(probe, label, wanted, first, TIME_LIMIT)
