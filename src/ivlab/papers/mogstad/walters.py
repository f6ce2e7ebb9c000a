"""The bounds of Mogstad, Torgovitsky and Walters's Figure 4, which extend this paper's method.

There are two binary instruments. Each is used in turn, with the other as a covariate, to bound the
ATT. Unlike the paper's own illustrations, these therefore test the handling of covariates. The
design is that of the authors' package MarginalTreatmentEffects.jl, without mutual consistency.
"""

import pandas as pd

from ivlab.artifacts.job import Job
from ivlab.methods.mte.fit import mte_bounds
from ivlab.methods.mte.population import mte_population

INSTRUMENTS = {
    "z1": [0, 0, 1, 1],
    "z2": [0, 1, 0, 1],
    "probability": [0.4, 0.3, 0.1, 0.2],
    "propensity": [0.3, 0.5, 0.6, 0.7],
}
COVARIATE_OF = {"z1": "z2", "z2": "z1"}
BASES = {str(degree): f"bernstein(u, {degree})" for degree in range(1, 10)}
BASES["nonparametric"] = "steps(u)"


def bounds() -> pd.DataFrame:
    """The population's bounds on the ATT, by the instrument used and the responses' degree."""
    population = mte_population(
        pd.DataFrame(INSTRUMENTS),
        m0=lambda u, rows: 0.5 - 0.1 * u,
        m1=lambda u, rows: 0.8 - 0.4 * u,
    )

    rows = []
    for instrument, covariate in COVARIATE_OF.items():
        for degree, basis in BASES.items():
            responses = f"{basis}*{covariate}"
            result = mte_bounds(
                population,
                y="y",
                d="d",
                weights="probability",
                propensity="z1*z2",
                link="linear",
                ivlike="saturated",
                target="att",
                m0=responses,
                m1=responses,
                shapes_on="coefficients",
            )
            rows.append((instrument, degree, result.lower, result.upper))
    return pd.DataFrame(rows, columns=["instrument", "degree", "lower", "upper"])


def run(job: Job) -> None:
    job.write_table("bounds", bounds())
