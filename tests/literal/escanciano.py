from itertools import product

import numpy as np

from tests.literal.splines import splines

GCV_GRID = np.geomspace(0.001, 0.1, 30)


def inverse(matrix):
    return np.linalg.pinv(matrix, rcond=1e-11, hermitian=True)


def tikhonov(own, other, target, penalty):
    """(10), or with the bases swapped (11)."""
    fitted = other @ inverse(other.T @ other) @ (other.T @ own)
    return own @ inverse(fitted.T @ fitted + penalty * own.T @ own) @ (fitted.T @ target)


def instrument(x, z, penalty, z_size=6, x_size=12):
    return tikhonov(splines(z, z_size), splines(x, x_size), x, penalty)


def gcv(y, x, z, penalty):
    h = instrument(x, z, penalty)
    hat = np.outer(x, h) / (h @ x)
    return np.mean(((y - hat @ y) / (1 - np.trace(hat) / len(y))) ** 2)


def hausman(y, x, w):
    """The coefficients of the first-stage residuals, and their HC0 covariance."""
    first = np.column_stack([np.ones(len(y)), w])
    residuals = x - first @ np.linalg.lstsq(first, x)[0]
    design = np.column_stack([np.ones(len(y)), x, residuals])
    weights = np.linalg.pinv(design)
    scores = weights * (y - design @ weights @ y)
    tested = slice(-residuals.reshape(len(y), -1).shape[1], None)
    return (weights @ y)[tested], (scores @ scores.T)[tested, tested]


def t_statistic(y, x, w):
    coefficient, variance = hausman(y, x, w)
    return coefficient.item() / np.sqrt(variance.item())


def estimates(y, x, z):
    penalty = min(GCV_GRID, key=lambda penalty: gcv(y, x, z, penalty))
    h = instrument(x, z, penalty)
    slope = h @ y / (h @ x)
    g = tikhonov(splines(x, 6), splines(z, 12), y, penalty)
    m = (y - x * slope) * h - (g - x * slope) * (h - x)
    return {
        "ols": x @ y / (x @ x),
        "iv": z @ y / (z @ x),
        "tsiv": slope,
        "std_error": np.sqrt(m @ m) / abs(h @ x),
        "penalty": penalty,
        "standard": t_statistic(y, x, z),
        "robust": t_statistic(y, x, h),
    }


def sample(generator, dgp, rho, gamma, n):
    d, e, zeta = generator.standard_normal((3, n))
    v = np.sqrt(1 - gamma**2) * e
    x = gamma * d + v
    y = sum([x, x**2 - 1, x**3 - 3 * x][:dgp]) + rho / (1 - gamma**2) * v + zeta
    return y, x, [d, d**3, 1 / (1 + np.exp(-d))][dgp - 1]


def replication(generator):
    """One replication of every cell of Tables 1-8."""
    for design in product([1, 2, 3], [0, 0.3, 0.9], [0.4, 0.8], [100, 500, 1000]):
        y, x, z = sample(generator, *design)
        estimates(y, x, z)
        if design[-1] != 500:
            for size, ratio, penalty in product(
                [4, 5, 6, 7], [2, 3], [0, 0.001, 0.01, 0.1, 0.2, 0.3, 0.6]
            ):
                h = instrument(x, z, penalty, size, ratio * size)
                h @ y / (h @ x)
