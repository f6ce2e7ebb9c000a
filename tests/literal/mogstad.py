"""Estimator (S3) row by row, for responses 1, u, u^2, x and a given propensity."""

import cvxpy
import numpy as np


def bounds(data, target_weight, loss, additive, grid):
    """Moments: the OLS coefficients of y on 1, d, z, d z, x. m1 is decreasing."""
    y, d, z, x, p = (data[name].to_numpy() for name in ("y", "d", "z", "x", "p"))
    one = np.ones(len(y))

    def regressors(d):
        return np.column_stack([one, d, z, d * z, x])

    def integral(u):
        return np.column_stack([u, u**2 / 2, u**3 / 3, u * x])

    inverse = np.linalg.inv(regressors(d).T @ regressors(d))
    gamma0 = inverse @ regressors(0 * one).T @ (integral(one) - integral(p))
    gamma1 = inverse @ regressors(one).T @ integral(p)
    t0, t1 = cvxpy.Variable(4), cvxpy.Variable(4)
    residual = gamma0 @ t0 + gamma1 @ t1 - inverse @ regressors(d).T @ y
    criterion = {"l1": cvxpy.norm1, "sup": cvxpy.norm_inf, "quadratic": cvxpy.sum_squares}[loss]
    shapes = []
    for value in np.unique(x):
        basis = np.column_stack([grid**0, grid, grid**2, value * grid**0])
        shapes += [cvxpy.diff(basis @ t1) <= 0]
        for t in (t0, t1):
            shapes += [basis @ t >= y.min(), basis @ t <= y.max()]
    least = cvxpy.Problem(cvxpy.Minimize(criterion(residual)), shapes).solve("CLARABEL")
    shapes.append(criterion(residual) <= least + additive)
    target = target_weight(integral) @ (t1 - t0)
    goals = (cvxpy.Minimize(target), cvxpy.Maximize(target))
    return [cvxpy.Problem(goal, shapes).solve("CLARABEL") for goal in goals]
