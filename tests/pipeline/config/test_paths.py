from pathlib import Path

import pytest

from ivlab.pipeline.config.paths import ChunkPath, Owner, is_chunk, owner_of


def test_a_papers_chunk():
    chunk = ChunkPath.parse(Path("results/babii/chunks/table1/5-10.parquet"))
    assert (chunk.key, chunk.replications, chunk.is_papers) == ("babii.table1", range(5, 10), True)
    assert chunk.folder == Path("results/babii/chunks/table1")


def test_a_users_chunk_even_if_its_simulation_is_called_chunks():
    chunk = ChunkPath.parse(Path("results/simulations/chunks/chunks/ols/ab12/0-3.parquet"))
    assert (chunk.simulation, chunk.estimator, chunk.is_papers) == ("chunks", "ols", False)
    assert chunk.folder == Path("results/simulations/chunks/chunks")


@pytest.mark.parametrize(
    ("path", "owner"),
    [
        ("results/report.html", Owner("")),
        ("results/deaner/simulated/figures/a.png", Owner("deaner")),
        ("results/simulations/report.html", Owner("simulations")),
        ("results/studies/chunks/tables/linear.csv", Owner("studies", "chunks")),
    ],
)
def test_other_results_have_an_owner_and_are_no_chunks(path, owner):
    assert owner_of(Path(path)) == owner
    assert not is_chunk(Path(path))
