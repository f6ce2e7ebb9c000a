"""The loop over replications, which runs in a worker process under `supervisor`.

Each sample is drawn once. Every estimator then gets its own copy, and finds the generators where
the draw left them. So its values are those that it would have had by itself.
"""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from ivlab.errors import IvlabError
from ivlab.simulations.definition import Cell, DefinitionError, label_of
from ivlab.simulations.experiment import (
    Experiment,
    counted_warnings,
    is_failure,
    replay_command,
    truth_of,
)
from ivlab.simulations.loading import own_traceback
from ivlab.simulations.processes import flush_output, tidy_up
from ivlab.simulations.quick_generators import generators
from ivlab.simulations.return_values import Truth
from ivlab.simulations.rewinding import GlobalGenerators
from ivlab.simulations.rows import Rows
from ivlab.simulations.user_function import copy_of

# Rows are sent this often, in seconds. A crash loses no more work than that.
SENDING_INTERVAL = 0.2

# The steps of a replication are this one, and then the estimators by their positions from 0.
DRAW = -1

# The places in shared memory. The time is 0 between calls.
STARTED_AT, REPLICATION, STEP = range(3)


@dataclass(frozen=True)
class Plan:
    """What a worker runs.

    Attributes:
        load: Gives the estimators on one design, by their labels. The worker calls it.
        seed: The simulation's.
        name: The simulation's in the config, for replay commands. None if there is no config.
        timeout: Seconds for one call of `draw` or of an estimator. None for no limit.
    """

    load: Callable[[], Mapping[str, Experiment]]
    seed: int
    name: str | None = None
    timeout: float | None = None


class Block(NamedTuple):
    """Some replications of one cell.

    Attributes:
        failed_calls: By (replication, step), why an earlier worker did not return from that call.
    """

    cell: Cell
    replications: Sequence[int]
    failed_calls: dict[tuple[int, int], str]


class Call(NamedTuple):
    """A call of the user's code that is under way. The time is that of `time.monotonic`."""

    started_at: float
    replication: int
    step: int


def current_call(shared: Any) -> Call | None:
    """The call that a worker is in, or was in when it died, from the memory that it shares."""
    call = Call(shared[STARTED_AT], int(shared[REPLICATION]), int(shared[STEP]))
    has_moved_on = shared[STARTED_AT] != call.started_at
    return call if call.started_at and not has_moved_on else None


def timeout_reason(timeout: float | None) -> str:
    return f"Timeout: the call took more than {timeout:g} s"


def serve(plan: Plan, connection: Connection, shared: Any) -> None:
    """Compute the blocks that arrive, until None does. An error that stops the run is sent back."""
    try:
        experiments = plan.load()
        loop = None
        for block in iter(connection.recv, None):
            # Cells are compared as text, in which 1 is not 1.0.
            if loop is None or repr(loop.cell) != repr(block.cell):
                loop = _Loop(plan, experiments, block.cell, shared)

            for piece in loop.run(block):
                flush_output()
                connection.send(piece)
    except BaseException as error:
        flush_output()
        connection.send(portable_error(error))
    else:
        tidy_up()
        connection.send(None)


def portable_error(error: BaseException) -> Exception:
    """An error that another process can unpickle, whatever the class of this one."""
    if isinstance(error, MemoryError):
        return MemoryError(str(error))
    if isinstance(error, IvlabError) and type(error).__module__.startswith("ivlab."):
        return error
    return IvlabError(f"A worker stopped.\n{own_traceback(error)}")


@dataclass(slots=True)
class _Draw:
    """A sample, its own truth if it has one, and the warnings and the state that it left."""

    sample: Any
    truth: Truth | None
    warnings: list[warnings.WarningMessage]
    rng_state: Any


class _CallFailed(Exception):
    """A call that crashed or took too long. Its message is the failure to record."""


