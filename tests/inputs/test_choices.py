"""What is decided in preparing a sample, and how the user is told."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import ivlab
from ivlab.inputs.sample import checked_sample

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")
ROLES = {"y": "y", "x": "x", "z": "z"}


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(0)
    z, v, e = generator.standard_normal((3, 2000))
    judge, firm = generator.integers(30, size=(2, 2000))
    x = z + generator.standard_normal(30)[judge] + v
    return pd.DataFrame({"y": x + v + e, "x": x, "z": z, "judge": judge, "firm": firm})


def warnings_of(data, **roles):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ivlab.linear_iv(data, **ROLES | roles)
    return " ".join(str(warning.message) for warning in caught)


def test_categorical_instruments_are_never_made_dense(data):
    fit = ivlab.linear_iv(data, y="y", x="x", z=["z", "C(judge)"], estimator="ujive")
    fit.summary()
    assert sparse.issparse(fit._sample.instrument_design)
    assert "instruments" not in vars(fit._sample)


@pytest.mark.parametrize("weights", [2, 11, 0.3, np.arange(600) % 7 + 0.5], ids=np.size)
def test_copies_are_found_whatever_the_weights(data, weights):
    distinct = data[:600].assign(w=weights)
    assert checked_sample(distinct, **ROLES, weights="w").copies is None

    doubled = pd.concat([data[:300]] * 2).assign(w=weights)
    sample = checked_sample(doubled, **ROLES, weights="w")
    assert_array_equal(np.sort(sample.distinct), np.arange(300))


@pytest.mark.parametrize("method", [ivlab.linear_iv, ivlab.two_step_iv, ivlab.penalized_iv])
def test_the_summary_lists_the_samples_choices(data, method):
    frame = pd.concat([data[:300]] * 2).assign(sector=lambda d: "s" + (d.firm % 3).astype(str))
    summary = method(frame, **ROLES, controls="sector", absorb="firm").summary()
    summary = " ".join(summary.split())
    assert "300 rows are exact copies" in summary
    assert "'sector' was read as 3 categories" in summary
    assert "controls: dropped" in summary


@pytest.mark.parametrize("role", ["x", "z"])
@pytest.mark.parametrize("stored_as", [np.float32, np.float64])
def test_single_precision_rounding_is_not_variation(data, role, stored_as):
    additive = (np.sin(data.firm) + np.sqrt(data.judge) + 100).astype(np.float32)
    frame = data.assign(**{role: additive.astype(stored_as)})
    with pytest.raises(ivlab.IvlabError, match=f"swallow '{role}'"):
        ivlab.linear_iv(frame, **ROLES, absorb=["firm", "judge"])


def test_single_precision_keeps_real_variation(data):
    single = data.assign(x=data.x + 1000).astype(np.float32)
    found, expected = (ivlab.linear_iv(d, **ROLES, absorb="firm").params for d in (single, data))
    assert_allclose(found, expected, atol=1e-4)


def test_an_identifier_as_an_instrument_draws_a_warning(data):
    assert "looks like an identifier" in warnings_of(data, z="judge")
    assert "looks like an identifier" in warnings_of(data.assign(firm_id=data.firm), z="firm_id")


def test_a_count_or_a_category_as_an_instrument_does_not(data):
    assert "identifier" not in warnings_of(data.assign(z=(5 * data.z).round()))
    scores = data.assign(z=data.z.round().clip(-4, 3) + (data.index == 0) * 9)
    assert "identifier" not in warnings_of(scores.assign(x=scores.z + data.y / 9))
    assert "identifier" not in warnings_of(scores.assign(x=scores.z**2 + data.y / 9))
    assert "identifier" not in warnings_of(data, z="C(judge)")
