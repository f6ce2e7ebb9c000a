"""What the first screen says of a run, and what stays outside its counts."""

import re
from pathlib import Path

import pandas as pd

from ivlab.pipeline.runner.final_message import _counts, _uncounted
from ivlab.report import page
from ivlab.report.exhibits import Paper, Table
from ivlab.report.findings import Findings, falls_with_n, judge
from ivlab.report.gaps import gaps_figure
from ivlab.report.overview import overview
from ivlab.report.scorecard import tally
from ivlab.report.tables import listed, to_latex

PAPERS = [Paper("a", "Ames (2001)", "", "", (), {}), Paper("b", "Bell (2002)", "", "", (), {})]
SCORES = pd.DataFrame(
    [
        ("a", "Table 1", "matches", "independent", 0.5, 1.0),
        ("a", "Table 1", "matches", "outside_code", 0.1, 1.0),
        ("a", "Table 1", "differs", "calibrated", -66.0, 1.0),
        ("b", "Section 3", "differs", "calibrated", -0.1, None),
        ("b", "Vignette", "differs", "related", 2.0, 1.0),
        ("b", "Section 3", "matches", "setting", 0.0, None),
    ],
    columns=["paper", "exhibit", "verdict", "evidence", "ours", "tolerance"],
).assign(published=0.0, z=None, cell="")


def judged():
    findings = Findings()
    findings("Holds.", "", "S1", caveat="Our table differs.")(lambda tables: (True, ""))
    findings("Fails.", "", "S1")(lambda tables: (False, ""))
    findings("Unfair.", "", "S1", cannot_judge="Ours differs.")(lambda tables: (True, ""))
    findings("Arithmetic.", "", "S1", by_construction=True)(lambda tables: (True, ""))
    findings("Ours.", "")(lambda tables: (True, ""))
    return judge("a", findings, {})


def test_the_overview_locates_the_differences_and_counts_only_what_tests_a_paper():
    text = " ".join(overview(PAPERS, SCORES, judged()))

    assert "1 of the 2 conclusions" in text
    assert "Of 4 published numbers, 2 match" in text
    assert "Ames (2001), supplies 75%" in text
    assert "1 in Table 1 of Ames (2001) and 1 in Section 3 of Bell (2002)" in text
    assert "1 conclusion that we cannot judge" in text
    assert "1 number from related work (0 matched)" in text


def test_findings_without_a_caveat_column_still_give_an_overview():
    assert "1 of the 2" in overview(PAPERS, SCORES, judged().drop(columns="caveat"))[0]


def test_the_terminal_counts_as_the_report_does():
    rows = SCORES.to_dict("records"), judged().to_dict("records")
    assert _counts(*rows) == ["1 of 2", "2", "2", "0", "0"]
    assert len(_uncounted(*rows)) == 2


def test_only_a_conclusion_that_holds_gets_a_tick():
    rows = page.statements(PAPERS[0], judged(), Path("results/report.html"))
    section = {
        "paper": PAPERS[0],
        "tally": tally(SCORES, judged()),
        "conclusions": rows[:3],
        "identities": rows[3:4],
        "findings": rows[4:],
        "numbers": {},
    }
    text = page.render("report.html", sections=[section], missing={})

    items = re.findall("<li.*</li>", text)
    assert ["✓" in item for item in items] == [True, False, False, False, False]
    assert "Our table differs." in items[0]
    assert "Ours differs." in items[2]


def test_the_gaps_figure_marks_every_judged_number_once():
    left, right = gaps_figure(SCORES, {paper.id: paper.citation for paper in PAPERS}).axes

    assert sum(len(marks.get_offsets()) for marks in left.collections) == 4
    assert sum(len(marks.get_offsets()) for marks in right.collections) == 1
    assert [text.get_text() for text in left.texts] == ["to −66"]


def test_an_error_that_levels_off_does_not_fall_with_n():
    errors = pd.DataFrame({"design": 1, "n": [100, 500, 1000], "value": [1, 0.3, 0.28], "mc_se": 0})
    assert not falls_with_n(errors)[0]
    assert falls_with_n(errors.assign(value=[1, 0.2, 0.1]))[0]


def test_a_miss_within_our_own_simulation_error_does_not_count_against_the_paper():
    findings = Findings()

    @findings("The estimator is consistent.", "Its error falls.", "Theorem 1")
    def consistent(tables):
        return falls_with_n(tables["errors"])

    for mc_se, status in [(0.1, "cannot_judge"), (0.001, "not_confirmed")]:
        errors = pd.DataFrame({"design": 1, "n": [100, 400], "value": [1, 0.8], "mc_se": mc_se})
        assert judge("paper", findings, {"errors": errors}).status.item() == status


def test_a_column_of_words_is_aligned_left_with_its_heading():
    layout = listed(pd.DataFrame({"target": ["ATE"], "lower": [0.1]}), Table("t", "", "", "t"))

    html = page.render("table.html", layout=layout, marks={})
    assert '<th class="text">target</th><th>lower</th>' in html
    assert r"\begin{tabular}{lr}" in to_latex(layout)
