"""2SLS at every candidate dimension, from one pass over the rows. The notation is the package's.

The finest bases span all the others. So a candidate's splines are the finest ones times a sparse
matrix, and its cross products follow from theirs without going back to the rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ivlab.numerics.bases import JointBasis
from ivlab.numerics.linalg import RANK_CUTOFF, Array, least_squares, reduced_whitener
from ivlab.numerics.posterior import Posterior
from ivlab.numerics.priors import curvature_priors
from ivlab.numerics.residualizer import Partialled, Residualizer, Rows

# A floor on canonical correlations. It keeps an unidentified fit finite until it is refused.
MIN_CORRELATION = 1e-12
# A smaller singular value of a solver, relative to the largest, is rounding error.
SOLVER_RANK_TOLERANCE = 1e-13


def _whitener(gram: Array, sizes: Array | float) -> Array:
    """W with W'GW = I, on the directions that are not negligible beside the given sums of squares.

    `sizes` has one for each of G's columns, or one for them all.
    """
    sizes = np.broadcast_to(sizes, len(gram))
    scale = np.sqrt(np.where(sizes > 0, sizes, 1))
    return reduced_whitener(gram / np.outer(scale, scale), floor=RANK_CUTOFF) / scale[:, None]


def _coarsened(product: Array, row_map: sparse.csr_array, column_map: sparse.csr_array) -> Array:
    """(row_map' product column_map)': a cross product of coarser bases, transposed."""
    return column_map.T @ (row_map.T @ product).T


@dataclass(frozen=True)
class SieveEstimate:
    """The 2SLS fit of one candidate, with k controls.

    Attributes:
        basis: The splines in x.
        x_map: Shape (finest J, J). Psi is the finest Psi times this.
        z_map: Shape (finest K, K). B is the finest B times this.
        z_whitener: Shape (K, rank). Net B times this is orthonormal.
        fitted_directions: Shape (rank, rank of net Psi). The orthonormal combinations of those
            instruments that the first stage uses.
        solver: Shape (J, K). It maps the net moments B'y to `spline_coef`.
        spline_coef: theta, of shape (J,), which gives the curve up to a constant.
        coefficients: Shape (J + k,): the curve's at the controls' means, and then the controls'.
        loadings: The error in `coefficients` is this matrix times a stack of three *primitive
            errors*: that in `spline_coef`, the sum of the rows' errors, and their inner products
            with the orthonormal controls.
        min_correlation: The least canonical correlation of net Psi and net B. Its inverse measures
            the ill-posedness.
    """

    basis: JointBasis
    x_map: sparse.csr_array
    z_map: sparse.csr_array
    z_whitener: Array
    fitted_directions: Array
    solver: Array
    spline_coef: Array
    coefficients: Array
    loadings: Array
    min_correlation: float

    def functionals(
        self, at: Array, control_shift: Array, derivative: int = 0, column: int = 0
    ) -> Array:
        """Shape (points, J + k): the rows that map `coefficients` to the curve or a derivative.

        Args:
            at: Shape (points, regressors).
            control_shift: Shape (k,). How far from their means the controls are fixed.
            derivative: The order of the derivative.
            column: The regressor in which it is taken.
        """
        on_controls = np.zeros((len(at), len(control_shift)))
        if derivative == 0:
            on_controls[:] = control_shift
        return np.hstack([self.basis(at, derivative, column), on_controls])


class FinestSums(NamedTuple):
    """All that the estimates need of the rows, for the finest Psi and B."""

    x_gram: Array  # net Psi'Psi
    z_gram: Array  # net B'B
    z_on_x: Array  # net B'Psi
    z_on_y: Array  # net B'y
    y_control_coef: Array  # shape (k,), from a regression of y on the controls and effects
    x_control_coef: Array  # shape (k, J), likewise for each column of Psi
    y_mean: Array
    x_means: Array


@dataclass(frozen=True)
class CrossProducts:
    """A sample with its finest bases, from which any coarser candidate is estimated.

    `regressors` and `instruments` are x and z, with a row per observation.
    """

    residualizer: Residualizer
    y: Array
    regressors: Array
    instruments: Array
    x_basis: JointBasis
    z_basis: JointBasis

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out what is cached, which is large and can be computed again."""
        return {name: vars(self)[name] for name in self.__dataclass_fields__}

    @cached_property
    def x(self) -> Partialled:
        """The finest net Psi."""
        return Partialled(self.x_basis.sparse(self.regressors), self.residualizer)

    @cached_property
    def z(self) -> Partialled:
        """The finest net B."""
        return Partialled(self.z_basis.sparse(self.instruments), self.residualizer)

    @cached_property
    def net_y(self) -> Array:
        return self.residualizer.residualize(self.y)

    @cached_property
    def _sums(self) -> FinestSums:
        residualizer = self.residualizer
        return FinestSums(
            x_gram=self.x.cross(self.x),
            z_gram=self.z.cross(self.z),
            z_on_x=self.z.cross(self.x),
            z_on_y=self.z.moments(self.net_y),
            y_control_coef=residualizer.control_coef(self.y[:, None])[:, 0],
            x_control_coef=residualizer.to_control_coef @ self.x.coordinates,
            y_mean=residualizer.mean(self.y),
            x_means=residualizer.mean(self.x.design),
        )

    def estimate(
        self, x_basis: JointBasis, z_basis: JointBasis, required_rank: int | None
    ) -> SieveEstimate:
        """2SLS of net y on net Psi, with net B as the instruments.

        Let Wx and Wz whiten Psi and B, and let U S V' be the SVD of Wz'B'Psi Wx. Then S holds the
        canonical correlations, and theta = Wx V S^-1 (Wz U)' B'y.

        Args:
            x_basis: The candidate's splines in x, which the finest must span.
            z_basis: Likewise in z.
            required_rank: With fewer canonical correlations than this, the least is taken as 0.
                None asks for as many as net Psi has independent columns.
        """
        sums = self._sums
        x_map = x_basis.within(self.x_basis)
        z_map = z_basis.within(self.z_basis)

        x_sizes = _coarsened(self.x.gram, x_map, x_map).diagonal()
        x_whitener = _whitener(_coarsened(sums.x_gram, x_map, x_map), x_sizes.max())
        # Each instrument is judged beside its own size: a rare one is not a redundant one.
        z_sizes = _coarsened(self.z.gram, z_map, z_map).diagonal()
        z_whitener = _whitener(_coarsened(sums.z_gram, z_map, z_map), z_sizes)

        whitened = z_whitener.T @ _coarsened(sums.z_on_x, z_map, x_map).T @ x_whitener
        left, correlations, right = np.linalg.svd(whitened, full_matrices=False)
        divisors = np.maximum(correlations, MIN_CORRELATION)
        solver = x_whitener @ (right.T / divisors) @ (z_whitener @ left).T
        has_full_rank = len(correlations) >= (required_rank or x_whitener.shape[1])

        spline_coef = solver @ (z_map.T @ sums.z_on_y)
        coefficients, loadings = self._with_constant_and_controls(x_basis, x_map, spline_coef)
        return SieveEstimate(
            basis=x_basis,
            x_map=x_map,
            z_map=z_map,
            z_whitener=z_whitener,
            fitted_directions=left,
            solver=solver,
            spline_coef=spline_coef,
            coefficients=coefficients,
            loadings=loadings,
            min_correlation=float(correlations.min(initial=1)) if has_full_rank else 0.0,
        )

    def _with_constant_and_controls(
        self, x_basis: JointBasis, x_map: sparse.csr_array, spline_coef: Array
    ) -> tuple[Array, Array]:
        """An estimate's `coefficients` and `loadings`, which restore what was partialled out.

        The curve is Psi theta, less its mean, plus the mean of y. The controls' coefficients are
        those of a regression of y - Psi theta.
        """
        sums = self._sums
        constant = x_basis.constant
        centring = np.eye(x_basis.size) - np.outer(constant, sums.x_means @ x_map)
        curve_coef = centring @ spline_coef + constant * sums.y_mean
        x_control_coef = sums.x_control_coef @ x_map
        control_coef = sums.y_control_coef - x_control_coef @ spline_coef

        to_control_coef = self.residualizer.to_control_coef
        n_controls = len(to_control_coef)
        on_sum = constant[:, None] / self.residualizer.total_weight
        loadings = np.block(
            [
                [centring, on_sum, np.zeros((x_basis.size, n_controls))],
                [-x_control_coef, np.zeros((n_controls, 1)), to_control_coef],
            ]
        )
        return np.append(curve_coef, control_coef), loadings

    def _weighted_residuals(self, estimates: Sequence[SieveEstimate]) -> Callable[[Rows], Array]:
        """A function that gives some rows' residuals times their weights, a column per estimate."""
        on_finest = [estimate.x_map @ estimate.spline_coef for estimate in estimates]
        fitted = self.x.times(np.column_stack(on_finest))

        def residuals(rows: Rows) -> Array:
            return (self.net_y[rows, None] - fitted(rows)) * self.residualizer.weights[rows, None]

        return residuals

    def _exogenous(self, rows: Rows) -> Array:
        """The constant and the orthonormal controls, on some rows."""
        return np.hstack([np.ones((len(self.y[rows]), 1)), self.residualizer.coordinates(rows)])

    def influence(self, estimate: SieveEstimate) -> Array:
        """What a unit of each row's weighted y adds to the primitive errors, in a row each."""
        all_rows = slice(None)
        on_splines = self.z.times(estimate.z_map @ estimate.solver.T)(all_rows)
        return np.hstack([on_splines, self._exogenous(all_rows)])

    def covariance(self, estimates: Sequence[SieveEstimate]) -> Array:
        """The robust or clustered covariance of the estimates' `coefficients`, stacked in order.

        A row's scores for an estimate are its `influence` times its weighted residual there.
        """
        solvers = [estimate.z_map @ estimate.solver.T for estimate in estimates]
        spline_influence = self.z.times(np.hstack(solvers))
        weighted_residuals = self._weighted_residuals(estimates)

        # The scores have every estimate's splines first, and then every estimate's other columns.
        candidates = np.arange(len(estimates))
        spline_owners = np.repeat(candidates, [estimate.basis.size for estimate in estimates])
        other_owners = np.repeat(candidates, 1 + self.residualizer.control_whitener.shape[1])

        def scores(rows: Rows) -> Array:
            residuals = weighted_residuals(rows)
            spline_scores = spline_influence(rows)
            spline_scores *= residuals @ (candidates[:, None] == spline_owners)
            other_scores = residuals[:, :, None] * self._exogenous(rows)[:, None]
            return np.hstack([spline_scores, other_scores.reshape(len(residuals), -1)])

        by_estimate = np.argsort(np.append(spline_owners, other_owners), kind="stable")
        primitive = self.residualizer.covariance(scores)[np.ix_(by_estimate, by_estimate)]
        loadings = sparse.block_diag([estimate.loadings for estimate in estimates], format="csr")
        return loadings @ primitive @ loadings.T

    def moment_variance(self, estimate: SieveEstimate) -> Array:
        """The covariance of Q'residuals, where Q is the estimate's net B, made orthonormal."""
        instruments = self.z.times(estimate.z_map @ estimate.z_whitener)
        residuals = self._weighted_residuals([estimate])
        return self.residualizer.covariance(lambda rows: instruments(rows) * residuals(rows))

    def overidentification(self, estimate: SieveEstimate, variance: Array) -> tuple[float, int]:
        """Hansen's J statistic and its degrees of freedom, given the `moment_variance` V.

        The statistic is the minimum over theta of g'V^-1 g, where g = Q'(y - Psi theta).
        """
        orthonormal = estimate.z_map @ estimate.z_whitener
        efficient = orthonormal @ _whitener(variance, variance.diagonal().max())
        y_moments = efficient.T @ self._sums.z_on_y
        x_moments = efficient.T @ self._sums.z_on_x @ estimate.x_map

        # Net Psi has lost the constant, so theta is free only in the solver's range.
        directions, singular_values, _ = np.linalg.svd(estimate.solver, full_matrices=False)
        free = directions[:, singular_values > SOLVER_RANK_TOLERANCE * singular_values[0]]
        jacobian = x_moments @ free

        moments = y_moments - jacobian @ least_squares(jacobian, y_moments)
        return float(moments @ moments), max(len(moments) - free.shape[1], 0)

    def smoothing_gap(
        self, estimate: SieveEstimate, richer: SieveEstimate, moment_variance: float, at: Array
    ) -> Array:
        """A penalised curve less the estimate's, both centred, at points of shape (m, 1).

        The penalised curve is a posterior mean under `penalized_iv`'s priors, on the finest splines
        in x. It uses the orthonormal instruments of `richer`, and takes their moments to be
        independent with the same variance, so that it needs only the sums at hand.
        """
        sums = self._sums
        orthonormal = richer.z_map @ richer.z_whitener
        x_moments = orthonormal.T @ sums.z_on_x
        y_moments = orthonormal.T @ sums.z_on_y
        covariance = moment_variance * np.eye(len(y_moments))

        # The priors are on another basis. A curve's values at our nodes are near its coefficients.
        (splines,) = self.x_basis.parts
        prior_basis, priors = curvature_priors(self.regressors[:, 0], self.residualizer.weights)
        to_finest = prior_basis(splines.nodes) * np.sqrt(self.residualizer.mean(self.net_y**2))
        prior_sqrts = [to_finest @ prior_sqrt for prior_sqrt in priors]
        line = splines.nodes - splines.nodes.mean()

        posterior = Posterior.of(x_moments, y_moments, covariance, line, prior_sqrts)
        gap = posterior.solver @ y_moments - estimate.x_map @ estimate.spline_coef
        return (self.x_basis(at) - sums.x_means) @ gap
