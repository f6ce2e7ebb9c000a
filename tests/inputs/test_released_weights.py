"""Under fractional sampling weights, release 0c2affb had no fault, so its numbers must stay."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")

RELEASED = Path(__file__).parents[1] / "reference" / "released_weighted.json"
ROWS = 300
ROLES = {"y": "y", "x": "x", "z": "z", "weights": "w"}
AT = [0.5, 1]


def sample(kind):
    generator = np.random.default_rng(3)
    z, z2, z3, age, v, e = generator.standard_normal((6, ROWS))
    x = z + 0.5 * z2 + 0.6 * v
    y = np.sin(x) + 0.5 * (v + e)
    data = pd.DataFrame(
        {"y": y, "x": x, "skewed": np.exp(x), "z": z, "z2": z2, "z3": z3, "age": age}
    )
    if kind == "coarse":
        data = data.round()

    region = generator.integers(10, size=ROWS)
    return data.assign(
        w=generator.uniform(0.5, 3, ROWS),
        group=generator.integers(50, size=ROWS),
        region=region,
        regional_z=data.z + region,
        offer=1 * (z > 0),
        treated=1 * (x > 0),
    )


def penalized(data, **options):
    return ivlab.penalized_iv(data, **ROLES | options).to_frame(AT).to_numpy().ravel()


def spline(data, **options):
    fit = ivlab.spline_iv(data, **ROLES | options)
    criterion = [] if "penalty" in options else [fit.criterion.min()]
    return [*fit.predict(AT), *criterion]


def spectral(data, **options):
    return ivlab.spectral_iv(data, **ROLES | options).predict(AT)


def sensitivity(data, **options):
    fit = ivlab.sensitivity_bounds(data, **ROLES | options, curvature=2, tau=0.2, at=AT[:1])
    return fit.to_frame(level=0.95).select_dtypes("number").to_numpy().ravel()


def mte(data):
    model = {"propensity": "offer", "m0": "u", "m1": "u", "ivlike": "saturated"}
    return ivlab.mte_bounds(data, y="y", d="treated", **model, weights="w", bootstrap=3).draws


WITHIN_REGIONS = {"z": "regional_z", "absorb": "region"}
CASES = {
    "penalized": (penalized, {}),
    "penalized-skewed": (penalized, {"x": "skewed", "controls": "age", "clusters": "group"}),
    "spline-controls": (spline, {"controls": "age", "repeats": 2}),
    "spline-residual": (spline, WITHIN_REGIONS | {"repeats": 2}),
    "spline-index": (spline, {"z": ["z", "z2", "z3"], "repeats": 2}),
    "spline-likelihood": (spline, {"penalty": "likelihood"}),
    "spectral": (spectral, {"penalty": 0.01}),
    "spectral-skewed": (spectral, {"x": "skewed", "controls": "age"}),
    "sensitivity": (sensitivity, {"controls": "age", "absorb": "region", "clusters": "group"}),
    "mte": (mte, {}),
}


@pytest.mark.parametrize("kind", ["continuous", "coarse"])
@pytest.mark.parametrize("case", CASES)
def test_fractional_weights_give_the_released_numbers(case, kind):
    method, options = CASES[case]
    expected = json.loads(RELEASED.read_text())[f"{case}, {kind}"]
    assert_allclose(np.ravel(method(sample(kind), **options)), expected, rtol=1e-5, atol=1e-7)
