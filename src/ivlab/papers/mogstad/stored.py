"""What the rows of this paper's stored tables are, for `ivlab trace`."""

from ivlab.report.stored import Row, StoredTable


def _is_of_its_figure(row: Row, score: Row) -> bool:
    """A row has both bounds of a figure, and each of them has a score."""
    return score["exhibit"] == f"{row['source']} Figure {row['figure']}"


def _is_of_its_model(row: Row, score: Row) -> bool:
    return str(score["cell"]).endswith(f"instrument {row['instrument']}, degree {row['degree']}")


def _is_of_its_example(row: Row, score: Row) -> bool:
    return str(score["cell"]).startswith(f"{row['example']}, ")


TABLES = {
    "walters": StoredTable(keys=("instrument", "degree"), is_scored_by=_is_of_its_model),
    "vignette_census": StoredTable(keys=("example",), is_scored_by=_is_of_its_example),
    "vignette_simulated": StoredTable(keys=("example",), is_scored_by=_is_of_its_example),
    "bounds": StoredTable(keys=("source", "figure"), is_scored_by=_is_of_its_figure),
    "responses": StoredTable(keys=("figure", "u")),
    "weights": StoredTable(keys=("figure", "estimand", "u")),
    "on_values": StoredTable(keys=("target",)),
    "extrapolation": StoredTable(keys=("u_upper",)),
    "consistency": StoredTable(simulation="consistency"),
    "coverage": StoredTable(simulation="coverage"),
    "census_propensity": StoredTable(keys=("samesex", "yob")),
    "census_bounds": StoredTable(keys=("responses", "target")),
    "census_intervals": StoredTable(keys=("target",)),
    "census_conditional": StoredTable(keys=("responses", "target")),
}