class _Loop:
    """Runs the replications of one cell for all the estimators."""

    def __init__(
        self, plan: Plan, experiments: Mapping[str, Experiment], cell: Cell, shared: Any
    ) -> None:
        self.cell = cell
        self._plan = plan
        self._experiments = experiments
        self._shared = shared
        self._timeout = plan.timeout or math.inf
        self._failed_calls: Mapping[tuple[int, int], str] = {}
        self._globals = GlobalGenerators()
        self._warnings = _Warnings()

        # They all have the same design.
        self._design = next(iter(experiments.values()))
        self._design.prepare(cell)
        self._truth = truth_of(self._design.truth, cell)

    def run(self, block: Block) -> Iterator[tuple[int, dict[str, pa.Table]]]:
        """The block's rows in pieces: the number of replications, and a table for each label."""
        self._failed_calls = block.failed_calls
        self._design.prepare(self.cell)  # here, where it counts towards no call's time
        seeds = generators(self._plan.seed, self._design.stream(self.cell), block.replications)
        remaining = zip(block.replications, seeds, strict=True)

        n_left = len(block.replications)
        while n_left > 0:
            rows = {label: Rows(self._truth) for label in self._experiments}
            send_at = time.monotonic() + SENDING_INTERVAL
            n_done = 0

            with self._warnings:
                for replication, (rng, words) in remaining:
                    self._replicate(replication, rng, words, rows)
                    n_done += 1
                    if time.monotonic() > send_at:
                        break

            n_left -= n_done
            yield n_done, {label: collected.to_table() for label, collected in rows.items()}

    def _replicate(
        self, replication: int, rng: Generator, words: np.ndarray, rows: Mapping[str, Rows]
    ) -> None:
        """Add one replication to each estimator's rows. The `words` seed the global generators."""
        caught = self._warnings
        draw = None

        for step, (label, experiment) in enumerate(self._experiments.items()):
            try:
                if draw is None:
                    if step > 0:
                        rng = experiment.generator(self._plan.seed, self.cell, replication)
                    draw = self._watched(replication, DRAW, self._draw, rng, words)
                else:
                    self._rewind(rng, draw.rng_state)
                    caught.so_far.extend(draw.warnings)

                arguments = (copy_of(draw.sample), self.cell, draw.truth or self._truth)
                returned = self._watched(replication, step, experiment.call, *arguments)
                self._add(rows[label], experiment, returned, draw.truth)
            except DefinitionError as error:
                raise DefinitionError(f"{error}\n{self._where(label, replication)}") from None
            except _CallFailed as failure:
                # Without warnings, since those of a call that never returned are lost.
                rows[label].add_failure(str(failure))
            except Exception as error:
                if not is_failure(error):
                    raise
                rows[label].add_failure(f"{type(error).__name__}: {error}", caught.text())

            # The next estimator must see the settings that the draw made, and no others.
            if caught.reset():
                draw = None

    def _draw(self, rng: Generator, words: np.ndarray) -> _Draw:
        self._globals.seed(words)
        sample = self._design.draw_as_seeded(rng, self.cell)

        rng_state = None
        if len(self._experiments) > 1 or self._truth is None:
            self._globals.mark()
            rng_state = rng.bit_generator.state

        truth = None
        if self._truth is None:
            truth = self._design.call_truth(sample, self.cell)
            self._rewind(rng, rng_state)
        return _Draw(sample, truth, self._warnings.so_far.copy(), rng_state)

    def _rewind(self, rng: Generator, rng_state: Any) -> None:
        """Put the generators back to where the draw left them. A sample may hold on to `rng`."""
        self._globals.rewind()
        rng.bit_generator.state = rng_state

    def _watched(
        self, replication: int, step: int, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Make a call in the supervisor's sight, unless it has cost a worker already."""
        if self._failed_calls and (replication, step) in self._failed_calls:
            raise _CallFailed(self._failed_calls[replication, step])

        shared = self._shared
        shared[REPLICATION] = replication
        shared[STEP] = step
        started_at = time.monotonic()
        shared[STARTED_AT] = started_at  # last, so that the other two hold once it is set
        try:
            return function(*arguments)
        finally:
            shared[STARTED_AT] = 0

            # The supervisor looks only now and then, and the outcome must not depend on when.
            if time.monotonic() - started_at > self._timeout and not _stops_the_run():
                raise _CallFailed(timeout_reason(self._timeout))

    def _add(self, rows: Rows, experiment: Experiment, returned: Any, truth: Truth | None) -> None:
        try:
            rows.add(returned, truth, self._warnings.text())
        except DefinitionError as error:
            raise DefinitionError(f"{experiment.estimator.label}: {error}") from None

    def _where(self, label: str, replication: int) -> str:
        if self._plan.name is None:
            return f"That was in replication {replication}, {label_of(self.cell)}".rstrip(", ")
        return f"To see it again: {replay_command(self._plan.name, label, self.cell, replication)}"


def _stops_the_run() -> bool:
    """Whether an exception is on its way out that is more than one replication's failure."""
    error = sys.exception()
    return error is not None and not (isinstance(error, Exception) and is_failure(error))


class _Warnings:
    """`counted_warnings` for many calls in a row, as entering it costs as much as a cheap call.

    Attributes:
        so_far: The warnings since the last `reset`.
    """

    def __enter__(self) -> None:
        self._context = ExitStack()
        self.so_far = self._context.enter_context(counted_warnings())
        self._filters = list(warnings.filters)
        self._numpy_settings = np.geterr()

    def __exit__(self, *_: object) -> None:
        self._context.close()

    def text(self) -> str | None:
        """The distinct first lines of the warnings so far, or None if there were none."""
        if not self.so_far:
            return None
        texts = [f"{warning.category.__name__}: {warning.message}" for warning in self.so_far]
        return "\n".join(dict.fromkeys(text.partition("\n")[0] for text in texts))

    def reset(self) -> bool:
        """Begin afresh, and return whether the user's code had changed which warnings are given."""
        self.so_far.clear()
        if warnings.filters == self._filters and np.geterr() == self._numpy_settings:
            return False

        self.__exit__()
        self.__enter__()
        return True
