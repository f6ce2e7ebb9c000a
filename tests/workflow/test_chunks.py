import shutil

import pandas as pd
import pytest
import yaml

from tests.workflow.project import Project

pytestmark = [pytest.mark.workflow, pytest.mark.xdist_group("caching")]
TARGET = "results/escanciano/power.parquet"


def scale(project, replications, chunk_size):
    simulation = {"replications": replications, "chunk_size": chunk_size}
    simulation["design"] = {"grid": {"rho": [0.0, 0.9], "n": [100]}}
    (project.root / "scale.yaml").write_text(yaml.dump({"escanciano": {"power": simulation}}))
    return [TARGET, "--configfile", "scale.yaml"]


def test_cores_chunk_size_and_replication_count(tmp_path):
    project = Project.copy(tmp_path)
    project.snakemake(*scale(project, 40, 20), cores=1)
    serial, summary = project.results(), pd.read_parquet(tmp_path / TARGET)
    shutil.rmtree(tmp_path / "results")
    project.snakemake(*scale(project, 40, 20), cores=2)
    assert project.results() == serial

    assert project.planned(*scale(project, 60, 20)) == {"simulate": 1, "escanciano_power": 1}

    project.snakemake(*scale(project, 40, 33))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / TARGET), summary, rtol=0, atol=1e-10)
    assert project.planned(*scale(project, 40, 20)) == {"escanciano_power": 1}
