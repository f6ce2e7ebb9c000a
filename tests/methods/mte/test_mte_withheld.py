"""Tests and intervals whose variance is singular, or nearly so, are withheld with the reason."""

import numpy as np
import pandas as pd
import pytest

import ivlab

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
MODEL = {"y": "y", "d": "d", "propensity": "C(z)", "m0": "u", "m1": "u", "ivlike": "saturated"}


def people(rows=600):
    """Three of the 30 clusters carry nearly all of the weight in `w`."""
    generator = np.random.default_rng(0)
    z = generator.integers(3, size=rows)
    u = generator.random(rows)
    d = 1 * (u < 0.2 + 0.3 * z)
    y = 0.5 * d + u + generator.standard_normal(rows)
    g = np.arange(rows) % 30
    return pd.DataFrame({"y": y, "d": d, "z": z, "g": g, "w": np.where(g < 3, 1000, 1)})


@pytest.mark.parametrize("method", ["bounds", "gmm"])
def test_a_few_heavy_clusters_give_estimates_but_no_inference(method):
    fit = ivlab.mte_bounds(people(), **MODEL, method=method, weights="w", clusters="g")
    assert np.isfinite([fit.lower, fit.upper]).all()
    assert "count as 3.05" in fit.specification_test.reason
    assert np.isnan(fit.specification_test.p_value)
    assert "withheld, because" in fit.summary()
    assert fit.to_frame().filter(regex="ci_|std_error").isna().all(axis=None)

    with pytest.warns(ivlab.IvlabWarning, match="interval is withheld"):
        assert np.isnan(fit.conf_int()).all()


def test_coefficients_keep_their_estimates():
    options = MODEL | {"method": "gmm", "clusters": "g"}
    table = ivlab.mte_bounds(people(), **options, weights="w").coefficients()
    assert table.estimate.notna().all()
    assert table.std_error.isna().all()
    assert ivlab.mte_bounds(people(), **options).coefficients().std_error.notna().all()


def test_two_clusters_give_no_bootstrap_interval():
    data = people().assign(g=lambda rows: rows.g % 2)
    fit = ivlab.mte_bounds(data, **MODEL, clusters="g", bootstrap=4)
    assert np.isnan(fit.conf_int()).all()
    assert "The bootstrap interval is withheld" in fit.summary()


def test_fewer_clusters_than_moments_give_no_standard_errors():
    data = people().assign(g=lambda rows: rows.g % 4)
    fit = ivlab.mte_bounds(data, **MODEL, method="gmm", clusters="g")
    with pytest.warns(ivlab.IvlabWarning, match="4 clusters are too few"):
        assert fit.coefficients().std_error.isna().all()
