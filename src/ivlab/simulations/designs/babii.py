"""Babii and Florens's Section 6. With a finite `J0`, the curve is only partly identified."""

import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.papers.babii import design


def draw(rng: Generator, n: int, J0: float | str = "inf") -> pd.DataFrame:
    terms = "inf" if float(J0) == float("inf") else str(int(J0))
    sample = design.draw(rng, {"n": n, "J0": terms}, {})[["y", "x", "z"]]
    # The paper's design comes sorted by x, which would mislead an estimator that splits the rows.
    return sample.iloc[rng.permutation(n)].reset_index(drop=True)


def truth(J0: float | str = "inf") -> pd.Series:
    if not (float(J0) == float("inf") or (float(J0).is_integer() and float(J0) >= 1)):
        raise ArgumentError("J0 is a whole number from 1, or inf.")
    return pd.Series(design.TRUTH, design.POINTS)
