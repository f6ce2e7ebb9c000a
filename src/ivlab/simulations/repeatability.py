"""Whether a user's functions give the same for one seed, whatever was computed before.

The test is to do the same calls in fresh processes. If the same order gives other results, the
function has randomness of its own. If only another order does, it keeps state from call to call,
and its results would depend on how the replications are cut into chunks.

Each function here returns what it has to say as sentences, and prints nothing.
"""

import hashlib
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ivlab.simulations.definition import Cell, DefinitionError, label_of
from ivlab.simulations.experiment import Experiment, counted_warnings, is_failure
from ivlab.simulations.probe import Outcome, Probe, Replication, difference, varied_first

FEW_VALUES = 5  # a sample with no more may well be drawn twice by chance
MAX_DEPTH = 8  # of containers within a sample, which also ends any cycle among them

USE_PREPARE = (
    "Something is kept from call to call, as by functools.cache or a global variable, so the "
    "results depend on how the replications are cut into chunks. Make what stays fixed in a cell "
    "in a function of its own, and name that under `prepare`."
)


def in_cell(cell: Cell) -> str:
    """Words such as " in the cell n=200", or none if there is no grid."""
    return f" in the cell {label_of(cell)}" if cell else ""


def fingerprint(value: Any, depth: int = 0) -> str:
    """A digest of all the numbers and text in a sample, whatever holds them."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        content = repr(value.shape).encode() + value.tobytes()
    elif isinstance(value, str | bytes | int | float | complex):
        content = ascii(value).encode()
    elif depth < MAX_DEPTH:
        content = ",".join(fingerprint(part, depth + 1) for part in _parts(value)).encode()
    else:
        content = b""
    return hashlib.sha256(content).hexdigest()


def _parts(value: Any) -> list[Any]:
    """What a container holds. An object that does not show its content has no parts."""
    if isinstance(value, pd.DataFrame):
        return [value.index, *(column.array for _, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.index, value.array]
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if hasattr(type(value), "__array__"):  # a column, or another library's table or array
        return [np.asarray(value)]
    if callable(value):
        return []

    # Private attributes may hold a cache or a clock time, which are no part of a sample.
    names = [*getattr(value, "__dict__", ()), *getattr(type(value), "__slots__", ())]
    return [getattr(value, name, None) for name in names if not name.startswith("_")]


def _has_many_values(sample: Any) -> bool:
    if isinstance(sample, pd.DataFrame | Mapping):
        return any(_has_many_values(column) for _, column in sample.items())
    if isinstance(sample, tuple):
        return any(map(_has_many_values, sample))
    if isinstance(sample, pd.Series | np.ndarray) and sample.dtype.kind in "iuf":
        return len(np.unique(sample)) > FEW_VALUES
    return False


class _Sample(NamedTuple):
    fingerprint: str
    has_many_values: bool


def _draw(experiment: Experiment, seed: int, cell: Cell, replication: int) -> _Sample | None:
    """None if the draw fails, of which the check of the estimators will speak."""
    try:
        with counted_warnings():
            sample = experiment.sample(experiment.generator(seed, cell, replication), cell)
    except Exception as error:
        if not is_failure(error):
            raise
        return None
    return _Sample(fingerprint(sample), _has_many_values(sample))


def _draw_forwards(
    probe: Probe, cells: Sequence[Cell], seconds: float
) -> list[list[_Sample | None]]:
    """For as many cells as there is time for: replication 0, the same again, and replication 1."""
    experiment = next(iter(probe.load().values()))
    deadline = time.monotonic() + seconds

    samples = []
    for cell in cells:
        samples.append([_draw(experiment, probe.seed, cell, number) for number in (0, 0, 1)])
        if time.monotonic() > deadline:
            break
    return samples


def _draw_once(probe: Probe, wanted: Sequence[Replication]) -> list[_Sample | None]:
    experiment = next(iter(probe.load().values()))
    return [_draw(experiment, probe.seed, cell, number) for cell, number in wanted]


def draw_warnings(
    probe: Probe, experiment: Experiment, cells: Sequence[Cell], seconds: float
) -> list[str]:
    """Refuse a `draw` that one seed does not fix. Warn of one that keeps state or ignores the seed.

    Raises:
        TooSlow: If a cell's draws take more than about half of `seconds`.
    """
    label = experiment.draw.label
    cell_by_stream = {experiment.stream(cell): cell for cell in cells}  # the others repeat these
    cells = varied_first(cell_by_stream.values())
    forwards = probe.within(seconds, partial(_draw_forwards, probe, cells, seconds / 3))
    tried = cells[: len(forwards)]

    warnings = {}
    for cell, (first, first_again, second) in zip(tried, forwards, strict=True):
        if first != first_again:
            raise _two_samples(label, cell)
        if first and first == second and first.has_many_values:
            warnings["seed"] = (
                f"{label} gave one sample for two seeds{in_cell(cell)}. Does it set a seed of its "
                "own?"
            )

    # Each cell's replication 1 again, with the cells reversed and no replication 0 before it.
    other_order = [(cell, 1) for cell in reversed(tried)]
    backwards = probe.within(seconds, partial(_draw_once, probe, other_order))
    for cell, (_, _, second), second_alone in zip(tried, forwards, backwards[::-1], strict=True):
        if second == second_alone:
            continue

        draw_first = partial(_draw_once, probe, [(cell, 0)])
        if probe.within(seconds, draw_first) != probe.within(seconds, draw_first):
            raise _two_samples(label, cell)
        warnings["state"] = (
            f"{label} gave another sample{in_cell(cell)} when the replications came in another "
            f"order. {USE_PREPARE}"
        )
        break

    if len(tried) < len(cells):
        warnings["time"] = (
            f"{label} is slow, so only {len(tried):,} of its {len(cells):,} cells were checked "
            "for being repeatable."
        )
    return list(warnings.values())


def _two_samples(label: str, cell: Cell) -> DefinitionError:
    return DefinitionError(
        f"{label} gave two samples for one seed{in_cell(cell)}, so estimators would not see the "
        "same draws. Draw from `rng`, not from a generator of your own."
    )


def estimator_warning(
    probe: Probe, label: str, wanted: Sequence[Replication], first: list[Outcome], seconds: float
) -> str | None:
    """What is wrong if an estimator does not repeat its outcomes. None if it does.

    Args:
        probe: The simulation.
        label: The estimator's.
        wanted: Some replications. With only one, state that is kept cannot show.
        first: What they gave in that order, in a fresh process.
        seconds: The limit for computing them all once.
    """
    backwards = probe.outcomes(label, wanted[::-1], seconds)[::-1]
    if not any(map(difference, first, backwards)):
        return None

    again = probe.outcomes(label, wanted, seconds)
    change = next(filter(None, map(difference, first, again)), None)
    if change:
        return (
            f"The estimator {label!r} gave two estimates for one seed (its {change}), so its "
            "results cannot be repeated. If it draws random numbers, name a parameter `rng` and "
            "use that."
        )
    return (
        f"The estimator {label!r} gave two estimates for one seed when the replications came in "
        f"another order. {USE_PREPARE} For random numbers, name a parameter `rng`."
    )
