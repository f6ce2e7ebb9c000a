import json
import os

import pytest

from tests.workflow.project import Project


@pytest.mark.workflow
def test_a_dry_run_counts_every_chunk(tmp_path):
    config = {"table1": {"replications": 250, "chunk_size": 1}}
    planned = Project.copy(tmp_path).planned(
        "results/babii/table1.parquet", "--config", f"babii={json.dumps(config)}"
    )
    assert planned == {"simulate": 250, "babii_table1": 1}


@pytest.mark.workflow
def test_a_job_starts_with_more_files_than_a_command_line_holds(tmp_path):
    project = Project.copy(tmp_path)
    count = os.sysconf("SC_ARG_MAX") // 100 + 1
    padded = f'lists = {{"more": ["{"x" * 100}"] * {count}}} if "data" in files.keys() else {{}}'
    project.replace("src/ivlab/pipeline/runner/rule_params.py", "lists = {}", padded)
    project.snakemake("results/data/engel_simulated.parquet")
    (log,) = tmp_path.glob("logs/**/*.json")
    assert len(json.loads(log.read_text())["outputs"]) == count + 1
