"""Computing replications in worker processes, so that a crash or a hang costs only one of them.

The supervisor gives each worker a block of one cell's replications at a time. The worker, in
`worker`, notes in shared memory which call it is in, and sends its rows as they accrue. If it dies
or overruns the time limit, the supervisor knows the call. It starts a new worker on what is left of
the block, and tells it to record that call as a failure without making it.

`compute_rows` is the way in for a few scattered replications, and `compute_cells` for whole cells.
"""

import math
import signal
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import wait

import numpy as np
import pyarrow as pa

from ivlab.errors import IvlabError
from ivlab.simulations import worker
from ivlab.simulations.definition import FIELDS, Cell, DefinitionError, label_of
from ivlab.simulations.experiment import Experiment
from ivlab.simulations.processes import Process
from ivlab.simulations.rows import RETURNED, join_ranges
from ivlab.simulations.worker import Block, Plan

# How often the supervisor looks at its workers, in seconds.
TICK = 0.05
# How long a worker that is done may take to tidy up, in seconds.
TIDYING_TIME = 1.0

# With several workers, each gets about this many blocks, so that they finish nearly together.
BLOCKS_PER_WORKER = 16
MAX_BLOCK = 2000  # replications

# The signals by which a program ends itself. Any other comes from outside, as the kernel's does
# when memory runs out. That depends on the machine, so it must not become a result.
CRASH_SIGNALS = ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP", "SIGSYS")


def compute_rows(
    experiments: Mapping[str, Experiment] | Callable[[], Mapping[str, Experiment]],
    seed: int,
    wanted: Sequence[tuple[Cell, int]],
    *,
    name: str | None = None,
    timeout: float | None = None,
) -> dict[str, list[pa.Table]]:
    """Compute any list of (cell, replication), in that order, in one new worker.

    This is for checks: it gives the rows that a chunk has for those replications. None of the
    user's code runs in this process, so each call starts from the state that loading left.

    Args:
        experiments: By label, estimators on one design. Better still is a function that loads
            them, which the worker calls: a fork loses any threads that a user's imports started.
        seed: The simulation's.
        wanted: The cells and the replications' numbers.
        name: The simulation's, for the replay command in an error.
        timeout: Seconds for one call, past which it is a failure.

    Returns:
        By label, a table for each entry of `wanted`, as `Rows.to_table` makes it.
    """
    load = experiments if callable(experiments) else partial(dict, experiments)
    spans = [(cell, [replication]) for cell, replication in wanted]

    tables: dict[str, list[pa.Table]] = {}
    for by_label in compute_cells(Plan(load, seed, name, timeout), spans):
        for label, table in by_label.items():
            tables.setdefault(label, []).append(table)
    return tables


def compute_cells(
    plan: Plan,
    spans: Sequence[tuple[Cell, Sequence[int]]],
    cores: int = 1,
    on_progress: Callable[[int], object] = lambda _: None,
) -> list[dict[str, pa.Table]]:
    """Compute some replications of some cells, for every estimator of the plan.

    Args:
        plan: What to run.
        spans: Each cell, with the numbers of its replications.
        cores: How many workers run at once. The values do not depend on it.
        on_progress: Is called with the number of replications that have just been finished.

    Returns:
        For each span, each estimator's table by its label, with the replications numbered from 0.
    """
    waiting = deque(_blocks(spans, cores))
    tasks = list(waiting)
    start_worker = partial(Process, partial(worker.serve, plan), fork=True)
    seats = [_Seat(start_worker, plan, on_progress) for _ in range(min(cores, len(tasks)))]

    try:
        while waiting or any(seat.task for seat in seats):
            for seat in seats:
                if waiting and not seat.task:
                    seat.begin(waiting.popleft())

            busy = [seat for seat in seats if seat.task]
            wait([seat.process.connection for seat in busy if seat.process], TICK)
            for seat in busy:
                seat.attend()

        for seat in seats:
            seat.dismiss()
    finally:
        for seat in seats:
            seat.vacate()

    pieces: list[list[dict[str, pa.Table]]] = [[] for _ in spans]
    for task in tasks:
        pieces[task.span] += task.pieces
    return [
        {label: _joined([piece[label] for piece in of_span]) for label in of_span[0]}
        for of_span in pieces
    ]


