import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special

import ivlab
from tests.literal import mogstad as literal

GRID = np.linspace(0, 1, 11)
MODEL = {"y": "y", "d": "d", "propensity": "z + x", "ivlike": "d * z + x"}
MODEL |= dict.fromkeys(["m0", "m1"], "u + I(u**2) + x")


def m0(u, rows):
    return 0.6 - 0.3 * u + 0.02 * rows.x


def m1(u, rows):
    return 0.8 - 0.7 * u**2 + 0.04 * rows.x


def people(rows, seed=0):
    generator = np.random.default_rng(seed)
    data = pd.DataFrame({name: generator.integers(0, 3, rows) for name in "zx"})
    data["p"] = special.expit(-1 + 0.9 * data.z + 0.2 * data.x)
    data["resistance"], luck = generator.random((2, rows))
    data["y0"], data["y1"] = (1.0 * (luck < m(data.resistance, data)) for m in (m0, m1))
    data["d"] = 1 * (data.resistance <= data.p)
    return data.assign(y=np.where(data.d, data.y1, data.y0))


DATA = people(3000)
DESIGN = DATA.groupby(["z", "x"], as_index=False).p.first().rename(columns={"p": "propensity"})
POPULATION = ivlab.mte_population(DESIGN.assign(probability=1 / 9), m0=m0, m1=m1)


def ends(data=DATA, **changes):
    result = ivlab.mte_bounds(data, **MODEL | changes)
    assert result.lower <= result.upper
    return np.array([result.lower, result.upper])


def identified(target, **changes):
    """In the population, where the saturated set pins these responses down."""
    options = {"weights": "probability", "ivlike": "saturated", "target": target}
    return ends(POPULATION, **options | changes)


@pytest.mark.parametrize("loss", ["l1", "sup", "quadratic"])
def test_equals_the_literal_program(loss):
    tolerance = 1e-4 if loss == "quadratic" else 0.01
    expected = literal.bounds(
        DATA, lambda integral: integral(DATA.p).mean(0) / DATA.d.mean(), loss, tolerance, GRID
    )
    options = {"propensity": "p", "link": "given", "target": "att", "m1_shape": "decreasing"}
    options |= {"tolerance": tolerance, "tolerance_kind": "additive", "moment_scale": "raw"}
    assert_allclose(ends(loss=loss, u_grid=GRID, **options), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("policy", "new"),
    [
        (ivlab.Policy(lambda p: p + 0.3), lambda rows: rows.p + 0.3),
        (ivlab.Policy(lambda p: 0.7 * p), lambda rows: 0.7 * rows.p),
        (
            ivlab.Policy(instruments={"z": lambda z: z + 1}),
            lambda rows: special.expit(special.logit(rows.p) + 0.9),
        ),
    ],
)
def test_policy_weights_give_what_simulating_the_policy_gives(policy, new):
    world = people(10**6, seed=1)
    switched = 1.0 * (world.resistance <= new(world)) - world.d
    gains = (world.y1 - world.y0)[switched != 0]
    error = 4 * gains.sem()
    assert_allclose(
        identified(policy), ((world.y1 - world.y0) @ switched) / switched.sum(), 0, error
    )
    assert error < 0.005


def test_targets_equal_their_closed_forms():
    def gain(low, high, rows=DESIGN):
        def area(u):
            return (0.2 + 0.02 * rows.x) * u + 0.15 * u**2 - 0.7 * u**3 / 3

        return np.mean(area(high) - area(low)) / np.mean(high - low)

    p = DESIGN.propensity
    some = DESIGN[DESIGN.x == 2]
    start, end = some.propensity.iloc[[0, 2]]
    smooth = ivlab.CustomTarget(lambda u, rows: 2 * u)
    treated = ivlab.CustomTarget(lambda u, rows: (u <= rows.propensity) / p.mean())
    mean_y1 = ivlab.CustomTarget(lambda u, rows: 1, lambda u, rows: 0)
    for target, truth in [
        ("ate", gain(0, 1)),
        ("att", gain(0, p)),
        ("atu", gain(p, 1)),
        (ivlab.GeneralizedLate(0.2, 0.9), gain(0.2, 0.9)),
        (ivlab.Late({"z": 0}, {"z": 2}, given={"x": 2}), gain(start, end, some)),
        (treated, gain(0, p)),
        (smooth, 0.22 + 0.2 - 0.35),
        (mean_y1, 0.84 - 0.7 / 3),
    ]:
        assert_allclose(identified(target), truth, atol=1e-7)


