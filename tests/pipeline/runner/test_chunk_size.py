import pytest
import yaml

from ivlab.pipeline.runner.chunk_plan import default_chunk_size
from tests.workflow.project import Project


@pytest.mark.parametrize(
    ("replications", "cells", "local_size"),
    [(4999, 1, 250), (5000, 16, 500), (10_000, 4, 1000), (10**6, 1, 1000), (10**6, 17, 250)],
)
def test_only_a_long_local_run_on_few_cells_gets_larger_chunks(replications, cells, local_size):
    assert default_chunk_size(replications, cells, is_local=True) == local_size
    assert default_chunk_size(replications, cells, is_local=False) == 250


def test_a_clusters_jobs_and_an_explicit_size_are_not_enlarged(tmp_path):
    project = Project.copy(tmp_path)
    simulation = {"design": "robust_errors", "grid": {"sigma": 1}, "replications": 10_000}
    simulation["estimators"] = {"ols": {"function": "ols"}}
    simulations = {"default": simulation, "explicit": simulation | {"chunk_size": 250}}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump({"simulations": simulations}))

    words = ["simulations", "--configfile", "s.yaml"]
    assert project.planned(*words)["simulate_defined"] == 10 + 40
    assert project.planned(*words, "--jobs", "100")["simulate_defined"] == 40 + 40
