import cvxpy as cp
import numpy as np
from numpy.polynomial import Chebyshev, Legendre
from scipy.stats import laplace

SHARES = np.linspace(1e-5, 0.7, 400)
PENALTIES = SHARES / (1 - SHARES)


def omega(z):
    z = z.reshape(len(z), -1)
    return np.prod(2 * np.exp(-4 * np.abs(z[:, None] - z)), axis=2) / len(z)


def text_omega(z):
    """Section 2's n^-2 omega(W_i - W_j), with Section 6.1's Laplace density of variance 1."""
    z = z.reshape(len(z), -1)
    return np.prod(laplace(scale=0.5**0.5).pdf(z[:, None] - z), axis=2) / len(z) ** 2


def system(x, z, controls=None, omega=omega):
    """A function from a penalty and outcomes to delta stacked on the linear coefficients."""
    linear = np.column_stack([np.ones(len(x)), x, *([] if controls is None else [controls])])
    kernel, cubic = omega(z), np.abs(x[:, None] - x) ** 3 / 12
    zeros = np.zeros((linear.shape[1],) * 2)
    matrix = np.block([[kernel @ cubic, kernel @ linear], [linear.T, zeros]])
    ridge = np.diag(np.arange(len(matrix)) < len(x))
    right = np.vstack([kernel, 0 * linear.T])
    return lambda penalty, y: np.linalg.solve(matrix + penalty * ridge, right @ y)


def terms(x, at, derivative=0):
    gaps, ones = at[:, None] - x, np.ones(len(at))
    if derivative == 0:
        return np.column_stack([np.abs(gaps) ** 3 / 12, ones, at])
    if derivative == 1:
        return np.column_stack([np.sign(gaps) * gaps**2 / 4, 0 * ones, ones])
    return np.column_stack([np.abs(gaps) / 2, 0 * ones, 0 * ones])


def criterion(y, x, z, folds, penalties=PENALTIES, controls=None, omega=omega):
    residuals = np.empty((len(y), len(penalties)))
    for fold in np.unique(folds):
        out, kept = folds == fold, folds != fold
        solve = system(x[kept], z[kept], None if controls is None else controls[kept], omega)
        design = np.column_stack(
            [terms(x[kept], x[out]), *([] if controls is None else [controls[out]])]
        )
        for k, penalty in enumerate(penalties):
            residuals[out, k] = y[out] - design @ solve(penalty, y[kept])
    return np.sum(residuals * (omega(z) @ residuals), axis=0)


def tilting(y, x, z, penalty, sign=1):
    slopes = sign * terms(x, x, 1) @ system(x, z)(penalty, np.diag(y))
    if slopes.sum(axis=1).min() >= 0:
        return np.ones(len(y))
    q = cp.Variable(len(y))
    problem = cp.Problem(cp.Maximize(cp.sum(cp.sqrt(q))), [cp.mean(q) == 1, slopes @ q >= 0])
    problem.solve(solver="CLARABEL")
    return q.value


def ecdf(values, at):
    return (values <= at[:, None]).mean(axis=1)


def series(y, x, z, at):
    def basis(u, size):
        return np.column_stack(
            [np.sqrt(2 * j + 1) * Legendre.basis(j)(2 * u - 1) for j in range(size)]
        )

    n, u, v, size = len(y), ecdf(x, x), ecdf(z, z), 2
    while size**3.5 / n < np.linalg.svd(basis(v, size).T @ basis(u, size) / n)[1][-1] ** 4:
        size += 1
    cross = basis(v, size).T @ basis(u, size) / n
    h = np.linalg.inv(cross + 0.001 * np.eye(size)) @ basis(v, size).T
    b = h @ y / n
    risk = 2 / 3 * np.log(n) / n**2 * (h**2 @ (y - basis(u, size) @ b) ** 2) - b**2
    kept = min(range(2, size + 1), key=lambda j: risk[:j].sum())
    return basis(ecdf(x, at), kept) @ b[:kept]


POLYNOMIALS = [Chebyshev.basis(j, domain=[0, 1]) for j in range(10)]
SOBOLEV = np.array(
    [
        [sum((p.deriv(k) * q.deriv(k)).integ(lbnd=0)(1) for k in range(3)) for p in POLYNOMIALS]
        for q in POLYNOMIALS
    ]
)


def tikhonov(y, x, z, first_half, at):
    def smoother(v):
        weights = np.exp(-0.5 * ((v[:, None] - v) / (v.std(ddof=1) * len(v) ** -0.2)) ** 2)
        return weights / weights.sum(axis=1, keepdims=True)

    def path(rows, penalties):
        s = smoother(v[rows])
        sb, sy, m = s @ basis[rows], s @ y[rows], len(s)
        return np.array(
            [np.linalg.solve(sb.T @ sb / m + p * SOBOLEV, sb.T @ sy / m) for p in penalties]
        ).T

    v, basis = ecdf(z, z), np.column_stack([p(ecdf(x, x)) for p in POLYNOMIALS])
    residuals = np.empty((len(y), len(PENALTIES)))
    for rows in (first_half, ~first_half):
        residuals[~rows] = y[~rows, None] - basis[~rows] @ path(rows, PENALTIES)
    best = PENALTIES[np.sum((smoother(v) @ residuals) ** 2, axis=0).argmin()]
    return np.column_stack([p(ecdf(x, at)) for p in POLYNOMIALS]) @ path(slice(None), [best])[:, 0]


def cell(sample, at):
    """One replication of one design of Table 1."""
    x, z, folds = (sample[name].to_numpy() for name in ("x", "z", "fold"))
    fits = {}
    for name in ("g1", "g2", "g3"):
        y = sample[name].to_numpy()
        penalty = PENALTIES[criterion(y, x, z, folds).argmin()]
        fits[f"{name}_spline"] = terms(x, at) @ system(x, z)(penalty, y)
        fits[f"{name}_series"] = series(y, x, z, at)
        fits[f"{name}_tikhonov"] = tikhonov(y, x, z, folds == 0, at)
    fits["g3_constrained"] = terms(x, at) @ system(x, z)(penalty, y * tilting(y, x, z, penalty))
    return fits
