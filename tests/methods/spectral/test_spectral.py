import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ivlab
from ivlab.methods.spectral.core.diameter import hat_basis, least_visible, weighted_chi_squares
from ivlab.methods.spectral.core.filters import SCHEMES
from ivlab.methods.spectral.core.kernels import midpoints
from ivlab.papers.babii import design, rules
from tests.literal import babii as literal

pytestmark = pytest.mark.filterwarnings("ignore:.*(Weak first|edge of its grid)")
COLUMNS = {"y": "y", "x": "x", "z": "z"}
PAPER = COLUMNS | {"bandwidth": 0.075, "standardize": False}
SINE = rules.draw(np.random.default_rng(0), {"curve": "sine", "n": 4000}, {})
INNER = np.linspace(0.1, 0.9, 17)


def sample(terms, rows, seed=0):
    return design.draw(np.random.default_rng(seed), {"J0": terms, "n": rows}, {})


def binned(data):
    return data.assign(**{name: (np.floor(data[name] * 200) + 0.5) / 200 for name in "xz"})


def wide(rows, columns, seed=0):
    """x and z are random curves. The error is correlated with x alone."""
    generator = np.random.default_rng(seed)
    z, shock = generator.standard_normal((2, rows, columns)).cumsum(axis=2) / np.sqrt(columns)
    x, truth = z + shock / 2, np.sin(np.linspace(0, 3, columns)) / columns
    y = 1 + x @ truth + shock[:, -1] / 2 + generator.standard_normal(rows) / 4
    return {"y": y, "x": x, "z": z}, truth


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("penalty", [0.001, 0.05])
def test_each_filter_equals_its_literal_iteration(scheme, penalty):
    data, options = binned(sample("inf", 500)), {"scheme": scheme, "iterations": 3}
    fit = ivlab.spectral_iv(data, penalty=penalty, **options, **PAPER)
    equation = literal.equation(data.y.values, data.x.values, data.z.values, 0.075)
    expected = literal.solve(*equation, penalty, **options)
    # Directions below a millionth of the kernel's norm are dropped.
    assert_allclose(fit.predict(literal.GRID, extrapolate=True), expected, atol=1e-5)

    arrays, _ = wide(30, 50)
    fit = ivlab.functional_iv(
        **arrays, penalty=penalty, intercept=False, standardize=False, **options
    )
    y, x, z = arrays.values()
    expected = literal.solve(z.T @ x / 30, z.T @ y / 30, penalty, **options)
    assert_allclose(fit.params, expected, atol=1e-8, rtol=0)


