"""Babii and Florens's Section 6. With a finite `J0`, the curve is only partly identified."""

import pandas as pd
from numpy.random import Generator

from ivlab.papers.babii import design


def draw(rng: Generator, n: int, J0: float | str = "inf") -> pd.DataFrame:
    terms = "inf" if float(J0) == float("inf") else str(int(J0))
    sample = design.draw(rng, {"n": n, "J0": terms}, {})[["y", "x", "z"]]
    # The paper's design comes sorted by x, which would mislead an estimator that splits the rows.
    return sample.iloc[rng.permutation(n)].reset_index(drop=True)


def truth() -> pd.Series:
    return pd.Series(design.TRUTH, design.POINTS)
