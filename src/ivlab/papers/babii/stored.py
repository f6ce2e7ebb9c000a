"""What the rows of this paper's stored tables are, for `ivlab trace`."""

from ivlab.report.stored import StoredTable, has_its_label

TABLES = {
    "table1": StoredTable(simulation="table1", is_scored_by=has_its_label),
    "floor": StoredTable(simulation="table1"),
    "bands": StoredTable(simulation="table1"),
    "distances": StoredTable(keys=("J0",)),  # found by integration, so no draw enters
    "schemes": StoredTable(simulation="schemes"),
    "rules": StoredTable(simulation="rules"),
    "diameter": StoredTable(simulation="diameter"),
    "limit": StoredTable(simulation="limit"),
    "convergence": StoredTable(simulation="convergence"),
    "irrelevant": StoredTable(simulation="irrelevant"),
}
