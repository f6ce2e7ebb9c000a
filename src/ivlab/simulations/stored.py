"""What the rows of the stored tables of a user's simulation are, for `ivlab trace`."""

from ivlab.report.stored import StoredTable

TABLES = {
    "summary": StoredTable(),
    "overall": StoredTable(),
    "precision": StoredTable(keys=("estimator", "measure")),
    "problems": StoredTable(keys=("estimator", "kind")),
    "spread": StoredTable(keys=("cell", "estimator", "x")),
    "intervals": StoredTable(keys=("cell", "estimator", "x")),
}
