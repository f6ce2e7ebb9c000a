"""Sizes that would fill the memory, or never finish, are refused by name."""

import numpy as np
import pandas as pd
import pytest

import ivlab
from ivlab.inputs.expressions import evaluate_condition

z, u, e, w = np.random.default_rng(0).normal(size=(4, 300))
DATA = pd.DataFrame({"y": z + u + e, "x": z + u, "z": z, "w": w, "d": z + u > 0, "b": z > 0}) * 1
CURVE = {"y": "y", "x": "x", "z": "z"}
MTE = {"y": "y", "d": "d", "propensity": "b", "ivlike": "d * b", "m0": "u", "m1": "u"}


@pytest.mark.parametrize(
    ("formula", "complaint"),
    [
        ("bernstein(u, 100000)", "at most 20"),
        ("bs(u, [0.5], 10**6)", "at most 20"),
        ("I(u**100000)", "at most 20"),
        ("bs(u, np.linspace(0, 1, 50000))", "1,500"),
        (":".join(f"bernstein(u, {degree})" for degree in range(10, 20)), "1,500"),
        ("bs(u, np.arange(10**12))", "100,000"),
        ("I(u * 9**9**9)", "too large"),
        ("I(u * pow(9, pow(9, 9)))", "too large"),
        ("poly(w, degree=10**5)", "limit is 100"),
        ("*".join(f"x{k}" for k in range(30)), "10,000 terms"),
        ("(w + b)**1000000000", "10,000 terms"),
    ],
)
def test_an_oversize_formula(formula, complaint):
    with pytest.raises(ivlab.IvlabError, match=complaint):
        ivlab.mte_bounds(DATA, **(MTE | {"m0": formula}))


@pytest.mark.parametrize(
    "condition",
    ["x > 9**9**9", "x > 1 << 10**12", "x.isin([[1] * 9999] * 9999)", "x.isin(['a' * 10**10])"],
)
def test_an_oversize_condition(condition):
    with pytest.raises(ivlab.IvlabError, match=r"too large|limit"):
        evaluate_condition(DATA, condition, "filter")


def test_ordinary_constants_are_computed():
    assert evaluate_condition(DATA, "x * 10**9 > 2**-3", "filter").equals(DATA.x > 1.25e-10)


def test_a_term_that_is_nested_too_deeply():
    with pytest.raises(ivlab.IvlabError, match="limit of 200"):
        ivlab.linear_iv(DATA, **CURVE, controls=["I(" + "+".join(["w"] * 900) + ")"])


@pytest.mark.parametrize(
    ("method", "name", "others"),
    [
        ("sieve_iv", "draws", CURVE),
        ("sieve_iv", "x_degree", CURVE),
        ("spline_iv", "repeats", CURVE),
        ("two_step_iv", "z_size", CURVE),
        ("sensitivity_bounds", "grid_size", CURVE | {"b": 0.5, "curvature": 2}),
        ("mte_bounds", "bootstrap", MTE),
        ("mte_bounds", "bootstrap_size", MTE | {"bootstrap": 50}),
    ],
)
def test_an_oversize_argument(method, name, others):
    with pytest.raises(ivlab.IvlabError, match=f"{name} must be at most"):
        getattr(ivlab, method)(DATA, **others, **{name: 10**12})
