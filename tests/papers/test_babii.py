import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ivlab.artifacts.project import default_config
from ivlab.montecarlo.chunks import simulate
from ivlab.papers.babii import design, limit, table1
from tests.support import REFERENCE

CONFIG = default_config()["babii"]


def test_table1_agrees_with_an_independent_prototype():
    chunk = simulate(table1.SIMULATION, CONFIG["table1"]["design"] | {"seed": 0}, range(300))
    reference = pd.read_csv(REFERENCE / "babii_table1.csv", dtype={"J0": str}).query("J0 != '3'")
    assert len(reference) == 36
    for row in reference.itertuples():
        values = chunk.estimates[f"{row.alpha_rule}_{row.metric}"]
        values = values[:, chunk.cells.index({"J0": row.J0, "n": row.n})]
        assert values.mean() == pytest.approx(
            row.value, abs=4 * row.mc_se * np.sqrt(1 + 5000 / 300)
        )


def test_the_best_approximations_are_at_their_known_distances():
    x = (np.arange(4000) + 0.5) / 4000
    gaps = [np.mean((design.best_approximation(j, x) - design.curve(x)) ** 2) for j in "123"]
    assert_allclose(gaps, [0.047934, 0.026136, 0.005343], atol=2e-6)


def test_an_unidentified_functional_has_the_corrected_limit():
    settings = {"seed": 0, "penalty": 0.004, "grid": {"strength": [0], "n": [10_000]}}
    scaled = simulate(limit.SIMULATION, settings, range(1000)).estimates["scaled"]
    at = (np.arange(-20_000, 30_000) + 0.5) / 1000
    distribution = limit.chi_squared_density(at).cumsum() / 1000
    for point in (-0.5, 0, 0.5, 2):
        assert np.mean(scaled < point) == pytest.approx(
            np.interp(point, at, distribution), abs=0.05
        )
