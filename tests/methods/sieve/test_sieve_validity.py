"""The sieve under weights, on few rows, and with too few clusters for its statistics."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab import IvlabWarning

ROLES = {"y": "y", "x": "x", "z": "z"}
LINE = {"x_degree": 1, "x_segments": 1}
pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")


def draw(n=600, coarse=False):
    z, v, e = np.random.default_rng(0).standard_normal((3, n))
    data = pd.DataFrame({"y": np.sin(z + v / 2) + v + e, "x": z + v / 2, "z": z})
    return (1.5 * data).round().assign(y=1.0 * (data.y > 0)) if coarse else data


def band(data, **options):
    fit = ivlab.sieve_iv(data, **ROLES, knots="quantiles", **options)
    return np.append(fit.to_frame([-1, 0, 1]), fit.specification_test.statistic)


@pytest.mark.parametrize("coarse", [False, True])
def test_sampling_weights_have_no_scale_and_no_jumps(coarse):
    data = draw(coarse=coarse)
    generator = np.random.default_rng(1)
    nudge = 1 + 1e-9 * generator.random(len(data))
    whole = generator.integers(1, 4, len(data))

    assert_allclose(band(data.assign(w=7 * nudge), weights="w"), band(data), atol=1e-5)
    expected = band(data.assign(w=whole), weights="w")
    assert np.isfinite(expected).all()
    assert_allclose(band(data.assign(w=0.37 * whole * nudge), weights="w"), expected, atol=1e-5)


@pytest.mark.parametrize("coarse", [False, True])
def test_frequency_weights_equal_repeated_rows(coarse):
    data = draw(coarse=coarse).assign(w=np.arange(600) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.w)]
    assert_allclose(band(data, weights="w", weights_type="frequency"), band(repeated))


@pytest.mark.parametrize(
    ("n", "n_instruments", "n_controls"), [(12, 1, 0), (48, 2, 0), (48, 8, 0), (60, 2, 42)]
)
def test_the_default_leaves_half_of_the_degrees_of_freedom(n, n_instruments, n_controls):
    generator = np.random.default_rng(0)
    z = generator.random((n, n_instruments))
    v, e = generator.standard_normal((2, n))
    x = z.sum(axis=1) + 0.1 * v
    controls = generator.standard_normal((n, n_controls)) if n_controls else ()
    fit = ivlab.sieve_iv(y=x + v + e, x=x, z=z, controls=controls)

    n_moments = fit.specification_test.df + fit.tuning["dimension"] - 1
    assert n_moments <= (n - 1 - n_controls) / 2
    was_cut = fit.tuning["z_segments"] < 4
    assert was_cut == ("splines were cut" in fit.summary())
    assert was_cut == (7 * n_instruments > (n - 1 - n_controls) / 2)


def test_a_fixed_size_that_gives_least_squares_is_kept_with_a_warning():
    data = draw(20).assign(z=lambda frame: frame.z.rank())
    with pytest.warns(IvlabWarning, match="least squares, and not IV"):
        fit = ivlab.sieve_iv(data, **ROLES, **LINE, z_segments=16)
    assert fit.predict(0, derivative=1) == pytest.approx(np.polyfit(data.x, data.y, 1)[0])


def test_a_reused_basis_reports_its_own_segments():
    fit = ivlab.sieve_iv(draw(), y="y", x="x", z="x", x_segments=2)
    assert fit.tuning["z_segments"] == 2
    assert "their own instruments" in fit.summary()


def invalid_judges(n_clusters):
    generator = np.random.default_rng(0)
    judge = generator.integers(40, size=4000)
    lenient, direct = generator.standard_normal((2, 40))
    v, e = generator.standard_normal((2, 4000))
    x = lenient[judge] + v
    cluster = judge if n_clusters is None else np.arange(4000) % n_clusters
    y = x + direct[judge] + v + e
    return pd.DataFrame({"y": y, "x": x, "z": pd.Categorical(judge), "g": cluster})


@pytest.mark.parametrize("n_clusters", [None, 35, 41, 55])
def test_hansens_j_is_withheld_where_it_could_not_reject(n_clusters):
    with pytest.warns(IvlabWarning, match="Hansen's J is withheld.*clusters"):
        fit = ivlab.sieve_iv(invalid_judges(n_clusters), **ROLES, **LINE, clusters="g")
    test = fit.specification_test
    assert np.isnan([test.statistic, test.p_value]).all()
    assert test.reason in fit.summary()
    assert fit.to_frame([0]).notna().all(axis=None)  # one slope needs few clusters


def test_hansens_j_rejects_with_enough_clusters():
    fit = ivlab.sieve_iv(invalid_judges(80), **ROLES, **LINE, clusters="g")
    assert fit.specification_test.p_value < 0.01


@pytest.mark.parametrize("fault", ["two clusters", "two heavy clusters", "two with variation"])
def test_a_band_on_two_clusters_is_withheld(fault):
    data = draw().assign(g=np.arange(600) % 50)
    options = {"x_segments": 1}
    if fault == "two clusters":
        data["g"] %= 2
        options = {}
    elif fault == "two heavy clusters":
        data["w"] = np.where(data.g < 2, 1e4, 1)
        options["weights"] = "w"
    else:
        data["z"] = data.z.where(data.g < 2, 0)
        options["absorb"] = "g"

    with pytest.warns(IvlabWarning, match="The band.*withheld"):
        fit = ivlab.sieve_iv(data, **ROLES, clusters="g", **options)
    frame = fit.to_frame()
    assert frame.estimate.notna().all()
    assert frame[["std_error", "lower", "upper"]].isna().all(axis=None)
    assert "standard error, is withheld" in fit.summary()


def test_dummies_for_the_clusters_get_no_standard_errors():
    data = draw().assign(g=pd.Categorical(np.arange(600) % 20), age=np.cos(np.arange(600)))
    with pytest.warns(IvlabWarning, match="standard error of .* withheld"):
        fit = ivlab.sieve_iv(data, **ROLES, **LINE, controls=["age", "g"], clusters="g")
    assert list(fit.std_errors.dropna().index) == ["age"]
    assert "average level" in fit.summary()
