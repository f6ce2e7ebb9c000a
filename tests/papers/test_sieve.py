import pandas as pd
import pytest

from ivlab.papers.sieve.findings import FINDINGS
from tests.papers.falsifying import assert_every_criterion_can_fail


@pytest.mark.parametrize("coverages", [(0.64, 0.8), (0.95, 0.99)])
def test_the_criterion_fails_if_the_band_never_or_always_covers(coverages):
    table = pd.DataFrame({"statistic": "curve", "strength": [0.9, 0.96], "value": coverages})
    assert_every_criterion_can_fail(FINDINGS, {"coverage": lambda: {"coverage": table}})
