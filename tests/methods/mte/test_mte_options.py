"""Equal terms, fixed responses, labelled columns and weights in `mte_bounds`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab.errors import InputError
from ivlab.reading import CODES
from ivlab.simulations.designs.bounds import draw

MTE = {"y": "y", "d": "d", "m0": "u", "m1": "u", "propensity": "C(z)"}


@pytest.fixture(scope="module")
def data():
    return draw(np.random.default_rng(0), "linear", 3000).assign(x=np.arange(3000) % 3)


def ends(fit):
    return [fit.lower, fit.upper]


def test_regression_bounds_close_on_an_identified_effect(data):
    point = ivlab.mte_bounds(data, **MTE, method="regression").lower
    assert_allclose(
        ends(ivlab.mte_bounds(data, **MTE, method="regression_bounds")), point, atol=2e-3
    )


def test_a_response_may_be_fixed_at_one_value(data):
    data = data.assign(y=data.y * data.d)
    model = MTE | {"m0": "steps(u)", "m1": "steps(u)", "ivlike": "saturated", "target": "att"}
    fit = ivlab.mte_bounds(data, **model, m0_range=(0, 0))
    treated = data.y[data.d == 1]
    assert_allclose(ends(fit), treated.mean())
    half_width = 1.96 * treated.sem()
    assert_allclose(
        fit.conf_int(), treated.mean() + np.array([-half_width, half_width]), atol=0.5 * half_width
    )


def test_gmm_keeps_moments_that_hold_without_error(data):
    data = data.assign(y=data.y * data.d)
    fit = ivlab.mte_bounds(data, **MTE, ivlike="saturated", method="gmm")
    plain = ivlab.mte_bounds(data, **MTE, method="regression")
    assert_allclose(fit.coefficients().estimate[:2], 0, atol=1e-6)
    assert_allclose(fit.lower, plain.lower, atol=0.005)
    assert_allclose(fit.to_frame().std_error, plain.to_frame().std_error, rtol=0.05)
    assert fit.specification_test.df == 1


@pytest.mark.parametrize("name", ["code", "_code_"])
def test_a_labelled_column_is_its_codes_whatever_its_name(data, name):
    names = {0: "north", 1: "south", 2: "east"}
    labelled = data.assign(**{name: pd.Categorical(data.x.map(names))})
    labelled.attrs[CODES] = {name: {label: float(code) for code, label in names.items()}}

    def coefficients(frame):
        model = MTE | dict.fromkeys(["m0", "m1"], f"u + I({name}**2)")
        fit = ivlab.mte_bounds(frame, **model, method="regression", equal=f"I({name} ** 2)")
        return fit.coefficients()

    pd.testing.assert_frame_equal(
        coefficients(labelled), coefficients(data.assign(**{name: data.x}))
    )


def test_equal_terms_are_one_coefficient(data):
    model = MTE | {"m0": "u + C(x)", "m1": "C(x) + u", "method": "regression"}
    table = ivlab.mte_bounds(data, **model, equal=["C(x)", "u"]).coefficients()
    p = data.groupby("z").d.transform("mean")
    design = np.column_stack([1 - data.d, data.d, (p + 1 - data.d) / 2, data.x == 1, data.x == 2])
    estimates = table.pivot(index="term", columns="response", values="estimate")
    shared = estimates.loc[["u", "C(x)[1]", "C(x)[2]"]]
    assert_allclose([*estimates.loc["Intercept"], *shared.m0], np.linalg.lstsq(design, data.y)[0])
    assert_allclose(shared.m0, shared.m1)
    with pytest.raises(InputError, match="'x' is not a term of m0"):
        ivlab.mte_bounds(data, **model, equal="x")


def test_whole_weights_are_repeated_rows(data):
    repeated = data.loc[data.index.repeat(data.x)]
    for model in ({"method": "gmm"}, {"m0": "u + I(u**2)"}):
        model = MTE | {"ivlike": "saturated"} | model
        weighted = ivlab.mte_bounds(data, **model, weights="x")
        assert_allclose(ends(weighted), ends(ivlab.mte_bounds(repeated, **model)), atol=1e-7)


def test_the_outcome_in_other_units_is_no_covariate(data):
    with pytest.raises(InputError, match="outcome in other units"):
        ivlab.mte_bounds(data.assign(x=100 * data.y), **MTE | {"m0": "u + x"}, ivlike="d | z")
