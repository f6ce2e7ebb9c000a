"""Angrist and Pischke (2009), Table 8.1.1: standard errors when 3 of 30 units are treated.

The outcome is N(0, 1) for the treated and N(0, sigma^2) for the controls, so there is no effect.
Regressing it on the treatment gives the difference in means. One such fit has nine standard errors,
and each gives a test of no effect against the normal distribution and against t(28).
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import stdtr

from ivlab.montecarlo.measures import Z_95
from ivlab.numerics.linalg import Array

TREATED = 3
CONTROLS = 27


def draw(rng: Generator, sigma: float) -> dict[str, Array]:
    """The outcomes, and whether each unit is treated."""
    y = np.concatenate([rng.normal(size=TREATED), sigma * rng.normal(size=CONTROLS)])
    return {"y": y, "d": np.repeat([1, 0], [TREATED, CONTROLS])}


def truth() -> float:
    return 0.0


def ols(data: dict[str, Array]) -> dict[str, dict[str, float]]:
    """The difference in means, with an answer for each rule for its standard error.

    With n_j units and the sum of squared residuals S_j in group j, a unit's leverage is 1 / n_j.
    So the variances are sums over the two groups: of S_j / n_j^2 for HC0, S_j / (n_j (n_j - 1))
    for HC2, and S_j / (n_j - 1)^2 for HC3. "conventional+HC0" is the larger of those two.
    """
    groups = [data["y"][data["d"] == 1], data["y"][data["d"] == 0]]
    sizes = np.array([len(group) for group in groups])
    squares = np.array([group.var() for group in groups]) * sizes
    df = sizes.sum() - 2

    variances = {
        "conventional": squares.sum() / df * np.sum(1 / sizes),
        "HC0": np.sum(squares / sizes**2),
        "HC1": np.sum(squares / sizes**2) * sizes.sum() / df,
        "HC2": np.sum(squares / (sizes * (sizes - 1))),
        "HC3": np.sum(squares / (sizes - 1) ** 2),
    }
    for name in ("HC0", "HC1", "HC2", "HC3"):
        variances[f"conventional+{name}"] = max(variances["conventional"], variances[name])

    estimate = groups[0].mean() - groups[1].mean()
    answers = {}
    for name, variance in variances.items():
        std_error = np.sqrt(variance)
        p_value = 2 * stdtr(df, -abs(estimate) / std_error)
        answers[name] = {"estimate": estimate, "std_error": std_error, "df": df, "p_value": p_value}
    return answers


def sd_se(results: pd.DataFrame) -> float:
    """The standard deviation of the standard error."""
    return results.std_error.std()


def rejection_normal(results: pd.DataFrame) -> float:
    """The rejection rate at 5% against the normal distribution. `rejection` is against t."""
    return np.mean(abs(results.estimate) > Z_95 * results.std_error)
