"""The truths that a summary used, kept in its record so that `recheck` can repeat them."""

from collections.abc import Sequence

import numpy as np

from ivlab.artifacts.job import Job, Settings
from ivlab.simulations import summary
from ivlab.simulations.definition import Cell, cell_identity, cells_of, short_digest
from ivlab.simulations.experiment import counted_warnings, truth_function, truth_of
from ivlab.simulations.probe import varied_first
from ivlab.simulations.return_values import Truth

MAX_CELLS = 100  # since the record is copied into each of the summary's tables


def summarise(job: Job) -> None:
    """The summary's job, whose record gains `truths`: a digest for each of the `recorded_cells`."""
    positions = _recorded_positions(cells_of(job.settings["grid"]))

    def record(truths: Sequence[Truth | None]) -> None:
        job.provenance["truths"] = [_digest(truths[position]) for position in positions]

    summary.run(job, on_truths=record)


def recorded_cells(settings: Settings) -> list[Cell]:
    """A varied choice of cells, in the order in which the summary calls `truth` for them."""
    cells = cells_of(settings["grid"])
    return [cells[position] for position in _recorded_positions(cells)]


def _recorded_positions(cells: Sequence[Cell]) -> list[int]:
    chosen = set(map(cell_identity, varied_first(cells)[:MAX_CELLS]))
    return [position for position, cell in enumerate(cells) if cell_identity(cell) in chosen]


def truth_digests(settings: Settings) -> list[str]:
    """Call `truth` now for each of the `recorded_cells`, and digest what it gives."""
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

    names = list(truth.by_answer or {})
    if truth.points is not None:
        names.append(truth.points.to_csv(float_format="%.8e", lineterminator="\n"))
    return short_digest([*names, *map("{:.8e}".format, np.hstack(arrays))])
