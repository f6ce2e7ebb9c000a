"""The first stage of Deaner (2022, section 2.2): series regressions on one instrument.

The curve is h(x) = Phi(x)'beta, where the sieve Phi holds K cubic B-splines. Regressing y and each
spline on a basis Psi(z) of J functions estimates

    g(z) = E[y | z]    and    Pi(z) = E[Phi(x) | z],

so that a curve violates the moment condition by E[y - h(x) | z] = g(z) - Pi(z)'beta. There are n
observations, and the violation is checked at m grid points of z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ivlab.numerics.bases import IndicatorBasis, SplineBasis, flexible_basis
from ivlab.numerics.design_matrices import dense
from ivlab.numerics.linalg import Array, pseudo_inverse
from ivlab.numerics.residualizer import Design, Residualizer
from ivlab.numerics.weighted import quantile

# E[y | z] is estimable if Psi(z) lies in the design's row space, up to this rounding error.
ESTIMABLE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class FirstStage:
    """The conditional means on a grid of one instrument.

    Attributes:
        grid: The values of z, shape (m,).
        outcome: g(z), shape (m,).
        basis: Pi(z), shape (m, K).
    """

    grid: Array
    outcome: Array
    basis: Array


@dataclass(frozen=True)
class SeriesRegression:
    """Weighted least squares of y and the sieve on Psi(z), given the controls and effects.

    Attributes:
        residualizer: The sample's weights W, clusters, controls and fixed effects.
        at_zero: Whether the controls' reference value is zero rather than their mean.
        outcomes: The dependent variables [y, Phi(x)], shape (n, 1 + K), sparse.
        z_basis: Psi(z), shape (n, J), sparse.
        design: D, which is Psi(z) with the controls moved to their reference value, shape (n, J).
        gram_inverse: The pseudo-inverse of D'WD, shape (J, J).
        grid: The values of z at which the moment condition is checked, shape (m,).
        z_basis_on_grid: Psi at those values, shape (m, J).
        is_saturated: Whether Psi has an indicator for each value of z.
        n_points_dropped: How many grid points were left out because g(z) is not estimable there.
    """

    residualizer: Residualizer
    at_zero: bool
    outcomes: Design
    z_basis: Design
    design: Array
    gram_inverse: Array
    grid: Array
    z_basis_on_grid: Array
    is_saturated: bool
    n_points_dropped: int

    @classmethod
    def of(
        cls,
        residualizer: Residualizer,
        at_zero: bool,
        outcomes: Design,
        z: Array,
        z_size: int,
        grid_size: int,
        trim: float,
    ) -> "SeriesRegression":
        """Choose the basis and the grid for the instrument `z`, of shape (n,).

        With at most `z_size` distinct values, z gets an indicator and a grid point for each.
        Otherwise it gets `z_size` splines, and `grid_size` evenly spaced points between its `trim`
        and 1 - `trim` quantiles.
        """
        basis = flexible_basis(z, z_size)
        if isinstance(basis, IndicatorBasis):
            grid = basis.levels
        else:
            low, high = quantile(z, residualizer.weights, [trim, 1 - trim], "hazen")
            grid = np.linspace(low, high, grid_size)
        on_grid = basis(grid)
        n_points = len(grid)

        z_basis = basis.sparse(z)
        design = residualizer.at_reference(z_basis.toarray(), at_zero)
        gram = residualizer.inner(design, design)
        gram_inverse = pseudo_inverse(gram)

        if residualizer.has_controls:
            # Where a control stands in for z, the two cannot be told apart: drop those points.
            outside_row_space = np.abs(on_grid @ gram_inverse @ gram - on_grid).max(axis=1)
            is_estimable = outside_row_space < ESTIMABLE_TOLERANCE
            grid = grid[is_estimable]
            on_grid = on_grid[is_estimable]

        return cls(
            residualizer,
            at_zero,
            outcomes,
            z_basis,
            design,
            gram_inverse,
            grid,
            on_grid,
            is_saturated=isinstance(basis, IndicatorBasis),
            n_points_dropped=n_points - len(grid),
        )

    @property
    def coefficient_weights(self) -> Array:
        """A, of shape (n, J), such that any dependent variable v has the coefficients A'v.

        Without controls, A = WD (D'WD)^-1. With them, A also moves v to their reference value.
        """
        residualizer = self.residualizer
        if not residualizer.has_controls:
            return residualizer.weigh(self.design) @ self.gram_inverse

        # D is its mean plus a part that is orthogonal to the controls. That part can meet v as it
        # is; only the mean must meet v's intercept at the reference value.
        means = residualizer.mean(self.design)
        centred_part = residualizer.weigh(self.design - means)
        intercept_weights = residualizer.intercept_weights(self.at_zero)
        mean_part = np.outer(intercept_weights, means) * residualizer.total_weight
        return (centred_part + mean_part) @ self.gram_inverse

    @cached_property
    def coefficients(self) -> Array:
        """A column for y and one for each spline of the sieve, shape (J, 1 + K)."""
        return (self.outcomes.T @ self.coefficient_weights).T

    def on_grid(self) -> FirstStage:
        """The fitted g(z) and Pi(z) at the grid points."""
        fitted = self.z_basis_on_grid @ self.coefficients
        return FirstStage(self.grid, outcome=fitted[:, 0], basis=fitted[:, 1:])

    def residuals(self, columns: slice = slice(None)) -> Array:
        """The residuals of these columns of `outcomes`; of all, shape (n, 1 + K), by default."""
        outcomes = self.residualizer.at_reference(dense(self.outcomes[:, columns]), self.at_zero)
        return outcomes - self.design @ self.coefficients[:, columns]

    def reduced_form_residuals(self) -> Array:
        """y - g(z), net of the controls and effects, shape (n,)."""
        return self.residuals(slice(1))[:, 0]


def stack_outcomes(y: Array, x: Array, sieve: SplineBasis) -> Design:
    """The first stage's dependent variables [y, Phi(x)], shape (n, 1 + K), sparse."""
    return sparse.hstack([sparse.csr_array(y[:, None]), sieve.sparse(x)], format="csr")


def calibrated_b(residuals: Array, tau: float, weights: Array | None = None) -> float:
    """The limit on the violation that section 2.1 proposes: b = q(0.5 + tau) - q(0.5 - tau).

    Here q is the quantile function (Hazen's) of the reduced form's `residuals`, y - g(z).
    """
    if weights is None:
        weights = np.ones(len(residuals))
    low, high = quantile(residuals, weights, [0.5 - tau, 0.5 + tau], "hazen")
    return float(high - low)
