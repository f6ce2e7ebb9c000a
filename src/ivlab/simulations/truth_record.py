"""The truths that a summary used, kept in its record so that `recheck` can repeat them."""

import math
import sys
from functools import partial

import numpy as np

from ivlab.artifacts.job import Job, Settings
from ivlab.simulations import summary
from ivlab.simulations.definition import Cell, cells_of, short_digest
from ivlab.simulations.experiment import counted_warnings, truth_function, truth_of
from ivlab.simulations.probe import Probe, varied_first
from ivlab.simulations.return_values import Truth

MAX_CELLS = 100  # since the record is copied into each of the summary's tables


def summarise(job: Job) -> None:
    """The summary's job, whose record gains `truths`: a digest for each of the `recorded_cells`."""
    # In another process, so that the summary still makes the first call of `truth`.
    probe = Probe(dict, job.settings["seed"], fork=sys.platform == "linux")
    job.provenance["truths"] = probe.within(math.inf, partial(truth_digests, job.settings))
    summary.run(job)


def recorded_cells(settings: Settings) -> list[Cell]:
    return varied_first(cells_of(settings["grid"]))[:MAX_CELLS]


def truth_digests(settings: Settings) -> list[str]:
    cells = recorded_cells(settings)
    function = truth_function(
        settings["design"], list(cells[0]), settings.get("prepare"), settings["seed"]
    )
    with counted_warnings():
        return [_digest(truth_of(function, cell)) for cell in cells]


def _digest(truth: Truth | None) -> str:
    """It covers nine significant digits, as machines differ in the last few."""
    if truth is None:
        return ""

    arrays = [truth.value, *(truth.by_answer or {}).values()]
    if truth.at is not None:
        arrays.append(truth.at)
    return short_digest([*(truth.by_answer or {}), *map("{:.8e}".format, np.hstack(arrays))])
