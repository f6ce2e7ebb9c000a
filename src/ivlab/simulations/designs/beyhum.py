"""Beyhum, Lapenta and Lavergne's Section 6, with the sign that reproduces their Table 1."""

import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.papers.beyhum import design


def draw(
    rng: Generator, n: int, function: str = "g1", rho_wz: float = 0.9, rho_ev: float = 0.5
) -> pd.DataFrame:
    """`rho_wz` is the instrument's strength and `rho_ev` the endogeneity."""
    sample = design.sample(rng, {"n": n, "rho_wz": rho_wz, "rho_ev": rho_ev}, sign=-1)
    # The paper's design comes sorted by z, which would mislead an estimator that splits the rows.
    rows = sample.iloc[rng.permutation(n)].reset_index(drop=True)
    return pd.DataFrame({"y": rows[function], "x": rows.x, "z": rows.z})


def truth(function: str = "g1") -> pd.Series:
    if function not in design.FUNCTIONS:
        raise ArgumentError(f"function is one of {', '.join(design.FUNCTIONS)}.")
    return pd.Series(design.curves(design.POINTS)[design.FUNCTIONS.index(function)], design.POINTS)
