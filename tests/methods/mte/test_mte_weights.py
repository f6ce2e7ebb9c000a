"""Sampling weights have no scale, frequency weights are repeated rows, and populations say so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
MODEL = {"y": "y", "d": "d", "propensity": "C(z)", "m0": "u", "m1": "u", "ivlike": "saturated"}


def people(is_coarse, rows=400):
    generator = np.random.default_rng(0)
    z = generator.integers(3, size=rows)
    u = generator.random(rows)
    d = 1 * (u < 0.2 + 0.3 * z)
    y = 0.5 * d + u + generator.standard_normal(rows)
    data = pd.DataFrame({"y": 1.0 * (y > 0.7) if is_coarse else y, "d": d, "z": z})
    return data.assign(w=generator.integers(1, 5, rows), g=generator.integers(50, size=rows))


def everything(data, **options):
    fit = ivlab.mte_bounds(data, **MODEL, bootstrap=3, **options)
    interval = fit.conf_int(kind="conditional")
    test = fit.specification_test
    return [fit.lower, fit.upper, *interval, test.p_value, fit.rows_used, *fit.draws.ravel()]


@pytest.mark.parametrize("is_coarse", [True, False])
@pytest.mark.parametrize("options", [{}, {"clusters": "g"}, {"method": "gmm"}])
def test_frequency_weights_are_repeated_rows(is_coarse, options):
    data = people(is_coarse)
    counted = everything(data, weights="w", weights_type="frequency", **options)
    assert_allclose(counted, everything(data.loc[data.index.repeat(data.w)], **options), atol=1e-9)


@pytest.mark.parametrize("is_coarse", [True, False])
def test_sampling_weights_have_no_scale_and_no_jump_at_equality(is_coarse):
    data = people(is_coarse)
    rescaled = everything(data.assign(w=data.w * 0.37), weights="w")
    assert_allclose(rescaled, everything(data, weights="w"), atol=1e-5)

    nearly_equal = everything(data.assign(w=10 + 1e-8 * data.w), weights="w")
    assert_allclose(nearly_equal, everything(data), atol=1e-5)


def test_frequencies_may_add_up_to_billions():
    table = people(True).groupby(["y", "d", "z"], as_index=False).size()
    options = MODEL | {"method": "gmm", "weights": "size", "weights_type": "frequency"}
    small = ivlab.mte_bounds(table, **options)
    large = ivlab.mte_bounds(table.assign(size=table["size"] * 10**8), **options, bootstrap=2)

    assert large.rows_used == 400 * 10**8
    assert "frequency weight in size" in small.summary()
    ratio = small.coefficients().std_error / large.coefficients().std_error
    assert_allclose(ratio, 10**4, rtol=0.02)


def test_only_the_table_of_mte_population_is_a_population():
    design = pd.DataFrame({"z": [0, 1, 2], "probability": 1 / 3, "propensity": [0.2, 0.5, 0.7]})
    table = ivlab.mte_population(design, m0=lambda u, rows: u / 2, m1=lambda u, rows: 1 - u / 2)
    marked = ivlab.mte_bounds(table, **MODEL, weights="probability")
    assert "no sample size" in marked.summary()

    unmarked = ivlab.mte_bounds(table.to_dict("list"), **MODEL, weights="probability")
    assert_allclose([marked.lower, marked.upper, unmarked.lower, unmarked.upper], 0.5, atol=1e-7)
    assert "ci_lower" in unmarked.to_frame()

    drawn = table.sample(500, weights="probability", replace=True, random_state=0)
    assert np.isfinite(ivlab.mte_bounds(drawn, **MODEL).conf_int()).all()
