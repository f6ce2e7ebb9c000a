"""The link between the rows of a stored table and those of the scorecard, in both directions."""

from collections.abc import Callable
from pathlib import Path

from ivlab.artifacts.job import flatten
from ivlab.artifacts.provenance import RESULTS, read_record
from ivlab.pipeline.config.paths import PAGES, owner_of
from ivlab.pipeline.trace.tables import OpenTable, declaration
from ivlab.report.stored import Row
from ivlab.simulations.definition import Cell, cells_of

# Given the position of a table's row and a row of the scorecard, whether they are linked.
Link = Callable[[int, Row], bool]


def scores_file(path: Path) -> Path:
    """The scores of the paper or simulation to which a table belongs."""
    owner = owner_of(path)
    name = "scorecard" if owner.section == "simulations" else "scores"
    return owner.folder / f"{name}.parquet"


def scores_of(table: OpenTable, position: int) -> list[Row]:
    """The published numbers that were judged on one row."""
    path = scores_file(table.path)
    if not path.is_file() or table.path not in _scored_tables(path):
        return []

    is_linked = _link(table)
    return [score for score in OpenTable.read(path).rows if is_linked(position, score)]


def rows_behind(scorecard: Path, score: Row) -> list[tuple[OpenTable, list[int]]]:
    """Each table on which a published number was judged, with the positions of the rows used."""
    path = scorecard
    if owner_of(scorecard) == PAGES:
        path = RESULTS / score["paper"] / "scores.parquet"

    tables = []
    for scored in filter(Path.is_file, _scored_tables(path)):
        table = OpenTable.read(scored)
        is_linked = _link(table)
        positions = [position for position in range(len(table.rows)) if is_linked(position, score)]
        if positions:
            tables.append((table, positions))

    return tables


def summary_cells(summary: OpenTable) -> list[Cell]:
    """The cell of each row in the summary of a user's simulation, as its grid wrote it."""
    import pandas as pd

    from ivlab.simulations.published import cell_of_each_row

    cells = cells_of(flatten(summary.record["settings"])["grid"])
    return cell_of_each_row(pd.DataFrame(summary.rows), cells)


def is_users_summary(path: Path) -> bool:
    return owner_of(path).section == "simulations" and path.stem == "summary"


def _scored_tables(scores: Path) -> list[Path]:
    """The tables that the scoring step read, and that say which of their rows it scores."""
    record = read_record(scores)
    inputs = map(Path, record["inputs"] if record else ())
    return [
        path
        for path in inputs
        if path.is_relative_to(RESULTS)
        and (is_users_summary(path) or declaration(path).is_scored_by)
    ]


def _link(table: OpenTable) -> Link:
    """The table's own `is_scored_by` or, for a user's summary, a match of the rows' labels."""
    is_scored_by = table.declared.is_scored_by
    if is_scored_by:
        return lambda position, score: is_scored_by(table.rows[position], score)

    from ivlab.simulations.published import row_label

    labels = [
        row_label(cell, row["estimator"], row["measure"])
        for cell, row in zip(summary_cells(table), table.rows, strict=True)
    ]
    return lambda position, score: labels[position] == score["cell"]
