import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ivlab
from tests.literal import escanciano as literal
from tests.literal.splines import splines
from tests.methods.two_step.test_two_step import with_controls


def treatment(rows=4000, propensities=(0.5, 0.2, 0.8, 0.35)):
    """The effect is 4u for someone who is treated when the propensity exceeds u."""
    generator = np.random.default_rng(0)
    z = generator.integers(len(propensities), size=rows)
    u = generator.uniform(size=rows)
    x = 1.0 * (u < np.take(propensities, z))
    y = 4 * u * x + generator.standard_normal(rows)
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": generator.integers(1, 4, rows)})


@pytest.mark.parametrize("dgp", [1, 2, 3])
def test_the_instrument_and_curve_equal_equations_10_and_11(dgp):
    y, x, z = literal.sample(np.random.default_rng(dgp), dgp, 0.3, 0.8, 400)
    fit = ivlab.two_step_iv(y=y, x=x, z=z, intercept=False, penalty=0.02)

    assert_allclose(fit.instrument["x"], literal.instrument(x, z, 0.02), atol=1e-6)
    assert_allclose(fit.curve, literal.tikhonov(splines(x, 6), splines(z, 12), y, 0.02), atol=1e-6)


def test_controls_are_unpenalised_in_both_and_the_curve_holds_them_at_their_means():
    data = with_controls(500, bend=0.5)
    y, x, z = (data[name].to_numpy() for name in "yxz")
    controls = np.c_[np.ones(500), data.age]

    def solve(own, other, target):
        own = np.c_[controls, own[:, 1:]]
        other = np.c_[controls, other[:, 1:]]
        fitted = other @ np.linalg.lstsq(other, own)[0]
        net = own - controls @ np.linalg.lstsq(controls, own)[0]
        return own, np.linalg.solve(fitted.T @ fitted + 0.02 * net.T @ net, fitted.T @ target)

    fit = ivlab.two_step_iv(data, y="y", x="x", z="z", controls="age", penalty=0.02)
    basis, coefficients = solve(splines(z, 6), splines(x, 12), x)
    assert_allclose(fit.instrument["x"], basis @ coefficients, atol=1e-6)

    basis, coefficients = solve(splines(x, 6), splines(z, 12), y)
    basis[:, 1] = data.age.mean()
    assert_allclose(fit.curve, basis @ coefficients, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Dropped 1 of 400")
def test_iv_with_the_instrument_gives_the_estimates_on_the_used_rows():
    data = with_controls(400).assign(w=np.arange(400) % 4, firm=np.arange(400) % 7)[::-1]
    data.loc[5, "y"] = np.nan
    model = {"y": "y", "x": ["x", "second"], "controls": "age", "absorb": "firm", "weights": "w"}
    fit = ivlab.two_step_iv(data, z=["z", "other"], **model)

    used = data.dropna().query("w > 0")
    assert list(fit.instrument.index) == list(fit.curve.index) == list(used.index)
    again = ivlab.linear_iv(used.join(fit.instrument.add_prefix("h")), z=["hx", "hsecond"], **model)
    assert_allclose(again.params[fit.params.index], fit.params)


def test_a_binary_treatment_has_an_exact_instrument_and_a_line():
    data = treatment()
    fit = ivlab.two_step_iv(data, y="y", x="x", z="z")

    assert_allclose(fit.instrument.x.groupby(data.x).mean(), [0, 1], atol=1e-10)
    assert_allclose(fit.curve, fit.params["intercept"] + fit.params["x"] * data.x)
    assert "late_weights()" in fit.summary()


@pytest.mark.parametrize("coding", [(0, 1), (3, 13)])
def test_the_weights_are_those_of_imbens_and_angrist(coding):
    data = treatment()
    cells = data.groupby("z").apply(lambda cell: cell[["x", "y"]].T @ cell.w / cell.w.sum())
    cells = cells.assign(f=data.groupby("z").w.sum() / data.w.sum()).sort_values("x")
    p, f = cells.x.to_numpy(), cells.f.to_numpy()
    expected = np.array([(p[k] - p[k - 1]) * f[k:] @ (p[k:] - f @ p) for k in (1, 2, 3)])

    data["x"] = np.take(coding, data.x.astype(int))
    fit = ivlab.two_step_iv(data, y="y", x="x", z="z", weights="w")
    table = fit.late_weights()
    assert_allclose(table.propensity_to, p[1:])
    assert_allclose(table.weight, expected / expected.sum())
    assert table.weight @ table.late == pytest.approx(fit.params["x"])


def test_each_late_is_the_compliers_true_effect():
    table = ivlab.two_step_iv(treatment(200_000), y="y", x="x", z="z").late_weights()
    assert_allclose(table.late, 2 * (table.propensity_from + table.propensity_to), atol=0.2)


def test_a_fitted_score_has_weights_but_no_wald_ratios():
    data = with_controls(500).assign(x=lambda d: d.x > 0)
    table = ivlab.two_step_iv(data, y="y", x="x", z="z").late_weights()

    assert "late" not in table
    assert table.weight.min() >= 0
    assert table.weight.sum() == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
@pytest.mark.parametrize(
    ("options", "reason"),
    [({"controls": "w"}, "negative"), ({"intercept": False}, "intercept"), ({"x": "w"}, "binary")],
)
def test_the_late_reading_is_refused_where_it_fails(options, reason):
    fit = ivlab.two_step_iv(treatment(), **{"y": "y", "x": "x", "z": "z"} | options)
    assert "late_weights" not in fit.summary()
    with pytest.raises(ivlab.IvlabError, match=reason):
        fit.late_weights()


def test_the_plots_draw_the_estimates():
    data = with_controls(300)
    fit = ivlab.two_step_iv(data, y="y", x="x", z=["z", "other"])

    def points(**options):
        return fit.plot(Figure().subplots(), **options).lines[0].get_xydata()

    assert_allclose(points(kind="instrument", against="z"), np.c_[data.z, fit.instrument])
    assert_allclose(points(kind="instrument"), np.c_[data.x, fit.instrument])
    assert_allclose(points(kind="curve"), np.c_[data.x, fit.curve])
    assert fit.plot(Figure().subplots()).get_xlabel() == "Effect on y"
    for bad in [{"kind": "h"}, {"against": "x"}, {"kind": "curve", "against": "z"}]:
        with pytest.raises(ivlab.IvlabError):
            points(**bad)
