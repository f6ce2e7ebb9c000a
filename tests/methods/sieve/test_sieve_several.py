import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab
from tests.support import REFERENCE

NPIV = json.loads((REFERENCE / "npiv_multivariate.json").read_text())
TWO = {"y": "y", "x": ["x1", "x2"], "z": ["w1", "w2"]}


def two_endogenous(seed=101, n=2000):
    generator = np.random.default_rng(seed)
    (w1, w2, w3), (v1, v2) = generator.uniform(size=(n, 3)).T, generator.uniform(size=(n, 2)).T
    x1, x2 = 0.6 * w1 + 0.1 * w2 + 0.1 * w3 + 0.2 * v1, 0.1 * w1 + 0.6 * w2 + 0.1 * w3 + 0.2 * v2
    error = 0.5 * (v1 + v2 - 1) + 0.2 * (0.5 + w1) * generator.standard_normal(n)
    y = np.sin(3 * x1) + x2**2 + x1 * x2 + error
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "w1": w1, "w2": w2, "w3": w3})


def one_exogenous(seed=303, n=2000):
    generator = np.random.default_rng(seed)
    w, c, v = generator.uniform(size=(3, n))
    x = 0.65 * w + 0.1 * c + 0.25 * v
    error = 0.6 * (v - 0.5) + 0.2 * (0.5 + c) * generator.standard_normal(n)
    return pd.DataFrame(
        {"y": np.exp(-x) * np.cos(3 * c) + 2 * x**2 + error, "x": x, "c": c, "w": w}
    )


@pytest.mark.parametrize("case", NPIV["specs"], ids=lambda case: case["id"])
def test_several_regressors_match_npiv(case, request):
    simulated = {"two_a": two_endogenous, "exo_a": one_exogenous}.get(case["data"])
    data = simulated() if simulated else request.getfixturevalue("engel")
    options = {key: case[key] for key in ("y", "x", "basis", "x_degree", "x_segments", "knots")}
    sizes = {"z_degree": case["w_degree"], "z_segments": case["w_segments"]}
    fit = ivlab.sieve_iv(data, z=case["w"], draws=20_000, **options, **sizes)
    at = pd.DataFrame(case["grid"], columns=case["x"])
    wanted = [(0, None, case["h"], case["h_se"])]
    for name, slope in case["derivatives"].items():
        wanted.append((1, name, slope["value"], slope["se"]))
    for derivative, name, values, errors in wanted:
        frame = fit.to_frame(at, derivative, wrt=name)
        assert_allclose(frame.estimate, values, atol=1e-8, rtol=0)
        assert_allclose(frame.std_error, errors, atol=1e-8, rtol=0)
    assert fit.critical_value(at) == pytest.approx(case["critical_value"]["numpy"], abs=0.04)
    assert fit.tuning["dimension"] == case["J_rank"]


@pytest.mark.parametrize("basis", ["additive", "tensor"])
def test_the_data_choose_a_larger_sieve_for_a_wigglier_surface(basis):
    data = one_exogenous(n=6000)
    smooth = data.assign(y=data.y - np.exp(-data.x) * np.cos(3 * data.c))
    at = pd.DataFrame({"c": np.linspace(0.1, 0.9, 9), "x": 0.5})
    sizes = []
    for size in (0, 0.5):
        rows = smooth.assign(y=smooth.y + size * np.sin(8 * data.c))
        fit = ivlab.sieve_iv(rows, y="y", x=["x", "c"], z=["w", "c"], basis=basis)
        frame = pickle.loads(pickle.dumps(fit)).to_frame(at)
        errors = frame.estimate - 0.5 - size * np.sin(8 * at.c)
        assert np.sqrt(np.mean(errors**2)) < 0.1
        assert_allclose(fit.linear_weights(at) @ rows.y, frame.estimate, atol=1e-8)
        sizes.append(fit.tuning["dimension"])
    assert sizes[0] < sizes[1]


def test_too_large_a_tensor_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.delattr("ivlab.numerics.bases.JointBasis.sparse")
    x = np.random.default_rng(0).normal(size=(500, 12))
    with pytest.raises(ivlab.IvlabError, match="16,777,216 functions"):
        ivlab.sieve_iv(y=x.sum(axis=1), x=x, z=x + x[::-1], basis="tensor")


def test_a_derivative_needs_its_regressor_and_the_plot_has_a_line_per_slice():
    fit = ivlab.sieve_iv(two_endogenous(), **TWO, basis="tensor")
    with pytest.raises(ivlab.IvlabError, match="wrt must be one of 'x1', 'x2'"):
        fit.predict([0.5, 0.5], derivative=1)
    assert len(fit.plot().lines) == 3
    assert "x2" in fit.summary()
