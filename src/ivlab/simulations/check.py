"""A look at a user's simulation before any job starts, so that a mistake costs seconds."""

import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ivlab.artifacts.job import Job, Settings
from ivlab.simulations.definition import Cell, cells_of
from ivlab.simulations.experiment import Experiment, counted_warnings, replay_command, truth_of
from ivlab.simulations.loading import DefinitionError, own_traceback
from ivlab.simulations.published import read_published
from ivlab.simulations.return_values import Truth

PATIENCE = 10  # seconds for one call. What is slower belongs on a node, and is left to its jobs.
MIN_ATTEMPTS = 20
FEW_VALUES = 5  # a sample with no more may well be drawn twice by chance
UNREPEATABLE = (
    "gave two estimates for one seed, so its results cannot be repeated. If it draws random "
    "numbers, name a parameter `rng` and use that."
)


class _OutOfPatience(BaseException):
    pass


@contextmanager
def _patience() -> Iterator[None]:
    def stop(*_: Any) -> None:
        raise _OutOfPatience

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(PATIENCE)
    try:
        with counted_warnings():
            yield
    finally:
        signal.alarm(0)


def check_truths(truths: list[Truth], design: str) -> None:
    if len({truth.at is None for truth in truths}) > 1:
        raise DefinitionError(
            f"{design}: truth gives a curve for some cells and a number for others."
        )


def _warn(text: str) -> None:
    print(f"ivlab: warning: {text}", file=sys.stderr)


def _check_draw(trial: Experiment, seed: int, cell: Cell) -> None:
    try:
        with _patience():
            samples = [trial.sample(trial.generator(seed, cell, k), cell) for k in (0, 0, 1)]
        first, again, second = (pd.DataFrame(each).select_dtypes("number") for each in samples)
    except Exception:  # the next check speaks of failures
        return
    if first.equals(again) and first.equals(second) and first.nunique().max() > FEW_VALUES:
        _warn(f"{trial.draw.label} gave one sample for two seeds. Does it set a seed of its own?")
    if not first.equals(again):
        raise DefinitionError(
            f"{trial.draw.label} gave two samples for one seed, so estimators would not see the "
            "same draws. Draw from `rng`, not from a generator of your own."
        )


def _estimate(trial: Experiment, seed: int, cell: Cell, truth: Truth, replication: int) -> Any:
    with _patience():
        sample = trial.sample(trial.generator(seed, cell, replication), cell)
        return trial.estimate(sample, cell, truth)["estimate"]


def _check_estimator(
    trial: Experiment, label: str, truths: list[Truth], settings: Settings
) -> None:
    """Try replications until one succeeds. If none does in reasonable time, none is likely to."""
    cells, started, first = cells_of(settings["grid"]), time.monotonic(), ""
    attempts = product(range(settings["replications"]), zip(cells, truths, strict=True))
    for count, (replication, (cell, truth)) in enumerate(attempts, start=1):
        attempt = partial(_estimate, trial, settings["seed"], cell, truth, replication)
        try:
            if np.isfinite(estimate := attempt()).all():
                with suppress(Exception):
                    if not np.allclose(estimate, attempt(), rtol=1e-6, atol=1e-12):
                        _warn(f"{trial.estimator.label} {UNREPEATABLE}")
                return
            first = first or "Its estimate is not finite."
        except DefinitionError as error:
            command = replay_command(settings["study"], label, cell, replication)
            raise DefinitionError(f"{error}\nTo see it again: {command}") from None
        except MemoryError:
            return
        except Exception as error:
            first = first or own_traceback(error)
        if count >= max(MIN_ATTEMPTS, len(cells)) and time.monotonic() > started + PATIENCE:
            break
    raise DefinitionError(
        f"The estimator {label!r} failed on every replication that was tried ({count:,}). "
        f"The first:\n{first}\n"
        f"To see it again: {replay_command(settings['study'], label, cells[0], 0)}"
    )


def _check_keys(trials: Mapping[str, Experiment], keys: list[str]) -> None:
    draw = next(iter(trials.values())).draw
    taken = {*draw.keywords, *(key for each in trials.values() for key in each.estimator.keywords)}
    for key in keys:
        if key not in taken:
            raise DefinitionError(
                f"{draw.label} has no parameter {key!r}, which the grid has, and no estimator "
                "names it. Add it there, or take it out of the grid."
            )


def _check(settings: Settings) -> None:
    cells, design = cells_of(settings["grid"]), settings["design"]
    trials = {
        label: Experiment.load(design, spec, list(cells[0]))
        for label, spec in settings["estimators"].items()
    }
    _check_keys(trials, list(cells[0]))
    if settings["published"]:
        read_published(Path(settings["published"]["file"]).expanduser(), cells, list(trials))
    if not settings["untried"]:
        return
    trial = trials[settings["untried"][0]]
    with _patience():
        truths = [truth_of(trial.truth, cell) for cell in cells]
    check_truths(truths, design)
    _check_draw(trial, settings["seed"], cells[0])
    for label in settings["untried"]:
        _check_estimator(trials[label], label, truths, settings)


def run(job: Job) -> None:
    try:
        with suppress(_OutOfPatience):
            _check(job.settings)
    except DefinitionError as error:
        raise DefinitionError(f"Simulation {job.settings['study']!r}: {error}") from None
