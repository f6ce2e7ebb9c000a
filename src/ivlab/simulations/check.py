"""A look at a user's simulation before any job starts, so that a mistake costs seconds.

Signatures and the published table are always checked. The functions are also run if there are
`untried` estimators. The first call that takes longer than `TIME_LIMIT` ends the whole check
without complaint: code that slow belongs on a node, and is left to its jobs.
"""

import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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
from ivlab.simulations.published import read_published
from ivlab.simulations.return_values import Truth

TIME_LIMIT = 10  # seconds, for one call and for the search for a replication that succeeds
MIN_ATTEMPTS = 20  # before an estimator is given up, however long they take together
FEW_VALUES = 5  # a sample with no more may well be drawn twice by chance

# Two estimates from one seed may differ by this much, as threads can add in different orders.
REPEAT_RTOL = 1e-6
REPEAT_ATOL = 1e-12


def run(job: Job) -> None:
    """The step that checks one simulation. It writes nothing."""
    try:
        with suppress(_TimeLimitReached):
            _check(job.settings)
    except DefinitionError as error:
        raise DefinitionError(f"Simulation {simulation_name(job.settings)!r}: {error}") from None


def _check(settings: Settings) -> None:
    design = settings["design"]
    cells = cells_of(settings["grid"])
    keys = list(cells[0])

    experiments = load_experiments(settings)
    _check_keys(experiments, keys)
    if settings["published"]:
        path = Path(settings["published"]["file"]).expanduser()
        read_published(path, cells, list(experiments), Options.from_settings(settings))
    check_measures(settings)

    untried = settings["untried"]
    if not untried:
        return

    first_experiment = experiments[untried[0]]  # they all have the same design
    with _time_limit():
        truths = [truth_of(first_experiment.truth, cell) for cell in cells]
    check_truths(truths, design)
    _check_draw(first_experiment, settings["seed"], cells[0])

    for label in untried:
        _check_estimator(experiments[label], label, truths, settings)


def _check_keys(experiments: Mapping[str, Experiment], keys: list[str]) -> None:
    """Refuse a key of the grid that neither `draw` nor any estimator takes."""
    draw = next(iter(experiments.values())).draw
    taken = set(draw.keywords)
    for experiment in experiments.values():
        taken.update(experiment.keys_in_use())

    for key in keys:
        if key not in taken:
            raise DefinitionError(
                f"{draw.label} has no parameter {key!r}, which the grid has, and no estimator "
                "names it. Add it there, or take it out of the grid."
            )


def check_truths(truths: list[Truth], design: str) -> None:
    """Refuse a mix of numbers and curves, which have different measures."""
    is_curve = [truth.at is not None for truth in truths]
    if any(is_curve) and not all(is_curve):
        raise DefinitionError(
            f"{design}: truth gives a curve for some cells and a number for others."
        )


def _check_draw(experiment: Experiment, seed: int, cell: Cell) -> None:
    """Refuse a `draw` that one seed does not fix, and warn of one that ignores the seed."""

    def numeric_sample(replication: int) -> pd.DataFrame:
        sample = experiment.sample(experiment.generator(seed, cell, replication), cell)
        return pd.DataFrame(sample).select_dtypes("number")

    try:
        with _time_limit():
            first = numeric_sample(0)
            first_again = numeric_sample(0)
            second = numeric_sample(1)
    except Exception:  # the check of the estimators speaks of failures
        return

    label = experiment.draw.label
    if not first.equals(first_again):
        raise DefinitionError(
            f"{label} gave two samples for one seed, so estimators would not see the "
            "same draws. Draw from `rng`, not from a generator of your own."
        )
    if first.equals(second) and first.nunique().max() > FEW_VALUES:
        _warn(f"{label} gave one sample for two seeds. Does it set a seed of its own?")


def _check_estimator(
    experiment: Experiment, label: str, truths: list[Truth], settings: Settings
) -> None:
    """Try replications until one succeeds. If none does in reasonable time, none is likely to."""
    name = simulation_name(settings)
    seed = settings["seed"]
    cells = cells_of(settings["grid"])
    min_attempts = max(MIN_ATTEMPTS, len(cells))  # every cell gets a turn
    deadline = time.monotonic() + TIME_LIMIT

    first_failure = ""
    attempts = product(range(settings["replications"]), zip(cells, truths, strict=True))
    for n_attempts, (replication, (cell, truth)) in enumerate(attempts, start=1):
        try:
            estimate = _estimate(experiment, seed, cell, truth, replication)
        except DefinitionError as error:
            command = replay_command(name, label, cell, replication)
            raise DefinitionError(f"{error}\nTo see it again: {command}") from None
        except MemoryError:  # its jobs may have more memory than this process
            return
        except Exception as error:
            first_failure = first_failure or own_traceback(error)
        else:
            if np.isfinite(estimate).all():
                _warn_unless_repeatable(estimate, experiment, seed, cell, truth, replication)
                return
            first_failure = first_failure or "Its estimate is not finite."

        if n_attempts >= min_attempts and time.monotonic() > deadline:
            break

    raise DefinitionError(
        f"The estimator {label!r} failed on every replication that was tried ({n_attempts:,}). "
        f"The first:\n{first_failure}\n"
        f"To see it again: {replay_command(name, label, cells[0], 0)}"
    )


def _estimate(experiment: Experiment, seed: int, cell: Cell, truth: Truth, replication: int) -> Any:
    with _time_limit():
        sample = experiment.sample(experiment.generator(seed, cell, replication), cell)
        return experiment.estimate(sample, cell, truth)["estimate"]


def _warn_unless_repeatable(
    estimate: Any, experiment: Experiment, seed: int, cell: Cell, truth: Truth, replication: int
) -> None:
    with suppress(Exception):  # it has succeeded once, which is all that the check demands
        repeated = _estimate(experiment, seed, cell, truth, replication)
        if not np.allclose(estimate, repeated, rtol=REPEAT_RTOL, atol=REPEAT_ATOL):
            _warn(
                f"{experiment.estimator.label} gave two estimates for one seed, so its results "
                "cannot be repeated. If it draws random numbers, name a parameter `rng` and use "
                "that."
            )


def _warn(text: str) -> None:
    print(f"ivlab: warning: {text}", file=sys.stderr)


class _TimeLimitReached(BaseException):
    """Not an `Exception`, so that no `except Exception` in the user's code or in ours stops it."""


@contextmanager
def _time_limit() -> Iterator[None]:
    """Run the user's code for at most `TIME_LIMIT` seconds, and without showing its warnings."""

    def interrupt(*_: Any) -> None:
        raise _TimeLimitReached

    signal.signal(signal.SIGALRM, interrupt)
    signal.alarm(TIME_LIMIT)
    try:
        with counted_warnings():
            yield
    finally:
        signal.alarm(0)
