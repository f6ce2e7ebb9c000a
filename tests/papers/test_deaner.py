from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ivlab.papers.deaner import theorems
from ivlab.papers.deaner.findings import FINDINGS, direct_wider
from ivlab.papers.deaner.horowitz import PENALTY
from ivlab.papers.deaner.series import horowitz_iv
from tests.papers.falsifying import assert_every_criterion_can_fail
from tests.support import ENGEL


def test_horowitzs_estimator_gives_the_printed_width(engel):
    fit = horowitz_iv(engel, **ENGEL, size=6, penalty=PENALTY)
    direct = fit.direct_sensitivity(1.0, np.linspace(engel.logexp.min(), engel.logexp.max(), 100))
    assert (direct.upper - direct.lower).max() == pytest.approx(26, abs=0.05)


def test_horowitzs_estimator_matches_truncated_powers(simulated):
    def basis(values):
        t = 3 * (values - values.min()) / np.ptp(values)
        powers = np.maximum(t[:, None] - np.arange(-3, 7), 0) ** 3
        return 15 / 64 * np.diff(powers, 4, axis=1) / 6

    y, x, z = (simulated[name].to_numpy() for name in ENGEL.values())
    cross = basis(z).T @ basis(x) / len(y)
    beta = np.linalg.solve(cross.T @ cross + 1e-9 * np.eye(6), cross.T @ basis(z).T @ y / len(y))
    fit = horowitz_iv(simulated, **ENGEL, size=6, penalty=PENALTY)
    assert_allclose(fit.predict(x), basis(x) @ beta, atol=1e-7)


@pytest.mark.parametrize("k", [1, 2, 7])
def test_the_population_shrinks_each_cosine_as_stated(k):
    cosine = np.cos(k * np.pi * theorems.NODES)
    assert_allclose(theorems.conditional_mean_operator() @ cosine, 0.3 / k**2 * cosine, atol=1e-5)


def engel_tables(fall=0.08, width=lambda tau, c: tau * c / 10, reach=10, curvature=0.1, **panel):
    """Straight envelopes around a line that drops by `fall` for each unit of x."""
    x = np.array([4.0, 5.0, 6.0, 7.0])
    envelopes = []
    panels = []
    for scale, tau, c in product(["unit", "raw"], [0.01, 0.05, 0.1], [2.0, 5.0]):
        keys = {"curvature_scale": scale, "tau": tau, "c": c, "b": tau / 2}
        lower = 0.7 - fall * x
        ends = {"x": x, "lower": lower, "upper": lower + width(tau, c)}
        envelopes.append(pd.DataFrame(keys | ends))
        panels.append(keys | {"least_rise": -0.1, "least_decline": 0.01, "sharp": 0.03} | panel)

    panels = pd.DataFrame(panels)
    return {
        "envelopes": pd.concat(envelopes),
        "panels": panels,
        "breakdown": panels[panels.tau == 0.05],
        "horowitz": pd.DataFrame({"x": x, "reach_per_b": reach, "curvature": curvature}),
    }


def well_posed_tables():
    """What an ordinary regression would give: every size is proportional to b, for any K."""
    sets = [
        {"limited": limited, "b": b, "width": 2 * b, "least_bias": b, "greatest_bias": 2 * b}
        for limited, b in product([True, False], [0.5, 0.25, 0.125])
    ]
    biases = {"K": [5, 10, 20], "curve": [1.5, 1.6, 1.6], "smooth_mean": 1.0, "step_mean": 0.7}
    return {"set_sizes": pd.DataFrame(sets), "worst_case_biases": pd.DataFrame(biases)}


def stalled_errors():
    errors = {"statistic": "distance", "n": [500, 5000, 50000], "value": [0.05, 0.021, 0.02]}
    return {"consistency": pd.DataFrame(errors).assign(mc_se=0.001)}


def test_every_criterion_can_fail():
    cases = {
        "set_shrinks": well_posed_tables,
        "bias_grows": well_posed_tables,
        "constrained_bias": well_posed_tables,
        "functionals": well_posed_tables,
        "mild": lambda: engel_tables(fall=0),
        "moderate": lambda: engel_tables(fall=0.02),
        "severe": lambda: engel_tables(fall=0.08),
        "loose_limit": lambda: engel_tables(width=lambda tau, c: tau),
        "no_rise": lambda: engel_tables(least_rise=0.02),
        "curvature": lambda: engel_tables(curvature=0.39),
        "twice": lambda: engel_tables(b=0.01),
        "direct_wider": lambda: engel_tables(reach=0.1),
        "consistent": stalled_errors,
        "scales": lambda: engel_tables(curvature=0.01),
        "sharp": lambda: engel_tables(least_decline=-0.01),
    }
    assert_every_criterion_can_fail(FINDINGS, cases)


def test_the_direct_interval_must_be_wider_in_every_panel():
    assert direct_wider(engel_tables(reach=0.6))[0]
    assert not direct_wider(engel_tables(reach=0.45))[0]  # wider on average, but not at c = 5