def test_the_rules_equal_a_solve_per_fold_and_penalty():
    data = binned(sample("2", 600))
    folds = np.empty(600, dtype=int)
    folds[np.lexsort([data.z, data.y, data.x])] = np.random.default_rng(3).permutation(600) % 5
    curves = literal.three_rules(data.y.values, data.x.values, data.z.values, folds, 0.075, 0.005)
    for rule, expected in zip(["cv5", "residual", 0.005], curves, strict=True):
        fit = ivlab.spectral_iv(data, penalty=rule, candidates=literal.PENALTIES, seed=3, **PAPER)
        assert_allclose(fit.predict(literal.GRID, extrapolate=True), expected, atol=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_defaults_find_an_endogenous_curve(scheme):
    fit = ivlab.spectral_iv(SINE, scheme=scheme, **COLUMNS)
    assert np.abs(fit.predict(INNER) - np.sin(2 * np.pi * INNER)).mean() < 0.12


@pytest.mark.parametrize("instruments", [["decile"], ["label"], ["z", "noise"], ["z", "coin"]])
def test_instruments_may_be_discrete_or_several(instruments):
    noise = np.random.default_rng(1).random(len(SINE))
    data = SINE.assign(decile=pd.qcut(SINE.z, 10, labels=False), noise=noise, coin=noise > 0.5)
    fit = ivlab.spectral_iv(
        data.assign(label=data.decile.map("d{}".format)), **COLUMNS | {"z": instruments}
    )
    assert np.abs(fit.predict(INNER) - np.sin(2 * np.pi * INNER)).mean() < 0.12


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("terms", ["1", "2"])
def test_without_identification_the_limit_is_the_best_approximation(terms, standardize):
    errors = []
    for rows, penalty, bandwidth in [
        (10**3, 0.01, 0.1),
        (3 * 10**4, 3e-3, 0.04),
        (10**6, 5e-4, 0.012),
    ]:
        options = {"penalty": penalty, "bandwidth": bandwidth, "standardize": standardize}
        curve = ivlab.spectral_iv(sample(terms, rows), **COLUMNS, **options).predict(INNER)
        errors.append(np.abs(curve - design.best_approximation(terms, INNER)).mean())
    assert errors[2] < min(0.03, errors[1], errors[0] / 2)
    assert np.abs(curve - design.curve(INNER)).mean() > 0.08


@given(st.floats(-6, 6), st.floats(-100, 100), st.sampled_from(SCHEMES))
def test_units_and_row_order_do_not_matter(power, origin, scheme):
    data, unit = SINE[:800].round(2), 10**power
    moved = (data.sample(frac=1, random_state=0) + origin) * unit
    fit, other = (ivlab.spectral_iv(frame, scheme=scheme, **COLUMNS) for frame in (data, moved))
    restored = other.predict((INNER + origin) * unit) / unit - origin
    assert_allclose(restored, fit.predict(INNER), atol=1e-6)


def test_derivatives_and_weights_agree_with_the_curve():
    fit = ivlab.spectral_iv(SINE.assign(x=SINE.x * 3), **COLUMNS)
    slopes = (fit.predict(INNER + 1e-4) - fit.predict(INNER - 1e-4)) / 2e-4
    assert_allclose(fit.predict(INNER, 1), slopes, atol=1e-4)
    for order in (0, 1):
        assert_allclose(
            fit.linear_weights(INNER, order) @ SINE.y, fit.predict(INNER, order), 0, 1e-7
        )


def test_singular_values_show_the_rank():
    for terms in (1, 2):
        values = ivlab.spectral_iv(sample(str(terms), 10**5), **PAPER).singular_values
        assert values[terms - 1] > 5 * values[terms]


@pytest.mark.parametrize("slope", [0, 0.5, 1.5, 2, 3])
def test_the_diameter_statistic_has_its_closed_form(slope):
    joint = design.density("1")
    operator = np.sqrt(400) * joint.T @ hat_basis(midpoints(400))
    expected = 1.328762 * max(1 - slope / 2, 0) ** 2
    assert least_visible(operator, slope)[0] == pytest.approx(expected, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("slope", [1.5, 4])
def test_the_diameter_statistic_equals_the_literal_programs(slope):
    data = binned(sample("inf", 1000))
    operator = literal.kernel(data.z.values, 0.075).T @ hat_basis(data.x.values) / 1000 / 10
    test = ivlab.spectral_iv(data, penalty=1, **PAPER).diameter_test(2, slope + 1)
    assert test.statistic / 1000 == pytest.approx(literal.least_visible(operator, slope), abs=1e-8)


def test_critical_values_are_those_of_a_chi_squared():
    assert np.quantile(weighted_chi_squares(2 * np.eye(3)), 0.95) == pytest.approx(15.63, rel=0.02)


@pytest.mark.parametrize("critical", ["conservative", "plug_in"])
def test_the_diameter_test_holds_its_size_and_has_power(critical):
    kernel, functional = [], []
    for seed in range(60):
        fit = ivlab.spectral_iv(sample("1", 1000, seed), penalty=1, **PAPER)
        kernel.append([fit.diameter_test(2, c, critical=critical).rejected for c in (3, 2.5)])
        z, noise = np.random.default_rng(seed).standard_normal((2, 500, 4))
        # The instrument sees only the sum of the coefficients, so it misses a line through zero.
        fit = ivlab.functional_iv(y=noise[:, 0], x=z[:, :1] + noise, z=z, penalty=1)
        functional.append([fit.diameter_test(2, c, critical=critical).rejected for c in (3, 1.5)])
    for size, power in (np.mean(kernel, axis=0), np.mean(functional, axis=0)):
        assert size <= 0.1
        assert power > 0.9


def test_the_tube_holds_a_curve_that_is_not_identified():
    fit, smoothness = ivlab.spectral_iv(sample("1", 20_000), **COLUMNS), 9
    # A line through zero has slope 2, so the true diameter is 2 smoothness / 3.
    assert 6 <= fit.diameter(smoothness) < 6.2
    tube = fit.tube(smoothness)
    assert design.curve(tube.x).between(tube.lower, tube.upper).all()
    assert ivlab.spectral_iv(SINE, **COLUMNS).diameter(smoothness) < 4
    assert fit.diameter_test(19, smoothness).rejected


def test_a_vanishing_penalty_gives_iv_and_its_robust_errors():
    from linearmodels import IV2SLS

    arrays, _ = wide(300, 3)
    fit = ivlab.functional_iv(**arrays, penalty=1e-12).to_frame()
    peer = IV2SLS(arrays["y"], np.ones(300), arrays["x"], arrays["z"]).fit()
    assert_allclose(fit.estimate, peer.params[1:], rtol=1e-6)
    assert_allclose(fit.std_error, peer.std_errors[1:], rtol=1e-6)


def test_a_functionals_interval_covers_with_more_columns_than_rows():
    covered = []
    for seed in range(150):
        arrays, truth = wide(45, 50, seed)
        weights = np.minimum.outer(np.arange(50), np.arange(50)).mean(axis=0)
        fit = ivlab.functional_iv(**arrays, penalty=1, standardize=False)
        interval = fit.functional(weights)
        covered.append(interval.lower < weights @ truth < interval.upper)
    assert 0.87 < np.mean(covered) < 0.995


def test_functional_units_do_not_matter():
    arrays, _ = wide(60, 90)
    units = 10 ** np.linspace(-4, 4, 90)
    moved = {"y": 7 * arrays["y"], "x": (arrays["x"] + 3) * units, "z": arrays["z"] / units}
    fit = ivlab.functional_iv(**{name: values[::-1] for name, values in moved.items()})
    assert_allclose(fit.params * units / 7, ivlab.functional_iv(**arrays).params, atol=1e-9)
    assert "12 of 90 coefficients" in fit.summary()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scheme": "ridge"}, "scheme must be one of"),
        ({"penalty": -1}, "penalty must be a positive"),
        ({"penalty": "gcv"}, "'cv', 'cv5', 'residual'"),
        ({"bandwidth": 0.001}, "at least 0.01"),
        ({"standardize": False}, r"z must lie in \[0, 1\]"),
        ({"z": ["y", "z"]}, "'y' is the outcome"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ivlab.IvlabError, match=message):
        ivlab.spectral_iv(SINE, **COLUMNS | changes)


def test_the_multiplier_bootstrap_has_the_law_of_its_gaussian_limit():
    x, z, noise = np.random.default_rng(0).random((3, 1500))
    fit = ivlab.spectral_iv(y=x + noise, x=(x + z) / 2, z=z, penalty=0.01)
    signs, normal = (fit.diameter_test(1, 3, 0.2, kind) for kind in ("multiplier", "plug_in"))
    assert signs.critical_value == pytest.approx(normal.critical_value, rel=0.12)
