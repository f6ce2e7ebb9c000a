"""Each criterion for Mogstad, Santos and Torgovitsky says no when its claim is false."""

import pandas as pd

from ivlab.papers.mogstad.findings import FINDINGS
from ivlab.papers.mogstad.scores import VIGNETTE, WALTERS
from tests.papers.falsifying import assert_every_criterion_can_fail


def tables(**columns_by_table):
    return lambda: {name: pd.DataFrame(columns) for name, columns in columns_by_table.items()}


ONE_MISS = {"verdict": ["matches", "differs"]}
CASES = {
    "point": tables(extrapolation={"u_upper": [0.6, 0.7], "lower": 0.07, "upper": [0.07, 0.071]}),
    "contained": tables(
        extrapolation={"u_upper": [0.9], "truth": 0.046},
        bounds={"source": "MST2018", "lower": [-0.4, 0.05], "upper": [0.5, 0.07]},
    ),
    # The error falls at first, and then settles at a bias.
    "consistent": tables(
        consistency={
            "statistic": "distance",
            "kappa": 0.1,
            "n": [1000, 10000, 100000],
            "value": [0.2, 0.06, 0.05],
            "mc_se": 0.0002,
        }
    ),
    "shape": tables(responses={"figure": 7, "m0_upper": [0.6, 0.4, 0.41]}),
    "reproduce": tables(scores={"evidence": "independent", **ONE_MISS}),
    "walters": tables(scores={"exhibit": WALTERS, **ONE_MISS}),
    "vignette": tables(
        scores={
            "exhibit": VIGNETTE,
            "cell": ["LATE over all x, lower bound", "ATE by GMM, estimate"],
            "published": [-0.69315, -0.53895],
            "ours": [-0.69313, -0.53894],
            "verdict": "differs",
        }
    ),
    "on_values": tables(on_values={"lower": [0.001], "upper": 0.07}),
    "bootstrap": tables(
        coverage={"statistic": "coverage", "interval": ["forward", "backward"], "value": [0.8, 0.9]}
    ),
}


def test_every_criterion_can_fail():
    assert_every_criterion_can_fail(FINDINGS, CASES)


def test_what_holds_by_construction_is_no_conclusion():
    identities = {finding.check.__name__ for finding in FINDINGS if finding.kind == "identity"}
    assert identities == {"point", "contained", "shape"}
