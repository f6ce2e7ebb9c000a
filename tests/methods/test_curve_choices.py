"""What the curve methods decide by themselves, and what they withhold."""

import numpy as np
import pandas as pd
import pytest

import ivlab

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")

ROLES = {"y": "y", "x": "x", "z": "z"}


def draw(rows=400):
    z, z2, z3, v, e = np.random.default_rng(0).standard_normal((5, rows))
    x = z + 0.3 * v
    return pd.DataFrame({"y": x + v + 0.3 * e, "x": x, "z": z, "z2": z2, "z3": z3})


def with_too_few_clusters(case):
    data = draw().assign(g=np.arange(400) % 40, w=1.0)
    if case == "two clusters":
        return data.assign(g=data.g % 2)
    if case == "two clusters with all the weight":
        return data.assign(w=np.where(data.g < 2, 1e4, 1))

    treated = 1.0 * (data.g == 0)
    return data.assign(z=treated, x=data.x + 5 * treated)


@pytest.mark.parametrize("method", [ivlab.penalized_iv, ivlab.functional_iv])
@pytest.mark.parametrize(
    "case", ["two clusters", "two clusters with all the weight", "one treated cluster"]
)
def test_intervals_are_withheld_with_the_reason(method, case):
    with pytest.warns(ivlab.IvlabWarning, match="withheld, because .* clusters"):
        fit = method(with_too_few_clusters(case), **ROLES, clusters="g", weights="w")

    frame = fit.to_frame()
    assert np.isfinite(frame.estimate).all()
    assert frame[["std_error", "lower", "upper"]].isna().all(axis=None)
    assert "withheld, because" in fit.summary()
    assert fit.plot().lines


@pytest.mark.parametrize("absorb", [(), "g"])
def test_ten_clusters_keep_their_band(absorb):
    data = draw().assign(g=np.arange(400) % 10)
    fit = ivlab.penalized_iv(data, **ROLES, clusters="g", absorb=absorb)
    assert (fit.to_frame().std_error > 0).all()


@pytest.mark.parametrize("critical", ["plug_in", "multiplier"])
def test_diameter_tests_that_estimate_a_variance_are_withheld(critical):
    fit = ivlab.spectral_iv(with_too_few_clusters("two clusters"), **ROLES, clusters="g")
    with pytest.warns(ivlab.IvlabWarning, match="withheld"):
        test = fit.diameter_test(0.5, 1, critical=critical)

    assert np.isnan(test.p_value)
    assert not test.rejected
    assert fit.diameter(1, critical=critical) == 2
    assert "withheld" in fit.summary()


@pytest.mark.parametrize("rows", [10, 20, 30])
@pytest.mark.parametrize("z", ["z", ["z", "z2"]])
def test_the_moments_leave_half_the_degrees_of_freedom(rows, z):
    fit = ivlab.penalized_iv(draw(rows), y="y", x="x", z=z)
    assert fit.tuning["moments"] <= (rows - 1) / 2


def test_spectral_iv_gives_no_row_a_cell_of_its_own():
    assert "discrete" not in ivlab.spectral_iv(draw(20), **ROLES).summary()

    many_cells = (3 * draw(100)).round()
    fit = ivlab.spectral_iv(many_cells, y="y", x="x", z=["z", "z2", "z3"])
    assert "one first-stage index" in fit.summary()


@pytest.mark.parametrize(
    ("method", "change", "options", "words"),
    [
        (ivlab.penalized_iv, {"x": lambda d: np.exp(d.x)}, {}, "logarithm"),
        (ivlab.penalized_iv, {"x": lambda d: np.sign(d.x.round())}, {}, "at most 5 values"),
        (ivlab.penalized_iv, {"z": lambda d: d.z.round()}, {}, "discrete"),
        (ivlab.penalized_iv, {"z": lambda d: d.z + 9 * d.z2}, {"controls": "z2"}, "residual"),
        (ivlab.spline_iv, {"z": lambda d: d.z + 9 * d.z2}, {"controls": "z2"}, "residual"),
        (ivlab.spline_iv, {}, {"z": ["z", "z2"]}, "first-stage index"),
        (ivlab.spline_iv, {"z": lambda d: 1 * (d.z > 0)}, {}, "binary"),
        (ivlab.spectral_iv, {"x": lambda d: np.exp(d.x)}, {}, "asinh"),
        (ivlab.spectral_iv, {"z": lambda d: d.z.round()}, {}, "discrete"),
        (ivlab.spectral_iv, {}, {"z": ["z", "z2", "z3"]}, "first-stage index"),
    ],
)
def test_the_summary_names_a_choice_only_when_it_was_made(method, change, options, words):
    assert words in method(draw().assign(**change), **ROLES | options).summary()
    assert words not in method(draw(), **ROLES).summary()


def test_a_binary_instrument_takes_the_largest_penalty():
    data = draw().assign(z=lambda d: 1 * (d.z > 0))
    assert ivlab.spline_iv(data, **ROLES, penalty=[1, 100, 0.01]).tuning["penalty"] == 100


def test_candidates_beside_a_given_penalty_draw_a_warning():
    with pytest.warns(ivlab.IvlabWarning, match="candidates is ignored"):
        fit = ivlab.spectral_iv(draw(), **ROLES, penalty=0.01, candidates=[0.1, 1])
    assert fit.tuning["penalty"] == 0.01