@pytest.mark.parametrize("method", ["gmm", "regression", "regression_bounds"])
def test_other_methods_recover_the_truth(method):
    ivlike = "saturated" if method == "gmm" else None
    lower, upper = identified("ate", method=method, ivlike=ivlike)
    assert lower - 1e-7 < 0.37 - 0.7 / 3 < upper + 1e-7
    exact = identified("ate", method=method, ivlike=ivlike, tolerance=0)
    assert_allclose(exact, 0.37 - 0.7 / 3, atol=1e-6)


def test_steps_give_manskis_bounds_and_the_wald_ratio():
    data = DATA[DATA.z != 1]
    steps = {"m0": "steps(u)", "m1": "steps(u)", "propensity": "z"}
    low, high = (data[data.z == z] for z in (0, 2))
    centre = (high.y * high.d).mean() - (low.y * (1 - low.d)).mean()
    manski = [centre - low.d.mean(), centre + 1 - high.d.mean()]
    assert_allclose(ends(data, ivlike="saturated", **steps), manski, atol=1e-8)
    wald = (high.y.mean() - low.y.mean()) / (high.d.mean() - low.d.mean())
    steps |= {"target": ivlab.Late({"z": 0}, {"z": 2}), "propensity": "C(z)"}
    assert_allclose(ends(ivlike={"wald": "z", "start": 0, "end": 2}, **steps), wald, atol=1e-8)


def test_probit_maximises_the_likelihood():
    design = np.column_stack([np.ones(len(DATA)), DATA.z, DATA.x])
    best = optimize.minimize(
        lambda b: -special.log_ndtr((2 * DATA.d - 1) * (design @ b)).mean(), np.zeros(3), tol=1e-9
    )
    supplied = DATA.assign(p=special.ndtr(design @ best.x))
    assert_allclose(ends(link="probit"), ends(supplied, propensity="p", link="given"), atol=1e-5)


def test_one_sided_compliance_needs_no_finite_logit():
    data = DATA.assign(d=DATA.d * (DATA.z > 0))
    saturated = {"propensity": "C(z)", "ivlike": "d | z", "target": "att"}
    assert_allclose(ends(data, **saturated), ends(data, link="linear", **saturated), atol=1e-6)


@given(st.floats(-6, 9), st.floats(0, 1e4), st.floats(-8, 8), st.booleans())
def test_units_and_row_order_do_not_matter(x_power, x_origin, y_power, overidentified):
    model = dict.fromkeys(["m0", "m1"], "u + x" if overidentified else "u * x + I(u**2) + I(x**2)")
    model["ivlike"] = "d * C(z) + x" if overidentified else "d * z + x"
    data = DATA.sample(frac=1, random_state=0)
    # Where no fit is exact, the intercept's share of the loss depends on the regressors' origin.
    x = (data.x + (0 if overidentified else x_origin)) * 10**x_power
    scaled = ends(data.assign(x=x, y=data.y * 10**y_power), **model)
    assert_allclose(scaled / 10**y_power, ends(**model), atol=1e-6)


def test_bounds_are_nested_as_restrictions_and_moments_are_added():
    model = dict.fromkeys(["m0", "m1"], "bernstein(u, 7) * C(x)") | {"ivlike": "d | z"}
    bounds = [identified("ate", **model)]
    for change in [
        {"ivlike": "saturated"},
        {"m0_shape": "decreasing", "m1_shape": "decreasing"},
        {"m1_shape": ["decreasing", "concave"], "mte_range": (-0.3, 0.3)},
        {"shapes_on": "coefficients"},
    ]:
        model |= change
        bounds.append(identified("ate", **model))
    lower, upper = np.transpose(bounds)
    assert (np.diff(lower) > -1e-8).all()
    assert (np.diff(upper - lower) < -1e-5).all()
    assert lower[-1] <= 0.37 - 0.7 / 3 <= upper[-1]


@pytest.mark.parametrize("loss", ["l1", "quadratic"])
def test_adding_violated_restrictions_equals_imposing_all(monkeypatch, loss):
    data = DATA.assign(x=DATA.x + np.arange(len(DATA)) % 40 / 20)
    model = {"m0": "u * x + I(u**2) + I(x**2)", "m1_shape": "decreasing", "loss": loss}
    model |= {"tolerance_kind": "additive"}
    lazily = ends(data, **model)
    monkeypatch.setattr(
        "ivlab.methods.mte.core.shapes.ShapeConstraints.initial",
        lambda shapes: np.arange(shapes.n_inequalities),
    )
    assert_allclose(lazily, ends(data, **model), atol=1e-5)


