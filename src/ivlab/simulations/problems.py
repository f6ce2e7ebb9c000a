"""The rows of a simulation's table of problems: its failures, its warnings, and notes.

A *note* says what the summary decided for the user, and how to overrule it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivlab.simulations.answers import CellResults
from ivlab.simulations.definition import Cell
from ivlab.simulations.experiment import replay_command

NUMBER = re.compile(r"-?\d[\d.,e+-]*")


class Problem(NamedTuple):
    """One distinct failure, warning or note, with the command that replays its first case."""

    estimator: str
    kind: str
    count: int  # type: ignore[assignment]  # the stored column has the name of a tuple's method
    cells: int
    reason: str
    replay: str


class _Occurrence(NamedTuple):
    """A failure or a warning in one replication."""

    cell_position: int
    replication: int
    message: str


def problems_of(
    simulation: str | None, label: str, cells: Sequence[Cell], by_cell: Mapping[int, CellResults]
) -> Iterator[Problem]:
    """Each distinct failure and warning of one answer. A simulation with no name has no replay."""
    for kind in ("failure", "warning"):
        for occurrences in _group_messages(kind, by_cell):
            first = occurrences[0]
            n_cells = len({occurrence.cell_position for occurrence in occurrences})

            cell = cells[first.cell_position]
            command = (
                replay_command(simulation, label, cell, first.replication) if simulation else ""
            )
            yield Problem(label, kind, len(occurrences), n_cells, first.message, command)


def note(label: str, text: str, by_cell: Mapping[int, CellResults]) -> Problem:
    """A note on an answer as a whole, which counts once whatever the number of replications."""
    return Problem(label, "note", 1, len(by_cell), text, "")


def _group_messages(kind: str, by_cell: Mapping[int, CellResults]) -> list[list[_Occurrence]]:
    """Group the messages of one kind that differ only in their numbers.

    A replication counts once in a group, however many of its warnings belong there.
    """
    groups = defaultdict(list)
    for position, results in by_cell.items():
        texts = getattr(results, kind)
        for replication in np.flatnonzero(pd.notna(texts)).tolist():
            text = texts[replication]
            messages = text.split("\n") if kind == "warning" else [text]
            by_wording = {NUMBER.sub("", message): message for message in messages}
            for wording, message in by_wording.items():
                groups[wording].append(_Occurrence(position, replication, message))
    return list(groups.values())
