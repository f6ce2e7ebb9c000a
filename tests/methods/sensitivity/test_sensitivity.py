import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ivlab
from ivlab.datasets.engel_simulated import households, true_share
from ivlab.papers.deaner.series import series_iv
from tests.literal import deaner as literal
from tests.literal.splines import splines
from tests.support import ENGEL, REFERENCE

AT = np.array([4.8, 5.4, 6.0])


def bounds(data, **options):
    defaults = {"curvature": 0.3, "at": AT, **ENGEL}
    return ivlab.sensitivity_bounds(data, **defaults | options)


def limits_of(fit):
    return fit.to_frame()[["lower", "upper"]].to_numpy().T


def test_engel95_matches_the_reference_envelopes(engel):
    reference = pd.read_csv(REFERENCE / "deaner_envelopes.csv")
    for (scale, tau, c), rows in reference.groupby(["curvature_scale", "tau", "c"]):
        fit = bounds(
            engel, tau=tau, curvature=c, curvature_scale=scale, value_range=(0, 1), at=rows.x
        )
        assert round(fit.b, 6) == {0.01: 0.004281, 0.05: 0.023942, 0.1: 0.045765}[tau]
        assert_allclose(limits_of(fit), rows[["lower", "upper"]].T, atol=1e-5)


def test_functionals_match_the_literal_programs(simulated):
    y, x, z = (simulated[name].to_numpy() for name in ENGEL.values())
    fit = bounds(simulated, b=0.02, value_range=(0, 1), monotone="decreasing")
    level, slope = splines(x, 10, AT), splines(x, 10, AT, 1)
    rows = [level[0] - level[2], slope[1], level.mean(axis=0)]
    ours = [fit.functional(AT, [1, 0, -1]), fit.functional(AT[1], derivative=1), fit.functional(AT)]
    expected = literal.bounds(y, x, [z], literal.sup_norm(0.02), 0.3, rows, decreasing=True)
    assert_allclose(np.transpose(ours), expected, atol=1e-6)


def test_several_instruments_with_their_own_limits(simulated):
    y, x, z = (simulated[name].to_numpy() for name in ENGEL.values())
    other = z + np.random.default_rng(1).normal(scale=0.4, size=len(z))
    limits = [
        (lambda z: -0.03 + 0 * z, lambda z: 0.004 * z),
        (lambda z: -0.002 * z, lambda z: 0.05),
    ]
    fit = bounds(
        simulated.assign(other=other), z=["logwages", "other"], limits=limits, value_range=(0, 1)
    )
    expected = literal.bounds(y, x, [z, other], limits, 0.3, splines(x, 10, AT))
    assert_allclose(limits_of(fit), expected, atol=1e-6)


def test_the_truth_is_inside_only_when_b_covers_the_violation():
    data = households(100_000, seed=2, violation=0.02)
    truth = true_share("food", AT)
    lower, upper = limits_of(bounds(data, b=0.023))
    assert ((lower < truth) & (truth < upper)).all()
    lower, upper = limits_of(bounds(data, b=0.002))
    assert ((truth < lower) | (upper < truth)).any()


@given(b=st.floats(0.01, 0.1), curvature=st.floats(0.1, 5), more=st.floats(1, 3))
def test_bounds_are_nested_in_b_and_curvature(simulated, b, curvature, more):
    lower, upper = limits_of(bounds(simulated, b=b, curvature=curvature))
    for wider in ({"b": b * more, "curvature": curvature}, {"b": b, "curvature": curvature * more}):
        low, high = limits_of(bounds(simulated, **wider))
        assert (low <= lower + 1e-8).all()
        assert (high >= upper - 1e-8).all()


@given(y_unit=st.sampled_from([1e-8, 1, 1e7]), x_unit=st.sampled_from([1e-5, 3, 1e6]))
def test_units_and_row_order_do_not_matter(simulated, y_unit, x_unit):
    options = {"tau": 0.1, "curvature_scale": "unit"}
    changed = simulated[::-1].assign(
        food=(simulated.food + 50) * y_unit,
        logexp=simulated.logexp * x_unit,
        logwages=-simulated.logwages,
    )
    fit = bounds(changed, curvature=2 * y_unit, at=AT * x_unit, **options)
    expected = limits_of(bounds(simulated, curvature=2, **options))
    assert_allclose(limits_of(fit) / y_unit - 50, expected, atol=1e-7)


def test_an_empty_set_reports_the_smallest_b(simulated):
    smallest = bounds(simulated, b=0.05, curvature=0.01).smallest_b
    with pytest.raises(ivlab.IvlabError, match=f"smallest feasible b is {smallest:.6g}"):
        bounds(simulated, b=smallest * 0.99, curvature=0.01)
    assert np.isfinite(limits_of(bounds(simulated, b=smallest * 1.01, curvature=0.01))).all()


def test_an_unbounded_set_is_said_in_words(simulated):
    with pytest.raises(ivlab.IvlabError, match=r"unbounded.*value_range"):
        bounds(simulated, b=0.05, curvature=np.inf)


def test_the_finding_is_on_the_edge_at_the_breakdown_value(simulated):
    fit = bounds(simulated, b=0.05)
    breakdown = fit.breakdown([5, 6], [1, -1])
    assert bounds(simulated, b=breakdown).functional([5, 6], [1, -1])[0] == pytest.approx(
        0, abs=1e-8
    )
    assert fit.breakdown([5, 6], [-1, 1]) == 0
    assert bounds(simulated, b=0.05, value_range=(0, 1)).breakdown(5, threshold=-1) == np.inf


def test_direct_sensitivity_is_reached_by_the_worst_violation(simulated):
    fit = series_iv(simulated, **ENGEL, size=6, ridge=0.001)
    worst = simulated.assign(food=simulated.food + 0.01 * np.sign(fit.linear_weights(5.5)[0]))
    moved = series_iv(worst, **ENGEL, size=6, ridge=0.001).predict(5.5)
    assert_allclose(fit.direct_sensitivity(0.01, 5.5).upper, moved)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of tau"),
        ({"tau": 0.1, "b": 0.1}, "exactly one of tau"),
        ({"tau": 0.7}, "tau must be"),
        ({"b": -1}, "b must be"),
        ({"b": [0.1, 0.1]}, "one per instrument"),
        ({"b": 0.1, "value_range": (1, 0)}, "value_range"),
        ({"b": 0.1, "curvature_scale": "log"}, "curvature_scale"),
    ],
)
def test_bad_arguments_are_named(simulated, options, message):
    with pytest.raises(ivlab.IvlabError, match=message):
        bounds(simulated, **options)
