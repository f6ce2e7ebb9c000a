"""Each criterion for Babii and Florens says no when its claim is false."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from ivlab.papers.babii import findings
from tests.papers.falsifying import assert_every_criterion_can_fail


def tables(**columns_by_table):
    return lambda: {name: pd.DataFrame(columns) for name, columns in columns_by_table.items()}


def errors(at_one, at_two, at_infinity):
    keys = {"J0": ["1", "2", "inf"], "n": 1000, "alpha_rule": "cv5", "metric": "L2"}
    return keys | {"value": [at_one, at_two, at_infinity], "mc_se": 0.001}


def rejections(critical, size, power):
    keys = {"J0": ["1", "inf"], "slope": 2.0, "critical": critical}
    return tables(diameter=keys | {"value": [size, power], "replications": 200})


def always_gaussian():
    x = np.linspace(-4, 4, 33)
    bins = pd.DataFrame({"n": 10000, "x": x, "value": norm.pdf(x), "replications": 2000})
    bins = bins.assign(gaussian=norm.pdf(x), chi_squared=np.exp(-x - 1) * (x > -1))
    return {"limit": pd.concat([bins.assign(strength=0.0), bins.assign(strength=0.1)])}


CASES = {
    "distorted": tables(
        bands={"alpha_rule": "cv5", "J0": ["1", "inf"], "n": 1000, "mean": [0.11, 0.1], "truth": 0}
    ),
    "little_better": tables(table1=errors(0.08, 0.06, 0.03)),
    "ordered": tables(table1=errors(0.05, 0.07, 0.03)),
    "converges": tables(
        convergence={
            "J0": "1",
            "n": [1000, 10000, 100000],
            "value": [0.04, 0.01, 0.009],
            "mc_se": 0,
        }
    ),
    "size": rejections("plug_in", size=0.15, power=0.95),
    "multiplier": rejections("multiplier", size=0.15, power=0.95),
    "transition": always_gaussian,
    "irrelevant": tables(
        irrelevant={"quantile": [0.25, 0.75], "value": [0.4, 0.85], "replications": 1000}
    ),
    "table": tables(scores={"verdict": ["matches", "matches", "differs"]}),
    "floor": tables(
        table1=errors(0.08, 0.07, 0.06),
        floor=errors(0.075, 0.065, 0.055),
        babii_table1=errors(0.04, 0.035, 0.03) | {"J0": [1, 2, np.inf]},
    ),
}


def test_every_criterion_can_fail():
    assert_every_criterion_can_fail(findings.FINDINGS, CASES)


@pytest.mark.parametrize(
    ("check", "critical"), [(findings.size, "plug_in"), (findings.multiplier, "multiplier")]
)
def test_a_test_that_never_rejects_does_not_pass(check, critical):
    without_power, _ = check(rejections(critical, size=0, power=0)())
    with_power, _ = check(rejections(critical, size=0, power=0.9)())

    assert with_power
    assert not without_power
