"""With many controls an interior-point method takes over, and finds the simplex's bounds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab.errors import EmptySetError, UnboundedError
from ivlab.methods.mte.core import shapes
from ivlab.numerics.interior_point import DenseProgram
from ivlab.numerics.lp import LinearProgram

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
CONTROLS = [f"c{k}" for k in range(16)]
TERMS = " + ".join(CONTROLS)


def bounds(**options):
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.standard_normal((300, 16)), columns=CONTROLS)
    u = generator.random(300)
    data["z"] = generator.integers(2, size=300)
    data["d"] = 1 * (u < 0.3 + 0.4 * data.z)
    data["y"] = data.d + data.c0 + u + generator.standard_normal(300)
    data["employed"] = 1 * (data.y > 1)

    response = f"u + I(u**2) + {TERMS}"
    model = {"y": "y", "propensity": f"z + {TERMS}", "ivlike": f"d * z + {TERMS}"}
    fit = ivlab.mte_bounds(data, d="d", m0=response, m1=response, **model | options)
    return [fit.lower, fit.upper, fit.criterion]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"target": "att", "mte_shape": "decreasing", "equal": CONTROLS},
        {"y": "employed"},
        {"y": "employed", "loss": "sup", "tolerance": 0.1},
        {"y": "employed", "tolerance": 0},
        {"m0_range": (None, 20), "m1_range": (-20, 20)},
    ],
)
def test_both_solvers_give_the_same_bounds(options, monkeypatch):
    by_interior_point = bounds(**options)
    monkeypatch.setattr(shapes, "MAX_SIMPLEX_COVARIATES", np.inf)
    assert_allclose(by_interior_point, bounds(**options), atol=1e-6)


def test_a_dense_program_needs_no_simplex_for_an_optimum(monkeypatch):
    generator = np.random.default_rng(0)
    matrix = generator.standard_normal((200, 20))
    lower, upper = -generator.random(200), generator.random(200)
    lower[:3] = upper[:3] = 0.01
    cost = generator.standard_normal(20)
    expected = LinearProgram(matrix, lower, upper).minimum(cost)

    monkeypatch.delattr(LinearProgram, "argmin")
    assert cost @ DenseProgram(matrix, lower, upper).argmin(cost) == pytest.approx(
        expected, abs=1e-8
    )


def test_a_dense_program_says_why_it_has_no_optimum():
    with pytest.raises(UnboundedError):
        DenseProgram(np.eye(2), np.full(2, -np.inf), np.ones(2)).argmin(np.ones(2))
    with pytest.raises(EmptySetError):
        DenseProgram(np.ones((2, 1)), np.array([0, 2]), np.array([1, 3])).argmin(np.ones(1))
