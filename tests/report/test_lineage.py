"""The pictures of lineage, the anchors and the links, on a small folder of made-up results."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import read_record
from ivlab.report import lineage, page
from ivlab.report.exhibits import Figure, Paper, Table
from ivlab.report.findings import Findings, judge
from ivlab.report.scorecard import tally
from tests.browser import broken_links, check_page

PAGE = Path("results/report.html")
TABLE = Table("table1", "Table 1", "", data="errors", rows=("n",), columns=("estimator",))
FIGURE = Figure("curve", "Figure 1", "", source="survey")
PAPER = Paper("toy", "Toy (2000)", "", "", (TABLE, FIGURE), {"errors": None, "printed.csv": None})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, rule, inputs=(), seed=None):
    path = Path("results", name)
    step = {"modules": [], "code_digest": "", "settings": {"seed": seed}, "arguments": {}}
    job = Job.create(rule, step, {"all": list(map(Path, inputs))}, {"file": [path]})
    job.write_file(path.name, "<table></table>")
    return path


def simulated_table(chunk_size=5):
    chunks = [
        save(f"toy/chunks/errors/{start}-{start + chunk_size}.parquet", "simulate", seed=7)
        for start in range(0, 10, chunk_size)
    ]
    errors = save("toy/errors.parquet", "toy_errors", chunks)
    other = save("toy/other.parquet", "toy_other")
    for kind in ("html", "tex", "csv"):
        save(f"toy/tables/table1.{kind}", "toy_tables", [errors, other])
    return page.exhibit_view(TABLE, "toy", PAGE)


def test_a_table_leads_through_its_own_data_and_one_node_of_chunks_to_the_seed():
    view = simulated_table()
    assert [(box.label, box.address) for box in view["lineage"].boxes] == [
        ("Random streams of seed 7", "provenance/toy/chunks/errors"),
        ("toy/chunks/errors/", "toy/chunks/errors"),
        ("toy/errors.parquet", "toy/errors.parquet"),
        ("toy/tables/table1.html", "toy/tables/table1.html"),
    ]
    assert view["anchor"] == "toy-tables-table1"
    assert view["trace"] == "ivlab trace results/toy/errors.parquet --cell KEY=VALUE"


def test_the_picture_does_not_depend_on_how_replications_were_split():
    assert simulated_table(chunk_size=5) == simulated_table(chunk_size=2)


def test_a_shared_ancestor_is_drawn_once_with_an_arrow_to_each_child():
    status = save("data/survey.status.json", "download")
    data = save("data/survey.parquet", "tidy", [status])
    fits = [save(f"toy/{name}.parquet", "fit", [data]) for name in "ab"]
    picture = lineage.picture(lineage.lineage(save("toy/figures/c.png", "draw", fits)), PAGE)

    labels = [box.label for box in picture.boxes]
    assert labels[:3] == ["The download", "data/survey.status.json", "data/survey.parquet"]
    assert len(labels) == len(picture.arrows) == 6


def test_no_path_outside_the_folder_is_published(tmp_path, monkeypatch):
    secret = tmp_path / "private" / "wages.csv"
    secret.parent.mkdir()
    secret.write_text("y")
    (tmp_path / "run").mkdir()
    monkeypatch.chdir(tmp_path / "run")

    data = save("studies/s/data.parquet", "study_data", [secret])
    source = lineage.picture(lineage.lineage(data), PAGE).boxes[0]
    assert source.label == "wages.csv"
    assert "private" not in repr(source)
    assert json.loads((PAGE.parent / source.address).read_text()) == read_record(data)


def test_each_seed_is_stated_with_its_papers():
    papers = [Paper(name, name.upper(), "", "", (), {}) for name in "abc"]
    assert page.seeds_sentence(papers, dict.fromkeys("abc", 3)).endswith("root seed 3.")
    assert page.seeds_sentence(papers, {"a": 1, "b": 7, "c": 1}).endswith("1: A; C. Seed 7: B.")


def test_a_conclusion_links_to_its_table_and_every_link_resolves():
    findings = Findings()

    @findings("It is small.", "Below print.", "Section 1")
    def small(tables):
        return tables["errors"] < tables["printed"], ""

    judged = judge("toy", findings, {"errors": 1, "printed": 2, "other": 3})
    scores = pd.DataFrame(columns=["verdict", "evidence", "z"])
    section = {
        "paper": PAPER,
        "seed": 7,
        "tally": tally(scores, judged),
        "conclusions": page.statements(PAPER, judged, PAGE),
        "findings": [],
        "numbers": {},
        "exhibits": [simulated_table()],
    }
    pixel = "R0lGODlhAQABAAAAACH5BAEKAAEALAAAAAABAAEAAAICTAEAOw=="
    text = page.render(
        "report.html", sections=[section], tally=section["tally"], missing={}, gaps=pixel
    )
    PAGE.write_text(text, encoding="utf-8")
    for name in ("scorecard.parquet", "findings.parquet", "data_editor.html"):
        save(name, "pages")

    (conclusion,) = re.findall(r"<li.*It is small.*", text)
    assert re.findall('href="(.*?)"', conclusion) == ["toy/errors.parquet", "#toy-tables-table1"]
    assert "printed.csv" in conclusion
    check_page(PAGE.resolve(), images=1)

    Path("results/toy/errors.parquet").unlink()
    PAGE.write_text(text.replace('id="toy-tables-table1"', ""), encoding="utf-8")
    assert broken_links(PAGE) == {"toy/errors.parquet", "#toy-tables-table1"}
