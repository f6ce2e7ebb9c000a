"""Every simulation's batched replication equals the public functions on the same sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ivlab.artifacts.project import default_config
from ivlab.montecarlo.chunks import simulate
from ivlab.montecarlo.simulation import generator, load_simulation
from ivlab.papers.escanciano import design
from ivlab.pipeline.config.run import module_of, simulations
from tests.literal import escanciano

CONFIG = default_config()
SIMULATIONS = {
    f"{paper}.{name}": simulation["design"]
    for paper in CONFIG
    for name, simulation in simulations(CONFIG, paper).items()
}


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_replication_equals_the_public_call(name):
    simulation = load_simulation(module_of(*name.split(".")))
    settings = SIMULATIONS[name] | {"seed": 5}
    chunk = simulate(simulation, settings, range(7, 9))
    for column in np.unique(np.linspace(0, len(chunk.cells) - 1, 8).astype(int)):
        cell = chunk.cells[column]
        sample = simulation.draw(generator(5, simulation.stream(cell), 8), cell, settings)
        public = simulation.estimate(sample, cell, settings)
        assert set(public) == set(chunk.estimates)
        for key, value in public.items():
            assert np.isfinite(value).all()
            assert_allclose(chunk.estimates[key][1, column], value, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("dgp", [1, 2, 3])
def test_escanciano_draws_the_papers_design(dgp):
    cell = {"dgp": dgp, "rho": 0.3, "gamma": 0.4, "n": 50}
    sample = design.draw(np.random.default_rng(0), cell, {})
    assert_allclose(sample.T, escanciano.sample(np.random.default_rng(0), **cell))
