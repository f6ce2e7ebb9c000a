import cvxpy as cp
import numpy as np

from tests.literal.splines import splines


def first_stage(y, x, z):
    grid = np.linspace(*np.quantile(z, [0.005, 0.995], method="hazen"), 100)
    projection = splines(z, 6, grid) @ np.linalg.pinv(splines(z, 6))
    return grid, projection @ y, projection @ splines(x, 10)


def bounds(
    y,
    x,
    instruments,
    limits,
    curvature,
    functionals,
    value_range=(0, 1),
    decreasing=False,
    bend_sign=0,
):
    """(A.1) and (2.4), rebuilt in cvxpy for each program."""
    stages = [first_stage(y, x, z) for z in instruments]
    grid = np.linspace(x.min(), x.max(), 100)
    level, slope, bend = (splines(x, 10, grid, order) for order in range(3))

    bend_at_knots = splines(x, 10, np.linspace(x.min(), x.max(), 8), 2)

    def solve(sense, functional):
        beta = cp.Variable(10)
        constraints = [cp.abs(bend @ beta) <= curvature]
        constraints += [level @ beta >= value_range[0], level @ beta <= value_range[1]]
        constraints += [slope @ beta <= 0] * decreasing
        if bend_sign:
            constraints += [bend_sign * bend_at_knots @ beta >= 0]
            constraints += [bend_sign * bend_at_knots @ beta <= curvature]
        for (z, g, pi), (low, high) in zip(stages, limits, strict=True):
            constraints += [g - pi @ beta >= low(z), g - pi @ beta <= high(z)]
        return cp.Problem(sense(functional @ beta), constraints).solve(solver="CLARABEL")

    return np.array(
        [[solve(sense, row) for row in functionals] for sense in (cp.Minimize, cp.Maximize)]
    )


def sup_norm(b):
    return [(lambda z: -b, lambda z: b)]
