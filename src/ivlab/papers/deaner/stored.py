"""What the rows of this paper's stored tables are, for `ivlab trace`."""

from ivlab.report.stored import Row, StoredTable

PANEL_KEYS = ("curvature_scale", "tau", "c")
DECLINE_POINTS = (5.0, 6.0)  # the decline is h(5) - h(6)


def _claim(score: Row) -> list[str]:
    """The words of a claim's id, with which its label starts: ["decline", "a"], for example."""
    claim_id, _, _ = score["cell"].partition(":")
    return claim_id.split("_")


def _is_about(score: Row, row: Row, key: str) -> bool:
    """Whether the claim has the row's tau or c, with which its label ends."""
    return f"{key}={row[key]:g}" in score["cell"].split(", ")


# The three functions below follow the cases of `scores._measure`.


def _rests_on_panel(row: Row, score: Row) -> bool:
    return _claim(score)[0] == "b" and _is_about(score, row, "tau")


def _rests_on_envelope(row: Row, score: Row) -> bool:
    on_unit_scale = row["curvature_scale"] == "unit"
    match _claim(score):
        case ["decline", _]:
            in_panel = _is_about(score, row, "tau") and _is_about(score, row, "c")
            return on_unit_scale and in_panel and row["x"] in DECLINE_POINTS
        case ["direct", "wider", _]:
            return on_unit_scale and _is_about(score, row, "tau")
        case ["wider", _]:
            return on_unit_scale
        case ["no", "rise"]:
            return True
    return False


def _rests_on_series_estimate(row: Row, score: Row) -> bool:
    return _claim(score)[0] in ("horowitz", "direct")


def _counts_households(row: Row, score: Row) -> bool:
    return _claim(score) == ["n"]


TABLES = {
    "first_stage": StoredTable(keys=()),
    "residuals": StoredTable(keys=(), is_scored_by=_counts_households),
    "envelopes": StoredTable(keys=(*PANEL_KEYS, "x"), is_scored_by=_rests_on_envelope),
    "panels": StoredTable(keys=PANEL_KEYS, is_scored_by=_rests_on_panel),
    "breakdown": StoredTable(keys=("curvature_scale", "c")),
    "intervals": StoredTable(keys=("c", "tau")),
    "horowitz": StoredTable(keys=("x",), is_scored_by=_rests_on_series_estimate),
    "worst_case_biases": StoredTable(keys=("K",)),
    "set_sizes": StoredTable(keys=("limited", "b")),
    "consistency": StoredTable(simulation="consistency"),
}
