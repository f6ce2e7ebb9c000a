import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivlab
from ivlab.papers.mogstad.designs import MST, MT, true_late
from tests.support import ROOT

PUBLISHED = pd.read_csv(ROOT / "data/published/mogstad_bounds.csv")


@pytest.mark.parametrize("row", list(PUBLISHED.itertuples()), ids=lambda row: row.Index)
def test_the_published_bounds_are_reproduced(row):
    result = {"MST2018": MST, "MT2018": MT}[row.source][row.figure].solve()
    assert (round(result.lower, 3), round(result.upper, 3)) == (row.lower, row.upper)


def test_restricting_values_is_weaker_than_restricting_coefficients():
    result = MST[7].solve(shapes_on="values", u_grid=[k / 1000 for k in range(1001)])
    assert_allclose([result.lower, result.upper], [-0.0425, 0.0752], atol=6e-5)


def test_an_identified_late_is_a_point():
    result = MST[7].solve(target=ivlab.GeneralizedLate(0.35, 0.7))
    assert_allclose([result.lower, result.upper], true_late(0.35, 0.7), atol=1e-8)
