"""Noticing a numeric instrument whose values only name groups, such as a judge's number.

Taken as a quantity, such a column wastes nearly all of its first stage. It is never converted, as
the user may mean what they wrote, but they are warned.
"""

import re

import numpy as np
import pandas as pd

from ivlab.errors import warn
from ivlab.numerics.linalg import TINY, Array

IDENTIFIER_WORDS = {"id", "identifier", "fips", "zip", "zipcode", "postcode"}
MIN_LEVELS = 8  # fewer means can zigzag for a reason, as those of the seasons do
MIN_STANDARD_SCORE = 5  # for neighbouring values to count as different, and not just noisy
TREND_DEGREE = 3
MIN_JAGGEDNESS = 0.4  # it is about 1 for arbitrary labels, and about 0 for a smooth relation


def warn_if_identifier(name: str, values: Array, net_regressors: Array) -> None:
    """Warn of whole numbers that are named like an identifier, or relate to x as one would.

    Args:
        name: The instrument's name.
        values: Whole numbers, of shape (n,).
        net_regressors: Net of the controls and effects, with shape (n, p).
    """
    levels, distinct = pd.factorize(values, sort=True)

    spaced_name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # judgeID becomes judge ID
    words = re.findall(r"[a-z]+", spaced_name.lower())
    is_named_so = len(distinct) > 2 and not IDENTIFIER_WORDS.isdisjoint(words)
    if is_named_so or any(_is_order_arbitrary(levels, x) for x in net_regressors.T):
        warn(
            f"z: {name!r} looks like an identifier, but its {len(distinct):,} values were taken "
            f"as quantities. If they name groups, make it categorical, or write 'C({name})'."
        )


def _is_order_arbitrary(levels: Array, x: Array) -> bool:
    """Whether the mean of x differs by level, and as much between neighbours as between any two.

    This is von Neumann's ratio, net of sampling noise. It compares two F statistics, which are both
    about one if the levels are irrelevant: the analysis of variance's, and that for the differences
    between neighbouring levels, less a cubic trend. With G levels of sizes n_g and means m_g, and
    the differences d_g = m_(g+1) - m_g of the detrended means, their numerators are

        between    = sum_g n_g (m_g - mean of x)^2 / (G - 1),
        neighbours = the mean over g of d_g^2 / (1 / n_g + 1 / n_(g+1)).

    Args:
        levels: Each row's rank among the distinct values, from 0. Shape (n,).
        x: One regressor, of shape (n,).
    """
    sizes = np.bincount(levels)
    n_differences = len(sizes) - 1
    within_df = len(x) - len(sizes)
    if len(sizes) < MIN_LEVELS or within_df < len(sizes):
        return False

    means = np.bincount(levels, x) / sizes
    within_variance = max(np.sum((x - means[levels]) ** 2) / within_df, TINY)
    between = sizes @ (means - x.mean()) ** 2 / n_differences

    # Where most rows have a few values, even a straight line makes neighbours differ that much.
    ranks = np.arange(len(sizes))
    trend = np.polynomial.Polynomial.fit(ranks, means, TREND_DEGREE, w=np.sqrt(sizes))
    jumps = np.diff(means - trend(ranks))
    neighbours = np.mean(jumps**2 / (1 / sizes[1:] + 1 / sizes[:-1]))

    # Successive differences share a mean, which makes their F's variance 3 / df and not 2 / df.
    noise = within_variance * np.sqrt(3 / n_differences + 2 / within_df)
    excess = neighbours - within_variance
    is_significant = excess > MIN_STANDARD_SCORE * noise
    return bool(is_significant and excess > MIN_JAGGEDNESS * (between - within_variance))
