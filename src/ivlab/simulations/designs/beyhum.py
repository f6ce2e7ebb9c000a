"""Beyhum, Lapenta and Lavergne's Section 6, with the sign that reproduces their Table 1."""

import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.papers.beyhum import design


def draw(
    rng: Generator, n: int, function: str = "g1", rho_wz: float = 0.9, rho_ev: float = 0.5
) -> pd.DataFrame:
    """n rows of y, x and z.

    Args:
        rng: The replication's generator.
        n: The sample size.
        function: The true curve: g1, g2 or g3.
        rho_wz: The correlation of the instrument with the regressor.
        rho_ev: The endogeneity: minus the correlation of the error with the first stage's error.
    """
    sample = design.sample(rng, {"n": n, "rho_wz": rho_wz, "rho_ev": rho_ev}, sign=-1)

    # The paper's design comes sorted by z, which would mislead an estimator that splits the rows.
    rows = sample.iloc[rng.permutation(n)].reset_index(drop=True)
    return pd.DataFrame({"y": rows[function], "x": rows.x, "z": rows.z})


def truth(function: str = "g1") -> pd.Series:
    """The true curve, indexed by x."""
    if function not in design.FUNCTIONS:
        raise ArgumentError(f"function is one of {', '.join(design.FUNCTIONS)}.")

    curves = design.curves(design.POINTS)
    return pd.Series(curves[design.FUNCTIONS.index(function)], index=design.POINTS)
