import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ivlab import IvlabError
from ivlab.artifacts.job import Job
from ivlab.artifacts.provenance import save_table
from ivlab.montecarlo import chunks
from ivlab.montecarlo.chunks import simulate
from ivlab.montecarlo.simulation import Simulation, grid_cells
from ivlab.montecarlo.summaries import Chunks, Mean, exceeds, means, quantiles, summary_table


def fragile(generators, cells, settings):
    """A normal draw times the cell's scale; it raises or overflows above the limits given."""
    values = np.outer([rng.normal() for rng in generators], [cell["scale"] for cell in cells])
    if values.max() > settings["raises"]:
        raise np.linalg.LinAlgError("singular")
    return {"draw": np.where(values < settings["overflows"], np.inf, values)}


SIMULATION = Simulation(lambda cell: f"n={cell['n']}", None, None, fragile, batch=7)
SETTINGS = {
    "seed": 3,
    "grid": {"n": [1, 2], "scale": [1, 2]},
    "raises": np.inf,
    "overflows": -np.inf,
}


def draws(replications, **changes):
    return simulate(SIMULATION, SETTINGS | changes, replications).estimates["draw"]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    from pathlib import Path

    monkeypatch.chdir(tmp_path)

    def store(ranges, **changes):
        paths = [Path(f"results/{part.start}.parquet") for part in ranges]
        for path, part in zip(paths, ranges, strict=True):
            provenance = {"format_version": 1, "settings": {"design": SETTINGS}}
            save_table(path, simulate(SIMULATION, SETTINGS | changes, part).to_table(), provenance)
        return Chunks(paths)

    return store


def test_draws_depend_on_seed_stream_and_number_alone():
    whole = draws(range(30))
    assert_array_equal(draws(range(11, 19)), whole[11:19])
    assert_array_equal(draws(range(30), grid={"n": [2], "scale": [2]}), whole[:, 3:])
    assert len(np.unique(np.r_[whole[:, [0, 2]], draws(range(30), seed=4)[:, [0, 2]]])) == 120


def test_failures_are_recorded_and_counted_and_spare_their_neighbours(stored):
    clean = draws(range(200))
    limits = {"raises": 2.5, "overflows": -2.5}
    failed = np.abs(clean) > 2.5
    table = simulate(SIMULATION, SETTINGS | limits, range(200)).to_table().to_pandas()
    assert_array_equal(table.draw, np.where(failed, np.nan, clean).ravel())
    assert_array_equal(table.failure.notna(), failed.ravel())
    assert set(table.failure.dropna()) == {"LinAlgError: singular", "draw is not finite"}
    chunks = stored([range(200)], **limits)
    summary = summary_table(
        chunks, means(chunks, lambda e: {"positive": exceeds(e["draw"], 0)}), "measure"
    )
    assert_array_equal(summary.failures, failed.sum(axis=0))
    assert_array_equal(summary.replications + summary.failures, 200)


def test_a_simulation_that_always_fails_is_an_error(monkeypatch):
    monkeypatch.setattr(chunks, "load_simulation", lambda module: SIMULATION)
    settings = SETTINGS | {"raises": -np.inf, "study": "toy", "start": 0, "stop": 3}
    with pytest.raises(IvlabError, match=r"every replication failed.*singular"):
        chunks.run(Job(settings, {}, {}, {"modules": ["", ""]}))


@given(cuts=st.lists(st.integers(1, 99), unique=True), offset=st.floats(-1e6, 1e6))
def test_the_running_mean_equals_the_textbook_formulas(cuts, offset):
    values = np.random.default_rng(0).exponential(size=(100, 3)) + offset
    running = Mean()
    for part in np.split(values, sorted(cuts)):
        running.add(part)
    assert_allclose(running.value, values.mean(axis=0), rtol=1e-12, atol=1e-12)
    assert_allclose(running.se, values.std(axis=0, ddof=1) / 10, rtol=1e-8)


def test_streamed_quantiles_and_their_errors(stored):
    by_level = quantiles(stored([range(1500), range(1500, 4000)]), lambda e: e["draw"], [0.25, 0.5])
    assert_allclose(
        by_level[0.25]["value"], np.quantile(draws(range(4000)), 0.25, axis=0), rtol=0.005
    )
    assert_allclose(by_level[0.5]["mc_se"] / [1, 2, 1, 2], np.sqrt(np.pi / 2 / 4000), rtol=0.3)


def test_a_mapping_in_the_grid_sets_several_keys():
    cells = grid_cells({"pair": [{"a": 1, "b": 2}, {"a": 3, "b": 4}], "n": [5]})
    assert cells == [{"a": 1, "b": 2, "n": 5}, {"a": 3, "b": 4, "n": 5}]
