"""A study reports a fall or a rise where there is one, and seldom elsewhere."""

import numpy as np
import pandas as pd
import pytest

import ivlab
from ivlab.studies.analysis import Analysis
from ivlab.studies.breakdown import add_breakdowns

pytestmark = pytest.mark.filterwarnings("ignore::ivlab.IvlabWarning")


def breakdowns(seed, rows, slope=0.0, violation=0.0, **roles):
    """The table for a straight line, and an instrument that moves y by violation * cos(3 z)."""
    z, v, e = np.random.default_rng(seed).standard_normal((3, rows))
    y = slope * (z + v) + violation * np.cos(3 * z) + e
    data = pd.DataFrame({"y": y, "x": z + v, "z": z, "third": np.arange(rows) % 3})
    analysis = Analysis(data, {"y": "y", "x": "x", "z": "z", **roles})

    def bounds_at(b):
        return ivlab.sensitivity_bounds(
            **analysis.arguments,
            b=b,
            curvature=20 * y.std(),
            curvature_scale="unit",
            allow_empty=True,
        )

    add_breakdowns(analysis, bounds_at, y.std())
    return analysis.table("breakdown")


def test_noise_is_no_finding_however_large_the_estimate():
    table = pd.concat(breakdowns(seed, 100) for seed in range(10))
    assert table.per_sd_of_y.max() > 0.5
    assert (table[["ci_adjusted", "ci_lower"]] == 0).all(axis=None)
    assert table.finding.str.startswith("The data show no fall or rise").all()


def test_an_invalid_instrument_gives_a_flat_curve_no_direction():
    # In these samples the method's own limit is positive, because no curve at all fits at b = 0.
    for seed in (4, 7):
        assert (breakdowns(seed, 1000, violation=0.6).ci_lower == 0).all()


@pytest.mark.parametrize(("slope", "verb"), [(0.5, "rises"), (-0.5, "falls")])
def test_a_slope_is_found(slope, verb):
    widest = breakdowns(0, 1000, slope).iloc[1]
    assert widest.finding.startswith(f"The curve {verb}")
    assert 0 < widest.ci_adjusted < widest.ci_lower < widest.breakdown_b


def test_without_a_confidence_limit_there_is_no_finding():
    table = breakdowns(0, 300, slope=1, clusters="third")
    assert table.ci_lower.isna().all()
    assert table.finding.str.endswith("is withheld").all()
