"""Every study's batched replication equals the public functions on the same sample."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ivlab.artifacts.project import default_config
from ivlab.artifacts.run import simulations
from ivlab.montecarlo.chunks import simulate
from ivlab.montecarlo.study import generator, load_study
from ivlab.papers.escanciano import design
from tests.literal import escanciano

CONFIG = default_config()
STUDIES = {
    f"{paper}.{name}": study["design"]
    for paper in CONFIG
    for name, study in simulations(CONFIG, paper).items()
}


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize("name", STUDIES)
def test_a_replication_equals_the_public_call(name):
    study, settings = load_study(name), STUDIES[name] | {"seed": 5}
    chunk = simulate(study, settings, range(7, 9))
    for column in np.unique(np.linspace(0, len(chunk.cells) - 1, 8).astype(int)):
        cell = chunk.cells[column]
        sample = study.draw(generator(5, study.stream(cell), 8), cell, settings)
        public = study.estimate(sample, cell, settings)
        assert set(public) == set(chunk.estimates)
        for key, value in public.items():
            assert np.isfinite(value).all()
            assert_allclose(chunk.estimates[key][1, column], value, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("dgp", [1, 2, 3])
def test_escanciano_draws_the_papers_design(dgp):
    cell = {"dgp": dgp, "rho": 0.3, "gamma": 0.4, "n": 50}
    sample = design.draw(np.random.default_rng(0), cell, {})
    assert_allclose(sample.T, escanciano.sample(np.random.default_rng(0), **cell))
