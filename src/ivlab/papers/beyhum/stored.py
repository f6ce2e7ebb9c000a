"""What the rows of this paper's stored tables are, for `ivlab trace`."""

from ivlab.report.stored import StoredTable, has_its_label

TABLES = {
    "table1": StoredTable(simulation="table1", is_scored_by=has_its_label),
    "average_curves": StoredTable(simulation="table1"),
    "floor": StoredTable(simulation="table1"),
    "table1_as_printed": StoredTable(simulation="as_printed"),
    "consistency": StoredTable(simulation="consistency"),
    "engel_curves": StoredTable(keys=("good", "estimator", "x")),
    "engel_penalties": StoredTable(keys=("good", "repeats", "split")),
}
