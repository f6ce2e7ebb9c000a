"""Running a little of a user's code in a fresh process, for `check` and `recheck`.

Each probe has a process of its own and a time limit. So it starts from the state that loading left,
whatever earlier probes did, and neither a crash nor a slow call can end the other probes.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import numpy as np

from ivlab.errors import IvlabError
from ivlab.simulations.definition import Cell, DefinitionError, as_text
from ivlab.simulations.experiment import Experiment
from ivlab.simulations.processes import Process, flush_output
from ivlab.simulations.rows import RETURNED, values_by_answer
from ivlab.simulations.supervisor import TICK, compute_rows, how_it_ended
from ivlab.simulations.worker import portable_error

T = TypeVar("T")

Experiments = Mapping[str, Experiment]
# A cell, and the number of one of its replications.
Replication = tuple[Cell, int]
# What one replication gave: by answer, the columns that have a value. See `values_by_answer`.
Outcome = dict[str | None, dict[str, Any]]

# Two values from one seed may differ by this share, as machines add in different orders.
REPEAT_RTOL = 1e-8

# The seconds that a new Python may take to import a user's libraries, beyond a probe's own limit.
IMPORT_TIME = 10


class TooSlow(Exception):
    """A probe was stopped at its time limit, or needs more memory than this machine has."""


class Crashed(IvlabError):
    """A probe's process died, other than in a call that `supervisor` records as a failure."""


@dataclass(frozen=True)
class Probe:
    """A simulation whose functions are to be tried. It needs no files.

    Attributes:
        load: Gives the estimators on one design, by their labels. Each process calls it.
        seed: The simulation's.
        name: The simulation's in the config, for replay commands. None if there is no config.
        timeout: The simulation's limit for one call, in seconds.
        fork: Whether each process is a copy of this one, or else a new Python. See `Process`.
    """

    load: Callable[[], Experiments]
    seed: int
    name: str | None = None
    timeout: float | None = None
    fork: bool = True

    def within(self, seconds: float, function: Callable[[], T]) -> T:
        """Call a function in a fresh process, and return its result or raise its error."""
        deadline = time.monotonic() + seconds + (0 if self.fork else IMPORT_TIME)
        process = Process(partial(_send_result, function), self.fork)
        try:
            result, error = _wait_for_result(process, deadline)
        finally:
            process.end()

        if isinstance(error, MemoryError):
            raise TooSlow
        if error:
            raise error
        return result

    def outcomes(self, label: str, wanted: Sequence[Replication], seconds: float) -> list[Outcome]:
        """What one estimator gives for some replications, in that order in one fresh process."""
        try:
            return self.within(seconds, partial(self._compute, label, wanted))
        except DefinitionError:
            raise
        except IvlabError:  # it was killed from outside, as when memory runs out
            raise TooSlow from None

    def _compute(self, label: str, wanted: Sequence[Replication]) -> list[Outcome]:
        def load_one() -> Experiments:
            return {label: self.load()[label]}

        tables = compute_rows(load_one, self.seed, wanted, name=self.name, timeout=self.timeout)
        return [values_by_answer(table) for table in tables[label]]


def _send_result(function: Callable[[], object], connection: Connection, _shared: Any) -> None:
    try:
        message: tuple[object, Exception | None] = (function(), None)
    except BaseException as error:
        message = (None, portable_error(error))

    flush_output()
    connection.send(message)


def _wait_for_result(process: Process, deadline: float) -> tuple[Any, Exception | None]:
    while True:
        process.connection.poll(TICK)

        # In this order, so that what a dead process sent is read.
        status = process.status()
        message = process.receive()
        if message:
            return message
        if status is not None:
            raise Crashed(f"The process {how_it_ended(status)}.")
        if time.monotonic() > deadline:
            raise TooSlow


def varied_first(cells: Iterable[Cell]) -> list[Cell]:
    """The cells, beginning with a few that between them have every value of every key.

    Examples:
        >>> cells = [{"n": n, "rho": rho} for n in (1, 2) for rho in (3, 4)]
        >>> [tuple(cell.values()) for cell in varied_first(cells)]
        [(1, 3), (2, 4), (1, 4), (2, 3)]
    """
    remaining = [(cell, {(key, as_text(value)) for key, value in cell.items()}) for cell in cells]
    unseen = set().union(*(values for _, values in remaining))

    first = []
    while unseen:
        n_unseen = [len(values & unseen) for _, values in remaining]
        cell, values = remaining.pop(int(np.argmax(n_unseen)))
        first.append(cell)
        unseen -= values

    return first + [cell for cell, _ in remaining]


def has_timed_out(outcome: Outcome) -> bool:
    return any(row.get("failure", "").startswith("Timeout:") for row in outcome.values())


def difference(old: Outcome, new: Outcome) -> str | None:
    """How two outcomes of one replication differ, as "estimate is 2, not 1". None if they agree.

    The wording of failures and warnings is not compared, since it may hold a path or a time. Nor
    is a call that timed out, which depends on the machine.
    """
    if has_timed_out(old) or has_timed_out(new):
        return None

    old_failure = _failure_of(old)
    new_failure = _failure_of(new)
    if new_failure and not old_failure:
        return f"result is a failure ({new_failure})"
    if old_failure and not new_failure:
        return "result is no longer a failure"
    if old.keys() != new.keys():
        return "answers have other names"

    for answer in old:
        for column in dict.fromkeys([*old[answer], *new[answer]]):
            before = old[answer].get(column, np.nan)
            after = new[answer].get(column, np.nan)
            if column in ("failure", "warning") or _agree(before, after):
                continue

            name = column.removeprefix("ivlab.").removeprefix(RETURNED)
            if np.ndim(before) or np.ndim(after):
                return f"{name} is another curve"
            return f"{name} is {after:.10g}, not {before:.10g}"

    return None


def _failure_of(outcome: Outcome) -> str | None:
    failures = [row["failure"] for row in outcome.values() if "failure" in row]
    return failures[0].partition("\n")[0] if failures else None


def _agree(first: Any, second: Any) -> bool:
    if np.shape(first) != np.shape(second):
        return False
    return np.allclose(first, second, rtol=REPEAT_RTOL, atol=0, equal_nan=True)
