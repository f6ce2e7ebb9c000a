"""What the rows of a stored table are, which `ivlab trace` must be told.

Each paper has a module `stored`, whose `TABLES` has a `StoredTable` for each of its Parquet files.
No result depends on these modules.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from ivlab.report.scorecard import cell_label

# A row of a stored table or of the scorecard, by column.
Row = Mapping[str, Any]


@dataclass(frozen=True)
class StoredTable:
    """How a table's rows are told apart, and how they are linked to draws and to scores.

    Attributes:
        keys: The columns that identify a row. None stands for those before `value`, as in any
            summary of a simulation.
        simulation: The simulation, by its name in the paper's config, whose replications a row
            summarises. The table then has a column for each key of that simulation's grid.
        is_scored_by: Given one of its rows and a row of the scorecard, whether the second was
            judged on the first.
    """

    keys: tuple[str, ...] | None = None
    simulation: str | None = None
    is_scored_by: Callable[[Row, Row], bool] | None = None


def has_its_label(row: Row, score: Row) -> bool:
    """Whether the score has the label that `compare_simulated` gives this row of a summary."""
    keys = takewhile(lambda column: column != "value", row)
    return score["cell"] == cell_label({key: row[key] for key in keys})
