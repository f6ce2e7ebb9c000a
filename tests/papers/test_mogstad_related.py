"""The method against the numbers of Mogstad, Torgovitsky and Walters, and those of ivmte."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import ivlab
from ivlab.datasets.steps import read_package_data
from ivlab.papers.mogstad import scores, vignette, walters
from tests.support import ROOT, data_file

VIGNETTE = pd.read_csv(ROOT / "data/published/ivmte_vignette.csv")
PRINTED = VIGNETTE.set_index("example")[["lower", "upper"]]


def test_the_forty_bounds_with_a_covariate_match():
    published = pd.read_csv(ROOT / "data/published/mogstad_walters.csv")
    scored = scores.walters_scores(published, walters.bounds())

    assert list(scored.verdict) == ["matches"] * 40
    assert set(scored.evidence) == {"related"}


@pytest.mark.parametrize(
    ("file", "examples"),
    [("AE.rda", vignette.CENSUS_EXAMPLES), ("ivmteSimData.rda", vignette.SIMULATED_EXAMPLES)],
)
def test_the_vignette_reproduces_but_for_one_late(file, examples):
    solved = vignette.solve(read_package_data(data_file(file)), examples)
    scored = scores.vignette_scores(VIGNETTE, [solved]).query("verdict != 'not_run'")
    is_other_late = scored.cell.str.startswith(vignette.LATE_OVER_ALL_X)

    assert len(scored) == PRINTED.loc[list(examples)].count().sum()
    assert_allclose(scored.ours[~is_other_late], scored.published[~is_other_late], 0, 1e-7)
    assert (scored.verdict[is_other_late] == "differs").all()


def test_without_the_data_the_vignette_is_not_run():
    assert list(scores.vignette_scores(VIGNETTE, []).verdict) == ["not_run"] * 32


def test_that_late_reproduces_when_averaged_over_everyone():
    data = read_package_data(data_file("ivmteSimData.rda")).astype(float)

    # The logit, by Newton's method.
    design = np.column_stack([np.ones(len(data)), data.z, data.x])
    beta = np.zeros(3)
    for _ in range(10):
        p = expit(design @ beta)
        beta += np.linalg.solve(design.T * (p * (1 - p)) @ design, design.T @ (data.d - p))

    def propensity(z, x):
        return expit(beta[0] + beta[1] * z + beta[2] * np.asarray(x))

    def weight(u, rows):
        low = propensity(1, rows.x)
        high = propensity(3, rows.x)
        return ((low < u) & (u <= high)) / (high - low)

    knots = [*propensity(1, data.x.unique()), *propensity(3, data.x.unique())]
    example = vignette.CUBIC | {"target": ivlab.CustomTarget(weight, knots=knots)}
    ours = vignette.solve(data, {"averaged": example})[["lower", "upper"]].iloc[0]

    assert_allclose(ours, PRINTED.loc[vignette.LATE_OVER_ALL_X], rtol=0, atol=5e-8)
