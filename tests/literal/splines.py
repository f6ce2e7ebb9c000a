import numpy as np
from scipy.interpolate import BSpline


def splines(values, size, at=None, derivative=0, degree=3):
    """`size` clamped B-splines with even knots on the range of `values`."""
    low, high = values.min(), values.max()
    knots = np.r_[[low] * degree, np.linspace(low, high, size - degree + 1), [high] * degree]
    at = values if at is None else at
    return np.column_stack([BSpline(knots, unit, degree)(at, derivative) for unit in np.eye(size)])
