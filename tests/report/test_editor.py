"""The data editor's page, on records that are written by hand."""

from pathlib import Path

import pandas as pd
import yaml

import ivlab
from ivlab.artifacts import provenance
from ivlab.artifacts.job import Job
from ivlab.artifacts.project import PROJECT, default_config
from ivlab.artifacts.run_log import RUN_LOG, LoggedRun, logged_runs
from ivlab.pipeline.config.run import PAPERS, Run, module_of, with_derived_settings
from ivlab.report import editor


def save(name, module, inputs=(), numpy="1.9.0"):
    record = dict.fromkeys(provenance.RECORD_KEYS, "") | {
        "format_version": 1,
        "rule": "some_rule",
        "modules": [module],
        "function": "run",
        "inputs": dict.fromkeys(inputs, ""),
        "versions": {"python": "3.11.0", "ivlab": "0.0.7", "numpy": numpy},
    }
    provenance.save(Path(name), b"", record)


def test_the_page_gives_the_commands_versions_and_programs_of_the_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = "results/babii/tables/table1.html"
    save("results/babii/table1.parquet", "ivlab.papers.babii.summaries", numpy="1.10.0")
    save(table, "ivlab.report.tables", ["results/babii/table1.parquet"])
    save("results/report.html", "ivlab.report.page", [table])
    columns = ["paper", "verdict", "note", "evidence", "exhibit"]
    pd.DataFrame(columns=columns).to_csv("scores.csv")

    run = Run(config={"seed": 7})
    config = with_derived_settings(run.over(default_config()), [run])
    page = Path("results/data_editor.html")
    job = Job(
        settings={"seed": 7, "commands": config["commands"], **config["run"]},
        inputs={
            "pages": [Path("results/report.html")],
            "downloads": [],
            "scorecard": [Path("scores.csv")],
        },
        outputs={"page": [page]},
        provenance={"modules": ["editor", *(module_of(paper, "exhibits") for paper in PAPERS)]},
    )
    editor.write(job)

    text = page.read_text()
    assert "ivlab replicate --config seed=7" in text
    assert "ivlab 0.0.7, numpy 1.9.0 and 1.10.0." in text
    assert "<code>papers/babii/summaries.py:run</code><br><code>report/tables.py:run" in text


def test_a_result_is_logged_under_the_last_command_that_made_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LoggedRun.begin(["a", "b"], cores=1, on_cluster=False).end()
    RUN_LOG.write_text(RUN_LOG.read_text() + "{damaged\n")
    LoggedRun.begin(["b"], cores=2, on_cluster=False)

    first, killed = logged_runs()
    assert first.outputs == ["a"]
    assert first.seconds >= 0
    assert killed.seconds is None
    assert logged_runs({Path("b")}) == [killed]


def test_records_and_the_citation_have_the_version_of_the_code():
    citation = yaml.safe_load((PROJECT / "CITATION.cff").read_text())
    assert citation["version"] == provenance.versions()["ivlab"] == ivlab.__version__
