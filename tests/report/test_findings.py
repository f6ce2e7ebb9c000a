from importlib import import_module
from itertools import product

import pandas as pd
import pytest

from ivlab.papers.babii.findings import FINDINGS as BABII
from ivlab.pipeline.config.run import PAPERS, module_of
from ivlab.report.exhibits import load_paper
from ivlab.report.findings import Findings, judge, ratio, select
from ivlab.report.page import numbers
from ivlab.report.scorecard import tally


def outcome(errors, mc_se=1e-4):
    rows = [(terms, n, "cv5", "L2", errors[terms], mc_se) for terms, n in product(errors, (10, 50))]
    table = pd.DataFrame(rows, columns=["J0", "n", "alpha_rule", "metric", "value", "mc_se"])
    checks = [finding for finding in BABII if finding.check.__name__ == "little_better"]
    return judge("babii", checks, {"table1": table}).iloc[0]


def test_a_finding_follows_its_table():
    close, far = outcome({"2": 0.022, "inf": 0.02}), outcome({"2": 0.05, "inf": 0.02})
    assert close.status == "confirmed"
    assert "1.10 times" in close.figures
    assert far.status == "not_confirmed"
    assert "2.50 times" in far.figures
    assert close.tables == "table1"


def test_a_statement_that_is_not_run_says_what_is_lacking():
    lacking = outcome({"1": 0.05, "inf": 0.02})
    assert lacking.status == "not_run"
    assert "J0 = 2" in lacking.figures


@pytest.mark.parametrize(
    "mistake",
    [
        lambda tables: tables["mistyped"],
        lambda tables: tables["errors"]["mistyped"],
        lambda tables: tables["errors"].iloc[5],
        lambda tables: select(tables["errors"], mistyped=1),
        lambda tables: ratio(tables["errors"], "mistyped", 1, 2),
    ],
)
def test_a_bug_in_a_check_is_not_taken_for_missing_data(mistake):
    findings = Findings()
    findings("A statement.", "A criterion.")(mistake)
    with pytest.raises(LookupError):
        judge("toy", findings, {"errors": pd.DataFrame({"n": [1], "value": [0.5]})}, ["survey"])


def test_noise_alone_refutes_no_author():
    assert outcome({"2": 0.03, "inf": 0.02}, mc_se=0.005).status == "confirmed"


@pytest.mark.parametrize("paper", PAPERS)
def test_nothing_is_found_without_tables_and_captions_name_real_findings(paper):
    declared = load_paper(module_of(paper, "exhibits"))
    absent = [name.removesuffix(".csv") for name in declared.tables]
    found = judge(paper, import_module(module_of(paper, "findings")).FINDINGS, {}, absent)
    assert set(found.status) == {"not_run"}
    assert found.id.is_unique
    exhibits = declared.exhibits
    assert {name for exhibit in exhibits for name in exhibit.findings} <= set(found.id)


SCORES = pd.DataFrame(
    {
        "cell": ["b_mild: b", "n=1", "n=2", "grid"],
        "verdict": ["matches", "matches", "differs", "not_comparable"],
        "evidence": ["fitted", "calibrated", "calibrated", "setting"],
        "z": [None, 1.0, 4.0, None],
        "tolerance": [0.5, 0.1, 0.3, None],
    }
).assign(exhibit="Table 1", published=2.0, note="")


def test_the_headline_counts_evidence_apart_and_settings_not_at_all():
    counts = tally(SCORES, pd.DataFrame({"kind": ["conclusion"], "status": ["not_run"]}))
    assert [counts[key] for key in ("fitted", "calibrated", "conclusions")] == [
        (1, 1),
        (1, 2),
        (0, 0),
    ]
    assert counts["not_comparable"] == 0


def test_the_page_shows_the_detectable_gap_and_no_ids():
    assert numbers(SCORES)["detectable"][0]["relative"] == pytest.approx(0.1)
    assert numbers(SCORES[:1])["listed"][0]["cell"] == "b"
