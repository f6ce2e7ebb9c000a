"""Weak instruments: how do OLS and 2SLS fare as the first stage fades? Edit freely."""

import numpy as np
import pandas as pd

SLOPE = 1.0


def draw(rng, n, strength):
    """One sample. The keywords are the keys of the grid in simulation.yaml."""
    z, confounder, noise = rng.standard_normal((3, n))
    x = strength * z + confounder
    return pd.DataFrame({"y": SLOPE * x + 0.8 * confounder + 0.6 * noise, "x": x, "z": z})


def truth(n, strength):
    """What the estimators aim at. For a curve, return a Series indexed by x."""
    return SLOPE


def centred(column):
    values = column.to_numpy()
    return values - values.mean()


def slope(y, x, instrument):
    """The IV slope of y on x and a constant, with its heteroskedasticity-robust standard error."""
    y = centred(y)
    x = centred(x)
    instrument = centred(instrument)

    estimate = instrument @ y / (instrument @ x)
    residuals = y - estimate * x
    std_error = np.linalg.norm(instrument * residuals) / abs(instrument @ x)

    # Only the estimate is needed. You may also give lower, upper and p_value.
    return {"estimate": estimate, "std_error": std_error}


def ols(data):
    return slope(data["y"], data["x"], data["x"])


def tsls(data):
    return slope(data["y"], data["x"], data["z"])
