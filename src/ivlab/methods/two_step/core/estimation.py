"""The bases, the instrument h and the curve g for one sample, in the package's notation.

Data have a row per observation. Here y, of shape (n, 1), and x, of shape (n, p), are net of the
controls and effects, as are the bases. As in the paper's (15), each control is its own instrument,
and h is built for the endogenous regressors alone.
"""

from typing import Literal, NamedTuple

import numpy as np

from ivlab.errors import InputError
from ivlab.methods.two_step.core.batched import Canonical, gcv_choice
from ivlab.numerics.bases import IndicatorBasis, flexible_basis
from ivlab.numerics.design_matrices import side_by_side
from ivlab.numerics.linalg import Array
from ivlab.numerics.partialled import Partialled
from ivlab.numerics.residualizer import Residualizer

MAX_JOINT_CELLS = 32  # discrete variables are interacted only if they make no more cells
ROWS_PER_CELL = 20  # and the cells have about so many rows on average
MIN_SQUARED_CORRELATION = 1e-10  # a smaller canonical one is rounding error


class Instrument(NamedTuple):
    """The first step's result.

    Attributes:
        values: h, of shape (n, p).
        penalty: The lambda that was used.
        linear_basis: The side whose basis has only p dimensions, as a binary variable's has, or
            None. Such a basis makes the estimator linear IV, and the penalty is then 0.
    """

    values: Array
    penalty: float
    linear_basis: Literal["x", "z"] | None


def additive_basis(residualizer: Residualizer, columns: Array, size: int) -> Partialled:
    """`size` splines in each of the columns, or its dummies if it has no more values than that.

    Several discrete columns also get a dummy for each joint cell, if the cells are few and large.
    """
    bases = [flexible_basis(column, size) for column in columns.T]
    blocks = [basis.sparse(column) for basis, column in zip(bases, columns.T, strict=True)]

    discrete = [j for j, basis in enumerate(bases) if isinstance(basis, IndicatorBasis)]
    if 1 < len(discrete) < MAX_JOINT_CELLS:
        cells = np.unique(columns[:, discrete], axis=0, return_inverse=True)[1].ravel()
        if cells.max() < min(MAX_JOINT_CELLS, residualizer.total_weight / ROWS_PER_CELL):
            blocks.append(IndicatorBasis(np.unique(cells)).sparse(cells))
    return Partialled(side_by_side(blocks), residualizer)


def estimate_instrument(
    y: Array, x: Array, z_basis: Partialled, x_basis: Partialled, penalties: Array
) -> Instrument:
    """h = Q (Q'Pi_P Q + lambda Q'Q)^-1 Q'x of (10), with lambda chosen from `penalties` by GCV."""
    residualizer = z_basis.residualizer
    n_regressors = x.shape[1]

    linear_basis: Literal["x", "z"] | None = None
    if x_basis.whitener.shape[1] == n_regressors:
        linear_basis = "x"
    elif z_basis.whitener.shape[1] == n_regressors:
        linear_basis = "z"
    if linear_basis is not None:
        penalties = np.zeros(1)

    canonical = Canonical.of(z_basis.whitener, z_basis.cross(x_basis), x_basis.whitener)
    if np.count_nonzero(canonical.squared_correlations > MIN_SQUARED_CORRELATION) < n_regressors:
        raise InputError("z: the instruments are unrelated to x in this sample.")

    x_moments = z_basis.moments(x)
    slopes = canonical.slopes(x_moments, z_basis.moments(y), penalties)
    x_gram = residualizer.inner(x, x)
    ols = np.linalg.solve(x_gram, residualizer.inner(x, y))
    chosen = penalties[gcv_choice(slopes, ols, x_gram)]  # shape (1,), for the one outcome

    values = z_basis.fitted_values(canonical.coefficients(x_moments, chosen))
    return Instrument(values, float(chosen[0]), linear_basis)


def estimate_curve(y: Array, z_basis: Partialled, x_basis: Partialled, penalty: float) -> Array:
    """g = P (P'Pi_Q P + lambda P'P)^-1 P'Pi_Q y of (11), with shape (n, 1).

    The coefficients are those of the net basis, but they are applied to the basis as given. So g
    is a function of x alone, and its level is arbitrary if the model has an intercept.
    """
    cross = x_basis.cross(z_basis)
    z_whitener = z_basis.whitener
    moments = cross @ z_whitener @ (z_whitener.T @ z_basis.moments(y))  # P'Pi_Q y
    canonical = Canonical.of(x_basis.whitener, cross, z_whitener)
    return x_basis.design @ canonical.coefficients(moments, np.array([penalty]))
