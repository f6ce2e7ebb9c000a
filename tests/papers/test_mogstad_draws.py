"""Mogstad's simulations keep their released draws, which depend on the weights' last digits."""

import pytest

from ivlab.montecarlo.simulation import generator
from ivlab.papers.mogstad import consistency, sampling


# The bounds are those in the chunks of release 0c2affb, at seed 1.
@pytest.mark.parametrize(("replication", "released"), [(8, 0.185779), (11, 0.150607)])
def test_a_sample_on_a_knife_edge_is_the_released_one(replication, released):
    cell = {"figure": 7, "kappa": 0.0, "n": 1000}
    sample = sampling.draw(generator(1, sampling.stream(cell), replication), cell, {})

    assert consistency.estimate(sample, cell, {})["lower"] == pytest.approx(released, abs=1e-6)
