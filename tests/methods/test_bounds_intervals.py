"""Confidence intervals for bounds, against closed forms and numerical derivatives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ivlab
from ivlab.errors import EmptySetError, InputError, IvlabWarning
from ivlab.methods.mte.sampling import EstimatedRows
from ivlab.numerics.intervals.regions import Box, Inequalities, Vertices
from ivlab.simulations.designs.bounds import FALL, MODELS, CurveDesign, draw

CURVE = {"y": "y", "x": "x", "z": "z", "allow_empty": True}
LINE = CURVE | {"b": 0, "curvature": 0}
MTE = {"y": "y", "d": "d", "m0": "u", "m1": "u", "propensity": "C(z)", "ivlike": "saturated"}
STEPS = MTE | {"m0": "steps(u)", "m1": "steps(u)"}
quiet = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")


def sample(model, n=1000, clustered=False, seed=0):
    return draw(np.random.default_rng(seed), model, n, clustered)


def anderson_rubin(data, slope):
    """For a binary instrument, with HC3 errors."""
    groups = (data.y - slope * data.x).groupby(data.z)
    return np.ptp(groups.mean()) ** 2 / (groups.var() / (groups.size() - 1)).sum()


def test_a_line_and_a_binary_instrument_give_the_anderson_rubin_interval():
    data = CurveDesign(levels=(-1, 1), instrument_correlation=0.2)(
        np.random.default_rng(0), np.arange(600)
    )
    ends = ivlab.sensitivity_bounds(data, **LINE).conf_int(5.5, derivative=1)
    assert_allclose([anderson_rubin(data, end) for end in ends], stats.chi2.ppf(0.95, 1), rtol=0.01)


@quiet
def test_an_irrelevant_instrument_gives_an_endless_interval():
    data = CurveDesign(levels=(-1, 1), instrument_correlation=0)(
        np.random.default_rng(0), np.arange(600)
    )
    assert max(anderson_rubin(data, slope) for slope in (-1e6, 1e6)) < 3
    assert ivlab.sensitivity_bounds(data, **LINE).conf_int(**FALL) == (-np.inf, np.inf)


def test_an_empty_set_says_whether_chance_explains_it():
    data = sample("line")
    with pytest.raises(EmptySetError, match=r"can explain this \(p = .*allow_empty=True"):
        ivlab.sensitivity_bounds(data, **LINE | {"allow_empty": False})
    fit = ivlab.sensitivity_bounds(data, **LINE)
    low, high = fit.conf_int(**FALL)
    assert fit.empty
    assert np.isnan(fit.functional(**FALL)).all()
    assert low < 0.1 < high
    assert fit.specification_test.df == 4
    assert fit.summary() == pickle.loads(pickle.dumps(fit)).summary()
    wrong = ivlab.sensitivity_bounds(data.assign(y=data.y + 0.05 * data.z**2), **LINE)
    assert "cannot explain" in wrong.summary()
    with pytest.warns(IvlabWarning, match="reject the model"):
        wrong.conf_int(**FALL)


def test_a_set_that_simplex_cannot_prove_empty_is_found_empty():
    generator = np.random.default_rng(51)
    z, e, own = generator.standard_normal((3, 1000))
    z = z.clip(-2.5, 2.5)
    x = 5.5 + 0.45 * np.clip(0.55 * z + np.sqrt(1 - 0.55**2) * e, -2.5, 2.5)
    error = 0.08 * np.exp(-0.15 * z) * (0.5 * e + np.sqrt(0.75) * own)
    y = 0.25 - 0.1 * (x - 5.5) - 0.05 * (x - 5.5) ** 2 + 0 * z + error
    shape = {"curvature": 0.1, "value_range": (0, 1), "monotone": "decreasing"}
    assert ivlab.sensitivity_bounds(y=y, x=x, z=z, b=0.001, allow_empty=True, **shape).empty


def test_intervals_nest_and_reach_zero_at_the_breakdown_limit():
    data = sample("engel", 3000)
    model = CURVE | MODELS["engel"].arguments
    fit = ivlab.sensitivity_bounds(data, **model)
    nested = [fit.functional(**FALL), fit.conf_int(**FALL, level=0.8), fit.conf_int(**FALL)]
    steps = np.diff([*nested, fit.conf_int(**FALL, kind="projection")], axis=0)
    assert (steps * [-1, 1] > 0).all()
    limit = fit.breakdown(**FALL, level=0.95)
    assert 0 < limit < fit.breakdown(**FALL)
    assert abs(ivlab.sensitivity_bounds(data, **model | {"b": limit}).conf_int(**FALL)[0]) < 2e-3
    assert_allclose(fit.to_frame(5.0, level=0.95).iloc[0, 3:], fit.conf_int(5.0))
    assert list(fit.to_frame(5.0)) == ["x", "lower", "upper"]


def test_units_dummies_and_repeats_leave_a_curves_interval_alone():
    def interval(data, at=5.5, **options):
        return np.array(ivlab.sensitivity_bounds(data, **LINE, **options).conf_int(at))

    data = sample("controls", 400, clustered=True)
    roles = {"controls": "w", "absorb": "group", "weights": "weight", "clusters": "unit"}
    base = interval(data, **roles)
    assert_allclose(interval(pd.concat([data] * 3), **roles), base, atol=1e-4)
    moved = data.assign(y=1e6 + 1e3 * data.y, x=1e4 * data.x)
    assert_allclose((interval(moved, 5.5e4, **roles) - 1e6) / 1e3, base, atol=1e-4)
    dummies = data.assign(group=data.group.astype("category"))
    with_dummies = interval(dummies, controls=["w", "group"])
    assert_allclose(with_dummies, interval(data, controls="w", absorb="group"), atol=1e-4)


@quiet
def test_clusters_allow_for_the_effects_that_cross_them():
    def length(data, **options):
        return np.ptp(ivlab.sensitivity_bounds(data, **LINE, **options).conf_int(**FALL))

    data = CurveDesign(levels=(-1, 1))(np.random.default_rng(0), np.arange(1200))
    data = data.assign(pair=data.index // 2, across=data.index % 301, around=data.index // 4)
    plain = length(data, absorb="pair")
    for clusters in ("across", "around"):  # the rows are independent, so neither should matter
        assert length(data, absorb="pair", clusters=clusters) == pytest.approx(plain, rel=0.12)
    renamed = data.assign(across=data.across.astype(str)).iloc[::-1]
    lengths = [length(frame, absorb="pair", clusters="across") for frame in (data, renamed)]
    assert_allclose(*lengths, rtol=1e-6)


@quiet
def test_an_interval_keeps_within_the_restrictions():
    data = CurveDesign(levels=(-1, 1), instrument_correlation=0)(
        np.random.default_rng(0), np.arange(600)
    )
    fit = ivlab.sensitivity_bounds(data, **LINE, monotone="decreasing", value_range=(0, 1))
    assert fit.conf_int(**FALL)[0] == pytest.approx(0, abs=1e-12)
    assert ivlab.mte_bounds(sample("linear"), **STEPS, mte_range=(0, None)).conf_int()[0] > -1e-12


@quiet
def test_a_large_model_gives_its_interval_when_asked():
    data = sample("linear", 4000).assign(x=np.arange(4000) % 7)
    model = STEPS | dict.fromkeys(["m0", "m1"], "steps(u):C(x)") | {"propensity": "C(z) * C(x)"}
    fit = ivlab.mte_bounds(data, **model)
    assert "no interval yet" in fit.summary()
    low, high = fit.conf_int()
    assert fit.lower - 0.2 < low < fit.lower < fit.upper < high < fit.upper + 0.2
    assert "95% interval" in fit.summary()
    curve = ivlab.sensitivity_bounds(sample("line"), **LINE, x_size=45)
    assert "Intervals are slow" in curve.summary()


def test_a_weighted_panel_is_no_table_of_probabilities():
    generator = np.random.default_rng(0)
    people = sample("linear", 300).assign(x=generator.random(300), w=1 + generator.random(300))
    panel = pd.concat([people] * 2).assign(y=generator.random(600))
    model = MTE | {"m0": "u + x", "ivlike": "d * z + x", "weights": "w"}
    assert np.isfinite(ivlab.mte_bounds(panel, **model).conf_int()).all()


def test_the_outlying_cells_show_every_broken_restriction():
    generator = np.random.default_rng(0)
    data = sample("linear", 500).assign(x=generator.lognormal(size=500), g=np.arange(500) % 3)
    fit = ivlab.mte_bounds(data, **MTE | {"m0": "u * x + C(g)", "m1": "u + x", "ivlike": "d * z"})
    shapes = fit._spec.shapes(fit._fit.bases)
    rows, lower, upper = shapes.rows(np.arange(shapes.n_inequalities))
    point = fit._fit.solution.at_lower + 0.05 * generator.standard_normal(rows.shape[1])
    excess = np.maximum(lower - rows @ point, rows @ point - upper)
    worst = excess.reshape(len(shapes.cells), -1).max(axis=0)
    assert (worst > 0).sum() > 0
    assert_allclose(excess[shapes.violated(point)], worst[worst > 0])


def test_a_level_of_z_with_one_row_is_not_taken_as_exact():
    data = CurveDesign(levels=(-1, 0, 1))(np.random.default_rng(1), np.arange(500))
    data.loc[0, "z"] = 2
    assert ivlab.sensitivity_bounds(data, **LINE).specification_test.p_value > 0.01


@pytest.mark.parametrize(
    "changes",
    [
        {"ivlike": ["d + x | C(z) + x", {"formula": "d * z", "components": "d"}], "target": "att"},
        {"link": "probit", "target": ivlab.Late({"z": 0}, {"z": 2}, {"x": 1})},
        {"link": "linear", "target": ivlab.Policy(lambda p: p + 0.1), "m1": "steps(u)"},
    ],
)
def test_the_moments_influence_is_their_derivative_in_a_cells_mass(changes):
    data = sample("linear", 2000).assign(x=np.arange(2000) % 2)
    fit = ivlab.mte_bounds(data, **MTE | {"propensity": "z + x", "m0": "u + x"} | changes)
    model = fit._spec
    cells = model.cells
    rows = EstimatedRows(model, fit._fit)
    influence = rows.influence()

    def refitted(counts):
        again = EstimatedRows(model, model.fit(counts))
        again.weights = again.fit.ivlike_weights @ rows.rotation
        return again.evaluate(again.fit.bases, again.fit.propensity, again.fit.target).ravel()

    for cell in (0, 7):
        push = 1e-4 * cells.counts * (cells.cell == cell)
        slope = (refitted(cells.counts + push) - refitted(cells.counts - push)) / 2
        assert_allclose(influence.at(np.array([cell]))[0], slope * 2000 / push.sum(), atol=1e-5)


def test_one_sided_compliance_gives_the_wald_interval():
    generator = np.random.default_rng(0)
    z = generator.integers(0, 2, 20_000)
    u = generator.random(20_000)
    d = 1 * (u < 0.6 * z)
    y = 5e4 + 1e3 * (d + u + generator.lognormal(size=20_000))
    wald = np.cov(y, z)[0, 1] / np.cov(d, z)[0, 1]
    half_width = 1.96 * np.std((y - wald * d - np.mean(y - wald * d)) * (z - z.mean()))
    half_width /= np.cov(d, z)[0, 1] * np.sqrt(20_000)
    fit = ivlab.mte_bounds(pd.DataFrame({"y": y, "d": d, "z": z}), **STEPS, target="att")
    assert_allclose(fit.conf_int(), [wald - half_width, wald + half_width], atol=0.02 * half_width)


@pytest.mark.parametrize("method", ["gmm", "regression"])
def test_standard_errors_agree_with_the_cluster_bootstrap(method):
    ivlike = "d * C(z)" if method == "gmm" else None
    roles = {"weights": "weight", "clusters": "unit", "ivlike": ivlike}
    data = sample("linear", 1500, clustered=True)
    fit = ivlab.mte_bounds(data, **MTE | roles, method=method, bootstrap=300)
    assert fit.to_frame().std_error[0] == pytest.approx(fit.draws[:, 0].std(), rel=0.12)
    again = ivlab.mte_bounds(pd.concat([data] * 2), **MTE | roles, method=method)
    pd.testing.assert_frame_equal(again.coefficients(), fit.coefficients(), rtol=1e-6)
    assert_allclose(again.conf_int(), fit.conf_int(kind="conditional"), atol=1e-5)
    assert again.specification_test.p_value == pytest.approx(fit.specification_test.p_value)
    assert list(fit.coefficients().term) == ["Intercept", "u"] * 2


def test_what_a_covariate_explains_adds_no_error():
    data = sample("linear").assign(x=np.random.default_rng(1).standard_normal(1000))
    model = MTE | {"m0": "u + x", "m1": "u + x", "ivlike": None, "method": "regression"}
    plain, strong = (
        ivlab.mte_bounds(data.assign(y=data.y + slope * data.x), **model) for slope in (0, 20)
    )
    assert_allclose(strong.coefficients().std_error, plain.coefficients().std_error, rtol=1e-4)
    assert_allclose(strong.conf_int(), plain.conf_int(), atol=2e-3)


def test_a_false_shape_is_rejected():
    data = sample("linear", 20_000)
    assert ivlab.mte_bounds(data, **STEPS, m1_shape="decreasing").specification_test.p_value > 0.05
    wrong = ivlab.mte_bounds(data, **STEPS, m1_shape="increasing")
    assert wrong.specification_test.p_value < 1e-4
    assert "cannot explain" in pickle.loads(pickle.dumps(wrong)).summary()


@quiet
def test_a_missing_interval_is_explained():
    data = sample("linear").assign(few=np.arange(1000) % 5)
    for fit, ask in (
        (ivlab.mte_bounds(data, **MTE, clusters="few"), ()),
        (
            ivlab.sensitivity_bounds(sample("line").assign(few=data.few), **LINE, clusters="few"),
            (5,),
        ),
    ):
        assert "more clusters than" in fit.summary()
        with pytest.raises(InputError, match="more clusters than"):
            fit.conf_int(*ask)


@pytest.mark.parametrize("seed", range(3))
def test_all_regions_solve_least_squares_in_a_box(seed):
    generator = np.random.default_rng(seed)
    design = generator.standard_normal((4, 12))
    residual = 20 * generator.standard_normal(4)
    best = 2 * optimize.lsq_linear(design, -residual, (-1, 1)).cost
    box = np.eye(12), -np.ones(12), np.ones(12)
    lazy = Inequalities(tuple(part[:1] for part in box), lambda point: box)
    corners = Vertices(lambda cost: -np.sign(cost), np.zeros(12))
    for region in (Inequalities(box), lazy, Box(box), corners):
        step = region.step(design, residual, np.zeros(12), 1)
        assert np.abs(step).max() < 1 + 1e-4
        assert np.sum((residual + design @ step) ** 2) == pytest.approx(best, rel=1e-3)
