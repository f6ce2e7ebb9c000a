"""What the rows of this paper's stored tables are, for `ivlab trace`."""

from ivlab.report.stored import StoredTable, has_its_label

TABLES = {
    "tables1-3": StoredTable(simulation="estimates", is_scored_by=has_its_label),
    "tables4-5": StoredTable(simulation="estimates", is_scored_by=has_its_label),
    "tables6-8": StoredTable(simulation="tuning", is_scored_by=has_its_label),
    "coverage": StoredTable(simulation="estimates"),
    "quartiles": StoredTable(simulation="estimates"),
    "power": StoredTable(simulation="power"),
    "agreement": StoredTable(keys=("exhibit",)),
}
