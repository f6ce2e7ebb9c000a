"""Against R's ivmte, on the data that it ships."""

import json
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab.datasets.steps import read_package_data
from tests.support import REFERENCE, data_file

IVMTE = json.loads((REFERENCE / "ivmte.json").read_text())


def both(formula):
    return {"m0": formula, "m1": formula}


CENSUS = {"y": "worked", "d": "morekids", "target": "att", "ivlike": "morekids * samesex"}
CENSUS |= {"propensity": "samesex + yob", **both("u + yob")}
DUMMIES = {"y": "y", "d": "d", "propensity": "C(z)", "ivlike": "d + C(z)", **both("u")}
CUBIC = DUMMIES | {"propensity": "z + x", "ivlike": "d * z", **both("u + I(u**2) + I(u**3) + x")}
SPECS = {
    "ae_att_linear_logit": CENSUS,
    "ae_att_bootstrap50": CENSUS | {"bootstrap": 400},
    "ae_att_point": CENSUS | {"propensity": "samesex", "method": "gmm", **both("u")},
    "ae_att_regression": CENSUS | {"method": "regression", "ivlike": None},
    "ae_att_spline_monotone": CENSUS
    | {"m0": "bs(u, [.2, .4, .6, .8], 1) + yob", "m1": "bs(u, [.1, .3, .5, .7], 2) * yob"}
    | {"m0_shape": "increasing", "m1_shape": "increasing", "mte_shape": "decreasing"},
    "sim_ate_gmm": DUMMIES | {"method": "gmm"},
    "sim_ate_l1_tol0": DUMMIES | {"tolerance": 0},
    "sim_ate_regression_bounds": DUMMIES
    | {"method": "regression_bounds", "ivlike": None, "tolerance": 0},
    "sim_ate_spline_three": CUBIC
    | {"ivlike": ["C(z) + x", "d + x", "d | z"], **both("bs(u, [.25, .5, .75], 1) + x")},
    "sim_genlate": CUBIC | {"target": ivlab.GeneralizedLate(0.2, 0.42)},
    "sim_late": CUBIC | {"target": ivlab.Late({"z": 1}, {"z": 3})},
    "sim_late_bootstrap50": CUBIC | {"target": ivlab.Late({"z": 1}, {"z": 3}), "bootstrap": 400},
}


@cache
def data(prefix):
    return read_package_data(data_file({"ae": "AE.rda", "sim": "ivmteSimData.rda"}[prefix]))


@pytest.mark.parametrize("name", IVMTE)
def test_ivmte_is_matched(name):
    result = ivlab.mte_bounds(data(name.split("_")[0]), **SPECS[name])
    theirs = IVMTE[name]
    # That one pair is quoted from ivmte's README. It is a point, widened by its solver's tolerance.
    tolerance = 1e-3 if name == "sim_ate_regression_bounds" else 1e-5
    assert_allclose([result.lower, result.upper], theirs["bounds"], atol=tolerance, rtol=0)
    if "criterion" in theirs:
        assert result.criterion == pytest.approx(theirs["criterion"], abs=1e-8)
    if "backward_90" in theirs:
        # A 5% quantile of their 50 draws has a standard error of 0.3 standard deviations.
        gaps = np.abs(np.subtract(result.conf_int(0.9), theirs["backward_90"]))
        assert (gaps < 3 * 0.32 * result.draws.std(axis=0)).all()


FURTHER = json.loads((REFERENCE / "ivmte_tests.json").read_text())
GMM = DUMMIES | {"propensity": "z + x", "method": "gmm", **both("u + x")}
EQUAL = CUBIC | {"equal": ["x"]}
FURTHER_SPECS = {
    "gmm_j": DUMMIES | {"method": "gmm"},
    "gmm_j_covariate": GMM | {"ivlike": "d * C(z) + d * x", "target": "att"},
    "gmm_j_redundant": GMM | {"ivlike": ["d * C(z) + d * x", "d + x"]},
    "gmm_j_census": CENSUS | {"method": "gmm", "ivlike": "morekids * samesex * yob"},
    "equal_bounds": EQUAL | {"ivlike": "d * z + x"},
    "equal_spline_monotone": EQUAL
    | {"ivlike": ["d + x", "d + x | z + x"], "target": "att", "mte_shape": "increasing"}
    | both("bs(u, [.25, .5, .75], 1) + x"),
    "equal_census": CENSUS | {"equal": "yob"},
    "equal_regression": EQUAL | {"method": "regression", "ivlike": None, **both("u + I(u**2) + x")},
}


@pytest.mark.parametrize("name", FURTHER)
def test_equal_terms_coefficients_and_hansens_j_are_matched(name):
    frame = data("ae" if "census" in name else "sim")
    result = ivlab.mte_bounds(frame, **FURTHER_SPECS[name], moment_scale="raw")
    theirs = FURTHER[name]
    # ivmte drops redundant moments before its first step, which moves the second a little.
    slack = 1e3 if name == "gmm_j_redundant" else 1
    ends = theirs.get("bounds", theirs.get("point_estimate"))
    assert_allclose([result.lower, result.upper], ends, atol=1e-6 * slack, rtol=0)
    if "coefficients" in theirs:
        wanted = theirs["coefficients"]["m0"] + theirs["coefficients"]["m1"]
        assert_allclose(result.coefficients().estimate, wanted, atol=1e-5 * slack)
    if "j_test" in theirs:
        test = result.specification_test
        wanted = list(theirs["j_test"].values())
        assert_allclose([test.statistic, test.df, test.p_value], wanted, rtol=1e-5)


def test_the_census_late_has_the_wald_interval():
    late = ivlab.Late({"samesex": 0}, {"samesex": 1})
    model = CENSUS | {"propensity": "samesex", "target": late, **both("u")}
    assert_allclose(ivlab.mte_bounds(data("ae"), **model).conf_int(), [-0.157, -0.013], atol=1e-3)
