"""UJIVE's instrument, against regressions that are literally refitted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from ivlab.numerics.leave_out import leave_out_instruments, leniency_instruments
from ivlab.numerics.residualizer import Residualizer

ROWS = 240
RNG = np.random.default_rng(0)
JUDGE, YEAR, MONTH = (RNG.permutation(ROWS) % levels for levels in (12, 3, 10))
COURT = JUDGE // 3
WEIGHTS = RNG.uniform(0.3, 2, ROWS)
CONTROL, NUMERIC_Z = RNG.standard_normal((2, ROWS, 1))
X = RNG.standard_normal((ROWS, 2)) + np.sin(JUDGE)[:, None]


def dummies(codes):
    return np.eye(codes.max() + 1)[codes]


def residualizer(factors, clusters=None):
    bare = Residualizer.of(WEIGHTS, clusters, factors)
    return bare.with_controls(CONTROL, sparse.csr_array((ROWS, 0)))


def literal(z, factors, groups):
    short = np.hstack([CONTROL, *map(dummies, factors)])
    root = np.sqrt(WEIGHTS)[:, None]
    values = np.zeros(X.shape)
    for group in np.unique(groups):
        out = groups == group
        for sign, design in [(1, np.hstack([z, short])), (-1, short)]:
            coef = np.linalg.lstsq((root * design)[~out], (root * X)[~out], rcond=1e-10)[0]
            values[out] += sign * design[out] @ coef
    return values


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("factors", [[], [0 * YEAR], [COURT, YEAR, MONTH]], ids=len)
def test_ujive_equals_a_leave_one_out_loop(factors, form):
    z = np.hstack([dummies(JUDGE), NUMERIC_Z])
    found = leave_out_instruments(residualizer(factors), form(z), X).values
    assert_allclose(found, literal(z, factors, np.arange(ROWS)), atol=1e-9)


@pytest.mark.parametrize(
    ("clusters", "left_out"), [(None, np.arange(ROWS)), (COURT, np.arange(ROWS)), (MONTH, MONTH)]
)
def test_leniency_leaves_out_the_cluster_unless_it_holds_the_judge(clusters, left_out):
    found = leniency_instruments(residualizer([COURT, YEAR], clusters), JUDGE, X, None)
    assert_allclose(found.values, literal(dummies(JUDGE), [COURT, YEAR], left_out), atol=1e-9)


def test_a_row_of_leverage_one_gets_no_instrument_and_is_reported():
    judge = np.append(12, JUDGE[1:])
    found = leave_out_instruments(residualizer([YEAR]), dummies(judge), X)
    assert not found.values[0].any()
    assert "1 rows have leverage one" in found.choices[0]
    assert_allclose(found.values[1:], literal(dummies(judge), [YEAR], np.arange(ROWS))[1:], 0, 1e-9)


def test_estimated_leverages_are_near_the_exact_ones_and_are_reported(monkeypatch):
    exact = leniency_instruments(residualizer([COURT, YEAR]), JUDGE, X, None)
    monkeypatch.setattr("ivlab.numerics.effects.MAX_DIRECT", 0)
    found = leniency_instruments(residualizer([COURT, YEAR]), JUDGE, X, None)
    assert "random projections" in found.choices[0]
    assert np.std(found.values - exact.values) < 0.05 * np.std(exact.values)
