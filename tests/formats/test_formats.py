"""What users stored with a released version must open for ever. Never regenerate version1/."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import ivlab
from ivlab.artifacts.provenance import FORMAT_VERSION, load_table
from ivlab.cli.main import main
from ivlab.montecarlo.summaries import Chunks, means
from ivlab.pipeline.audit.status import Audit
from ivlab.pipeline.config.folder import Folder
from ivlab.pipeline.config.paths import Owner
from tests.support import checked_config
from tests.workflow.project import Project

STORED = Path(__file__).parent / "version1"
CHUNK, SUMMARY = (
    Path("results/babii/chunks/table1/0-3.parquet"),
    Path("results/babii/table1.parquet"),
)


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(STORED / "run", tmp_path / "results")
    monkeypatch.chdir(tmp_path)


def test_an_old_chunk_still_gives_its_summary():
    table, provenance = load_table(SUMMARY)
    assert (provenance["format_version"], provenance["seed"]) == (1, 1)
    stored = table.to_pandas().query("alpha_rule == 'cv5' and metric == 'L2'").value
    assert means(Chunks([CHUNK]), dict)["cv5_L2"].value == pytest.approx(stored.to_numpy())


def test_old_results_can_be_audited_and_replayed(capsys):
    findings = Audit(Folder.read()).everything()
    assert len(findings) == 5
    assert {finding.status for finding in findings.values()} <= {"ok", "stale"}
    assert Folder.read().config_of(Owner("babii"))["babii"]["table1"]["replications"] == 3
    assert main(["replay", "babii.table1", "--replication", "2"]) == 0


def test_an_old_config_is_still_valid():
    assert checked_config((STORED / "config.yaml").read_text())["studies"]["own"]["x"] == "educ"


def test_a_newer_file_says_to_upgrade(capsys):
    newer = json.dumps({"format_version": FORMAT_VERSION + 1})
    pq.write_table(pq.read_table(SUMMARY).replace_schema_metadata({"ivlab": newer}), SUMMARY)
    with pytest.raises(ivlab.IvlabError, match=r"has format version 2.*Upgrade ivlab"):
        load_table(SUMMARY)
    Path("results/provenance/babii/table1.parquet.json").write_text(newer)
    assert main(["audit"]) == 1
    printed = capsys.readouterr()
    assert "Upgrade ivlab" in printed.err
    assert "Delete" not in printed.out


def test_old_results_are_brought_up_to_date(tmp_path):
    before, project = pq.read_table(SUMMARY).to_pandas(), Project.copy(tmp_path)
    settings = "babii={table1: {replications: 3}}"
    project.ivlab("replicate", "results/babii/scores.parquet", "--config", settings)
    project.ivlab("audit")
    pd.testing.assert_frame_equal(pq.read_table(SUMMARY).to_pandas()[: len(before)], before)
