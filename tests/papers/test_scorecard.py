import numpy as np
import pandas as pd
import pytest

from ivlab.report.exhibits import Table
from ivlab.report.scorecard import compare_simulated, rounds_to
from ivlab.report.tables import pivoted, to_latex

OURS = pd.DataFrame(
    {
        "n": [10, 20],
        "kind": "a_b",
        "value": 1.0,
        "mc_se": 0.01,
        "replications": 400,
        "failures": [0, 3],
    }
)
PUBLISHED = pd.DataFrame({"n": [10, 20, 30], "kind": "a_b", "value": [1.06, 1.07, 1.0]})


def test_the_rule_combines_both_errors_and_the_rounding_and_can_say_no():
    scores = compare_simulated(OURS, PUBLISHED, decimals=2, paper_replications=100)
    assert scores.z[0] == pytest.approx(-0.06 / np.sqrt(0.01**2 + 0.02**2 + 0.01**2 / 12))
    assert list(scores.verdict) == ["matches", "differs", "not_run"]


def test_a_deterministic_number_must_round_to_the_printed_one():
    assert rounds_to(0.02394, 0.024, 3)
    assert not rounds_to(25.46, 26, 0)


def test_tables_mark_differences_and_failures():
    scores = compare_simulated(OURS, PUBLISHED, 2, 100).assign(exhibit="T")
    latex = to_latex(pivoted(OURS, scores, Table("t", "T", "", "", ("n",), ("kind",), 2)))
    assert r"20 & 1.00$^{\times}$ (3 failed)" in latex
    assert "[1.07]" in latex
    assert r"a\_b" in latex
