"""Hotelling's distribution: that of a Wald statistic whose variance rests on few clusters.

With r degrees of freedom and G independent clusters, it is r (G - 1) / (G - r) times F(r, G - r).
As G grows, it tends to chi-squared with r degrees of freedom. SciPy's special functions are
imported on use, because every method loads this module and most never call it.
"""

import numpy as np


def hotelling_quantile(level: float, df: int, n_clusters: int) -> float:
    """The critical value at a confidence level. It is infinite unless `n_clusters` > `df`."""
    from scipy.special import fdtri

    if n_clusters <= df:
        return np.inf
    return fdtri(df, n_clusters - df, level) * df * (n_clusters - 1) / (n_clusters - df)


def hotelling_p_value(statistic: float, df: int, n_clusters: int) -> float:
    """The probability of exceeding `statistic`, for `n_clusters` > `df`."""
    from scipy.special import fdtrc

    f_statistic = statistic * (n_clusters - df) / df / (n_clusters - 1)
    return float(fdtrc(df, n_clusters - df, f_statistic))
