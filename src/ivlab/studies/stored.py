"""What the rows of a study's stored tables are, for `ivlab trace`."""

from ivlab.report.stored import StoredTable

TABLES = {
    "curves": StoredTable(keys=("estimator", "x")),
    "linear": StoredTable(keys=("estimator",)),
    "functionals": StoredTable(keys=("estimator", "quantity")),
    "surface": StoredTable(keys=("curve", "x")),
    "surface_slopes": StoredTable(keys=("group",)),
    "hausman": StoredTable(keys=("test",)),
    "effects": StoredTable(keys=("target",)),
    "bounds": StoredTable(keys=("tau", "b", "x")),
    "intervals": StoredTable(keys=("tau", "b", "x")),
    "breakdown": StoredTable(keys=("finding",)),
    "first_stage": StoredTable(keys=("instrument", "z")),
    "tuning": StoredTable(keys=("estimator",)),
}
