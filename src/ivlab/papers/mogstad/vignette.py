"""Eighteen examples from the vignette of R's ivmte, which implements this paper's method.

Each example is a dictionary of arguments of `mte_bounds`, under the name that
data/published/ivmte_vignette.csv gives its printed result.
"""

from typing import Any

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.targets import GeneralizedLate, Late

Arguments = dict[str, Any]


def _both_responses(formula: str) -> Arguments:
    return {"m0": formula, "m1": formula}


CENSUS: Arguments = {
    "y": "worked",
    "d": "morekids",
    "propensity": "samesex + yob",
    "ivlike": "morekids + samesex + morekids:samesex",
    "target": "att",
}
LINEAR = CENSUS | _both_responses("u + yob")
POLYNOMIAL = CENSUS | {
    "m0": "u + I(u**2) + yob + u:yob",
    "m1": "u + I(u**2) + I(u**3) + yob + u:yob",
}
SPLINES = CENSUS | {
    "m0": "bs(u, [0.2, 0.4, 0.6, 0.8], 1) + yob",
    "m1": "bs(u, [0.1, 0.3, 0.5, 0.7], 2) * yob",
}
MONOTONE = {"m0_shape": "increasing", "m1_shape": "increasing", "mte_shape": "decreasing"}
REGRESSION: Arguments = {"method": "regression", "ivlike": None}

CENSUS_EXAMPLES: dict[str, Arguments] = {
    "ATT with linear responses": LINEAR,
    "ATT by regression": LINEAR | REGRESSION,
    "ATT with polynomials": POLYNOMIAL,
    "ATT with splines": SPLINES,
    "ATT with monotone splines": SPLINES | MONOTONE,
    "ATE with polynomials": POLYNOMIAL | {"target": "ate"},
    "ATT with a probit": LINEAR | {"link": "probit"},
}

SIMULATED: Arguments = {"y": "y", "d": "d", "propensity": "z + x", "target": "ate"}
CUBIC = SIMULATED | _both_responses("u + I(u**2) + I(u**3) + x") | {"ivlike": "d + z + d:z"}
LINEAR_SPLINES = SIMULATED | _both_responses("bs(u, [0.25, 0.5, 0.75], 1) + x")
CUBIC_SPLINES = SIMULATED | _both_responses("bs(u, [0.25, 0.5, 0.75], 3) + x")
POINT_IDENTIFIED = SIMULATED | _both_responses("u") | {"propensity": "C(z)", "ivlike": "d + C(z)"}
THREE_REGRESSIONS = ["I(z == 1) + I(z == 2) + I(z == 3) + x", "d + x", "d | z"]
REGRESSIONS_ON_SUBSETS = [
    {"formula": "z + x", "subset": "x <= 9"},
    "d + x",
    {"formula": "d | z", "subset": "(z == 1) | (z == 3)"},
]

LATE_OVER_ALL_X = "LATE over all x"
SIMULATED_EXAMPLES: dict[str, Arguments] = {
    LATE_OVER_ALL_X: CUBIC | {"target": Late({"z": 1}, {"z": 3})},
    "LATE at x = 2": CUBIC | {"target": Late({"z": 1}, {"z": 3}, {"x": 2})},
    "LATE at x = 8": CUBIC | {"target": Late({"z": 1}, {"z": 3}, {"x": 8})},
    "Generalized LATE over all x": CUBIC | {"target": GeneralizedLate(0.2, 0.42)},
    "Generalized LATE at x = 2": CUBIC | {"target": GeneralizedLate(0.2, 0.42, {"x": 2})},
    "ATE from three regressions": LINEAR_SPLINES | {"ivlike": THREE_REGRESSIONS},
    "ATE from regressions on subsets": CUBIC_SPLINES | {"ivlike": REGRESSIONS_ON_SUBSETS},
    "ATE by GMM": POINT_IDENTIFIED | {"method": "gmm"},
    "ATE with no tolerance": POINT_IDENTIFIED | {"tolerance": 0},
    "ATE by regression": POINT_IDENTIFIED | REGRESSION,
    "ATE by regression with equal slopes": POINT_IDENTIFIED | REGRESSION | {"equal": "u"},
}


def solve(data: pd.DataFrame, examples: dict[str, Arguments]) -> pd.DataFrame:
    """Each example's bounds, with the moments left unscaled as in ivmte."""
    rows = []
    for name, arguments in examples.items():
        result = mte_bounds(data, moment_scale="raw", **arguments)
        rows.append((name, result.lower, result.upper))
    return pd.DataFrame(rows, columns=["example", "lower", "upper"])


def census(job: Job) -> None:
    job.write_table("bounds", solve(job.read("data"), CENSUS_EXAMPLES))


def simulated(job: Job) -> None:
    job.write_table("bounds", solve(job.read("data"), SIMULATED_EXAMPLES))