def _joined(pieces: Sequence[pa.Table]) -> pa.Table:
    """The table that the replications would have given in one piece.

    Where the pieces end depends on the clock, so it must leave no trace. A number that no
    replication of some piece has is null after the join, where `Rows` would have made it NaN.
    """
    table = join_ranges(pieces)
    for position, name in enumerate(table.column_names):
        column = table[name]
        is_returned = name in FIELDS or name.startswith(RETURNED)
        if is_returned and 0 < column.null_count < len(column):
            shape = np.shape(column.drop_null()[0].as_py())
            missing = pa.scalar(np.full(shape, np.nan).tolist(), column.type)
            table = table.set_column(position, name, column.fill_null(missing))
    return table.combine_chunks()


@dataclass
class _Task:
    """A block, and what has been computed of it.

    Attributes:
        span: The position of the span that it is part of.
        left: What is still to compute.
        pieces: The rows so far, in order.
    """

    span: int
    left: Block
    pieces: list[dict[str, pa.Table]] = field(default_factory=list)


def _blocks(spans: Sequence[tuple[Cell, Sequence[int]]], cores: int) -> list[_Task]:
    total = sum(len(replications) for _, replications in spans)
    size = MAX_BLOCK
    if cores > 1:
        size = min(size, math.ceil(total / (cores * BLOCKS_PER_WORKER)))

    tasks = []
    for span, (cell, replications) in enumerate(spans):
        for start in range(0, len(replications), size):
            tasks.append(_Task(span, Block(cell, replications[start : start + size], {})))
    return tasks


@dataclass
class _Seat:
    """The place of one worker, which is filled again whenever that worker is lost."""

    start_worker: Callable[[], Process]
    plan: Plan
    on_progress: Callable[[int], object]
    process: Process | None = None
    task: _Task | None = None

    def begin(self, task: _Task) -> None:
        """Send what is left of a task to the worker, starting one if the seat is empty."""
        self.task = task
        self.process = self.process or self.start_worker()
        self.process.send(task.left)

    def attend(self) -> None:
        """Take in the worker's rows, and replace it if it has died or overrun the time limit."""
        process = self.process
        assert process

        # In this order, so that all that a dead worker sent is read.
        status = process.status()
        self._receive(process)
        call = worker.current_call(process.shared)
        if not self.task:
            return

        if status is not None:
            reason = self._crash_reason(status, call)
        elif call and time.monotonic() - call.started_at > (self.plan.timeout or math.inf):
            reason = worker.timeout_reason(self.plan.timeout)
        else:
            return

        assert call
        self.vacate()
        self.task.left.failed_calls[call.replication, call.step] = reason
        self.begin(self.task)

    def dismiss(self) -> None:
        """Let the worker tidy up. It answers when it has."""
        if self.process:
            self.process.send(None)
            self.process.connection.poll(TIDYING_TIME)

    def vacate(self) -> None:
        if self.process:
            self.process.end()
            self.process = None

    def _receive(self, process: Process) -> None:
        """Add the pieces that have arrived to the task, and let go of it once it is complete."""
        while self.task:
            message = process.receive()
            if not message:
                return
            if isinstance(message, BaseException):
                raise message

            n_done, piece = message
            left = self.task.left
            self.task.pieces.append(piece)
            self.task.left = left._replace(replications=left.replications[n_done:])
            self.on_progress(n_done)
            if n_done == len(left.replications):
                self.task = None

    def _crash_reason(self, status: int, call: worker.Call | None) -> str:
        """The failure to record for a worker that ended by itself in a call. Otherwise, raise."""
        assert self.task
        cell = label_of(self.task.left.cell)
        in_cell = f" of the cell {cell}" if cell else ""

        if is_killed_from_outside(status):
            where = f" in replication {call.replication}{in_cell}" if call else ""
            raise IvlabError(
                f"A worker {how_it_ended(status)}{where}. It may be short of memory. That depends "
                "on the machine, so it is not recorded as a failure."
            )
        if not call:
            raise DefinitionError(
                f"The process {how_it_ended(status)} before the replications{in_cell} began: in "
                "an import, in `prepare` or in `truth`."
            )
        return f"Crash: the process {how_it_ended(status)}"


def is_killed_from_outside(status: int) -> bool:
    return status < 0 and -status not in [getattr(signal, name) for name in CRASH_SIGNALS]


def how_it_ended(status: int) -> str:
    """Words for an exit status, which is negative for a signal."""
    if status >= 0:
        return f"exited with status {status}"
    names = {member.value: member.name for member in signal.Signals}
    return f"was ended by {names.get(-status, f'signal {-status}')}"
