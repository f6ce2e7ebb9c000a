"""Escanciano and Li's Section 5. The truth is the slope of the best linear approximation."""

import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.papers.escanciano import design


def draw(
    rng: Generator, n: int, dgp: int = 1, rho: float = 0.3, gamma: float = 0.8
) -> pd.DataFrame:
    """n rows of y, x and z.

    Args:
        rng: The replication's generator.
        n: The sample size.
        dgp: Which of the paper's three data-generating processes.
        rho: The endogeneity.
        gamma: The instrument's strength.
    """
    return design.draw(rng, {"n": n, "dgp": dgp, "rho": rho, "gamma": gamma}, {})


def truth(dgp: int = 1) -> float:
    """The true slope. It is the same for every `dgp`, which is only checked here."""
    if dgp not in (1, 2, 3):
        raise ArgumentError("dgp is 1, 2 or 3.")
    return design.TRUE_SLOPE
