"""Section 3.4.2 on a grid, with no binning and a solve for each penalty; and section 4's QPs."""

import numpy as np

GRID = (np.arange(100) + 0.5) / 100
PENALTIES = np.geomspace(1e-4, 1, 33)


def kernel(values, bandwidth):
    distance = (values[:, None] - GRID) / bandwidth
    return np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi) / bandwidth


def equation(y, x, z, bandwidth):
    smoothed = kernel(z, bandwidth).T
    return smoothed @ kernel(x, bandwidth) / len(y) / len(GRID), smoothed @ y / len(y)


def solve(operator, target, penalty, scheme="tikhonov", iterations=2):
    normal, right = operator.T @ operator, operator.T @ target
    shifted, solution = normal + penalty * np.eye(len(normal)), np.zeros(len(normal))
    if scheme == "tikhonov":
        return np.linalg.solve(shifted, right)
    if scheme == "cutoff":
        left, values, vectors = np.linalg.svd(operator, full_matrices=False)
        kept = values**2 >= penalty
        return vectors[kept].T @ (left[:, kept].T @ target / values[kept])
    if scheme == "iterated_tikhonov":
        for _ in range(iterations):
            solution = np.linalg.solve(shifted, right + penalty * solution)
        return solution
    step = 0.95 / np.linalg.norm(operator, 2) ** 2
    for _ in range(round(1 / penalty)):
        solution += step * operator.T @ (target - operator @ solution)
    return solution


def three_rules(y, x, z, folds, bandwidth, penalty):
    """The curves under cv5, the residual rule and the fixed penalty."""

    def misfits(fitted_on, scored_on):
        fits = (solve(*fitted_on, each) for each in PENALTIES)
        return np.array([np.mean((scored_on[0] @ fit - scored_on[1]) ** 2) for fit in fits])

    def part(rows):
        return equation(y[rows], x[rows], z[rows], bandwidth)

    whole = part(slice(None))
    held_out = sum(misfits(part(folds != fold), part(folds == fold)) for fold in range(5))
    chosen = PENALTIES[[held_out.argmin(), (misfits(whole, whole) / PENALTIES).argmin()]]
    return [solve(*whole, each) for each in (*chosen, penalty)]


def least_visible(operator, slope):
    import cvxpy

    nodes = operator.shape[1]
    function = cvxpy.Variable(nodes)
    smooth = [cvxpy.abs(function) <= 1, cvxpy.abs(cvxpy.diff(function)) <= slope / (nodes - 1)]
    goal = cvxpy.Minimize(cvxpy.sum_squares(operator @ function))
    pins = [function[node] == sign for node in range(nodes) for sign in (1, -1)]
    return min(cvxpy.Problem(goal, [*smooth, pin]).solve("CLARABEL") for pin in pins)
