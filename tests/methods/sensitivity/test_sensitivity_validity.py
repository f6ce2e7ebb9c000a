"""Sensitivity bounds under weights, on few rows, and where no variance can be estimated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab import IvlabWarning

MODEL = {"y": "y", "x": "x", "z": "z", "curvature": 0.1, "allow_empty": True}
RISE = ([1, -1], [1, -1])
pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")


def draw(n=600, coarse=False):
    generator = np.random.default_rng(0)
    z = generator.uniform(-2, 2, n)
    v, e, age = generator.standard_normal((3, n))
    data = pd.DataFrame({"y": z + v + e / 2, "x": z + v / 2, "z": z, "age": age})
    data = data.round() if coarse else data
    return data.assign(g=np.arange(n) % 40, year=generator.integers(30, size=n))


def numbers(data, **options):
    fit = ivlab.sensitivity_bounds(data, **MODEL, tau=0.2, **options)
    return [fit.b, *fit.functional(*RISE), *fit.conf_int(*RISE)]


@pytest.mark.parametrize("coarse", [False, True])
def test_sampling_weights_have_no_scale_and_no_jumps(coarse):
    data = draw(coarse=coarse)
    roles = {"controls": "age", "absorb": "year", "clusters": "g"}
    nudge = 1 + 1e-9 * np.random.default_rng(1).random(len(data))

    for weights in (np.ones(600), np.arange(600) % 3 + 1):
        expected = numbers(data.assign(w=weights), weights="w", **roles)
        assert np.isfinite(expected).all()
        nudged = numbers(data.assign(w=0.37 * weights * nudge), weights="w", **roles)
        assert_allclose(nudged, expected, atol=1e-4)


@pytest.mark.parametrize("coarse", [False, True])
def test_frequency_weights_equal_repeated_rows(coarse):
    data = draw(coarse=coarse).assign(w=np.arange(600) % 3 + 1)
    repeated = data.loc[data.index.repeat(data.w)]
    assert_allclose(numbers(data, weights="w", weights_type="frequency"), numbers(repeated))


@pytest.mark.parametrize("fault", ["heavy rows", "heavy clusters", "one with variation"])
def test_inference_on_too_few_effective_clusters_is_withheld(fault):
    data = draw()
    if fault == "heavy rows":
        data["w"] = np.where(data.index < 4, 1e3, 1)
        options = {"weights": "w"}
    elif fault == "heavy clusters":
        data["w"] = np.where(data.g < 3, 1e3, 1)
        options = {"weights": "w", "clusters": "g"}
    else:
        data["z"] = 1.0 * ((data.z > 0) & (data.g == 0))
        options = {"absorb": "g", "clusters": "g", "value_range": (-9, 9)}

    fit = ivlab.sensitivity_bounds(data, **MODEL, b=2, **options)
    with pytest.warns(IvlabWarning, match="interval is withheld"):
        assert np.isnan(fit.conf_int(*RISE)).all()
    frame = fit.to_frame([0], level=0.95)
    assert frame.lower.notna().all()
    assert frame.ci_lower.isna().all()
    assert "Every interval and test is withheld" in fit.summary()


def test_the_test_and_the_breakdown_limit_are_withheld_too():
    data = draw().assign(w=lambda frame: np.where(frame.g < 3, 1e3, 1))
    fit = ivlab.sensitivity_bounds(data, **MODEL, b=0, weights="w", clusters="g")
    assert fit.empty
    assert np.isnan(fit.specification_test.p_value)
    assert fit.breakdown(*RISE) > 0
    assert np.isnan(fit.breakdown(*RISE, level=0.95))


def test_the_default_first_stage_shrinks_where_controls_leave_few_rows():
    controls = pd.DataFrame(np.random.default_rng(1).standard_normal((30, 23))).add_prefix("c")
    data = draw(30).join(controls)
    options = MODEL | {"b": 1, "controls": list(controls)}
    fit = ivlab.sensitivity_bounds(data, **options)
    assert fit.tuning["z_size"] == 4  # the constant, and half of 30 - 1 - 23
    assert "Give z_size" in fit.summary()

    with pytest.warns(IvlabWarning, match="5 of the 6 degrees of freedom"):
        assert ivlab.sensitivity_bounds(data, **options, z_size=6).tuning["z_size"] == 6


def test_a_search_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr("ivlab.numerics.intervals.conditional.MAX_ITERATIONS", 1)
    data = draw().assign(y=lambda frame: frame.y + np.sin(3 * frame.z))
    fit = ivlab.sensitivity_bounds(data, **MODEL, b=0)
    with pytest.warns(IvlabWarning, match="may fit better"):
        assert fit.specification_test.p_value < 0.05
    with pytest.warns(IvlabWarning, match="may be too short"):
        fit.conf_int(*RISE)
