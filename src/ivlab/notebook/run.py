"""`simulate`, which has a manager process run the checks and the engine of a config's simulation.

The manager is what a job is in the workflow: a process with one thread, from which workers are
forked. So the caller's process runs none of the design, and keeps its own random state.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import pyarrow as pa
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ivlab.errors import ArgumentError, IvlabError, warn
from ivlab.notebook.arguments import definition_of, experiments_of, measures_of, name_of
from ivlab.notebook.result import SimulationResult, results_table
from ivlab.pipeline.runner.step import THREAD_LIMITS, keep_freed_memory
from ivlab.simulations.check import check_keys, check_truths, try_functions
from ivlab.simulations.definition import Cell, Definition, cells_of
from ivlab.simulations.experiment import Experiment, counted_warnings, truth_of
from ivlab.simulations.options import Options
from ivlab.simulations.own_measures import OwnMeasure
from ivlab.simulations.probe import Probe
from ivlab.simulations.processes import Process, has_other_threads, pickle_for_worker
from ivlab.simulations.return_values import Truth
from ivlab.simulations.seeding import globals_restored
from ivlab.simulations.summary import summarise
from ivlab.simulations.supervisor import TICK, compute_cells, how_it_ended
from ivlab.simulations.worker import Plan, portable_error

Function = Callable[..., Any]
Load = Callable[[], Mapping[str, Experiment]]
# For each cell, its truth and each estimator's table.
Computed = tuple[list[Truth | None], list[dict[str, pa.Table]]]


def simulate(
    draw: Function,
    estimators: Mapping[str, Function | Mapping[str, Any]],
    *,
    truth: Function | None = None,
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    replications: int = 1000,
    seed: int = 1,
    cores: int = 1,
    prepare: Function | None = None,
    timeout: float | None = None,
    measures: Sequence[str | Function] | None = None,
    level: float = 0.95,
    alpha: float | Sequence[float] | None = None,
    reference: str | None = None,
    progress: bool | None = None,
) -> SimulationResult:
    """Run a Monte Carlo simulation, with no files.

    The draws and the values are those of `ivlab simulate` for a config with the same functions,
    keys and seed. Each function gets those keys of the grid that it names.

    Args:
        draw: `draw(rng, ...)` returns one sample.
        estimators: By name, a function of a sample, which returns a number, a mapping with
            `estimate` and any of `std_error`, `lower`, `upper`, `p_value` and `df`, or several such
            answers by name. For settings, or a method of ivlab's, give what a config would:
            `{"function": ols, "trim": 0.1}` or `{"method": "sieve"}`.
        truth: Returns a cell's true value: a number, a Series indexed by x for a curve, or a
            mapping by answer. If it names `data`, it is called for each sample.
        grid: By key, its values. Each combination is a cell. A list of grids gives the cells of
            each.
        replications: How many samples to draw in each cell.
        seed: With the cell and a replication's number, it fixes that sample.
        cores: How many processes work at once. The values do not depend on it.
        prepare: Is run once per cell, with a generator of its own if it names `rng`. Functions
            that name `fixed` are given its result.
        timeout: Seconds for one call of `draw` or of an estimator, past which it is a failure.
        measures: Names of built-in measures, and functions `measure(results, truth)` of one cell's
            rows for one estimator. By default, the standard ones.
        level: The level of the intervals that are made from `std_error`.
        alpha: Sizes, besides 0.05, at which to report the rejection rate.
        reference: An estimator or an answer, from which paired differences are reported.
        progress: Whether to show a progress bar. By default it shows in a terminal or a notebook.

    Examples:
        >>> import ivlab
        >>> run = ivlab.simulate(
        ...     lambda rng, n: rng.normal(size=n),
        ...     {"mean": lambda data: data.mean()},
        ...     truth=lambda: 0,
        ...     grid={"n": [25, 100]},
        ...     measures=["sd"],
        ... )
        >>> run.summary[["n", "measure", "value"]].round(1)
             n measure  value
        0   25      sd    0.2
        1  100      sd    0.1
    """
    if isinstance(cores, bool) or not hasattr(cores, "__index__") or cores < 1:
        raise ArgumentError(f"cores must be a whole number from 1, and not {cores!r}.")

    measure_names, own_measures = measures_of(measures)
    definition = definition_of(
        seed,
        estimators,
        grid,
        replications=replications,
        prepare=None if prepare is None else name_of(prepare, "prepare"),
        timeout=timeout,
        measures=measure_names,
        level=level,
        alpha=alpha,
        reference=reference,
    )
    options = Options.from_settings(definition)
    cells = cells_of(definition["grid"])

    for name, function in own_measures.items():
        OwnMeasure.from_signature(name, function, list(cells[0]))

    load = partial(experiments_of, definition, draw, truth, prepare, estimators)
    check_keys(load(), list(cells[0]))

    manager = _start(partial(_manage, load, definition, int(cores)))
    try:
        with _progress_bar(len(cells) * definition["replications"], progress) as bar:
            truths, by_cell = _follow(manager, bar)
    finally:
        manager.end()

    tables = {label: [each[label] for each in by_cell] for label in definition["estimators"]}
    with globals_restored():
        summary = summarise(tables, cells, truths, options, own_measures)

    return SimulationResult(
        summary=summary.summary,
        results=results_table(tables, cells),
        problems=summary.problems.drop(columns="replay"),
        _definition=definition,
    )


def _start(manage: Callable[[Connection, Any], None]) -> Process:
    """Start the manager as a fork if that is safe, and otherwise as a new Python."""
    if sys.platform == "linux" and not has_other_threads():
        return Process(manage, fork=True)

    try:
        pickle_for_worker(manage)
    except Exception as error:
        raise ArgumentError(
            f"The functions use something that cannot be sent to another process: {error}. Make "
            "it within the function that uses it, or in `prepare`."
        ) from None
    return Process(manage, fork=False)


def _progress_bar(total: int, wanted: bool | None) -> Any:
    if wanted is None:
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        wanted = is_watched and not os.environ.get("TQDM_DISABLE")

    class Bar(tqdm):
        monitor_interval = 0  # a thread that stayed behind would keep the next run from forking

    Bar.set_lock(threading.RLock())  # its own lock would start a process that stays behind
    return Bar(total=total, unit=" samples", disable=not wanted, leave=False)


def _follow(manager: Process, bar: Any) -> Computed:
    """Pass on the manager's progress and warnings, until its result or its error arrives."""
    while True:
        manager.connection.poll(TICK)

        # In this order, so that all that a dead manager sent is read.
        status = manager.status()
        while (message := manager.receive()) is not None:
            if isinstance(message, int):
                bar.update(message)
            elif isinstance(message, str):
                warn(message)
            elif isinstance(message, Exception):
                raise message
            else:
                return message

        if status is not None:
            raise IvlabError(f"The simulation's process {how_it_ended(status)}.")


def _manage(load: Load, definition: Definition, cores: int, connection: Connection, _: Any) -> None:
    """In the manager: check and compute, and send what `_follow` reads."""
    # As in a job, so that the values are a job's, and the workers do not compete for cores.
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))
    threadpool_limits(1)
    keep_freed_memory()

    cells = cells_of(definition["grid"])
    seed = definition["seed"]
    timeout = definition.get("timeout")
    n_replications = definition["replications"]

    try:
        probe = Probe(load, seed, timeout=timeout)
        for text in try_functions(probe, cells, n_replications, list(definition["estimators"])):
            connection.send(text)

        truths = probe.within(math.inf, partial(_truths, load, cells))
        check_truths(truths, "simulate")

        plan = Plan(load, seed, timeout=timeout)
        spans = [(cell, range(n_replications)) for cell in cells]
        connection.send((truths, compute_cells(plan, spans, cores, on_progress=connection.send)))
    except Exception as error:
        connection.send(portable_error(error))


def _truths(load: Load, cells: Sequence[Cell]) -> list[Truth | None]:
    function = next(iter(load().values())).truth
    with counted_warnings():
        return [truth_of(function, cell) for cell in cells]
