"""What the rows of the bands' stored table are, for `ivlab trace`."""

from ivlab.report.stored import StoredTable

TABLES = {"coverage": StoredTable(simulation="coverage")}
