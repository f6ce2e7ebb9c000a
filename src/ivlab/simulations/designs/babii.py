"""Babii and Florens's Section 6. With a finite `J0`, the curve is only partly identified."""

import math

import pandas as pd
from numpy.random import Generator

from ivlab.errors import ArgumentError
from ivlab.papers.babii import design


def draw(rng: Generator, n: int, J0: float | str = "inf") -> pd.DataFrame:
    """n rows of y, x and z, whose density keeps `J0` terms of its series, or all for "inf"."""
    terms = "inf" if float(J0) == math.inf else str(int(J0))
    sample = design.draw(rng, {"n": n, "J0": terms}, {})[["y", "x", "z"]]

    # The paper's design comes sorted by x, which would mislead an estimator that splits the rows.
    return sample.iloc[rng.permutation(n)].reset_index(drop=True)


def truth(J0: float | str = "inf") -> pd.Series:
    """The true curve, indexed by x. It is the same for every `J0`, which is only checked here."""
    terms = float(J0)
    is_count = terms.is_integer() and terms >= 1
    if not (is_count or terms == math.inf):
        raise ArgumentError("J0 is a whole number from 1, or inf.")
    return pd.Series(design.TRUTH, index=design.POINTS)
