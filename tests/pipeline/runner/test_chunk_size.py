import pytest
import yaml

from ivlab.pipeline.runner.chunk_plan import job_size
from tests.workflow.project import Project


@pytest.mark.parametrize(
    ("replications", "cells", "size"),
    [(4999, 1, 250), (5000, 16, 500), (10_000, 4, 1000), (10**6, 1, 1000), (10**6, 17, 250)],
)
def test_a_long_run_on_few_cells_gets_larger_chunks_and_more_time(replications, cells, size):
    given = {"replications": replications}
    assert job_size({"runtime": 60} | given, given, cells) == (size, 60 * size / 250)


@pytest.mark.parametrize(
    ("given", "expected"), [({"runtime": 7}, (250, 7)), ({"chunk_size": 900}, (900, 60))]
)
def test_an_explicit_size_or_time_limit_leaves_the_other_at_its_default(given, expected):
    assert job_size({"replications": 10**6, "runtime": 60} | given, given, 1) == expected


def test_a_cluster_has_the_chunks_of_a_local_run(tmp_path):
    project = Project.copy(tmp_path)
    simulation = {"design": "robust_errors", "grid": {"sigma": 1}, "replications": 10_000}
    simulation["estimators"] = {"ols": {"function": "ols"}}
    simulations = {"default": simulation, "explicit": simulation | {"chunk_size": 250}}
    (tmp_path / "s.yaml").write_text(yaml.safe_dump({"simulations": simulations}))

    words = ["simulations", "--configfile", "s.yaml"]
    assert project.planned(*words)["simulate_defined"] == 10 + 40
    assert project.planned(*words, "--jobs", "100")["simulate_defined"] == 10 + 40