def test_a_factor_of_fifty_levels_takes_little_memory():
    data = people(20_000).assign(state=lambda rows: [f"s{k % 50}" for k in rows.index])
    data["x"] += np.random.default_rng(0).random(len(data))
    model = dict.fromkeys(["m0", "m1"], "u + I(u**2) + x + state")
    tracemalloc.start()
    lower, upper = ends(data, propensity="z + x + state", ivlike="d * z + x + state", **model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6  # the restrictions in full would take 900 MB
    assert -1 < lower < upper < 1


def test_a_point_is_never_reported_with_crossed_ends():
    for seed in range(20):
        model = {"m0": "u", "m1": "u", "propensity": "z", "ivlike": "d * z", "tolerance": 0}
        model |= dict.fromkeys(["m0_range", "m1_range"], (None, None))
        lower, upper = ends(people(400, seed).query("z != 1"), **model)
        assert 0 <= upper - lower < 1e-6


def test_weights_are_as_good_as_repeated_rows():
    counted = DATA.groupby(["y", "d", "z", "x"], as_index=False).size()
    assert_allclose(ends(counted, weights="size"), ends(), atol=1e-9)


def test_the_bootstrap_on_counts_is_the_bootstrap_on_rows():
    model = MODEL | {"m0": "u", "m1": "u", "propensity": "z", "ivlike": "d * z"}
    result = ivlab.mte_bounds(DATA, bootstrap=400, **model)
    rows = [ends(DATA.sample(frac=1, replace=True, random_state=k), **model)[0] for k in range(100)]
    assert result.draws[:, 0].std() == pytest.approx(np.std(rows), rel=0.25)
    ranked = np.sort(result.draws, axis=0)
    assert_allclose(result.conf_int(0.9), [ranked[19, 0], ranked[379, 1]])
    forward = [2 * result.lower - ranked[379, 0], 2 * result.upper - ranked[19, 1]]
    assert_allclose(result.conf_int(0.9, "forward"), forward)
    assert "no coverage guarantee" in result.summary()


def test_failed_draws_are_counted_and_not_redrawn():
    data = DATA.assign(x=np.where(DATA.index == 0, 9, DATA.x))
    target = ivlab.GeneralizedLate(0, 1, given={"x": 9})
    with pytest.warns(ivlab.IvlabWarning, match="of 30 bootstrap draws failed"):
        result = ivlab.mte_bounds(data, target=target, bootstrap=30, **MODEL)
    assert 0 < np.isnan(result.draws[:, 0]).sum() < len(result.draws) == 30


def test_the_plotted_responses_and_weights_attain_the_bounds():
    result = ivlab.mte_bounds(DATA, **MODEL | {"target": ivlab.GeneralizedLate(0.2, 0.7)})
    responses, weights = result.responses(), result.weights()[:200]
    attained = np.mean(responses.m0_upper * weights.w0 + responses.m1_upper * weights.w1)
    assert attained == pytest.approx(result.upper, abs=1e-4)
    assert len(result.plot().lines) == 4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"m0_range": (None, None), "m1_range": (None, None)}, "ATE is unbounded"),
        ({"m0_range": (0, 0.1), "m1_range": (0.9, 1), "mte_range": (-1, 0)}, "No responses"),
        ({"method": "gmm"}, "no point estimate"),
        ({"method": "gmm", "m0_shape": "increasing"}, "cannot restrict m0"),
        ({"d": "p"}, "must be 0 or 1"),
        ({"m0": "u + xx"}, "m0: there is no column 'xx'. Did you mean 'x'"),
        ({"m0": "I(u * x)"}, "Write it as u:x"),
        ({"m1": "u + u^2"}, r"Write I\(u\*\*2\)"),
        ({"m1": "bs(u, df=5)"}, r"bs\(u, knots, degree\)"),
        ({"ivlike": "D * z"}, "spell the treatment 'd'"),
        ({"m0": "np.log(u)"}, "polynomials or splines"),
        ({"m0": "u +* ("}, "m0: "),
        ({"m0": "steps(u)", "m0_shape": "concave"}, "cannot be concave"),
        ({"propensity": "d ~ z"}, "right-hand side"),
        ({"propensity": "np.log(z)"}, "not finite"),
        ({"ivlike": "d + x | z"}, "do not identify"),
        ({"ivlike": {"formula": "d", "components": ["z"]}}, "but not 'z'"),
        ({"ivlike": {"formula": "d", "subset": "x > 7"}}, "no row satisfies"),
        ({"ivlike": "saturated", "propensity": "z + resistance"}, "discrete instruments"),
        ({"target": ivlab.Late({"z": 1}, {"z": 1})}, "concerns nobody"),
        ({"target": ivlab.Late({"z": 1}, {"z": 7}), "propensity": "C(z)"}, "target: "),
        ({"target": "late"}, "must be one of"),
    ],
)
def test_trouble_is_said_in_words(changes, message):
    with pytest.raises(ivlab.IvlabError, match=message):
        ends(**changes)


def test_a_weak_instrument_warns():
    with pytest.warns(ivlab.IvlabWarning, match="Weak first stage"):
        ends(DATA.assign(z=DATA.index % 3))
